"""`hpcdmft show FILE [--json]`."""

import json
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from hpcdmft.cli import text
from hpcdmft.cli.model_text import model_lines
from hpcdmft.cli.status import Status, say
from hpcdmft.job.restart import as_begun
from hpcdmft.model.model import Model
from hpcdmft.model.warnings import model_warnings
from hpcdmft.storage import container
from hpcdmft.storage.input_file import load_input
from hpcdmft.storage.output import Stored, journal_of, read_output

_IMPURITY_NUMBERS = (
    "electrons",
    "nn",
    "quasiparticle_weight",
    "effective_mass",
    "double_occupancy",
    "local_moment",
    "magnetisation",
    "orbital_polarisation",
    "double_counting",
    "expansion_order",
    "spin_susceptibility",
)


def main(arguments: Namespace) -> Status:
    path: Path = arguments.file
    kind = container.kind_of(path) if container.is_hdf5(path) else "input"
    stored = read_output(path) if kind == "result" else Stored(load_input(path))
    model, result = Model.of(stored.input), stored.result
    model = as_begun(model, result) if result else model
    warnings = result.all_warnings if result else model_warnings(model)
    if arguments.json:
        summary = {"kind": kind, "settings": model.resolved_tables(1), "warnings": warnings}
        say(json.dumps(summary | (_result_summary(stored) if kind == "result" else {}), indent=1))
        return Status.DONE
    lines = list(model_lines(model, in_detail=True))
    if result is not None:
        header = text.iteration_header(result.iterations[-1].order_parameter is not None)
        lines += ["", header, *(text.iteration_line(i, result.beta) for i in result.iterations)]
        lines += ["", *text.result_lines(result)]
    elif kind == "result":
        lines += ["", "No iteration has finished yet."]
    if journal_of(path).exists():
        lines.append("The job is still running, or it was killed.")
    say("\n".join([*lines, *(f"warning: {warning}" for warning in warnings)]))
    return Status.DONE


def _result_summary(stored: Stored) -> dict[str, Any]:
    result = stored.result
    if result is None:
        return {"converged": False, "iterations": 0}
    names = ["orbitals", "equivalent_to", *(name + suffix for name in _IMPURITY_NUMBERS for suffix in ("", "_error"))]
    scalars = (
        "converged",
        "averaged_iterations",
        "beta",
        "mu",
        "mu_error",
        "electrons",
        "electrons_error",
        "mu_in_gap",
        "slowest_mode",
        "slowest_mode_error",
        *(f"{part}_energy{end}" for part in ("kinetic", "interaction", "total") for end in ("", "_error")),
        "settings",
    )
    return {name: getattr(result, name) for name in scalars} | {
        "iterations": len(result.iterations),
        "impurities": [{name: np.asarray(getattr(i, name)).tolist() for name in names} for i in result.impurities],
        "timings": asdict(result.timings),
        "spectra": _numbers(result.spectra, ("gap", "specific_heat")),
        "transport": _numbers(
            result.transport, ("conductivity", "thermopower", "thermal_conductivity", "lorenz_number")
        ),
    }


def _numbers(record: object, names: tuple[str, ...]) -> dict[str, Any] | None:
    keys = (name + end for name in names for end in ("", "_error", "_mesh_error") if hasattr(record, name + end))
    return {key: np.asarray(getattr(record, key)).tolist() for key in keys} or None

"""The table of a scan. It is gathered from the points' own files, so any process can write it."""

import csv
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from hpcdmft.errors import InputError
from hpcdmft.job import post, restart
from hpcdmft.model.model import Model
from hpcdmft.result import Result, orbital_numbers
from hpcdmft.scan.grid import Point, value_text
from hpcdmft.storage import container
from hpcdmft.storage.scan_table import write_scan_table
from hpcdmft.units import BOLTZMANN

State = Literal["converged", "unconverged", "unfinished", "failed"]
ModelOf = Callable[[Point], Model]


@dataclass(frozen=True)
class Row:
    point: Point
    state: State
    numbers: dict[str, float]
    message: str


def row_of(point: Point, model_of: ModelOf) -> Row:
    """A point's file counts only if it holds today's problem, with today's statistics."""
    try:
        if point.failure_note.exists():
            return Row(point, "failed", {}, point.failure_note.read_text(errors="replace"))
        model = model_of(point)
        stored = restart.stored_run(point.output, model, fresh=False)
        result = None if stored is None else restart.continued(stored, model, ranks=1).result
    except (InputError, OSError) as error:
        return Row(point, "failed", {}, str(error))
    if result is None:
        return Row(point, "unfinished", {}, "")
    exhausted = len(result.iterations) >= model.max_iterations
    state: State = "converged" if result.converged else "unconverged" if exhausted else "unfinished"
    state = "unfinished" if post.is_due(model, result) else state
    return Row(point, state, _numbers(result), " ".join(result.all_warnings))


def write_table(points: Sequence[Point], model_of: ModelOf, stem: Path) -> list[Row]:
    """Write STEM.csv and STEM.h5. Other tasks may end meanwhile, so it repeats until nothing has changed."""
    rows, written = [row_of(point, model_of) for point in points], None
    while written != [row.state for row in rows]:
        columns = _columns(rows)
        container.replace_file(stem.with_suffix(".csv"), _as_csv(columns).encode(errors="backslashreplace"))
        write_scan_table(stem.with_suffix(".h5"), columns, settings=list(points[0].values))
        written = [row.state for row in rows]
        rows = [row if row.state == "converged" else row_of(row.point, model_of) for row in rows]
    return rows


def _numbers(result: Result) -> dict[str, float]:
    numbers = {"iterations": float(len(result.iterations))}

    def add(name: str, value: float, error: float) -> None:
        numbers.update({name: float(value), f"{name}_error": float(error)})

    add("mu", result.mu, result.mu_error)
    numbers["mu_in_gap"] = float(result.mu_in_gap)
    add("electrons", result.electrons, result.electrons_error)
    for number, site in enumerate(result.impurities, 1):
        add(f"impurity_{number}.local_moment", site.local_moment, site.local_moment_error)
        add(f"impurity_{number}.magnetisation", site.magnetisation, site.magnetisation_error)
        if site.orbital_polarisation is not None and site.orbital_polarisation_error is not None:
            add(f"impurity_{number}.orbital_polarisation", site.orbital_polarisation, site.orbital_polarisation_error)
        for index, orbital in enumerate(orbital_numbers(site)):
            name, spins = f"orbital_{orbital}", slice(2 * index, 2 * index + 2)
            add(f"{name}.occupation", site.nn.diagonal()[spins].sum(), site.nn_error.diagonal()[spins].sum())
            for key in ("quasiparticle_weight", "effective_mass"):  # the errors of the spins may be fully correlated
                add(f"{name}.{key}", getattr(site, key)[spins].mean(), getattr(site, f"{key}_error")[spins].mean())
            add(f"{name}.double_occupancy", site.double_occupancy[index], site.double_occupancy_error[index])
    if result.total_energy is not None and result.total_energy_error is not None:
        add("total_energy", result.total_energy, result.total_energy_error)
    numbers["temperature"] = 1 / (BOLTZMANN * result.beta)
    if (spectra := result.spectra) is not None:
        add("gap", spectra.gap, spectra.gap_error)
        add("specific_heat", spectra.specific_heat, spectra.specific_heat_error)
    for name in ("resistivity", "thermopower", "thermal_conductivity", "lorenz_number") if result.transport else ():
        for end in ("", "_error", "_mesh_error"):  # along the cell's x axis
            numbers[name + end] = float(np.ravel(getattr(result.transport, name + end))[0])
    if result.slowest_mode is not None and result.slowest_mode_error is not None:
        add("slowest_mode", result.slowest_mode, result.slowest_mode_error)
    return numbers


def _columns(rows: Sequence[Row]) -> dict[str, list[Any]]:
    """Each holds text, or else numbers with None for the missing."""
    columns: dict[str, list[Any]] = {}
    for key in rows[0].point.values:
        values = [row.point.values[key] for row in rows]
        columns[key] = values if all(type(value) in (int, float) for value in values) else list(map(value_text, values))
    columns["state"] = [row.state for row in rows]
    for name in dict.fromkeys(name for row in rows for name in row.numbers):
        columns[name] = [row.numbers.get(name) for row in rows]
    return columns | {"file": [row.point.output.name for row in rows], "message": [row.message for row in rows]}


def _as_csv(columns: dict[str, list[Any]]) -> str:
    def cell(value: Any) -> str:
        if not isinstance(value, str):
            return "" if value is None else value_text(value)
        return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value  # not a spreadsheet's formula

    text = io.StringIO()
    csv.writer(text).writerows(map(cell, row) for row in [list(columns), *zip(*columns.values(), strict=True)])
    return text.getvalue()

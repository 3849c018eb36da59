"""Where a job begins: from its own checkpoint, from another job's result, or from nothing."""

import math
import shlex
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcdmft.arrays import diagonal
from hpcdmft.errors import InputError
from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.matsubara import MatsubaraMesh
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.job.files import container
from hpcdmft.job.files.output import Checkpoint, Stored, read_output
from hpcdmft.job.model import Model
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.result import Result

# These change how well the answer is known, and not what it is.
_STATISTICAL = ("loop.", "solver.sweeps", "solver.seconds", "solver.chains", "solver.warmup", "solver.seed")
_NOT_COMPARED = ("system.beta", "system.temperature", "lattice.file", *_STATISTICAL)


def stored_run(path: Path, model: Model, fresh: bool) -> Stored | None:
    """The run in `path`, if this job continues it. A result that it would not continue is protected."""
    if not path.exists():
        return None
    try:
        kind = container.kind_of(path)
    except InputError as error:
        raise InputError(f"{error} It is kept: remove it, or choose another output with -o.") from None
    if kind != "result":
        raise InputError(f"{path} is an hpcdmft {kind} file, so it is kept. Choose another output with -o.")
    stored = None if fresh else read_output(path, with_checkpoint=True)
    if stored is None or stored.result is None:
        return None
    if differences := list(_differences(stored, stored.result, model)):
        raise InputError(
            f"{path} holds a different problem:\n  "
            + "\n  ".join(differences)
            + "\nUse --fresh to replace it, or -o NEW.out.h5 to keep it. With either, "
            + f"--start-from {shlex.quote(str(path))} starts from its self-energy."
        )
    return stored


def continued(stored: Stored, model: Model, ranks: int) -> Stored:
    """The stored run under today's settings. Asking for more statistics reopens a converged one."""
    assert stored.checkpoint is not None and stored.result is not None
    result, state, new = stored.result, stored.checkpoint.state, model.resolved_tables(ranks)
    goal = stored.checkpoint.goal + (new["loop"]["average"] - result.settings["loop"]["average"]) * model.needs_loop
    given = model.settings.solver.model_dump(exclude_none=True)  # a default that grows with the ranks is no request
    more = any(given.get(key, 0) > result.settings["solver"].get(key, 0) for key in ("sweeps", "seconds"))
    if more and model.largest_u > 0:
        goal = result.averaged_iterations + model.stationary_iterations
    if new["loop"]["tolerance"] < result.settings["loop"]["tolerance"] and state.average and model.needs_loop:
        # The mean so far has not met this stricter rule.
        state = replace(state, average=replace(state.average, count=0, sweeps=0))
        result, goal = replace(result, averaged_iterations=0), model.stationary_iterations
    converged = result.averaged_iterations >= goal
    exhausted = len(result.iterations) >= model.settings.loop.max_iterations
    if converged == result.converged and (converged or exhausted):
        return stored
    if exhausted and not converged:
        raise InputError(
            f"the run has converged, in {len(result.iterations)} iterations. To go on, raise loop.max_iterations too."
        )
    return Stored(model.input, replace(result, converged=converged, settings=new), Checkpoint(state, goal))


def sigmas_from(path: Path, model: Model) -> tuple[SelfEnergy, ...]:
    """Another job's self-energies, on this job's frequencies."""
    result = read_output(path).result
    if result is None:
        raise InputError(f"cannot start from {path}: it has not finished an iteration")
    theirs, ours = [len(i.orbitals) for i in result.impurities], [len(site.orbitals) for site in model.sites]
    if theirs != ours:
        raise InputError(f"cannot start from {path}: its impurities have {theirs} orbitals, and ours have {ours}")
    mesh = MatsubaraMesh(result.beta, len(result.matsubara))
    return tuple(
        SelfEnergy(*map(Estimate.exact, (diagonal(i.sigma_iw), *i.sigma_moments)))
        .on_mesh(mesh, model.mesh)
        .as_input(model.mesh)
        for i in result.impurities
    )


def _differences(stored: Stored, result: Result, model: Model) -> Iterator[str]:
    if not math.isclose(result.beta, model.beta, rel_tol=1e-12):
        yield f"system.beta was {result.beta:.12g}, and is now {model.beta:.12g}"
    old, new = flattened(result.settings), flattened(model.resolved_tables(1))
    for key in new | old:
        if not key.startswith(_NOT_COMPARED) and old.get(key) != new.get(key):
            yield f"{key} was {old.get(key, 'not set')}, and is now {new.get(key, 'not set')}"
    if not _same_hamiltonian(stored.input.hoppings, model.input.hoppings):
        yield "the Hamiltonian has changed"


def flattened(tables: dict[str, Any]) -> dict[str, Any]:
    """The settings under the names that --set uses."""
    sections = {name: table for name, table in tables.items() if name != "impurity"}
    sections |= {f"impurity.{number}": table for number, table in enumerate(tables["impurity"], 1)}
    return {f"{section}.{key}": value for section, table in sections.items() for key, value in table.items()}


def _same_hamiltonian(old: Hoppings | None, new: Hoppings | None) -> bool:
    if old is None or new is None:
        return old is new
    return np.array_equal(old.translations, new.translations) and np.allclose(old.matrices, new.matrices, 0, 1e-12)

"""Where a job begins: from its own checkpoint, from another job's result, or from nothing."""

import math
import shlex
from collections.abc import Iterator
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcdmft.arrays import Array, ComplexArray, RealArray, adjoint
from hpcdmft.errors import InputError
from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.matsubara import MatsubaraMesh
from hpcdmft.greens.real_axis import RealMesh
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.impurity.problem import ImpuritySolution
from hpcdmft.loop.start import WarmStart
from hpcdmft.loop.state import LoopState
from hpcdmft.model.input import Input
from hpcdmft.model.model import Model
from hpcdmft.result import ImpurityResult, Result, moment_matrices
from hpcdmft.search.search import SearchState
from hpcdmft.sites.layout import Impurity
from hpcdmft.storage import container
from hpcdmft.storage.checkpoint import Checkpoint
from hpcdmft.storage.output import Stored, read_output

# These change how well the answer is known, and not what it is.
_STATISTICAL = ("loop.", "solver.sweeps", "solver.seconds", "solver.chains", "solver.warmup", "solver.seed")
_GEOMETRY = ("cell", "centres")  # the loop does not depend on these, but spectra and transport do
_NOT_COMPARED = (
    "system.beta",
    "system.temperature",
    "lattice.file",
    "lattice.layout",
    "order.start_field",
    "spectra.",
    "transport.",
    *_STATISTICAL,
    *(f"lattice.{key}" for key in _GEOMETRY),
)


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
    if differences := list(_differences(stored, stored.result, model)) or list(
        _layout_differences(stored.result, as_begun(model, stored.result))
    ):
        raise InputError(
            f"{path} holds a different problem:\n  "
            + "\n  ".join(differences)
            + "\nUse --fresh to replace it, or -o NEW.out.h5 to keep it. With either, "
            + f"--start-from {shlex.quote(str(path))} starts from its self-energy."
        )
    return stored


def as_begun(model: Model, result: Result) -> Model:
    """A result with no bases comes from a version that neither rotated sites nor solved equivalent ones once."""
    is_plain = result.impurities[0].basis is None and any(_layout_differences(result, model))
    return replace(model, plain_sites=True) if is_plain else model


def continued(stored: Stored, model: Model, ranks: int) -> Stored:
    """The stored run under today's settings. Asking for more statistics reopens a converged one."""
    assert stored.checkpoint is not None and stored.result is not None
    result, new = stored.result, model.resolved_tables(ranks)
    state, goal = stored.checkpoint.state, stored.checkpoint.goal
    if not _are_same(_geometry(stored.input), _geometry(model.input)):
        result = replace(result, spectra=None, transport=None, settings=result.settings | {"lattice": new["lattice"]})
        stored = replace(stored, input=model.input, result=result)
    goal += (new["loop"]["average"] - result.settings["loop"]["average"]) * model.needs_loop
    given = model.settings.solver.model_dump(exclude_none=True)  # a default that grows with the ranks is no request
    more = model.plan.samples and any(
        given.get(key, 0) > result.settings["solver"].get(key, 0) for key in ("sweeps", "seconds")
    )
    if more and model.largest_u > 0:
        goal = result.averaged_iterations + model.stationary_iterations
    if new["loop"]["tolerance"] < result.settings["loop"]["tolerance"] and model.needs_loop:
        # The mean so far has not met this stricter rule.
        state = replace(state, search=replace(state.search, count=0))
        result, goal = replace(result, averaged_iterations=0), model.stationary_iterations
    converged = result.averaged_iterations >= goal and state.is_settled
    exhausted = len(result.iterations) >= model.max_iterations
    if converged == result.converged and (converged or exhausted):
        return stored
    if exhausted and not converged:
        raise InputError(
            f"the run has converged, in {len(result.iterations)} iterations. To go on, raise loop.max_iterations too."
        )
    return Stored(
        model.input, replace(result, converged=converged, settings=new), Checkpoint(with_matrices(state, model), goal)
    )


def with_matrices(state: LoopState, model: Model) -> LoopState:
    """Give zeros to the off-diagonal elements of a state that has only diagonals, as those of format 1 have."""
    components = [impurity.components for impurity in model.layout.impurities]
    if [sigma.static.value.size for sigma in state.sigmas] == list(map(len, components)):
        return state
    sigmas, solution = (
        tuple(s.mapped(own.of_diagonal) for s, own in zip(state.sigmas, components, strict=True)),
        state.solution,
    )
    if solution is not None:
        solution = replace(solution, sites=tuple(map(ImpuritySolution.widened, solution.sites, components)))
    return replace(
        state, sigmas=sigmas, solution=solution, search=SearchState(1.0, count=state.search.count * state.is_settled)
    )


def warm_start(path: Path, model: Model) -> WarmStart:
    """Read another job's solution, and put it on this job's frequencies and in its bases."""
    result = read_output(path).result
    if result is None:
        raise InputError(f"cannot start from {path}: it has not finished an iteration")
    theirs, ours = [len(i.nn) // 2 for i in result.impurities], [len(site.flavours) // 2 for site in model.layout.sites]
    sources = result.impurities * len(ours) if len(theirs) == 1 else result.impurities  # one site starts them all
    if [len(source.nn) // 2 for source in sources] != ours:
        raise InputError(f"cannot start from {path}: its impurities have {theirs} orbitals, and ours have {ours}")
    parts = (_adopted(model, impurity, result, sources[impurity.first]) for impurity in model.layout.impurities)
    sigmas, interactions, occupations, errors = zip(*parts, strict=True)
    return WarmStart(sigmas, interactions, occupations, errors, result.mu, result.mu_in_gap)


def _adopted(
    model: Model, impurity: Impurity, result: Result, source: ImpurityResult
) -> tuple[SelfEnergy, RealArray, RealArray, RealArray]:
    """Return one site's Sigma, interaction and density matrix with its errors, in the components of our impurity."""
    theirs = np.kron(basis := _basis_of(source), np.eye(len(source.nn) // len(basis)))
    turn = adjoint(theirs) @ model.layout.sites[impurity.first].flavour_basis

    def turned(matrices: Array) -> ComplexArray:
        return impurity.components.of(adjoint(turn) @ matrices @ turn)

    moments, potential = moment_matrices(source), source.double_counting_matrix
    if potential is None and source.double_counting is not None:
        potential = np.diag(source.double_counting)
    parts = turned(source.sigma_iw), *turned(moments).real, [0.0] if potential is None else turned(potential).real
    sigma = SelfEnergy(*map(Estimate.exact, parts)).on_mesh(
        MatsubaraMesh(result.beta, len(result.matsubara)), model.mesh
    )
    if model.plan.loops_on_real_axis and model.plan.real_mesh and result.omega is not None:
        assert source.sigma_w is not None
        dynamic = RealMesh(result.omega).interpolated(turned(source.sigma_w - moments[0]), model.plan.real_mesh.nodes)
        sigma = replace(sigma, real_axis=Estimate.exact(dynamic))
    density = np.diag(source.nn.diagonal()) if source.density_matrix is None else source.density_matrix.T
    errors = turned(np.diag(source.nn_error.diagonal())).real
    return sigma.as_input(model.mesh), source.interaction, turned(density).real, errors


def _basis_of(impurity: ImpurityResult) -> ComplexArray:
    return np.eye(len(impurity.orbitals)) if impurity.basis is None else impurity.basis


def _differences(stored: Stored, result: Result, model: Model) -> Iterator[str]:
    if not math.isclose(result.beta, model.beta, rel_tol=1e-12):
        yield f"system.beta was {result.beta:.12g}, and is now {model.beta:.12g}"
    old, new = flattened(result.settings), flattened(model.resolved_tables(1))
    if new.keys() - old.keys():  # an earlier version did not know all the keys
        old = flattened(Model.of(replace(stored.input, tables=result.settings)).resolved_tables(1))
    for key in new | old:
        if not key.startswith(_NOT_COMPARED) and old.get(key) != new.get(key):
            yield f"{key} was {old.get(key, 'not set')!s:.80}, and is now {new.get(key, 'not set')!s:.80}"
    before, now = (data and (data.up, data.down, data.shells) for data in (stored.input.data, model.input.data))
    if not _are_same(before, now):
        yield "the Hamiltonian has changed"


def _layout_differences(result: Result, model: Model) -> Iterator[str]:
    for number, (impurity, site) in enumerate(zip(result.impurities, model.layout.sites, strict=True), 1):
        first = model.layout.impurities[site.impurity].first + 1
        if (impurity.equivalent_to or number) != first:
            yield (
                f"impurity {number} was solved as impurity {impurity.equivalent_to or number}, and would be as {first}"
            )
        elif first == number and not np.allclose(
            np.abs(adjoint(_basis_of(impurity)) @ site.basis), np.eye(len(site.basis)), 0, 1e-3
        ):
            yield f"impurity {number} had another basis"


def flattened(tables: dict[str, Any]) -> dict[str, Any]:
    """The settings under the names that --set uses."""
    sections = {name: table for name, table in tables.items() if name != "impurity"}
    sections |= {f"impurity.{number}": table for number, table in enumerate(tables["impurity"], 1)}
    return {f"{section}.{key}": value for section, table in sections.items() for key, value in table.items()}


def _geometry(given: Input) -> tuple[Any, ...]:
    spins, path = ((given.data.up, given.data.down), given.data.path) if given.data else ((), None)
    stored = (getattr(spin, key, None) for spin in spins for key in _GEOMETRY)
    return (*stored, *map(given.tables["lattice"].get, _GEOMETRY), path and path.segments)


def _are_same(old: Any, new: Any) -> bool:
    """Data of any kind, apart from where a lattice's orbitals lie, and a shell's l, which old files lack."""
    if type(old) is not type(new):
        return False
    if is_dataclass(old):
        return all(
            _are_same(vars(old)[f.name], vars(new)[f.name]) for f in fields(old) if f.name not in (*_GEOMETRY, "l")
        )
    if isinstance(old, tuple):
        return len(old) == len(new) and all(map(_are_same, old, new))
    return old is None or (np.shape(old) == np.shape(new) and np.allclose(old, new, 0, 1e-12))

"""From the loop's estimates to the plain numbers and error bars that users get."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hpcdmft.arrays import Array, diagonal_matrices
from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.matsubara import MatsubaraMesh
from hpcdmft.impurity.interaction import double_occupancy, local_moment
from hpcdmft.impurity.problem import ImpuritySolution
from hpcdmft.job.model import Model
from hpcdmft.loop.cycle import Step
from hpcdmft.loop.embedding import Site, off_diagonal_weight
from hpcdmft.result import ImpurityIteration, ImpurityResult, Iteration, Result, Timings

LARGE_OFF_DIAGONAL = 0.02


def iteration_record(model: Model, step: Step, ranks: int, seconds: float) -> Iteration:
    sites = zip(model.sites, step.answer.solutions, step.answer.reports, strict=True)
    return Iteration(
        number=step.state.iteration,
        mu=step.local.mu,
        sigma_change=step.changes.sigma.size,
        sigma_change_error=step.changes.sigma.noise,
        mu_change=step.changes.mu.size,
        mu_change_error=step.changes.mu.noise,
        occupation_mismatch=step.changes.occupation.size,
        occupation_mismatch_error=step.changes.occupation.noise,
        stationary=step.state.stationary_count > 0,
        probe=step.was_probe,
        ranks=ranks,
        seconds=seconds,
        impurities=tuple(
            ImpurityIteration(
                **_with_errors(sigma_iw=found.sigma.values, g_iw=found.g_iw, g_tau=found.g_tau, nn=found.nn),
                lattice_occupations=site.flavours_of(step.local.occupations),
                **vars(report),
            )
            for site, found, report in sites
        ),
    )


def result_record(model: Model, step: Step, converged: bool, ranks: int, timings: Timings) -> Result:
    average = step.state.average
    assert average is not None
    impurities = tuple(
        _impurity_record(model.mesh, site, solution, off_diagonal_weight(site, step.local))
        for site, solution in zip(model.sites, average.mean.sites, strict=True)
    )
    return Result(
        converged=converged,
        averaged_iterations=average.count,
        beta=model.beta,
        **_with_errors(mu=average.mean.mu, electrons=average.mean.electrons),
        matsubara=model.mesh.frequencies,
        impurities=impurities,
        warnings=(
            *model.warnings(),
            *step.answer.warnings,
            *_warnings(impurities, converged and not step.response_known),
        ),
        timings=timings,
        settings=model.resolved_tables(ranks),
    )


def _impurity_record(mesh: MatsubaraMesh, site: Site, found: ImpuritySolution, off_diagonal: float) -> ImpurityResult:
    mass = found.sigma.effective_mass(mesh)
    diagonals = _with_errors(sigma_iw=found.sigma.values, g_iw=found.g_iw, g_tau=found.g_tau)
    matrices: dict[str, Any] = {name: diagonal_matrices(values) for name, values in diagonals.items()}
    return ImpurityResult(
        orbitals=site.orbitals + 1,
        interaction=site.interaction,
        tau=mesh.times(len(found.g_tau.value) - 1),
        off_diagonal_weight=off_diagonal,
        **matrices,
        **_with_errors(
            sigma_moments=Estimate(np.stack([found.sigma.static.samples, found.sigma.weight.samples], axis=1)),
            nn=found.nn,
            electrons=found.electrons,
            quasiparticle_weight=Estimate(1 / mass.samples),
            effective_mass=mass,
            double_occupancy=Estimate(double_occupancy(found.nn.samples)),
            local_moment=Estimate(local_moment(found.nn.samples)),
        ),
    )


def _warnings(impurities: Sequence[ImpurityResult], response_unknown: bool) -> Iterator[str]:
    if response_unknown:
        yield (
            "the loop's response to a change of Sigma is lost in the noise, as it is near a phase transition. The "
            "run may have stopped short, with error bars that are too small. Use more solver.sweeps."
        )
    for number, impurity in enumerate(impurities, 1):
        if impurity.off_diagonal_weight > LARGE_OFF_DIAGONAL:
            yield (
                f"impurity {number}: the local G has off-diagonal elements of {impurity.off_diagonal_weight:.0%} of "
                "the diagonal ones, which the solver does not see. The result depends on the choice of orbitals."
            )
        if (excess := impurity.sigma_iw.imag - 4 * impurity.sigma_iw_error.imag).max() > 1e-4:
            frequency = np.unravel_index(excess.argmax(), excess.shape)[0]
            yield (
                f"impurity {number}: Im Sigma is positive beyond its error at frequency {frequency}, which is not "
                "causal. Use more solver.slices."
            )


def _with_errors(**estimates: Estimate) -> dict[str, Any]:
    def plain(values: Array) -> Any:
        return float(values) if values.ndim == 0 else values.copy()

    values = {name: plain(estimate.value) for name, estimate in estimates.items()}
    return values | {f"{name}_error": plain(estimate.error) for name, estimate in estimates.items()}

"""From the loop's estimates to the plain numbers and error bars that users get."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hpcdmft.arrays import Array, adjoint, diagonal_matrices
from hpcdmft.greens.estimate import Estimate
from hpcdmft.impurity import density
from hpcdmft.impurity.problem import ImpuritySolution
from hpcdmft.loop.convergence import SelfConsistent
from hpcdmft.loop.cycle import LoopState, Step
from hpcdmft.loop.embedding import Embedding, off_diagonal_weight
from hpcdmft.loop.energy import interaction_energy, kinetic_energy
from hpcdmft.loop.upfolding import Upfolded
from hpcdmft.model.bands import Zone
from hpcdmft.model.model import Model
from hpcdmft.model.warnings import model_warnings
from hpcdmft.result import Downfolded, ImpurityIteration, ImpurityResult, Iteration, Result, Timings

LARGE_OFF_DIAGONAL = 0.02
LARGE_APPROXIMATION = 0.02  # electrons
LARGE_MISCOUNT = 0.005  # electrons for each site
LARGE_SPLIT = 5e-4  # electrons for each flavour


def iteration_record(model: Model, step: Step, ranks: int, seconds: float) -> Iteration:
    layout, answer = model.layout, step.answer
    sites = [
        (span, answer.solutions[site.impurity].reordered(site.flavours), answer.reports[site.impurity])
        for site, span in zip(layout.sites, layout.spans, strict=True)
    ]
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
                lattice_occupations=step.local.occupations[2 * span.start : 2 * span.stop],
                **vars(report),
            )
            for span, found, report in sites
        ),
    )


def result_record(model: Model, step: Step, converged: bool, ranks: int) -> Result:
    average = step.state.average
    assert average is not None
    mean = average.mean
    electrons = (mean.electrons + Estimate.exact(model.frozen_electrons)) * (1 / model.sublattices)
    result = Result(
        converged=converged,
        averaged_iterations=average.count,
        beta=model.beta,
        **_with_errors(mu=mean.mu, electrons=electrons),
        mu_in_gap=step.state.in_gap,
        matsubara=model.mesh.frequencies,
        omega=None if model.plan.real_mesh is None else model.plan.real_mesh.nodes,
        impurities=tuple(_impurity_record(model, step, mean, number) for number in range(len(model.sites))),
        downfolding=_downfolding_record(model) if model.is_downfolded else None,
        warnings=(),
        timings=Timings(),
        settings=model.resolved_tables(ranks),
    )
    own = _warnings(model, result, step, converged)
    return replace(result, warnings=(*model_warnings(model), *step.answer.warnings, *own))


def with_energies(result: Result, model: Model, embedding: Embedding, state: LoopState) -> Result:
    assert state.average is not None
    kinetic, interaction = (
        f(embedding, state.average.mean) * (1 / model.sublattices) for f in (kinetic_energy, interaction_energy)
    )
    return replace(
        result,
        **_with_errors(kinetic_energy=kinetic, interaction_energy=interaction, total_energy=kinetic + interaction),
    )


def with_upfolding(result: Result, embedding: Embedding, mean: SelfConsistent, found: Upfolded) -> Result:
    assert result.downfolding is not None
    sigma, impurities = embedding.upfold([site.sigma for site in mean.sites]).values.samples, []
    for impurity, span in zip(result.impurities, embedding.layout.spans, strict=True):
        size = 2 * (span.stop - span.start)
        matrices = np.zeros((*sigma.shape[:2], size, size), dtype=complex)
        for spin, subspace in enumerate(embedding.subspaces):
            frame = subspace.frame[span, span]
            matrices[..., spin::2, spin::2] = (frame * sigma[..., None, spin::2][..., span]) @ adjoint(frame)
        matrices -= found.shift.samples[:, None, None, None] * np.eye(size)
        impurities.append(replace(impurity, **_with_errors(upfolded_sigma_iw=Estimate(matrices))))
    record = replace(result.downfolding, upfolded_mu=found.mu, **_with_errors(level_shift=found.shift))
    return replace(result, impurities=tuple(impurities), downfolding=record)


def _impurity_record(model: Model, step: Step, mean: SelfConsistent, number: int) -> ImpurityResult:
    site, mesh = model.layout.sites[number], model.mesh
    impurity, found = model.layout.impurities[site.impurity], mean.sites[site.impurity].reordered(site.flavours)
    mass, nn = found.sigma.effective_mass(mesh), found.nn.samples
    diagonals = _with_errors(sigma_iw=found.sigma.values, g_iw=found.g_iw, g_tau=found.g_tau)
    matrices: dict[str, Any] = {name: diagonal_matrices(values) for name, values in diagonals.items()}
    used = model.plan.interaction_used(impurity.interaction)
    if step.answer.real_axis:
        real = step.answer.real_axis[site.impurity]
        matrices |= {
            "sigma_w": diagonal_matrices(real.dynamic_sigma[:, site.flavours] + found.sigma.static.value),
            "g_w": diagonal_matrices(real.green[:, site.flavours]),
            "noncausal_sigma": float(real.noncausal),
        }
    return ImpurityResult(
        orbitals=model.sites[number].shell.orbitals + 1,
        basis=None if model.plain_sites else site.basis.astype(complex),
        orbital_weights=impurity.weights[site.flavours[::2] // 2],
        equivalent_to=None if impurity.first == number else impurity.first + 1,
        site_mismatch=site.mismatch,
        interaction=used.matrix[np.ix_(site.flavours, site.flavours)],
        dropped_interaction=used.distance(impurity.interaction),
        tau=mesh.times(len(found.g_tau.value) - 1),
        off_diagonal_weight=off_diagonal_weight(step.local, model.layout.spans[number]),
        **matrices,
        **_optional_quantities(found, impurity.double_counting is not None),
        **_with_errors(
            sigma_moments=Estimate(np.stack([found.sigma.static.samples, found.sigma.weight.samples], axis=1)),
            nn=found.nn,
            electrons=found.electrons,
            quasiparticle_weight=Estimate(1 / mass.samples),
            effective_mass=mass,
            double_occupancy=Estimate(density.double_occupancy(nn)),
            local_moment=Estimate(density.local_moment(nn)),
            magnetisation=Estimate(density.magnetisation(nn)),
        ),
    )


def _optional_quantities(found: ImpuritySolution, double_counted: bool) -> dict[str, Any]:
    estimates = {"double_counting": found.sigma.double_counting} if double_counted else {}
    estimates |= vars(found.statistics) if found.statistics else {}
    if len(found.nn.value) > 2:
        estimates["orbital_polarisation"] = Estimate(density.orbital_polarisation(found.nn.samples))
    return _with_errors(**estimates)


def _downfolding_record(model: Model) -> Downfolded:
    assert isinstance(model.full_bands, Zone)
    before, after = model.compared_bands
    energy, frozen = model.full_bands.fermi_energy, float(model.frozen_electrons)
    return Downfolded(energy=energy, frozen_electrons=frozen, bands=after, full_bands=before)


def _warnings(model: Model, result: Result, step: Step, converged: bool) -> Iterator[str]:
    occupations = step.local.occupations
    if (split := np.abs(occupations - model.layout.symmetrised(occupations)).max()) > LARGE_SPLIT:
        yield (
            f"orbitals or sites that are kept equal differ from their mean by up to {split:.2g} electrons for each "
            "spin in the lattice. A k mesh with less symmetry than the crystal does that; see lattice.kmesh."
        )
    if converged and not step.response_known:
        yield (
            "the loop's response to a change of Sigma is lost in the noise, as it is near a phase transition. The "
            "run may have stopped short, with error bars that are too small. Use more solver.sweeps."
        )
    wanted = model.filling.electrons
    if (
        result.mu_in_gap
        and wanted
        and abs(result.electrons - wanted) > LARGE_MISCOUNT * len(model.sites) + 3 * result.electrons_error
    ):
        yield (
            f"with mu in the middle of its gap the lattice holds {result.electrons:.4f} electrons, not {wanted:g}. "
            "The difference is a measure of the solver's own error."
        )
    for number, impurity in enumerate(result.impurities, 1):
        if impurity.equivalent_to is not None:
            continue
        if impurity.off_diagonal_weight > LARGE_OFF_DIAGONAL and impurity.interaction.any():
            yield (
                f"impurity {number}: the local G has off-diagonal elements of {impurity.off_diagonal_weight:.0%} of "
                "the diagonal ones, which the solver does not see. The result depends on the choice of orbitals."
            )
        if (excess := impurity.sigma_iw.imag - 4 * impurity.sigma_iw_error.imag).max() > 1e-4:
            frequency = np.unravel_index(excess.argmax(), excess.shape)[0]
            yield (
                f"impurity {number}: Im Sigma is positive beyond its error at frequency {frequency}, which is not "
                "causal." + " Use more solver.slices." * ("slices" in model.plan.keys)
            )
        if abs(apart := impurity.electrons + impurity.g_tau[-1].trace()) > LARGE_APPROXIMATION:
            yield (
                f"impurity {number}: <n n> holds {impurity.electrons:.3f} electrons, but G and the lattice hold "
                f"{impurity.electrons - apart:.3f}. The difference is a measure of the solver's own error."
            )


def _with_errors(**estimates: Estimate) -> dict[str, Any]:
    def plain(values: Array) -> Any:
        return float(values) if values.ndim == 0 else values.copy()

    values = {name: plain(estimate.value) for name, estimate in estimates.items()}
    return values | {f"{name}_error": plain(estimate.error) for name, estimate in estimates.items()}

"""From the loop's estimates to the plain numbers and error bars that users get."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcdmft.arrays import Array, adjoint, diagonal_matrices
from hpcdmft.greens.estimate import Estimate
from hpcdmft.impurity import density
from hpcdmft.impurity.problem import ImpuritySolution
from hpcdmft.job.warnings import result_warnings
from hpcdmft.loop.embedding import Embedding, off_diagonal_weight
from hpcdmft.loop.energy import interaction_energy, kinetic_energy
from hpcdmft.loop.iteration import Step
from hpcdmft.loop.state import LoopState, SelfConsistent
from hpcdmft.loop.upfolding import Upfolded
from hpcdmft.model.bands import Zone
from hpcdmft.model.model import Model
from hpcdmft.model.warnings import model_warnings
from hpcdmft.result import Downfolded, ImpurityIteration, ImpurityResult, Iteration, Result, Timings


def iteration_record(model: Model, step: Step, ranks: int, seconds: float) -> Iteration:
    layout, answer = model.layout, step.output.answer
    sites = [
        (span, answer.solutions[site.impurity].reordered(site.flavours), answer.reports[site.impurity])
        for site, span in zip(layout.sites, layout.spans, strict=True)
    ]
    return Iteration(
        number=step.state.iteration,
        mu=step.output.local.mu,
        sigma_change=step.sigma_change.size,
        sigma_change_error=step.sigma_change.noise,
        mu_change=step.mu_change.size,
        mu_change_error=step.mu_change.noise,
        occupation_mismatch=step.occupation_mismatch.size,
        occupation_mismatch_error=step.occupation_mismatch.noise,
        stationary=step.state.search.count > 0 and not step.was_probe,
        pending=step.finding.pending if step.finding else "",
        **_order_parameter(model, step),
        probe=step.was_probe,
        ranks=ranks,
        seconds=seconds,
        impurities=tuple(
            ImpurityIteration(
                **_with_errors(sigma_iw=found.sigma.values, g_iw=found.g_iw, g_tau=found.g_tau, nn=found.nn),
                lattice_occupations=step.output.local.occupations[2 * span.start : 2 * span.stop],
                **vars(report),
            )
            for span, found, report in sites
        ),
    )


def _order_parameter(model: Model, step: Step) -> dict[str, Any]:
    """Return the solver's magnetisation on the first site that may have one, or else its orbital polarisation."""
    kinds = model.settings.order.kind
    if kinds == ["paramagnetic"] or not model.needs_loop:
        return {}
    measure = density.orbital_polarisation if kinds == ["orbital"] else density.magnetisation
    ordered = (own for own, i in zip(step.output.solutions, model.layout.impurities, strict=True) if i.pattern.any())
    return _with_errors(order_parameter=Estimate(measure(next(ordered, step.output.solutions[0]).nn.samples)))


def result_record(model: Model, step: Step, converged: bool, ranks: int) -> Result:
    mean, slowest = step.state.solution, step.finding and step.finding.slowest_mode
    assert mean is not None
    # Without a loop the new Sigma does not depend on the old one. A mode that was not measured is of order 1.
    slowest = (slowest or (0.0, 1.0)) if model.needs_loop else (0.0, 0.0)
    electrons = (mean.electrons + Estimate.exact(model.frozen_electrons)) * (1 / model.sublattices)
    result = Result(
        converged=converged,
        averaged_iterations=step.state.search.count,
        slowest_mode=slowest[0],
        slowest_mode_error=slowest[1],
        beta=model.beta,
        mu=float(mean.mu.value),
        mu_error=float(np.hypot(mean.mu.error, step.state.held_mu.error)),
        **_with_errors(electrons=electrons),
        mu_in_gap=step.state.in_gap,
        matsubara=model.mesh.frequencies,
        omega=None if model.plan.real_mesh is None else model.plan.real_mesh.nodes,
        impurities=tuple(_impurity_record(model, step, mean, number) for number in range(len(model.sites))),
        downfolding=_downfolding_record(model) if model.is_downfolded else None,
        warnings=(),
        timings=Timings(),
        settings=model.resolved_tables(ranks),
    )
    own = result_warnings(model, result, step)
    return replace(result, warnings=(*model_warnings(model), *step.output.answer.warnings, *own))


def with_energies(result: Result, model: Model, embedding: Embedding, state: LoopState) -> Result:
    assert state.solution is not None
    kinetic = kinetic_energy(embedding, state.solution, state.in_gap) * (1 / model.sublattices)
    interaction = interaction_energy(embedding, state.solution) * (1 / model.sublattices)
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
    if step.output.answer.real_axis:
        real = step.output.answer.real_axis[site.impurity]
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
        off_diagonal_weight=off_diagonal_weight(step.output.local, model.layout.spans[number]),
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


def _with_errors(**estimates: Estimate) -> dict[str, Any]:
    def plain(values: Array) -> Any:
        return float(values) if values.ndim == 0 else values.copy()

    values = {name: plain(estimate.value) for name, estimate in estimates.items()}
    return values | {f"{name}_error": plain(estimate.error) for name, estimate in estimates.items()}

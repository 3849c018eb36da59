"""From the loop's estimates to the plain numbers and error bars that users get."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcdmft.arrays import adjoint
from hpcdmft.greens.estimate import Estimate
from hpcdmft.job.site_records import impurity_record, orbital_polarisation, with_errors
from hpcdmft.job.warnings import result_warnings
from hpcdmft.lattice.local import over_flavours
from hpcdmft.loop.embedding import Embedding
from hpcdmft.loop.energy import interaction_energy, kinetic_energy
from hpcdmft.loop.iteration import Step
from hpcdmft.loop.state import LoopState, SelfConsistent
from hpcdmft.loop.upfolding import Upfolded
from hpcdmft.model.model import Model
from hpcdmft.model.warnings import model_warnings
from hpcdmft.model.zone import Zone
from hpcdmft.result import Downfolded, ImpurityIteration, Iteration, Result, Timings
from hpcdmft.sites.layout import Layout


def iteration_record(model: Model, step: Step, ranks: int, seconds: float) -> Iteration:
    layout = model.layout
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
        impurities=tuple(_site_iteration(layout, step, number) for number in range(len(layout.sites))),
    )


def _site_iteration(layout: Layout, step: Step, number: int) -> ImpurityIteration:
    site, answer = layout.sites[number], step.output.answer
    solved, components = answer.solutions[site.impurity], layout.impurities[site.impurity].components
    found, wholes = (
        solved.reordered(site.flavours),
        {"sigma_iw": solved.sigma.values, "g_iw": solved.g_iw, "g_tau": solved.g_tau},
    )
    matrices: dict[str, Any] = {
        f"{name}_matrix": site.matrices(components.matrices(whole.value))
        for name, whole in wholes.items()
        if not components.is_diagonal
    }
    return ImpurityIteration(
        **with_errors(sigma_iw=found.sigma.values, g_iw=found.g_iw, g_tau=found.g_tau, nn=found.nn),
        **matrices,
        lattice_occupations=step.output.local.occupations[layout.spans[number]],
        **vars(answer.reports[site.impurity]),
    )


def _order_parameter(model: Model, step: Step) -> dict[str, Any]:
    """Return the solver's magnetisation on the first site that may have one, or else its orbital polarisation."""
    kinds = model.settings.order.kind
    if kinds == ["paramagnetic"] or not model.needs_loop:
        return {}
    pairs = list(zip(step.output.solutions, model.layout.impurities, strict=True))
    solution, impurity = next((pair for pair in pairs if pair[1].pattern.any()), pairs[0])
    if kinds == ["orbital"]:
        return with_errors(order_parameter=orbital_polarisation(model, impurity, solution))
    spin = impurity.components.dual(
        impurity.components.of_hermitian(impurity.spin_along_moment(solution.density_components.value))
    )
    return with_errors(order_parameter=Estimate(solution.density_components.samples @ spin))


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
        **with_errors(electrons=electrons),
        mu_in_gap=step.state.in_gap,
        matsubara=model.mesh.frequencies,
        omega=None if model.plan.real_mesh is None else model.plan.real_mesh.nodes,
        impurities=tuple(impurity_record(model, step, mean, number) for number in range(len(model.sites))),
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
        **with_errors(kinetic_energy=kinetic, interaction_energy=interaction, total_energy=kinetic + interaction),
    )


def with_upfolding(result: Result, embedding: Embedding, mean: SelfConsistent, found: Upfolded) -> Result:
    assert result.downfolding is not None
    sigma, impurities = embedding.upfold([site.sigma for site in mean.sites]).values.samples, []
    columns = over_flavours(np.array([subspace.frame.columns for subspace in embedding.subspaces]))
    for impurity, span in zip(result.impurities, embedding.layout.spans, strict=True):
        components, places = embedding.layout.components.within(span)
        matrices = columns[span, span] @ components.matrices(sigma[..., places]) @ adjoint(columns[span, span])
        matrices = matrices - found.shift.samples[:, None, None, None] * np.eye(span.stop - span.start)
        impurities.append(replace(impurity, **with_errors(upfolded_sigma_iw=Estimate(matrices))))
    record = replace(result.downfolding, upfolded_mu=found.mu, **with_errors(level_shift=found.shift))
    return replace(result, impurities=tuple(impurities), downfolding=record)


def _downfolding_record(model: Model) -> Downfolded:
    assert isinstance(model.full_bands, Zone)
    before, after = model.compared_bands
    energy, frozen = model.full_bands.fermi_energy, float(model.frozen_electrons)
    return Downfolded(energy=energy, frozen_electrons=frozen, bands=after, full_bands=before)

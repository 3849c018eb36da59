"""The result of one site: its matrices in its own basis, and its moments."""

from typing import Any

import numpy as np

from hpcdmft.arrays import Array, ComplexArray, RealArray, adjoint, diagonal, diagonal_matrices, hermitian_part
from hpcdmft.greens.components import Components
from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.matsubara import MatsubaraGreen
from hpcdmft.impurity import density
from hpcdmft.impurity.problem import ImpuritySolution
from hpcdmft.lattice.local import LocalGreen
from hpcdmft.lattice.symmetry import TOLERANCE
from hpcdmft.loop.embedding import off_diagonal_weight
from hpcdmft.loop.iteration import Step
from hpcdmft.loop.state import SelfConsistent
from hpcdmft.model.model import Model
from hpcdmft.result import ImpurityResult
from hpcdmft.sites.layout import Impurity, Site, moment_axis
from hpcdmft.sites.spinors import TimeReversal


def impurity_record(model: Model, step: Step, mean: SelfConsistent, number: int) -> ImpurityResult:
    site, given, span = model.layout.sites[number], model.sites[number], model.layout.spans[number]
    impurity, solved = model.layout.impurities[site.impurity], mean.sites[site.impurity]
    found, used = solved.reordered(site.flavours), model.plan.interaction_used(impurity.interaction)
    mass, nn = found.sigma.effective_mass(model.mesh), found.nn.samples

    def matrices(components: Array) -> Array:
        return site.matrices(impurity.components.matrices(components))

    def whole(estimate: Estimate) -> Estimate:
        return Estimate(matrices(estimate.samples))

    def with_matrix_errors(**estimates: Estimate) -> dict[str, Any]:
        """The samples of a diagonal matrix would be many, and mostly zeros."""
        if not impurity.blocks.is_diagonal:
            return with_errors(**{name: whole(estimate) for name, estimate in estimates.items()})
        return {name: matrices(values) for name, values in with_errors(**estimates).items()}

    values = with_matrix_errors(sigma_iw=solved.sigma.values, g_iw=solved.g_iw, g_tau=solved.g_tau)
    occupied, off_diagonal = whole(solved.density_components), off_diagonal_weight(step.output.local, span)
    if not model.keeps_matrices and off_diagonal > TOLERANCE:
        g_iw, g_tau = _lattice_couplings(step.output.local, span, site, found)
        values |= {name: values[name] + part for name, part in with_errors(g_iw=g_iw, g_tau=g_tau).items()}
        occupied = occupied - Estimate(g_tau.samples[:, -1])
    for name in ("g_tau", "g_tau_error"):
        values[name] = np.real_if_close(values[name], 1e4)
    if step.output.answer.real_axis:
        real = step.output.answer.real_axis[site.impurity]
        values |= {
            "sigma_w": matrices(real.dynamic_sigma + solved.sigma.static.value),
            "g_w": matrices(real.green),
            "noncausal_sigma": float(real.noncausal),
        }
    if impurity.double_counting is not None:
        values |= with_errors(double_counting=found.sigma.double_counting)
        values |= with_matrix_errors(double_counting_matrix=solved.sigma.double_counting)
    if found.statistics:
        values |= with_errors(**vars(found.statistics))
    if len(site.flavours) > 2:
        values |= with_errors(orbital_polarisation=orbital_polarisation(model, impurity, solved))

    def expected(operators: ComplexArray) -> RealArray:
        return np.einsum("ifg,sgf->si", site.in_basis(operators), occupied.samples).real

    spin, squared = expected(given.shell.pauli), solved.squared_moment
    axis = given.shell.axis if impurity.blocks.is_diagonal else moment_axis(spin[0], given.shell.axis)
    return ImpurityResult(
        orbitals=given.rows + 1,
        basis=None if model.plain_sites else site.basis.astype(complex),
        orbital_weights=impurity.weights[site.flavours].reshape(-1, 2).mean(axis=1),
        equivalent_to=None if impurity.first == number else impurity.first + 1,
        site_mismatch=site.mismatch,
        interaction=used.matrix[np.ix_(site.flavours, site.flavours)],
        dropped_interaction=used.distance(impurity.interaction),
        tau=model.mesh.times(len(found.g_tau.value) - 1),
        off_diagonal_weight=off_diagonal,
        orbital_moment_known=given.shell.momentum is not None or len(site.flavours) == 2,
        **values,
        **with_matrix_errors(sigma_moments_matrix=_moments(solved)),
        **with_errors(
            sigma_moments=_moments(found),
            density_matrix=Estimate(occupied.samples.swapaxes(1, 2).astype(complex)),
            nn=found.nn,
            electrons=found.electrons,
            quasiparticle_weight=Estimate(1 / mass.samples),
            effective_mass=mass,
            double_occupancy=Estimate(density.double_occupancy(nn)),
            local_moment=Estimate(density.local_moment(nn) if squared is None else np.sqrt(np.abs(squared.samples))),
            magnetisation=Estimate(spin @ axis),
            spin_moment=Estimate(spin),
            orbital_moment=Estimate(expected(given.shell.orbital_momentum)),
        ),
    )


def orbital_polarisation(model: Model, impurity: Impurity, solution: ImpuritySolution) -> Estimate:
    """If the solver keeps the density matrix, the orbitals are its natural ones, with the spins summed."""
    nn = solution.nn.samples
    if not model.keeps_matrices:
        return Estimate(density.orbital_polarisation(diagonal(nn)[:, ::2] + diagonal(nn)[:, 1::2]))
    basis = model.layout.sites[impurity.first].flavour_basis
    whole = basis @ impurity.components.matrices(solution.density_components.samples) @ adjoint(basis)
    return Estimate(density.orbital_polarisation(np.linalg.eigvalsh(whole[:, ::2, ::2] + whole[:, 1::2, 1::2])))


def _moments(solution: ImpuritySolution) -> Estimate:
    return Estimate(np.stack([solution.sigma.static.samples, solution.sigma.weight.samples], axis=1))


def _lattice_couplings(
    local: LocalGreen, span: slice, site: Site, found: ImpuritySolution
) -> tuple[Estimate, Estimate]:
    """Return the off-diagonal part of a site's G(i w) and G(tau), which the lattice has though the solver does not.

    G_fg / (G_ff G_gg) hardly depends on Sigma. So the lattice gives that, and the samples of the solver give the rest.
    """
    size, spins, slices = span.stop - span.start, len(local.matrices), len(found.g_tau.value) - 1
    pairs = Components.whole(size // spins).pairs
    pairs = (spins * pairs[:, None] + np.arange(spins)[:, None]).reshape(-1, 2)
    everywhere = Components(local.components.size, span.start + pairs)
    (own, chosen), green = everywhere.within(span), local.projected_on(everywhere)
    green = MatsubaraGreen(green.mesh, green.values[:, chosen], green.mean[chosen], green.variance[chosen])
    in_time = green.to_tau_with_occupations(slices)
    wholes = [own.matrices(green.values), own.matrices(in_time)]
    wholes = wholes if site.reversal is None else list(map(TimeReversal(site.reversal).averaged, wholes))
    g_iw, g_tau = (part - diagonal_matrices(diagonal(part)) for part in wholes)
    ratios = found.g_iw.samples / diagonal(wholes[0])
    changes = g_iw * (ratios[..., :, None] * ratios[..., None, :] - 1)
    phases = np.exp(-1j * np.outer(green.mesh.times(slices), green.mesh.frequencies))
    in_time = 2 / green.mesh.beta * hermitian_part(np.tensordot(changes, phases, (1, 1)).transpose(0, 3, 1, 2))
    return Estimate(g_iw + changes), Estimate(g_tau + in_time)


def with_errors(**estimates: Estimate) -> dict[str, Any]:
    """Return NAME and NAME_error for each."""

    def plain(values: Array) -> Any:
        return float(values) if values.ndim == 0 else values.copy()

    values = {name: plain(estimate.value) for name, estimate in estimates.items()}
    return values | {f"{name}_error": plain(estimate.error) for name, estimate in estimates.items()}

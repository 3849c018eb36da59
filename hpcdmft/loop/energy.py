"""The energy of the lattice model, with its error."""

from dataclasses import replace

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.greens.estimate import Estimate
from hpcdmft.lattice.local import MU_STEP, DressedLattice
from hpcdmft.loop.embedding import Embedding
from hpcdmft.loop.state import SelfConsistent

SIGMA_STEP = 1e-4  # relative, for a derivative


def interaction_energy(embedding: Embedding, solution: SelfConsistent) -> Estimate:
    """(1/2) sum U <n n> over the cell, with no double counting taken off."""
    layout = embedding.layout
    terms = zip(layout.copies, layout.impurities, solution.sites, strict=True)
    return Estimate(
        np.sum([n * np.tensordot(site.nn.samples, i.interaction.matrix, 2) / 2 for n, i, site in terms], axis=0)
    )


def kinetic_energy(embedding: Embedding, solution: SelfConsistent, in_gap: bool) -> Estimate:
    """Return <H(k)> of the cell on the input's energy scale, as <H(k) - mu> + mu N.

    The first term does not depend on the zero of energy, and its samples follow from its slopes in Sigma and in mu.
    Nor does the error of the second, as N is exact: it is the filling that was asked for, or a gap's whole number.
    """
    mesh, mu = embedding.mesh, float(solution.mu.value)
    samples = embedding.upfold([site.sigma for site in solution.sites])
    dressed = DressedLattice(embedding.subspaces, mesh, samples.as_input(mesh))
    value, green = _band_energy(dressed, mu), dressed.at(mu).diagonal
    # G (H - mu) G = -z dG/dmu - G Sigma G - G, and the second term is the derivative by the scale of Sigma.
    by_mu = (dressed.at(mu + MU_STEP).diagonal.values - dressed.at(mu - MU_STEP).diagonal.values) / (2 * MU_STEP)
    by_scale = (
        replace(dressed, sigma=dressed.sigma * (1 + SIGMA_STEP)).at(mu).diagonal.values - green.values
    ) / SIGMA_STEP
    slopes = -mesh.z * by_mu - by_scale - green.values
    change = samples - samples.without_noise()
    at_mu = _frequency_sum(mesh.beta, np.einsum("swf,wf->sw", change.values.samples, slopes).real)
    slope = (_band_energy(dressed, mu + MU_STEP) - _band_energy(dressed, mu - MU_STEP)) / (2 * MU_STEP)
    electrons = solution.electrons.samples if embedding.electrons is None else np.array([embedding.electrons])
    if in_gap and abs(electrons[0] - round(electrons[0])) < 4 * solution.electrons.error:
        electrons = np.round(electrons[:1])
    return Estimate(value + at_mu + slope * (solution.mu.samples - mu) + solution.mu.samples * electrons)


def _band_energy(dressed: DressedLattice, mu: float) -> float:
    """Return T sum Tr[(H - mu O) G], where (H - mu O) G = (z O - Sigma) G - 1."""
    local, sigma, z = dressed.at(mu), dressed.sigma, dressed.mesh.z[:, 0]
    terms = (
        z * (local.total.values @ local.bands)
        - (sigma.values.value * local.diagonal.values).sum(axis=1)
        - local.bands.sum()
    )
    first_moment = local.total.mean @ local.bands - sigma.static.value.sum()
    return float(first_moment / 2 + _frequency_sum(dressed.mesh.beta, terms.real))


def _frequency_sum(beta: float, terms: RealArray) -> RealArray:
    """T times the sum over all frequencies, along the last axis. The tail is fitted as a / w^2 + b / w^4."""
    count = terms.shape[-1]
    places = np.array([3 * count // 4, count - 1])
    beyond = np.array([1 / count - 1 / (12 * count**3), 1 / (3 * count**3)])
    weights = beyond @ np.linalg.inv((places[:, None] + 0.5) ** np.array([-2.0, -4.0]))
    return 2 / beta * (terms.sum(axis=-1) + terms[..., places] @ weights)

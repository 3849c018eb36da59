"""A(k, w) and the quasiparticle bands at listed k points, which the ranks share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray, adjoint, diagonal, diagonal_matrices, hermitian_part
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.samples import Samples
from hpcdmft.observables.dressing import LEAST_HEIGHT, Dressing
from hpcdmft.runtime.parallel import Share, Team, Worker

ELEMENTS_AT_ONCE = 500_000


@dataclass(frozen=True)
class AtPoints:
    """Each method gives an array whose first axis runs over the k points."""

    hoppings: Hoppings
    dressing: Dressing
    frequencies: RealArray
    broadening: RealArray | float = 0.0

    def spectral_function(self, points: RealArray) -> RealArray:
        """-Im Tr(O G) / pi, by (k, frequency)."""
        dressed = self._dressed(points, self.dressing.sigma(self.frequencies))
        z = self.frequencies + 1j * np.maximum(self.broadening, LEAST_HEIGHT)
        return (
            -diagonal(np.linalg.inv(z[:, None, None] * np.eye(dressed.shape[-1]) - dressed)).sum(axis=-1).imag / np.pi
        )

    def quasiparticles(self, points: RealArray) -> RealArray:
        """By (k, energy or half-width, band). Each band of H + Re Sigma(w) gives the solution of w = E(w) that is
        nearest to mu, among those with a positive weight; NaN if there is none among the frequencies."""
        w, sigma = self.frequencies, self.dressing.sigma(self.frequencies)
        dressed = self._dressed(points, sigma)
        excess = w[:, None] - np.linalg.eigvalsh(hermitian_part(dressed))
        rises = (excess[:, :-1] <= 0) & (excess[:, 1:] > 0)
        before = np.where(rises, np.abs(w[1:] + w[:-1])[:, None], np.inf).argmin(axis=1)
        k, band = np.indices(before.shape)
        low, rise = (
            excess[k, before, band],
            np.where(rises.any(axis=1), np.diff(excess, axis=1)[k, before, band], np.nan),
        )
        share, step = np.nan_to_num(-low / rise)[..., None, None], np.diff(w)[before]
        at_root = (1 - share) * dressed[k, before] + share * dressed[k, before + 1]
        vectors = np.linalg.eigh(hermitian_part(at_root))[1][k, band, :, band]
        damping = -np.einsum("kbi,kbij,kbj->kb", vectors.conj(), at_root, vectors).imag
        return np.stack([w[before] - low / rise * step, np.maximum(damping, 0.0) * step / rise], axis=1)

    def scaled_bands(self, points: RealArray) -> RealArray:
        """With Sigma replaced by its tangent at mu: for one Z, the LDA bands times Z."""
        value, slope = self.dressing.at_zero()
        samples = self.hoppings.at(points)
        overlaps = np.eye(samples.orbitals) if samples.overlaps is None else samples.overlaps
        shifted = samples.hamiltonians + self.dressing.in_lattice(value.real) - self.dressing.mu * overlaps
        heavier = overlaps - self.dressing.in_lattice(slope)
        return Samples(shifted, np.broadcast_to(heavier, shifted.shape)).bands().energies

    def _dressed(self, points: RealArray, sigma: ComplexArray) -> ComplexArray:
        """H + Sigma - mu between the bands, by (k, frequency, band, band)."""
        bands = self.hoppings.at(points).bands()
        projectors = bands.projectors[:, None]
        return diagonal_matrices(bands.energies - self.dressing.mu)[:, None] + adjoint(projectors) @ sigma @ projectors

    def on_all_ranks(self, team: Team, method: Callable[[RealArray], RealArray], points: RealArray) -> RealArray:
        at_once = 1 + ELEMENTS_AT_ONCE // (len(self.frequencies) * self.hoppings.orbitals**2)
        return np.concatenate([part for parts in team.run(_share, method, points, at_once).items for part in parts])


def _share(worker: Worker, method: Callable[[RealArray], RealArray], points: RealArray, at_once: int) -> Share:
    own = worker.share_of(len(points))
    parts = (points[first : min(first + at_once, own.stop)] for first in own[::at_once])
    return Share(np.zeros(1), [method(part) for part in worker.polling(parts)])

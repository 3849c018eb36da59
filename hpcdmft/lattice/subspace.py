"""A lattice of one spin as its correlated orbitals see it: they alone have a self-energy, and it is diagonal."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcdmft.arrays import ComplexArray, IntArray, RealArray, adjoint, diagonal, hermitian_part
from hpcdmft.lattice.protocol import Green, Lattice

CONTOUR_POINTS = 12  # on the upper half of a circle four times as wide as the spectrum: good to 4^-24
EXACT_FREQUENCIES = 24  # where the lattice is costly; above, each computed one is 15 % beyond the last


class Moments(NamedTuple):
    """Of each correlated orbital's spectrum, and last of that of all the `bands`, on the lattice's energy scale."""

    bands: float
    mean: RealArray
    variance: RealArray


@dataclass(frozen=True)
class Subspace:
    """With F = `frame`, by (lattice orbital, correlated orbital), the lattice gets F Sigma F^+ and gives F^+ G F.

    The frame is normalised, so that each correlated orbital has the spectral weight 1.
    """

    lattice: Lattice
    frame: ComplexArray

    def in_lattice(self, sigma: ComplexArray) -> ComplexArray:
        return (self.frame * sigma[..., None, :]) @ adjoint(self.frame)

    def green(self, z: ComplexArray, sigma: ComplexArray) -> Green:
        """`sigma` is by (frequency, correlated orbital)."""
        local, trace = self.lattice.green(z, self.in_lattice(sigma))
        return Green(adjoint(self.frame) @ local @ self.frame, trace)

    def is_costly(self, sigma: ComplexArray) -> bool:
        return self.lattice.is_costly(self.in_lattice(sigma))

    def moments(self, static: RealArray, weight: RealArray) -> Moments:
        """For a Sigma that tends to static + weight / z.

        They are contour integrals of the lattice's own G, so they belong to the same integration
        rule. (Tetrahedra narrow a band slightly, and moments from H(k) would not match.)
        """
        shifts = np.linalg.eigvalsh(self.in_lattice(static))
        if not self.lattice.is_orthonormal:
            shifts = np.append(shifts * self.lattice.largest_weight, 0.0)
        spread = np.sqrt(np.linalg.norm(self.in_lattice(weight), 2) * self.lattice.largest_weight)
        centre, arc = _contour(self.lattice, np.array([shifts.min() - spread, shifts.max() + spread]))
        local, trace = self.green(centre + arc, static + weight / arc[:, None])
        values = np.column_stack([diagonal(local), trace])
        weights, first, second = ((arc**power @ values).real / len(arc) for power in (1, 2, 3))
        bands = self.lattice.orbitals if self.lattice.is_orthonormal else weights[-1]
        return Moments(float(bands), centre + first / weights, second / weights - (first / weights) ** 2)

    def thinned_green(self, z: ComplexArray, sigma: ComplexArray, bands: float) -> Green:
        """G on Matsubara frequencies, from a few of them. What is interpolated is smooth though Sigma is noisy:
        z - Sigma - 1/G_aa, G_ab / (G_aa G_bb), and the part of the trace that is in no correlated orbital."""
        if len(z) <= 2 * EXACT_FREQUENCIES:
            return self.green(z, sigma)
        from scipy.interpolate import make_interp_spline  # slow to import, and only rank 0 comes here

        chosen, size = thinned_frequencies(len(z)), sigma.shape[1]

        def interpolated(values: ComplexArray) -> ComplexArray:
            return make_interp_spline(-1 / z.imag[chosen], values, k=5)(-1 / z.imag)

        local, trace = self.green(z[chosen], sigma[chosen])
        own, bare = diagonal(local), z[:, None] - sigma
        diagonals = 1 / (bare - interpolated(bare[chosen] - 1 / own))
        couplings = interpolated(local / (own[:, :, None] * own[:, None, :]) * (1 - np.eye(size)))
        matrices = diagonals[:, :, None] * (np.eye(size) + couplings * diagonals[:, None, :])
        others, iw = bands - size, 1j * z.imag
        rest = interpolated(iw[chosen] * (iw[chosen] * (trace - own.sum(axis=1)) - others))
        return Green(matrices, diagonals.sum(axis=1) + (others + rest / iw) / iw)


def spectral_weights(lattice: Lattice) -> ComplexArray:
    """The limit of z G: the zone average of O^-1, or of P P^+."""
    if lattice.is_orthonormal:
        return np.eye(lattice.orbitals, dtype=complex)
    centre, arc = _contour(lattice, np.zeros(1))
    local = lattice.green(centre + arc, np.zeros((len(arc), lattice.orbitals, lattice.orbitals))).local
    return hermitian_part(np.tensordot(arc, local, 1)) / len(arc)


def thinned_frequencies(count: int) -> IntArray:
    if count <= 2 * EXACT_FREQUENCIES:
        return np.arange(count)
    steps = int(np.log(count / EXACT_FREQUENCIES) / np.log(1.15)) + 2
    return np.union1d(
        np.arange(EXACT_FREQUENCIES), np.geomspace(EXACT_FREQUENCIES, count - 1, steps).round().astype(int)
    )


def _contour(lattice: Lattice, shifts: RealArray) -> tuple[float, ComplexArray]:
    bottom, top = np.add(lattice.energy_range, (shifts.min(), shifts.max()))
    angles = np.pi * (np.arange(CONTOUR_POINTS) + 0.5) / CONTOUR_POINTS
    return (top + bottom) / 2, 2 * max(top - bottom, 0.1) * np.exp(1j * angles)

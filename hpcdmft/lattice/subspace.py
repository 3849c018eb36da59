"""One lattice as its correlated orbitals see it: they alone have a self-energy."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcdmft.arrays import ComplexArray, IntArray, RealArray, adjoint, diagonal, hermitian_part
from hpcdmft.greens.components import Components
from hpcdmft.lattice.protocol import Green, Lattice

CONTOUR_POINTS = 12  # on the upper half of a circle four times as wide as the spectrum: good to 4^-24
EXACT_FREQUENCIES = 24  # where the lattice is costly; above, each computed one is 15 % beyond the last


class Moments(NamedTuple):
    """The moments of the spectrum about the energy `centre`, by order from 0 to 2.

    They are `local` matrices between the correlated orbitals, and the `total` over all the bands.
    """

    centre: float
    local: ComplexArray
    total: RealArray


@dataclass(frozen=True)
class Frame:
    """With the `columns` F, by (lattice orbital, correlated orbital), the lattice gets F Sigma F^+ and gives F^+ G F.

    Sigma is diagonal, apart from the `pairs` of correlated orbitals.
    """

    columns: ComplexArray
    pairs: IntArray | None = None

    @cached_property
    def components(self) -> Components:
        size = self.columns.shape[1]
        return Components(size) if self.pairs is None else Components(size, self.pairs)

    def in_lattice(self, sigma: ComplexArray) -> ComplexArray:
        """`sigma` has its components along the last axis."""
        if self.components.is_diagonal:
            return (self.columns * sigma[..., None, :]) @ adjoint(self.columns)
        return self.columns @ self.components.matrices(sigma) @ adjoint(self.columns)

    def projected(self, matrices: ComplexArray) -> ComplexArray:
        return adjoint(self.columns) @ matrices @ self.columns


@dataclass(frozen=True)
class Subspace:
    """The frame is normalised, so that each correlated orbital has the spectral weight 1."""

    lattice: Lattice
    frame: Frame

    def green(self, z: ComplexArray, sigma: ComplexArray) -> Green:
        """`sigma` is by (frequency, component)."""
        local, trace = self.lattice.green(z, self.frame.in_lattice(sigma))
        return Green(self.frame.projected(local), trace)

    def is_costly(self, sigma: ComplexArray) -> bool:
        return self.lattice.is_costly(self.frame.in_lattice(sigma))

    def moments(self, static: RealArray, weight: RealArray) -> Moments:
        """For a Sigma that tends to static + weight / z.

        They are contour integrals of the lattice's own G, so they belong to the same integration
        rule. (Tetrahedra narrow a band slightly, and moments from H(k) would not match.)
        """
        shifts = np.linalg.eigvalsh(self.frame.in_lattice(static))
        if not self.lattice.is_orthonormal:
            shifts = np.append(shifts * self.lattice.largest_weight, 0.0)
        spread = np.sqrt(np.linalg.norm(self.frame.in_lattice(weight), 2) * self.lattice.largest_weight)
        centre, arc = _contour(self.lattice, np.array([shifts.min() - spread, shifts.max() + spread]))
        local, trace = self.green(centre + arc, static + weight / arc[:, None])
        powers = arc ** np.arange(1, 4)[:, None] / len(arc)
        total = (powers @ trace).real
        total *= self.lattice.orbitals / total[0] if self.lattice.is_orthonormal else 1.0
        return Moments(centre, hermitian_part(np.tensordot(powers, local, 1)), total)

    def thinned_green(self, z: ComplexArray, sigma: ComplexArray, bands: float) -> Green:
        """Return G on Matsubara frequencies, from a few of them.

        What is interpolated is smooth though Sigma is noisy. With g for the blocks of G in which Sigma lies, that is
        z - Sigma - 1/g, then (1/g) (G - g) (1/g), and the part of the trace that is in no correlated orbital.
        """
        if len(z) <= 2 * EXACT_FREQUENCIES:
            return self.green(z, sigma)
        from scipy.interpolate import make_interp_spline  # slow to import, and only rank 0 comes here

        chosen, components = thinned_frequencies(len(z)), self.frame.components

        def interpolated(values: ComplexArray) -> ComplexArray:
            return make_interp_spline(-1 / z.imag[chosen], values, k=5)(-1 / z.imag)

        def between(blocks: ComplexArray, middle: ComplexArray) -> ComplexArray:
            if components.is_diagonal:
                return blocks[:, :, None] * middle * blocks[:, None, :]
            return (outer := components.matrices(blocks)) @ middle @ outer

        local, trace = self.green(z[chosen], sigma[chosen])
        inverse, bare = components.inverse(components.of(local)), z[:, None] - sigma
        blocks = components.inverse(bare - interpolated(bare[chosen] - inverse))
        couplings = interpolated(between(inverse, local * ~components.support))
        others, iw = bands - components.size, 1j * z.imag
        rest = interpolated(iw[chosen] * (iw[chosen] * (trace - diagonal(local).sum(axis=1)) - others))
        matrices = components.matrices(blocks) + between(blocks, couplings)
        return Green(matrices, components.trace(blocks) + (others + rest / iw) / iw)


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

"""Transport within bands that share one Sigma. All follows from a table over the band energy E (eq. 72)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import CubicSpline

from hpcdmft.arrays import ComplexArray, RealArray
from hpcdmft.greens.hilbert import hilbert_transform
from hpcdmft.greens.real_axis import RealMesh

FAR_STEPS = 50

# phi_aa(e, e') by (pair of energies, a)
PairFunction = Callable[[RealArray, RealArray], RealArray]


@dataclass(frozen=True)
class BandTable:
    """Densities in E for one spin: of the `states`, and per volume of v_a v_b and of d^2 H / dk_a^2.

    The methods take zeta = e + mu - Sigma(e), with the scattering in its imaginary part.
    """

    energies: RealArray
    states: RealArray
    squares: RealArray
    curvatures: RealArray

    @classmethod
    def bethe(cls, half_bandwidth: float) -> Self:
        """The squares that obey the f-sum rule, shared among three axes, for a lattice constant of 1 angstrom."""
        energies = -half_bandwidth * np.cos(np.linspace(0, np.pi, 801))
        room = np.maximum(half_bandwidth**2 - energies**2, 0.0)
        states = 2 * np.sqrt(room) / (np.pi * half_bandwidth**2)
        return cls(
            energies, states, np.multiply.outer(room * states / 9, np.eye(3)), np.outer(-energies * states / 3, [1] * 3)
        )

    def transport_function(self, zeta: ComplexArray) -> RealArray:
        step = 1e-3 * zeta.imag
        below, here, above = (hilbert_transform(self.energies, self.squares, zeta + s) for s in (-step, 0, step))
        found = (-here.imag + (above - below).real / 2e-3) / (2 * np.pi**2 * zeta.imag[:, None, None])
        # Far from the bands those terms cancel to rounding, and the square of the spectrum is smooth.
        distances = np.abs(zeta[:, None] - self.energies)
        far = (
            distances[:, self.squares.any(axis=(1, 2))].min(axis=1, initial=np.inf)
            > FAR_STEPS * np.diff(self.energies).max()
        )
        spectra = zeta.imag[far, None] / np.pi / distances[far] ** 2
        found[far] = np.tensordot(spectra**2 * RealMesh(self.energies).widths, self.squares, 1)
        return found

    def small_scattering(self, zeta: ComplexArray) -> RealArray:
        squares = [np.interp(zeta.real, self.energies, column, 0, 0) for column in self.squares.reshape(-1, 9).T]
        return (np.array(squares) / (2 * np.pi * zeta.imag)).T.reshape(-1, 3, 3)

    def pair_function(self, nodes: RealArray, zeta: ComplexArray) -> PairFunction:
        """By partial fractions, from the Hilbert transform at the `nodes`."""
        transforms = hilbert_transform(self.energies, np.einsum("eaa->ea", self.squares), zeta)
        spline = CubicSpline(nodes, transforms)

        def zeta_at(energies: RealArray) -> ComplexArray:
            return np.interp(energies, nodes, zeta)[:, None]

        def pairs(first: RealArray, second: RealArray) -> RealArray:
            second = np.maximum(second, first + 1e-7)
            (h, z), (h2, z2) = (spline(first), zeta_at(first)), (spline(second), zeta_at(second))
            return ((h - h2.conj()) / (z2.conj() - z) - (h - h2) / (z2 - z)).real / (2 * np.pi**2)

        return pairs

    def sum_rule(self, zeta: ComplexArray, filled: RealArray) -> RealArray:
        """<Tr n d^2 H / dk_a^2> / V, where n sums the spectrum with the weights `filled`."""
        return filled @ -hilbert_transform(self.energies, self.curvatures, zeta).imag / np.pi

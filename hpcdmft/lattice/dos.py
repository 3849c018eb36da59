"""A lattice known only by the density of states of each orbital (Oudovenko 2004, eq. 28)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray
from hpcdmft.greens.hilbert import hilbert_transform
from hpcdmft.lattice.uncoupled import UncoupledOrbitals, matrix_function


@dataclass(frozen=True)
class DosLattice(UncoupledOrbitals):
    """`densities` are by (energy, orbital), and linear in between. Each is divided by its integral, its `norm`."""

    energies: RealArray
    densities: RealArray

    @property
    def orbitals(self) -> int:
        return self.densities.shape[1]

    @property
    def energy_range(self) -> tuple[float, float]:
        return self._shifted_range(self.energies[0], self.energies[-1])

    @cached_property
    def norms(self) -> RealArray:
        return np.trapezoid(self.densities, self.energies, axis=0)

    @property
    def levels(self) -> RealArray:
        return self._shifted_levels(self._moment(1, 0.0))

    @property
    def widths(self) -> RealArray:
        return np.sqrt(self._moment(2, self._moment(1, 0.0)))

    @property
    def has_one_density(self) -> bool:
        """Whether all the orbitals have the same density of states. Only then can Sigma mix them."""
        return bool((self.densities == self.densities[:, :1]).all())

    def diagonal_green(self, distances: ComplexArray) -> ComplexArray:
        if (distances == distances[:, :1]).all():
            return hilbert_transform(self.energies, self.densities, distances[:, 0]) / self.norms
        columns = [hilbert_transform(self.energies, *pair) for pair in zip(self.densities.T, distances.T, strict=True)]
        return np.stack(columns, axis=1) / self.norms

    def matrix_green(self, distances: ComplexArray) -> ComplexArray:
        if not self.has_one_density:
            raise ValueError("this lattice knows each orbital on its own, so Sigma must be diagonal")
        return matrix_function(self.diagonal_green, distances)

    def _moment(self, power: int, origin: RealArray | float) -> RealArray:
        """By Simpson's rule on each segment, which is exact."""
        x, y = self.energies[:, None] - origin, self.densities
        ends, middles = x**power * y, ((x[1:] + x[:-1]) / 2) ** power * (y[1:] + y[:-1]) / 2
        return np.diff(self.energies) @ (ends[1:] + 4 * middles + ends[:-1]) / (6 * self.norms)

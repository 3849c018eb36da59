"""The Bethe lattice: a semicircular density of states for each orbital."""

from dataclasses import dataclass

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray
from hpcdmft.lattice.uncoupled import UncoupledOrbitals, matrix_function


@dataclass(frozen=True)
class BetheLattice(UncoupledOrbitals):
    """If it is `bipartite`, the first half of the orbitals is on one sublattice and the second on the other."""

    half_bandwidth: float
    orbitals: int
    bipartite: bool = False

    @property
    def energy_range(self) -> tuple[float, float]:
        return self._shifted_range(-self.half_bandwidth, self.half_bandwidth)

    @property
    def levels(self) -> RealArray:
        return self._shifted_levels(np.zeros(self.orbitals))

    @property
    def widths(self) -> RealArray:
        return np.full(self.orbitals, self.half_bandwidth / 2)

    def diagonal_green(self, distances: ComplexArray) -> ComplexArray:
        """Return the root of G_A = 1 / (x_A - D^2 G_B / 4) that falls as 1/z, where x = z - Sigma."""
        neighbours = np.roll(distances, self.orbitals // 2 * self.bipartite, axis=1)
        return self._transform(neighbours * distances) * neighbours

    def matrix_green(self, distances: ComplexArray) -> ComplexArray:
        neighbours = np.roll(distances, self.orbitals // 2 * self.bipartite, axis=(1, 2))
        return matrix_function(self._transform, neighbours @ distances) @ neighbours

    def _transform(self, product: ComplexArray) -> ComplexArray:
        """Return the mean of 1 / (x_B x_A - e^2) over the band."""
        return 2 / (product * (1 + np.sqrt(1 - self.half_bandwidth**2 / product)))

"""The Bethe lattice: a semicircular density of states for each orbital."""

from dataclasses import dataclass

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray
from hpcdmft.lattice.uncoupled import UncoupledOrbitals


@dataclass(frozen=True)
class BetheLattice(UncoupledOrbitals):
    """If it is `bipartite`, the first half of the orbitals is on one sublattice and the second on the other."""

    half_bandwidth: float
    orbitals: int
    bipartite: bool = False

    @property
    def energy_range(self) -> tuple[float, float]:
        return -self.half_bandwidth, self.half_bandwidth

    @property
    def levels(self) -> RealArray:
        return np.zeros(self.orbitals)

    @property
    def widths(self) -> RealArray:
        return np.full(self.orbitals, self.half_bandwidth / 2)

    def diagonal_green(self, z: ComplexArray, sigma: ComplexArray) -> ComplexArray:
        """The root of G_A = 1 / (x_A - D^2 G_B / 4) that falls as 1/z, where x = z - Sigma."""
        x = z - sigma
        neighbours = np.roll(x, self.orbitals // 2, axis=1) if self.bipartite else x
        return 2 / (x * (1 + np.sqrt(1 - self.half_bandwidth**2 / (x * neighbours))))

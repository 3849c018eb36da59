"""The Bethe lattice: a semicircular density of states for each orbital."""

from dataclasses import dataclass

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray


@dataclass(frozen=True)
class BetheLattice:
    half_bandwidth: float
    orbitals: int

    @property
    def energy_range(self) -> tuple[float, float]:
        return -self.half_bandwidth, self.half_bandwidth

    @property
    def levels(self) -> RealArray:
        return np.zeros(self.orbitals)

    @property
    def hopping(self) -> float:
        return self.half_bandwidth / 2

    def green(self, z: ComplexArray, sigma: ComplexArray) -> ComplexArray:
        """G = 2 / (x + sqrt(x^2 - D^2)), as a function of the matrix x = z - Sigma."""
        levels, vectors = np.linalg.eig(sigma)
        x = z[:, None] - levels
        values = 2 / (x + np.sqrt(x - self.half_bandwidth) * np.sqrt(x + self.half_bandwidth))
        return (vectors * values[:, None, :]) @ np.linalg.inv(vectors)

    def is_costly(self, sigma: ComplexArray) -> bool:
        return False

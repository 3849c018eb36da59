"""An impurity in a fixed bath of discrete levels, in the role of a lattice."""

from dataclasses import dataclass

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray, diagonal_matrices


@dataclass(frozen=True)
class AndersonBath:
    """Each orbital has a level, and a bath of its own."""

    levels: RealArray
    bath_energies: tuple[RealArray, ...]
    bath_couplings: tuple[RealArray, ...]

    @property
    def orbitals(self) -> int:
        return len(self.levels)

    @property
    def energy_range(self) -> tuple[float, float]:
        energies = np.concatenate([self.levels, *self.bath_energies])
        return float(energies.min() - self.hopping), float(energies.max() + self.hopping)

    @property
    def hopping(self) -> float:
        """The root of sum V^2, for the orbital where it is largest."""
        return max(float(np.linalg.norm(couplings)) for couplings in self.bath_couplings)

    def green(self, z: ComplexArray, sigma: ComplexArray) -> ComplexArray:
        baths = zip(self.bath_energies, self.bath_couplings, strict=True)
        hybridisation = np.stack([(v**2 / (z[:, None] - e)).sum(axis=1) for e, v in baths], axis=1)
        return np.linalg.inv(diagonal_matrices(z[:, None] - self.levels - hybridisation) - sigma)

    def is_costly(self, sigma: ComplexArray) -> bool:
        return False

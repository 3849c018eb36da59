"""An impurity in a fixed bath of discrete levels, in the role of a lattice."""

from dataclasses import dataclass

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray
from hpcdmft.lattice.uncoupled import UncoupledOrbitals


@dataclass(frozen=True)
class AndersonBath(UncoupledOrbitals):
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
        return float(energies.min() - self.widths.max()), float(energies.max() + self.widths.max())

    @property
    def widths(self) -> RealArray:
        return np.array([np.linalg.norm(couplings) for couplings in self.bath_couplings])

    def diagonal_green(self, z: ComplexArray, sigma: ComplexArray) -> ComplexArray:
        baths = zip(self.bath_energies, self.bath_couplings, strict=True)
        hybridisation = np.stack([(v**2 / (z - e)).sum(axis=1) for e, v in baths], axis=1)
        return 1 / (z - self.levels - hybridisation - sigma)

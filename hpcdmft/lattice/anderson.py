"""An impurity in a fixed bath of discrete levels, in the role of a lattice."""

from dataclasses import dataclass

import numpy as np

from hpcdmft.arrays import Array, ComplexArray, RealArray, adjoint, diagonal
from hpcdmft.lattice.protocol import Green


@dataclass(frozen=True)
class AndersonBath:
    """The levels are the matrix `on_site`, and Delta = V (z - e)^-1 V^+ with V by (orbital, bath level)."""

    on_site: Array
    bath_energies: RealArray
    bath_couplings: Array
    spinors: bool = False

    is_orthonormal = True
    largest_weight = 1.0

    @property
    def orbitals(self) -> int:
        return len(self.on_site)

    @property
    def levels(self) -> RealArray:
        return self.on_site.diagonal().real

    @property
    def energy_range(self) -> tuple[float, float]:
        energies = np.concatenate([np.linalg.eigvalsh(self.on_site), self.bath_energies])
        width = np.sqrt(np.abs(np.linalg.eigvalsh(self.bath_couplings @ adjoint(self.bath_couplings))).max())
        return float(energies.min() - width), float(energies.max() + width)

    @property
    def widths(self) -> RealArray:
        return np.linalg.norm(self.bath_couplings, axis=1)

    def green(self, z: ComplexArray, sigma: ComplexArray) -> Green:
        z = z[:, None, None]
        hybridisation = self.bath_couplings / (z - self.bath_energies) @ adjoint(self.bath_couplings)
        local = np.linalg.inv(z * np.eye(self.orbitals) - self.on_site - hybridisation - sigma)
        return Green(local, diagonal(local).sum(axis=1))

    def is_costly(self, sigma: ComplexArray) -> bool:
        return False

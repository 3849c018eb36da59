"""What the lattices share that have no k sum: no hopping joins two orbitals of a site."""

from abc import ABC, abstractmethod

import numpy as np

from hpcdmft.arrays import ComplexArray, diagonal, diagonal_matrices
from hpcdmft.lattice.protocol import Green


class UncoupledOrbitals(ABC):
    is_orthonormal = True
    largest_weight = 1.0

    @abstractmethod
    def diagonal_green(self, z: ComplexArray, sigma: ComplexArray) -> ComplexArray:
        """G by (frequency, orbital), for a column `z` and a Sigma in the shape of G."""

    def green(self, z: ComplexArray, sigma: ComplexArray) -> Green:
        if np.abs(sigma - diagonal_matrices(diagonal(sigma))).max() > 1e-9:
            raise ValueError("this lattice knows each orbital on its own, so Sigma must be diagonal")
        values = self.diagonal_green(z[:, None], diagonal(sigma))
        return Green(diagonal_matrices(values), values.sum(axis=1))

    def is_costly(self, sigma: ComplexArray) -> bool:
        return False

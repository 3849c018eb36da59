"""What the lattices share that have no k sum: the hopping joins no two orbitals, so G is a function of z - Sigma."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray, diagonal, diagonal_matrices
from hpcdmft.lattice.protocol import Green


@dataclass(frozen=True)
class UncoupledOrbitals(ABC):
    """`on_site` is a matrix of levels that is added to the bands, as by spin-orbit coupling."""

    on_site: ComplexArray | None = field(default=None, kw_only=True)
    spinors: bool = field(default=False, kw_only=True)

    is_orthonormal = True
    largest_weight = 1.0

    @abstractmethod
    def diagonal_green(self, distances: ComplexArray) -> ComplexArray:
        """Return G for a diagonal z - Sigma. Both are by (frequency, orbital)."""

    @abstractmethod
    def matrix_green(self, distances: ComplexArray) -> ComplexArray:
        """Return G for any z - Sigma. Both are by (frequency, orbital, orbital)."""

    def green(self, z: ComplexArray, sigma: ComplexArray) -> Green:
        sigma = sigma if self.on_site is None else sigma + self.on_site
        if np.abs(sigma - diagonal_matrices(diagonal(sigma))).max() > 1e-12:
            local = self.matrix_green(z[:, None, None] * np.eye(sigma.shape[1]) - sigma)
        else:
            local = diagonal_matrices(self.diagonal_green(z[:, None] - diagonal(sigma)))
        return Green(local, diagonal(local).sum(axis=1))

    def is_costly(self, sigma: ComplexArray) -> bool:
        return False

    def _shifted_range(self, bottom: float, top: float) -> tuple[float, float]:
        shifts = np.zeros(1) if self.on_site is None else np.linalg.eigvalsh(self.on_site)
        return float(bottom + shifts[0]), float(top + shifts[-1])

    def _shifted_levels(self, levels: RealArray) -> RealArray:
        return levels if self.on_site is None else levels + self.on_site.diagonal().real


def matrix_function(function: Callable[[ComplexArray], ComplexArray], matrices: ComplexArray) -> ComplexArray:
    """Apply an analytic function to the eigenvalues of each matrix."""
    values, vectors = np.linalg.eig(matrices)
    return vectors * function(values)[..., None, :] @ np.linalg.inv(vectors)

"""Equal bins of energy, which tetrahedra fill."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcdmft.arrays import IntArray, RealArray
from hpcdmft.kernels.histogram import histogram
from hpcdmft.kernels.tetrahedra import DEGENERACY


@dataclass(frozen=True)
class Bins:
    first: float
    step: float
    count: int

    @classmethod
    def covering(cls, bottom: float, top: float, count: int) -> Self:
        """The bins at both ends stay empty."""
        step = max(top - bottom, 0.01) / (count - 5)
        return cls(bottom - 2 * step, step, count)

    @property
    def centres(self) -> RealArray:
        return self.first + self.step * np.arange(self.count)

    def filled(self, energies: RealArray, values: RealArray, cubes: IntArray) -> RealArray:
        """The sum over the cubes by (bin, column), for `energies` by (k, band) and `values` by (k, band, column)."""
        positions = np.ascontiguousarray((energies - self.first) / self.step)
        return histogram(positions, np.ascontiguousarray(values), np.ascontiguousarray(cubes, np.intc), self.count)


def degenerate_means(energies: RealArray) -> RealArray:
    """Matrices by (k, band, band) that average over degenerate bands, whose vectors are arbitrary."""
    groups = np.cumsum(np.diff(energies, axis=1, prepend=energies[:, :1]) > DEGENERACY, axis=1)
    alike = groups[:, :, None] == groups[:, None, :]
    return alike / alike.sum(axis=2, keepdims=True)

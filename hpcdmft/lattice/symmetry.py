"""Symmetry as the local Green's function shows it: elements that vanish, or agree up to a sign."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcdmft.arrays import ComplexArray, IntArray, RealArray
from hpcdmft.lattice.protocol import Lattice

# Relative to the largest element. For a band a few eV wide, levels 0.1 meV apart are told apart.
TOLERANCE = 1e-4
BAND_PER_WIDTH = 4.0  # a band's extent, over the root mean square width of its spectrum
NARROWEST = 0.05  # eV, of that width; a finer probe would see a file's rounding


@dataclass(frozen=True)
class ElementRelations:
    """Elements of a matrix with one label are equal once multiplied by their signs; sign 0 means zero."""

    labels: IntArray
    signs: RealArray

    @classmethod
    def find(cls, matrices: ComplexArray) -> Self:
        """The relations that hold in all of these matrices."""
        elements = matrices.reshape(len(matrices), -1)
        elements = elements / np.abs(elements).max(axis=1, keepdims=True)
        labels, signs = np.arange(elements.shape[1]), np.zeros(elements.shape[1])
        left = np.flatnonzero(np.abs(elements).max(axis=0) > TOLERANCE)
        while len(left):
            first = left[0]
            for sign in (1, -1):
                alike = np.abs(sign * elements[:, left] - elements[:, [first]]).max(axis=0) <= TOLERANCE
                labels[left[alike]], signs[left[alike]] = first, sign
                left = left[~alike]
        return cls(labels, signs)

    def impose(self, matrices: ComplexArray) -> ComplexArray:
        elements = matrices.reshape(len(matrices), -1) * self.signs
        sums = np.zeros_like(elements)
        np.add.at(sums.T, self.labels, elements.T)
        return (sums[:, self.labels] / np.bincount(self.labels)[self.labels] * self.signs).reshape(matrices.shape)


def probe_energies(lattice: Lattice) -> ComplexArray:
    """Energies near enough to the band to show its structure, and far enough for any k mesh."""
    bottom, top = lattice.energy_range
    return probes_about((top + bottom) / 2, max(top - bottom, 0.1))


def probes_about(centre: float, bandwidth: float) -> ComplexArray:
    return centre + bandwidth * (np.array([-0.31, 0.02, 0.27]) + 0.2j)

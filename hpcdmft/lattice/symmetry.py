"""Symmetry as the local Green's function shows it: elements that vanish, or agree up to a sign."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcdmft.arrays import ComplexArray, IntArray, RealArray, diagonal, diagonal_matrices
from hpcdmft.lattice.protocol import Lattice

# Relative to the largest element. For a band a few eV wide, levels 0.1 meV apart are told apart.
TOLERANCE = 1e-4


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
    return (top + bottom) / 2 + max(top - bottom, 0.1) * (np.array([-0.31, 0.02, 0.27]) + 0.2j)


def equivalent_orbitals(lattice: Lattice, sites: IntArray) -> IntArray:
    """Labels that are equal for orbitals of one site whose local G agree, and go on agreeing when each
    kind of orbital gets a self-energy of its own. `sites` has the site of each orbital."""
    z = probe_energies(lattice)
    labels, sigma = np.unique(sites, return_inverse=True)[1], np.zeros(len(sites))
    while True:
        green = lattice.green(z, diagonal_matrices(np.tile(sigma + 0j, (len(z), 1))))
        alike = ElementRelations.find(diagonal(green)).labels
        refined = np.unique(labels * len(sites) + alike, return_inverse=True)[1]
        if refined.max() == 0 or (refined.max() == labels.max() and sigma.any()):
            return refined
        labels, sigma = refined, z[0].imag * np.sqrt(refined / refined.max())

"""A Hamiltonian in real space, and its Fourier transform."""

from dataclasses import dataclass

import numpy as np

from hpcdmft.arrays import ComplexArray, IntArray, RealArray


@dataclass(frozen=True)
class Hoppings:
    """H(k) = sum_R exp(2 pi i k.R) matrices[R], with k and R in lattice units and all weights applied.

    The rows of `cell` are the lattice vectors, and those of `centres` the orbitals' positions (angstrom).
    """

    translations: IntArray
    matrices: ComplexArray
    cell: RealArray | None = None
    centres: RealArray | None = None

    @property
    def orbitals(self) -> int:
        return self.matrices.shape[1]

    @property
    def on_site(self) -> ComplexArray:
        return self.matrices[~self.translations.any(axis=1)].sum(axis=0)

    def at(self, points: RealArray) -> ComplexArray:
        """H at any k points."""
        return np.tensordot(np.exp(2j * np.pi * points @ self.translations.T), self.matrices, 1)

    def on_lines(self, lines: RealArray, third: RealArray) -> ComplexArray:
        """H at (k1, k2) = each row of `lines` and k3 = each of `third`, with k3 running fastest.

        The sum over R1 and R2 is done once for a whole line.
        """
        layers = np.unique(self.translations[:, 2])
        partial = np.empty((len(lines), len(layers), self.orbitals**2), dtype=complex)
        for index, layer in enumerate(layers):
            chosen = self.translations[:, 2] == layer
            phases = np.exp(2j * np.pi * lines @ self.translations[chosen, :2].T)
            partial[:, index] = phases @ self.matrices[chosen].reshape(-1, self.orbitals**2)
        hamiltonians = np.exp(2j * np.pi * np.outer(third, layers)) @ partial
        return hamiltonians.reshape(-1, self.orbitals, self.orbitals)

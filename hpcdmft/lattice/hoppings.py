"""A Hamiltonian in real space, and its Fourier transform."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcdmft.arrays import ComplexArray, IntArray, RealArray
from hpcdmft.lattice.samples import Samples


@dataclass(frozen=True)
class Hoppings:
    """H(k) = sum_R exp(2 pi i k.R) matrices[R], with k and R in lattice units and all weights applied.

    `overlaps` give O(k) likewise; without them the orbitals are orthonormal. The rows of `cell` are the lattice
    vectors, and those of `centres` the orbitals' positions (angstrom).
    """

    translations: IntArray
    matrices: ComplexArray
    cell: RealArray | None = None
    centres: RealArray | None = None
    overlaps: ComplexArray | None = None

    @property
    def orbitals(self) -> int:
        return self.matrices.shape[1]

    @property
    def on_site(self) -> ComplexArray:
        return self.matrices[~self.translations.any(axis=1)].sum(axis=0)

    def at(self, points: RealArray) -> Samples:
        """At any k points."""
        phases = np.exp(2j * np.pi * points @ self.translations.T)
        return self._transformed(lambda matrices: np.tensordot(phases, matrices, 1))

    def on_lines(self, lines: RealArray, third: RealArray) -> Samples:
        """At (k1, k2) = each row of `lines` and k3 = each of `third`, with k3 running fastest.

        The sum over R1 and R2 is done once for a whole line.
        """
        layers = np.unique(self.translations[:, 2])

        def transform(matrices: ComplexArray) -> ComplexArray:
            partial = np.empty((len(lines), len(layers), self.orbitals**2), dtype=complex)
            for index, layer in enumerate(layers):
                chosen = self.translations[:, 2] == layer
                phases = np.exp(2j * np.pi * lines @ self.translations[chosen, :2].T)
                partial[:, index] = phases @ matrices[chosen].reshape(-1, self.orbitals**2)
            return (np.exp(2j * np.pi * np.outer(third, layers)) @ partial).reshape(-1, self.orbitals, self.orbitals)

        return self._transformed(transform)

    def _transformed(self, transform: Callable[[ComplexArray], ComplexArray]) -> Samples:
        return Samples(transform(self.matrices), None if self.overlaps is None else transform(self.overlaps))

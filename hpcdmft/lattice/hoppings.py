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
        phases = self._phases(points)
        return self._transformed(lambda matrices: np.tensordot(phases, matrices, 1))

    def on_lines(self, lines: RealArray, third: RealArray) -> Samples:
        """At (k1, k2) = each row of `lines` and k3 = each of `third`, with k3 running fastest.

        The sum over R1 and R2 is done once for a whole line.
        """
        return self._transformed(lambda matrices: self.summed_on_lines(matrices, lines, third))

    def summed_on_lines(self, matrices: ComplexArray, lines: RealArray, third: RealArray) -> ComplexArray:
        """The same for any array whose first axis runs over R."""
        layers, phases, flat = (
            np.unique(self.translations[:, 2]),
            self._phases(lines),
            matrices.reshape(len(matrices), -1),
        )
        partial = [phases[:, chosen] @ flat[chosen] for chosen in layers[:, None] == self.translations[:, 2]]
        return (np.exp(2j * np.pi * np.outer(third, layers)) @ np.stack(partial, axis=1)).reshape(
            -1, *matrices.shape[1:]
        )

    def _phases(self, points: RealArray) -> ComplexArray:
        """By (point, R), for as many axes as the points have. Few components differ, and exponentials are slow."""
        phases = np.ones((len(points), len(self.translations)), dtype=complex)
        for coordinates, components in zip(points.T, self.translations.T, strict=False):
            distinct, index = np.unique(components, return_inverse=True)
            phases *= np.exp(2j * np.pi * np.outer(coordinates, distinct))[:, index]
        return phases

    def _transformed(self, transform: Callable[[ComplexArray], ComplexArray]) -> Samples:
        return Samples(transform(self.matrices), None if self.overlaps is None else transform(self.overlaps))

"""A matrix function as a row of scalar ones: its expectation values in a fixed set of orbitals.

The first components are the diagonal elements. Each pair (f, g) that may be coupled adds two more, those in the
orbitals (f + g) / sqrt(2) and (f + i g) / sqrt(2). So every component of a Green's function is a Green's function with
the weight 1, every component of a Hermitian matrix is real, and a constant adds to all of them. Tails, Fourier
transforms and jackknife samples therefore need to know nothing of matrices. A diagonal problem has no pairs.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from hpcdmft.arrays import Array, ComplexArray, IntArray, RealArray, adjoint, diagonal, diagonal_matrices


@dataclass(frozen=True, eq=False)
class Components:
    """The components of matrices with `size` rows. They run along the last axis of an array.

    The `pairs` fill whole blocks. If they come for spin up and spin down in turn, so do all the components.
    """

    size: int
    pairs: IntArray = field(default_factory=lambda: np.zeros((0, 2), dtype=int))

    @classmethod
    def whole(cls, size: int) -> Self:
        return cls(size, np.argwhere(np.tri(size, k=-1).T))

    def __len__(self) -> int:
        return self.size + 2 * len(self.pairs)

    @property
    def is_diagonal(self) -> bool:
        return not len(self.pairs)

    @cached_property
    def support(self) -> Array:
        """Whether each element of the matrix is kept."""
        kept = np.eye(self.size, dtype=bool)
        kept[tuple(self.pairs.T)] = True
        return kept | kept.T

    def of_spin(self, spin: int, spins: int) -> "Components":
        """Return the components `[spin::spins]`, which are those of one spin's lattice."""
        return Components(self.size // spins, self.pairs[spin::spins] // spins)

    def within(self, span: slice) -> tuple["Components", IntArray]:
        """Return the components of the block with these rows, and their places among all."""
        inside = np.flatnonzero((span.start <= self.pairs[:, 0]) & (self.pairs[:, 0] < span.stop))
        places = np.r_[span, self.size + inside, self.size + len(self.pairs) + inside]
        return Components(span.stop - span.start, self.pairs[inside] - span.start), places

    def of(self, matrices: Array) -> Array:
        if self.is_diagonal:
            return diagonal(matrices)
        (f, g), own = self.pairs.T, diagonal(matrices)
        upper, lower, mean = matrices[..., f, g], matrices[..., g, f], self._pair_means(own)
        return np.concatenate([own, mean + (upper + lower) / 2, mean + 0.5j * (upper - lower)], axis=-1)

    def of_hermitian(self, matrices: Array) -> RealArray:
        return self.of(matrices).real

    def of_diagonal(self, values: Array) -> Array:
        """Return the components of the matrices that have only these diagonal elements."""
        return np.concatenate([values, *[self._pair_means(values)] * 2], axis=-1)

    def matrices(self, values: Array) -> Array:
        if self.is_diagonal:
            return diagonal_matrices(values)
        (f, g), (even, odd) = self.pairs.T, self._couplings(values)
        found = diagonal_matrices(values[..., : self.size].astype(complex))
        found[..., f, g], found[..., g, f] = even - 1j * odd, even + 1j * odd
        return found

    def trace(self, values: Array) -> Array:
        return values[..., : self.size].sum(axis=-1)

    def dual(self, values: Array) -> Array:
        """Return the weights for which Tr(A B) = sum dual(a) b."""
        if self.is_diagonal:
            return values
        even, odd = self._couplings(values)
        members = np.eye(self.size)[self.pairs].sum(axis=1)
        return np.concatenate([values[..., : self.size] - (even + odd) @ members, 2 * even, 2 * odd], axis=-1)

    def inverse(self, values: ComplexArray) -> ComplexArray:
        return 1 / values if self.is_diagonal else self.of(np.linalg.inv(self.matrices(values)))

    def square(self, hermitian: RealArray) -> RealArray:
        if self.is_diagonal:
            return hermitian**2
        return self.of_hermitian((matrices := self.matrices(hermitian)) @ matrices)

    def level_spread(self, levels: RealArray) -> RealArray:
        """Return the variance that off-diagonal levels add to the spectrum of each component."""
        return self.square(levels) - levels**2

    def at_most(self, hermitian: RealArray, bound: float) -> RealArray:
        """Lower the eigenvalues that exceed the bound."""
        if self.is_diagonal:
            return np.minimum(hermitian, bound)
        values, vectors = np.linalg.eigh(self.matrices(hermitian))
        return self.of_hermitian(vectors * np.minimum(values, bound)[..., None, :] @ adjoint(vectors))

    def excess_norm(self, values: ComplexArray, bound: RealArray) -> ComplexArray:
        """Return what must be taken off for no singular value to exceed the `bound`, which is a column."""
        if self.is_diagonal:
            return values * (1 - bound / np.maximum(np.abs(values), bound))
        left, sizes, right = np.linalg.svd(self.matrices(values))
        return self.of(left * np.maximum(sizes - bound, 0.0)[..., None, :] @ right)

    def _pair_means(self, values: Array) -> Array:
        return (values[..., self.pairs[:, 0]] + values[..., self.pairs[:, 1]]) / 2

    def _couplings(self, values: Array) -> list[Array]:
        """Return (X_fg + X_gf) / 2 and i (X_fg - X_gf) / 2."""
        return [part - self._pair_means(values) for part in np.split(values[..., self.size :], 2, axis=-1)]

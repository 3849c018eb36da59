"""The matrices that an impurity's symmetry allows for its Sigma, its G and its bath."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hpcdmft.arrays import Array, IntArray, RealArray
from hpcdmft.greens.components import Components


@dataclass(frozen=True, eq=False)
class Blocks:
    """The `generators` are Hermitian matrices E_i with Tr(E_i E_j) = delta_ij, by (generator, component).

    The allowed matrices are their combinations. Blocks that are equal, or each other's time reverse, share generators.
    """

    components: Components
    generators: RealArray

    @classmethod
    def diagonal(cls, classes: IntArray) -> Self:
        """Return blocks of one flavour each, which are equal if their numbers in `classes` are."""
        members = classes == np.arange(classes.max() + 1)[:, None]
        return cls(Components(len(classes)), members / np.sqrt(members.sum(axis=1, keepdims=True)))

    def __len__(self) -> int:
        return len(self.generators)

    @property
    def is_diagonal(self) -> bool:
        return self.components.is_diagonal

    @cached_property
    def _duals(self) -> RealArray:
        return self.components.dual(self.generators).T

    def reduced(self, values: Array) -> Array:
        """Return Tr(E_i X) for the matrices X with these components."""
        return values @ self._duals

    def expanded(self, coefficients: Array) -> Array:
        return coefficients @ self.generators

    def evened(self, values: Array) -> Array:
        """Return the nearest allowed matrices. That is the mean over the symmetry, so it keeps them causal."""
        return self.expanded(self.reduced(values))

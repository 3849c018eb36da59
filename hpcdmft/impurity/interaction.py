"""The whole interaction of a site, which rotates with its orbitals."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hpcdmft.arrays import Array, ComplexArray, RealArray


@dataclass(frozen=True)
class Interaction:
    """H = (1/2) sum V[s, t, a, b, c, d] c+_as c+_bt c_dt c_cs, over spins s, t and orbitals a to d."""

    tensor: Array

    @classmethod
    def coulomb(cls, integrals: Array) -> Self:
        """From <a b|V|c d>, the same for all spins."""
        return cls(np.broadcast_to(integrals, (2, 2, *integrals.shape)))

    @classmethod
    def kanamori(
        cls,
        orbitals: int,
        u: float,
        j: float,
        u_prime: float | None = None,
        spin_flip: bool = True,
        pair_hopping: bool = True,
    ) -> Self:
        """U within an orbital; between two, U' for opposite and U' - J for equal spins. U' defaults to U - 2J."""
        tensor = np.zeros((2, 2, *[orbitals] * 4))
        (a, b), own = np.nonzero(1 - np.eye(orbitals)), np.arange(orbitals)
        tensor[..., own, own, own, own] = u
        tensor[..., a, b, a, b] = u - 2 * j if u_prime is None else u_prime
        tensor[..., a, b, b, a] = j * np.where(np.eye(2), 1, spin_flip)[..., None]
        tensor[..., a, a, b, b] = j * pair_hopping
        return cls(tensor)

    @classmethod
    def density_density(cls, matrix: RealArray) -> Self:
        """From U by (flavour, flavour), in H = (1/2) sum U n n."""
        orbitals = len(matrix) // 2
        tensor, (a, b) = np.zeros((2, 2, *[orbitals] * 4)), np.indices((orbitals, orbitals))
        tensor[..., a, b, a, b] = matrix.reshape(orbitals, 2, orbitals, 2).transpose(1, 3, 0, 2)
        return cls(tensor)

    @property
    def orbitals(self) -> int:
        return self.tensor.shape[-1]

    @cached_property
    def antisymmetric(self) -> Array:
        """The tensor with its exchange terms taken in. Two interactions are equal if these are."""
        return self.tensor - np.eye(2).reshape(2, 2, 1, 1, 1, 1) * self.tensor.swapaxes(-1, -2)

    @cached_property
    def matrix(self) -> RealArray:
        """The density-density part, by (flavour, flavour)."""
        pairs = np.einsum("stabab->asbt", self.antisymmetric).real.reshape(2 * self.orbitals, -1)
        return np.round((pairs + pairs.T) / 2, 13)  # so that a rotation's rounding breaks no symmetry

    @cached_property
    def largest_other_term(self) -> float:
        """What a solver for density-density interactions leaves out."""
        return self.distance(self.density_density(self.matrix))

    def distance(self, other: "Interaction") -> float:
        return float(np.abs(self.antisymmetric - other.antisymmetric).max())

    def transformed(self, basis: ComplexArray) -> "Interaction":
        """For the operators c', where c = basis c'. A basis that is not unitary rescales it; there may be one for
        each spin."""
        bases = np.broadcast_to(basis, (2, self.orbitals, self.orbitals))
        if (bases == np.eye(self.orbitals)).all():
            return self

        def block(s: int, t: int) -> Array:
            tensor = self.tensor[s, t]
            for factor in (bases[s].conj(), bases[t].conj(), bases[s], bases[t]):
                tensor = np.tensordot(tensor, factor, (0, 0))
            return tensor

        return Interaction(np.array([[block(s, t) for t in (0, 1)] for s in (0, 1)]))


def kanamori(orbitals: int, u: float, j: float, u_prime: float | None = None) -> RealArray:
    """The density-density part of Kanamori's interaction."""
    return Interaction.kanamori(orbitals, u, j, u_prime).matrix

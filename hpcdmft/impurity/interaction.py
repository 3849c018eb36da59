"""The whole interaction of a site, which rotates with its orbitals and spins."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np

from hpcdmft.arrays import Array, ComplexArray, RealArray


@dataclass(frozen=True)
class Interaction:
    """H = (1/2) sum V[f, g, h, k] c+_f c+_g c_k c_h over flavours. The two electrons enter V alike."""

    tensor: Array

    @classmethod
    def coulomb(cls, integrals: Array) -> Self:
        """Build it from <a b|V|c d> between orbitals. Two more axes in front make that depend on the two spins."""
        orbitals = integrals.shape[-1]
        by_spins = np.broadcast_to(integrals, (2, 2, *[orbitals] * 4))
        tensor = np.zeros([2 * orbitals] * 4, dtype=integrals.dtype)
        for s, t in np.ndindex(2, 2):
            tensor[s::2, t::2, s::2, t::2] = (by_spins[s, t] + by_spins[t, s].transpose(1, 0, 3, 2)) / 2
        return cls(tensor)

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
        return cls.coulomb(tensor)

    @classmethod
    def density_density(cls, matrix: RealArray) -> Self:
        """Build it from U by (flavour, flavour), in H = (1/2) sum U n n."""
        tensor, (f, g) = np.zeros([len(matrix)] * 4), np.indices(matrix.shape)
        tensor[f, g, f, g] = matrix
        return cls(tensor)

    @property
    def flavours(self) -> int:
        return len(self.tensor)

    @property
    def orbitals(self) -> int:
        return self.flavours // 2

    @cached_property
    def antisymmetric(self) -> Array:
        """The tensor with its exchange terms taken in. Two interactions are equal if these are."""
        return self.tensor - self.tensor.swapaxes(2, 3)

    @cached_property
    def matrix(self) -> RealArray:
        """The density-density part, by (flavour, flavour)."""
        pairs = (np.einsum("fgfg->fg", self.tensor) - np.einsum("fggf->fg", self.tensor)).real
        return np.round((pairs + pairs.T) / 2, 13)  # so that a rotation's rounding breaks no symmetry

    @cached_property
    def between_pairs(self) -> Array:
        """The Hamiltonian of two electrons, between the states c+_f c+_g with f < g."""
        f, g = np.triu_indices(self.flavours, 1)
        return self.antisymmetric[f[:, None], g[:, None], f, g]

    @cached_property
    def pair_energies(self) -> RealArray:
        """Its eigenvalues, which no rotation changes."""
        return np.linalg.eigvalsh(self.between_pairs)

    @cached_property
    def largest_other_term(self) -> float:
        """What a solver for density-density interactions leaves out."""
        return self.distance(self.density_density(self.matrix))

    @cached_property
    def hubbard_u(self) -> float:
        """The largest |<a a|V|a a>| of any orbital a. It is Kanamori's U, whatever basis the tensor is written in."""
        from scipy.optimize import minimize  # slow to import, and only rank 0 comes here

        opposite = np.ascontiguousarray(self.tensor[0::2, 1::2, 0::2, 1::2])

        def energy_and_gradient(parts: RealArray, sign: int) -> tuple[float, RealArray]:
            orbital, norm = np.ascontiguousarray(parts).view(complex), parts @ parts
            field = sign * (opposite @ orbital @ orbital @ orbital.conj()) / norm**2
            energy = (orbital.conj() @ field).real
            return energy, 4 * (field - energy * orbital / norm).view(float)

        starts = product(np.eye(self.orbitals, dtype=complex).view(float), (1, -1))
        found = (minimize(energy_and_gradient, start, (sign,), jac=True, tol=1e-10).fun for start, sign in starts)
        return round(max(map(abs, found)), 10)

    def distance(self, other: "Interaction") -> float:
        return float(np.abs(self.antisymmetric - other.antisymmetric).max())

    def mean_field(self, densities: Array) -> Array:
        """Return the Hartree-Fock self-energy for a stack of matrices N[k, g] = <c+_g c_k>."""
        return np.tensordot(densities, self.antisymmetric, ([-1, -2], [1, 3]))

    def transformed(self, basis: ComplexArray) -> "Interaction":
        """Return it for the operators c', where c = basis c'. A basis that is not unitary rescales it.

        The basis is over the flavours, or over the orbitals and then the same for both spins.
        """
        basis = np.kron(basis, np.eye(self.flavours // len(basis)))
        if (basis == np.eye(self.flavours)).all():
            return self
        return Interaction(rotated(self.tensor, basis if basis.imag.any() else basis.real))

    def time_reversed(self) -> "Interaction":
        return Interaction(self.tensor.conj())


def rotated(tensor: Array, basis: Array) -> Array:
    """Return <a b|V|c d> between the columns of `basis`."""
    for factor in (basis.conj(), basis.conj(), basis, basis):
        tensor = np.tensordot(tensor, factor, (0, 0))
    return tensor


def kanamori(orbitals: int, u: float, j: float, u_prime: float | None = None) -> RealArray:
    """The density-density part of Kanamori's interaction."""
    return Interaction.kanamori(orbitals, u, j, u_prime).matrix

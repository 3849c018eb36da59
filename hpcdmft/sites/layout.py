"""Sites as the input gives them, and as the loop uses them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcdmft.arrays import Array, ComplexArray, IntArray, RealArray, hermitian_power
from hpcdmft.errors import InputError
from hpcdmft.impurity.double_counting import DoubleCounting
from hpcdmft.impurity.interaction import Interaction
from hpcdmft.impurity.symmetry import FlavourSymmetry, class_means
from hpcdmft.lattice.protocol import Lattice, Spins
from hpcdmft.lattice.subspace import Subspace, spectral_weights

SMALLEST_WEIGHT = 0.02  # of a correlated orbital in the bands


@dataclass(frozen=True)
class Shell:
    """A correlated site as it was given. Orbitals and sites count from 0.

    With no `basis`, or no `equivalent_to`, these are found; `suggested_basis` is what the lattice's file offers.
    An ordered state starts with `spin` +1 or -1, or with the orbital at the position `favoured`.
    """

    orbitals: IntArray
    interaction: Interaction
    double_counting: DoubleCounting | None = None
    basis: ComplexArray | None = None
    suggested_basis: ComplexArray | None = None
    equivalent_to: int | None = None
    spin: int = 0
    favoured: int | None = None

    @property
    def pattern(self) -> RealArray:
        """The starting field by flavour, in units of its strength."""
        size = len(self.orbitals)
        by_orbital = np.zeros(size) if self.favoured is None else 1 - 2.0 * (np.arange(size) == self.favoured)
        return np.repeat(by_orbital - by_orbital.mean(), 2) - self.spin * np.tile([1.0, -1.0], size)


@dataclass(frozen=True)
class Site:
    """The columns of `basis` are the site's orbitals for the solver, in terms of its `orbitals` in the lattice.

    Its flavour f is the flavour `flavours[f]` of the impurity that is solved for it. `mismatch` is how far its
    local G is from that of the impurity's first site, relative to the largest element.
    """

    orbitals: IntArray
    basis: ComplexArray
    impurity: int
    flavours: IntArray
    mismatch: float = 0.0

    @property
    def is_rotated(self) -> bool:
        return not np.allclose(self.basis, np.eye(len(self.basis)), 0, 1e-12)


@dataclass(frozen=True)
class Impurity:
    """What is solved, for the site `first` and its images. `weights` are those of its orbitals in the lattice,
    Z_a in Oudovenko's eq. 26; the interaction holds them already."""

    first: int
    interaction: Interaction
    weights: RealArray
    symmetry: FlavourSymmetry
    double_counting: DoubleCounting | None
    pattern: RealArray


@dataclass(frozen=True)
class Layout:
    """The correlated flavours of the lattice are those of all the sites, one site after the other."""

    sites: tuple[Site, ...]
    impurities: tuple[Impurity, ...]
    remarks: tuple[str, ...] = ()

    @cached_property
    def spans(self) -> list[slice]:
        """Each site's correlated orbitals."""
        ends = np.cumsum([0, *(len(site.orbitals) for site in self.sites)])
        return list(map(slice, ends[:-1], ends[1:]))

    @cached_property
    def copies(self) -> list[int]:
        """The number of sites of each impurity."""
        return np.bincount([site.impurity for site in self.sites]).tolist()

    def spread(self, by_impurity: Sequence[Array]) -> Array:
        """From the impurities' flavours to the lattice's, along the last axis."""
        shape = np.broadcast_shapes(*(part.shape[:-1] for part in by_impurity))
        whole = np.concatenate([np.broadcast_to(part, (*shape, part.shape[-1])) for part in by_impurity], axis=-1)
        return whole[..., self._sources]

    def site_means(self, by_flavour: Array) -> list[Array]:
        """The other way: for each impurity, the mean over its sites."""
        return np.split(class_means(by_flavour, self._sources), self._starts[1:-1], axis=-1)

    def gathered(self, by_flavour: Array) -> list[Array]:
        """The mean over degenerate flavours too. A k mesh with less symmetry than the crystal makes them differ."""
        pairs = zip(self.impurities, self.site_means(by_flavour), strict=True)
        return [impurity.symmetry.evened(part) for impurity, part in pairs]

    def symmetrised(self, by_flavour: Array) -> Array:
        """The same means, by the lattice's flavours."""
        return self.spread(self.gathered(by_flavour))

    def subspaces(self, spins: Spins) -> tuple[Subspace, Subspace]:
        return subspaces(spins, [site.orbitals for site in self.sites], [site.basis for site in self.sites])

    @cached_property
    def _starts(self) -> IntArray:
        return np.cumsum([0, *(len(impurity.pattern) for impurity in self.impurities)])

    @cached_property
    def _sources(self) -> IntArray:
        return np.concatenate([self._starts[site.impurity] + site.flavours for site in self.sites])


def subspaces(spins: Spins, orbitals: Sequence[IntArray], bases: Sequence[ComplexArray]) -> tuple[Subspace, Subspace]:
    """Each site's orbitals are normalised by S = Z^(1/2), where Z is their weight (Oudovenko 2004, eqs. 18-22)."""

    def subspace(lattice: Lattice) -> Subspace:
        weights, identity = spectral_weights(lattice), np.eye(lattice.orbitals)
        columns = [
            identity[:, own] @ hermitian_power(site_weights(weights, own), -0.5) @ basis
            for own, basis in zip(orbitals, bases, strict=True)
        ]
        return Subspace(lattice, np.concatenate(columns, axis=1))

    up = subspace(spins[0])
    return up, up if spins[1] is spins[0] else subspace(spins[1])


def site_weights(weights: ComplexArray, orbitals: IntArray) -> ComplexArray:
    block = weights[np.ix_(orbitals, orbitals)]
    if (least := np.linalg.eigvalsh(block)[0]) < SMALLEST_WEIGHT:
        raise InputError(
            f"the correlated orbitals {(orbitals + 1).tolist()} have a weight of only {least:.2g} in the lattice's "
            "bands. Choose other orbitals, or a wider window of bands."
        )
    return block

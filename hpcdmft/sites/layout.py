"""Sites as the input gives them, and as the loop uses them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hpcdmft.arrays import Array, ComplexArray, IntArray, RealArray, adjoint, hermitian_power
from hpcdmft.errors import InputError
from hpcdmft.greens.components import Components
from hpcdmft.impurity.angular import PAULI
from hpcdmft.impurity.blocks import Blocks
from hpcdmft.impurity.double_counting import DoubleCounting
from hpcdmft.impurity.interaction import Interaction
from hpcdmft.impurity.symmetry import FlavourSymmetry, class_means
from hpcdmft.lattice.protocol import Lattice, Spins
from hpcdmft.lattice.subspace import Frame, Subspace, spectral_weights

SMALLEST_WEIGHT = 0.02  # of a correlated orbital in the bands
LEAST_MOMENT = 1e-6  # Bohr magnetons; a smaller one has no direction


@dataclass(frozen=True)
class Shell:
    """A correlated site as it was given. `orbitals` are its rows in the lattice, which for spinors are its flavours.

    With no `basis`, or no `equivalent_to`, these are found; `suggested_basis` is what the lattice's file offers.
    An ordered state starts with `spin` +1 or -1 along the `axis`, or with the orbital at the position `favoured`.

    `momentum` is L by (Cartesian axis, orbital, orbital), if the shell is known, and the rows of `frame` are its local
    axes. If its orbitals are complex, the columns of `conjugates` are their complex conjugates.
    """

    orbitals: IntArray
    interaction: Interaction
    double_counting: DoubleCounting | None = None
    basis: ComplexArray | None = None
    suggested_basis: ComplexArray | None = None
    equivalent_to: int | None = None
    spin: int = 0
    favoured: int | None = None
    axis: RealArray = field(default_factory=lambda: np.eye(3)[2])
    momentum: ComplexArray | None = None
    frame: RealArray = field(default_factory=lambda: np.eye(3))
    conjugates: ComplexArray | None = None

    @property
    def pauli(self) -> ComplexArray:
        """2 S by (axis, flavour, flavour)."""
        return np.kron(np.eye(self.interaction.orbitals), PAULI)

    @property
    def spin_along_axis(self) -> ComplexArray:
        return np.tensordot(self.axis, self.pauli, 1)

    @property
    def orbital_momentum(self) -> ComplexArray:
        """L by (axis, flavour, flavour). It is 0 if the shell is not known."""
        return 0 * self.pauli if self.momentum is None else np.kron(self.momentum, np.eye(2))

    def pattern(self, basis: ComplexArray) -> ComplexArray:
        """Return the starting field between the flavours of this basis, in units of its strength."""
        size = self.interaction.orbitals
        by_orbital = np.zeros(size) if self.favoured is None else 1 - 2.0 * (np.arange(size) == self.favoured)
        on_spins = adjoint(basis) @ self.spin_along_axis @ basis
        return np.diag(np.repeat(by_orbital - by_orbital.mean(), 2)) - self.spin * on_spins


@dataclass(frozen=True)
class Site:
    """The columns of `basis` are the site's orbitals or spinors for the solver, in terms of its rows in the lattice.

    Its flavour f is the flavour `flavours[f]` of the impurity that is solved for it. If it is that one's
    `time_reversed` image, its matrices are transposed too. `mismatch` is how far its local G is from that of the
    impurity's first site, relative to the largest element. If its Kramers pairs are kept equal, `reversal` is the
    matrix of time reversal in its basis.
    """

    orbitals: IntArray
    basis: ComplexArray
    impurity: int
    flavours: IntArray
    mismatch: float = 0.0
    time_reversed: bool = False
    reversal: ComplexArray | None = None

    @property
    def is_rotated(self) -> bool:
        return not np.allclose(self.basis, np.eye(len(self.basis)), 0, 1e-12)

    @property
    def has_spinors(self) -> bool:
        return len(self.orbitals) == len(self.flavours)

    @property
    def flavour_basis(self) -> ComplexArray:
        return np.kron(self.basis, np.eye(len(self.flavours) // len(self.basis)))

    def in_basis(self, operators: ComplexArray) -> ComplexArray:
        """Turn matrices between the site's flavours in the lattice into its basis."""
        return adjoint(self.flavour_basis) @ operators @ self.flavour_basis

    def matrices(self, of_impurity: Array) -> Array:
        """Return the impurity's matrices as this site has them."""
        own = of_impurity[..., self.flavours[:, None], self.flavours]
        return own.swapaxes(-1, -2) if self.time_reversed else own


@dataclass(frozen=True)
class Impurity:
    """What is solved, for the site `first` and its images.

    `weights` are those of its flavours in the lattice, Z_a in Oudovenko's eq. 26, which the interaction holds already.
    `between_spins` is its density-density part for flavours with a definite spin. `starting_field` and `pauli` are
    matrices in its basis, and the latter are by Cartesian axis. Without `matrix_blocks` the problem is diagonal.
    """

    first: int
    interaction: Interaction
    between_spins: RealArray
    weights: RealArray
    symmetry: FlavourSymmetry
    double_counting: DoubleCounting | None
    starting_field: ComplexArray
    pauli: ComplexArray
    axis: RealArray
    matrix_blocks: Blocks | None = None

    @cached_property
    def blocks(self) -> Blocks:
        return self.matrix_blocks or Blocks.diagonal(self.symmetry.degenerate)

    @property
    def components(self) -> Components:
        return self.blocks.components

    @cached_property
    def pattern(self) -> RealArray:
        """The components of the starting field."""
        return self.blocks.evened(self.components.of_hermitian(self.starting_field))

    def spin_along_moment(self, density: RealArray) -> ComplexArray:
        """Return the matrix of N_up - N_down along the axis that a density with these components has."""
        moment = self.components.of_hermitian(self.pauli) @ self.components.dual(density)
        return np.tensordot(self.axis if self.blocks.is_diagonal else moment_axis(moment, self.axis), self.pauli, 1)


def moment_axis(moment: RealArray, start: RealArray) -> RealArray:
    """Return the unit vector along a moment or against it, whichever is nearer the axis on which it started."""
    if (size := np.linalg.norm(moment)) < LEAST_MOMENT:
        return start
    nearness = next(own for own in (moment @ start, *moment[::-1]) if abs(own) > 1e-3 * size)
    return np.sign(nearness) * moment / size


@dataclass(frozen=True)
class Layout:
    """The correlated flavours of the lattice are those of all the sites, one site after the other.

    If it `averages_kramers_pairs`, the lattice itself splits them slightly.
    """

    sites: tuple[Site, ...]
    impurities: tuple[Impurity, ...]
    remarks: tuple[str, ...] = ()
    averages_kramers_pairs: bool = False

    @cached_property
    def spans(self) -> list[slice]:
        """Each site's correlated flavours."""
        ends = np.cumsum([0, *(len(site.flavours) for site in self.sites)])
        return list(map(slice, ends[:-1], ends[1:]))

    @cached_property
    def copies(self) -> list[int]:
        """The number of sites of each impurity."""
        return np.bincount([site.impurity for site in self.sites]).tolist()

    @cached_property
    def components(self) -> Components:
        """The components of the lattice's Sigma, over the flavours of all the sites."""
        pairs = [
            span.start + np.argsort(site.flavours)[self.impurities[site.impurity].components.pairs[order]]
            for site, span, order in zip(self.sites, self.spans, self._pair_orders, strict=True)
        ]
        turned = [own[:, ::-1] if site.time_reversed else own for site, own in zip(self.sites, pairs, strict=True)]
        return Components(int(self.spans[-1].stop), np.concatenate(turned))

    def spread(self, by_impurity: Sequence[Array]) -> Array:
        """Go from the impurities' components to the lattice's, along the last axis."""
        shape = np.broadcast_shapes(*(part.shape[:-1] for part in by_impurity))
        whole = np.concatenate([np.broadcast_to(part, (*shape, part.shape[-1])) for part in by_impurity], axis=-1)
        return whole[..., self._sources]

    def site_means(self, values: Array) -> list[Array]:
        """Go the other way: for each impurity, take the mean over its sites."""
        return np.split(class_means(values, self._sources), self._starts[1:-1], axis=-1)

    def gathered(self, values: Array) -> list[Array]:
        """Take the mean over equal blocks too. A k mesh with less symmetry than the crystal makes them differ."""
        pairs = zip(self.impurities, self.site_means(values), strict=True)
        return [impurity.blocks.evened(part) for impurity, part in pairs]

    def diagonals(self, values: Array) -> list[Array]:
        """Return the same means, but only by flavour."""
        pairs = zip(self.impurities, self.gathered(values), strict=True)
        return [part[..., : impurity.components.size] for impurity, part in pairs]

    def symmetrised(self, values: Array) -> Array:
        """Return the same means, by the lattice's components."""
        return self.spread(self.gathered(values))

    def subspaces(self, spins: Spins) -> tuple[Subspace, ...]:
        pairs = self.components.of_spin(0, len(spins)).pairs
        return subspaces(spins, [site.orbitals for site in self.sites], [site.basis for site in self.sites], pairs)

    @cached_property
    def _pair_orders(self) -> list[IntArray]:
        """The impurity's pairs in each site's order. Without spinors, those of spin up come first, also if flipped."""
        return [
            np.arange(len(self.impurities[site.impurity].components.pairs))
            ^ (site.flavours[0] % 2 * (not site.has_spinors))
            for site in self.sites
        ]

    @cached_property
    def _starts(self) -> IntArray:
        return np.cumsum([0, *(len(impurity.components) for impurity in self.impurities)])

    @cached_property
    def _sources(self) -> IntArray:
        parts = [
            [self._starts[site.impurity] + own for own in (site.flavours, size + order, size + len(order) + order)]
            for site, order in zip(self.sites, self._pair_orders, strict=True)
            for size in [len(site.flavours)]
        ]
        return np.concatenate([own for kind in zip(*parts, strict=True) for own in kind])


def subspaces(
    spins: Spins, orbitals: Sequence[IntArray], bases: Sequence[ComplexArray], pairs: IntArray | None = None
) -> tuple[Subspace, ...]:
    """Each site's orbitals are normalised by S = Z^(1/2), where Z is their weight (Oudovenko 2004, eqs. 18-22)."""

    def subspace(lattice: Lattice) -> Subspace:
        weights, identity = spectral_weights(lattice), np.eye(lattice.orbitals)
        columns = [
            identity[:, own] @ hermitian_power(site_weights(weights, own), -0.5) @ basis
            for own, basis in zip(orbitals, bases, strict=True)
        ]
        return Subspace(lattice, Frame(np.concatenate(columns, axis=1), pairs))

    first = subspace(spins[0])
    return first, *(first if lattice is spins[0] else subspace(lattice) for lattice in spins[1:])


def site_weights(weights: ComplexArray, orbitals: IntArray) -> ComplexArray:
    block = weights[np.ix_(orbitals, orbitals)]
    if (least := np.linalg.eigvalsh(block)[0]) < SMALLEST_WEIGHT:
        raise InputError(
            f"the correlated orbitals {(orbitals + 1).tolist()} have a weight of only {least:.2g} in the lattice's "
            "bands. Choose other orbitals, or a wider window of bands."
        )
    return block

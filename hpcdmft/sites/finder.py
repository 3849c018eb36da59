"""From the sites as given to their layout: bases, equivalent sites and equivalent flavours.

All of it is read off the local G, so it needs no knowledge of the crystal. Two things are equivalent if their G
agree, and go on agreeing when every kind of flavour gets a self-energy of its own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcdmft.arrays import ComplexArray, IntArray, adjoint, diagonal, diagonal_matrices, hermitian_power
from hpcdmft.errors import InputError
from hpcdmft.impurity.interaction import Interaction
from hpcdmft.impurity.symmetry import FlavourSymmetry
from hpcdmft.lattice.local import by_flavour
from hpcdmft.lattice.protocol import Spins
from hpcdmft.lattice.subspace import Subspace, spectral_weights
from hpcdmft.lattice.symmetry import BAND_PER_WIDTH, NARROWEST, ElementRelations, probe_energies, probes_about
from hpcdmft.sites.basis import diagonal_basis, nearest_to_identity
from hpcdmft.sites.layout import Impurity, Layout, Shell, Site, site_weights, subspaces
from hpcdmft.sites.rotations import mismatch, rotations_between

# The mismatch of G up to which sites are found to be equivalent, and up to which they may be declared so.
FOUND_WITHIN = 1e-3
DECLARED_WITHIN = 2e-2
PROBE_FREQUENCIES = np.array([0.25, 0.75, 2.0])  # in units of the width of the correlated orbitals' spectra


@dataclass(frozen=True)
class _Link:
    """How a site follows from an earlier one, its `parent`."""

    parent: int
    rotation: ComplexArray
    flipped: bool
    remark: str = ""


@dataclass(frozen=True)
class LayoutFinder:
    """`mu` is the Fermi energy of the `spins`, and `width` that of the correlated orbitals' spectra. `in_field`,
    no site is another's image under a spin flip, however weak the field is."""

    spins: Spins
    shells: Sequence[Shell]
    mu: float
    width: float
    in_field: bool = False

    def layout(self) -> Layout:
        apart: set[tuple[int, int]] = set()
        while True:
            layout, dressed = self._with_symmetries(self._linked(apart))
            differences = [_site_mismatch(layout, number, dressed) for number in range(len(self.shells))]
            wrong = next((n for n, size in enumerate(differences) if size > self._tolerance(n)), None)
            if wrong is None:
                sites = (
                    replace(s, mismatch=max(s.mismatch, d)) for s, d in zip(layout.sites, differences, strict=True)
                )
                return replace(layout, sites=tuple(sites))
            parent = layout.impurities[layout.sites[wrong].impurity].first
            if self.shells[wrong].equivalent_to is not None:
                raise _not_equivalent(wrong, parent, f"with a self-energy their G differ by {differences[wrong]:.1%}")
            apart.add((parent, wrong))

    def _tolerance(self, number: int) -> float:
        return FOUND_WITHIN if self.shells[number].equivalent_to is None else DECLARED_WITHIN

    @cached_property
    def _bare(self) -> list[ComplexArray]:
        """Each site's G in its normalised orbitals, by (spin, energy, orbital, orbital); near mu, then far."""
        z = np.concatenate([self.mu + 1j * max(self.width, 0.01) * PROBE_FREQUENCIES, probe_energies(self.spins[0])])
        sizes = [len(shell.orbitals) for shell in self.shells]
        spaces = subspaces(self.spins, [shell.orbitals for shell in self.shells], list(map(np.eye, sizes)))
        green, ends = _probed(spaces, z, np.zeros(2 * sum(sizes))), np.cumsum(sizes)
        return [green[..., end - size : end, end - size : end] for size, end in zip(sizes, ends, strict=True)]

    @cached_property
    def _own_bases(self) -> list[ComplexArray]:
        return [
            diagonal_basis(np.concatenate(green[:, : len(PROBE_FREQUENCIES)])) if shell.basis is None else shell.basis
            for shell, green in zip(self.shells, self._bare, strict=True)
        ]

    @cached_property
    def _weights(self) -> list[ComplexArray]:
        """Each site's, by (spin, orbital, orbital)."""
        spins = [spectral_weights(lattice) for lattice in self.spins]
        return [np.array([site_weights(weights, shell.orbitals) for weights in spins]) for shell in self.shells]

    def _interaction(self, number: int, basis: ComplexArray) -> Interaction:
        roots = np.array([hermitian_power(weights, 0.5) for weights in self._weights[number]])
        return self.shells[number].interaction.transformed(roots @ basis)

    def _linked(self, apart: set[tuple[int, int]]) -> Layout:
        """A layout in which flavours are told apart only by their starting fields."""
        sites: list[Site] = []
        impurities: list[Impurity] = []
        remarks = []
        for number, shell in enumerate(self.shells):
            flavours = np.arange(2 * len(shell.orbitals))
            if (link := self._link(number, sites, impurities, apart)) is None:
                sites.append(Site(shell.orbitals, self._own_bases[number], len(impurities), flavours))
                impurities.append(self._impurity(number))
                continue
            mapped = link.rotation @ sites[link.parent].basis
            own = np.eye(len(mapped)) if shell.basis is None else shell.basis
            relative, order = nearest_to_identity(adjoint(own) @ mapped)
            flavours = 2 * order[flavours // 2] + (flavours % 2 ^ link.flipped)
            difference = mismatch(*self._marks(link.parent, number, link.flipped), link.rotation)
            sites.append(Site(shell.orbitals, own @ relative, sites[link.parent].impurity, flavours, difference))
            remarks += [link.remark] * bool(link.remark)
        return Layout(tuple(sites), tuple(impurities), tuple(remarks))

    def _impurity(self, number: int) -> Impurity:
        shell, basis = self.shells[number], self._own_bases[number]
        interaction, weights = (
            self._interaction(number, basis),
            diagonal(adjoint(basis) @ self._weights[number].mean(axis=0) @ basis),
        )
        spins = np.arange(len(shell.pattern)) % 2 * (self.spins[0] is not self.spins[1])
        labels = 2 * np.unique(shell.pattern, return_inverse=True)[1] + spins
        symmetry = FlavourSymmetry.of_site(interaction, labels)
        return Impurity(number, interaction, weights.real, symmetry, shell.double_counting, shell.pattern)

    def _link(
        self, number: int, sites: list[Site], impurities: list[Impurity], apart: set[tuple[int, int]]
    ) -> _Link | None:
        declared = self.shells[number].equivalent_to
        if declared == number:
            return None
        if declared is None:
            parents = (impurity.first for impurity in impurities if (impurity.first, number) not in apart)
            return next((link for parent in parents for link in self._links(parent, number, FOUND_WITHIN)), None)
        parent = impurities[sites[declared].impurity].first
        if not self._are_alike(parent, number):
            raise _not_equivalent(number, declared, "they differ in size, interaction, double counting or order")
        for tolerance in (FOUND_WITHIN, DECLARED_WITHIN):
            for link in self._links(parent, number, tolerance):
                return link
        raise _not_equivalent(number, declared, f"no rotation maps their local G to within {DECLARED_WITHIN:.0%}")

    def _are_alike(self, parent: int, number: int) -> bool:
        first, second = self.shells[parent], self.shells[number]
        ours, theirs = ((len(s.orbitals), s.double_counting, abs(s.spin), s.favoured is None) for s in (first, second))
        if ours != theirs or (self.in_field and first.spin != second.spin):
            return False
        levels, others = (np.linalg.eigvalsh(_pair_matrix(shell.interaction)) for shell in (first, second))
        return bool(np.allclose(levels, others, rtol=0, atol=1e-9))

    def _links(self, parent: int, number: int, tolerance: float) -> Iterator[_Link]:
        if not self._are_alike(parent, number):
            return
        first, second = self.shells[parent], self.shells[number]
        flipped, declared = first.spin != second.spin, second.equivalent_to is not None
        marks, given = self._marks(parent, number, flipped), None
        if second.basis is not None:
            given = second.basis @ adjoint(self._own_bases[parent])
        elif first.suggested_basis is not None and second.suggested_basis is not None:
            given = second.suggested_basis @ adjoint(first.suggested_basis)
        off = 0.0 if given is None else mismatch(*marks, given)
        rotations = [given] if given is not None and off <= tolerance else []
        if second.basis is None or declared:
            rotations += rotations_between(*marks, tolerance, given)
        wanted = self._interaction(parent, np.eye(len(first.orbitals)))
        for rotation in rotations:
            mapped = self._interaction(number, rotation).tensor
            distance = wanted.distance(Interaction(mapped[::-1, ::-1] if flipped else mapped))
            if declared or distance <= FOUND_WITHIN * np.abs(wanted.matrix).max():
                source = "its basis" if second.basis is not None else "the rotation in the lattice's file"
                remark = (
                    f"impurity {number + 1}: in {source}, its local G differs from that of impurity {parent + 1} by "
                    f"{off:.0%}. A rotation that does map it is used instead."
                )
                yield _Link(parent, rotation, flipped, remark if off > tolerance else "")

    def _marks(self, parent: int, number: int, flipped: bool) -> tuple[ComplexArray, ComplexArray]:
        """What a rotation must map: G of both spins, and the orbital that an ordered state favours."""

        def marks(site: int, step: int) -> ComplexArray:
            favoured = self.shells[site].favoured
            column = self._own_bases[site][:, [] if favoured is None else [favoured]]
            return np.concatenate([*self._bare[site][::step], [column @ adjoint(column)]])

        return marks(parent, 1), marks(number, -1 if flipped else 1)

    def _with_symmetries(self, layout: Layout) -> tuple[Layout, ComplexArray]:
        """Classes of flavours are split until their G agree. Also gives G with a self-energy for each class."""
        # The first probes tell narrow orbitals apart, however far the other bands reach.
        near = probes_about(self.mu, BAND_PER_WIDTH * max(self.width, NARROWEST))
        spaces, z = layout.subspaces(self.spins), np.concatenate([near, probe_energies(self.spins[0])])
        while True:
            counts = np.cumsum([0, *(impurity.symmetry.degenerate.max() + 1 for impurity in layout.impurities)])
            classes = [start + i.symmetry.degenerate for start, i in zip(counts, layout.impurities, strict=False)]
            green = _probed(spaces, z, z[0].imag * np.sqrt(layout.spread(classes) / counts[-1]))
            refined = [
                replace(impurity, symmetry=_refined(impurity, own))
                for impurity, own in zip(layout.impurities, layout.site_means(by_flavour(diagonal(green))), strict=True)
            ]
            if sum(impurity.symmetry.degenerate.max() + 1 for impurity in refined) == counts[-1]:
                return layout, green
            layout = replace(layout, impurities=tuple(refined))


def _refined(impurity: Impurity, green: ComplexArray) -> FlavourSymmetry:
    labels: IntArray = impurity.symmetry.degenerate * len(impurity.pattern) + ElementRelations.find(green).labels
    return FlavourSymmetry.of_site(impurity.interaction, labels)


def _probed(spaces: tuple[Subspace, Subspace], z: ComplexArray, sigma: ComplexArray) -> ComplexArray:
    """G by (spin, energy, correlated orbital, correlated orbital), for a constant Sigma by flavour."""
    up = spaces[0].green(z, np.tile(sigma[0::2], (len(z), 1))).local
    if spaces[0] is spaces[1] and np.array_equal(sigma[0::2], sigma[1::2]):
        return np.array([up, up])
    return np.array([up, spaces[1].green(z, np.tile(sigma[1::2], (len(z), 1))).local])


def _site_mismatch(layout: Layout, number: int, green: ComplexArray) -> float:
    """Between the diagonals of a site's G and of its impurity's first site."""
    site = layout.sites[number]
    own, first = (
        by_flavour(diagonal(green)[..., layout.spans[n]]) for n in (number, layout.impurities[site.impurity].first)
    )
    return mismatch(diagonal_matrices(first[:, site.flavours]), diagonal_matrices(own), np.eye(own.shape[1]))


def _pair_matrix(interaction: Interaction) -> ComplexArray:
    """The interaction between two electrons of opposite spins. No rotation changes its eigenvalues."""
    return interaction.tensor[0, 1].reshape(interaction.orbitals**2, -1)


def _not_equivalent(number: int, parent: int, reason: str) -> InputError:
    return InputError(
        f"impurity.{number + 1}.equivalent_to: it is not equivalent to impurity {parent + 1}, since {reason}. "
        "Remove the key, and it is solved on its own."
    )

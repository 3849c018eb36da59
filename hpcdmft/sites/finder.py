"""From the sites as given to their layout: bases, equivalent sites, and the blocks of each impurity.

All of it is read off the local G, so it needs no knowledge of the crystal. Two things are equivalent if their G
agree, and go on agreeing when every kind of block gets a self-energy of its own.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcdmft.arrays import ComplexArray, IntArray, adjoint, diagonal
from hpcdmft.errors import InputError
from hpcdmft.impurity.blocks import Blocks
from hpcdmft.impurity.symmetry import FlavourSymmetry
from hpcdmft.lattice.local import local_matrices, over_flavours
from hpcdmft.lattice.symmetry import BAND_PER_WIDTH, NARROWEST, ElementRelations, probe_energies, probes_about
from hpcdmft.sites import algebra
from hpcdmft.sites.images import DECLARED_WITHIN, FOUND_WITHIN, Candidate
from hpcdmft.sites.layout import Impurity, Layout, Site
from hpcdmft.sites.rotations import mismatch
from hpcdmft.sites.survey import SiteSurvey

NOTICEABLE_SPLITTING = 1e-4  # eV, of a Kramers pair


@dataclass(frozen=True)
class LayoutFinder:
    """A lattice that `may_be_paramagnet` has its Kramers pairs kept equal, if it splits them only slightly."""

    survey: SiteSurvey
    may_be_paramagnet: bool = False

    def layout(self) -> Layout:
        apart: set[tuple[int, int]] = set()
        shells = self.survey.shells
        while True:
            layout, dressed = self._with_classes(self._linked(apart))
            if self.survey.keeps_matrices:
                layout, dressed = self._with_blocks(layout, dressed)
            differences = [_site_mismatch(layout, number, dressed) for number in range(len(shells))]
            tolerances = [FOUND_WITHIN if shell.equivalent_to is None else DECLARED_WITHIN for shell in shells]
            if (wrong := next(iter(np.flatnonzero(np.greater(differences, tolerances)).tolist()), None)) is None:
                return self._finished(layout, differences)
            parent = layout.impurities[layout.sites[wrong].impurity].first
            if shells[wrong].equivalent_to is not None:
                raise _not_equivalent(wrong, parent, f"with a self-energy their G differ by {differences[wrong]:.1%}")
            apart.add((parent, wrong))

    def _linked(self, apart: set[tuple[int, int]]) -> Layout:
        """Return a layout in which flavours are told apart only by the fields on them."""
        sites: list[Site] = []
        impurities: list[Impurity] = []
        remarks = []
        for number, shell in enumerate(self.survey.shells):
            if (image := self._image(number, sites, impurities, apart)) is None:
                flavours = np.arange(shell.interaction.flavours)
                sites.append(Site(shell.orbitals, self.survey.bases[number], len(impurities), flavours))
                impurities.append(self._impurity(number, sites[-1]))
            else:
                sites.append(image[0])
                remarks += [image[1]] * bool(image[1])
        return Layout(tuple(sites), tuple(impurities), tuple(remarks))

    def _impurity(self, number: int, site: Site) -> Impurity:
        survey, shell = self.survey, self.survey.shells[number]
        interaction, pattern = survey.interactions[number].transformed(site.basis), shell.pattern(site.flavour_basis)
        fields = np.round(diagonal(np.array([pattern, site.in_basis(self._splitting_field(number))])).real, 4) + 0.0
        return Impurity(
            first=number,
            interaction=interaction,
            between_spins=(survey.interactions[number] if site.has_spinors else interaction).matrix,
            weights=diagonal(site.in_basis(survey.weights[number])).real,
            symmetry=FlavourSymmetry.of_site(interaction, np.unique(fields, axis=1, return_inverse=True)[1].ravel()),
            double_counting=shell.double_counting,
            starting_field=pattern,
            pauli=site.in_basis(shell.pauli),
            axis=shell.axis,
        )

    def _splitting_field(self, number: int) -> ComplexArray:
        """Return the operator of a field on a site that may be too weak for its G to show."""
        survey = self.survey
        return survey.zeeman(number) if survey.spins[0] is survey.spins[-1] else survey.shells[number].pauli[2]

    def _image(
        self, number: int, sites: list[Site], impurities: list[Impurity], apart: set[tuple[int, int]]
    ) -> tuple[Site, str] | None:
        """Return the site as an image of an earlier one, if it is any, and a remark about that."""

        def first_image(impurity: int, tolerance: float) -> tuple[Site, str] | None:
            candidates = Candidate.between(self.survey, impurities[impurity].first, number)
            return next((image for own in candidates for image in own.images(impurity, tolerance)), None)

        declared = self.survey.shells[number].equivalent_to
        if declared == number:
            return None
        if declared is None:
            earlier = (index for index, impurity in enumerate(impurities) if (impurity.first, number) not in apart)
            return next(filter(None, (first_image(index, FOUND_WITHIN) for index in earlier)), None)
        impurity = sites[declared].impurity
        if not Candidate.between(self.survey, impurities[impurity].first, number):
            raise _not_equivalent(number, declared, "they differ in size, interaction, double counting or order")
        if image := first_image(impurity, FOUND_WITHIN) or first_image(impurity, DECLARED_WITHIN):
            return image
        raise _not_equivalent(number, declared, f"no rotation maps their local G to within {DECLARED_WITHIN:.0%}")

    @cached_property
    def _keeps_kramers_pairs(self) -> bool:
        survey = self.survey
        is_magnetic = survey.in_field or any(shell.spin for shell in survey.shells)
        return self.may_be_paramagnet and not is_magnetic and all(survey.reversals)

    def _averaged(self, layout: Layout, number: int, matrices: ComplexArray) -> ComplexArray:
        """Average matrices in a site's basis over time reversal, if the solution is to keep it."""
        if not self._keeps_kramers_pairs or (reversal := self.survey.reversals[number]) is None:
            return matrices
        return reversal.in_basis(layout.sites[number].basis).averaged(matrices)

    @cached_property
    def _probes(self) -> ComplexArray:
        """The first of these energies tell narrow orbitals apart, however far the other bands reach."""
        near = probes_about(self.survey.mu, BAND_PER_WIDTH * max(self.survey.width, NARROWEST))
        return np.concatenate([near, probe_energies(self.survey.spins[0])])

    def _dressed(self, layout: Layout, sigmas: list[ComplexArray]) -> ComplexArray:
        """Return G by (probe, flavour, flavour), with these constant self-energies, which are of the order of 1."""
        z = self._probes
        sigma = np.tile(z[0].imag * layout.spread(sigmas), (len(z), 1))
        green = over_flavours(local_matrices(layout.subspaces(self.survey.spins), z, sigma))
        for number, span in enumerate(layout.spans):
            green[:, span, span] = self._averaged(layout, number, green[:, span, span])
        return green

    def _with_classes(self, layout: Layout) -> tuple[Layout, ComplexArray]:
        """Split the classes of flavours until their G agree. Also return G with a self-energy for each class."""
        while True:
            counts = np.cumsum([0, *(len(impurity.blocks) for impurity in layout.impurities)])
            classes = [start + i.symmetry.degenerate for start, i in zip(counts, layout.impurities, strict=False)]
            green = self._dressed(layout, [np.sqrt(own / counts[-1]) for own in classes])
            refined = [
                replace(impurity, symmetry=_refined(impurity, own))
                for impurity, own in zip(layout.impurities, layout.site_means(diagonal(green)), strict=True)
            ]
            if sum(len(impurity.blocks) for impurity in refined) == counts[-1]:
                return layout, green
            layout = replace(layout, impurities=tuple(refined))

    def _with_blocks(self, layout: Layout, green: ComplexArray) -> tuple[Layout, ComplexArray]:
        """Let each impurity's algebra grow, until a self-energy from all of them gives a G that lies in them."""
        plain, random = layout.impurities, np.random.default_rng(0)
        found = [np.zeros(0)] * len(plain)
        while True:
            before, found = found, [self._algebra(layout, i, own, green) for i, own in zip(plain, found, strict=True)]
            blocks = [algebra.blocks_of(own, self.survey.has_spinors) for own in found]
            if not any(blocks) or list(map(len, before)) == list(map(len, found)):
                return layout, green
            layout = replace(layout, impurities=tuple(map(_with_matrices, plain, blocks)))
            sigmas = [i.blocks.expanded(random.normal(size=len(i.blocks))) for i in layout.impurities]
            green = self._dressed(layout, [own / np.abs(own).max() for own in sigmas])

    def _algebra(self, layout: Layout, impurity: Impurity, known: ComplexArray, green: ComplexArray) -> ComplexArray:
        number = impurity.first
        site, span = layout.sites[number], layout.spans[number]
        bare = site.in_basis(over_flavours(self.survey.greens[number]))
        fields = [impurity.starting_field, site.in_basis(self._splitting_field(number))]
        matrices = np.concatenate([bare, green[:, span, span], fields])
        return algebra.closed(known, matrices, impurity.interaction, lambda own: self._averaged(layout, number, own))

    def _finished(self, layout: Layout, differences: list[float]) -> Layout:
        sites = []
        for number, (site, difference) in enumerate(zip(layout.sites, differences, strict=True)):
            impurity, given = layout.impurities[site.impurity], self.survey.shells[number].basis
            if impurity.first != number and impurity.blocks.is_diagonal and not site.has_spinors:
                # A diagonal Sigma leaves the phases of an image's orbitals free.
                overlaps = diagonal(site.basis if given is None else adjoint(given) @ site.basis)
                site = replace(site, basis=site.basis * np.exp(-1j * np.angle(overlaps)))
            if self._keeps_kramers_pairs and (reversal := self.survey.reversals[number]):
                site = replace(site, reversal=reversal.in_basis(site.basis).matrix)
            sites.append(replace(site, mismatch=max(site.mismatch, difference)))
        layout = replace(layout, sites=tuple(sites))
        splitting = max(own.splitting for own in self.survey.reversals if own) if self._keeps_kramers_pairs else 0.0
        if splitting < NOTICEABLE_SPLITTING:
            return layout
        remark = (
            f"the Hamiltonian breaks time reversal: it splits Kramers pairs by about {1000 * splitting:.2g} meV. This "
            'paramagnetic run averages that away. If it is meant, set order.kind = "ferromagnetic".'
        )
        return replace(layout, remarks=(*layout.remarks, remark), averages_kramers_pairs=True)


def _with_matrices(impurity: Impurity, blocks: Blocks | None) -> Impurity:
    if blocks is None:
        return impurity
    distinct = FlavourSymmetry.find(impurity.interaction.matrix, np.arange(blocks.components.size))
    return replace(impurity, symmetry=distinct, matrix_blocks=blocks)


def _refined(impurity: Impurity, green: ComplexArray) -> FlavourSymmetry:
    labels: IntArray = impurity.symmetry.degenerate * green.shape[1] + ElementRelations.find(green).labels
    return FlavourSymmetry.of_site(impurity.interaction, labels)


def _site_mismatch(layout: Layout, number: int, green: ComplexArray) -> float:
    """Compare a site's G with that of its impurity's first site, in the elements that the solver sees."""
    site, kept = layout.sites[number], green * layout.components.support
    own, first = (kept[:, layout.spans[n], layout.spans[n]] for n in (number, layout.impurities[site.impurity].first))
    return mismatch(site.matrices(first), own, np.eye(own.shape[1]))


def _not_equivalent(number: int, parent: int, reason: str) -> InputError:
    return InputError(
        f"impurity.{number + 1}.equivalent_to: it is not equivalent to impurity {parent + 1}, since {reason}. "
        "Remove the key, and it is solved on its own."
    )

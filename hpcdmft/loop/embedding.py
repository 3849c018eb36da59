"""Between the lattice and its impurities: the Weiss fields one way, the self-energies the other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcdmft.arrays import RealArray, diagonal
from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.matsubara import MatsubaraMesh
from hpcdmft.greens.real_axis import RealMesh
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.impurity.problem import ImpurityProblem, ImpuritySolution, RealBath
from hpcdmft.lattice.chemical_potential import find_mu, is_whole
from hpcdmft.lattice.local import DressedLattice, LocalGreen
from hpcdmft.lattice.protocol import Spins
from hpcdmft.lattice.subspace import Subspace
from hpcdmft.loop.gap import LENIENCY_TO_STAY, gap_in
from hpcdmft.loop.real_bath import RealAxis
from hpcdmft.loop.response import LatticeResponse
from hpcdmft.sites.layout import Layout


@dataclass(frozen=True)
class Embedding:
    """A lattice and its sites, at a fixed number of `electrons` or else a fixed `mu`.

    Sequences of self-energies, problems and solutions have one item for each impurity of the layout. With a
    `real_axis`, Sigma and the baths are given there too. In a magnetic field, `fieldless` makes the lattice without it.
    `largest_u` sets the scale of the loop's steps.
    """

    spins: Spins
    mesh: MatsubaraMesh
    layout: Layout
    electrons: float | None
    mu: float | None
    real_axis: RealAxis | None = None
    fieldless: Callable[[], Spins] | None = None
    largest_u: float = 0.0

    @cached_property
    def subspaces(self) -> tuple[Subspace, ...]:
        return self.layout.subspaces(self.spins)

    @cached_property
    def lda(self) -> LocalGreen:
        """The lattice without interaction."""
        nothing = SelfEnergy.constant(self.mesh, np.zeros(len(self.layout.components)))
        return self.settled(DressedLattice(self.subspaces, self.mesh, nothing))

    @cached_property
    def _lda_without_field(self) -> LocalGreen:
        return self.lda if self.fieldless is None else replace(self, spins=self.fieldless(), fieldless=None).lda

    def settled(self, dressed: DressedLattice) -> LocalGreen:
        """G at the fixed filling, or the fixed mu."""
        mu = self.mu if self.electrons is None else find_mu(dressed, self.electrons)[0]
        assert mu is not None
        return dressed.at(mu)

    def with_double_counting(self, number: int, sigma: SelfEnergy, current: RealArray | None) -> SelfEnergy:
        """`current` are the samples of that impurity's density matrix; until there are any, the LDA's stand in."""
        impurity = self.layout.impurities[number]
        if (rule := impurity.double_counting) is None:
            return sigma
        if rule.occupation != "current" or current is None:
            current = self.layout.gathered(self._lda_without_field.density)[number][None]
        components, pauli = impurity.components, impurity.components.of_hermitian(impurity.pauli)
        moment = components.dual(current) @ pauli.T
        potential = rule.potential(impurity.between_spins, components.trace(current), moment, pauli)
        return replace(sigma, double_counting=Estimate(impurity.blocks.evened(potential)))

    def completed(self, solutions: Sequence[ImpuritySolution]) -> tuple[ImpuritySolution, ...]:
        """The solver's answers with the lattice's symmetry, and their double counting, which is mixed with Sigma."""
        evened = (found.evened(own.symmetry) for found, own in zip(solutions, self.layout.impurities, strict=True))
        return tuple(
            replace(found, sigma=self.with_double_counting(number, found.sigma, found.density_components.samples))
            for number, found in enumerate(evened)
        )

    def upfold(self, sigmas: Sequence[SelfEnergy]) -> SelfEnergy:
        """What the lattice gets: Sigma less the double counting, in the components of all the sites."""
        parts = zip(
            *((s.values, s.static, s.weight) for s in map(SelfEnergy.less_double_counting, sigmas)), strict=True
        )
        return SelfEnergy(*(Estimate(self.layout.spread([estimate.samples for estimate in part])) for part in parts))

    def dressed(self, sigmas: Sequence[SelfEnergy]) -> DressedLattice:
        return DressedLattice(self.subspaces, self.mesh, self.upfold([s.without_noise() for s in sigmas]))

    def impurity_problems(self, lattice: LatticeResponse, sigmas: Sequence[SelfEnergy]) -> list[ImpurityProblem]:
        """Dyson's equation for the blocks of each site: 1/G0 = 1/G + Sigma.

        Equal blocks share their mean G, not their mean 1/G, so that they keep their electrons.
        """
        local, share = lattice.local, self._fermi_share(lattice)
        green, problems = local.projected, []
        squares = green.variance + green.mean**2
        gathered = map(self.layout.gathered, (green.values, green.mean, squares, local.density))
        baths = self._bath_densities(local.mu, sigmas)
        for impurity, sigma, density, values, mean, second, n in zip(
            self.layout.impurities, sigmas, baths, *gathered, strict=True
        ):
            components, levels = impurity.components, mean - sigma.static.value
            hybridisation = self.mesh.z - levels - sigma.values.value - components.inverse(values)
            weight = second - components.square(mean) - sigma.weight.value
            levels, hybridisation, weight = map(impurity.blocks.evened, (levels, hybridisation, weight))
            problems.append(
                ImpurityProblem(
                    mesh=self.mesh,
                    levels=levels,
                    hybridisation=hybridisation,
                    hybridisation_weight=weight,
                    interaction=impurity.interaction.matrix,
                    symmetry=impurity.symmetry,
                    tensor=impurity.interaction,
                    occupations=n,
                    real_bath=None if self.real_axis is None else _normalised(self.real_axis.mesh, density, weight),
                    fermi_share=share,
                    matrix_blocks=impurity.matrix_blocks,
                    spin=impurity.spin_along_moment(n) if len(self.spins) == 1 else None,
                )
            )
        return problems

    def counted(self, sigmas: Sequence[SelfEnergy], mu: float) -> tuple[LatticeResponse, Estimate]:
        """Return the lattice with these self-energies, and its electrons with their samples."""
        lattice = LatticeResponse.at_mu(self.dressed([sigma.as_input(self.mesh) for sigma in sigmas]), mu)
        return lattice, lattice.electrons(self.upfold(sigmas))

    def _fermi_share(self, lattice: LatticeResponse) -> float:
        """Return the correlated orbitals' share of the states at mu, if a fixed filling puts mu among any states."""
        if self.electrons is None or lattice.compressibility == 0:
            return 0.0
        local, sites = lattice.local, len(self.layout.sites)
        weight = local.components.matrices(local.variance - lattice.sigma.weight.value)
        width = float(np.sqrt(np.abs(np.linalg.eigvalsh(weight)).max()))
        if is_whole(self.electrons) and (gap := gap_in(local, sites, width, leniency=LENIENCY_TO_STAY)) and gap.is_deep:
            return 0.0
        return abs(float(lattice.occupation_slopes.sum()) / lattice.compressibility)

    def _bath_densities(self, mu: float, sigmas: Sequence[SelfEnergy]) -> list[RealArray]:
        if self.real_axis is None:
            return [np.zeros(0)] * len(sigmas)
        whole = self.layout.spread([s.real_axis.value + s.less_double_counting().static.value for s in sigmas])
        inverses = self.real_axis.inverse_greens(self.subspaces, self.layout, mu, whole)
        return self.layout.gathered(np.maximum((inverses + whole).imag, 0.0) / np.pi)


def _normalised(mesh: RealMesh, density: RealArray, weight: RealArray) -> RealBath:
    """The moments of the local G give the bath's weight exactly; the mesh has it to about 0.1 %."""
    return RealBath(mesh, density * np.maximum(weight, 0.0) / (mesh.widths @ density + 1e-12))


def off_diagonal_weight(local: LocalGreen, span: slice) -> float:
    """Return the largest |G_ab| / sqrt(|G_aa G_bb|) among these flavours, which a diagonal solver does not see."""
    spins = len(local.matrices)
    own = slice(span.start // spins, span.stop // spins)
    block = np.abs(local.matrices[..., own, own])
    scale = np.sqrt(diagonal(block))
    return float((block / (scale[..., None] * scale[..., None, :]) * (1 - np.eye(block.shape[-1]))).max())

"""Between the lattice and its impurities: the Weiss fields one way, the self-energies the other."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcdmft.arrays import Array, IntArray, RealArray, diagonal
from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.matsubara import MatsubaraMesh
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.impurity.problem import ImpurityProblem
from hpcdmft.impurity.symmetry import FlavourSymmetry
from hpcdmft.lattice.local import DressedLattice, LocalGreen
from hpcdmft.lattice.protocol import Lattice
from hpcdmft.lattice.symmetry import equivalent_orbitals


@dataclass(frozen=True)
class Site:
    """A correlated site: its orbitals in the lattice, from 0, and its interaction over flavours."""

    orbitals: IntArray
    interaction: RealArray

    def flavours_of(self, by_orbital: Array) -> Array:
        """The site's part of a lattice quantity, repeated for the two spins along the last axis."""
        return by_orbital[..., np.repeat(self.orbitals, 2)]


@dataclass(frozen=True)
class Embedding:
    """A paramagnetic lattice whose orbitals each belong to one site."""

    lattice: Lattice
    mesh: MatsubaraMesh
    sites: tuple[Site, ...]
    symmetries: tuple[FlavourSymmetry, ...]

    @classmethod
    def of(cls, lattice: Lattice, mesh: MatsubaraMesh, sites: tuple[Site, ...]) -> Self:
        owners = np.zeros(lattice.orbitals, dtype=int)
        for number, site in enumerate(sites):
            owners[site.orbitals] = number
        labels = equivalent_orbitals(lattice, owners)
        symmetries = tuple(FlavourSymmetry.find(site.interaction, site.flavours_of(labels)) for site in sites)
        return cls(lattice, mesh, sites, symmetries)

    def symmetrised(self, sigmas: Sequence[SelfEnergy]) -> tuple[SelfEnergy, ...]:
        """A starting guess from another problem may lack this one's symmetry."""
        return tuple(
            SelfEnergy(*(Estimate(symmetry.average(part.samples)) for part in (s.values, s.static, s.weight)))
            for symmetry, s in zip(self.symmetries, sigmas, strict=True)
        )

    def upfold(self, sigmas: Sequence[SelfEnergy]) -> SelfEnergy:
        """The sites' self-energies as one, over the lattice's orbitals."""
        order = np.argsort(np.concatenate([site.orbitals for site in self.sites]))

        def joined(parts: list[Estimate]) -> Estimate:
            count = max(len(part.samples) for part in parts)
            spin_up = [np.broadcast_to(p.samples, (count, *p.value.shape))[..., ::2] for p in parts]
            return Estimate(np.concatenate(spin_up, axis=-1)[..., order])

        return SelfEnergy(
            joined([s.values for s in sigmas]), joined([s.static for s in sigmas]), joined([s.weight for s in sigmas])
        )

    def dressed(self, sigmas: Sequence[SelfEnergy]) -> DressedLattice:
        return DressedLattice(self.lattice, self.mesh, self.upfold([s.without_noise() for s in sigmas]))

    def impurity_problems(self, local: LocalGreen, sigmas: Sequence[SelfEnergy]) -> list[ImpurityProblem]:
        """Dyson's equation for the diagonal of each site's block: 1/G0 = 1/G + Sigma."""
        problems = []
        for site, symmetry, sigma in zip(self.sites, self.symmetries, sigmas, strict=True):
            green = local.diagonal
            levels = site.flavours_of(green.mean) - sigma.static.value
            hybridisation = self.mesh.z - levels - sigma.values.value - 1 / site.flavours_of(green.values)
            weight = site.flavours_of(green.variance) - sigma.weight.value
            levels, hybridisation, weight = map(symmetry.average, (levels, hybridisation, weight))
            problems.append(ImpurityProblem(self.mesh, levels, hybridisation, weight, site.interaction, symmetry))
        return problems


def off_diagonal_weight(site: Site, local: LocalGreen) -> float:
    """The largest |G_ab| / sqrt(|G_aa G_bb|) within the site: the part that a diagonal solver does not see."""
    block = np.abs(local.matrices[:, site.orbitals][:, :, site.orbitals])
    scale = np.sqrt(diagonal(block))
    return float((block / (scale[:, :, None] * scale[:, None, :]) * (1 - np.eye(len(site.orbitals)))).max())

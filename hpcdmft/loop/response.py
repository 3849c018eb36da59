"""How mu and the lattice's occupations answer a small change of Sigma. It gives them error bars."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray
from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.lattice.chemical_potential import find_mu
from hpcdmft.lattice.local import MU_STEP, DressedLattice, LocalGreen


@dataclass(frozen=True)
class LatticeResponse:
    """dN = T sum Tr[O G dSigma G] = -T sum_f (dG_ff/dmu) dSigma_f, so one derivative serves for all.

    The filling does not set mu if mu is given, or is put in the middle of a gap.
    """

    local: LocalGreen
    sigma: SelfEnergy
    green_slopes: ComplexArray
    occupation_slopes: RealArray
    compressibility: float
    filling_sets_mu: bool

    @classmethod
    def at_mu(cls, dressed: DressedLattice, mu: float, filling_sets_mu: bool = False) -> Self:
        local, moved = dressed.at(mu), dressed.nearby(mu)
        return cls(
            local,
            dressed.sigma,
            (moved.diagonal.values - local.diagonal.values) / MU_STEP,
            (moved.occupations - local.occupations) / MU_STEP,
            (moved.electrons - local.electrons) / MU_STEP,
            filling_sets_mu,
        )

    @classmethod
    def at_filling(cls, dressed: DressedLattice, electrons: float, guess: float | None) -> Self:
        mu, in_gap = find_mu(dressed, electrons, guess)
        return cls.at_mu(dressed, mu, filling_sets_mu=not in_gap)

    @property
    def correlated_share(self) -> float:
        """How far mu moves for a constant added to every Sigma: 1 if there are no other orbitals."""
        return float(self.occupation_slopes.sum()) / self.compressibility

    def electrons_gained(self, sigma: SelfEnergy) -> Estimate:
        """At this mu, if `sigma` took the place of the lattice's self-energy."""
        change = sigma - self.sigma
        dynamic = change.values.samples - change.static.samples[:, None, :]
        summed = 2 / self.local.diagonal.mesh.beta * np.tensordot(dynamic, self.green_slopes, 2).real
        return Estimate(-(summed + change.static.samples @ self.occupation_slopes))

    def mu_and_electrons(self, sigma: SelfEnergy) -> tuple[Estimate, Estimate]:
        """Their values with `sigma`."""
        mu, electrons = Estimate.exact(self.local.mu), Estimate.exact(self.local.electrons)
        if self.filling_sets_mu:
            return mu - self.electrons_gained(sigma) * (1 / self.compressibility), electrons
        return mu, electrons + self.electrons_gained(sigma)

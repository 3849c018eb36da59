"""How mu and the lattice's occupations answer a small change of Sigma. It gives them error bars."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray
from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.lattice.local import MU_STEP, DressedLattice, LocalGreen


@dataclass(frozen=True)
class Slopes:
    """dN = T sum Tr[G dSigma G] = -T sum_a (dG_aa/dmu) dSigma_a, so one derivative serves for all."""

    beta: float
    green: ComplexArray  # dG_aa(i w_n)/dmu
    occupations: RealArray  # dn_a/dmu

    @classmethod
    def at(cls, dressed: DressedLattice, local: LocalGreen) -> Self:
        moved = dressed.at(local.mu + MU_STEP)
        green = (moved.diagonal.values - local.diagonal.values) / MU_STEP
        return cls(dressed.mesh.beta, green, (moved.occupations - local.occupations) / MU_STEP)

    @property
    def compressibility(self) -> float:
        """dN/dmu at fixed Sigma."""
        return float(2 * self.occupations.sum())

    def electrons_gained(self, change: SelfEnergy) -> Estimate:
        dynamic = change.values.samples - change.static.samples[:, None, :]
        summed = 2 / self.beta * np.tensordot(dynamic, self.green, 2).real
        return Estimate(-2 * (summed + change.static.samples @ self.occupations))


@dataclass(frozen=True)
class LatticeResponse:
    """`anchors` are the points where the filling holds mu: mu itself, or a gap's two edges; none at fixed mu."""

    local: LocalGreen
    sigma: SelfEnergy
    slopes: Slopes
    anchors: tuple[Slopes, ...] = ()

    @classmethod
    def at_mu(cls, dressed: DressedLattice, mu: float) -> Self:
        local = dressed.at(mu)
        return cls(local, dressed.sigma, Slopes.at(dressed, local))

    @classmethod
    def at_filling(cls, dressed: DressedLattice, electrons: float, guess: float | None) -> Self:
        points = dressed.holding(electrons, guess)
        slopes, *edges = (Slopes.at(dressed, point) for point in points)
        return cls(points[0], dressed.sigma, slopes, tuple(edges) or (slopes,))

    @property
    def filling_sets_mu(self) -> bool:
        """Not if mu is given, or is put in the middle of a gap."""
        return len(self.anchors) == 1

    def mu_and_electrons(self, sigma: SelfEnergy) -> tuple[Estimate, Estimate]:
        """Their values if `sigma` took the place of the lattice's self-energy."""
        mu, electrons, change = Estimate.exact(self.local.mu), Estimate.exact(self.local.electrons), sigma - self.sigma
        for anchor in self.anchors:
            mu -= anchor.electrons_gained(change) * (1 / (anchor.compressibility * len(self.anchors)))
        return mu, electrons if self.filling_sets_mu else electrons + self.slopes.electrons_gained(change)

"""How the lattice's occupations answer a small change of mu or of Sigma. It gives them error bars."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray
from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.lattice.local import MU_STEP, DressedLattice, LocalGreen


@dataclass(frozen=True)
class LatticeResponse:
    """The local G at one mu, and its slopes in mu.

    dN = T sum Tr[O G dSigma G] = -T sum Tr[(dG/dmu) dSigma], so that one derivative gives the response to any Sigma.
    The slopes are the weights of Sigma's components in that trace.
    """

    local: LocalGreen
    sigma: SelfEnergy
    green_slopes: ComplexArray
    occupation_slopes: RealArray
    compressibility: float

    @classmethod
    def at_mu(cls, dressed: DressedLattice, mu: float) -> Self:
        local, moved = dressed.at(mu), dressed.nearby(mu)
        return cls(
            local,
            dressed.sigma,
            local.components.dual(moved.projected.values - local.projected.values) / MU_STEP,
            local.components.dual(moved.density - local.density) / MU_STEP,
            (moved.electrons - local.electrons) / MU_STEP,
        )

    def electrons_gained(self, sigma: SelfEnergy) -> Estimate:
        """Return the electrons that the lattice would gain at this mu, with `sigma` in place of its own."""
        change = sigma - self.sigma
        dynamic = change.values.samples - change.static.samples[:, None, :]
        summed = 2 / self.local.mesh.beta * np.tensordot(dynamic, self.green_slopes, 2).real
        return Estimate(-(summed + change.static.samples @ self.occupation_slopes))

    def electrons(self, sigma: SelfEnergy) -> Estimate:
        """Return the electron count at this mu, with `sigma` in place of the lattice's self-energy."""
        return Estimate.exact(self.local.electrons) + self.electrons_gained(sigma)

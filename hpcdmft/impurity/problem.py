"""What goes into a solver, and what comes out."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcdmft.arrays import ComplexArray, IntArray, RealArray, diagonal
from hpcdmft.greens.components import Components
from hpcdmft.greens.estimate import Estimate, Linear
from hpcdmft.greens.matsubara import MatsubaraGreen, MatsubaraMesh
from hpcdmft.greens.real_axis import RealMesh
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.impurity.blocks import Blocks
from hpcdmft.impurity.density import occupation_numbers
from hpcdmft.impurity.interaction import Interaction
from hpcdmft.impurity.symmetry import FlavourSymmetry

LEAST_FERMI_SHARE = 0.4  # below it, other orbitals hold the Fermi energy


@dataclass(frozen=True)
class RealBath:
    """-Im Delta(w) / pi by (frequency, flavour)."""

    mesh: RealMesh
    density: RealArray


@dataclass(frozen=True)
class ImpurityProblem:
    """An Anderson impurity with the Weiss field 1 / (z - levels - hybridisation).

    `levels` are measured from mu, and the hybridisation tends to `hybridisation_weight` / z.
    `interaction` is the density-density part of `tensor`, and the whole if there is none. `occupations` are those
    of the lattice that gave the bath. If a fixed filling puts that lattice's mu in a band, `fermi_share` is the
    correlated orbitals' share of the states there.

    The arrays are by flavour, for a diagonal problem. With `matrix_blocks` they are by the components of those.
    If the flavours are spinors, `spin` is the matrix of M = N_up - N_down between them.
    """

    mesh: MatsubaraMesh
    levels: RealArray
    hybridisation: ComplexArray
    hybridisation_weight: RealArray
    interaction: RealArray
    symmetry: FlavourSymmetry
    tensor: Interaction | None = None
    occupations: RealArray | None = None
    real_bath: RealBath | None = None
    fermi_share: float = 0.0
    matrix_blocks: Blocks | None = None
    spin: ComplexArray | None = None

    @cached_property
    def blocks(self) -> Blocks:
        return self.matrix_blocks or Blocks.diagonal(self.symmetry.degenerate)

    @property
    def full_interaction(self) -> Interaction:
        return self.tensor or Interaction.density_density(self.interaction)

    @property
    def expected_occupations(self) -> RealArray:
        """Where a solver's own search may begin."""
        if self.occupations is not None:
            return self.occupations
        return self.weiss(self.blocks.components.of_diagonal(self.interaction.sum(axis=1) / 2)).occupations

    @property
    def width(self) -> float:
        """The root of the weight of the most strongly hybridised orbital."""
        weight = self.blocks.components.matrices(self.hybridisation_weight)
        return float(np.sqrt(np.abs(np.linalg.eigvalsh(weight)).max()))

    @property
    def inverse_weiss(self) -> ComplexArray:
        return self.mesh.z - self.levels - self.hybridisation

    def weiss(self, shift: RealArray) -> MatsubaraGreen:
        """The Weiss field with its levels raised by `shift`."""
        return self.dressed(shift, shift, 0 * shift)

    def dressed(self, sigma: ComplexArray, static: RealArray, weight: RealArray) -> MatsubaraGreen:
        """Return G for a Sigma that tends to static + weight / z."""
        components, mean = self.blocks.components, self.levels + static
        variance = self.hybridisation_weight + weight + components.level_spread(mean)
        return MatsubaraGreen(self.mesh, components.inverse(self.inverse_weiss - sigma), mean, variance)


@dataclass(frozen=True)
class AtomicStatistics(Linear):
    """What the hybridisation expansion measures beside G. M = N_up - N_down."""

    state_probabilities: Estimate  # by state, whose bit f is the occupation of flavour f
    expansion_order: Estimate  # by flavour
    spin_correlation: Estimate  # <M(tau) M(0)> on equally spaced times from 0 to beta
    spin_susceptibility: Estimate  # its integral, less beta <M>^2

    def reordered(self, flavours: IntArray) -> "AtomicStatistics":
        states = occupation_numbers(len(flavours)) @ 2**flavours
        probabilities, orders = self.state_probabilities.samples[:, states], self.expansion_order.samples[:, flavours]
        return replace(self, state_probabilities=Estimate(probabilities), expansion_order=Estimate(orders))


@dataclass(frozen=True)
class ImpuritySolution(Linear):
    """`g_tau` is on equally spaced times from 0+ to beta-; `nn` has the occupations on its diagonal.

    Sigma and G have the components of their problem. If those are not diagonal, `density` has the ones of the matrix
    N[f, g] = <c+_g c_f> that belongs to `nn`. For spinors `nn` does not give the `squared_moment` <M^2>.
    """

    sigma: SelfEnergy
    g_iw: Estimate
    g_tau: Estimate
    nn: Estimate
    statistics: AtomicStatistics | None = None
    density: Estimate | None = None
    squared_moment: Estimate | None = None

    def reordered(self, flavours: IntArray) -> "ImpuritySolution":
        """Return the diagonal elements of these flavours."""
        g_iw, g_tau = (Estimate(part.samples[..., flavours]) for part in (self.g_iw, self.g_tau))
        nn = Estimate(self.nn.samples[:, flavours[:, None], flavours])
        return ImpuritySolution(
            self.sigma.mapped(lambda part: part[..., flavours]),
            g_iw,
            g_tau,
            nn,
            self.statistics and self.statistics.reordered(flavours),
        )

    def widened(self, components: Components) -> "ImpuritySolution":
        """Return this diagonal solution in the components of a matrix."""
        parts = (Estimate(components.of_diagonal(x.samples)) for x in (self.g_iw, self.g_tau, self.density_components))
        g_iw, g_tau, density = parts
        return replace(self, sigma=self.sigma.mapped(components.of_diagonal), g_iw=g_iw, g_tau=g_tau, density=density)

    def evened(self, symmetry: FlavourSymmetry) -> "ImpuritySolution":
        """Degenerate flavours get their mean G, and the Sigma that gives it. Density-density terms alone can split
        them. Of <n n>, only what lies within an orbital is evened, so the interaction energy stays."""
        if not symmetry.joins_classes:
            return self
        mean, sigma, nn = symmetry.evened, self.sigma, self.nn.samples.copy()
        green, static, own = mean(self.g_iw.samples), sigma.static.samples, np.arange(len(symmetry.degenerate))
        nn[:, own, own], nn[:, own, own ^ 1] = mean(nn[:, own, own]), mean(nn[:, own, own ^ 1])
        sigma = replace(
            sigma.mapped(mean),
            values=Estimate(mean(1 / self.g_iw.samples + sigma.values.samples) - 1 / green),
            weight=Estimate(mean(sigma.weight.samples + (static - mean(static)) ** 2)),
        )
        return replace(
            self, sigma=sigma, g_iw=Estimate(green), g_tau=Estimate(mean(self.g_tau.samples)), nn=Estimate(nn)
        )

    @property
    def occupations(self) -> Estimate:
        """Those of G. An approximate solver's `nn` may have others."""
        return Estimate(-self.g_tau.samples[:, -1, : len(self.nn.value)])

    @property
    def density_components(self) -> Estimate:
        return self.density or Estimate(diagonal(self.nn.samples))

    @property
    def electrons(self) -> Estimate:
        return Estimate(np.trace(self.nn.samples, axis1=1, axis2=2))

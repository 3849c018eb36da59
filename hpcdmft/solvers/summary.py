"""What a solver's plan is told about the model and about the [solver] table. Energies are in eV."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from hpcdmft.greens.matsubara import MatsubaraMesh
from hpcdmft.greens.real_axis import RealMesh
from hpcdmft.impurity.interaction import Interaction
from hpcdmft.impurity.symmetry import FlavourSymmetry


@dataclass(frozen=True, kw_only=True)
class SolverOptions:
    """The keys of [solver], as docs/settings.md describes them. The plan chooses those that are None."""

    slices: list[int] | None
    sweeps: int | None
    seconds: float | None
    chains: int | None
    warmup: int | None
    seed: int
    ipt_condition: Literal["occupation", "luttinger"]
    resolution: float


@dataclass(frozen=True)
class ImpuritySummary:
    """One inequivalent impurity. Messages call it by `number`, which counts the sites from 1."""

    number: int
    interaction: Interaction
    symmetry: FlavourSymmetry
    starts_ordered: bool

    @property
    def flavours(self) -> int:
        return len(self.interaction.matrix)


@dataclass(frozen=True, kw_only=True)
class ModelSummary:
    """The scales and sizes from which a solver's defaults, limits and cost follow."""

    mesh: MatsubaraMesh
    largest_u: float
    hopping: float  # the root of the summed squares of a correlated orbital's hoppings
    bandwidth: float  # of the bands in the loop
    energy_span: float  # of all the bands before any downfolding, stretched to reach a fixed mu
    least_height: float  # the k sum is smooth only this far above the real axis
    site_orbitals: tuple[int, ...]  # the number of orbitals on each correlated site
    fixed_bath: bool
    fixed_filling: bool
    needs_loop: bool
    allows_order: bool
    # These two need k sums, so they are called only if a plan asks. The electrons are by impurity.
    find_impurities: Callable[[], Sequence[ImpuritySummary]]
    find_lda_electrons: Callable[[], Sequence[float]]

    @property
    def beta(self) -> float:
        return self.mesh.beta

    @property
    def largest_site(self) -> int:
        """The number of orbitals on the site that has the most."""
        return max(self.site_orbitals)

    @cached_property
    def impurities(self) -> Sequence[ImpuritySummary]:
        return self.find_impurities()

    def real_mesh(self, resolution: float = 1.0) -> RealMesh:
        """Real frequencies that reach every transition of the atom, and are dense up to the first Hubbard bands."""
        core = max(self.largest_u + self.energy_span / 2, 0.1)
        reach = 2 * self.largest_site * self.largest_u + 2 * self.energy_span + 30 / self.beta
        return RealMesh.graded(1 / self.beta, max(self.hopping / 16, core / 150), core, reach, resolution)

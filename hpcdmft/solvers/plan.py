"""A plan holds the defaults, the limits and the cost of one solver, for one model."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

from hpcdmft.greens.real_axis import RealMesh
from hpcdmft.impurity.interaction import Interaction
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers.protocol import Solver
from hpcdmft.solvers.summary import ModelSummary, SolverOptions


class Plan(ABC):
    """All that a job knows of its solver, besides how to call it. Each solver's folder has a subclass in plan.py."""

    keys: ClassVar[tuple[str, ...]] = ()  # the keys of [solver] that it uses, besides the name
    loop_defaults: ClassVar[dict[str, Any]]  # its defaults for the keys of [loop]
    samples: ClassVar[bool] = False  # whether its results have Monte Carlo noise
    loops_on_real_axis: ClassVar[bool] = False  # whether it needs the bath at real frequencies
    keeps_matrices: ClassVar[bool] = False  # whether it takes off-diagonal levels and baths, and gives such a Sigma
    scatters: ClassVar[bool] = True  # whether its quasiparticles have a lifetime
    tabulates_bands: ClassVar[bool] = True  # whether the lattice may replace its k sums by a table of the bands
    iterations: ClassVar[int] = 20  # the length of a typical loop, for estimates of the cost

    def __init__(self, model: ModelSummary, options: SolverOptions) -> None:
        self.model, self.options = model, options

    @abstractmethod
    def solver(self, team: Team) -> Solver:
        """Make the solver, which shares its work over the ranks of `team`."""

    @abstractmethod
    def description(self) -> str:
        """Name the solver and its main parameters, for the summary of a job."""

    @abstractmethod
    def seconds(self, rank_counts: Sequence[int]) -> list[float]:
        """Estimate the solver's wall time in a whole run, for each number of ranks."""

    def bytes(self) -> float:
        """Estimate the solver's memory on rank 0."""
        return 0.0

    def resolved(self, ranks: int) -> dict[str, Any]:
        """Return the solver's keys of [solver], with the defaults filled in."""
        return {key: getattr(self.options, key) for key in self.keys}

    def check(self) -> None:  # noqa: B027
        """Raise an InputError if the solver cannot solve this model."""

    def warnings(self) -> Iterator[str]:
        """Say what may make the solver's result for this model unreliable."""
        yield from ()

    def advice(self) -> str | None:
        """Suggest another solver, if one suits this model better."""
        return None

    def interaction_used(self, interaction: Interaction) -> Interaction:
        """Return the part of the interaction that the solver keeps: by default, the density-density terms."""
        return Interaction.density_density(interaction.matrix)

    @property
    def real_mesh(self) -> RealMesh | None:
        """The real frequencies of the solver's results, or None if it gives only Matsubara data."""
        return None

    @property
    def least_height(self) -> float:
        """The distance above the real axis at which the solver's bath is evaluated, in eV."""
        return self.model.least_height

    @property
    def time_step(self) -> float:
        """The step in imaginary time, in 1/eV. It is 0 for a solver that does not discretise time."""
        return 0.0

"""What a job must know of its solver."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from hpcdmft.greens.real_axis import RealMesh
from hpcdmft.impurity.interaction import Interaction
from hpcdmft.model.bands import Zone
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers.protocol import Solver

if TYPE_CHECKING:
    from hpcdmft.model.model import Model


class Plan(ABC):
    """The solver's defaults, limits and cost for one model."""

    keys: ClassVar[tuple[str, ...]] = ()  # of [solver], beside the name
    loop_defaults: ClassVar[dict[str, Any]]
    samples: ClassVar[bool] = False
    loops_on_real_axis: ClassVar[bool] = False
    scatters: ClassVar[bool] = True  # whether its quasiparticles have a lifetime
    tabulates_bands: ClassVar[bool] = True
    iterations: ClassVar[int] = 20  # typically

    def __init__(self, model: "Model") -> None:
        self.model, self.given = model, model.settings.solver

    @abstractmethod
    def solver(self, team: Team) -> Solver: ...

    @abstractmethod
    def description(self) -> str: ...

    @abstractmethod
    def seconds(self, rank_counts: Sequence[int]) -> list[float]:
        """Of the solver, in a whole run."""

    def bytes(self) -> float:
        """On rank 0."""
        return 0.0

    def resolved(self, ranks: int) -> dict[str, Any]:
        """Its keys, with the defaults filled in."""
        return {key: getattr(self.given, key) for key in self.keys}

    def check(self) -> None:  # noqa: B027
        """Raises an InputError if it cannot solve this model."""

    def warnings(self) -> Iterator[str]:
        yield from ()

    def advice(self) -> str | None:
        """Of a better choice."""
        return None

    def interaction_used(self, interaction: Interaction) -> Interaction:
        return Interaction.density_density(interaction.matrix)

    @property
    def real_mesh(self) -> RealMesh | None:
        """If it gives results on the real axis."""
        return None

    @property
    def least_height(self) -> float:
        """Above the real axis, at which its bath is taken."""
        return self.model.bands.least_height if isinstance(self.model.bands, Zone) else 0.0

    @property
    def time_step(self) -> float:
        """If it has one."""
        return 0.0

    @property
    def unused_keys(self) -> list[str]:
        return sorted(self.given.model_fields_set - {"name", *self.keys})

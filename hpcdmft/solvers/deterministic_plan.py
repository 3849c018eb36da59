"""What the plans of the solvers without sampling share. Their times are scaled from the benchmarks."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from hpcdmft.errors import InputError
from hpcdmft.greens.real_axis import RealMesh
from hpcdmft.impurity.atom import MOST_FLAVOURS
from hpcdmft.impurity.density import mean_interaction
from hpcdmft.impurity.interaction import Interaction
from hpcdmft.solvers.plan import Plan


class DeterministicPlan(Plan):
    """The plan of a solver that has no noise. Messages call the solver by its `title`."""

    loop_defaults: ClassVar[dict[str, Any]] = {"max_iterations": 200, "average": 2}
    title: ClassVar[str]

    def description(self) -> str:
        return self.title

    def site_seconds(self, flavours: int, ranks: int) -> float:
        """Estimate the wall time of solving one impurity once."""
        return 0.1

    def seconds(self, rank_counts: Sequence[int]) -> list[float]:
        sizes = [impurity.flavours for impurity in self.model.impurities]
        iterations = self.iterations if self.model.needs_loop else 1
        return [iterations * sum(self.site_seconds(size, ranks) for size in sizes) for ranks in rank_counts]


class SpectralPlan(DeterministicPlan):
    """The plan of a solver that gives Sigma and G on the real axis."""

    keys = ("resolution",)

    @cached_property
    def real_mesh(self) -> RealMesh:
        return self.model.real_mesh(self.options.resolution)

    def description(self) -> str:
        return f"{self.title}, {len(self.real_mesh)} real frequencies"

    def bytes(self) -> float:
        return 8 * 12 * len(self.real_mesh) ** 2


class MultipletPlan(SpectralPlan):
    """The plan of a solver that diagonalises the atom with the whole interaction, which limits the site's size."""

    most_orbitals: ClassVar[int]

    def interaction_used(self, interaction: Interaction) -> Interaction:
        return interaction

    def check(self) -> None:
        if (largest := self.model.largest_site) > self.most_orbitals:
            other = "hubbard_i" if 2 * largest <= MOST_FLAVOURS else "hartree_fock"
            raise InputError(
                f"{self.title} takes up to {self.most_orbitals} orbitals on a site, and this has {largest}. Use "
                f'solver.name = "{other}".'
            )


class OneUPlan(DeterministicPlan):
    """The plan of a solver that needs equivalent flavours, with the same interaction between any two."""

    def interaction_used(self, interaction: Interaction) -> Interaction:
        return Interaction.density_density(mean_interaction(interaction.matrix) * (1 - np.eye(len(interaction.matrix))))

    def check(self) -> None:
        for impurity in self.model.impurities:
            if impurity.symmetry.degenerate.any() or impurity.starts_ordered:
                raise InputError(
                    f"{self.title} needs equivalent flavours, but those of impurity {impurity.number} are split, by "
                    'their levels, bath, interaction or order. Use solver.name = "nca" or "hirsch_fye".'
                )

    def warnings(self) -> Iterator[str]:
        for impurity in self.model.impurities:
            if self.interaction_used(whole := impurity.interaction).distance(whole) > 1e-9:
                yield (
                    f"{self.title} knows one U, so impurity {impurity.number} gets the mean over pairs of flavours, "
                    f'{mean_interaction(whole.matrix):.4g} eV, and no multiplets. solver.name = "nca" keeps them.'
                )

"""The plans of the solvers that need no sampling. Their times are scaled from the benchmarks."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from hpcdmft.errors import InputError
from hpcdmft.greens.real_axis import RealMesh
from hpcdmft.impurity.atom import MOST_FLAVOURS
from hpcdmft.impurity.density import mean_interaction
from hpcdmft.impurity.interaction import Interaction
from hpcdmft.model.plans.base import Plan
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers.hartree_fock.solver import HartreeFock
from hpcdmft.solvers.hubbard_i.solver import HubbardI
from hpcdmft.solvers.ipt import solver as ipt
from hpcdmft.solvers.nca import solver as nca
from hpcdmft.solvers.sunca import solver as sunca


class DeterministicPlan(Plan):
    loop_defaults: ClassVar[dict[str, Any]] = {"max_iterations": 200, "average": 2}
    title: ClassVar[str]

    def description(self) -> str:
        return self.title

    def site_seconds(self, flavours: int, ranks: int) -> float:
        """In one iteration."""
        return 0.1

    def seconds(self, rank_counts: Sequence[int]) -> list[float]:
        sizes = [len(impurity.pattern) for impurity in self.model.layout.impurities]
        iterations = self.iterations if self.model.needs_loop else 1
        return [iterations * sum(self.site_seconds(size, ranks) for size in sizes) for ranks in rank_counts]


class SpectralPlan(DeterministicPlan):
    keys = ("resolution",)

    @cached_property
    def real_mesh(self) -> RealMesh:
        return self.model.real_mesh(self.given.resolution)

    def description(self) -> str:
        return f"{self.title}, {len(self.real_mesh)} real frequencies"

    def bytes(self) -> float:
        return 8 * 12 * len(self.real_mesh) ** 2


class MultipletPlan(SpectralPlan):
    """With the whole interaction."""

    most_orbitals: ClassVar[int]

    def interaction_used(self, interaction: Interaction) -> Interaction:
        return interaction

    def check(self) -> None:
        if (largest := max(len(site.shell.orbitals) for site in self.model.sites)) > self.most_orbitals:
            other = "hubbard_i" if 2 * largest <= MOST_FLAVOURS else "hartree_fock"
            raise InputError(
                f"{self.title} takes up to {self.most_orbitals} orbitals on a site, and this has {largest}. Use "
                f'solver.name = "{other}".'
            )


class OneUPlan(DeterministicPlan):
    """For equivalent flavours, with the same interaction between any two."""

    def interaction_used(self, interaction: Interaction) -> Interaction:
        return Interaction.density_density(mean_interaction(interaction.matrix) * (1 - np.eye(len(interaction.matrix))))

    def check(self) -> None:
        for impurity in self.model.layout.impurities:
            if impurity.symmetry.degenerate.any() or impurity.pattern.any():
                raise InputError(
                    f"{self.title} needs equivalent flavours, but those of impurity {impurity.first + 1} are split, by "
                    'their levels, bath, interaction or order. Use solver.name = "nca" or "hirsch_fye".'
                )

    def warnings(self) -> Iterator[str]:
        for impurity in self.model.layout.impurities:
            if self.interaction_used(whole := impurity.interaction).distance(whole) > 1e-9:
                yield (
                    f"{self.title} knows one U, so impurity {impurity.first + 1} gets the mean over pairs of flavours, "
                    f'{mean_interaction(whole.matrix):.4g} eV, and no multiplets. solver.name = "nca" keeps them.'
                )


class HartreeFockPlan(DeterministicPlan):
    title = "Hartree-Fock"
    scatters = False

    def solver(self, team: Team) -> HartreeFock:
        return HartreeFock(team)


class HubbardIPlan(MultipletPlan):
    title = "Hubbard-I"
    scatters = False
    most_orbitals = MOST_FLAVOURS // 2

    def solver(self, team: Team) -> HubbardI:
        return HubbardI(team, self.real_mesh)

    def check(self) -> None:
        super().check()
        if self.model.settings.order.kind != ["paramagnetic"]:
            raise InputError(
                "Hubbard-I's atom does not feel its neighbours, so it cannot order. Use solver.name = "
                '"hartree_fock" or "nca".'
            )

    def site_seconds(self, flavours: int, ranks: int) -> float:
        return 0.1 + 2.0 ** (flavours - 13)


class NcaPlan(MultipletPlan):
    title = "NCA"
    most_orbitals = nca.MOST_ORBITALS
    loops_on_real_axis = True

    def solver(self, team: Team) -> nca.Nca:
        return nca.Nca(team)

    def site_seconds(self, flavours: int, ranks: int) -> float:
        return 0.3 + 3.0 ** (flavours - 7)

    def bytes(self) -> float:
        return super().bytes() + 1e3 * len(self.real_mesh) * 4 ** max(len(s.shell.orbitals) for s in self.model.sites)


class IptPlan(OneUPlan):
    title = "IPT"
    keys = ("ipt_condition",)

    def solver(self, team: Team) -> ipt.Ipt:
        return ipt.Ipt(team, self.given.ipt_condition)

    def description(self) -> str:
        conditions = {"luttinger": "Luttinger's condition", "occupation": "n0 = n"}
        return f"IPT, with the auxiliary level from {conditions[self.given.ipt_condition]}"

    def check(self) -> None:
        super().check()
        model = self.model
        if model.filling.electrons is None or model.largest_u == 0:  # only the run can tell the filling
            return
        for occupations in model.layout.gathered(model.quick_embedding.lda.occupations):
            flavours, electrons = len(occupations), occupations.sum()
            if not ipt.is_in_range(flavours, electrons):
                raise InputError(ipt.range_message(flavours, f"there are {electrons:.4g} electrons"))


class SuncaPlan(OneUPlan, SpectralPlan):
    title = "SUNCA"
    loops_on_real_axis = True

    def solver(self, team: Team) -> sunca.Sunca:
        return sunca.Sunca(team, self.given.resolution)

    @property
    def least_height(self) -> float:
        """Between sharp levels the iteration of the vertex equations diverges."""
        return 0.3 * self.model.hopping if self.model.fixed_bath else super().least_height

    def warnings(self) -> Iterator[str]:
        yield from super().warnings()
        if self.model.fixed_bath and self.least_height:
            yield f"SUNCA needs a continuous bath, so its levels are smoothed over {self.least_height:.2g} eV."

    @property
    def _span(self) -> float:
        return self.model.largest_u + float(np.ptp(self.model.bands.energy_range)) + 4 * self.model.hopping

    @property
    def _points(self) -> float:
        return self._span / sunca.grid_step(self.model.beta, self.model.hopping, self.given.resolution)

    def check(self) -> None:
        super().check()
        if any(mean_interaction(impurity.interaction.matrix) < 0 for impurity in self.model.layout.impurities):
            raise InputError('SUNCA needs a repulsion, to keep the charge near one value. Use solver.name = "nca".')
        if self.model.largest_u > 0 and self.model.beta > (most := 0.8 * sunca.LARGEST_EXPONENT / self._span):
            raise InputError(f'for this model SUNCA reaches beta = {most:.0f}/eV. Use solver.name = "nca".')

    def site_seconds(self, flavours: int, ranks: int) -> float:
        return 0.3 + 4 * (self._points / 360) ** 3 / ranks

    def bytes(self) -> float:
        return super().bytes() + 400 * self._points**2

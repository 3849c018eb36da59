"""The defaults, the limits and the cost of Hirsch-Fye."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from hpcdmft.arrays import RealArray
from hpcdmft.errors import InputError
from hpcdmft.impurity.atom import MOST_FLAVOURS
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers.hirsch_fye.action import SlicedAction
from hpcdmft.solvers.hirsch_fye.chain import HirschFyeProblem
from hpcdmft.solvers.hirsch_fye.solver import HirschFye
from hpcdmft.solvers.hirsch_fye.time_step import LARGEST_U_DTAU, MOST_SLICES, EnergyScales
from hpcdmft.solvers.monte_carlo_plan import MonteCarloPlan, timed_sweep

LARGEST_TIMED_SLICES = 160
CLEARLY_CHEAPER_FROM_SLICES = 48


class HirschFyePlan(MonteCarloPlan):
    keys = ("slices", *MonteCarloPlan.keys)
    tabulates_bands = False

    @cached_property
    def scales(self) -> EnergyScales:
        return EnergyScales(self.model.largest_u, self.model.hopping)

    @property
    def slices(self) -> tuple[int, ...]:
        return tuple(sorted(self.options.slices or [self.scales.default_slices(self.model.beta)]))

    @property
    def ensembles(self) -> int:
        return super().ensembles * len(self.slices)

    @property
    def time_step(self) -> float:
        return self.model.beta / max(self.slices)

    def solver(self, team: Team) -> HirschFye:
        return HirschFye(team, self.slices, self.sampling(team.size))

    def description(self) -> str:
        step = "extrapolated in dtau^2" if len(self.slices) > 1 else f"dtau = {self.model.beta / self.slices[0]:.3g}/eV"
        return f"Hirsch-Fye, {', '.join(map(str, self.slices))} slices, {step}"

    def resolved(self, ranks: int) -> dict[str, Any]:
        return {"slices": list(self.slices)} | super().resolved(ranks)

    def check(self) -> None:
        beta, u = self.model.beta, self.model.largest_u
        if max(self.slices) > MOST_SLICES:
            raise InputError(
                f"beta = {beta:.4g}/eV would need {max(self.slices)} slices, and the limit is {MOST_SLICES}. Are beta "
                "in 1/eV and temperature in kelvin?"
            )
        if u * beta / min(self.slices) > LARGEST_U_DTAU:
            raise InputError(
                f"solver.slices = {min(self.slices)} is far too few for U = {u:g} eV and beta = {beta:.4g}/eV. Use "
                f"about {self.scales.default_slices(beta)}."
            )

    def warnings(self) -> Iterator[str]:
        yield from super().warnings()
        yield from self.scales.warnings(self.model.beta, min(self.slices))

    def bytes(self) -> float:
        flavours = 2 * self.model.largest_site
        return super().bytes() + 8 * 8 * flavours * max(self.slices) ** 2

    def sweep_seconds(self, interaction: RealArray) -> float:
        return sum(self._sweep_seconds(interaction, slices) for slices in self.slices)

    def _sweep_seconds(self, interaction: RealArray, slices: int) -> float:
        problem = self.typical_problem(interaction)
        timed = min(slices, max(LARGEST_TIMED_SLICES, int(self.model.beta * self.model.largest_u / 4)))
        action = SlicedAction.discretise(problem, timed, -problem.levels)
        return timed_sweep(HirschFyeProblem(action, problem.symmetry)) * (slices / timed) ** 3

    def advice(self) -> str | None:
        model = self.model
        fits = 2 * model.largest_site <= MOST_FLAVOURS
        if fits and model.largest_u > 0 and self.scales.default_slices(model.beta) > CLEARLY_CHEAPER_FROM_SLICES:
            return 'at this temperature solver.name = "ct_hyb" is far cheaper, and has no time-step error'
        return None

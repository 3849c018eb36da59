"""The defaults, the limits and the cost of CT-HYB."""

from hpcdmft.arrays import RealArray
from hpcdmft.errors import InputError
from hpcdmft.impurity.atom import MOST_FLAVOURS
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers.chains import BINS
from hpcdmft.solvers.ct_hyb.solver import CtHyb, segment_problem
from hpcdmft.solvers.monte_carlo_plan import MonteCarloPlan, timed_sweep


class CtHybPlan(MonteCarloPlan):
    default_sweeps = 2_000_000

    def solver(self, team: Team) -> CtHyb:
        return CtHyb(team, self.sampling(team.size))

    def description(self) -> str:
        return "continuous-time Monte Carlo, in the hybridisation"

    def check(self) -> None:
        if (largest := self.model.largest_site) > MOST_FLAVOURS // 2:
            raise InputError(
                f"ct_hyb takes up to {MOST_FLAVOURS // 2} orbitals on a site, and this has {largest}. "
                'Use solver.name = "hirsch_fye".'
            )

    def bytes(self) -> float:
        return super().bytes() + 8 * 12 * BINS * sum(4**orbitals for orbitals in self.model.site_orbitals)

    def sweep_seconds(self, interaction: RealArray) -> float:
        return timed_sweep(segment_problem(self.typical_problem(interaction)))

"""What the solvers share that need no sampling."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.matsubara import MatsubaraGreen
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.impurity.problem import ImpurityProblem, ImpuritySolution
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers.protocol import NO_SAMPLING, OnRealAxis, SolverAnswer, SolverRequest

TIME_STEPS = 256  # of the G(tau) that is reported


@dataclass(frozen=True)
class SiteAnswer:
    solution: ImpuritySolution
    real_axis: OnRealAxis | None = None
    warnings: tuple[str, ...] = ()
    settled: bool = True
    charge_susceptibility: float | None = None


class SiteBySite(ABC):
    """A solver may keep a site's last solution as its next guess. That saves time, and changes nothing else."""

    def __init__(self, team: Team) -> None:
        self.team = team

    @abstractmethod
    def solve_site(self, problem: ImpurityProblem, site: int) -> SiteAnswer: ...

    def solve(self, request: SolverRequest) -> SolverAnswer:
        answers = []
        with self.team.clock.section("solver"):
            for site, problem in enumerate(request.problems):
                self.team.stop.check()
                answers.append(self.solve_site(problem, site))
        return SolverAnswer(
            solutions=tuple(answer.solution for answer in answers),
            reports=(NO_SAMPLING,) * len(answers),
            memory=(),
            warnings=tuple(f"impurity {n}: {text}" for n, answer in enumerate(answers, 1) for text in answer.warnings),
            real_axis=tuple(answer.real_axis for answer in answers if answer.real_axis),
            settled=all(answer.settled for answer in answers),
            charge_susceptibilities=tuple(
                a.charge_susceptibility for a in answers if a.charge_susceptibility is not None
            ),
        )


def solution_of(
    problem: ImpurityProblem,
    green: MatsubaraGreen,
    nn: RealArray,
    density: RealArray | None = None,
    squared_moment: float | None = None,
) -> ImpuritySolution:
    """Sigma and its tail follow from Dyson's equation. A problem that is not diagonal needs the `density` matrix."""
    blocks = problem.blocks
    average = problem.symmetry.average if blocks.is_diagonal else blocks.evened
    parts = (
        problem.inverse_weiss - blocks.components.inverse(green.values),
        green.mean - problem.levels,
        green.variance - blocks.components.level_spread(green.mean) - problem.hybridisation_weight,
    )
    g_tau = green.to_tau_with_occupations(TIME_STEPS)
    return ImpuritySolution(
        SelfEnergy(*(Estimate.exact(average(part)) for part in parts)),
        Estimate.exact(average(green.values)),
        Estimate.exact(average(g_tau)),
        Estimate.exact(problem.symmetry.average_pairs(nn)),
        density=None if blocks.is_diagonal or density is None else Estimate.exact(density),
        squared_moment=None if squared_moment is None else Estimate.exact(squared_moment),
    )


def uniform_pairs(flavours: int, occupation: float, pair: float) -> RealArray:
    """<n n> of equivalent flavours."""
    return np.where(np.eye(flavours), occupation, pair)

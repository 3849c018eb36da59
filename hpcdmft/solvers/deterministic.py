"""What the solvers share that need no sampling."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cache
from typing import ClassVar

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray
from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.matsubara import MatsubaraGreen, most_carriers_in_gap
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.impurity.problem import ImpurityProblem, ImpuritySolution
from hpcdmft.roots import rising_root
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers.protocol import NO_SAMPLING, OnRealAxis, SolverAnswer, SolverRequest

TIME_STEPS = 256  # of the G(tau) that is reported
GAP_MISCOUNT = 0.05  # electrons; an approximate G need not hold a whole number in its gap
NEARLY_EMPTY = 1e-4  # of a flavour


@dataclass(frozen=True)
class SiteAnswer:
    solution: ImpuritySolution
    real_axis: OnRealAxis | None = None
    warnings: tuple[str, ...] = ()
    pinned: bool = False
    settled: bool = True


class SiteBySite(ABC):
    """A solver may keep a site's last solution as its next guess. That saves time, and changes nothing else."""

    is_cheap: ClassVar[bool] = False

    def __init__(self, team: Team) -> None:
        self.team = team

    @abstractmethod
    def solve_site(self, problem: ImpurityProblem, site: int) -> SiteAnswer: ...

    def pinned_site(self, problem: ImpurityProblem, site: int) -> SiteAnswer:
        """In a gap, or an empty or full shell, the levels stay: the electrons do not tell where they belong."""

        def excess(answer: SiteAnswer) -> float:
            return float(answer.solution.occupations.value.sum() - problem.expected_occupations.sum())

        @cache
        def filled(lowering: float) -> SiteAnswer:
            return self.solve_site(replace(problem, levels=problem.levels - lowering), site)

        free = self.solve_site(problem, site)
        if not NEARLY_EMPTY < problem.expected_occupations.mean() < 1 - NEARLY_EMPTY:
            return free
        carriers = -free.solution.g_tau.value.sum(axis=1).max()
        if abs(excess(free)) < GAP_MISCOUNT and carriers < most_carriers_in_gap(problem.mesh.beta, problem.width):
            return free
        accuracy = 1e-9 if self.is_cheap else max(abs(excess(free)) / 50, 1e-6)
        return replace(filled(rising_root(lambda e: excess(filled(e)), 0.0, "impurity level", accuracy)), pinned=True)

    def unpinned_site(self, problem: ImpurityProblem, site: int) -> SiteAnswer:
        """Where the filling sets mu, but the levels stay."""
        return self.solve_site(problem, site)

    def solve(self, request: SolverRequest) -> SolverAnswer:
        answers, method = [], self.solve_site
        if request.pinned and (self.is_cheap or request.swinging):
            # Several impurities that were each pinned would swing charge between them.
            method = self.pinned_site if len(request.problems) == 1 else self.unpinned_site
        with self.team.clock.section("solver"):
            for site, problem in enumerate(request.problems):
                self.team.stop.check()
                answers.append(method(problem, site))
        return SolverAnswer(
            solutions=tuple(answer.solution for answer in answers),
            reports=(NO_SAMPLING,) * len(answers),
            memory=(),
            warnings=tuple(f"impurity {n}: {text}" for n, answer in enumerate(answers, 1) for text in answer.warnings),
            real_axis=tuple(answer.real_axis for answer in answers if answer.real_axis),
            settled=all(answer.settled for answer in answers),
            pinned=any(answer.pinned for answer in answers),
        )


def dressed_green(
    problem: ImpurityProblem, sigma: ComplexArray, static: RealArray, weight: RealArray
) -> MatsubaraGreen:
    values = 1 / (problem.inverse_weiss - sigma)
    return MatsubaraGreen(problem.mesh, values, problem.levels + static, problem.hybridisation_weight + weight)


def solution_of(problem: ImpurityProblem, green: MatsubaraGreen, nn: RealArray) -> ImpuritySolution:
    """Sigma and its tail follow from Dyson's equation."""
    average = problem.symmetry.average
    parts = (
        problem.inverse_weiss - 1 / green.values,
        green.mean - problem.levels,
        green.variance - problem.hybridisation_weight,
    )
    g_tau = green.to_tau(TIME_STEPS)
    g_tau[[0, -1]] = green.occupations - 1, -green.occupations  # these have the tail beyond the mesh
    return ImpuritySolution(
        SelfEnergy(*(Estimate.exact(average(part)) for part in parts)),
        Estimate.exact(average(green.values)),
        Estimate.exact(average(g_tau)),
        Estimate.exact(problem.symmetry.average_pairs(nn)),
    )


def uniform_pairs(flavours: int, occupation: float, pair: float) -> RealArray:
    """<n n> of equivalent flavours."""
    return np.where(np.eye(flavours), occupation, pair)

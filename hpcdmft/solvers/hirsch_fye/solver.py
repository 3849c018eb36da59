"""The Hirsch-Fye solver as the loop sees it: sites and time steps in, solutions and warnings out."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from hpcdmft.impurity.atom import typical_states
from hpcdmft.impurity.problem import ImpurityProblem, ImpuritySolution
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers import chains, health
from hpcdmft.solvers.chains import BINS, Ensemble, Sampled, Sampling
from hpcdmft.solvers.hirsch_fye import analysis
from hpcdmft.solvers.hirsch_fye.action import SlicedAction, hartree_shift
from hpcdmft.solvers.hirsch_fye.chain import HirschFyeProblem
from hpcdmft.solvers.protocol import SolverAnswer, SolverRequest


@dataclass(frozen=True)
class HirschFye:
    """With several `slices`, each call solves them all and extrapolates linearly in dtau^2."""

    team: Team
    slices: tuple[int, ...]
    sampling: Sampling

    def solve(self, request: SolverRequest) -> SolverAnswer:
        shifts = [hartree_shift(problem) for problem in request.problems]
        runs = list(product(range(len(request.problems)), self.slices))
        ensembles = []
        for (site, slices), memory in zip(runs, request.memory or [None] * len(runs), strict=True):
            problem = request.problems[site]
            action = SlicedAction.discretise(problem, slices, shifts[site])
            states = list(typical_states(problem, BINS))
            key = (request.iteration, site, slices)
            ensembles.append(Ensemble(HirschFyeProblem(action, problem.symmetry, states), key, memory))
        sampled = chains.sample(self.team, ensembles, self._reduced(request), request.progress)

        solutions, reports, warnings = [], [], []
        for site, problem in enumerate(request.problems):
            own = sampled[site * len(self.slices) : (site + 1) * len(self.slices)]
            reports.append(health.report(own))
            solution, remarks = self._extrapolate(problem, own)
            solutions.append(solution)
            remarks += health.warnings(reports[-1], self.sampling, warmed=bool(request.memory))
            warnings += [f"impurity {site + 1}: {remark}" for remark in remarks]
        return SolverAnswer(tuple(solutions), tuple(reports), health.memories(sampled), tuple(warnings))

    def _reduced(self, request: SolverRequest) -> Sampling:
        full = self.sampling
        if not any(problem.interaction.any() for problem in request.problems):
            return replace(full, sweeps=max(BINS, full.chains), seconds=None, warmup=0)  # there are no fields
        return full.reduced(request.effort)

    def _extrapolate(self, problem: ImpurityProblem, runs: list[Sampled]) -> tuple[ImpuritySolution, list[str]]:
        measured = [analysis.measured_from_bins(problem, run.bins, max(self.slices)) for run in runs]
        intercept, *residuals = (analysis.weighted_sum(measured, row) for row in analysis.fit_in_time_step(self.slices))
        remarks = []
        if any((np.abs(r.nn.value) > 5 * r.nn.error + 1e-5).any() for r in residuals):
            remarks.append(
                "<n n> is not linear in dtau^2 within five errors, so the extrapolation has a bias that the "
                "error bars do not show. Drop the smallest of solver.slices."
            )
        return analysis.solution_from(problem, intercept), remarks

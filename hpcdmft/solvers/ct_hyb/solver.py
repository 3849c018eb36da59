"""The continuous-time solver as the loop sees it."""

from dataclasses import dataclass

import numpy as np

from hpcdmft.impurity.atom import typical_states
from hpcdmft.impurity.problem import ImpurityProblem
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers import chains, health
from hpcdmft.solvers.chains import BINS, Ensemble, Sampling
from hpcdmft.solvers.ct_hyb.action import SegmentAction
from hpcdmft.solvers.ct_hyb.analysis import solution_from
from hpcdmft.solvers.ct_hyb.chain import SegmentProblem
from hpcdmft.solvers.protocol import SolverAnswer, SolverRequest

FEWEST_OPERATORS = 2000  # pairs of a flavour, over all the sweeps


def segment_problem(problem: ImpurityProblem) -> SegmentProblem:
    """Its energies are rounded up to powers of the root of 2, so that the basis seldom changes."""
    u, width = np.abs(problem.interaction), problem.width
    nearest = np.abs(problem.levels + problem.interaction @ problem.expected_occupations).max()
    scale = max(u.max(), nearest) / 2 + 2 * width + 1 / problem.mesh.beta
    reach = 4 * scale + min(u.sum(axis=1).max(), 3 * u.max())
    scale, reach = np.sqrt(2) ** np.ceil(2 * np.log2([scale, reach]) - 1e-6)
    states = list(typical_states(problem, BINS))
    return SegmentProblem(SegmentAction.of(problem, scale), problem.symmetry.classes, scale, reach, states)


@dataclass(frozen=True)
class CtHyb:
    team: Team
    sampling: Sampling

    def solve(self, request: SolverRequest) -> SolverAnswer:
        sampled_problems = list(map(segment_problem, request.problems))
        memories = request.memory or [None] * len(sampled_problems)
        ensembles = [
            Ensemble(problem, (request.iteration, site), memory)
            for site, (problem, memory) in enumerate(zip(sampled_problems, memories, strict=True))
        ]
        interacting = any(problem.interaction.any() for problem in request.problems)
        sampling = self.sampling.reduced(request.effort if interacting else 1 / 16)  # Sigma = 0 needs no data
        runs = chains.sample(self.team, ensembles, sampling, request.progress)
        solutions, reports, warnings = [], [], []
        for site, (problem, own, run) in enumerate(zip(request.problems, sampled_problems, runs, strict=True), 1):
            reports.append(health.report([run]))
            solutions.append(solution_from(problem, own.basis, run.bins))
            remarks = list(health.warnings(reports[-1], self.sampling, warmed=bool(request.memory)))
            if (
                problem.interaction.any()
                and problem.symmetry.average(run.bins["orders"].sum(axis=0)).min() < FEWEST_OPERATORS
            ):
                remarks.append(
                    "a flavour hardly ever hops, so there are too few data for its Sigma, and the error bars are too "
                    'small. Use more solver.sweeps; near the atomic limit, use solver.name = "hubbard_i".'
                )
            warnings += [f"impurity {site}: {remark}" for remark in remarks]
        return SolverAnswer(tuple(solutions), tuple(reports), health.memories(runs), tuple(warnings))

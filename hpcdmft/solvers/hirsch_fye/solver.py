"""The Hirsch-Fye solver as the loop sees it: sites and time steps in, solutions and warnings out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from hpcdmft.errors import RunError
from hpcdmft.impurity.atom import typical_states
from hpcdmft.impurity.problem import ImpurityProblem, ImpuritySolution
from hpcdmft.parallel import Team
from hpcdmft.solvers import chains
from hpcdmft.solvers.chains import BINS, Ensemble, Sampled, Sampling
from hpcdmft.solvers.hirsch_fye import analysis
from hpcdmft.solvers.hirsch_fye.action import SlicedAction, hartree_shift
from hpcdmft.solvers.hirsch_fye.chain import HirschFyeProblem
from hpcdmft.solvers.protocol import ChainMemory, SamplingReport, SolverAnswer, SolverRequest

FEWEST_REDUCED_SWEEPS = 100 * BINS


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
            reports.append(_report(own))
            solution, remarks = self._extrapolate(problem, own)
            solutions.append(solution)
            remarks += self._sampling_warnings(reports[-1], warmed=bool(request.memory))
            warnings += [f"impurity {site + 1}: {remark}" for remark in remarks]
        memories = (ChainMemory(run.configurations, analysis.autocorrelation_time(run.bins)) for run in sampled)
        return SolverAnswer(tuple(solutions), tuple(reports), tuple(memories), tuple(warnings))

    def _reduced(self, request: SolverRequest) -> Sampling:
        full = self.sampling
        if not any(problem.interaction.any() for problem in request.problems):
            return replace(full, sweeps=max(BINS, full.chains), seconds=None, warmup=0)  # there are no fields
        if full.sweeps is not None:
            fewest = min(full.sweeps, max(FEWEST_REDUCED_SWEEPS, full.chains))
            return replace(full, sweeps=max(fewest, round(request.effort * full.sweeps)))
        assert full.seconds is not None
        return replace(full, seconds=request.effort * full.seconds)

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

    def _sampling_warnings(self, report: SamplingReport, warmed: bool) -> Iterator[str]:
        time = report.autocorrelation_time
        if report.acceptance > 0 and report.sweeps < 10 * BINS * time:
            yield (
                f"the autocorrelation time is {time:.0f} sweeps or more, so the error bars are too small. "
                f"Use at least {round(20 * BINS * time, -3):.0f} solver.sweeps; if the time grows with them, the "
                "chains are stuck in different states."
            )
        if report.acceptance > 0 and not warmed and self.sampling.warmup_after(None) < 5 * time:
            yield f"the warm-up is under five autocorrelation times. Set solver.warmup to {10 * time:.0f}."
        if report.sign < 0.5:
            yield f"the average sign is only {report.sign:.2f}."
        if report.rounding_drift > 1e-3:
            yield f"rounding changed G by {report.rounding_drift:.0e} between recomputations. Use more slices."


def _report(runs: list[Sampled]) -> SamplingReport:
    def mean(name: str, run: Sampled) -> float:
        return float(run.bins[name].sum() / run.bins["sweeps"].sum())

    if any(run.bins["sign"].sum() <= run.bins["sign"].max() for run in runs):
        raise RunError("the average sign of the Monte Carlo weights is zero within its error")
    return SamplingReport(
        sweeps=int(min(run.bins["sweeps"].sum() for run in runs)),
        sign=min(mean("sign", run) for run in runs),
        acceptance=min(mean("acceptance", run) for run in runs),
        autocorrelation_time=max(analysis.autocorrelation_time(run.bins) for run in runs),
        rounding_drift=max(run.rounding_drift for run in runs),
    )

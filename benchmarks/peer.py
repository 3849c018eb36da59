"""CPU time to a given error, beside ALPS: `python -m benchmarks.peer [ct_hyb] [hirsch_fye]`. It needs pyalps.

The cost of a solver is its variance over independent seeds, times the CPU time of a run. The time of a run with
almost no sweeps is taken off for both, so that starting and warming up do not count. ALPS's Hirsch-Fye program
cannot make so short a run, so there the whole time counts for both.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import alps
from hpcdmft.greens.matsubara import MatsubaraMesh
from hpcdmft.impurity.interaction import kanamori
from hpcdmft.impurity.problem import ImpurityProblem
from hpcdmft.impurity.symmetry import FlavourSymmetry
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers.chains import BINS, Sampling
from hpcdmft.solvers.ct_hyb.solver import CtHyb
from hpcdmft.solvers.hirsch_fye.solver import HirschFye
from hpcdmft.solvers.protocol import SolverRequest

SECONDS = 0.5  # of a run
SEEDS = 32
# Orbitals, U, J, the level, the bath's centre and half-width, and the electrons that result.
CASES = {
    "one orbital": (1, 2.0, 0.0, -1.0, 0.0, 1.0, 1.0),
    "t2g": (3, 5.55, 1.0, -1.2, 0.4, 1.2, 1.0),
    "d shell": (5, 4.0, 0.7, -4.7, 0.0, 1.2, 3.0),
}

Run = Callable[[int, int], tuple[float, np.ndarray, np.ndarray]]  # from a seed and the sweeps


@dataclass(frozen=True)
class Cost:
    green: float
    sigma: float
    mean: complex  # of G(i w_0)
    error: float


def impurity(name: str, beta: float) -> ImpurityProblem:
    """In the bath of a Bethe lattice without interaction."""
    orbitals, u, j, level, centre, half_width, electrons = CASES[name]
    mesh, ones, interaction = MatsubaraMesh(beta, int(20 * beta) + 100), np.ones(2 * orbitals), kanamori(orbitals, u, j)
    z = mesh.z - centre
    bath = (z - np.sqrt(z - half_width) * np.sqrt(z + half_width)) / 2 * ones
    symmetry, filling = FlavourSymmetry.find(interaction, 0 * ones), electrons / len(ones) * ones
    return ImpurityProblem(mesh, level * ones, bath, half_width**2 / 4 * ones, interaction, symmetry, None, filling)


def ours(problem: ImpurityProblem, slices: int | None, seed: int, sweeps: int) -> tuple[float, np.ndarray, np.ndarray]:
    sampling, start = Sampling(1, seed, max(sweeps, BINS), warmup=100 if slices else None), time.process_time()
    solver = HirschFye(Team(), (slices,), sampling) if slices else CtHyb(Team(), sampling)
    (solution,) = solver.solve(SolverRequest([problem])).solutions
    green, sigma = (part.value[: alps.FREQUENCIES, 0] for part in (solution.g_iw, solution.sigma.values))
    return time.process_time() - start, green, sigma


def cost(run: Run, seeds: range) -> Cost:
    idle, sweeps = min(run(0, 20)[0] for _ in range(2)), 100
    while (taken := run(0, sweeps)[0] - idle) < SECONDS / 6:
        sweeps *= 4
    return _cost_of([run(seed, int(sweeps * SECONDS / taken)) for seed in seeds], idle)


def _cost_of(runs: list[tuple[float, np.ndarray, np.ndarray]], idle: float) -> Cost:
    times, greens, sigmas = map(np.array, zip(*runs, strict=True))
    seconds, variance = times.mean() - idle, greens[:, 0].var(ddof=1)
    return Cost(
        seconds * variance,
        seconds * sigmas.var(axis=0, ddof=1).mean(),
        greens[:, 0].mean(),
        np.sqrt(variance / len(runs)),
    )


def report(title: str, own: Cost, theirs: Cost) -> None:
    apart = abs(own.mean - theirs.mean) / np.hypot(own.error, theirs.error)
    print(f"{title:42}{theirs.green / own.green:9.1f}{theirs.sigma / own.sigma:8.1f}{apart:12.1f}", flush=True)


def continuous_time() -> None:
    """For each measure, ALPS counts with the best of three intervals between its measurements."""
    for name in CASES:
        for beta in (10.0, 40.0, 100.0):
            problem = impurity(name, beta)
            intervals = [int(factor * beta * np.sqrt(len(problem.levels))) for factor in (0.5, 2, 8)]
            runs = [partial(ours, problem, None), *(partial(alps.hybridization, problem, moves=n) for n in intervals)]
            own, *theirs = (cost(run, range(1, SEEDS + 1)) for run in runs)
            best = replace(min(theirs, key=lambda found: found.green), sigma=min(found.sigma for found in theirs))
            report(f"CT-HYB, {name}, beta {beta:g}", own, best)


def hirsch_fye() -> None:
    for slices in (64, 128):
        problem = impurity("one orbital", slices / 4)
        theirs = [alps.hirsch_fye(problem, seed, slices) for seed in range(1, SEEDS + 1)]
        own = [ours(problem, slices, seed, 50_000_000 // slices**2) for seed in range(1, SEEDS + 1)]
        report(f"Hirsch-Fye, one orbital, {slices} slices", _cost_of(own, idle=0), _cost_of(theirs, idle=0))


if __name__ == "__main__":
    print("ALPS's CPU time over ours, for one error of G(i w_0)   Sigma   errors apart")
    with threadpool_limits(1):
        for solver, benchmark in (("ct_hyb", continuous_time), ("hirsch_fye", hirsch_fye)):
            if solver in sys.argv[1:] or len(sys.argv) == 1:
                benchmark()

"""N ranks as one team, against the same N ranks each doing a job of its own, side by side.

    mpirun -n 2 python -m benchmarks.throughput

Both keep all the cores busy, so the ratio shows the cost of working together and nothing else. It then
times a production iteration, and projects from it to more ranks.
"""

import math
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import harmonic_mean

import numpy as np

from hpcdmft.bench.scaling import IterationTime, time_iteration
from hpcdmft.lattice.kmesh import KMesh
from hpcdmft.lattice.zone import ZoneLattice
from hpcdmft.model.model import Model
from hpcdmft.runtime import launcher, parallel
from hpcdmft.solvers.chains import FIRST_WARMUP, SHORTEST_WARMUP, Sampling
from hpcdmft.solvers.hirsch_fye.solver import HirschFye
from hpcdmft.solvers.protocol import SolverRequest
from hpcdmft.storage.input_file import load_input
from tests.support.models import SRVO3, random_sigma, reference_impurity, srvo3_hoppings

ROUNDS = 15
PRODUCTION_SWEEPS = 2_000_000
# Assumed, not measured: a slow network, and a millisecond for each hop of each collective.
BYTES_PER_SECOND = 1e9
HOP_SECONDS = 1e-3

Work = Callable[[parallel.Team], Callable[[], object]]


def solver(team: parallel.Team) -> Callable[[], object]:
    sampling = Sampling(chains=team.size, seed=1, sweeps=25_000 * team.size, warmup=SHORTEST_WARMUP)
    request = SolverRequest([reference_impurity("t2g_one_electron")])
    return lambda: HirschFye(team, (40,), sampling).solve(request)


def k_sums(integration: str, frequencies: int) -> Work:
    def work(team: parallel.Team) -> Callable[[], object]:
        lattice, count = ZoneLattice(team, srvo3_hoppings(), KMesh((32, 32, 32)), integration), frequencies * team.size
        z, sigma = np.full(count, 12.2 + 0.5j), np.repeat(random_sigma(3, 1, 1), count, axis=0)
        return lambda: lattice.green(z, sigma)

    return work


def timed(comm: object, work: Work) -> float:
    def drive(team: parallel.Team) -> float:
        action = work(team)
        if team.size == 1:
            parallel.world().Barrier()  # lone jobs start together
        start = time.perf_counter()
        action()
        return time.perf_counter() - start

    return parallel.lead(comm, drive)


def projected(measured: IterationTime, ranks: int) -> str:
    per_sweep = measured.solver * measured.ranks / measured.sweeps
    ideal = per_sweep * measured.sweeps / ranks
    # The fields of every chain travel out and back; the bins are reduced along a tree.
    volume = 2 * measured.bytes_broadcast * ranks / measured.ranks + measured.bytes_reduced
    messages = math.log2(ranks) * (volume / BYTES_PER_SECOND + 5 * measured.collective_tasks * HOP_SECONDS)
    total = ideal + 2 * SHORTEST_WARMUP * per_sweep + measured.serial + measured.files + messages
    return f"{ranks:5} ranks: {total:.2f} s an iteration, efficiency {ideal / total:.0%}"


def main() -> None:
    world = parallel.world()
    say = print if world.rank == 0 else lambda *_: None
    with parallel.subgroup(world, lambda rank, size: rank) as (alone, _):
        for name, work in (
            ("solver", solver),
            ("plain sum", k_sums("sum", 600)),
            ("tetrahedra", k_sums("tetrahedron", 16)),
        ):
            # Rates of lone jobs add, so they count with their harmonic mean; the team waits for its slowest.
            times = np.array(
                [(harmonic_mean(world.allgather(timed(alone, work))), timed(world, work)) for _ in range(ROUNDS)]
            )
            median, best = np.median(times[:, 0] / times[:, 1]), np.divide(*times.min(axis=0))
            say(f"{name:11} team over lone jobs: median {median:.1%}, best times {best:.1%}")

    def production(team: parallel.Team) -> IterationTime:
        model = Model.of(load_input(SRVO3 / "input.toml", {"solver.sweeps": PRODUCTION_SWEEPS}))
        with tempfile.TemporaryDirectory() as folder:
            return time_iteration(team, model, "strong", 1, Path(folder))

    t = parallel.lead(world, production)
    say(f"\nSrVO3, {t.sweeps} sweeps on {t.ranks} ranks: {t.total:.1f} s an iteration")
    say(f"rank 0 alone: {t.serial * 1e3:.0f} ms computing and {t.files * 1e3:.0f} ms on files")
    say(f"that is {(t.serial + t.files) / (t.ranks * (t.solver + t.lattice)):.3%} of the CPU time")
    say(f"{t.collective_tasks:.0f} tasks, {t.bytes_broadcast:.0f} bytes broadcast, {t.bytes_reduced:.0f} reduced")
    say(f"a new chain's warm-up: {FIRST_WARMUP * t.solver * t.ranks / t.sweeps * 1e3:.0f} ms")
    say("PROJECTION, not a measurement:", *(f"\n{projected(t, ranks)}" for ranks in (64, 1024)))


if __name__ == "__main__":
    with launcher.one_blas_thread():
        main()

"""Markov chains spread over the ranks, and their measurements summed into bins.

All the sweeps of a problem lie on one line, which is cut into equal chains and, independently, into
equal bins. So the bins do not depend on which rank runs which chain.
"""

import heapq
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from hpcdmft.arrays import Array
from hpcdmft.runtime.parallel import Share, Team, Worker
from hpcdmft.solvers.protocol import ChainMemory

BINS = 64
FIRST_WARMUP = 1000
SHORTEST_WARMUP = 20
WARMUP_AUTOCORRELATION_TIMES = 5
FLOPS_BETWEEN_POLLS = 5e8
FEWEST_REDUCED_SWEEPS = 100 * BINS
FEWEST_REDUCED_SECONDS = 0.25  # warming up and the bins' bookkeeping would use up less


class Chain(Protocol):
    @property
    def configuration(self) -> Array: ...

    @property
    def rounding_drift(self) -> float: ...

    def warm_up(self, sweeps: int) -> None: ...

    def sample(self, sweeps: int, record: Array) -> None:
        """Add the measurements of so many sweeps to a record of the problem's `record_type`."""


class ChainProblem(Protocol):
    """What is sent to a rank so that it can run chains."""

    @property
    def record_type(self) -> np.dtype[Any]:
        """A structure of float64 sums."""

    @property
    def flops_per_sweep(self) -> float: ...

    def first_configuration(self, number: int, seed: np.random.SeedSequence) -> Array | None:
        """Where a new chain begins; None leaves that to chance."""

    def start_chain(self, seed: np.random.SeedSequence, configuration: Array | None) -> Chain: ...


@dataclass(frozen=True)
class Sampling:
    """How much to sample: `sweeps` over all the chains of each problem, or else `seconds` in all."""

    chains: int
    seed: int
    sweeps: int | None = None
    seconds: float | None = None
    warmup: int | None = None

    def reduced(self, effort: float) -> "Sampling":
        if self.sweeps is None:
            seconds = self.seconds or 0.0
            return replace(self, seconds=max(effort * seconds, min(seconds, FEWEST_REDUCED_SECONDS)))
        fewest = min(self.sweeps, max(FEWEST_REDUCED_SWEEPS, self.chains))
        return replace(self, sweeps=max(fewest, round(effort * self.sweeps)))

    def warmup_after(self, memory: ChainMemory | None) -> int:
        """The sweeps to discard in a new chain, or in one that is continued under a new Weiss field."""
        first = FIRST_WARMUP if self.warmup is None else self.warmup
        if memory is None:
            return first
        return min(first, max(SHORTEST_WARMUP, round(WARMUP_AUTOCORRELATION_TIMES * memory.autocorrelation_time)))


@dataclass(frozen=True)
class Ensemble:
    """The chains of one problem. `key` tells its random streams from those of all others."""

    problem: ChainProblem
    key: tuple[int, ...]
    memory: ChainMemory | None


@dataclass(frozen=True)
class Sampled:
    bins: Array
    configurations: Array
    rounding_drift: float


def sample(
    team: Team, ensembles: Sequence[Ensemble], sampling: Sampling, progress: Callable[[float], None] | None
) -> list[Sampled]:
    with team.clock.section("solver"):
        collected = team.run(_run_chains, ensembles, sampling, progress=progress)
    ends = {unit: end for item in collected.items for unit, end in item.items()}
    results = []
    for index, bins in enumerate(_as_records(collected.total, ensembles)):
        configurations, drifts = zip(*(ends[index, chain] for chain in range(sampling.chains)), strict=True)
        results.append(Sampled(bins, _stacked(configurations), max(drifts)))
    return results


def _stacked(configurations: Sequence[Array]) -> Array:
    """Shorter ones are padded with rows of -1."""
    rows = max(map(len, configurations))
    return np.array(
        [c if len(c) == rows else np.pad(c, ((0, rows - len(c)), (0, 0)), constant_values=-1) for c in configurations]
    )


def rounded(values: Array) -> Array:
    """To 3e-8, far below any noise. The last digits of a k sum depend on the number of ranks, and a
    Markov chain would in time turn them into another path."""
    return np.round(values * 2**24) / 2**24


def assign_chains(costs: Sequence[float], chains: int, ranks: int) -> list[list[tuple[int, int]]]:
    """Each rank's (problem, chain) pairs: the costliest first, each to the rank with the least work."""
    loads = [(0.0, rank) for rank in range(ranks)]
    units: list[list[tuple[int, int]]] = [[] for _ in range(ranks)]
    for problem in sorted(range(len(costs)), key=lambda index: -costs[index]):
        for chain in range(chains):
            load, rank = loads[0]
            units[rank].append((problem, chain))
            heapq.heapreplace(loads, (load + costs[problem], rank))
    return units


def _run_chains(worker: Worker, ensembles: Sequence[Ensemble], sampling: Sampling) -> Share:
    start = time.perf_counter()
    costs = [ensemble.problem.flops_per_sweep for ensemble in ensembles]
    units = assign_chains(costs, sampling.chains, worker.size)[worker.rank]
    milestones = np.cumsum([0.0, *(costs[index] for index, _ in units)])
    totals = np.zeros(BINS * sum(ensemble.problem.record_type.itemsize for ensemble in ensembles) // 8)
    records = _as_records(totals, ensembles)
    ends = {}
    for (index, number), span in zip(units, pairwise(milestones), strict=True):
        began, ended = np.array(span) / milestones[-1]
        burst = math.ceil(FLOPS_BETWEEN_POLLS / costs[index])
        chain = _warm_chain(worker, ensembles[index], sampling, number, burst)
        if sampling.sweeps is not None:
            schedule = _by_count(sampling.sweeps, sampling.chains, number, burst)
        else:
            assert sampling.seconds is not None
            schedule = _by_clock(start + ended * sampling.seconds, sampling.chains, number, burst)
        for bin_number, sweeps, done in schedule:
            chain.sample(sweeps, records[index][bin_number : bin_number + 1].reshape(()))
            worker.poll(began + done * (ended - began))
        ends[index, number] = (chain.configuration, chain.rounding_drift)
    return Share(totals, ends)


def _warm_chain(worker: Worker, ensemble: Ensemble, sampling: Sampling, number: int, burst: int) -> Chain:
    memory = ensemble.memory
    if memory is not None and number >= len(memory.configurations):
        memory = None  # there are more chains than in the last iteration
    seed = np.random.SeedSequence(sampling.seed, spawn_key=(*ensemble.key, number))
    problem = ensemble.problem
    start = problem.first_configuration(number, seed.spawn(1)[0]) if memory is None else memory.configurations[number]
    chain = problem.start_chain(seed, start)
    for left in range(sampling.warmup_after(memory), 0, -burst):
        chain.warm_up(min(left, burst))
        worker.poll()
    return chain


def _by_count(sweeps: int, chains: int, number: int, burst: int) -> Iterator[tuple[int, int, float]]:
    """A chain's bursts, as (bin, sweeps, fraction of the chain then done)."""
    first, last = sweeps * number // chains, sweeps * (number + 1) // chains
    position = first
    while position < last:
        bin_number = position * BINS // sweeps
        count = min(burst, last - position, -(-sweeps * (bin_number + 1) // BINS) - position)
        position += count
        yield bin_number, count, (position - first) / (last - first)


def _by_clock(deadline: float, chains: int, number: int, burst: int) -> Iterator[tuple[int, int, float]]:
    """The same for a chain that runs until a deadline. Every bin gets a sweep, however late it is."""
    start, size = time.perf_counter(), 1
    for bin_number, _, done in _by_count(BINS * chains, chains, number, BINS):
        due = start + done * (deadline - start)
        while True:
            before = time.perf_counter()
            yield bin_number, size, done
            now = time.perf_counter()
            size = max(1, min(burst, 4 * size, int(size * (deadline - start) / (4 * BINS) / (now - before))))
            if now >= due:
                break


def _as_records(totals: Array, ensembles: Sequence[Ensemble]) -> list[Array]:
    """Views of one flat buffer, as `BINS` records for each problem."""
    types = [ensemble.problem.record_type for ensemble in ensembles]
    parts = np.split(totals, np.cumsum([BINS * record.itemsize // 8 for record in types])[:-1])
    return [part.view(record) for part, record in zip(parts, types, strict=True)]

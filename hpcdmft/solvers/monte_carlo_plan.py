"""What the plans of the Monte Carlo solvers share: the amount of sampling, and its cost."""

import math
import time
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.impurity.problem import ImpurityProblem
from hpcdmft.impurity.symmetry import FlavourSymmetry
from hpcdmft.solvers.chains import BINS, ChainProblem, Sampling
from hpcdmft.solvers.plan import Plan

DEFAULT_SWEEPS_PER_CHAIN = 2000  # so that warming up stays a small part of the work
FEWEST_DEFAULT_CHAINS = 8  # a chain that is stuck shows only by disagreeing with others
FULL_ITERATIONS = 7  # of a typical loop, with full statistics


class MonteCarloPlan(Plan):
    """The plan of a solver that samples with Markov chains."""

    keys: ClassVar[tuple[str, ...]] = ("sweeps", "seconds", "chains", "warmup", "seed")
    loop_defaults: ClassVar[dict[str, Any]] = {"max_iterations": 40, "average": 4}
    default_sweeps: ClassVar[int] = 200_000
    samples = True
    iterations = 12

    @property
    def ensembles(self) -> int:
        """The number of problems that are sampled side by side."""
        return len(self.model.impurities)

    @abstractmethod
    def sweep_seconds(self, interaction: RealArray) -> float:
        """Measure the wall time of one sweep, by running the kernel for a moment."""

    def typical_problem(self, interaction: RealArray) -> ImpurityProblem:
        """Make a problem for timing: half filling, in a semicircular bath as strong as the model's."""
        mesh, weight = self.model.mesh, np.full(len(interaction), max(self.model.hopping, 0.01) ** 2)
        symmetry = FlavourSymmetry.find(interaction, np.zeros(len(interaction), dtype=int))
        bath = (mesh.z - np.sqrt(mesh.z - 2 * np.sqrt(weight)) * np.sqrt(mesh.z + 2 * np.sqrt(weight))) / 2
        return ImpurityProblem(mesh, -interaction.sum(axis=1) / 2, bath, weight, interaction, symmetry)

    def warnings(self) -> Iterator[str]:
        for impurity in self.model.impurities:
            if impurity.symmetry.joins_classes and impurity.interaction.largest_other_term > 1e-3:
                yield (
                    f"impurity {impurity.number}: the density-density terms alone lack the lattice's symmetry. "
                    "Orbitals that they would split get their mean G."
                )

    def sampling(self, ranks: int) -> Sampling:
        """Choose the chains and the sweeps for this number of ranks, where the settings leave them open."""
        options = self.options
        even_share = ranks * math.ceil(FEWEST_DEFAULT_CHAINS / ranks)
        chains = options.chains or min(even_share, options.sweeps or even_share)
        sweeps = (
            None if options.seconds else options.sweeps or max(self.default_sweeps, DEFAULT_SWEEPS_PER_CHAIN * chains)
        )
        return Sampling(chains, options.seed, sweeps, options.seconds, options.warmup)

    def resolved(self, ranks: int) -> dict[str, Any]:
        sampling = self.sampling(ranks)
        amount = {"sweeps": sampling.sweeps} if sampling.sweeps else {"seconds": sampling.seconds}
        return amount | {"chains": sampling.chains, "warmup": sampling.warmup_after(None), "seed": sampling.seed}

    def seconds(self, rank_counts: Sequence[int]) -> list[float]:
        model = self.model
        full, every = (FULL_ITERATIONS, self.iterations) if model.needs_loop else (1, 1)
        timed = model.largest_u > 0 and self.options.seconds is None
        per_sweep = sum(self.sweep_seconds(i.interaction.matrix) for i in model.impurities) if timed else 0.0
        estimates = []
        for ranks in rank_counts:
            sampling = self.sampling(ranks)
            sweeps = full * (sampling.sweeps or 0) + sampling.chains * (sampling.warmup_after(None) + 30 * every)
            busy = min(ranks, sampling.chains * self.ensembles)
            estimates.append(sweeps * per_sweep / busy + full * (sampling.seconds or 0.0))
        return estimates

    def bytes(self) -> float:
        """The jackknife samples take most of the memory."""
        return 16 * 24 * (BINS + 1) * self.model.mesh.size * 2 * sum(self.model.site_orbitals)


def timed_sweep(problem: ChainProblem) -> float:
    """Run a short chain, and return its wall time for one sweep."""
    chain, sweeps = problem.start_chain(np.random.SeedSequence(0), None), 1 + int(2e9 / problem.flops_per_sweep)
    chain.warm_up(min(sweeps, 100))
    start = time.perf_counter()
    chain.sample(sweeps, np.zeros((), problem.record_type))
    return (time.perf_counter() - start) / sweeps

"""The plans of the solvers that sample."""

import math
import time
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.errors import InputError
from hpcdmft.impurity.problem import ImpurityProblem
from hpcdmft.impurity.symmetry import FlavourSymmetry
from hpcdmft.job.plans.base import Plan
from hpcdmft.job.settings import MOST_SLICES
from hpcdmft.parallel import Team
from hpcdmft.solvers.chains import BINS, Sampling
from hpcdmft.solvers.hirsch_fye.action import SlicedAction
from hpcdmft.solvers.hirsch_fye.chain import HirschFyeProblem
from hpcdmft.solvers.hirsch_fye.solver import HirschFye
from hpcdmft.solvers.hirsch_fye.time_step import LARGEST_U_DTAU, EnergyScales

DEFAULT_SWEEPS = 200_000
DEFAULT_SWEEPS_PER_CHAIN = 2000  # so that warming up stays a small part of the work
FEWEST_DEFAULT_CHAINS = 8  # a chain that is stuck shows only by disagreeing with others
FULL_ITERATIONS = 7  # of a typical loop, with full statistics
LARGEST_TIMED_SLICES = 160


class MonteCarloPlan(Plan):
    keys: ClassVar[tuple[str, ...]] = ("sweeps", "seconds", "chains", "warmup", "seed")
    loop_defaults: ClassVar[dict[str, Any]] = {"max_iterations": 30, "average": 4}
    samples = True
    iterations = 10

    @property
    def ensembles(self) -> int:
        """The problems that are sampled side by side."""
        return len(self.model.layout.impurities)

    @abstractmethod
    def sweep_seconds(self, interaction: RealArray) -> float:
        """From timing the kernel for a moment."""

    def sampling(self, ranks: int) -> Sampling:
        given = self.given
        even_share = ranks * math.ceil(FEWEST_DEFAULT_CHAINS / ranks)
        chains = given.chains or min(even_share, given.sweeps or even_share)
        sweeps = None if given.seconds else given.sweeps or max(DEFAULT_SWEEPS, DEFAULT_SWEEPS_PER_CHAIN * chains)
        return Sampling(chains, given.seed, sweeps, given.seconds, given.warmup)

    def resolved(self, ranks: int) -> dict[str, Any]:
        sampling = self.sampling(ranks)
        amount = {"sweeps": sampling.sweeps} if sampling.sweeps else {"seconds": sampling.seconds}
        return amount | {"chains": sampling.chains, "warmup": sampling.warmup_after(None), "seed": sampling.seed}

    def seconds(self, rank_counts: Sequence[int]) -> list[float]:
        model = self.model
        full, every = (FULL_ITERATIONS, self.iterations) if model.needs_loop else (1, 1)
        timed = model.largest_u > 0 and self.given.seconds is None
        per_sweep = sum(self.sweep_seconds(i.interaction.matrix) for i in model.layout.impurities) if timed else 0.0
        estimates = []
        for ranks in rank_counts:
            sampling = self.sampling(ranks)
            sweeps = full * (sampling.sweeps or 0) + sampling.chains * (sampling.warmup_after(None) + 30 * every)
            busy = min(ranks, sampling.chains * self.ensembles)
            estimates.append(sweeps * per_sweep / busy + full * (sampling.seconds or 0.0))
        return estimates

    def bytes(self) -> float:
        """The jackknife samples."""
        return 16 * 24 * (BINS + 1) * self.model.mesh.size * 2 * len(self.model.correlated)


class HirschFyePlan(MonteCarloPlan):
    keys = ("slices", *MonteCarloPlan.keys)
    tabulates_bands = False

    @cached_property
    def scales(self) -> EnergyScales:
        return EnergyScales(self.model.largest_u, self.model.hopping)

    @property
    def slices(self) -> tuple[int, ...]:
        return tuple(sorted(self.given.slices or [self.scales.default_slices(self.model.beta)]))

    @property
    def ensembles(self) -> int:
        return super().ensembles * len(self.slices)

    @property
    def time_step(self) -> float:
        return self.model.beta / max(self.slices)

    def solver(self, team: Team) -> HirschFye:
        return HirschFye(team, self.slices, self.sampling(team.size))

    def description(self) -> str:
        step = "extrapolated in dtau^2" if len(self.slices) > 1 else f"dtau = {self.model.beta / self.slices[0]:.3g}/eV"
        return f"Hirsch-Fye, {', '.join(map(str, self.slices))} slices, {step}"

    def resolved(self, ranks: int) -> dict[str, Any]:
        return {"slices": list(self.slices)} | super().resolved(ranks)

    def check(self) -> None:
        beta, u = self.model.beta, self.model.largest_u
        if max(self.slices) > MOST_SLICES:
            raise InputError(
                f"beta = {beta:.4g}/eV would need {max(self.slices)} slices, and the limit is {MOST_SLICES}. Are beta "
                "in 1/eV and temperature in kelvin?"
            )
        if u * beta / min(self.slices) > LARGEST_U_DTAU:
            raise InputError(
                f"solver.slices = {min(self.slices)} is far too few for U = {u:g} eV and beta = {beta:.4g}/eV. Use "
                f"about {self.scales.default_slices(beta)}."
            )

    def doubts(self) -> Iterator[str]:
        return self.scales.warnings(self.model.beta, min(self.slices))

    def bytes(self) -> float:
        flavours = 2 * max(len(site.shell.orbitals) for site in self.model.sites)
        return super().bytes() + 8 * 8 * flavours * max(self.slices) ** 2

    def sweep_seconds(self, interaction: RealArray) -> float:
        return sum(self._sweep_seconds(interaction, slices) for slices in self.slices)

    def _sweep_seconds(self, interaction: RealArray, slices: int) -> float:
        model, mesh, ones = self.model, self.model.mesh, np.ones(len(interaction))
        shift = interaction.sum(axis=1) / 2
        symmetry = FlavourSymmetry.find(interaction, np.zeros(len(interaction), dtype=int))
        problem = ImpurityProblem(mesh, -shift, ones / (4 * mesh.z + 4j), ones / 4, interaction, symmetry)
        timed = min(slices, max(LARGEST_TIMED_SLICES, int(model.beta * model.largest_u / 4)))
        sampled = HirschFyeProblem(SlicedAction.discretise(problem, timed, shift), symmetry)
        chain, sweeps = sampled.start_chain(np.random.SeedSequence(0), None), 1 + int(2e9 / sampled.flops_per_sweep)
        chain.warm_up(min(sweeps, 100))
        start = time.perf_counter()
        chain.sample(sweeps, np.zeros((), sampled.record_type))
        return (time.perf_counter() - start) / sweeps * (slices / timed) ** 3

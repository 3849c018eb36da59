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
from hpcdmft.impurity.atom import MOST_FLAVOURS
from hpcdmft.impurity.problem import ImpurityProblem
from hpcdmft.impurity.symmetry import FlavourSymmetry
from hpcdmft.model.plans.base import Plan
from hpcdmft.runtime.parallel import Team
from hpcdmft.settings import MOST_SLICES
from hpcdmft.solvers.chains import BINS, ChainProblem, Sampling
from hpcdmft.solvers.ct_hyb.solver import CtHyb, segment_problem
from hpcdmft.solvers.hirsch_fye.action import SlicedAction
from hpcdmft.solvers.hirsch_fye.chain import HirschFyeProblem
from hpcdmft.solvers.hirsch_fye.solver import HirschFye
from hpcdmft.solvers.hirsch_fye.time_step import LARGEST_U_DTAU, EnergyScales

DEFAULT_SWEEPS_PER_CHAIN = 2000  # so that warming up stays a small part of the work
FEWEST_DEFAULT_CHAINS = 8  # a chain that is stuck shows only by disagreeing with others
FULL_ITERATIONS = 7  # of a typical loop, with full statistics
LARGEST_TIMED_SLICES = 160
CLEARLY_CHEAPER_FROM_SLICES = 48


class MonteCarloPlan(Plan):
    keys: ClassVar[tuple[str, ...]] = ("sweeps", "seconds", "chains", "warmup", "seed")
    loop_defaults: ClassVar[dict[str, Any]] = {"max_iterations": 30, "average": 4}
    default_sweeps: ClassVar[int] = 200_000
    samples = True
    iterations = 10

    @property
    def ensembles(self) -> int:
        """The problems that are sampled side by side."""
        return len(self.model.layout.impurities)

    @abstractmethod
    def sweep_seconds(self, interaction: RealArray) -> float:
        """From timing the kernel for a moment."""

    def _typical_problem(self, interaction: RealArray) -> ImpurityProblem:
        """At half filling, in a bath as strong as the model's."""
        mesh, weight = self.model.mesh, np.full(len(interaction), max(self.model.hopping, 0.01) ** 2)
        symmetry = FlavourSymmetry.find(interaction, np.zeros(len(interaction), dtype=int))
        bath = (mesh.z - np.sqrt(mesh.z - 2 * np.sqrt(weight)) * np.sqrt(mesh.z + 2 * np.sqrt(weight))) / 2
        return ImpurityProblem(mesh, -interaction.sum(axis=1) / 2, bath, weight, interaction, symmetry)

    def warnings(self) -> Iterator[str]:
        for impurity in self.model.layout.impurities:
            if impurity.symmetry.joins_classes and impurity.interaction.largest_other_term > 1e-3:
                yield (
                    f"impurity {impurity.first + 1}: the density-density terms alone lack the lattice's symmetry. "
                    "Orbitals that they would split get their mean G."
                )

    def sampling(self, ranks: int) -> Sampling:
        given = self.given
        even_share = ranks * math.ceil(FEWEST_DEFAULT_CHAINS / ranks)
        chains = given.chains or min(even_share, given.sweeps or even_share)
        sweeps = None if given.seconds else given.sweeps or max(self.default_sweeps, DEFAULT_SWEEPS_PER_CHAIN * chains)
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

    def warnings(self) -> Iterator[str]:
        yield from super().warnings()
        yield from self.scales.warnings(self.model.beta, min(self.slices))

    def bytes(self) -> float:
        flavours = 2 * max(len(site.shell.orbitals) for site in self.model.sites)
        return super().bytes() + 8 * 8 * flavours * max(self.slices) ** 2

    def sweep_seconds(self, interaction: RealArray) -> float:
        return sum(self._sweep_seconds(interaction, slices) for slices in self.slices)

    def _sweep_seconds(self, interaction: RealArray, slices: int) -> float:
        problem = self._typical_problem(interaction)
        timed = min(slices, max(LARGEST_TIMED_SLICES, int(self.model.beta * self.model.largest_u / 4)))
        action = SlicedAction.discretise(problem, timed, -problem.levels)
        return _timed_sweep(HirschFyeProblem(action, problem.symmetry)) * (slices / timed) ** 3

    def advice(self) -> str | None:
        model = self.model
        fits = all(2 * len(site.shell.orbitals) <= MOST_FLAVOURS for site in model.sites)
        if fits and model.largest_u > 0 and self.scales.default_slices(model.beta) > CLEARLY_CHEAPER_FROM_SLICES:
            return 'at this temperature solver.name = "ct_hyb" is far cheaper, and has no time-step error'
        return None


class CtHybPlan(MonteCarloPlan):
    default_sweeps = 2_000_000

    def solver(self, team: Team) -> CtHyb:
        return CtHyb(team, self.sampling(team.size))

    def description(self) -> str:
        return "continuous-time Monte Carlo, in the hybridisation"

    def check(self) -> None:
        if (largest := max(len(site.shell.orbitals) for site in self.model.sites)) > MOST_FLAVOURS // 2:
            raise InputError(
                f"ct_hyb takes up to {MOST_FLAVOURS // 2} orbitals on a site, and this has {largest}. "
                'Use solver.name = "hirsch_fye".'
            )

    def bytes(self) -> float:
        return super().bytes() + 8 * 12 * BINS * sum(4 ** len(site.shell.orbitals) for site in self.model.sites)

    def sweep_seconds(self, interaction: RealArray) -> float:
        return _timed_sweep(segment_problem(self._typical_problem(interaction)))


def _timed_sweep(problem: ChainProblem) -> float:
    chain, sweeps = problem.start_chain(np.random.SeedSequence(0), None), 1 + int(2e9 / problem.flops_per_sweep)
    chain.warm_up(min(sweeps, 100))
    start = time.perf_counter()
    chain.sample(sweeps, np.zeros((), problem.record_type))
    return (time.perf_counter() - start) / sweeps

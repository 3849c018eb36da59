"""The DMFT cycle: lattice -> Weiss field -> solver -> Sigma -> mix -> lattice."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.impurity.problem import ImpurityProblem, ImpuritySolution
from hpcdmft.lattice.local import LocalGreen
from hpcdmft.loop.convergence import Average, Changes, SelfConsistent, next_effort
from hpcdmft.loop.embedding import Embedding
from hpcdmft.loop.mixing import Metric, Mixer, Outcome, next_input
from hpcdmft.loop.response import LatticeResponse
from hpcdmft.loop.steering import steer
from hpcdmft.solvers.protocol import ChainMemory, Solver, SolverAnswer, SolverRequest
from hpcdmft.stopwatch import Stopwatch


@dataclass(frozen=True)
class LoopState:
    """Everything that the next iteration needs. Its input is `sigmas`, and `mu` once that is known."""

    sigmas: tuple[SelfEnergy, ...]
    effort: float
    mu: float | None = None
    iteration: int = 0
    mixer: Mixer = field(default_factory=Mixer)
    memory: tuple[ChainMemory, ...] = ()
    average: Average | None = None


@dataclass(frozen=True)
class Step:
    """A finished iteration: the lattice that fed the solver, its answer, and the state that is left."""

    local: LocalGreen
    answer: SolverAnswer
    estimate: SelfConsistent
    changes: Changes
    state: LoopState


@dataclass(frozen=True)
class Cycle:
    """Either `electrons` or `mu` is fixed. With a `fixed_bath`, an iteration is just an impurity solve."""

    embedding: Embedding
    solver: Solver
    electrons: float | None
    mu: float | None
    mixing: float
    tolerance: float
    fixed_bath: bool
    clock: Stopwatch

    def steps(self, state: LoopState, progress: Callable[[float], None] | None = None) -> Iterator[Step]:
        """Iterate for as long as the caller asks."""
        lattice = self._lattice(state.sigmas, state.mu)
        while True:
            problems = self.embedding.impurity_problems(lattice.local, state.sigmas)
            request = SolverRequest(problems, state.iteration + 1, state.effort, state.memory, progress)
            answer = self.solver.solve(request)

            solutions = self._steered(problems, answer.solutions, lattice)
            outcome, metric = Outcome.of(solutions, state.sigmas), Metric.of(solutions)
            best = state.mixer.fixed_point(outcome, metric)
            sigmas = state.sigmas if self.fixed_bath else next_input(state.sigmas, best.sigmas, self.mixing)

            local, lattice = lattice.local, self._lattice(sigmas, lattice.local.mu)
            estimate = SelfConsistent(best.sites, *lattice.mu_and_electrons(self.embedding.upfold(best.sigmas)))
            filled = [site.flavours_of(local.occupations) for site in self.embedding.sites]
            changes = Changes.of(estimate, solutions, state.sigmas, local.mu, filled, metric)
            settled = state.average is not None and state.average.count > 0
            stationary = self.fixed_bath or (state.effort == 1 and changes.are_noise(self.tolerance, settled))
            average = Average.after(state.average, estimate, answer.reports[0].sweeps, stationary)

            mixer = state.mixer if stationary else state.mixer.remembering(outcome, metric)
            effort = next_effort(state.effort, changes.sigma)
            state = LoopState(sigmas, effort, lattice.local.mu, request.iteration, mixer, answer.memory, average)
            yield Step(local, answer, estimate, changes, state)

    def _steered(
        self, problems: Sequence[ImpurityProblem], solutions: tuple[ImpuritySolution, ...], lattice: LatticeResponse
    ) -> tuple[ImpuritySolution, ...]:
        if not lattice.filling_sets_mu:
            return solutions
        sigmas = [solution.sigma for solution in solutions]
        plain = self._lattice([sigma.without_noise().causal() for sigma in sigmas], lattice.local.mu)
        return steer(problems, solutions, lattice.local, plain.mu_and_electrons(self.embedding.upfold(sigmas))[0])

    def _lattice(self, sigmas: Sequence[SelfEnergy], last_mu: float | None) -> LatticeResponse:
        with self.clock.section("lattice"):
            dressed = self.embedding.dressed(sigmas)
            if self.electrons is not None:
                return LatticeResponse.at_filling(dressed, self.electrons, last_mu)
            assert self.mu is not None
            return LatticeResponse.at_mu(dressed, self.mu)

"""The DMFT cycle: lattice -> Weiss field -> solver -> Sigma -> mix -> lattice."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.impurity.problem import ImpurityProblem, ImpuritySolution
from hpcdmft.lattice.local import LocalGreen
from hpcdmft.loop.convergence import NO_CHANGES, Average, Changes, SelfConsistent, next_effort
from hpcdmft.loop.embedding import Embedding
from hpcdmft.loop.mixing import Metric, Mixer, Outcome, Visit, probing_input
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
    probing: bool = False  # `sigmas` is a step aside, to measure the loop's response

    @property
    def stationary_count(self) -> int:
        return 0 if self.average is None else self.average.count


@dataclass(frozen=True)
class Step:
    """A finished iteration: the lattice that fed the solver, its answer, and the state that is left."""

    local: LocalGreen
    answer: SolverAnswer
    changes: Changes
    state: LoopState
    response_known: bool = True
    was_probe: bool = False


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
            state = replace(state, iteration=request.iteration, memory=answer.memory)
            if self.fixed_bath:
                step = self._without_loop(state, answer)
            else:
                step, lattice = self._close_loop(state, problems, answer, lattice)
            yield step
            state = step.state

    def _close_loop(
        self, state: LoopState, problems: Sequence[ImpurityProblem], answer: SolverAnswer, lattice: LatticeResponse
    ) -> tuple[Step, LatticeResponse]:
        """From the solver's answer to the next input, and the lattice that goes with it."""
        local, mesh = lattice.local, self.embedding.mesh
        solutions = self._steered(problems, answer.solutions, lattice)
        outcome, metric = Outcome.of(solutions, state.sigmas), Metric.of(solutions)
        best = state.mixer.fixed_point(outcome, metric)
        sigmas = self._mixed(state.sigmas, best.sigmas)
        if state.probing:
            sigmas = tuple(sigma.as_input(mesh) for sigma in state.mixer.visits[-1].outcome.sigmas)
        lattice = self._lattice(sigmas, local.mu)

        estimate = SelfConsistent(best.sites, *lattice.mu_and_electrons(self.embedding.upfold(best.sigmas)))
        filled = [site.flavours_of(local.occupations) for site in self.embedding.sites]
        changes = Changes.of(estimate, solutions, state.sigmas, local.mu, filled, metric)
        state = replace(state, sigmas=sigmas, mu=lattice.local.mu)
        if state.probing:
            mixer = replace(state.mixer, probe=Visit.of(outcome, metric))
            return Step(local, answer, changes, replace(state, mixer=mixer, probing=False), was_probe=True), lattice

        stationary = state.effort == 1 and changes.are_noise(self.tolerance, state.stationary_count > 0)
        response_known = state.mixer.knows_response(outcome, metric)
        if stationary and not response_known and state.mixer.probe is None:
            stationary, sigmas = False, probing_input(outcome, metric, mesh)
            lattice = self._lattice(sigmas, local.mu)
            state = replace(state, sigmas=sigmas, mu=lattice.local.mu, probing=True)
        state = replace(
            state,
            effort=next_effort(state.effort, changes.sigma),
            mixer=state.mixer if stationary else state.mixer.remembering(outcome, metric),
            average=Average.after(state.average, estimate, answer.reports[0].sweeps, stationary),
        )
        return Step(local, answer, changes, state, response_known), lattice

    def _without_loop(self, state: LoopState, answer: SolverAnswer) -> Step:
        """The bath does not answer to Sigma, so the solver's output is the solution."""
        (solution,) = answer.solutions
        local = self._lattice([solution.sigma.as_input(self.embedding.mesh)], state.mu).local
        estimate = SelfConsistent(answer.solutions, Estimate.exact(local.mu), solution.electrons)
        average = Average.after(state.average, estimate, answer.reports[0].sweeps, stationary=True)
        return Step(local, answer, NO_CHANGES, replace(state, average=average))

    def _steered(
        self, problems: Sequence[ImpurityProblem], solutions: tuple[ImpuritySolution, ...], lattice: LatticeResponse
    ) -> tuple[ImpuritySolution, ...]:
        if not lattice.filling_sets_mu:
            return solutions
        sigmas = [solution.sigma for solution in solutions]
        plain = self._lattice([sigma.as_input(self.embedding.mesh) for sigma in sigmas], lattice.local.mu)
        return steer(problems, solutions, lattice.local, plain.mu_and_electrons(self.embedding.upfold(sigmas))[0])

    def _mixed(self, old: Sequence[SelfEnergy], new: Sequence[SelfEnergy]) -> tuple[SelfEnergy, ...]:
        return tuple((a + (b - a) * self.mixing).as_input(self.embedding.mesh) for a, b in zip(old, new, strict=True))

    def _lattice(self, sigmas: Sequence[SelfEnergy], last_mu: float | None) -> LatticeResponse:
        with self.clock.section("lattice"):
            dressed = self.embedding.dressed(sigmas)
            if self.electrons is not None:
                return LatticeResponse.at_filling(dressed, self.electrons, last_mu)
            assert self.mu is not None
            return LatticeResponse.at_mu(dressed, self.mu)

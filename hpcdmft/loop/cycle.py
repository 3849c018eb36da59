"""The DMFT cycle: lattice -> Weiss field -> solver -> Sigma -> mix -> lattice."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.errors import RunError
from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.impurity.problem import ImpurityProblem
from hpcdmft.lattice.local import LocalGreen
from hpcdmft.loop.convergence import NO_CHANGES, Average, Changes, SelfConsistent, next_effort
from hpcdmft.loop.embedding import Embedding
from hpcdmft.loop.filling import Filling
from hpcdmft.loop.mixing import Metric, Mixer, Outcome, Visit, probing_input
from hpcdmft.loop.response import LatticeResponse
from hpcdmft.loop.steering import Steering
from hpcdmft.solvers.protocol import ChainMemory, Solver, SolverAnswer, SolverRequest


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
    in_gap: bool = False  # `mu` is held
    steering: Steering = field(default_factory=Steering)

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
    """With a `fixed_bath`, an iteration is just an impurity solve."""

    embedding: Embedding
    filling: Filling
    solver: Solver
    mixing: float
    tolerance: float
    fixed_bath: bool

    def steps(self, state: LoopState, progress: Callable[[float], None] | None = None) -> Iterator[Step]:
        """Iterate for as long as the caller asks."""
        while True:
            lattice = self.filling.lattice(state.sigmas, state.mu, state.in_gap)
            with self.filling.clock.section("lattice"):
                problems = self.embedding.impurity_problems(lattice.local, state.sigmas)
            pinned = self.filling.may_pin(lattice, state.in_gap)
            request = SolverRequest(
                problems, state.iteration + 1, state.effort, state.memory, progress, pinned, state.steering.swinging
            )
            answer = self.solver.solve(request)
            state = replace(state, iteration=request.iteration, memory=answer.memory)
            step = (
                self._without_loop(state, answer) if self.fixed_bath else self._closed(state, problems, answer, lattice)
            )
            yield step
            state = step.state

    def _closed(
        self, state: LoopState, problems: Sequence[ImpurityProblem], answer: SolverAnswer, fed_by: LatticeResponse
    ) -> Step:
        """From the solver's answer to the next input."""
        embedding, local = self.embedding, fed_by.local
        solutions = embedding.completed(answer.solutions)
        course = self.filling.course(
            problems, solutions, fed_by, state.in_gap, state.probing, answer.pinned, state.steering
        )
        outcome = Outcome.of(course.solutions, state.sigmas)
        metric = Metric.of(course.solutions, self._real_axis_weights(answer))
        best = outcome if course.jump else state.mixer.fixed_point(outcome, metric)
        if state.probing:  # return to where the probe left
            sigmas = tuple(sigma.as_input(embedding.mesh) for sigma in state.mixer.visits[-1].outcome.sigmas)
        else:
            sigmas = self._mixed(state.sigmas, best.sigmas)
        lattice = self.filling.lattice(sigmas, course.mu, course.in_gap)

        estimate = SelfConsistent(best.sites, *lattice.mu_and_electrons(embedding.upfold(best.sigmas)))
        filled = embedding.layout.gathered(local.occupations)
        changes = Changes.of(estimate, course.solutions, state.sigmas, local.mu, filled, metric)
        state = replace(
            state, sigmas=sigmas, mu=lattice.local.mu, in_gap=course.in_gap, steering=course.steering or state.steering
        )
        step = Step(local, answer, changes, state, state.mixer.knows_response(outcome, metric), state.probing)
        return replace(step, state=self._judged(step, estimate, outcome, metric, course.jump))

    def _judged(self, step: Step, estimate: SelfConsistent, outcome: Outcome, metric: Metric, jump: bool) -> LoopState:
        """What the mixer and the running mean make of an iteration."""
        state, changes = step.state, step.changes
        if state.probing:
            return replace(state, mixer=replace(state.mixer, probe=Visit.of(outcome, metric)), probing=False)
        trusted = not jump and state.effort == 1 and step.answer.settled
        stationary = trusted and changes.are_noise(self.tolerance, state.stationary_count > 0)
        if stationary and not step.response_known and state.mixer.probe is None:
            stationary = False
            state = replace(state, sigmas=probing_input(outcome, metric, self.embedding.mesh), probing=True)
        return replace(
            state,
            effort=next_effort(state.effort, changes.sigma),
            mixer=Mixer() if jump else state.mixer if stationary else state.mixer.remembering(outcome, metric),
            average=Average.after(state.average, estimate, step.answer.reports[0].sweeps, stationary),
        )

    def _without_loop(self, state: LoopState, answer: SolverAnswer) -> Step:
        """The bath does not answer to Sigma, so the solver's output is the solution."""
        if not answer.settled:
            raise RunError(" ".join(answer.warnings))
        (solution,) = self.embedding.completed(answer.solutions)
        local = self.filling.lattice([solution.sigma.as_input(self.embedding.mesh)], state.mu, in_gap=False).local
        estimate = SelfConsistent((solution,), Estimate.exact(local.mu), solution.electrons)
        average = Average.after(state.average, estimate, answer.reports[0].sweeps, stationary=True)
        return Step(local, answer, NO_CHANGES, replace(state, average=average))

    def _real_axis_weights(self, answer: SolverAnswer) -> RealArray | None:
        """A step of 2 pi T counts as one Matsubara frequency."""
        if self.embedding.real_axis is None:
            return None
        steps = self.embedding.real_axis.mesh.widths[:, None] * self.embedding.mesh.beta / (2 * np.pi)
        return np.abs(np.concatenate([site.green for site in answer.real_axis], axis=1)) ** 2 * np.sqrt(steps)

    def _mixed(self, old: Sequence[SelfEnergy], new: Sequence[SelfEnergy]) -> tuple[SelfEnergy, ...]:
        return tuple((a + (b - a) * self.mixing).as_input(self.embedding.mesh) for a, b in zip(old, new, strict=True))

"""One iteration: evaluate the DMFT map, tell the search, and turn its finding back into physics."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.errors import RunError
from hpcdmft.greens.estimate import Estimate, flattened, unflattened
from hpcdmft.impurity.problem import ImpurityProblem, ImpuritySolution
from hpcdmft.lattice.chemical_potential import is_whole
from hpcdmft.loop.changes import Change, changes_to, occupation_mismatch
from hpcdmft.loop.coordinates import Coordinates
from hpcdmft.loop.dmft_map import MapOutput, dmft_map
from hpcdmft.loop.embedding import Embedding
from hpcdmft.loop.filling import ChargeResponse, nearly_filling_mu, newton_step
from hpcdmft.loop.gap import LENIENCY_TO_STAY, Gap, g_tau_noise, gap_in
from hpcdmft.loop.hints import slow_directions
from hpcdmft.loop.state import LoopState, SelfConsistent
from hpcdmft.runtime.stopwatch import Stopwatch
from hpcdmft.search.evaluation import Evaluation
from hpcdmft.search.neighbourhood import LEAST_REACH
from hpcdmft.search.search import Finding, Search
from hpcdmft.solvers.protocol import Solver, SolverAnswer, SolverRequest

DILUTE_MARGIN = 2.0  # on the error of mu, whose response to few carriers is estimated and not probed


@dataclass(frozen=True)
class Step:
    """A finished iteration: what the map gave, the state that is left, and how far it was from the solution.

    `gap` is that at mu, if there is one. `finding` is None if there is no loop.
    """

    output: MapOutput
    state: LoopState
    gap: Gap | None = None
    finding: Finding | None = None
    was_probe: bool = False
    sigma_change: Change = field(default_factory=Change)
    mu_change: Change = field(default_factory=Change)
    occupation_mismatch: Change = field(default_factory=Change)


@dataclass(frozen=True)
class Loop:
    """`mixing` and `tolerance` are the keys of [loop]. No solve gets less than the fraction `least_effort` of the
    sampling, and `progress` is told how much of one is done."""

    embedding: Embedding
    solver: Solver
    clock: Stopwatch
    mixing: float
    tolerance: float
    least_effort: float
    progress: Callable[[float], None] | None = None

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.embedding)

    def iterate(self, state: LoopState) -> Step:
        output, state = self._mapped(state)
        was_held = state.search.mean is not None and state.search.mean.is_held
        gap = self._gap(output, was_in_gap=state.in_gap or (was_held and self.embedding.electrons is not None))
        charge = ChargeResponse.of(self.embedding, output)
        if state.search.is_probing:
            held = state.mu if was_held else None
        else:
            state, held = self._held_mu(state, gap, output, charge)

        mismatch = occupation_mismatch(
            self.embedding.layout, output, 0.0 if held is None else float(output.electrons.error)
        )
        failed = {
            "solver": not output.answer.settled,
            "mu": state.held_mu.is_misplaced,
            "occupation": not mismatch.is_noise(self.tolerance),
        }
        reach = charge.reach / self.coordinates.energy if output.sweeps else np.inf
        finding = Search(self.mixing, self.coordinates.admissible, self.least_effort, reach).advance(
            state.search,
            self._evaluation(state, output, held, charge),
            self.tolerance * self.coordinates.per_electronvolt(state.sigmas, state.mu),
            self._hints(state, not output.sweeps, held is None and reach < LEAST_REACH),
            objection=next(filter(failed.__getitem__, failed), ""),
        )
        found = self._solution(finding, output, held, charge)
        sigmas, mu = self.coordinates.inputs(finding.next)
        if held is None and not finding.state.is_probing:
            with self.clock.section("lattice"):
                mu = nearly_filling_mu(self.embedding, sigmas, mu)
        after = replace(
            state,
            sigmas=sigmas,
            mu=mu if held is None else held,
            search=finding.state,
            # Without noise there is nothing to average, and the solver's own answer stands.
            solution=found if output.sweeps else self._own_answer(state, output, found),
            is_settled=finding.is_settled,
        )
        changes = changes_to(found, max(finding.state.count, 1), state.sigmas, output)
        return Step(output, after, gap, finding, state.search.is_probing, *changes, mismatch)

    def solve_once(self, state: LoopState, fixed_bath: bool) -> Step:
        """Where the bath does not depend on Sigma, or Sigma is zero, the solver's answer is the solution."""
        output, state = self._mapped(state)
        if not output.answer.settled:
            raise RunError(" ".join(output.answer.warnings))
        electrons = output.solutions[0].electrons if fixed_bath else output.electrons
        solution = SelfConsistent(output.solutions, Estimate.exact(state.mu), electrons)
        sweeps, count = state.sweeps + output.sweeps, state.search.count + 1
        if state.solution is not None and sweeps:
            solution = state.solution + (solution - state.solution) * (output.sweeps / sweeps)
        output = replace(output, local=output.new_lattice.local)
        search = replace(state.search, count=count)
        state = replace(state, search=search, solution=solution, is_settled=True, sweeps=sweeps)
        gap = None if fixed_bath else self._gap(output, was_in_gap=False)
        return Step(output, replace(state, in_gap=gap is not None and gap.is_insulating), gap)

    def _mapped(self, state: LoopState) -> tuple[MapOutput, LoopState]:
        """Evaluate the map. The Markov chains go on from where they were."""

        def solve(problems: Sequence[ImpurityProblem]) -> SolverAnswer:
            with self.clock.section("serial"):
                effort = state.search.next_effort
                return self.solver.solve(
                    SolverRequest(problems, state.iteration + 1, effort, state.memory, self.progress)
                )

        with self.clock.section("lattice"):
            output = dmft_map(self.embedding, solve, state.sigmas, state.mu)
        return output, replace(state, iteration=state.iteration + 1, memory=output.answer.memory)

    def _gap(self, output: MapOutput, was_in_gap: bool) -> Gap | None:
        width, noise = max(problem.width for problem in output.problems), g_tau_noise(output.solutions)
        sites, leniency = len(self.embedding.layout.sites), LENIENCY_TO_STAY if was_in_gap else 1.0
        return gap_in(output.new_lattice.local, sites, width, noise, leniency, float(output.electrons.error))

    def _held_mu(
        self, state: LoopState, gap: Gap | None, output: MapOutput, charge: ChargeResponse
    ) -> tuple[LoopState, float | None]:
        """Return the next mu, unless the search is to find it."""
        electrons = self.embedding.electrons
        is_filled = electrons is None or (gap is not None and is_whole(electrons) and gap.electrons == round(electrons))
        state = replace(state, in_gap=is_filled and gap is not None and gap.is_insulating)
        if electrons is None:
            return state, state.mu
        if gap is None or charge.is_soft:
            return replace(state, held_mu=state.held_mu.forgetting()), None
        count_error = float(state.solution.electrons.error) if state.solution and state.search.count else 0.0
        step, memory = state.held_mu.step(
            electrons, gap, output, len(self.embedding.layout.sites), count_error, self.tolerance
        )
        return replace(state, held_mu=memory), None if step is None else state.mu + step

    def _evaluation(
        self, state: LoopState, output: MapOutput, held: float | None, charge: ChargeResponse
    ) -> Evaluation:
        coordinates = self.coordinates
        bare = coordinates.vector(output.sigmas, Estimate.exact(state.mu))
        with self.clock.section("lattice"):
            image = coordinates.vector(*newton_step(self.embedding, output, charge.stiffness)) if held is None else bare
        return Evaluation(
            point=coordinates.point(state.sigmas, state.mu),
            image=image,
            bare_image=bare,
            observables=flattened(_observables(output)),
            weight=output.sweeps or 1.0,
            held=None if held is None else held / coordinates.energy,
        )

    def _hints(self, state: LoopState, exact: bool, charge_is_sharp: bool) -> list[RealArray]:
        mean = state.search.mean
        here = self.coordinates.inputs(mean.point) if mean and state.search.is_probing else (state.sigmas, state.mu)
        return slow_directions(self.coordinates, *here, exact, charge_is_sharp)

    def _solution(
        self, finding: Finding, output: MapOutput, held: float | None, charge: ChargeResponse
    ) -> SelfConsistent:
        vector = finding.solution.samples.copy()
        if charge.is_dilute and held is None:
            vector[:, -1] = vector[0, -1] + DILUTE_MARGIN * (vector[:, -1] - vector[0, -1])
        sigmas, mu = self.coordinates.sigmas_and_mu(Estimate(vector))
        measurements, electrons = unflattened(finding.observables, _observables(output))
        sites = tuple(ImpuritySolution(sigma, *own) for sigma, own in zip(sigmas, measurements, strict=True))
        if held is None and self.embedding.electrons is not None:
            return SelfConsistent(sites, mu, Estimate.exact(self.embedding.electrons))
        return SelfConsistent(sites, Estimate.exact(output.local.mu), electrons)

    def _own_answer(self, state: LoopState, output: MapOutput, found: SelfConsistent) -> SelfConsistent | None:
        if state.search.is_probing:
            return state.solution
        return SelfConsistent(output.solutions, Estimate.exact(state.mu), found.electrons)


def _observables(output: MapOutput) -> tuple[Any, ...]:
    """Return what is wanted at the solution besides Sigma and mu."""
    return tuple(
        (s.g_iw, s.g_tau, s.nn, s.statistics, s.density, s.squared_moment) for s in output.solutions
    ), output.electrons

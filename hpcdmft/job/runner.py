"""Runs a job on rank 0: start or resume, iterate, and save after every iteration."""

import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.job import records, restart
from hpcdmft.job.cost import check_memory
from hpcdmft.job.files.output import Checkpoint, Stored, claiming
from hpcdmft.job.model import Model
from hpcdmft.loop.convergence import FIRST_EFFORT
from hpcdmft.loop.cycle import Cycle, LoopState
from hpcdmft.loop.embedding import Embedding
from hpcdmft.loop.start import starting_point
from hpcdmft.parallel import Team
from hpcdmft.result import Result, Timings


class Observer:
    """Hears how a job goes. This one passes on warnings alone; the front end has one that prints."""

    def started(self, model: Model, ranks: int, resumed: Result | None) -> None:
        pass

    def warned(self, text: str) -> None:
        """About this launch; what concerns the result is in its own warnings."""
        warnings.warn(text, stacklevel=1)

    def progressed(self, fraction: float) -> None:
        """Of the solver, in the present iteration."""

    def iterated(self, result: Result) -> None:
        pass


@dataclass(frozen=True)
class Job:
    """With no `output` nothing is written. `start_from` matters only until there is a checkpoint."""

    model: Model
    output: Path | None = None
    fresh: bool = False
    start_from: Path | None = None
    first_effort: float = FIRST_EFFORT

    def run(self, team: Team, observer: Observer) -> Result:
        model = self.model
        check_memory(model, team.size)
        with team.clock.section("files"), ExitStack() as stack:
            writer = None if self.output is None else stack.enter_context(claiming(self.output))
            found = None if writer is None else restart.stored_run(writer.path, model, self.fresh)
            stored = Stored(model.input) if found is None else restart.continued(found, model, team.size)
            sigmas = restart.sigmas_from(self.start_from, model) if self.start_from and not found else None
            if writer is not None and not (sigmas and self._starts_from_own_output()):
                (writer.tidy if stored is found else writer.begin)(stored)
            observer.started(model, team.size, stored.result)
            if self.start_from and found:
                observer.warned(
                    f"{self.start_from} is not used as a start, since {self.output} has iterations already."
                )
            states = self._states(team, observer, stored, sigmas)
            while stored.result is None or not self._is_over(stored.result):
                with team.clock.section("serial"):
                    stored = next(states)
                if writer is not None:
                    writer.save(stored)
                assert stored.result is not None
                observer.iterated(stored.result)
            return stored.result

    def _starts_from_own_output(self) -> bool:
        """Then the old result must outlast the first iteration, or a stop would lose the start as well."""
        return bool(self.start_from and self.output and self.output.exists() and self.output.samefile(self.start_from))

    def _is_over(self, result: Result) -> bool:
        return result.converged or len(result.iterations) >= self.model.settings.loop.max_iterations

    def _states(
        self, team: Team, observer: Observer, stored: Stored, sigmas: tuple[SelfEnergy, ...] | None
    ) -> Iterator[Stored]:
        """What there is to store, after each further iteration."""
        model, began = self.model, time.perf_counter()
        cycle = self._cycle(team)
        checkpoint = stored.checkpoint or Checkpoint(self._first_state(cycle, sigmas), model.stationary_iterations)
        iterations = stored.result.iterations if stored.result else ()
        earlier = asdict(stored.result.timings if stored.result else Timings())
        for step in cycle.steps(checkpoint.state, observer.progressed):
            count, now = step.state.stationary_count, time.perf_counter()
            checkpoint = Checkpoint(step.state, checkpoint.goal if count else model.stationary_iterations)
            iterations += (records.iteration_record(model, step, team.size, now - began),)
            timings = Timings(**{name: earlier[name] + seconds for name, seconds in team.clock.totals().items()})
            result = records.result_record(model, step, count >= checkpoint.goal, team.size, timings)
            began = now
            yield Stored(model.input, replace(result, iterations=iterations), checkpoint)

    def _cycle(self, team: Team) -> Cycle:
        model, loop = self.model, self.model.settings.loop
        with team.clock.section("lattice"):
            embedding = Embedding.of(model.lattice(team), model.mesh, model.sites)
        return Cycle(
            embedding=embedding,
            solver=model.solver(team),
            electrons=model.settings.system.electrons,
            mu=model.fixed_mu,
            mixing=loop.mixing,
            tolerance=loop.tolerance,
            fixed_bath=model.fixed_bath,
            clock=team.clock,
        )

    def _first_state(self, cycle: Cycle, sigmas: tuple[SelfEnergy, ...] | None) -> LoopState:
        mu = None
        if sigmas is None or not self.model.needs_loop:
            with cycle.clock.section("lattice"):
                sigmas, mu = starting_point(cycle.embedding, cycle.electrons, cycle.mu)
        return LoopState(cycle.embedding.symmetrised(sigmas), self.first_effort if self.model.needs_loop else 1.0, mu)

"""Runs a job on rank 0: start or resume, iterate, and save after every iteration."""

import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.job import post, records, restart
from hpcdmft.loop.convergence import FIRST_EFFORT
from hpcdmft.loop.cycle import Cycle, LoopState
from hpcdmft.loop.embedding import Embedding
from hpcdmft.loop.filling import Filling
from hpcdmft.loop.gap import g_tau_errors
from hpcdmft.loop.start import adopted, on_both_axes, starting_point, with_starting_field
from hpcdmft.loop.upfolding import Insulator, upfolded
from hpcdmft.model.cost import check_memory
from hpcdmft.model.model import Model
from hpcdmft.postprocessing.requirements import check_post
from hpcdmft.result import Result, Timings
from hpcdmft.runtime.parallel import Team
from hpcdmft.storage.checkpoint import Checkpoint
from hpcdmft.storage.output import OutputWriter, Stored, claiming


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

    def post_processing(self) -> None:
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
        check_post(model, self._folder)
        model.layout  # noqa: B018  (it may refuse the input, which must come before any file is touched)
        with team.clock.section("files"), ExitStack() as stack:
            writer = None if self.output is None else stack.enter_context(claiming(self.output))
            found = None if writer is None else restart.stored_run(writer.path, model, self.fresh)
            job = replace(self, model=restart.as_begun(model, found.result)) if found and found.result else self
            return job._run_from(found, writer, team, observer)

    @property
    def _folder(self) -> Path:
        return self.output.parent if self.output else Path()

    def _run_from(self, found: Stored | None, writer: OutputWriter | None, team: Team, observer: Observer) -> Result:
        model = self.model
        stored = Stored(model.input) if found is None else restart.continued(found, model, team.size)
        sigmas = restart.sigmas_from(self.start_from, model) if self.start_from and not found else None
        cycle = None if stored.result and self._is_over(stored.result) else self._cycle(team)
        was_unconverged = found and found.result and not found.result.converged
        if was_unconverged and stored.result and stored.result.converged:  # new settings have ended it
            assert stored.checkpoint is not None
            result = self._closed(team, model.embedding(team), stored.checkpoint.state, stored.result)
            stored = replace(stored, result=result)
        if writer is not None and not (sigmas and self._starts_from_own_output()):
            (writer.tidy if stored is found else writer.begin)(stored)
        observer.started(model, team.size, stored.result)
        if self.start_from and found:
            observer.warned(f"{self.start_from} is not used as a start, since {self.output} has iterations already.")
        for stored in self._states(team, cycle, observer, stored, sigmas) if cycle else ():  # noqa: B020
            if writer is not None:
                writer.save(stored)
            assert stored.result is not None
            observer.iterated(stored.result)
        result = self._post_processed(stored, writer, team, observer)
        if found and found.result and (lost := post.removed(found.result, result)):
            observer.warned(f"this run has outdated the stored {lost}. `hpcdmft post` adds that again.")
        return result

    def _post_processed(self, stored: Stored, writer: OutputWriter | None, team: Team, observer: Observer) -> Result:
        assert stored.result is not None
        if not post.is_due(self.model, stored.result):
            return stored.result
        if writer is not None:
            writer.merge()  # the loop's result is safe, whatever happens next
        observer.post_processing()
        result = post.post_processed(team, self.model, stored, self._folder)
        if writer is not None:
            writer.replace(replace(stored, input=self.model.input, result=result))
        return result

    def _starts_from_own_output(self) -> bool:
        """Then the old result must outlast the first iteration, or a stop would lose the start as well."""
        return bool(self.start_from and self.output and self.output.exists() and self.output.samefile(self.start_from))

    def _is_over(self, result: Result) -> bool:
        return result.converged or len(result.iterations) >= self.model.max_iterations

    def _states(
        self, team: Team, cycle: Cycle, observer: Observer, stored: Stored, sigmas: tuple[SelfEnergy, ...] | None
    ) -> Iterator[Stored]:
        """What there is to store, after each further iteration."""
        model, began = self.model, time.perf_counter()
        checkpoint = stored.checkpoint or Checkpoint(self._first_state(cycle, sigmas), model.stationary_iterations)
        iterations = stored.result.iterations if stored.result else ()
        earlier = asdict(stored.result.timings if stored.result else Timings())
        steps, over = cycle.steps(checkpoint.state, observer.progressed), False
        while not over:
            with team.clock.section("serial"):
                step = next(steps)
                count, now = step.state.stationary_count, time.perf_counter()
                checkpoint = Checkpoint(step.state, checkpoint.goal if count else model.stationary_iterations)
                iterations += (records.iteration_record(model, step, team.size, now - began),)
                result = records.result_record(model, step, count >= checkpoint.goal, team.size)
                over = self._is_over(result := replace(result, iterations=iterations))
                if over:
                    result = self._closed(team, cycle.embedding, step.state, result)
            timings = Timings(**{name: earlier[name] + seconds for name, seconds in team.clock.totals().items()})
            began = now
            yield Stored(model.input, replace(result, timings=timings), checkpoint)

    def _cycle(self, team: Team) -> Cycle:
        model, loop = self.model, self.model.settings.loop
        with team.clock.section("lattice"):
            embedding = model.embedding(team)
        filling = Filling(embedding, team.clock)
        return Cycle(embedding, filling, model.plan.solver(team), loop.mixing, model.tolerance, model.fixed_bath)

    def _first_state(self, cycle: Cycle, sigmas: tuple[SelfEnergy, ...] | None) -> LoopState:
        embedding, mu = cycle.embedding, None
        with cycle.filling.clock.section("lattice"):
            if sigmas is None or not self.model.needs_loop:
                sigmas, mu = starting_point(embedding)
            else:
                sigmas = adopted(embedding, sigmas)
        if not self.model.needs_loop:
            return LoopState(on_both_axes(embedding, sigmas), 1.0, mu)
        sigmas = with_starting_field(embedding, on_both_axes(embedding, sigmas), self.model.settings.order.start_field)
        return LoopState(sigmas, self.first_effort if self.model.plan.samples else 1.0, mu)

    def _closed(self, team: Team, embedding: Embedding, state: LoopState, result: Result) -> Result:
        """With what is found only when the loop ends."""
        model, (up, down) = self.model, embedding.subspaces
        assert state.average is not None
        with team.clock.section("lattice"):
            if model.plan.samples and not model.fixed_bath:
                result = records.with_energies(result, model, embedding, state)
            if not model.is_downfolded:
                return result
            mean, spins = state.average.mean, model.spins(team, model.full_bands)
            sigma, frames = embedding.upfold([site.sigma for site in mean.sites]), (up.frame, down.frame)
            insulator = Insulator(len(model.sites), model.hopping, g_tau_errors(mean.sites)) if state.in_gap else None
            found = upfolded(
                spins, model.mesh, model.correlated, frames, sigma, model.filling.mu, result.electrons, insulator
            )
        return records.with_upfolding(result, embedding, mean, found)

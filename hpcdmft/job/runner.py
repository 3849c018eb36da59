"""Runs a job on rank 0: start or resume, iterate, and save after every iteration."""

import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from hpcdmft.job import post, records, restart
from hpcdmft.loop.embedding import Embedding
from hpcdmft.loop.gap import g_tau_noise
from hpcdmft.loop.iteration import Loop
from hpcdmft.loop.start import WarmStart, first_mu, on_both_axes, starting_point, with_starting_field
from hpcdmft.loop.state import LoopState
from hpcdmft.loop.upfolding import Insulator, upfolded
from hpcdmft.model.cost import check_memory
from hpcdmft.model.model import Model
from hpcdmft.postprocessing.requirements import check_post
from hpcdmft.result import Result, Timings
from hpcdmft.runtime.parallel import Team
from hpcdmft.search.search import FIRST_EFFORT, SearchState
from hpcdmft.storage.checkpoint import Checkpoint
from hpcdmft.storage.output import OutputWriter, Stored, claiming

FOLLOWING_FIELD = 0.1  # of order.start_field: it gives an order its sign, but leaves a metastable paramagnet alone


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
    """With no `output` nothing is written. `start_from` matters only until there is a checkpoint.

    A job that `follows` a branch of solutions disturbs its start as little as it can.
    """

    model: Model
    output: Path | None = None
    fresh: bool = False
    start_from: Path | None = None
    follows: bool = False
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
        start = restart.warm_start(self.start_from, model) if self.start_from and not found else None
        loop = None if stored.result and self._is_over(stored.result) else self._loop(team, observer)
        was_unconverged = found and found.result and not found.result.converged
        if was_unconverged and stored.result and stored.result.converged:  # new settings have ended it
            assert stored.checkpoint is not None
            result = self._closed(team, model.embedding(team), stored.checkpoint.state, stored.result)
            stored = replace(stored, result=result)
        if writer is not None and not (start and self._starts_from_own_output()):
            (writer.tidy if stored is found else writer.begin)(stored)
        observer.started(model, team.size, stored.result)
        if self.start_from and found:
            observer.warned(f"{self.start_from} is not used as a start, since {self.output} has iterations already.")
        if (
            not loop
            and stored.result
            and stored.result.impurities[0].density_matrix is None
            and not model.layout.components.is_diagonal
        ):
            observer.warned("this result is from a version that dropped the off-diagonal Sigma. --fresh corrects that.")
        for stored in self._states(team, loop, stored, start) if loop else ():  # noqa: B020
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

    def _states(self, team: Team, loop: Loop, stored: Stored, start: WarmStart | None) -> Iterator[Stored]:
        """Iterate, and yield what there is to store after each iteration."""
        model, began = self.model, time.perf_counter()
        checkpoint = stored.checkpoint or Checkpoint(self._first_state(loop, start), model.stationary_iterations)
        iterations = stored.result.iterations if stored.result else ()
        earlier = asdict(stored.result.timings if stored.result else Timings())
        over = False
        while not over:
            with team.clock.section("serial"):
                state = checkpoint.state
                step = loop.iterate(state) if model.needs_loop else loop.solve_once(state, model.fixed_bath)
                count, now = step.state.search.count, time.perf_counter()
                checkpoint = Checkpoint(step.state, checkpoint.goal if count else model.stationary_iterations)
                iterations += (records.iteration_record(model, step, team.size, now - began),)
                result = records.result_record(
                    model, step, count >= checkpoint.goal and step.state.is_settled, team.size
                )
                over = self._is_over(result := replace(result, iterations=iterations))
                if over:
                    result = self._closed(team, loop.embedding, step.state, result)
            timings = Timings(**{name: earlier[name] + seconds for name, seconds in team.clock.totals().items()})
            began = now
            yield Stored(model.input, replace(result, timings=timings), checkpoint)

    def _loop(self, team: Team, observer: Observer) -> Loop:
        model = self.model
        with team.clock.section("lattice"):
            embedding = model.embedding(team)
        solver, mixing = model.plan.solver(team), model.settings.loop.mixing
        return Loop(embedding, solver, team.clock, mixing, model.tolerance, self.first_effort, observer.progressed)

    def _first_state(self, loop: Loop, start: WarmStart | None) -> LoopState:
        model, embedding = self.model, loop.embedding
        start = start if model.needs_loop else None
        with loop.clock.section("lattice"):
            sigmas, mu = start.adopted(embedding) if start else starting_point(embedding)
            sigmas = with_starting_field(embedding, on_both_axes(embedding, sigmas), self._field(embedding, start))
            mu = first_mu(embedding, sigmas, mu, in_gap=bool(start and start.in_gap))
        return LoopState(sigmas, mu, SearchState(self.first_effort if model.plan.samples and model.needs_loop else 1.0))

    def _field(self, embedding: Embedding, start: WarmStart | None) -> float:
        """Return the field that starts an order. One that is there already gets none, unless the input insists."""
        order = self.model.settings.order
        if start and start.is_ordered(embedding) and (self.follows or "start_field" not in order.model_fields_set):
            return 0.0
        return order.start_field * (FOLLOWING_FIELD if start and self.follows else 1.0) * self.model.needs_loop

    def _closed(self, team: Team, embedding: Embedding, state: LoopState, result: Result) -> Result:
        """With what is found only when the loop ends."""
        model = self.model
        assert state.solution is not None
        with team.clock.section("lattice"):
            if model.plan.samples and not model.fixed_bath:
                result = records.with_energies(result, model, embedding, state)
            if not model.is_downfolded:
                return result
            mean, spins = state.solution, model.spins(team, model.full_bands)
            sigma, frames = (
                embedding.upfold([site.sigma for site in mean.sites]),
                [own.frame for own in embedding.subspaces],
            )
            insulator = Insulator(len(model.sites), model.hopping, g_tau_noise(mean.sites)) if state.in_gap else None
            found = upfolded(
                spins, model.mesh, model.correlated, frames, sigma, model.filling.mu, result.electrons, insulator
            )
        return records.with_upfolding(result, embedding, mean, found)

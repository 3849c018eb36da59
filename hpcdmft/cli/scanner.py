"""The steps of `hpcdmft scan` that read, write and print."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from hpcdmft.api import load
from hpcdmft.cli import text
from hpcdmft.cli.status import Status, complain, say
from hpcdmft.errors import InputError, Stopped
from hpcdmft.job import restart
from hpcdmft.job.runner import Job, Observer
from hpcdmft.model.input import READING_KEYS, Input
from hpcdmft.model.model import Model
from hpcdmft.postprocessing.requirements import check_post
from hpcdmft.report.numbers import with_error
from hpcdmft.result import Result
from hpcdmft.runtime.parallel import Team
from hpcdmft.scan.grid import Point, tasks_of
from hpcdmft.scan.table import Row, row_of, write_table
from hpcdmft.settings.parsing import parse_assignments, with_overrides
from hpcdmft.storage.input_file import load_input
from hpcdmft.storage.output import OutputBusy, Stored, claiming


class Scanner:
    def __init__(self, arguments: Namespace) -> None:
        self._arguments = arguments
        self._input: Input | None = None
        self._folder: Path = arguments.output or arguments.input.parent / f"{arguments.input.stem}.scan"
        self._tasks = tasks_of(arguments.over, arguments.follow, self._folder)
        if arguments.task is not None and not 0 <= arguments.task < len(self._tasks):
            raise InputError(f"--task {arguments.task}: this scan has the tasks 0 to {len(self._tasks) - 1}")
        self._own = range(len(self._tasks)) if arguments.task is None else [arguments.task]

    def plan(self) -> dict[int, int]:
        """The number of points in each task to run. A scan with no valid point is bad input."""
        models, errors = {}, []
        for point in self._points():
            try:
                check_post(model := self._model(point), self._folder)
                models[point.output] = model
            except InputError as error:
                errors.append(error)
        if not models:
            raise errors[0]
        if self._arguments.start_from:
            load(self._arguments.start_from)
        if self._arguments.list:
            for number, task in enumerate(self._tasks):
                say(f"{number}: " + "; ".join(" ".join(point.label.splitlines()) for point in task))
            return {}
        try:
            self._folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make {self._folder}: {error.strerror}") from None
        if self._arguments.collect:
            return {}
        # Empty every point now: a scan that is stopped and resumed would else keep old results for the rest.
        doomed = [p.output for p in self._own_points() if p.output.exists() and not self._is_the_start(p)]
        for emptying in (False, True) if self._arguments.fresh else ():  # one that is refused must cost no other
            for output in filter(models.__contains__, doomed):
                with claiming(output) as writer:
                    restart.stored_run(output, models[output], fresh=True)
                    if emptying:
                        writer.begin(Stored(models[output].input))
        return {number: len(self._tasks[number]) for number in self._own}

    def run(self, team: Team, task: int, index: int) -> Status:
        """One point. Its failure is noted beside its output, and ends nothing else."""
        point = self._tasks[task][index]
        try:
            team.stop.check()
            point.failure_note.unlink(missing_ok=True)
            start, follows = self._start_of(task, index), bool(self._arguments.follow)
            job = Job(self._model(point), point.output, self._arguments.fresh, start, follows)
            job.run(team, _PointPrinter(point, job.start_from, self._arguments.quiet))
        except Stopped:
            raise
        except Exception as error:
            complain("failed", f"{point.label}: {error}")
            if not isinstance(error, OutputBusy) and row_of(point, self._model).state != "failed":
                with suppress(OSError):  # the table could not tell of this failure by itself
                    point.failure_note.write_text(str(error), errors="backslashreplace")
            return Status.FAILED
        return Status.DONE

    def finish(self) -> Status:
        follow = self._arguments.follow
        stem = self._folder / (f"table_{follow}" if follow else "table")
        own = {point.output for point in self._own_points()}
        try:
            rows = [row for row in write_table(self._points(), self._model, stem) if row.point.output in own]
        except OSError as error:
            complain("failed", f"cannot write {stem}.csv: {error.strerror}")
            return Status.FAILED
        if not self._arguments.quiet:
            say("\n".join(["", *_summary(rows)]))
            say(f"The table is in {stem}.csv and {stem.name}.h5")
        for row in rows:
            if row.message and row.state != "failed":
                complain("warning", f"{row.point.label}: {row.message}")
        worst_first = {"unfinished": Status.STOPPED, "failed": Status.FAILED, "unconverged": Status.UNCONVERGED}
        states = {row.state for row in rows}
        return next((status for state, status in worst_first.items() if state in states), Status.DONE)

    def _points(self) -> list[Point]:
        return [point for task in self._tasks for point in task]

    def _own_points(self) -> list[Point]:
        return [point for number in self._own for point in self._tasks[number]]

    def _is_the_start(self, point: Point) -> bool:
        return bool(self._arguments.start_from and point.output.samefile(self._arguments.start_from))

    def _model(self, point: Point) -> Model:
        """The data files are read once, unless they are what is scanned."""
        if self._input is None or READING_KEYS & point.values.keys():
            fixed = {
                key: value for key, value in parse_assignments(self._arguments.set).items() if key not in point.values
            }
            self._input = load_input(self._arguments.input, fixed | point.values)
        return Model.of(replace(self._input, tables=with_overrides(self._input.tables, point.values)))

    def _start_of(self, task: int, index: int) -> Path | None:
        """The nearest earlier point of the task that has a result."""
        earlier = (point.output for point in reversed(self._tasks[task][:index]) if row_of(point, self._model).numbers)
        return next(earlier, self._arguments.start_from)


class _PointPrinter(Observer):
    """Lines from several groups may interleave, so each names its point."""

    def __init__(self, point: Point, start_from: Path | None, quiet: bool) -> None:
        self._label, self._start_from, self._quiet = point.label, start_from, quiet

    def warned(self, text: str) -> None:
        """A resumed point needs no start, which is the normal course of a scan."""

    def _say(self, line: str) -> None:
        if not self._quiet:
            say(f"{self._label}: {line}")

    def started(self, model: Model, ranks: int, resumed: Result | None) -> None:
        if resumed is not None:
            how = "is finished" if resumed.converged else f"resumes after iteration {len(resumed.iterations)}"
        else:
            how = f"starts on {text.counted(ranks, 'rank')}" + (f" from {self._start_from}" if self._start_from else "")
        self._say(how)

    def iterated(self, result: Result) -> None:
        last = result.iterations[-1]
        change = f"Sigma changed by {last.sigma_change:.4f} eV (noise {last.sigma_change_error:.4f})"
        order = "" if last.order_parameter is None else f"order parameter {last.order_parameter:z.4f}"
        self._say(", ".join(filter(None, [f"iteration {last.number}", change, order, text.iteration_state(last)])))


def _summary(rows: Sequence[Row]) -> Iterator[str]:
    """Tabulate the main numbers. If any point is magnetic, the moment and the slowest mode are among them."""
    columns = {"mu (eV)": "mu", "electrons": "electrons", "Z of orbital 1": "orbital_1.quasiparticle_weight"}
    if any(abs(row.numbers.get("impurity_1.magnetisation", 0.0)) > 1e-6 for row in rows):
        columns |= {"magnetisation": "impurity_1.magnetisation", "slowest mode": "slowest_mode"}

    def cell(row: Row, name: str) -> str:
        if name.endswith("weight") and row.numbers.get("mu_in_gap"):
            return "none: a gap"
        return with_error(row.numbers[name], row.numbers[f"{name}_error"]) if name in row.numbers else ""

    cells = [[row.point.label, row.state, *(cell(row, name) for name in columns.values())] for row in rows]
    return text.table_lines(["point", "state", *columns], cells)

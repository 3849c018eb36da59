"""What a running job prints: plain flushed lines, and on a terminal a progress bar beneath them."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from hpcdmft.cli import text
from hpcdmft.cli.model_text import model_lines, work_line
from hpcdmft.cli.status import complain, say
from hpcdmft.job.runner import Observer
from hpcdmft.model.model import Model
from hpcdmft.model.warnings import model_warnings
from hpcdmft.result import Result
from hpcdmft.runtime import launcher
from hpcdmft.version import VERSION

_LAUNCHER_NAMES = ("mpirun", "mpiexec", "prterun", "orterun", "srun")
REFRESH_SECONDS = 0.2


class Printer(Observer):
    def __init__(self, quiet: bool, bar: Progress | None) -> None:
        self._quiet, self._bar = quiet, bar
        self._task = bar.add_task("", total=1.0) if bar else None
        self._warned: set[str] = set()
        self._number, self._drawn = 1, 0.0

    def started(self, model: Model, ranks: int, resumed: Result | None) -> None:
        self._say(f"hpcdmft {VERSION}", *model_lines(model), work_line(model, ranks))
        self._warn(*model_warnings(model))
        if resumed is not None:
            self._number = len(resumed.iterations) + 1
            done = text.counted(len(resumed.iterations), "iteration")
            self._say("This run is finished; --fresh repeats it." if resumed.converged else f"Resuming after {done}.")
        if resumed is None or not resumed.converged:
            self._say("", text.iteration_header(model.summary.allows_order and model.needs_loop))

    def warned(self, text: str) -> None:
        self._warn(text)

    def progressed(self, fraction: float) -> None:
        if self._bar is not None and self._task is not None and time.monotonic() > self._drawn + REFRESH_SECONDS:
            self._drawn = time.monotonic()
            self._bar.update(self._task, completed=fraction, description=f"iteration {self._number}")
            self._bar.start()
            self._bar.refresh()

    def iterated(self, result: Result) -> None:
        self._number = len(result.iterations) + 1
        self._say(text.iteration_line(result.iterations[-1], result.beta))

    def post_processing(self) -> None:
        self._say("The loop is saved. Next are the results on the real axis.")

    def finished(self, result: Result, output: Path) -> None:
        self._say("", *text.result_lines(result), f"The result is in {output}")
        self._warn(*result.all_warnings)

    def clear_bar(self) -> None:
        if self._bar is not None and self._bar.live.is_started:
            self._bar.stop()

    def _say(self, *lines: str) -> None:
        self.clear_bar()
        if not self._quiet:
            say("\n".join(lines))

    def _warn(self, *warnings: str) -> None:
        for warning in warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                complain("warning", warning)


@contextmanager
def printing(quiet: bool) -> Iterator[Printer]:
    bar = None
    if not quiet and _reaches_terminal():
        columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn())
        console = Console(force_terminal=True)
        bar = Progress(
            *columns, console=console, transient=True, auto_refresh=False, redirect_stdout=False, redirect_stderr=False
        )
    printer = Printer(quiet, bar)
    try:
        yield printer
    finally:
        printer.clear_bar()


def _reaches_terminal() -> bool:
    """Under a launcher, what counts is where the launcher's own output goes: MPICH hands a rank a
    pipe even on a terminal, and Open MPI a terminal even for a log."""
    if launcher.current_launch().launcher is None:
        return sys.stdout.isatty()
    process = Path("/proc", str(os.getppid()))
    with suppress(OSError):
        for _ in range(4):
            if (process / "comm").read_text().startswith(_LAUNCHER_NAMES):
                return str((process / "fd/1").readlink()).startswith(("/dev/pts/", "/dev/tty"))
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
    return False

"""The result file, and the journal that stands beside it while a job runs.

Rewriting the whole file after every iteration would cost more and more. So a running job adds to the
folder NAME.running: one small file for each iteration, and then a new checkpoint, which counts them.
When the job stops, they are merged into NAME. After a kill they stay, and are read along with NAME.
"""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import h5py

from hpcdmft.errors import InputError, RunError
from hpcdmft.model.input import Input
from hpcdmft.result import Result
from hpcdmft.storage import container, schema
from hpcdmft.storage.checkpoint import CHECKPOINT, Checkpoint
from hpcdmft.storage.input_file import read_input, read_settings, write_input, write_settings
from hpcdmft.storage.lock import JobLock, Locked
from hpcdmft.storage.migrations import read_checkpoint


class OutputBusy(InputError):
    """A live job is writing this output."""


@dataclass(frozen=True)
class Stored:
    """What a result file holds. Until the first iteration ends, that is only the input."""

    input: Input
    result: Result | None = None
    checkpoint: Checkpoint | None = None


def journal_of(path: Path) -> Path:
    return path.with_name(path.name + ".running")


def read_output(path: Path, with_checkpoint: bool = False) -> Stored:
    """Read the latest whole state of a job, even while that job is writing."""
    path = path.resolve() if path.is_symlink() else path
    while True:
        edition = _edition(path)
        try:
            stored = _read_with_journal(path, with_checkpoint)
        except InputError:
            if _edition(path) == edition:
                raise
        else:
            if _edition(path) == edition:  # or else the job merged its journal meanwhile
                return stored


def _edition(path: Path) -> str:
    with container.reading(path) as file:
        if (kind := file.attrs["hpcdmft_file"]) != "result":
            raise InputError(f"{path} is not a result, but an hpcdmft {kind} file. A job's result ends in .out.h5.")
        return str(file.attrs["edition"])


def _read_with_journal(path: Path, with_checkpoint: bool) -> Stored:
    def latest(file: h5py.File, given: Input) -> Stored:
        result = schema.RESULT.read(file["result"]) if "result" in file else None
        checkpoint = read_checkpoint(file) if result and with_checkpoint else None
        return Stored(replace(given, tables=read_settings(file)), result, checkpoint)

    with container.reading(path) as file:
        stored, edition = latest(file, read_input(file)), file.attrs["edition"]
        groups = file.get("iterations", {})
        iterations = [schema.ITERATION.read(groups[str(number)]) for number in range(1, len(groups) + 1)]
    count, journal = len(iterations), journal_of(path)
    if (journal / "checkpoint.h5").exists():
        with container.reading(journal / "checkpoint.h5") as file:
            if file.attrs["extends"] == edition:
                stored, count = latest(file, stored.input), int(file.attrs["iterations"])
    for number in range(len(iterations) + 1, count + 1):
        with container.reading(journal / f"iteration_{number}.h5") as file:
            iterations.append(schema.ITERATION.read(file))
    return replace(stored, result=stored.result and replace(stored.result, iterations=tuple(iterations)))


class OutputWriter:
    """The one job that may write to an output. Make it with `claiming`."""

    def __init__(self, path: Path) -> None:
        self.path, self._journal = path, journal_of(path)
        self._edition = ""
        self._unmerged: Stored | None = None

    def begin(self, stored: Stored) -> None:
        """Start from this state. Whatever the output held is replaced."""
        try:
            self._write_whole(stored)
        except OSError as error:
            raise InputError(_unwritable(self.path, error)) from None

    def tidy(self, stored: Stored) -> None:
        """End a run that has nothing left to do. The output is touched only if a killed job left its journal."""
        if (self._journal / "checkpoint.h5").exists():
            self.begin(stored)
        self._clear_journal()

    def save(self, stored: Stored) -> None:
        """Add the latest iteration. A kill before the checkpoint takes its name loses only that iteration."""
        assert stored.result is not None
        iteration = stored.result.iterations[-1]
        with self._reporting_failure():
            if not self._edition:  # `begin` was put off, to keep the old content until now
                self._write_whole(stored)
                return
            with container.writing(self._journal / f"iteration_{iteration.number}.h5", "journal") as file:
                schema.ITERATION.write(file, iteration)
            with container.writing(self._journal / "checkpoint.h5", "journal") as file:
                file.attrs.update(extends=self._edition, iterations=iteration.number)
                write_settings(file, stored.input.tables)
                _write_latest(file, stored)
        self._unmerged = stored

    def merge(self) -> None:
        if self._unmerged is not None:
            with self._reporting_failure():
                self._write_whole(self._unmerged)

    def replace(self, stored: Stored) -> None:
        with self._reporting_failure():
            self._write_whole(stored)

    def _write_whole(self, stored: Stored) -> None:
        edition = uuid.uuid4().hex  # a checkpoint that extends an older edition is void
        with container.writing(self.path, "result", self._journal) as file:
            file.attrs["edition"] = edition
            write_input(file, stored.input)
            _write_latest(file, stored)
            groups = file.create_group("iterations", track_order=True)
            for iteration in stored.result.iterations if stored.result else ():
                schema.ITERATION.write(groups.create_group(str(iteration.number)), iteration)
        self._edition, self._unmerged = edition, None
        self._clear_journal()

    def _clear_journal(self) -> None:
        for pattern in ("checkpoint.h5", "iteration_*.h5", ".*.part"):
            for leftover in self._journal.glob(pattern):
                leftover.unlink()

    @contextmanager
    def _reporting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"{_unwritable(self.path, error)} The last checkpoint is whole: the same command resumes from it."
            ) from None


@contextmanager
def claiming(path: Path) -> Iterator[OutputWriter]:
    """Lock the output. On leaving, however that happens, merge the journal and remove it."""
    path = path.resolve() if path.is_symlink() else path
    if path.is_dir() or path.name in ("", ".."):
        raise InputError(f"{path} is a folder, but the output must be a file, such as {path / 'input.out.h5'}")
    try:
        lock = JobLock(journal_of(path) / "lock")
    except Locked as owner:
        raise OutputBusy(
            f"another job ({owner}) is writing {path}. Wait for it, stop it, or choose another output with -o."
        ) from None
    except OSError as error:
        raise InputError(_unwritable(path, error)) from None
    writer = OutputWriter(path)
    try:
        try:
            yield writer
        except BaseException:
            with suppress(RunError):  # the first failure is the one to report; the journal stays readable
                writer.merge()
            raise
        writer.merge()
    finally:
        lock.release()


def _write_latest(file: h5py.File, stored: Stored) -> None:
    if stored.result is not None:
        schema.RESULT.write(file.create_group("result"), stored.result)
    if stored.checkpoint is not None:
        CHECKPOINT.write(file.create_group("checkpoint"), stored.checkpoint)


def _unwritable(path: Path, error: OSError) -> str:
    return f"cannot write {path}: {error.strerror}."

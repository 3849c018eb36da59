"""Rank 0 drives; the other ranks wait for tasks. The only module that knows MPI.

A task is a module-level function `task(worker, *arguments)` that runs on every rank, rank 0 included,
and returns a `Share`. A worker imports the task's module and no more.
"""

import pickle
import sys
import time
import traceback
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from hpcdmft.arrays import Array
from hpcdmft.errors import InputError, RunError, Stopped
from hpcdmft.runtime import launcher
from hpcdmft.runtime.stopping import StopRequest
from hpcdmft.runtime.stopwatch import Stopwatch

T = TypeVar("T")

# Spinning ranks starve working ones that share their core, so every collective is non-blocking, and a
# wait that lasts turns into naps.
SPIN_SECONDS = 3e-4
NAP_FRACTION = 0.03
LONGEST_NAP = 0.02

_NO_LIBRARY = (ImportError, OSError, RuntimeError)


@dataclass(frozen=True)
class Share:
    """One rank's answer to a task: an array to sum over the ranks, and something small to collect."""

    summand: Array
    item: Any = None


@dataclass(frozen=True)
class Collected:
    total: Array
    items: list[Any]


@dataclass
class Traffic:
    """The count and the cost of the tasks so far, as rank 0 saw them."""

    computing: defaultdict[str, float] = field(
        default_factory=lambda: defaultdict(float)
    )  # seconds of its own shares, by section
    tasks: int = 0
    bytes_out: int = 0
    bytes_in: int = 0


class _Cancelled(Exception):
    """Another rank failed or was stopped."""


@dataclass(frozen=True)
class _Ending:
    """The value or the exception with which rank 0 has finished."""

    value: Any
    error: BaseException | None
    alarm_sent: bool


def world() -> Any:
    """MPI's world communicator, or None where there is no MPI library and only one process."""
    launch = launcher.current_launch()
    try:
        mpi = _import_mpi()
    except _NO_LIBRARY as cause:
        if launch.size > 1:
            raise launcher.no_library_error(launch, cause) from None
        return None
    library = _library_name(mpi)
    if launch.size > 1 and "Open MPI" in str(launch.launcher) and library.startswith("MPICH"):
        raise launcher.mismatch_error(launch, library)
    if not mpi.Is_initialized():
        mpi.Init_thread(mpi.THREAD_FUNNELED)
    if launch.size > 1 and mpi.COMM_WORLD.size == 1:
        raise launcher.mismatch_error(launch, library)
    return mpi.COMM_WORLD


def library_name() -> str | None:
    """Name the MPI library, such as "MPICH Version: 4.3.0" or "Open MPI v5.0.3", without starting MPI."""
    try:
        return _library_name(_import_mpi())
    except _NO_LIBRARY:
        return None


def _import_mpi() -> Any:
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:
        mpi4py.rc.initialize = False  # until the launcher is known to match: a mismatch can abort MPI_Init
        mpi4py.rc.finalize = True
    from mpi4py import MPI

    return MPI


def _library_name(mpi: Any) -> str:
    return " ".join(mpi.Get_library_version().split(",")[0].splitlines()[0].split()).rstrip("\0")


def _wait(request: Any, meanwhile: Callable[[], None] = lambda: None) -> None:
    start = time.perf_counter()
    while not request.Test():
        waited = time.perf_counter() - start
        if waited > SPIN_SECONDS:
            meanwhile()
            time.sleep(min(NAP_FRACTION * waited, LONGEST_NAP))


@contextmanager
def subgroup(comm: Any, colour: Callable[[int, int], int]) -> Iterator[tuple[Any, int]]:
    """Split the ranks by `colour(rank, size)`, giving each its group and colour. They meet again on leaving."""
    if comm is None:
        yield None, colour(0, 1)
        return
    own = colour(comm.rank, comm.size)
    group = comm.Split(own, comm.rank)
    try:
        yield group, own
    finally:
        _wait(comm.Ibarrier())
        group.Free()


def from_first(comm: Any, value: T) -> T:
    """Return rank 0's value on every rank."""
    return value if comm is None else comm.bcast(value)


class Worker:
    """A rank as a task sees it. `store` keeps data, such as a k block, from one task to the next."""

    def __init__(self, comm: Any, stop: StopRequest) -> None:
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size
        self.store: dict[Any, Any] = {}
        self.stop = stop
        self._comm = comm
        self._alarms: list[Any] = []
        self._progress: Callable[[float], None] | None = None

    def poll(self, done: float | None = None) -> None:
        """Raises if the task should end. Long tasks call this often, with the fraction that is done."""
        if self._progress is not None and done is not None:
            self._progress(done)
        self.stop.check()
        if self.size > 1 and self._comm.Iprobe():
            raise _Cancelled

    def polling(self, items: Iterable[T]) -> Iterator[T]:
        """Yield the items, and poll for a stop before each."""
        for item in items:
            self.poll()
            yield item

    def share_of(self, count: int) -> range:
        """This rank's contiguous part of `count` things; it may be empty."""
        return range(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def _broadcast(self, message: bytes = b"") -> bytes:
        length = np.array([len(message)])
        _wait(self._comm.Ibcast(length))
        buffer = bytearray(message or int(length[0]))
        _wait(self._comm.Ibcast(buffer))
        return bytes(buffer)

    def _gather(self, item: Any) -> list[Any]:
        message, lengths = pickle.dumps(item), np.zeros(self.size, dtype=int)
        own_length = np.array([len(message)])
        _wait(self._comm.Igather(own_length, lengths))
        joined = np.empty(lengths.sum(), dtype=np.uint8)
        _wait(self._comm.Igatherv(np.frombuffer(message, np.uint8), (joined, lengths) if self.rank == 0 else None))
        return (
            [pickle.loads(part.tobytes()) for part in np.split(joined, lengths.cumsum()[:-1])] if self.rank == 0 else []
        )

    def _raise_alarm(self) -> None:
        """Cancel the task: a worker tells rank 0, and rank 0 tells every worker."""
        if not self._alarms:
            targets = range(1, self.size) if self.rank == 0 else [0]
            self._alarms = [self._comm.Isend(b"", target) for target in targets]

    def _pass_on_alarm(self) -> None:
        if self.rank == 0 and (self.stop.reason or self._comm.Iprobe()):
            self._raise_alarm()

    def _attempt(self, message: bytes) -> Share | Exception:
        try:
            task, arguments = pickle.loads(message)
            self.poll()
            return task(self, *arguments)
        except (Stopped, InputError, _Cancelled) as interruption:
            failure: Exception = interruption
        except Exception as error:
            failure = rank_failure(self.rank, error)
        if self.size > 1 and (self.rank == 0 or not isinstance(failure, _Cancelled)):
            self._raise_alarm()
        return failure

    def _collect(self, outcome: Share | Exception) -> Collected | Exception | None:
        """Bring every rank's outcome to rank 0; other ranks get None."""
        failed = isinstance(outcome, Exception)
        counts = np.zeros(2, dtype=int)
        own = np.array([failed, isinstance(outcome, Share) and outcome.item is not None], dtype=int)
        _wait(self._comm.Iallreduce(own, counts), self._pass_on_alarm)
        if isinstance(outcome, Exception) or counts[0]:
            outcomes = self._gather(outcome if failed else None)
            if self.rank != 0:
                return None
            causes = {r: o for r, o in enumerate(outcomes) if isinstance(o, RunError | InputError | Stopped)}
            for rank in causes.keys() - {0}:
                self._comm.Recv(bytearray(), rank)
            errors = (cause for cause in causes.values() if not isinstance(cause, Stopped))
            return next(errors, None) or next(iter(causes.values()), None) or Stopped(self.stop.reason)
        summand = np.ascontiguousarray(outcome.summand)
        total = np.empty_like(summand)
        _wait(self._comm.Ireduce(summand, total))
        items = self._gather(outcome.item) if counts[1] else []
        return Collected(total, items) if self.rank == 0 else None

    def _serve(self) -> _Ending:
        while (message := self._broadcast())[:1] == b"T":
            self._collect(self._attempt(message[1:]))
        ending: _Ending = pickle.loads(message[1:])
        if ending.alarm_sent:
            self._comm.Recv(bytearray(), 0)
        return ending

    def _finish_alarms(self) -> None:
        for request in self._alarms:
            request.Wait()


class Team:
    """All the ranks, as rank 0 commands them. `Team()` is a team of one, with no MPI."""

    def __init__(self, comm: Any = None, stop: StopRequest | None = None) -> None:
        self.stop = stop or StopRequest()
        self.traffic = Traffic()
        self.clock = Stopwatch()
        self._worker = Worker(comm, self.stop)
        self.size = self._worker.size

    def run(
        self, task: Callable[..., Share], *arguments: Any, progress: Callable[[float], None] | None = None
    ) -> Collected:
        """Run a task on every rank. A failure or a stop on any of them is raised here."""
        self._worker._progress = progress
        self.stop.check()
        message = pickle.dumps((task, arguments), pickle.HIGHEST_PROTOCOL)
        if self.size > 1:
            with self.clock.section("communication"):
                self._worker._broadcast(b"T" + message)
        start = time.perf_counter()
        own = self._worker._attempt(message)
        self.traffic.computing[self.clock.current] += time.perf_counter() - start
        if self.size > 1:
            with self.clock.section("communication"):
                outcome = self._worker._collect(own)
        else:
            outcome = Collected(own.summand, [own.item]) if isinstance(own, Share) else own
        if isinstance(outcome, Exception):
            raise outcome
        assert outcome is not None
        self.traffic.tasks += 1
        self.traffic.bytes_out += len(message)
        self.traffic.bytes_in += outcome.total.nbytes
        return outcome

    def _dismiss(self, value: Any, error: BaseException | None) -> None:
        if self.size > 1:
            if error is not None and not isinstance(error, InputError | RunError | Stopped):
                error = rank_failure(0, error)  # other exceptions may not survive pickling
            self._worker._broadcast(b"E" + pickle.dumps(_Ending(value, error, bool(self._worker._alarms))))
            self._worker._finish_alarms()


def rank_failure(rank: int, error: BaseException) -> RunError:
    """Make a one-line error that names the rank. The traceback travels as a note."""
    failure = RunError(f"rank {rank} failed: {type(error).__name__}: {error}")
    failure.add_note("".join(traceback.format_exception(error)))
    return failure


def lead(comm: Any, drive: Callable[[Team], T], stop: StopRequest | None = None) -> T:
    """Call `drive` on rank 0 while the others serve it. Every rank returns its value, or raises."""
    stop = stop or StopRequest()
    private = None
    if comm is not None and comm.size > 1:
        private, request = comm.Idup()
        _wait(request)
    try:
        if private is not None and private.rank != 0:
            worker = Worker(private, stop)
            ending = worker._serve()
            worker._finish_alarms()
            if ending.error is not None:
                raise ending.error
            return ending.value
        team = Team(private, stop)
        try:
            value = drive(team)
        except BaseException as error:
            team._dismiss(None, error)
            raise
        team._dismiss(value, None)
        return value
    finally:
        if private is not None:
            private.Free()

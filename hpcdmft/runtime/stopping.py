"""Requests to stop this process: signals, and a deadline. Long computations poll for them."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from hpcdmft.errors import Stopped
from hpcdmft.runtime.launcher import allocation_seconds_left

SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)


class StopRequest:
    """Remembers why the job should stop. It never interrupts, so no file is left half written."""

    def __init__(self) -> None:
        self._signal: str | None = None
        self._deadline: tuple[float, str] | None = None

    def set_deadline(self, seconds: float, reason: str) -> None:
        """Stop `seconds` from now, unless an earlier deadline is set."""
        deadline = (time.monotonic() + seconds, reason)
        self._deadline = min(self._deadline or deadline, deadline)

    @property
    def reason(self) -> str | None:
        if self._signal is None and self._deadline and time.monotonic() >= self._deadline[0]:
            return self._deadline[1]
        return self._signal

    def check(self) -> None:
        if reason := self.reason:
            raise Stopped(reason)

    @contextmanager
    def on_signals(self) -> Iterator[None]:
        """Turn the stopping signals into a request, and afterwards restore their handlers."""
        if threading.current_thread() is not threading.main_thread():
            yield  # Python delivers signals to the main thread alone
            return
        previous = {number: signal.signal(number, self._note_signal) for number in SIGNALS}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note_signal(self, number: int, frame: FrameType | None) -> None:
        self._signal = f"received {signal.Signals(number).name}"


@contextmanager
def listening(max_time: float | None) -> Iterator[StopRequest]:
    """A request that is raised by the signals, by `max_time` in seconds, or by the allocation's end."""
    stop = StopRequest()
    if max_time is not None:
        stop.set_deadline(max_time, "reached the time limit")
    if (left := allocation_seconds_left()) is not None:
        stop.set_deadline(left, "the SLURM allocation is about to end")
    with stop.on_signals():
        yield stop

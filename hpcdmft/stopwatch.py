"""Where the wall time of rank 0 goes."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

Section = Literal["solver", "lattice", "communication", "files", "serial"]


class Stopwatch:
    """Every moment counts towards one section: the innermost that is open, or else "serial"."""

    def __init__(self) -> None:
        self._seconds: defaultdict[Section, float] = defaultdict(float)
        self._current: Section = "serial"
        self._since = time.perf_counter()

    @contextmanager
    def section(self, name: Section) -> Iterator[None]:
        outer = self._switch(name)
        try:
            yield
        finally:
            self._switch(outer)

    def seconds(self, name: Section) -> float:
        self._switch(self._current)
        return self._seconds[name]

    def _switch(self, name: Section) -> Section:
        now, previous = time.perf_counter(), self._current
        self._seconds[previous] += now - self._since
        self._current, self._since = name, now
        return previous

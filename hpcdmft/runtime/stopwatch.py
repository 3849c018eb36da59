"""Where the wall time of rank 0 goes."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, get_args

Section = Literal["solver", "lattice", "communication", "files", "serial"]


class Stopwatch:
    """Every moment counts towards one section: the innermost that is open, or else "serial"."""

    def __init__(self) -> None:
        self._seconds: defaultdict[Section, float] = defaultdict(float)
        self.current: Section = "serial"
        self._since = time.perf_counter()

    @contextmanager
    def section(self, name: Section) -> Iterator[None]:
        outer = self._switch(name)
        try:
            yield
        finally:
            self._switch(outer)

    def totals(self) -> dict[str, float]:
        self._switch(self.current)
        return {name: self._seconds[name] for name in get_args(Section)}

    def _switch(self, name: Section) -> Section:
        now, previous = time.perf_counter(), self.current
        self._seconds[previous] += now - self._since
        self.current, self._since = name, now
        return previous

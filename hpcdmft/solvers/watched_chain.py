"""What every Markov chain does between its sweeps."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from hpcdmft.arrays import Array

TOLERATED_DRIFT = 1e-6  # between two recomputations


class WatchedChain(ABC):
    """It offers global moves, and recomputes its matrices more or less often according to how far they had drifted.

    Its path depends on the seed and the number of sweeps alone, not on how they are cut into calls.
    """

    sweeps_per_global_move: ClassVar[int]
    longest_unchecked_run: ClassVar[int]

    def __init__(self, has_global_moves: bool) -> None:
        self.rounding_drift = 0.0
        self._check_interval = self._until_check = 4
        self._until_global_move = self.sweeps_per_global_move if has_global_moves else np.iinfo(int).max

    @abstractmethod
    def sweep(self, count: int, record: Array | None) -> None: ...

    @abstractmethod
    def recompute(self) -> float:
        """Returns the drift."""

    @abstractmethod
    def try_global_move(self) -> None: ...

    def warm_up(self, sweeps: int) -> None:
        self.advance(sweeps, None)

    def advance(self, sweeps: int, record: Array | None) -> None:
        while sweeps:
            count = min(sweeps, self._until_check, self._until_global_move)
            self.sweep(count, record)
            sweeps -= count
            self._until_check -= count
            self._until_global_move -= count
            if self._until_check == 0:
                self._check_rounding(measuring=record is not None)
            if self._until_global_move == 0:
                self._until_global_move = self.sweeps_per_global_move
                self.try_global_move()

    def _check_rounding(self, measuring: bool) -> None:
        if not np.isfinite(drift := self.recompute()):
            raise FloatingPointError("a Monte Carlo matrix is not finite; with Hirsch-Fye, use more solver.slices")
        if measuring:
            self.rounding_drift = max(self.rounding_drift, drift)
        if drift > TOLERATED_DRIFT:
            self._check_interval = max(1, self._check_interval // 4)
        elif drift < TOLERATED_DRIFT / 10:
            self._check_interval = min(self.longest_unchecked_run, 4 * self._check_interval)
        self._until_check = self._check_interval

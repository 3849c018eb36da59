"""One Markov chain: the kernel's sweeps, global moves, and the watch on rounding."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hpcdmft.arrays import Array, IntArray
from hpcdmft.impurity.symmetry import FlavourSymmetry
from hpcdmft.kernels.hirsch_fye import Sweeper
from hpcdmft.solvers.hirsch_fye.action import SlicedAction

SWEEPS_PER_GLOBAL_MOVE = 50
TOLERATED_DRIFT = 1e-6  # of any element of g, between two recomputations; elements reach 100 and more
LONGEST_UNCHECKED_RUN = 2048


@dataclass(frozen=True)
class HirschFyeProblem:
    action: SlicedAction
    symmetry: FlavourSymmetry
    atomic_states: Sequence[IntArray] = ()

    @property
    def record_type(self) -> np.dtype[Any]:
        """Sums over sweeps. `g_tau`, which is -G, and `nn` are weighted with the sign."""
        flavours, classes = self.action.flavours, self.symmetry.classes.max() + 1
        return np.dtype(
            [
                ("sweeps", float),
                ("sign", float),
                ("acceptance", float),
                ("g_tau", float, (flavours, self.action.slices)),
                ("nn", float, (flavours, flavours)),
                ("probes", float, (2, 2 * classes)),
            ]
        )

    @property
    def flops_per_sweep(self) -> float:
        """2 N L^3, and the equivalent of the scalar work that dominates at small L."""
        return self.action.slices * (2.0 * self.action.flavours * self.action.slices**2 + 300 * len(self.action.pairs))

    def first_configuration(self, number: int, seed: np.random.SeedSequence) -> Array | None:
        """Chains start in different states of the atom, so that those that get stuck disagree."""
        if not len(self.atomic_states):
            return None
        state = self.atomic_states[number % len(self.atomic_states)]
        return self.action.fields_favouring(state, np.random.default_rng(seed))

    def start_chain(self, seed: np.random.SeedSequence, configuration: Array | None) -> "HirschFyeChain":
        return HirschFyeChain(self, seed, configuration)


class HirschFyeChain:
    """Its path depends on the seed and the number of sweeps alone, not on how they are cut into calls."""

    def __init__(self, problem: HirschFyeProblem, seed: np.random.SeedSequence, configuration: Array | None) -> None:
        self._action = action = problem.action
        # Each global move is its own inverse, and lists the flavours whose weight it changes.
        flavours = np.arange(action.flavours)
        self._moves: list[tuple[Callable[[Array], Array], IntArray]] = [
            (partial(action.exchanged, permutation=p), flavours[p != flavours]) for p in problem.symmetry.exchanges
        ]
        if action.attractive.any():  # between the empty and the full shell, which local moves hardly join
            self._moves.append((lambda fields: 1 - fields, flavours))
        self._random = np.random.Generator(np.random.SFC64(seed))
        self._sweeper = Sweeper(
            action.slices, action.pairs, action.flip_factors, problem.symmetry.classes, self._random.bit_generator
        )
        fields = self._sweeper.fields
        fields[:] = self._random.integers(2, size=fields.shape) if configuration is None else configuration
        self._recompute()
        self.rounding_drift = 0.0
        self._check_interval = self._until_check = 4
        self._until_global_move = SWEEPS_PER_GLOBAL_MOVE

    @property
    def configuration(self) -> Array:
        return self._sweeper.fields.copy()

    def warm_up(self, sweeps: int) -> None:
        self._advance(sweeps, None)

    def sample(self, sweeps: int, record: Array) -> None:
        accepted = self._sweeper.accepted
        self._advance(sweeps, record)
        record["sweeps"] += sweeps
        record["acceptance"] += (self._sweeper.accepted - accepted) / max(self._sweeper.fields.size, 1)

    def _advance(self, sweeps: int, record: Array | None) -> None:
        while sweeps:
            count = min(sweeps, self._until_check, self._until_global_move if self._moves else sweeps)
            if record is None:
                self._sweeper.warm_up(count)
            else:
                record["sign"] += self._sweeper.sample(count, record["g_tau"], record["nn"], record["probes"])
            sweeps -= count
            self._until_check -= count
            self._until_global_move -= count
            if self._until_check == 0:
                self._check_rounding(measuring=record is not None)
            if self._until_global_move == 0 and self._moves:
                self._try_global_move()

    def _recompute(self) -> None:
        self._sweeper.green, self._sweeper.sign = self._action.green(self._sweeper.fields)

    def _check_rounding(self, measuring: bool) -> None:
        """Recompute g from the fields, and do so more or less often according to how far it had drifted."""
        updated = self._sweeper.green
        self._recompute()
        drift = float(np.abs(updated - self._sweeper.green).max())
        if not np.isfinite(drift):
            raise FloatingPointError("the Hirsch-Fye Green's function is not finite; use more solver.slices")
        if measuring:
            self.rounding_drift = max(self.rounding_drift, drift)
        if drift > TOLERATED_DRIFT:
            self._check_interval = max(1, self._check_interval // 4)
        elif drift < TOLERATED_DRIFT / 10:
            self._check_interval = min(LONGEST_UNCHECKED_RUN, 4 * self._check_interval)
        self._until_check = self._check_interval

    def _try_global_move(self) -> None:
        self._until_global_move = SWEEPS_PER_GLOBAL_MOVE
        move, moved = self._moves[self._random.integers(len(self._moves))]
        fields = self._sweeper.fields
        proposed = move(fields)
        log_ratio = self._action.log_weight(proposed, moved) - self._action.log_weight(fields, moved)
        if -self._random.standard_exponential() < log_ratio:
            fields[:] = proposed
            self._recompute()

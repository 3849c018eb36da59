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
from hpcdmft.solvers.watched_chain import WatchedChain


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


class HirschFyeChain(WatchedChain):
    sweeps_per_global_move = 50
    longest_unchecked_run = 2048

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
        self._renew()
        super().__init__(has_global_moves=bool(self._moves))

    @property
    def configuration(self) -> Array:
        return self._sweeper.fields.copy()

    def sample(self, sweeps: int, record: Array) -> None:
        accepted = self._sweeper.accepted
        self.advance(sweeps, record)
        record["sweeps"] += sweeps
        record["acceptance"] += (self._sweeper.accepted - accepted) / max(self._sweeper.fields.size, 1)

    def sweep(self, count: int, record: Array | None) -> None:
        if record is None:
            self._sweeper.warm_up(count)
        else:
            record["sign"] += self._sweeper.sample(count, record["g_tau"], record["nn"], record["probes"])

    def recompute(self) -> float:
        """The drift is that of any element of g; they reach 100 and more."""
        updated = self._sweeper.green
        self._renew()
        return float(np.abs(updated - self._sweeper.green).max())

    def _renew(self) -> None:
        self._sweeper.green, self._sweeper.sign = self._action.green(self._sweeper.fields)

    def try_global_move(self) -> None:
        move, moved = self._moves[self._random.integers(len(self._moves))]
        fields = self._sweeper.fields
        proposed = move(fields)
        log_ratio = self._action.log_weight(proposed, moved) - self._action.log_weight(fields, moved)
        if -self._random.standard_exponential() < log_ratio:
            fields[:] = proposed
            self._renew()

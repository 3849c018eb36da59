"""One Markov chain: the kernel's sweeps, exchanges of whole flavours, and the watch on rounding."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from hpcdmft.arrays import Array, IntArray
from hpcdmft.impurity.density import occupation_numbers
from hpcdmft.kernels.segments import SegmentSweeper
from hpcdmft.solvers.ct_hyb.action import SegmentAction
from hpcdmft.solvers.ct_hyb.basis import CompactBasis
from hpcdmft.solvers.watched_chain import WatchedChain

SPIN_STEPS = 128
# Tuned on the cases of benchmarks/peer.py. The optimum is flat.
EFFORT = 3.0
SHARES = (0.66, 0.12, 0.21, 0.01)
LENGTH_SCALE = 2.0  # over the energy scale


@dataclass(frozen=True)
class SegmentProblem:
    """`scale` and `reach` are those of the `CompactBasis`."""

    action: SegmentAction
    classes: IntArray
    scale: float
    reach: float
    atomic_states: Sequence[IntArray] = ()

    @property
    def basis(self) -> CompactBasis:
        return CompactBasis.of(self.action.beta, self.scale, self.reach)

    @property
    def record_type(self) -> np.dtype[Any]:
        """Sums over sweeps, as the kernel describes them; `green` is in the compact basis."""
        flavours, classes = self.action.flavours, self.classes.max() + 1
        return np.dtype(
            [
                ("sweeps", float),
                ("sign", float),
                ("acceptance", float),
                ("green", float, (classes, self.basis.size, 2)),
                ("states", float, (2**flavours,)),
                ("orders", float, (flavours,)),
                ("spin", float, (SPIN_STEPS + 4,)),
                ("probes", float, (2, classes + 1)),
            ]
        )

    @property
    def flops_per_sweep(self) -> float:
        """Their equivalent in time, for the order that a metal would have."""
        orders = 1 + 0.25 * self.action.beta * np.sqrt(-self.action.hybridisations[:, [0, -1]].sum(axis=1))
        return float(EFFORT * orders @ (2000 + 4 * orders**2))

    def first_configuration(self, number: int, seed: np.random.SeedSequence) -> Array | None:
        """Chains start in different states of the atom, so that those that get stuck disagree."""
        if not len(self.atomic_states):
            return None
        return np.array(
            [[0.0, self.atomic_states[number % len(self.atomic_states)] @ 2.0 ** np.arange(len(self.classes))]]
        )

    def start_chain(self, seed: np.random.SeedSequence, configuration: Array | None) -> "SegmentChain":
        return SegmentChain(self, seed, configuration)


class SegmentChain(WatchedChain):
    """A configuration has the rows (time, state). Rows with a negative time only pad."""

    sweeps_per_global_move = 1000
    longest_unchecked_run = 4096

    def __init__(self, problem: SegmentProblem, seed: np.random.SeedSequence, configuration: Array | None) -> None:
        self._action, self._basis = action, _ = problem.action, problem.basis
        self._moves = _global_moves(action, problem.classes)
        super().__init__(has_global_moves=bool(self._moves))
        self._random = np.random.Generator(np.random.SFC64(seed))
        self._sweeper = SegmentSweeper(
            action.beta,
            action.energies,
            occupation_numbers(action.flavours) @ np.resize([1.0, -1.0], action.flavours),
            action.potentials,
            action.hybridisations,
            problem.classes,
            LENGTH_SCALE / problem.scale,
            EFFORT,
            SHARES,
            self._random.bit_generator,
        )
        self._green = np.zeros((problem.classes.max() + 1, self._basis.steps + 1, 2))
        if configuration is not None:
            times, states = configuration[configuration[:, 0] >= 0].T
            self._load(times, states.astype(int))

    @property
    def configuration(self) -> Array:
        return np.column_stack(self._sweeper.timeline)

    def sample(self, sweeps: int, record: Array) -> None:
        tried, accepted = self._sweeper.tried, self._sweeper.accepted
        self.advance(sweeps, record)
        record["sweeps"] += sweeps
        record["acceptance"] += sweeps * (self._sweeper.accepted - accepted) / (self._sweeper.tried - tried)
        record["green"] += self._basis.projection @ self._green
        self._green[:] = 0.0

    def sweep(self, count: int, record: Array | None) -> None:
        if record is None:
            self._sweeper.warm_up(count)
        else:
            sums = (record[name] for name in ("states", "orders", "spin", "probes"))
            record["sign"] += self._sweeper.sample(count, self._green, *sums)

    def recompute(self) -> float:
        """The drift is relative to the largest element of each inverse."""
        sweeper, operators = self._sweeper, self._sweeper.operators
        fresh = [np.linalg.inv(self._action.matrix(*pair)) for pair in enumerate(operators)]
        pairs = zip(fresh, sweeper.inverse_matrices, strict=True)
        drift = np.max([0.0, *(np.abs(new - old).max() / np.abs(new).max() for new, old in pairs if new.size)])
        sweeper.load(*sweeper.timeline, operators, fresh, sweeper.sign)
        return float(drift)

    def try_global_move(self) -> None:
        times, states = self._sweeper.timeline
        proposed = self._moves[self._random.integers(len(self._moves))][states]
        if (
            -self._random.standard_exponential()
            < self._action.weight(times, proposed)[1] - self._action.weight(times, states)[1]
        ):
            self._load(times, proposed)

    def _load(self, times: Array, states: IntArray) -> None:
        operators = self._action.operators(times, states)
        inverses = [np.linalg.inv(self._action.matrix(*pair)) for pair in enumerate(operators)]
        self._sweeper.load(times, states, operators, inverses, self._action.weight(times, states)[0])


def _global_moves(action: SegmentAction, classes: IntArray) -> list[IntArray]:
    """Maps of the states, each its own inverse: the spin flip and the exchanges of two orbitals, unless they are
    symmetries; and if any pair attracts, the exchange of electrons with holes."""
    flavours, u = np.arange(action.flavours), action.interaction
    permutations = [flavours ^ 1]
    for a, b in combinations(flavours[::2], 2):
        permutations.append(flavours + (b - a) * (flavours // 2 == a // 2) + (a - b) * (flavours // 2 == b // 2))
    useful = (p for p in permutations if not (np.array_equal(classes[p], classes) and np.allclose(u[p][:, p], u)))
    moves = [occupation_numbers(action.flavours) @ 2**p for p in useful]
    return moves + [np.arange(2**action.flavours)[::-1]] * bool(u.min() < 0)

"""The stopping rule, the statistics that an iteration deserves, and the mean of the stationary ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.greens.estimate import Estimate, Linear
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.impurity.problem import ImpuritySolution
from hpcdmft.loop.mixing import Metric, side_by_side

# It is harder to enter the stationary run than to stay in it. Entering early would leave a bias, and
# entering late costs one iteration; leaving by chance would cost them all.
ERRORS_TO_ENTER = 1.5
ERRORS_TO_STAY = 3.0
FIRST_EFFORT = 1 / 16
# An early iteration gets enough sweeps that its noise is this fraction of the last change of Sigma.
NOISE_PER_CHANGE = 1 / 12
# At self-consistency an iteration's input is as noisy as its output.
_BOTH_ENDS = math.sqrt(2)


@dataclass(frozen=True)
class SelfConsistent(Linear):
    """An estimate of the solution of the DMFT equations."""

    sites: tuple[ImpuritySolution, ...]
    mu: Estimate
    electrons: Estimate


@dataclass(frozen=True)
class Change:
    """A difference that vanishes at self-consistency, and how large noise alone would make it."""

    size: float
    noise: float

    @classmethod
    def of(cls, difference: Estimate, other_noise: float = 0.0) -> Self:
        """The element of `difference` that is the most errors from zero."""
        values, errors = difference.value.ravel(), np.hypot(_BOTH_ENDS * difference.error.ravel(), other_noise)
        worst = np.argmax(np.abs(values) - ERRORS_TO_STAY * errors)
        return cls(float(values[worst]), float(errors[worst]))

    def is_within(self, errors: float, tolerance: float) -> bool:
        return abs(self.size) <= errors * self.noise + tolerance


@dataclass(frozen=True)
class Changes:
    """How far an iteration's input was from self-consistency."""

    sigma: Change
    mu: Change
    occupation: Change  # of a flavour on the impurity, or of all of them, less that in the local G

    @classmethod
    def of(
        cls,
        estimate: SelfConsistent,
        solutions: Sequence[ImpuritySolution],
        input_sigmas: Sequence[SelfEnergy],
        input_mu: float,
        lattice_occupations: Sequence[RealArray],
        metric: Metric,
    ) -> Self:
        sigma = side_by_side([site.sigma for site in estimate.sites]) - side_by_side(input_sigmas)
        excess = [s.occupations.samples - n for s, n in zip(solutions, lattice_occupations, strict=True)]
        totals = [site.sum(axis=1, keepdims=True) for site in excess]
        return cls(
            Change(metric.norm(sigma.value), _BOTH_ENDS * metric.norm(sigma.error)),
            Change.of(estimate.mu - Estimate.exact(input_mu)),
            # At a given mu, the lattice's count has a noise of its own.
            Change.of(Estimate(np.concatenate(excess + totals, axis=1)), float(estimate.electrons.error)),
        )

    def are_noise(self, tolerance: float, already_stationary: bool) -> bool:
        errors = ERRORS_TO_STAY if already_stationary else ERRORS_TO_ENTER
        # The occupation is the worst of many numbers, so it always gets the wider limit.
        limits = ((self.sigma, errors), (self.mu, errors), (self.occupation, ERRORS_TO_STAY))
        return all(change.is_within(limit, tolerance) for change, limit in limits)


NO_CHANGES = Changes(Change(0.0, 0.0), Change(0.0, 0.0), Change(0.0, 0.0))


def next_effort(effort: float, change: Change) -> float:
    """A power of two, which never falls."""
    noise = change.noise
    while effort < 1 and not 0 < noise < NOISE_PER_CHANGE * change.size:
        effort, noise = 2 * effort, noise / math.sqrt(2)
    return effort


@dataclass(frozen=True)
class Average:
    """The mean of the latest run of stationary iterations; with a count of 0, or with no sampling, the latest one."""

    mean: SelfConsistent
    count: int
    sweeps: int

    @classmethod
    def after(cls, before: Self | None, estimate: SelfConsistent, sweeps: int, stationary: bool) -> Self:
        if not stationary:
            return cls(estimate, 0, 0)
        if before is None:
            return cls(estimate, 1, sweeps)
        total = before.sweeps + sweeps
        return cls(
            before.mean + (estimate - before.mean) * (sweeps / total) if total else estimate, before.count + 1, total
        )

"""Anderson mixing that knows the noise.

An iteration maps Sigma_in to Sigma_out, and leaves the residual r = Sigma_out - Sigma_in. Differences
between iterations show how the output and the residual move together. Those that stand well clear of
the noise are kept as secants; the combination of them that best cancels r leads to the fixed point.

The same combination is applied to every observable and every jackknife sample. So each iteration gives
an estimate of the fixed point whose error bars include the loop's amplification of the noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcdmft.arrays import Array, ComplexArray, RealArray
from hpcdmft.greens.estimate import Estimate, Linear
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.impurity.problem import ImpuritySolution

SECANTS = 4
SIGNAL_TO_NOISE = 4.0
# The map is not linear. A secant counts as wrong by the relative change of G between its place and
# ours, and by a little at least; beyond FARTHEST it is not used.
NONLINEARITY = 0.05
FARTHEST = 0.3
LARGEST_AMPLIFICATION = 10.0


@dataclass(frozen=True)
class Outcome(Linear):
    """The solutions of all the sites, and their residual by (frequency, flavours of all sites)."""

    sites: tuple[ImpuritySolution, ...]
    residual: Estimate

    @classmethod
    def of(cls, solutions: Sequence[ImpuritySolution], inputs: Sequence[SelfEnergy]) -> Self:
        return cls(tuple(solutions), side_by_side([s.sigma for s in solutions]) - side_by_side(inputs))

    @property
    def input(self) -> ComplexArray:
        return side_by_side(self.sigmas).value - self.residual.value

    @property
    def sigmas(self) -> tuple[SelfEnergy, ...]:
        return tuple(site.sigma for site in self.sites)


@dataclass(frozen=True)
class Metric:
    """The root mean square of a change of Sigma, weighted by the change of G that it causes."""

    weights: RealArray
    typical_green: float

    @classmethod
    def of(cls, solutions: Sequence[ImpuritySolution]) -> Self:
        weights = np.abs(np.concatenate([solution.g_iw.value for solution in solutions], axis=-1)) ** 2
        return cls(weights / np.linalg.norm(weights), float(np.sqrt((weights**2).sum() / weights.sum())))

    def vector(self, change: Array) -> RealArray:
        weighted = np.ascontiguousarray(change * self.weights)
        return weighted.reshape(*weighted.shape[:-2], -1).view(float)

    def norm(self, change: ComplexArray) -> float:
        return float(np.linalg.norm(self.vector(change)))


@dataclass(frozen=True)
class Secant:
    change: Outcome
    noise: float
    midpoint: ComplexArray  # of the two inputs


@dataclass(frozen=True)
class Mixer:
    secants: tuple[Secant, ...] = ()
    last: Outcome | None = None
    last_noise: float = 0.0

    def after(self, outcome: Outcome, metric: Metric) -> "Mixer":
        """The mixer once it has seen another iteration."""
        noise, latest, secants = metric.norm(outcome.residual.error), outcome.without_noise(), self.secants
        if self.last is not None:
            secant = Secant(latest - self.last, float(np.hypot(noise, self.last_noise)), (latest.input + self.last.input) / 2)
            if metric.norm(secant.change.residual.value) > SIGNAL_TO_NOISE * secant.noise + 1e-8:
                secants = (*secants, secant)[-SECANTS:]
        return Mixer(secants, latest, noise)

    def fixed_point(self, outcome: Outcome, metric: Metric) -> Outcome:
        """The best estimate of self-consistency. Old secants are dropped until the step makes sense."""
        residuals = metric.vector(outcome.residual.samples)
        distances = [metric.typical_green * metric.norm(s.midpoint - outcome.input) for s in self.secants]
        near = [(secant, distance) for secant, distance in zip(self.secants, distances, strict=True) if distance < FARTHEST]
        for oldest in range(len(near)):
            secants, distances_left = zip(*near[oldest:], strict=True)
            columns = np.stack([metric.vector(s.change.residual.value) for s in secants], axis=1)
            wrongness = (NONLINEARITY + np.array(distances_left)) * np.linalg.norm(columns, axis=0)
            doubt = np.array([s.noise for s in secants]) ** 2 + wrongness**2
            amounts = np.linalg.solve(columns.T @ columns + np.diag(doubt), columns.T @ residuals.T)
            moves = np.stack([metric.vector(side_by_side(s.change.sigmas).value) for s in secants], axis=1)
            step = residuals[0] - moves @ amounts[:, 0]
            # A step against the residual would head for an unstable solution, which is not physical.
            if step @ residuals[0] > 0 and step @ step <= LARGEST_AMPLIFICATION**2 * (residuals[0] @ residuals[0]):
                for secant, amount in zip(secants, amounts, strict=True):
                    outcome -= secant.change * Estimate(amount)
                break
        return outcome


def next_input(old: Sequence[SelfEnergy], best: Sequence[SelfEnergy], fraction: float) -> tuple[SelfEnergy, ...]:
    """A step towards the best estimate. Noise must not hand the lattice a Sigma that is not causal."""
    return tuple((a + (b.without_noise() - a) * fraction).causal() for a, b in zip(old, best, strict=True))


def side_by_side(sigmas: Sequence[SelfEnergy]) -> Estimate:
    """By (frequency, flavours of all sites)."""
    return Estimate(np.concatenate([sigma.values.samples for sigma in sigmas], axis=-1))

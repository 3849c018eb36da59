"""Anderson mixing that knows the noise.

An iteration maps Sigma_in to Sigma_out, and leaves the residual r = Sigma_out - Sigma_in. The secants
from earlier iterations to this one show how the output and the residual move together. Of those that
stand well clear of the noise, the combination that best cancels r leads to the fixed point.

The same combination is applied to every observable and every jackknife sample. So each iteration gives
an estimate of the fixed point whose error bars include the loop's amplification of the noise.

A run that starts near its solution, or creeps up on it, has no such secant. It then spends one iteration
on a probe: a deliberate step aside, from which it returns.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpcdmft.arrays import Array, ComplexArray, RealArray
from hpcdmft.greens.estimate import Estimate, Linear
from hpcdmft.greens.matsubara import MatsubaraMesh
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.impurity.problem import ImpuritySolution

HISTORY = 5
SIGNAL_TO_NOISE = 3.0
# The map is not linear. A secant counts as wrong by the relative change of G between its place and
# ours, and by a little at least; beyond FARTHEST it is not used.
NONLINEARITY = 0.05
FARTHEST = 0.3
LARGEST_AMPLIFICATION = 10.0
PROBE_STEP = 30.0  # times the noise, which resolves a mode that keeps 85 % of itself in an iteration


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
    def of(cls, solutions: Sequence[ImpuritySolution], real_axis: RealArray | None = None) -> Self:
        """`real_axis` has the weights there, if Sigma is given there."""
        weights = np.abs(np.concatenate([solution.g_iw.value for solution in solutions], axis=-1)) ** 2
        weights = weights if real_axis is None else np.concatenate([weights, real_axis])
        typical, weights = float(np.sqrt((weights**2).sum() / weights.sum())), weights / np.linalg.norm(weights)
        return cls(np.tile(weights, 2) if _is_double_counted([s.sigma for s in solutions]) else weights, typical)

    def vector(self, change: Array) -> RealArray:
        weighted = np.ascontiguousarray(change * self.weights)
        return weighted.reshape(*weighted.shape[:-2], -1).view(float)

    def norm(self, change: ComplexArray) -> float:
        return float(np.linalg.norm(self.vector(change)))


@dataclass(frozen=True)
class Visit:
    """An earlier iteration, with the size of its noise in place of its samples."""

    outcome: Outcome
    noise: float

    @classmethod
    def of(cls, outcome: Outcome, metric: Metric) -> Self:
        return cls(outcome.without_noise(), metric.norm(outcome.residual.error))


@dataclass(frozen=True)
class _Secant:
    change: Outcome
    residual: RealArray
    doubt: float  # how wrong `residual` may be


@dataclass(frozen=True)
class Mixer:
    visits: tuple[Visit, ...] = ()
    probe: Visit | None = None

    def remembering(self, outcome: Outcome, metric: Metric) -> "Mixer":
        return replace(self, visits=(*self.visits, Visit.of(outcome, metric))[-HISTORY:])

    def knows_response(self, outcome: Outcome, metric: Metric) -> bool:
        """Whether it can tell how much the loop amplifies the noise, if there is any."""
        return metric.norm(outcome.residual.error) < 1e-8 or any(self._secants(outcome, metric))

    def fixed_point(self, outcome: Outcome, metric: Metric) -> Outcome:
        """The best estimate of self-consistency. Old secants are dropped until the step makes sense."""
        residuals, secants = metric.vector(outcome.residual.samples), list(self._secants(outcome, metric))
        residual = residuals[0]
        while secants:
            columns = np.array([secant.residual for secant in secants])
            ridge = np.diag([secant.doubt**2 for secant in secants])
            amounts = np.linalg.solve(columns @ columns.T + ridge, columns @ residuals.T)
            step = residual - amounts[:, 0] @ [metric.vector(side_by_side(s.change.sigmas).value) for s in secants]
            # A step against the residual would head for an unstable solution, which is not physical.
            if step @ residual > 0 and np.linalg.norm(step) <= LARGEST_AMPLIFICATION * np.linalg.norm(residual):
                for secant, amount in zip(secants, amounts, strict=True):
                    outcome -= secant.change * Estimate(amount)
                break
            del secants[0]
        return outcome

    def _secants(self, outcome: Outcome, metric: Metric) -> Iterator[_Secant]:
        here, own_noise = outcome.without_noise(), metric.norm(outcome.residual.error)
        for visit in filter(None, (*self.visits, self.probe)):
            change = here - visit.outcome
            signal, noise = metric.norm(change.residual.value), np.hypot(own_noise, visit.noise)
            distance = metric.typical_green * metric.norm(change.input) / 2
            if signal > SIGNAL_TO_NOISE * noise + 1e-8 and distance < FARTHEST:
                doubt = np.hypot(noise, (NONLINEARITY + distance) * signal)
                yield _Secant(change, metric.vector(change.residual.value), doubt)


def probing_input(outcome: Outcome, metric: Metric, mesh: MatsubaraMesh) -> tuple[SelfEnergy, ...]:
    """The output plus a pole at zero: more scattering at low frequencies, where the slow modes live."""
    size = min(PROBE_STEP * metric.norm(outcome.residual.error), FARTHEST / metric.typical_green)
    flavours = sum(len(sigma.static.value) for sigma in outcome.sigmas)
    weight = size / metric.norm((np.arange(metric.weights.shape[1]) < flavours) / mesh.z)
    pole = SelfEnergy(Estimate.exact(weight / mesh.z), Estimate.exact([0.0]), Estimate.exact([weight]))
    return tuple((sigma + pole).as_input(mesh) for sigma in outcome.sigmas)


def side_by_side(sigmas: Sequence[SelfEnergy]) -> Estimate:
    """By (frequency, flavours of all impurities). Any double counting follows as so many flavours more,
    and any real axis as so many frequencies."""
    parts = [_on_both_axes(sigma.less_double_counting()) for sigma in sigmas]
    if _is_double_counted(sigmas):
        parts += [
            sigma.double_counting.samples[:, None, :] + 0 * part for sigma, part in zip(sigmas, parts, strict=True)
        ]
    return Estimate(np.concatenate(parts, axis=-1))


def _on_both_axes(sigma: SelfEnergy) -> ComplexArray:
    if not sigma.has_real_axis:
        return sigma.values.samples
    return np.concatenate([sigma.values.samples, sigma.real_axis.samples + sigma.static.samples[:, None]], axis=1)


def _is_double_counted(sigmas: Sequence[SelfEnergy]) -> bool:
    return any(sigma.double_counting.value.size > 1 for sigma in sigmas)

"""What the remembered evaluations say about the map around one place: how far the fixed point is, whether it is
stable, and what is still to be measured."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.greens.estimate import Estimate
from hpcdmft.search.evaluation import Evaluation, History, length_of, noise_of
from hpcdmft.search.modes import Mode, Response, shortened, unit
from hpcdmft.search.regression import RESOLVED_BELOW, Slope

# Distances in units of one evaluation's noise. At the fixed point they are 1.4, as the input is noisy too. It is
# harder to enter the stationary run than to stay in it: entering early would leave a bias, and entering late costs
# one evaluation, whereas leaving by chance would cost them all.
TO_ENTER = 3.2
TO_STAY = 4.25
QUIET = 8.0
SLOW = 0.7  # a mode that may keep more of itself than this must be known
ERRORS_FROM_CRITICAL = 3.0
MOST_NONLINEARITY = 1 / 3
LONGEST_EXTRAPOLATION = 0.2
LEAST_REACH = 0.04  # of the control, for a probe of it to be worth its cost


@dataclass(frozen=True)
class Question:
    """The error of the `slope` along a `direction` should fall to the fraction `needed` of what it is.

    The verdict waits for one that `is_required`; the others only sharpen the slowest mode. A probe for it is of use
    only once it `is_due`, and may have the full sampling only if it `is_costly`.
    """

    slope: Slope
    direction: RealArray
    needed: float
    is_required: bool
    is_due: bool
    is_costly: bool = True


@dataclass(frozen=True)
class Neighbourhood:
    """The map around the evaluation `mean`. A distance below `tolerance` counts as none. The `hints` are directions
    in which a slow mode may hide. The map is far from linear once the control moves by more than `reach`."""

    history: History
    mean: Evaluation
    tolerance: float
    hints: Sequence[RealArray] = ()
    reach: float = np.inf

    @property
    def floor(self) -> float:
        """The least noise that an evaluation is taken to have, for rounding and for the solver's own tolerance."""
        return float(np.clip(self.tolerance / 100, 1e-10, 1e-6))

    @property
    def is_exact(self) -> bool:
        """Whether the map has no noise."""
        return noise_of(self.mean.target) < self.floor

    @cached_property
    def bare_response(self) -> Response:
        """The response at a fixed control."""
        past = self.history
        slope = Slope.fit(self.mean.point, past.points, past.bare_images, past.bare_noises + self.floor, held=True)
        return Response(slope, self.mean.bare_image)

    @cached_property
    def response(self) -> Response:
        """The response of the map whose fixed point is sought."""
        if self.mean.is_held:
            return self.bare_response
        past = self.history
        slope = Slope.fit(self.mean.point, past.points, past.images, past.noises + self.floor, held=False)
        return Response(slope, self.mean.image)

    @cached_property
    def step(self) -> Estimate:
        """The way to the fixed point, as far as it lies in the space where the response is known."""
        return self.response.step(self.mean.residual)

    def is_within(self, errors: float, evaluation: Evaluation) -> bool:
        """Return whether both the residual and the distance still to go are within so many errors.

        With heavy tails, an evaluation that has met no rare event understates its noise. The others know better.
        """
        errors *= max(1.0, self.history.typical_noise(evaluation) / (noise_of(evaluation.target) + self.floor))
        vectors = [evaluation.residual, self.response.distance(evaluation.residual)]
        # The distance of a sharp control could hide in the noise of the other unknowns.
        vectors += [Estimate(vectors[0].samples[:, -1:])] * bool(self.reach < LEAST_REACH)
        return all(length_of(vector) <= errors * noise_of(vector) + self.tolerance for vector in vectors)

    @property
    def is_quiet(self) -> bool:
        """Whether the residual has come down to a few times its noise, so that more sampling would pay."""
        return length_of(self.mean.residual) <= QUIET * noise_of(self.mean.residual) + self.tolerance

    @cached_property
    def is_near(self) -> bool:
        """Whether the slope here is that at the fixed point, as far as a probe could tell."""
        distance = length_of(self.response.distance(self.mean.residual)) / self.response.slope.design.length
        is_short = distance < 0.002 if self.is_exact else distance < 0.03 and self.is_quiet
        return is_short or self.is_within(TO_ENTER, self.mean)

    @cached_property
    def slow_modes(self) -> list[Mode]:
        """The modes that may be slow, unless even a hundred times their residual is below the tolerance.

        Without noise one that only may be slow needs no probe, since further steps show it.
        """
        residual = self.mean.residual
        return [
            mode
            for mode in self.response.amplifiers
            if mode.factor + (0.0 if self.is_exact else mode.error) > SLOW
            and 100 * (abs(residual.value @ mode.left) + noise_of(residual)) > self.tolerance
        ]

    @cached_property
    def growing_mode(self) -> Mode | None:
        """A mode whose eigenvalue is above 1 beyond doubt, which makes the nearest root unstable."""
        return next((mode for mode in self.response.eigenmodes if mode.factor - 1 > 2 * mode.error + 1e-3), None)

    @cached_property
    def _nonlinearities(self) -> list[float]:
        """For each slow mode, the share by which its margin may change within three error bars of the fixed point.

        The margin is taken one error smaller than it was measured, and the error bars are longer accordingly.
        """
        shares = []
        for mode in self.slow_modes:
            way, least = Estimate(self.step.samples @ mode.right), max(mode.margin - mode.error, mode.margin / 2)
            shift, slope = mode.right * float(np.hypot(way.value, 3 * way.error)), self.response.slope
            # The slope there may differ by what was measured, and by what is less well known there than here.
            unknown = max(slope.moved(sign * shift).uncertainty(mode.right) for sign in (1, -1)) ** 2
            unknown = max(unknown - slope.uncertainty(mode.right) ** 2, 0.0)
            drift = np.sqrt(self.response.drift(mode, shift) ** 2 + unknown)
            shares.append(float(drift) * mode.margin / max(least**2, 1e-12))
        return shares

    @property
    def is_known(self) -> bool:
        """Whether the response is known well enough to trust the distance and the error bars, which are linear."""
        return not any(question.is_required for question in self.questions)

    @property
    def shortfall(self) -> float:
        """The factor by which the variance of the noise must fall for the response to be known."""
        ratios = [self.response.slope.uncertainty(hint) / RESOLVED_BELOW for hint in self._directions]
        # A margin below half its error has not been measured.
        ratios += [ERRORS_FROM_CRITICAL * mode.error / max(mode.margin, mode.error / 2) for mode in self.slow_modes]
        ratios += [min(share / MOST_NONLINEARITY, 2 * ERRORS_FROM_CRITICAL) for share in self._nonlinearities]
        return max(ratios, default=0.0) ** 2

    @cached_property
    def questions(self) -> list[Question]:
        """What is not yet known well enough, the most urgent first."""
        return [
            *self._about_hints(),
            *self._about_slow_modes(),
            *self._about_nonlinearity(),
            *self._about_slowest_mode(),
        ]

    @cached_property
    def _directions(self) -> list[RealArray]:
        """The hints as unit vectors, and the control too unless it is held, fixed by a symmetry, or too sharp."""
        past, size = self.history, len(self.mean.point)
        moves = np.abs(past.images[:, -1] - past.points[:, -1]).max() > 10 * self.floor and self.reach > LEAST_REACH
        return [*map(unit, self.hints), *(np.eye(1, size, size - 1) if moves and not self.mean.is_held else ())]

    def _about_hints(self) -> Iterator[Question]:
        slope = self.response.slope
        for direction in self._directions:
            if (error := slope.uncertainty(direction)) > RESOLVED_BELOW:
                yield Question(slope, direction, RESOLVED_BELOW / error, True, self.is_quiet or self.is_near)

    def _about_slow_modes(self) -> Iterator[Question]:
        for mode in self.slow_modes:
            if (goal := max(mode.margin / ERRORS_FROM_CRITICAL, SLOW - mode.factor)) < mode.error:
                # While a slow mode has a clear way to go, a step along it tells as much as a probe.
                way = Estimate(self.mean.residual.samples @ mode.left)
                has_arrived = self.is_exact or mode.factor < SLOW or abs(way.value) < 2 * way.error + self.tolerance
                is_due = (self.is_near and has_arrived) or self._is_averaging
                yield Question(self.response.slope, mode.lead, _needed(mode, goal), True, is_due)

    @property
    def _is_averaging(self) -> bool:
        """Whether the latest evaluation added to a stationary run, whose steps are too short to show anything."""
        return bool(self.history.stationary[-1] and self.history.stationary.sum() > 2)

    def _about_nonlinearity(self) -> Iterator[Question]:
        """Averaging shortens the error bars, and probes show the slope along them. So the two take turns."""
        for mode, share in zip(self.slow_modes, self._nonlinearities, strict=True):
            if share >= MOST_NONLINEARITY and not self.growing_mode:
                yield Question(self.response.slope, mode.right, 0.5, True, self._is_averaging)

    def _about_slowest_mode(self) -> Iterator[Question]:
        """Its value matters most near 1. Far from there it gets only cheap probes, unless they all are."""
        bare, is_due = self.bare_response, self.is_near and all(mode.error < mode.margin for mode in self.slow_modes)
        if not bare.eigenmodes and self.hints:
            yield Question(bare.slope, unit(self.hints[-1]), 0.5, False, is_due, is_costly=False)
        for mode in bare.eigenmodes[:1]:
            is_slow = mode.factor + mode.error > SLOW
            goal = max(mode.margin / 40, 0.002) if self.is_exact else max(mode.margin / 10, 0.012) if is_slow else 0.1
            if goal < mode.error:
                yield Question(bare.slope, mode.lead, _needed(mode, goal), False, is_due, is_costly=is_slow)

    @property
    def slowest_mode(self) -> tuple[float, float] | None:
        """The largest real eigenvalue at the fixed point, with an error that covers the error of that point."""
        bare = self.bare_response
        there = replace(bare, slope=bare.slope.moved(shortened(self.step.value, LONGEST_EXTRAPOLATION)))
        for response in (there, bare):
            for mode in response.eigenmodes:
                spread = mode.right * float(Estimate(self.step.samples @ mode.right).error)
                return mode.factor, float(np.hypot(mode.error, response.drift(mode, spread)))
        if len(values := np.linalg.eigvals(bare.slope.matrix)):  # in a small space, two real ones can look like a pair
            pair = values[values.real.argmax()]
            return float(pair.real), float(np.hypot(pair.imag, RESOLVED_BELOW))
        return None

    def way_out(self, mode: Mode) -> RealArray:
        """Return the direction in which to leave an unstable root: along the residual, or else along the hints."""
        along = Estimate(self.mean.residual.samples @ mode.right)
        if abs(along.value) > 2 * along.error + self.floor:
            return mode.right * np.sign(along.value)
        overlaps = [unit(hint) @ mode.right for hint in self.hints]
        return mode.right * (np.sign(max(overlaps, key=abs, default=1.0)) or 1.0)

    def solution(self) -> tuple[Estimate, Estimate]:
        """Return the unknowns and the observables at the fixed point: the mean outputs, and their change on the way.

        Every jackknife sample takes its own way, so the errors include the amplification of the noise.
        """
        slope, others = self.response.slope, self.history.observables
        weights = slope.weights(self.step.samples - self.step.value + shortened(self.step.value, LONGEST_EXTRAPOLATION))
        return (
            self.mean.target + Estimate(weights @ slope.outputs),
            self.mean.observables + Estimate(weights @ (others - others[-1])),
        )


def _needed(mode: Mode, goal: float) -> float:
    """Any decent probe closes a leak. Otherwise it must reduce the uncertainty to the goal."""
    return 0.7 if mode.uncertain < goal else goal / mode.uncertain

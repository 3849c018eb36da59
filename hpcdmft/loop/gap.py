"""Finds a gap in G(tau), and its middle.

In an insulator the electron count hardly depends on mu, so noise or a time-step error of 1e-3 electrons would
drive mu to a band edge. But -G(tau) falls from both ends at the rates of the nearest states above and below mu,
whatever their weights are.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.greens.matsubara import most_carriers_in_gap
from hpcdmft.impurity.problem import ImpuritySolution
from hpcdmft.lattice.local import LocalGreen

FALL = 4.0  # the rates are taken over the last fall of G by exp(-FALL), or as much of it as there is
LEAST_FALL = 1.0
SMOOTHED_STEPS = 4  # of the solver's times
SAFE_STEP = 0.5  # eV
LOWEST_LEVEL = 1e-4  # the tails beyond the last frequency leave ripples well below this
LENIENCY_TO_STAY = 2.0  # for a gap that has been found before
METALLIC_STATES = 0.02  # per eV and site, at mu
METALLIC_RISE = (1.15, 1.7)  # of -G from beta / 2 to beta / 4; a flat spectrum has the root of 2


@dataclass(frozen=True)
class Gap:
    """The distances from mu to the states above and below. They lie a little inside the bands.

    `noise` is that of the middle.
    """

    above: float
    below: float
    noise: float

    @property
    def size(self) -> float:
        return self.above + self.below

    @property
    def middle(self) -> float:
        """From mu."""
        return (self.above - self.below) / 2

    @property
    def step(self) -> float:
        """Towards the middle. The larger rate is the less certain, so the smaller one limits it."""
        largest = max(SAFE_STEP, min(self.above, self.below) / 3)
        return float(np.clip(self.middle, -largest, largest))


def gap_in(local: LocalGreen, sites: int, width: float, errors: RealArray, leniency: float = 1.0) -> Gap | None:
    """`width` is that of the correlated bands. `errors` are those of a site's G(tau), summed over its flavours."""
    mesh = local.total.mesh
    slices = max(256, mesh.size)
    errors = np.interp(mesh.times(slices), mesh.times(steps := len(errors) - 1), errors)
    # A running mean keeps the rate of an exponential. It removes the spikes of noise, and the dips beside them.
    window = np.ones(1 + min(SMOOTHED_STEPS * slices // steps, slices // 8) * bool(errors.any()))
    curve, errors = (
        np.convolve(x, window / len(window), "valid")
        for x in (-local.total.to_tau(slices) @ local.bands / sites, errors)
    )
    if curve.min() > leniency * most_carriers_in_gap(mesh.beta, width) or _is_metallic(curve, errors, mesh.beta):
        return None
    lower = 3 * max(curve.min(), LOWEST_LEVEL, 3 * float(errors.min()))
    upper = min(lower * np.exp(FALL), 0.7 * min(curve[0], curve[-1]))
    if upper < lower * np.exp(LEAST_FALL):
        return None
    rates, noises = [], []
    for direction in (1, -1):
        first, last = (_crossing(curve[::direction], level) for level in (upper, lower))
        between = slice(int(first), int(last) + 1)
        time = (last - first) * mesh.beta / slices
        rates.append(float(np.log(upper / lower) / time))
        noises.append(float((errors[::direction][between] / curve[::direction][between]).max() / time))
    return Gap(rates[0], rates[1], float(np.linalg.norm(noises)) / 2)


def g_tau_errors(solutions: Sequence[ImpuritySolution]) -> RealArray:
    """As `gap_in` takes them."""
    return np.max([solution.g_tau.error.sum(axis=1) for solution in solutions], axis=0)


def _is_metallic(curve: RealArray, errors: RealArray, beta: float) -> bool:
    """A wide band has few thermal carriers too. But its -G(tau) is pi T A(0) / sin(pi T tau), and no exponential."""
    quarter = len(curve) // 4
    middle, side = curve[2 * quarter], min(curve[quarter], curve[-1 - quarter])  # the other may see a nearby level
    least = max(np.pi * METALLIC_STATES / beta, 3 * LOWEST_LEVEL, 5 * errors[2 * quarter])
    return bool(middle > least and METALLIC_RISE[0] < side / middle < METALLIC_RISE[1])


def _crossing(curve: RealArray, level: float) -> float:
    """The fractional index at which the curve first falls below a level."""
    after = int(np.argmax(curve < level))
    return after - float((level - curve[after]) / (curve[after - 1] - curve[after]))

"""Finds a gap at mu in the lattice's G(tau).

In an insulator the electron count hardly depends on mu, so noise or a time-step error of 1e-3 electrons would
drive mu to a band edge. But -G(tau) falls from both ends at the rates of the nearest states above and below mu,
whatever their weights are.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.matsubara import most_carriers_in_gap
from hpcdmft.impurity.problem import ImpuritySolution
from hpcdmft.lattice.local import LocalGreen
from hpcdmft.loop.band_edges import BandEdges, fitted_edges

FALL = 4.0  # the edges are fitted to the last fall of G by exp(-FALL), or as much of it as there is
LEAST_FALL = 1.0
FITTED_TIMES = 24  # on each side
SMOOTHED_STEPS = 4  # of the solver's times
SAFE_STEP = 0.5  # eV
LOWEST_LEVEL = 1e-4  # the tails beyond the last frequency leave ripples well below this
LENIENCY_TO_STAY = 2.0  # for a gap that has been found before
MOST_CARRIERS = 2e-3  # on a site of an insulator
EDGE_WEIGHT = 0.3  # a typical one, of the states that a band's edge offers to thermal carriers
# The least -G(tau) of a site may be so many times that of a deep gap, which is a third of a metal's, up to a limit.
SHALLOW_GAP, SHALLOWEST = 7.0, 0.035
# Electrons for each site. A time step, or an approximate solver, need not leave a whole number in a gap.
SAMPLED_MISCOUNT = 0.01
APPROXIMATE_MISCOUNT = 0.05
METALLIC_STATES = 0.02  # per eV and site, at mu
METALLIC_RISE = (1.15, 1.7)  # of -G from beta / 2 to beta / 4; a flat spectrum has the root of 2

NO_NOISE = Estimate.exact(np.zeros(2))


@dataclass(frozen=True)
class Gap:
    """The `electrons` below the gap and the `thermal_carriers` are those of the cell.

    In a gap that `is_deep` the count cannot fix mu. In one that `is_insulating`, mu is far from both edges. `curve` is
    -G of a site at the `times` that show the edges, and it falls at the two `rates`.
    """

    electrons: int
    thermal_carriers: float
    is_deep: bool
    is_insulating: bool
    beta: float
    times: RealArray
    curve: Estimate
    rates: RealArray

    @cached_property
    def edges(self) -> BandEdges:
        return fitted_edges(self.beta, self.times, self.curve, LOWEST_LEVEL / 3, self.rates)

    def limited(self, step: float) -> float:
        """Shorten a step of mu. The far edge is the less certain, so the near one limits it."""
        largest = max(SAFE_STEP, min(self.edges.above, self.edges.below) / 2)
        return float(np.clip(step, -largest, largest))


def gap_in(
    local: LocalGreen,
    sites: int,
    width: float,
    noise: Estimate = NO_NOISE,
    leniency: float = 1.0,
    count_error: float = 0.0,
) -> Gap | None:
    """Return the gap at mu, if there is one. `width` is that of the correlated bands. `noise` is that of a site's
    G(tau), as `g_tau_noise` gives it, and `count_error` is that of the lattice's electrons."""
    electrons, mesh, is_noisy = round(local.electrons), local.total.mesh, bool(noise.error.any())
    miscount = max(abs(local.electrons - electrons) - 3 * count_error, 0.0) / sites
    if miscount > leniency * (SAMPLED_MISCOUNT if is_noisy else APPROXIMATE_MISCOUNT):
        return None
    slices, steps = max(256, mesh.size), len(noise.value) - 1
    times, raw = mesh.times(slices), -local.total.to_tau(slices) @ local.bands / sites
    # A running mean keeps the rate of an exponential. It removes the spikes of noise, and the dips beside them.
    window = np.ones(1 + min(SMOOTHED_STEPS * slices // steps, slices // 8) * is_noisy)
    errors = np.interp(times, mesh.times(steps), noise.error)
    curve, errors = (np.convolve(x, window / len(window), "valid") for x in (raw, errors))
    least, deep = float(curve.min()), most_carriers_in_gap(mesh.beta, width)
    if least > np.sqrt(leniency) * min(SHALLOW_GAP * deep, SHALLOWEST) or _is_metallic(curve, errors, mesh.beta):
        return None
    highest, blur = 0.7 * min(raw[0], raw[-1]), 6 * float(errors.max())
    # One rare event can blur the whole curve. That makes the edges of a known gap uncertain, but does not close it.
    lower = max(3 * least, 3 * LOWEST_LEVEL, blur if leniency == 1 else min(blur, highest * np.exp(-FALL / 2)))
    upper = min(lower * np.exp(FALL), highest)
    if upper < lower * np.exp(LEAST_FALL):
        return None

    crossings = np.array([[_crossing(raw[::way], level) for level in (upper, lower)] for way in (1, -1)])
    rates = np.log(upper / lower) / np.diff(crossings).ravel() * slices / mesh.beta
    above, below = (_fitted(own, slices) for own in crossings)
    # Without noise the edges must be smooth in mu, so the times are not rounded to the slices.
    places = np.union1d(above // 1, slices - below // 1) if is_noisy else np.sort([*above, *(slices - below)])
    chosen = places * mesh.beta / slices
    samples = np.interp(chosen, times, raw) + [np.interp(chosen, mesh.times(steps), row) for row in noise.samples]
    # States with the weight a at the distance E give a exp(-beta E / 2) at beta / 2, and a exp(-beta E) carriers.
    thermal = max(float(curve[len(curve) // 2]), 0.0) ** 2 / EDGE_WEIGHT
    is_deep, is_insulating = least <= leniency * deep, max(thermal, min(least, miscount)) < leniency * MOST_CARRIERS
    return Gap(electrons, sites * thermal, is_deep, is_insulating, mesh.beta, chosen, Estimate(samples), rates)


def g_tau_noise(solutions: Sequence[ImpuritySolution]) -> Estimate:
    """Return the samples of the noisiest site's G(tau), summed over its flavours, less their value."""
    traces = (Estimate(solution.g_tau.samples.sum(axis=2)) for solution in solutions)
    worst = max(traces, key=lambda trace: float(trace.error.sum()))
    return worst - worst.without_noise()


def _fitted(crossings: RealArray, slices: int) -> RealArray:
    """Return the fractional indices of one side's times, from the upper level to a little beyond the lower."""
    first, last = crossings
    return np.linspace(first, min(last + (last - first) / 3, slices), FITTED_TIMES)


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

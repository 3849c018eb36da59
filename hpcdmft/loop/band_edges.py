"""The edges of a gap, from a fit to G(tau).

The rate at which -G(tau) falls is a mean over a band, and lies the further inside it the wider the band is. So each
side is fitted by a semicircular band of the half-width W, whose edge is at the distance E from mu:

    -G(t) = a exp(-E t) 2 exp(-W t) I_1(W t) / (W t),    with t = tau above mu, and t = beta - tau below.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ive

from hpcdmft.arrays import RealArray
from hpcdmft.greens.estimate import Estimate

MODEL_ERROR = 0.02  # relative: no band is quite a semicircle
CORRELATED_NOISE = 8.0  # neighbouring times share their noise, so each counts for this much less
HEAVY_TAILS = 1.5  # in a gap the jackknife understates the noise of G
WIDTH_RATIO = 1.0  # the error of ln(W_above / W_below) = 0, which holds where the data cannot tell the widths
LEAST_SHARE = 0.3  # of the rate: an edge nearer than that would rest on the fit's tail alone


@dataclass(frozen=True)
class BandEdges:
    """The distances from mu to the bands above and below, and the error of the middle between them."""

    above: float
    below: float
    noise: float

    @property
    def size(self) -> float:
        return self.above + self.below

    @property
    def middle(self) -> float:
        """The middle of the gap, from mu."""
        return (self.above - self.below) / 2


def fitted_edges(beta: float, times: RealArray, curve: Estimate, floor: float, rates: RealArray) -> BandEdges:
    """Fit -G at these `times`, where it is known to `floor` at best. It falls at the two `rates`, above first."""
    errors = np.sqrt((CORRELATED_NOISE * curve.error) ** 2 + (MODEL_ERROR * curve.value) ** 2 + floor**2)
    sides = np.array([times, beta - times])

    def residuals(parameters: RealArray) -> RealArray:
        log_weights, edges, log_widths = parameters.reshape(3, 2, 1)
        x = np.exp(log_widths) * sides + 1e-9
        model = (np.exp(log_weights - edges * sides) * 2 * ive(1, x) / x).sum(axis=0)
        return np.append((model - curve.value) / errors, np.diff(log_widths.ravel()) / WIDTH_RATIO)

    logs = np.log(rates)
    weights = np.log(curve.value[[0, -1]]) + rates * [times[0], beta - times[-1]]
    lowest, highest = (weights - 10, LEAST_SHARE * rates, logs - 5), (weights + 10, 1.5 * rates, logs + 3)
    start = np.concatenate([weights, 0.7 * rates, logs - 1])
    fit = least_squares(
        residuals, start, bounds=(np.concatenate(lowest), np.concatenate(highest)), ftol=1e-14, xtol=1e-10, gtol=1e-10
    )
    # The samples move the parameters linearly. The ridge stands for the bounds, along directions without data.
    inverse = np.linalg.solve(fit.jac.T @ fit.jac + np.diag([0.01] * 4 + [1.0] * 2), fit.jac[:-1].T)
    middles = Estimate((curve.samples / errors) @ (inverse[2] - inverse[3]) / 2)
    return BandEdges(float(fit.x[2]), float(fit.x[3]), HEAVY_TAILS * float(middles.error))

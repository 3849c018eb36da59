"""A default spectrum for data whose moments are not known."""

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.continuation.data import Data, Prior
from hpcdmft.greens.matsubara import pole_in_time

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)


def estimated_prior(data: Data) -> Prior:
    """The Gaussian that fits the short times or the high frequencies. The fit itself decides its weight."""
    from scipy.optimize import least_squares  # slow to import, and only rank 0 comes here

    if data.is_matsubara:
        points, values = data.points[len(data.points) // 4 :], data.values[len(data.points) // 4 :]
        weight = float(np.abs(points * values)[-1])
    else:
        ends = np.minimum(data.points, data.beta - data.points)
        near = ends <= max(np.sort(ends)[5], min(0.5, data.beta / 10))
        points, values, weight = data.points[near], data.values[near], float(-data.values[0] - data.values[-1])

    def residuals(parameters: RealArray) -> RealArray:
        energies = parameters[1] + np.exp(parameters[2]) * _NODES
        shares = np.exp(parameters[0]) * _WEIGHTS / _WEIGHTS.sum()
        if data.is_matsubara:
            return (points**2 * (1 / (1j * points[:, None] - energies) @ shares - values)).view(float)
        return pole_in_time(energies, points[:, None], data.beta) @ shares - values

    start = np.array([np.log(max(weight, 1e-9)), 0.0, 0.5])
    logarithm, mean, width = least_squares(residuals, start, bounds=([-30, -1e3, -3], [30, 1e3, 6])).x
    return Prior.gaussian(data.beta, np.exp(logarithm), mean, np.exp(width) + 1 / data.beta, weight_error=0.1)

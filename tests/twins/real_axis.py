"""Plain NumPy versions of the kernels that work on the real axis."""

from itertools import permutations

import numpy as np
from scipy.interpolate import BSpline


def shifted_integral(nodes, left, others, right, shift):
    """Simpson's rule between the nodes of both functions is exact."""
    x = np.union1d(nodes, others - shift)
    x = x[(x >= max(nodes[0], others[0] - shift)) & (x <= min(nodes[-1], others[-1] - shift))]

    def product(points):
        return np.interp(points, nodes, left) * np.interp(points + shift, others, right)

    return np.diff(x) @ (product(x[:-1]) + 4 * product((x[1:] + x[:-1]) / 2) + product(x[1:])) / 6


def histogram(positions, values, cubes, bins):
    """A corner's weight is distributed as the B-spline whose knots are the four energies and its own once more."""
    total, edges = np.zeros((bins, values.shape[2])), np.arange(bins + 1) - 0.5
    for cube in cubes:
        for first, second, _ in permutations((1, 2, 4)):
            points = cube[[0, first, first + second, 7]]
            for point, band in np.ndindex(4, positions.shape[1]):
                knots = np.sort(positions[[*points, points[point]], band])
                below = BSpline.basis_element(knots).antiderivative()(np.clip(edges, knots[0], knots[-1] - 1e-12))
                total += np.outer(np.diff(below) / np.ptp(below), values[points[point], band]) / 24
    return total

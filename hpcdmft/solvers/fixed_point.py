"""Solves x = F(x) without noise, by Anderson's acceleration."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcdmft.arrays import RealArray

HISTORY = 8
DAMPING = 0.6
WARM_REDUCTION = 0.005  # is enough within the DMFT loop, which comes back with smaller and smaller changes
ACCELERATED_BELOW = 0.1  # relative change; further away the map is too far from linear


@dataclass(frozen=True)
class FixedPoint:
    """The last point at which F was evaluated, and the relative change that it gave."""

    point: RealArray
    change: float
    is_good: bool


def fixed_point(
    function: Callable[[RealArray], tuple[RealArray, RealArray]],
    start: RealArray,
    tolerance: float,
    most_steps: int,
    reduction: float = 0.0,
) -> FixedPoint:
    """`function` returns F(x), and the weights that turn a change of x into a relative one.

    It stops at the `tolerance`, or once the first change has fallen by the factor `reduction`.
    """
    points: list[RealArray] = []
    residuals: list[RealArray] = []
    x, least, damping = start, np.inf, DAMPING
    for step in range(most_steps):
        image, weights = function(x)
        change = float(np.linalg.norm(weights * (image - x)))
        tolerance = max(tolerance, reduction * change) if step == 0 else tolerance
        if not change > tolerance or step == most_steps - 1:
            break
        if change > ACCELERATED_BELOW or change > 10 * least:
            points, residuals, least = [], [], change
        if step % 40 == 39:
            damping *= 0.7
        points, residuals, least = [*points[-HISTORY:], x], [*residuals[-HISTORY:], image - x], min(least, change)
        columns = np.array([(weights * (residuals[-1] - earlier)).ravel() for earlier in residuals])
        products = columns @ columns.T
        ridge = np.diag(1e-6 * products.diagonal() + 1e-300)
        amounts = np.linalg.solve(products + ridge, columns @ (weights * residuals[-1]).ravel())
        amounts[-1] = 1 - amounts[:-1].sum()
        x = np.tensordot(amounts, np.array(points) + damping * np.array(residuals), 1)
    return FixedPoint(x, change, change < 100 * tolerance)

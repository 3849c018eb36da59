"""Probes: evaluations at a chosen distance from the solution, which measure the slope of the map."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.search.regression import Slope, coordinates_of

SIZES = 2.0 ** np.arange(-1.5, 3)  # relative to the size at which curvature and noise spoil one secant alike
LONGEST = 0.18


@dataclass(frozen=True)
class Probe:
    """A `point` to evaluate. It would reduce the error of J along its direction from `before` to `after`."""

    point: RealArray
    before: float
    after: float


def best_probe(
    slope: Slope,
    direction: RealArray,
    noise: float,
    reduction: float,
    admissible: Callable[[RealArray], RealArray],
    reach: float,
) -> Probe:
    """Choose the shortest probe that would scale the error of J along a unit vector by this `reduction`, or else the
    one that comes nearest to it. A short one is the safest, as the map may be less linear than it has seemed.
    None moves the control by more than `reach`."""
    direction = direction * np.sign(direction @ np.cos(np.arange(len(direction))) or 1.0)  # an eigenvector has no sign
    sizes = np.minimum(
        np.sqrt(noise * slope.design.length) * SIZES, min(LONGEST, reach / max(abs(direction[-1]), 1e-9))
    )
    points = [admissible(slope.centre + sign * size * direction) for size in np.unique(sizes) for sign in (1, -1)]
    design, known = slope.design, len(slope.design.offsets)
    vectors = np.vstack([design.offsets @ slope.basis.T, direction, np.array(points) - slope.centre])
    coordinates = coordinates_of(vectors)
    design, along = replace(design, offsets=coordinates[:known]), coordinates[known]
    errors = np.array([design.extended(offset, noise).uncertainty(along) for offset in coordinates[known + 1 :]])
    before = design.uncertainty(along)
    best = int(np.argmax(errors < max(1.02 * errors.min() + 1e-9, reduction * before)))  # rounding breaks no ties
    return Probe(points[best], before, float(errors[best]))

"""What the search is told about the map, and what it remembers of it.

Unknowns are real vectors, scaled by the caller so that their length is the metric, and so that the map is far from
linear over a distance of about 1. The last unknown is the control, such as a chemical potential: the caller may
hold it, and the slowest mode is always that at a fixed control.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.greens.estimate import Estimate

HISTORY = 20  # twice as many without noise, where every secant adds a direction
RECENT = 6
UNKNOWN = 1e3  # as a noise: the value says nothing
MOST_STATIONARY_REMEMBERED = 5  # they all lie in one place, so more would only crowd out the others


@dataclass(frozen=True)
class Evaluation:
    """The map at one `point`, or the mean of several such.

    `image` is F(point), and `bare_image` is what F would be if the control were left as it is. The `observables` are
    any other outputs that are wanted at the fixed point. `weight` is the amount of sampling. If `held` is given, the
    control is no unknown, and is to have that value; the `image` is then not used.
    """

    point: RealArray
    image: Estimate
    bare_image: Estimate
    observables: Estimate
    weight: float = 1.0
    held: float | None = None

    @property
    def is_held(self) -> bool:
        return self.held is not None

    @property
    def target(self) -> Estimate:
        """Where plain iteration would go from here, apart from any move of a held control."""
        return self.bare_image if self.is_held else self.image

    @property
    def residual(self) -> Estimate:
        return self.target - Estimate.exact(self.point)

    def pooled(self, later: "Evaluation") -> "Evaluation":
        """Return the weighted mean of the two."""
        share = later.weight / (self.weight + later.weight)
        return replace(
            later,
            point=self.point + (later.point - self.point) * share,
            image=self.image + (later.image - self.image) * share,
            bare_image=self.bare_image + (later.bare_image - self.bare_image) * share,
            observables=self.observables + (later.observables - self.observables) * share,
            weight=self.weight + later.weight,
        )


@dataclass(frozen=True)
class History:
    """Earlier evaluations, one in each row, with the length of their noise in place of their samples."""

    points: RealArray
    images: RealArray
    bare_images: RealArray
    observables: RealArray
    noises: RealArray
    bare_noises: RealArray
    weights: RealArray
    stationary: RealArray

    @classmethod
    def after(cls, before: Self | None, new: Evaluation) -> Self:
        """Return the history with one more evaluation, which is not yet marked as stationary."""
        parts = (new.image.value, new.bare_image.value, new.observables.value)
        row = (
            new.point,
            *parts,
            UNKNOWN if new.is_held else noise_of(new.image),
            noise_of(new.bare_image),
            new.weight,
            False,
        )
        if before is None:
            return cls(*(np.array([item]) for item in row))
        stationary = np.flatnonzero(before.stationary)
        kept = np.delete(np.arange(len(before.points)), stationary[:-MOST_STATIONARY_REMEMBERED])
        kept = kept[1 - HISTORY * (1 if before.bare_noises.any() else 2) :]
        return cls(*(np.concatenate([old[kept], [item]]) for old, item in zip(vars(before).values(), row, strict=True)))

    def typical_noise(self, like: Evaluation) -> float:
        """Return the noise of the latest few evaluations with about as much sampling, scaled to this weight."""
        noises = self.bare_noises if like.is_held else self.noises
        alike = np.flatnonzero((self.weights >= self.weights[-1] / 4) & (noises < UNKNOWN))[-RECENT:]
        return float(np.sqrt(np.mean(noises[alike] ** 2 * self.weights[alike]) / like.weight))

    def with_last_stationary(self) -> Self:
        return replace(self, stationary=np.append(self.stationary[:-1], True))


def noise_of(vector: Estimate) -> float:
    """Return the root mean square length of a vector's statistical error."""
    return float(np.linalg.norm(vector.error))


def length_of(vector: Estimate) -> float:
    return float(np.linalg.norm(vector.value))

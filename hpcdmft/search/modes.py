"""The slow modes of the map, and the Newton step that allows for them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.greens.estimate import Estimate
from hpcdmft.search.evaluation import noise_of
from hpcdmft.search.regression import Slope

LARGEST_CONDITION = 2.0  # of an eigenvalue; beyond it first-order perturbation theory overstates the error


@dataclass(frozen=True)
class Mode:
    """A `factor` by which the map scales the unit vector `right`, as seen along the unit vector `left`.

    Its `error` has two parts: what the regression leaves `uncertain`, and the `leak` of J `right` out of the space in
    which J is known. A probe along `lead` reduces it.
    """

    factor: float
    left: RealArray
    right: RealArray
    uncertain: float
    leak: float
    lead: RealArray

    @property
    def error(self) -> float:
        return float(np.hypot(self.uncertain, self.leak))

    @property
    def margin(self) -> float:
        """How far the mode is from turning critical: a deviation d along it leaves a residual of this times d."""
        return abs(1 - self.factor)


@dataclass(frozen=True)
class Response:
    """The linear response of the map near a point. `output` is any recent one, whose samples show the noise's shape."""

    slope: Slope
    output: Estimate

    @cached_property
    def eigenmodes(self) -> list[Mode]:
        """The modes with a real eigenvalue, which noise can give a small imaginary part.

        The largest comes first, unless it is so uncertain that it may be an artefact of the resolved space.
        """
        values, rights = np.linalg.eig(self.slope.matrix)
        modes = []
        for value, left, right in zip(values, np.linalg.pinv(rights), rights.T, strict=True):
            condition = min(float(np.linalg.norm(left)), LARGEST_CONDITION)
            mode = self._mode(float(value.real), left.real, right.real, condition)
            if abs(value.imag) <= 2 * mode.uncertain + 0.01:
                modes.append(mode)
        return sorted(modes, key=lambda mode: 1.5 * mode.error - mode.factor)

    @cached_property
    def amplifiers(self) -> list[Mode]:
        """The singular vectors of 1 - J. A residual along `left` means a distance 1 / margin as long along `right`.

        The sign of 1 - eigenvalue is reversed for a mode that grows, so that steps lead away from an unstable root.
        """
        values, vectors = np.linalg.eig(self.slope.matrix)
        stiffness = np.eye(len(values)) - self.slope.matrix
        grows = values.real - 1 > np.abs(values.imag)
        if grows.any():
            stiffness += (vectors * (2 * (values.real - 1) * grows) @ np.linalg.pinv(vectors)).real
        lefts, margins, rights = np.linalg.svd(stiffness)
        return [self._mode(1 - float(m), left, right) for m, left, right in zip(margins, lefts.T, rights, strict=True)]

    def step(self, residual: Estimate) -> Estimate:
        """Return the distance to the fixed point, (1 - J)^-1 r, within the resolved space.

        A margin counts as no smaller than its error. That error also widens the samples along its mode.
        """
        samples = np.zeros_like(residual.samples)
        for mode in self.amplifiers:
            margin = np.hypot(mode.margin, mode.error if mode.factor > 0.5 else 0.0)
            amount = Estimate(residual.samples @ mode.left / margin)
            value, error = float(amount.value), float(amount.error)
            widening = np.sqrt(1 + (mode.error / margin) ** 2 * (1 + min(value**2 / (error**2 + 1e-300), 9.0)))
            samples += np.outer(value + (amount.samples - value) * widening, mode.right)
        return Estimate(samples)

    def distance(self, residual: Estimate) -> Estimate:
        """Return the whole distance to the fixed point: r, and what the map adds on the way."""
        return residual + Estimate(self.slope.times(self.step(residual).samples))

    def drift(self, mode: Mode, shift: RealArray) -> float:
        """Return how much the mode's factor changes between here and this far away, on either side."""
        here = self.slope.times(mode.right) @ mode.left
        there = (self.slope.moved(sign * shift) for sign in (1, -1))
        # Where the regression no longer resolves the mode, it says nothing about it.
        known = (slope for slope in there if np.linalg.norm(slope.unexplored(mode.right)) < 0.1)
        return max((abs(float(slope.times(mode.right) @ mode.left - here)) for slope in known), default=mode.error)

    def _mode(self, factor: float, left: RealArray, right: RealArray, condition: float = 1.0) -> Mode:
        slope, design = self.slope, self.slope.design
        left, right = (unit(vector @ slope.directions) for vector in (left, right))
        weights, image = slope.weights(right), slope.times(right)
        noise, misfit = float(weights**2 @ design.noises**2), max(float(weights @ design.misfit @ weights), 0.0)
        whole = noise_of(self.output)
        share = float(Estimate(self.output.samples @ left).error) / whole if whole else 1.0
        outside = slope.unexplored(image)
        leak = np.sqrt(max(outside @ outside - 2 * (noise + misfit), 0.0))
        lead = outside if leak**2 > noise + misfit else right
        return Mode(factor, left, right, condition * np.sqrt(share**2 * noise + misfit), float(leak), unit(lead))


def unit(vector: RealArray) -> RealArray:
    return vector / max(float(np.linalg.norm(vector)), 1e-300)


def shortened(vector: RealArray, length: float) -> RealArray:
    return vector * min(1.0, length / max(float(np.linalg.norm(vector)), 1e-300))

"""The slope of the map at one place, by regression on all the evaluations that are remembered.

With d the offset of a point from that place, the model of the outputs is

    y = y0 + J d + (terms of order d^2 / L, d^3 / L^2, ...) + (roughness |d|) + noise.

The terms beyond J are random, with the covariance of a polynomial Gaussian process. So points on both sides cancel
each other's curvature, and a far point counts little. The length L and the roughness are fitted to the data. Nothing
is assumed of J but that it is of order 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np

from hpcdmft.arrays import RealArray

RESOLVED_BELOW = 0.2  # the error of J along a direction, below which that direction is used
TYPICAL_LENGTH = 0.5
LENGTHS = TYPICAL_LENGTH * 2.0 ** np.arange(1.5, -9, -0.5)
CUBIC = 3.0  # at a symmetric point the quadratic term vanishes, so it must not vouch for a small cubic one
ROUGHNESSES = (1e-4, 1e-3, 1e-2, 0.05)  # a solver that stops its own iteration early has some
INDEPENDENT_OUTPUTS = 2  # the outputs move together, so that they count as only this many in the likelihood


@dataclass(frozen=True)
class Design:
    """Where the map was evaluated, and how well. It says how well J is known, whatever the outputs were.

    `offsets` are by (evaluation, coordinate) in any orthonormal basis. `controls` are the offsets of a control that
    is to be held fixed, and are zero if it is one of the coordinates.
    """

    offsets: RealArray
    controls: RealArray
    noises: RealArray
    length: float = TYPICAL_LENGTH
    roughness: float = ROUGHNESSES[0]

    @cached_property
    def misfit(self) -> RealArray:
        """The covariance between evaluations of all that is neither y0 + J d nor noise."""
        held = np.outer(self.controls, self.controls)
        products = (self.offsets @ self.offsets.T + held) / self.length**2
        squares = products.diagonal()
        return held + self.length**2 * (
            products**2 + CUBIC**2 * products**3 + np.diag(CUBIC**2 * squares**4 + self.roughness**2 * squares)
        )

    @cached_property
    def _whitening(self) -> tuple[RealArray, float]:
        """The matrix that makes the outputs' errors independent and removes y0, and ln det of their covariance."""
        covariance = self.misfit + np.diag(self.noises**2)
        scales = np.sqrt(covariance.diagonal())
        values, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
        values = np.maximum(values, 1e-12)  # rounding can take them below zero
        matrix = (vectors / np.sqrt(values)).T / scales
        constant = matrix.sum(axis=1)
        logarithm = np.log(values).sum() + 2 * np.log(scales).sum() + np.log(constant @ constant)
        return matrix - np.outer(constant, constant @ matrix) / (constant @ constant), float(logarithm)

    @cached_property
    def _spread(self) -> tuple[RealArray, RealArray, RealArray]:
        """The singular vectors and values of the whitened offsets. J has the error 1 / value along each direction."""
        left, values, directions = np.linalg.svd(self._whitening[0] @ self.offsets, full_matrices=False)
        return left, values, directions

    def resolved(self) -> tuple[RealArray, RealArray]:
        """Return the directions along which J is known, as rows, and the weights that give it: J v = weights @ y."""
        left, values, directions = self._spread
        kept = values > 1 / RESOLVED_BELOW
        return directions[kept], (left[:, kept] / values[kept]).T @ self._whitening[0]

    def uncertainty(self, direction: RealArray) -> float:
        """Return the error of J along a unit vector, whose coordinates are given. It is 1 where nothing is known."""
        _, values, directions = self._spread
        return float(np.sqrt(max(1 - (directions @ direction) ** 2 @ (values**2 / (1 + values**2)), 0.0)))

    def extended(self, offset: RealArray, noise: float) -> Self:
        """Return the design as it would be after one more evaluation."""
        offsets, controls = np.vstack([self.offsets, offset]), np.append(self.controls, 0.0)
        return replace(self, offsets=offsets, controls=controls, noises=np.append(self.noises, noise))

    def fitted(self, outputs: RealArray) -> Self:
        """Return the design with the length and the roughness that make these outputs most likely."""
        changes = coordinates_of(outputs - outputs[-1])
        trials = (replace(self, length=length, roughness=rough) for length, rough in product(LENGTHS, ROUGHNESSES))
        return min(trials, key=lambda trial: trial._surprise(changes))

    def _surprise(self, outputs: RealArray) -> float:
        """Return -2 ln of the probability of the outputs, the length and the roughness, less a constant."""
        (matrix, logarithm), (left, values, _) = self._whitening, self._spread
        whitened = matrix @ outputs
        along = left.T @ whitened
        squares = ((whitened - left @ along) ** 2).sum() + ((along**2).sum(axis=1) / (1 + values**2)).sum()
        prior = np.log(self.length / TYPICAL_LENGTH) ** 2 + 0.5 * np.log(self.roughness / ROUGHNESSES[0])
        return float(INDEPENDENT_OUTPUTS * (squares + logarithm + np.log1p(values**2).sum()) + prior)


@dataclass(frozen=True)
class Slope:
    """J at the `centre`, from the `outputs` at the points of the `design`. The columns of `basis` span the offsets."""

    centre: RealArray
    basis: RealArray
    design: Design
    outputs: RealArray

    @classmethod
    def fit(cls, centre: RealArray, points: RealArray, outputs: RealArray, noises: RealArray, held: bool) -> Self:
        """If the last unknown is `held`, J is the slope in the others at a fixed value of it."""
        offsets, outputs = points - centre, outputs - outputs[-1]
        controls = offsets[:, -1] * held
        if held:
            offsets[:, -1] = outputs[:, -1] = 0.0
        basis, coordinates = np.linalg.qr(offsets.T)
        return cls(centre, basis, Design(coordinates.T, controls, noises).fitted(outputs), outputs)

    def moved(self, shift: RealArray) -> Self:
        """Return J at another place, which lies among the points."""
        design = replace(self.design, offsets=self.design.offsets - shift @ self.basis)
        return replace(self, centre=self.centre + shift, design=design)

    @cached_property
    def _resolved(self) -> tuple[RealArray, RealArray]:
        directions, weights = self.design.resolved()
        return directions @ self.basis.T, weights

    @property
    def directions(self) -> RealArray:
        """The rows are an orthonormal basis of the space in which J is known."""
        return self._resolved[0]

    def weights(self, vectors: RealArray) -> RealArray:
        """Return w, by (..., evaluation), such that any output changes by w @ outputs along these vectors."""
        return vectors @ self.directions.T @ self._resolved[1]

    def times(self, vectors: RealArray) -> RealArray:
        """Return J v for each row v. Outside the resolved space J counts as zero."""
        return self.weights(vectors) @ self.outputs

    @cached_property
    def matrix(self) -> RealArray:
        """J within the resolved space. Its eigenvalues are the Ritz values of the map."""
        return self.directions @ self.times(self.directions).T

    def uncertainty(self, direction: RealArray) -> float:
        """Return the error of J v for a unit vector v."""
        return self.design.uncertainty(direction @ self.basis)

    def unexplored(self, vector: RealArray) -> RealArray:
        """Return the part of a vector along which J is not known."""
        return vector - vector @ self.directions.T @ self.directions


def coordinates_of(vectors: RealArray) -> RealArray:
    """Return the rows in an orthonormal basis of the space that they span, which keeps all their scalar products."""
    return np.asarray(np.linalg.qr(vectors.T, mode="r")).T

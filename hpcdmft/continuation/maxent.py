"""Maximum entropy: the spectrum that minimises chi^2 / 2 - alpha S.

It has the form A = default * exp(K^T v), so the search runs over the few numbers v. The function of v that it
minimises is convex, and Newton's method finds its one minimum.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.continuation.data import Prior, Whitened

ALPHA_STEP = 10**-0.2
SMALLEST_ALPHA = 1e-3
SLACK = 1.0  # the chi^2 that is given up for smoothness, in its own standard deviations


@dataclass(frozen=True)
class _Problem:
    """For the share of the weight on each node."""

    kernel: RealArray
    values: RealArray
    default: RealArray

    def shares(self, v: RealArray) -> RealArray:
        return self.default * np.exp(np.minimum(v @ self.kernel, 300.0))

    def chi_squared(self, v: RealArray) -> float:
        return float(np.sum((self.kernel @ self.shares(v) - self.values) ** 2))

    def solved(self, alpha: float, v: RealArray) -> RealArray:
        for _ in range(200):
            shares = self.shares(v)
            gradient = alpha * v + self.kernel @ shares - self.values
            strengths, basis = self._curvature(shares)
            step = -basis @ (basis.T @ gradient / (alpha + strengths))
            if (decrement := -float(gradient @ step)) * alpha < 1e-6:
                break
            size, along = 1.0, step @ self.kernel
            while size > 1e-12:  # the rise is summed on its own, since the function itself is large
                curved = shares @ (np.expm1(np.minimum(size * along, 300.0)) - size * along)
                if curved + alpha * size**2 * (step @ step) / 2 < 0.8 * size * decrement:
                    break
                size /= 2
            v = v + size * step
        return v

    def log_evidence(self, alpha: float, v: RealArray) -> float:
        shares = self.shares(v)
        entropy = shares.sum() - self.default.sum() - shares @ (v @ self.kernel)
        return float(alpha * entropy - self.chi_squared(v) / 2 - np.log1p(self._curvature(shares)[0] / alpha).sum() / 2)

    def descent(self) -> Iterator[tuple[float, RealArray]]:
        """Solutions from a large alpha down, each started from the last."""
        v = np.zeros(len(self.values))
        alpha = max(self.chi_squared(v), 1e6)
        while alpha > SMALLEST_ALPHA:
            yield alpha, (v := self.solved(alpha, v))
            alpha *= ALPHA_STEP ** (3 if alpha > 1e5 else 1)

    def _curvature(self, shares: RealArray) -> tuple[RealArray, RealArray]:
        basis, singular, _ = np.linalg.svd(self.kernel * np.sqrt(shares), full_matrices=False)
        return singular**2, basis


def maximum_entropy(data: Whitened, prior: Prior, slack: float = SLACK) -> RealArray:
    """The most probable alpha fits some of the noise. So the largest is taken whose chi^2 is as good within its
    statistical spread; and if the data cannot be fitted, as good within that many times the misfit."""
    per_share = prior.weight / prior.mesh.widths
    problem = _Problem(data.kernel * per_share, data.values, prior.spectrum / per_share)
    path, best, least = [], -np.inf, np.inf
    for alpha, v in problem.descent():
        path.append((alpha, v, problem.chi_squared(v)))
        if (evidence := problem.log_evidence(alpha, v)) > best:
            best, least = evidence, path[-1][2]
        elif evidence < best - 3:
            break
    count = len(data.values)
    allowed = least + slack * np.sqrt(2 * count) * max(1.0, least / count)
    index = next(index for index, (_, _, chi_squared) in enumerate(path) if chi_squared <= allowed)
    (large, _, worse), (small, v, better) = path[max(index - 1, 0)], path[index]
    alpha = small * (large / small) ** ((allowed - better) / (worse - better) if index else 0.0)
    return problem.shares(problem.solved(alpha, v)) * per_share

"""Rotations R that carry one site's local G into another's: G' = R G R^+, at every frequency."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from hpcdmft.arrays import ComplexArray, adjoint


def mismatch(first: ComplexArray, second: ComplexArray, rotation: ComplexArray) -> float:
    """The largest difference between the two stacks of matrices, relative to the largest element of each pair."""
    scales = np.maximum(np.abs(first).max(axis=(1, 2)), 1e-12)
    return float((np.abs(rotation @ first @ adjoint(rotation) - second).max(axis=(1, 2)) / scales).max())


def rotations_between(
    first: ComplexArray, second: ComplexArray, tolerance: float, near: ComplexArray | None = None
) -> Iterator[ComplexArray]:
    """Rotations that map to within the tolerance, beginning with the one closest to `near`.

    G' R - R G = 0 is linear in R, and with its adjoint it also holds for the unitary part of any solution. On-site
    eigenvectors would leave signs open; this fixes them. Degenerate orbitals leave a choice, in which a
    permutation is preferred.
    """
    size = first.shape[1]
    scales, identity = np.maximum(np.abs(first).max(axis=(1, 2), keepdims=True), 1e-12), np.eye(size)
    ours, theirs = (np.concatenate([g / scales, adjoint(g) / scales]) for g in (first, second))
    equations = [np.kron(b, identity) - np.kron(identity, a.T) for a, b in zip(ours, theirs, strict=True)]
    squares, vectors = np.linalg.eigh(sum(adjoint(e) @ e for e in equations) / len(equations))
    solutions = vectors[:, : max(1, np.count_nonzero(squares < tolerance**2))]
    likeness = (np.abs(solutions) ** 2).sum(axis=1).reshape(size, size)
    permutation = identity[linear_sum_assignment(np.round(likeness, 6) + 1e-7 * identity, maximize=True)[1]]
    unequal = np.sqrt(np.arange(2, size + 2)) ** 3 % 1 + 0.5  # so that signs cannot cancel in the projection
    generic = np.random.default_rng(0).normal(size=(size, size))
    for target in [*([] if near is None else [near]), permutation * unequal, generic]:
        left, _, right = np.linalg.svd((solutions @ (adjoint(solutions) @ target.ravel())).reshape(size, size))
        if mismatch(first, second, left @ right) <= tolerance:
            yield left @ right

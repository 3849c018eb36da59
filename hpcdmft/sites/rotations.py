"""Rotations R that carry one site's local G into another's: G' = R G R^+, at every frequency."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from hpcdmft.arrays import ComplexArray, adjoint, unitary_part

PROJECTIONS = 300  # by turns on the solutions and on the products


def mismatch(first: ComplexArray, second: ComplexArray, rotation: ComplexArray) -> float:
    """The largest difference between the two stacks of matrices, relative to the largest element of each pair."""
    scales = np.maximum(np.abs(first).max(axis=(1, 2)), 1e-12)
    return float((np.abs(rotation @ first @ adjoint(rotation) - second).max(axis=(1, 2)) / scales).max())


def rotations_between(
    first: ComplexArray,
    second: ComplexArray,
    tolerance: float,
    near: Sequence[ComplexArray] = (),
    spinors: bool = False,
) -> Iterator[ComplexArray]:
    """Rotations that map to within the tolerance, beginning with those closest to the ones `near`.

    G' R - R G = 0 is linear in R, and with its adjoint it also holds for the unitary part of any solution. On-site
    eigenvectors would leave signs open; this fixes them. Degenerate orbitals leave a choice, in which a
    permutation is preferred. Between `spinors`, a rotation of the orbitals times one of the spin is sought.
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

    def nearest_solution(target: ComplexArray) -> ComplexArray:
        return unitary_part((solutions @ (adjoint(solutions) @ target.ravel())).reshape(size, size))

    for target in [*near, permutation * unequal, generic]:
        rotation = nearest_solution(target)
        for _ in range(PROJECTIONS if spinors and solutions.shape[1] > 1 else 0):
            before, rotation = rotation, nearest_solution(_nearest_product(rotation))
            if np.abs(rotation - before).max() < 1e-12:
                break
        if mismatch(first, second, rotation) <= tolerance:
            yield rotation


def _nearest_product(rotation: ComplexArray) -> ComplexArray:
    orbitals = len(rotation) // 2
    left, _, right = np.linalg.svd(rotation.reshape(orbitals, 2, orbitals, 2).swapaxes(1, 2).reshape(-1, 4), False)
    return np.kron(unitary_part(left[:, 0].reshape(orbitals, orbitals)), unitary_part(right[0].reshape(2, 2)))

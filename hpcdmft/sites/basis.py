"""The basis in which a site's local problem is most nearly diagonal."""

from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment

from hpcdmft.arrays import ComplexArray, IntArray, hermitian_part

# Off-diagonal elements below this share of the largest element are left alone. They are harmless, and between
# degenerate levels a file's rounding alone would turn the orbitals by a large, arbitrary angle.
NEGLIGIBLE = 1e-3
MOST_SWEEPS = 100


def diagonal_basis(greens: ComplexArray) -> ComplexArray:
    """The unitary that minimises the squared off-diagonal elements of all these matrices, by Jacobi rotations.

    For a pair of orbitals each Hermitian matrix is a vector of Pauli coefficients, and the best new z axis is the
    principal axis of those vectors.
    """
    matrices = np.concatenate([hermitian_part(greens), hermitian_part(1j * greens)]) / np.abs(greens).max()
    basis, turned = np.eye(greens.shape[1], dtype=complex), set[int]()
    for _ in range(MOST_SWEEPS):
        before = basis
        for p, q in combinations(range(len(basis)), 2):
            coupling = matrices[:, p, q]
            if np.abs(coupling).max() < (1e-5 if {p, q} <= turned else NEGLIGIBLE):
                continue
            vectors = np.array([(matrices[:, p, p] - matrices[:, q, q]).real / 2, coupling.real, coupling.imag])
            z, x, y = (axis := np.linalg.eigh(vectors @ vectors.T).eigenvectors[:, -1]) * np.copysign(1, axis[0])
            cosine = np.sqrt((1 + z) / 2)
            if abs(sine := (x - 1j * y) / (2 * cosine)) > 1e-9:
                rotation = np.eye(len(basis), dtype=complex)
                rotation[np.ix_([p, q], [p, q])] = [[cosine, -np.conj(sine)], [sine, cosine]]
                basis, matrices = basis @ rotation, rotation.conj().T @ matrices @ rotation
                turned |= {p, q}
        if basis is before:
            break
    return nearest_to_identity(basis)[0]


def nearest_to_identity(basis: ComplexArray) -> tuple[ComplexArray, IntArray]:
    """The same orbitals, each in the place and with the phase of the one that it resembles most; and that order."""
    order = linear_sum_assignment(np.round(np.abs(basis) ** 2, 9), maximize=True)[1]
    ordered = basis[:, order]
    return ordered * np.exp(-1j * np.angle(ordered.diagonal())), order

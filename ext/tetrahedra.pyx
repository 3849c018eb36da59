"""The analytic tetrahedron method for complex band energies (Anisimov 1997, eqs. 23-29).

`cubes[c]` holds the eight k points of a mesh cell; bit j of a corner's number is its step along
axis j, and the six tetrahedra share the diagonal from corner 0 to corner 7. Results are sums over
cubes: divide by the number of cubes in the zone.
"""

import numpy as np

include "complex_math.pxi"
include "tetrahedron_weights.pxi"
include "eigen.pxi"
include "cubes.pxi"

# Bands closer than this (eV) are degenerate. Wannier90's six decimals split them by some 1e-5.
DEGENERACY = 1e-4
# A projector with a larger norm marks an exceptional point, where two eigenvectors merge.
LARGEST_PROJECTOR = 10.0


def corner_weights(const double complex[:, ::1] distances):
    """r_i = <lambda_i / (z - D)> over each tetrahedron, from z - D at its four corners."""
    if distances.shape[1] != 4:
        raise ValueError("a tetrahedron has four corners")
    require_upper_half_plane(distances)
    padded = np.concatenate([distances, np.full((LANES, 4), 1j)])
    result = np.empty_like(padded)
    cdef cplx[:, ::1] x = padded, weights = result
    cdef Py_ssize_t group
    with nogil:
        for group in range(x.shape[0] // LANES):
            tetrahedron_weights(&x[group * LANES, 0], &weights[group * LANES, 0])
    return result[:distances.shape[0]]


def band_weights(const double complex[:, ::1] distances, const int[:, ::1] cubes):
    """The weight of each (k, band), from z - D with the bands in ascending order of Re D.

    It replaces the 1/(z - D) of a plain sum. Degenerate bands share their mean weight, because their
    eigenvectors are arbitrary.
    """
    require_upper_half_plane(distances)
    require_corners_in_range(cubes, distances.shape[0])
    result = np.zeros((distances.shape[0], distances.shape[1]), dtype=complex)
    cdef cplx[:, ::1] weights = result
    cdef int n = distances.shape[1]
    cdef int[:, ::1] order = np.empty((8, n), dtype=np.intc)
    cdef double[::1] reach = np.full(n, DEGENERACY**2)
    cdef Py_ssize_t k
    with nogil:
        add_cubes(distances, cubes, order, weights)
        for k in range(distances.shape[0]):
            share_weights(&distances[k, 0], &reach[0], &order[0, 0], &weights[k, 0], n)
    return result


def matrix_sum(hamiltonians, shift, cubes):
    """The integral of (shift - H(k))^-1 over the cubes, where shift = z - Sigma(z)."""
    weights, right, left = weighted_bands(hamiltonians, shift, cubes)
    right *= weights[:, :, None]
    return right.reshape(-1, len(shift)).T @ left.reshape(-1, len(shift))


def weighted_bands(
    const double complex[:, :, ::1] hamiltonians,
    const double complex[:, ::1] shift,
    const int[:, ::1] cubes,
):
    """The weight of each (k, band) of shift - H(k), and its right and left vectors by (k, band, orbital)."""
    cdef Py_ssize_t k, points = hamiltonians.shape[0]
    cdef int i, j, m, n = hamiltonians.shape[1]
    if not n == hamiltonians.shape[2] == shift.shape[0] == shift.shape[1]:
        raise ValueError("the matrices must be square and of one size")
    require_corners_in_range(cubes, points)
    cdef cplx[:, ::1] matrix = np.empty((n, n), dtype=complex)
    cdef cplx[:, ::1] distances = np.empty((points, n), dtype=complex)
    cdef cplx[:, ::1] weights = np.zeros((points, n), dtype=complex)
    cdef cplx[:, :, ::1] right = np.empty((points, n, n), dtype=complex), left = np.empty_like(right)
    cdef cplx[::1] work = np.empty(n * n + n, dtype=complex)
    cdef int[:, ::1] order = np.empty((8, n), dtype=np.intc)
    cdef double[::1] reach = np.empty(n)
    cdef double degeneracy = DEGENERACY, largest_projector = LARGEST_PROJECTOR
    cdef bint converged = True

    with nogil:
        for k in range(points):
            for i in range(n):
                for j in range(n):
                    matrix[i, j] = shift[i, j] - hamiltonians[k, i, j]
            converged &= diagonalise(
                &matrix[0, 0], n, &distances[k, 0], &right[k, 0, 0], &left[k, 0, 0], &work[0]
            )
            sort_bands(&distances[k, 0], &right[k, 0, 0], &left[k, 0, 0], n)
    if not converged:
        raise ArithmeticError("the eigenvalues of H(k) + Sigma did not converge")
    require_upper_half_plane(distances)
    with nogil:
        add_cubes(distances, cubes, order, weights)
        for k in range(points):
            for m in range(n):
                reach[m] = degeneracy * degeneracy
                if length(&right[k, m, 0], n) * length(&left[k, m, 0], n) > largest_projector:
                    reach[m] = max(reach[m], nearest_gap(&distances[k, 0], m, n))
            share_weights(&distances[k, 0], &reach[0], &order[0, 0], &weights[k, 0], n)
    return np.asarray(weights), np.asarray(right), np.asarray(left)


cdef require_upper_half_plane(distances):
    values = np.asarray(distances)
    if not (np.isfinite(values).all() and (values.imag > 0).all()):
        raise ValueError("tetrahedra need Im z > 0 and a finite, causal self-energy")


cdef void add_cubes(
    const cplx[:, ::1] distances, const int[:, ::1] cubes, int[:, ::1] order, cplx[:, ::1] weights
) noexcept nogil:
    cdef int n = distances.shape[1], corner, band, i
    cdef cplx[8] x, sums
    cdef cplx[24] nodes, r
    cdef cplx *weight
    cdef Py_ssize_t c
    for c in range(cubes.shape[0]):
        for corner in range(8):
            match_bands(&distances[cubes[c, 0], 0], &distances[cubes[c, corner], 0], &order[corner, 0], n)
        for band in range(n):
            for corner in range(8):
                x[corner], sums[corner] = distances[cubes[c, corner], order[corner, band]], 0
            for i in range(24):
                nodes[i] = x[CORNERS[i]]
            tetrahedron_weights(nodes, r)
            for i in range(24):
                sums[CORNERS[i]] += r[i]
            for corner in range(8):
                weight = &weights[cubes[c, corner], order[corner, band]]
                weight[0] += scale(1.0 / 6.0, sums[corner])


cdef inline void match_bands(const cplx *origin, const cplx *corner, int *order, int n) noexcept nogil:
    """Pair the bands of two k points: exchange any two while that shortens sum |difference|^2.

    Real energies keep their order. Bands with different lifetimes cross, where ordering them by
    Re D would interpolate one into the other and leave an error of first order in the mesh step.
    """
    cdef int i, j
    cdef bint improved = True
    for i in range(n):
        order[i] = i
    while improved:
        improved = False
        for i in range(n):
            for j in range(i):
                if ((origin[i] - origin[j]) * (corner[order[i]] - corner[order[j]]).conjugate()).real < -1e-10:
                    order[i], order[j] = order[j], order[i]
                    improved = True


cdef inline void share_weights(
    const cplx *x, const double *reach, int *groups, cplx *weights, int n
) noexcept nogil:
    """Average the weights over each group of bands that lie within `reach` (squared) of one another."""
    cdef int i, j, m, joined, members
    cdef bint any_group = False
    cdef cplx mean
    for i in range(n):
        groups[i] = i
        for j in range(i):
            if norm(x[i] - x[j]) <= max(reach[i], reach[j]):
                any_group, joined = True, groups[i]
                for m in range(i + 1):
                    if groups[m] == joined:
                        groups[m] = groups[j]
    if not any_group:
        return
    for i in range(n):
        mean, members = 0, 0
        for j in range(n):
            if groups[j] == i:
                mean += weights[j]
                members += 1
        for j in range(n):
            if groups[j] == i:
                weights[j] = scale(1.0 / members, mean)


cdef inline void sort_bands(cplx *x, cplx *right, cplx *left, int n) noexcept nogil:
    """Order the bands by ascending Re D, which is descending Re x."""
    cdef int i, j, m
    for i in range(n - 1):
        m = i
        for j in range(i + 1, n):
            if x[j].real > x[m].real:
                m = j
        x[i], x[m] = x[m], x[i]
        for j in range(n):
            right[i * n + j], right[m * n + j] = right[m * n + j], right[i * n + j]
            left[i * n + j], left[m * n + j] = left[m * n + j], left[i * n + j]


cdef inline double length(const cplx *vector, int n) noexcept nogil:
    cdef double total = 0.0
    cdef int i
    for i in range(n):
        total += norm(vector[i])
    return sqrt(total)


cdef inline double nearest_gap(const cplx *x, int band, int n) noexcept nogil:
    """The squared distance from a band to its nearest neighbour."""
    cdef double nearest = 1e300
    cdef int i
    for i in range(n):
        if i != band:
            nearest = min(nearest, norm(x[i] - x[band]))
    return nearest

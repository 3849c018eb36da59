"""Zone integrals of value(k) delta(e - energy(k)) by linear tetrahedra, in bins of energy.

`cubes` are as in tetrahedra.pyx, and the results are again sums over them.
"""

from libc.math cimport floor
from scipy.linalg.cython_blas cimport dgemm

import numpy as np

include "cubes.pxi"


def histogram(const double[:, ::1] positions, const double[:, :, ::1] values, const int[:, ::1] cubes, int bins):
    """By (bin, column), from `positions` by (k, band) and `values` by (k, band, column).

    The positions are energies in units of the bin, such that bin i is centred on i. They lie from 1 to bins - 2.
    """
    require_corners_in_range(cubes, positions.shape[0])
    if (values.shape[0], values.shape[1]) != (positions.shape[0], positions.shape[1]) or values.shape[2] == 0:
        raise ValueError("there must be values for each k point and band")
    if not ((np.asarray(positions) >= 1) & (np.asarray(positions) <= bins - 2)).all():
        raise ValueError("an energy lies outside the bins")
    result = np.zeros((bins, values.shape[2]))
    cdef double[:, ::1] total = result, shares = np.zeros((bins, 8)), corners = np.empty((8, values.shape[2]))
    cdef double[8] x
    cdef double lowest, highest, sixth = 1.0 / 6.0, one = 1.0
    cdef int band, corner, first, count, tetrahedron, eight = 8, columns = values.shape[2]
    cdef Py_ssize_t c, column
    with nogil:
        for c in range(cubes.shape[0]):
            for band in range(positions.shape[1]):
                lowest, highest = bins, 0
                for corner in range(8):
                    x[corner] = positions[cubes[c, corner], band]
                    lowest, highest = min(lowest, x[corner]), max(highest, x[corner])
                    for column in range(columns):
                        corners[corner, column] = values[cubes[c, corner], band, column]
                first, count = <int> lowest, <int> highest + 2 - <int> lowest
                shares[first:first + count, :] = 0.0
                for tetrahedron in range(6):
                    add_tetrahedron(x, &CORNERS[4 * tetrahedron], &shares[0, 0])
                dgemm("N", "N", &columns, &count, &eight, &sixth, &corners[0, 0], &columns, &shares[first, 0], &eight,
                      &one, &total[first, 0], &columns)
    return result


cdef inline void add_tetrahedron(const double *x, const int *corners, double *shares) noexcept nogil:
    cdef int[4] order
    cdef double[4] e, below, before
    cdef double[4][4] per
    cdef double mean
    cdef int i, j, index
    for i in range(4):
        j = i
        while j > 0 and e[j - 1] > x[corners[i]]:
            e[j], order[j] = e[j - 1], order[j - 1]
            j -= 1
        e[j], order[j] = x[corners[i]], corners[i]
    if e[3] - e[0] < 0.25:  # too narrow for the bins to keep its mean, so that is shared between two of them
        for i in range(4):
            mean = min(max(0.2 * (e[0] + e[1] + e[2] + e[3] + e[i]), e[0]), e[3])
            index = <int> mean
            shares[8 * index + order[i]] += 0.25 * (index + 1 - mean)
            shares[8 * index + 8 + order[i]] += 0.25 * (mean - index)
        return
    for i in range(4):
        before[i] = 0.0
        for j in range(i):
            per[i][j] = 1.0 / (e[i] - e[j])  # unused if the corners are equal
    for index in range(<int> floor(e[0] + 0.5), <int> floor(e[3] + 0.5) + 1):
        weights_below(index + 0.5, e, per, below)
        for i in range(4):
            shares[8 * index + order[i]] += below[i] - before[i]
            before[i] = below[i]


cdef inline void weights_below(double level, const double *e, double[4][4] per, double *w) noexcept nogil:
    """The integrals of the four barycentric coordinates over the part of a tetrahedron below a level."""
    cdef double a, b, c, d, first, second, third
    if level >= e[3]:
        w[0] = w[1] = w[2] = w[3] = 0.25
    elif level <= e[0]:
        w[0] = w[1] = w[2] = w[3] = 0.0
    elif level <= e[1]:  # a small tetrahedron at the lowest corner
        a, b, c = (level - e[0]) * per[1][0], (level - e[0]) * per[2][0], (level - e[0]) * per[3][0]
        first = 0.25 * a * b * c
        w[0], w[1], w[2], w[3] = first * (4.0 - a - b - c), first * a, first * b, first * c
    elif level >= e[2]:  # all but one at the highest
        a, b, c = (e[3] - level) * per[3][0], (e[3] - level) * per[3][1], (e[3] - level) * per[3][2]
        first = 0.25 * a * b * c
        w[0], w[1], w[2], w[3] = 0.25 - first * a, 0.25 - first * b, 0.25 - first * c, 0.25 - first * (4.0 - a - b - c)
    else:  # a wedge of three; a to d are the cuts of the edges 02, 03, 12 and 13
        a, b = (level - e[0]) * per[2][0], (level - e[0]) * per[3][0]
        c, d = (level - e[1]) * per[2][1], (level - e[1]) * per[3][1]
        first, second, third = 0.25 * a * b, 0.25 * b * c * (1.0 - a), 0.25 * c * d * (1.0 - b)
        w[0] = first + (first + second) * (1.0 - a) + (first + second + third) * (1.0 - b)
        w[1] = first + second + third + (second + third) * (1.0 - c) + third * (1.0 - d)
        w[2] = (first + second) * a + (second + third) * c
        w[3] = (first + second + third) * b + third * d

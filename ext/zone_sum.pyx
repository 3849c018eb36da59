"""The plain Brillouin-zone sum of matrix Green's functions."""

import numpy as np

cdef enum:
    # k points inverted side by side: the innermost loops run over them, and vectorise.
    LANES = 8

ctypedef struct Lanes:
    double re[LANES]
    double im[LANES]


def sum_inverses(const double complex[:, :, ::1] hamiltonians, const double complex[:, :, ::1] shifts):
    """sum_k (shifts[w] - hamiltonians[k])^-1 for every w, where shifts = z - Sigma(z).

    There is no pivoting: for a causal Sigma the imaginary part is positive definite, so no pivot
    is smaller than Im z.
    """
    cdef Py_ssize_t n = hamiltonians.shape[1], points = hamiltonians.shape[0]
    if not n == hamiltonians.shape[2] == shifts.shape[1] == shifts.shape[2]:
        raise ValueError("the matrices must be square and of one size")
    result = np.zeros((shifts.shape[0], n, n), dtype=complex)
    cdef double complex[:, :, ::1] total = result
    cdef double[:, :, ::1] memory = np.empty((2, n * n, 2 * LANES))
    cdef Lanes *bands = <Lanes *> &memory[0, 0, 0]
    cdef Lanes *matrix = <Lanes *> &memory[1, 0, 0]
    cdef Py_ssize_t first = 0, used, w, element, lane
    cdef double complex value
    cdef double weights[LANES]
    cdef double re, im

    with nogil:
        while first < points:
            used = min(<Py_ssize_t> LANES, points - first)
            for lane in range(LANES):
                weights[lane] = lane < used
                for element in range(n * n):
                    value = (&hamiltonians[first + min(lane, used - 1), 0, 0])[element]
                    bands[element].re[lane], bands[element].im[lane] = value.real, value.imag
            for w in range(shifts.shape[0]):
                for element in range(n * n):
                    value = (&shifts[w, 0, 0])[element]
                    for lane in range(LANES):
                        matrix[element].re[lane] = value.real - bands[element].re[lane]
                        matrix[element].im[lane] = value.imag - bands[element].im[lane]
                invert(matrix, n)
                for element in range(n * n):
                    re = im = 0.0
                    for lane in range(LANES):
                        re += weights[lane] * matrix[element].re[lane]
                        im += weights[lane] * matrix[element].im[lane]
                    (<double *> &total[w, 0, 0])[2 * element] += re
                    (<double *> &total[w, 0, 0])[2 * element + 1] += im
            first += used
    return result


cdef void invert(Lanes *matrix, Py_ssize_t n) noexcept nogil:
    """Gauss-Jordan inversion in place."""
    cdef Py_ssize_t pivot, i, j, lane
    cdef Lanes factor, source
    cdef Lanes *target
    cdef double norm
    for pivot in range(n):
        target = &matrix[pivot * n + pivot]
        for lane in range(LANES):
            norm = 1.0 / (target.re[lane] * target.re[lane] + target.im[lane] * target.im[lane])
            factor.re[lane], factor.im[lane] = target.re[lane] * norm, -target.im[lane] * norm
            target.re[lane], target.im[lane] = 1.0, 0.0
        for j in range(n):
            target = &matrix[pivot * n + j]
            source = target[0]
            for lane in range(LANES):
                target.re[lane] = factor.re[lane] * source.re[lane] - factor.im[lane] * source.im[lane]
                target.im[lane] = factor.re[lane] * source.im[lane] + factor.im[lane] * source.re[lane]
        for i in range(n):
            if i == pivot:
                continue
            target = &matrix[i * n + pivot]
            factor = target[0]
            for lane in range(LANES):
                target.re[lane] = target.im[lane] = 0.0
            for j in range(n):
                target, source = &matrix[i * n + j], matrix[pivot * n + j]
                for lane in range(LANES):
                    target.re[lane] -= factor.re[lane] * source.re[lane] - factor.im[lane] * source.im[lane]
                    target.im[lane] -= factor.re[lane] * source.im[lane] + factor.im[lane] * source.re[lane]

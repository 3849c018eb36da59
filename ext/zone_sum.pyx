"""The plain Brillouin-zone sum of matrix Green's functions."""

import numpy as np

include "lanes.pxi"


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
                    add_lanes(&matrix[element], weights, <double *> &total[w, 0, 0] + 2 * element)
            first += used
    return result


def sum_projected(
    const double[:, ::1] energies,
    const double complex[:, :, ::1] projectors,
    const double[:, ::1] weights,
    const double complex[::1] z,
    const double complex[:, :, ::1] sigma,
):
    """sum_k w P G P^+ and sum_k Tr(w G) for every frequency, with G = (z - energies - P^+ Sigma P)^-1.

    `projectors` are by (k, orbital, band) and `weights` by (k, band). The first band has the weight of its
    k point; a band that only pads has none, and no projection.
    """
    cdef Py_ssize_t points = projectors.shape[0], n = projectors.shape[1], b = projectors.shape[2]
    if not (
        energies.shape[0] == weights.shape[0] == points
        and energies.shape[1] == weights.shape[1] == b
        and sigma.shape[1] == sigma.shape[2] == n
        and sigma.shape[0] == z.shape[0]
    ):
        raise ValueError("the shapes of the bands, the projectors and Sigma do not agree")
    local, traces = np.zeros((z.shape[0], n, n), dtype=complex), np.zeros(z.shape[0], dtype=complex)
    cdef double[:, ::1] total = local.reshape(-1, n * n).view(float), trace = traces.reshape(-1, 1).view(float)
    cdef double[:, :, ::1] memory = np.empty((6, max(n, b) ** 2, 2 * LANES))
    cdef Lanes *p = <Lanes *> &memory[0, 0, 0]
    cdef Lanes *p_adjoint = <Lanes *> &memory[1, 0, 0]
    cdef Lanes *matrix = <Lanes *> &memory[2, 0, 0]
    cdef Lanes *half = <Lanes *> &memory[3, 0, 0]
    cdef Lanes *small = <Lanes *> &memory[4, 0, 0]
    cdef Lanes *bands = <Lanes *> &memory[5, 0, 0]  # the energy in `re`, and the weight in `im`
    cdef Py_ssize_t first = 0, k, w, i, j, lane
    cdef double complex value

    with nogil:
        while first < points:
            for lane in range(LANES):
                k = min(first + lane, points - 1)
                for j in range(b):
                    bands[j].re[lane], bands[j].im[lane] = energies[k, j], weights[k, j] * (first + lane < points)
                    for i in range(n):
                        value = projectors[k, i, j]
                        p[i * b + j].re[lane], p[i * b + j].im[lane] = value.real, value.imag
                        p_adjoint[j * n + i].re[lane], p_adjoint[j * n + i].im[lane] = value.real, -value.imag
            for w in range(z.shape[0]):
                for i in range(n * n):
                    value = (&sigma[w, 0, 0])[i]
                    for lane in range(LANES):
                        small[i].re[lane], small[i].im[lane] = -value.real, -value.imag
                multiply(small, p, half, n, n, b)
                multiply(p_adjoint, half, matrix, b, n, b)
                for j in range(b):
                    for lane in range(LANES):
                        matrix[j * (b + 1)].re[lane] += z[w].real - bands[j].re[lane]
                        matrix[j * (b + 1)].im[lane] += z[w].imag
                invert(matrix, b)
                multiply(p, matrix, half, n, b, b)
                multiply(half, p_adjoint, small, n, b, n)
                for j in range(b):
                    add_lanes(&matrix[j * (b + 1)], bands[j].im, &trace[w, 0])
                for i in range(n * n):
                    add_lanes(&small[i], bands[0].im, &total[w, 2 * i])
            first += LANES
    return local, traces

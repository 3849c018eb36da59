"""The transport function as a plain sum over k (Oudovenko 2004, eqs. 54-58, with 56 and 57 corrected)."""

from libc.math cimport M_PI

import numpy as np

include "lanes.pxi"


def transport_sums(const double complex[:, :, :, ::1] hamiltonians, const double complex[:, :, :, ::1] overlaps,
                   const double complex[::1] z, const double complex[:, :, ::1] sigma):
    """sum_k Re Tr(v_a rho v_b rho) by (frequency, a, b), where rho = (G^+ - G) / (2 pi i), G = (z O - H - Sigma)^-1
    and v_a = dH/dk_a - Re z dO/dk_a.

    `hamiltonians` and `overlaps` are by (k, 4, m, n): the matrix, and then its three derivatives.
    """
    cdef Py_ssize_t points = hamiltonians.shape[0], n = hamiltonians.shape[2], size = n * n
    if not (
        np.shape(hamiltonians) == np.shape(overlaps) == (points, 4, n, n) and np.shape(sigma) == (z.shape[0], n, n)
    ):
        raise ValueError("the shapes of H, O and Sigma do not agree")
    result = np.zeros((z.shape[0], 3, 3))
    cdef double[:, :, ::1] total = result, memory = np.empty((14, size, 2 * LANES))
    cdef Lanes *h = <Lanes *> &memory[0, 0, 0]
    cdef Lanes *o = <Lanes *> &memory[4, 0, 0]
    cdef Lanes *work = <Lanes *> &memory[8, 0, 0]
    cdef Lanes *rho = <Lanes *> &memory[9, 0, 0]
    cdef Lanes *products = <Lanes *> &memory[10, 0, 0]
    cdef Py_ssize_t first = 0, used, w, a, b, i, lane
    cdef double complex value
    cdef double x, y

    with nogil:
        while first < points:
            used = min(<Py_ssize_t> LANES, points - first)
            for lane in range(LANES):
                for i in range(4 * size):
                    value = (&hamiltonians[first + min(lane, used - 1), 0, 0, 0])[i]
                    h[i].re[lane], h[i].im[lane] = value.real, value.imag
                    value = (&overlaps[first + min(lane, used - 1), 0, 0, 0])[i]
                    o[i].re[lane], o[i].im[lane] = value.real, value.imag
            for w in range(z.shape[0]):
                x, y = z[w].real, z[w].imag
                for i in range(size):
                    value = (&sigma[w, 0, 0])[i]
                    for lane in range(LANES):
                        work[i].re[lane] = x * o[i].re[lane] - y * o[i].im[lane] - h[i].re[lane] - value.real
                        work[i].im[lane] = x * o[i].im[lane] + y * o[i].re[lane] - h[i].im[lane] - value.imag
                invert(work, n)
                spectral_part(work, rho, n)
                for a in range(3):
                    for i in range(size):
                        b = (a + 1) * size + i
                        for lane in range(LANES):
                            work[i].re[lane] = h[b].re[lane] - x * o[b].re[lane]
                            work[i].im[lane] = h[b].im[lane] - x * o[b].im[lane]
                    multiply(work, rho, products + a * size, n, n, n)
                    for b in range(a + 1):
                        total[w, a, b] += real_trace(products + a * size, products + b * size, n, used)
                        total[w, b, a] = total[w, a, b]
            first += LANES
    return result


cdef inline void spectral_part(const Lanes *g, Lanes *rho, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i, j, lane
    for i in range(n):
        for j in range(n):
            for lane in range(LANES):
                rho[i * n + j].re[lane] = -(g[i * n + j].im[lane] + g[j * n + i].im[lane]) * (0.5 / M_PI)
                rho[i * n + j].im[lane] = (g[i * n + j].re[lane] - g[j * n + i].re[lane]) * (0.5 / M_PI)


cdef inline double real_trace(const Lanes *a, const Lanes *b, Py_ssize_t n, Py_ssize_t used) noexcept nogil:
    """Of the product, summed over the lanes in use."""
    cdef double[LANES] sums
    cdef double total = 0.0
    cdef Py_ssize_t i, j, lane
    for lane in range(LANES):
        sums[lane] = 0.0
    for i in range(n):
        for j in range(n):
            for lane in range(LANES):
                sums[lane] += a[i * n + j].re[lane] * b[j * n + i].re[lane]
                sums[lane] -= a[i * n + j].im[lane] * b[j * n + i].im[lane]
    for lane in range(used):
        total += sums[lane]
    return total

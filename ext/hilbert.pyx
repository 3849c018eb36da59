"""The Hilbert transform of a function that is linear between its nodes, and zero outside them."""

import numpy as np

include "complex_math.pxi"

cdef double SERIES_RADIUS = 0.06  # of u; the five terms below are then good to rounding


def hilbert_weights(const double[::1] nodes, const double complex[::1] z):
    """W by (z, node), such that int f(e) de / (z - e) = W @ f(nodes). The nodes rise, and Im z > 0.

    With u = (half its width) / (z - its centre), a segment gives
    (f_left + f_right) atanh(u) + (f_right - f_left) (atanh(u) / u - 1).
    """
    if not ((np.diff(nodes) > 0).all() and (np.asarray(z).imag > 0).all()):
        raise ValueError("a Hilbert transform needs rising nodes and Im z > 0")
    result = np.zeros((z.shape[0], nodes.shape[0]), dtype=complex)
    cdef cplx[:, ::1] weights = result
    cdef Py_ssize_t i, j
    cdef cplx distance, u, v, even, odd, carried
    cdef double half
    with nogil:
        for i in range(z.shape[0] if nodes.shape[0] else 0):
            carried = 0
            for j in range(nodes.shape[0] - 1):
                half = 0.5 * (nodes[j + 1] - nodes[j])
                distance = make(z[i].real - nodes[j] - half, z[i].imag)
                if half * half < SERIES_RADIUS * SERIES_RADIUS * norm(distance):
                    u = scale(half, reciprocal(distance))
                    v = u * u
                    odd = v * (1.0 / 3.0 + v * (0.2 + v * (1.0 / 7.0 + v * (1.0 / 9.0 + scale(1.0 / 11.0, v)))))
                    even = u + u * odd
                else:
                    even = scale(0.5, logarithm(z[i] - nodes[j]) - logarithm(z[i] - nodes[j + 1]))
                    odd = scale(1.0 / half, even * distance) - 1
                weights[i, j] = carried + even - odd
                carried = even + odd
            weights[i, nodes.shape[0] - 1] = carried
    return result

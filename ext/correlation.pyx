"""Integrals of L(x) R(x + shift) over x, exact for functions that are linear between their nodes and zero outside."""

import numpy as np


ctypedef struct Walk:
    # Runs over the pieces on which both functions are linear: within cell i of L and cell j of R.
    const double *left
    const double *right
    Py_ssize_t i, j, last_i, last_j
    double shift, start
    double weights[2][2]  # of L at node i or i + 1, times R at node j or j + 1


def shifted_weights(const double[::1] nodes, const double[::1] others, const double[::1] values,
                    const double[::1] shifts):
    """W by (shift, node), such that the integrals are W @ L(nodes). R has these `values` at the nodes `others`."""
    require_nodes(nodes)
    require_nodes(others)
    if values.shape[0] != others.shape[0]:
        raise ValueError("there must be one value for each node")
    result = np.zeros((shifts.shape[0], nodes.shape[0]))
    cdef double[:, ::1] total = result
    cdef Walk w
    cdef Py_ssize_t s
    with nogil:
        for s in range(shifts.shape[0]):
            begin(&w, nodes, others, shifts[s])
            while advance(&w):
                total[s, w.i] += w.weights[0][0] * values[w.j] + w.weights[0][1] * values[w.j + 1]
                total[s, w.i + 1] += w.weights[1][0] * values[w.j] + w.weights[1][1] * values[w.j + 1]
    return result


def shifted_integrals(const double[::1] nodes, const double[:, ::1] products, const double[::1] shifts):
    """The integrals for a sum of such products, given as products[i, j] = sum L(nodes[i]) R(nodes[j])."""
    require_nodes(nodes)
    if not nodes.shape[0] == products.shape[0] == products.shape[1]:
        raise ValueError("there must be one product for each pair of nodes")
    result = np.zeros(shifts.shape[0])
    cdef double[::1] total = result
    cdef Walk w
    cdef Py_ssize_t s
    with nogil:
        for s in range(shifts.shape[0]):
            begin(&w, nodes, nodes, shifts[s])
            while advance(&w):
                total[s] += (
                    w.weights[0][0] * products[w.i, w.j] + w.weights[0][1] * products[w.i, w.j + 1]
                    + w.weights[1][0] * products[w.i + 1, w.j] + w.weights[1][1] * products[w.i + 1, w.j + 1]
                )
    return result


cdef require_nodes(nodes):
    if len(nodes) < 2 or not (np.diff(nodes) > 0).all():
        raise ValueError("there must be two nodes or more, and they must rise")


cdef inline void begin(Walk *w, const double[::1] left, const double[::1] right, double shift) noexcept nogil:
    w.left, w.right, w.shift = &left[0], &right[0], shift
    w.i, w.j, w.last_i, w.last_j = 0, 0, left.shape[0] - 1, right.shape[0] - 1
    w.start = max(left[0], right[0] - shift)


cdef inline bint advance(Walk *w) noexcept nogil:
    while w.i < w.last_i and w.left[w.i + 1] <= w.start:
        w.i += 1
    while w.j < w.last_j and w.right[w.j + 1] - w.shift <= w.start:
        w.j += 1
    if w.i == w.last_i or w.j == w.last_j:
        return False
    cdef double end = min(w.left[w.i + 1], w.right[w.j + 1] - w.shift), length = end - w.start
    cdef double per_left = 1.0 / (w.left[w.i + 1] - w.left[w.i]), per_right = 1.0 / (w.right[w.j + 1] - w.right[w.j])
    cdef double a = (w.start + 0.5 * length - w.left[w.i]) * per_left
    cdef double b = (w.start + 0.5 * length + w.shift - w.right[w.j]) * per_right
    cdef double bend = length * length * per_left * per_right / 12.0
    w.weights[0][0] = length * ((1.0 - a) * (1.0 - b) + bend)
    w.weights[0][1] = length * ((1.0 - a) * b - bend)
    w.weights[1][0] = length * (a * (1.0 - b) - bend)
    w.weights[1][1] = length * (a * b + bend)
    w.start = end
    return True

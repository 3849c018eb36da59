# Small complex matrices of several k points at once.

cdef enum:
    # k points inverted side by side: the innermost loops run over them, and vectorise.
    LANES = 8

ctypedef struct Lanes:
    double re[LANES]
    double im[LANES]


cdef inline void add_lanes(const Lanes *values, const double *weights, double *total) noexcept nogil:
    cdef double re = 0.0, im = 0.0
    cdef Py_ssize_t lane
    for lane in range(LANES):
        re += weights[lane] * values.re[lane]
        im += weights[lane] * values.im[lane]
    total[0] += re
    total[1] += im


cdef void multiply(
    const Lanes *a, const Lanes *b, Lanes *product, Py_ssize_t rows, Py_ssize_t inner, Py_ssize_t columns
) noexcept nogil:
    cdef Py_ssize_t i, j, m, lane
    cdef Lanes total
    cdef const Lanes *x
    cdef const Lanes *y
    for i in range(rows):
        for j in range(columns):
            for lane in range(LANES):
                total.re[lane] = total.im[lane] = 0.0
            for m in range(inner):
                x, y = &a[i * inner + m], &b[m * columns + j]
                for lane in range(LANES):
                    total.re[lane] += x.re[lane] * y.re[lane] - x.im[lane] * y.im[lane]
                    total.im[lane] += x.re[lane] * y.im[lane] + x.im[lane] * y.re[lane]
            product[i * columns + j] = total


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

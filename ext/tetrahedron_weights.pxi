# The corner weights of one tetrahedron (Anisimov 1997, eq. 29), in a form that keeps its digits.
#
# With x = z - D linear in k, r_i = <lambda_i / x> is the divided difference g[x_1, x_2, x_3, x_4, x_i]
# of g = x^3 ln x. Nodes that are close, relative to their distance from 0, are expanded about their
# mean; others are separated by the recursion of divided differences.

cdef enum:
    TERMS = 48

cdef double SERIES_ACCURACY = 1e-13
cdef double FAR_RADIUS = 0.5  # of the four corners about their mean c, over |c|
cdef double CLUSTER_RADIUS = 0.25

cdef double MOMENT_FACTORS[TERMS]  # 6 n! / (n + 4)!
MOMENT_FACTORS[:] = [6.0 / ((n + 1.0) * (n + 2.0) * (n + 3.0) * (n + 4.0)) for n in range(TERMS)]


cdef inline void tetrahedron_weights(const cplx *x, cplx *weights) noexcept nogil:
    """r_i for the four corners; every x must lie in the upper half plane."""
    cdef cplx inverse = reciprocal(scale(0.25, x[0] + x[1] + x[2] + x[3]))
    cdef cplx u[4]
    cdef double radius = 0.0
    cdef int i
    for i in range(4):
        u[i] = 1 - x[i] * inverse
        radius = max(radius, norm(u[i]))
    if radius <= FAR_RADIUS * FAR_RADIUS:
        moment_series(u, sqrt(radius), inverse, weights)
    else:
        near_weights(x, weights)


cdef inline void moment_series(const cplx *u, double radius, cplx inverse, cplx *weights) noexcept nogil:
    """r_i = (1/c) sum_n 6 n!/(n+4)! h_n(u_1 .. u_4, u_i), with h the complete symmetric polynomials.

    The u sum to zero, so h_n(u_1 .. u_4) obeys a three-term recurrence in the elementary ones.
    """
    cdef cplx s = u[0] + u[1], p = u[0] * u[1], q = u[2] * u[3]
    cdef cplx minus_e2 = s * s - p - q, e3 = s * (q - p), e4 = p * q
    cdef cplx h, h1 = 0, h2 = 1, h3 = 0, h4 = 0
    cdef double[4] u_re, u_im, term_re, term_im, sum_re, sum_im
    cdef double re, bound = radius * radius
    cdef int i, n = 2
    for i in range(4):
        u_re[i] = term_re[i] = u[i].real
        u_im[i] = term_im[i] = u[i].imag
        sum_re[i] = 0.25 + 0.05 * u_re[i]
        sum_im[i] = 0.05 * u_im[i]
    while bound > SERIES_ACCURACY:
        h = minus_e2 * h2 + e3 * h3 - e4 * h4
        h4, h3, h2, h1 = h3, h2, h1, h
        for i in range(4):
            re = h.real + u_re[i] * term_re[i] - u_im[i] * term_im[i]
            term_im[i] = h.imag + u_re[i] * term_im[i] + u_im[i] * term_re[i]
            term_re[i] = re
            sum_re[i] += MOMENT_FACTORS[n] * term_re[i]
            sum_im[i] += MOMENT_FACTORS[n] * term_im[i]
        bound *= radius
        n += 1
    for i in range(4):
        weights[i] = make(sum_re[i], sum_im[i]) * inverse


ctypedef struct Differences:
    # A set of nodes is a mask of corners and the corner that counts twice (4 for none).
    cplx x[4]
    cplx known[5][16]
    unsigned int known_masks[5]


cdef void near_weights(const cplx *x, cplx *weights) noexcept nogil:
    cdef Differences table
    cdef double shrink = 1.0 / sqrt(max(norm(x[0]), norm(x[1]), norm(x[2]), norm(x[3])))
    cdef int i
    for i in range(4):
        table.x[i] = scale(shrink, x[i])
    for i in range(5):
        table.known_masks[i] = 0
    for i in range(4):
        weights[i] = scale(shrink, divided_difference(&table, 15, i))


cdef cplx divided_difference(Differences *table, int mask, int twice) noexcept nogil:
    if table.known_masks[twice] >> mask & 1:
        return table.known[twice][mask]
    cdef cplx nodes[5]
    cdef int corners[5]
    cdef cplx centre = 0, value
    cdef int i, j, count = 0, a = 0, b = 0
    cdef double radius = 0.0, widest = 0.0
    for i in range(4):
        for j in range((mask >> i & 1) + (i == twice)):
            nodes[count], corners[count] = table.x[i], i
            centre += table.x[i]
            count += 1
    centre = scale(1.0 / count, centre)
    for i in range(count):
        radius = max(radius, norm(nodes[i] - centre))
        for j in range(i):
            if norm(nodes[i] - nodes[j]) > widest:
                widest, a, b = norm(nodes[i] - nodes[j]), corners[i], corners[j]
    radius = sqrt(radius / norm(centre))
    if radius <= CLUSTER_RADIUS:
        value = cluster_series(nodes, count, centre, radius)
    else:
        value = (without(table, mask, twice, a) - without(table, mask, twice, b)) * reciprocal(
            table.x[b] - table.x[a]
        )
    table.known[twice][mask] = value
    table.known_masks[twice] |= 1 << mask
    return value


cdef inline cplx without(Differences *table, int mask, int twice, int corner) noexcept nogil:
    if corner == twice:
        return divided_difference(table, mask, 4)
    return divided_difference(table, mask & ~(1 << corner), twice)


cdef cplx cluster_series(const cplx *nodes, int count, cplx centre, double radius) noexcept nogil:
    """g[nodes] from the Taylor series of g about their mean, in powers of (x - c)/c."""
    cdef cplx inverse = reciprocal(centre), ln = logarithm(centre), total = 0, h
    cdef cplx[4] first_coefficients = [ln, scale(3, ln) + 1, scale(3, ln) + 2.5, ln + 11.0 / 6.0]
    cdef cplx[5] u, partial
    cdef double bound = 1.0
    cdef int i, order = count - 1
    for i in range(count):
        u[i], partial[i] = nodes[i] * inverse - 1, 1
    while True:
        if order < 4:
            total += first_coefficients[order] * partial[count - 1]
        else:
            total += scale(MOMENT_FACTORS[order - 4] * (1 - 2 * (order % 2)), partial[count - 1])
        bound *= radius
        if bound < 1e-16:
            break
        h = 0
        for i in range(count):
            h += u[i] * partial[i]
            partial[i] = h
        order += 1
    for i in range(count, 4):
        total *= centre
    return total * inverse if count == 5 else total

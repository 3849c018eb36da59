# The corner weights of one tetrahedron (Anisimov 1997, eq. 29), in a form that keeps its digits.
#
# With x = z - D linear in k, r_i = <lambda_i / x> is the divided difference g[x_1, x_2, x_3, x_4, x_i]
# of g = x^3 ln x. Nodes that are close, relative to their distance from 0, are expanded about their
# mean; others are separated by the recursion of divided differences.

from libc.string cimport memset

cdef enum:
    TERMS = 128
    LANES = 6  # the tetrahedra of a cube go side by side: the innermost loops run over them, and vectorise

cdef double SERIES_ACCURACY = 1e-13
cdef double FAR_RADIUS = 0.7  # of the four corners about their mean c, over |c|
cdef double CLUSTER_RADIUS = 0.12

cdef double MOMENT_FACTORS[TERMS]  # 6 n! / (n + 4)!
MOMENT_FACTORS[:] = [6.0 / ((n + 1.0) * (n + 2.0) * (n + 3.0) * (n + 4.0)) for n in range(TERMS)]

ctypedef struct Lanes:
    double re[LANES]
    double im[LANES]


cdef void tetrahedron_weights(const cplx *x, cplx *weights) noexcept nogil:
    """r_i for LANES tetrahedra, with four corners each; every x must lie in the upper half plane.

    Far from zero, with u = 1 - x/c, r_i = (1/c) sum_n 6 n!/(n+4)! h_n(u_1 .. u_4, u_i). The complete
    symmetric polynomials h_n have the generating function Q_i(t) / P(t)^2, where P = prod (1 - u t)
    and Q_i = P / (1 - u_i t). So the four corners share one series.
    """
    cdef cplx[LANES][4] u
    cdef cplx[LANES] inverse
    cdef bint[LANES] far
    cdef Lanes[3] p  # P = 1 - p[0] t^2 - p[1] t^3 - p[2] t^4, since the u sum to zero
    cdef Lanes[4] sums
    cdef cplx s, first, second, v, p0, p1
    cdef double radius, widest = 0.0
    cdef int lane, i
    for lane in range(LANES):
        inverse[lane] = reciprocal(scale(0.25, x[4 * lane] + x[4 * lane + 1] + x[4 * lane + 2] + x[4 * lane + 3]))
        radius = 0.0
        for i in range(4):
            u[lane][i] = 1 - x[4 * lane + i] * inverse[lane]
            radius = max(radius, norm(u[lane][i]))
        far[lane] = radius <= FAR_RADIUS * FAR_RADIUS
        s = first = second = 0
        if far[lane]:
            widest = max(widest, radius)
            s, first, second = u[lane][0] + u[lane][1], u[lane][0] * u[lane][1], u[lane][2] * u[lane][3]
        put(&p[0], lane, s * s - first - second)
        put(&p[1], lane, s * (second - first))
        put(&p[2], lane, -first * second)
    sum_series(p, sqrt(widest), sums)
    for lane in range(LANES):
        if not far[lane]:
            near_weights(x + 4 * lane, weights + 4 * lane)
            continue
        p0, p1 = take(&p[0], lane), take(&p[1], lane)
        first = take(&sums[0], lane) - p0 * take(&sums[2], lane) - p1 * take(&sums[3], lane)
        second = take(&sums[1], lane) - p0 * take(&sums[3], lane)
        for i in range(4):
            v = u[lane][i]
            weights[4 * lane + i] = inverse[lane] * (
                first + v * (second + v * (take(&sums[2], lane) + v * take(&sums[3], lane)))
            )


cdef inline void sum_series(const Lanes *p, double radius, Lanes *sums) noexcept nogil:
    """sums[j] = sum_n MOMENT_FACTORS[n + j] [t^n] P^-2, by Clenshaw's recurrence, once for each P."""
    cdef Lanes[TERMS + 4] once, twice
    cdef double bound = radius * radius * radius * radius
    cdef int n, lane, terms = 4
    # Term n is a moment of a distribution that falls to zero at the radius: it is below radius^n / n^2.
    while bound > SERIES_ACCURACY * terms * terms:
        bound *= radius
        terms += 1
    memset(&once[terms], 0, 4 * sizeof(Lanes))
    memset(&twice[terms], 0, 4 * sizeof(Lanes))
    for n in range(terms - 1, -1, -1):
        for lane in range(LANES):
            put(&once[n], lane, plus_recurrence(make(MOMENT_FACTORS[n], 0), p, &once[n + 2], lane))
        for lane in range(LANES):
            put(&twice[n], lane, plus_recurrence(take(&once[n], lane), p, &twice[n + 2], lane))
    for n in range(4):
        sums[n] = twice[n]


cdef inline cplx plus_recurrence(cplx start, const Lanes *p, const Lanes *later, int lane) noexcept nogil:
    return (start + take(&p[2], lane) * take(&later[2], lane)) + (
        take(&p[1], lane) * take(&later[1], lane) + take(&p[0], lane) * take(&later[0], lane)
    )


cdef inline cplx take(const Lanes *source, int lane) noexcept nogil:
    return make(source.re[lane], source.im[lane])


cdef inline void put(Lanes *target, int lane, cplx value) noexcept nogil:
    target.re[lane], target.im[lane] = value.real, value.imag


ctypedef struct Differences:
    # A set of nodes is a mask of corners and the corner that counts twice (4 for none).
    cplx x[4]
    cplx known[5][16]
    unsigned int known_masks[5]
    int farthest[16]  # 4 a + b, for the two corners a > b of a mask that are farthest apart
    cplx inverse_gaps[4][4]  # 1 / (x[b] - x[a])


cdef void near_weights(const cplx *x, cplx *weights) noexcept nogil:
    cdef Differences table
    cdef cplx ln, square
    cdef double shrink = 1.0 / sqrt(max(norm(x[0]), norm(x[1]), norm(x[2]), norm(x[3])))
    cdef int i
    for i in range(4):
        table.x[i] = scale(shrink, x[i])
    for i in range(5):
        table.known_masks[i] = 0
    for i in range(4):  # g and g' at each corner, where every recursion ends
        ln, square = logarithm(table.x[i]), table.x[i] * table.x[i]
        table.known[4][1 << i], table.known[i][1 << i] = square * table.x[i] * ln, square * (scale(3, ln) + 1)
        table.known_masks[4] |= 1 << (1 << i)
        table.known_masks[i] |= 1 << (1 << i)
    find_farthest(&table)
    for i in range(4):
        weights[i] = scale(shrink, divided_difference(&table, 15, i))


cdef inline void find_farthest(Differences *table) noexcept nogil:
    cdef double[16] widths
    cdef int a, b, mask, smaller
    for mask in range(16):
        widths[mask], table.farthest[mask] = -1.0, 0
    for a in range(4):
        for b in range(a):
            mask = 1 << a | 1 << b
            widths[mask], table.farthest[mask] = norm(table.x[b] - table.x[a]), 4 * a + b
            table.inverse_gaps[a][b] = reciprocal(table.x[b] - table.x[a])  # unused if the corners are equal
    for mask in range(7, 16):
        for a in range(4):
            smaller = mask & ~(1 << a)
            if widths[smaller] > widths[mask]:
                widths[mask], table.farthest[mask] = widths[smaller], table.farthest[smaller]


cdef cplx divided_difference(Differences *table, int mask, int twice) noexcept nogil:
    cdef cplx nodes[5]
    cdef cplx centre = 0, value
    cdef int i, a, b, count = 0
    cdef double radius = 0.0
    for i in range(4):
        nodes[count] = table.x[i]
        count += mask >> i & 1
    if twice < 4:
        nodes[count] = table.x[twice]
        count += 1
    for i in range(count):
        centre += nodes[i]
    centre = scale(1.0 / count, centre)
    for i in range(count):
        radius = max(radius, norm(nodes[i] - centre))
    if radius <= CLUSTER_RADIUS * CLUSTER_RADIUS * norm(centre):
        value = cluster_series(nodes, count, centre, sqrt(radius / norm(centre)))
    else:
        a, b = table.farthest[mask] >> 2, table.farthest[mask] & 3
        value = (without(table, mask, twice, a) - without(table, mask, twice, b)) * table.inverse_gaps[a][b]
    table.known[twice][mask] = value
    table.known_masks[twice] |= 1 << mask
    return value


cdef inline cplx without(Differences *table, int mask, int twice, int corner) noexcept nogil:
    if corner == twice:
        twice = 4
    else:
        mask &= ~(1 << corner)
    if table.known_masks[twice] >> mask & 1:
        return table.known[twice][mask]
    return divided_difference(table, mask, twice)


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

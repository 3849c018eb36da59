# Eigenvalues and eigenvectors of a small general complex matrix, by shifted QR.
# At 3 x 3, LAPACK's zgeev spends several times the arithmetic on its set-up.

cdef double ROUNDING = 1e-16


ctypedef struct Rotation:
    cplx c
    cplx s


cdef inline Rotation givens(cplx a, cplx b) noexcept nogil:
    """The unitary [[conj c, conj s], [-s, c]] that takes (a, b) to (r, 0)."""
    cdef double size = norm(a) + norm(b)
    if size == 0.0:
        return Rotation(1, 0)
    size = 1.0 / sqrt(size)
    return Rotation(scale(size, a), scale(size, b))


cdef inline void rotate(cplx *a, cplx *q, int n, int i, Rotation r, int first, int last) noexcept nogil:
    """A similarity on rows and columns i, i + 1. Columns before `first`, rows after `last` are zero."""
    cdef int j
    cdef cplx x, y, c = r.c.conjugate(), s = r.s.conjugate()
    for j in range(first, n):
        x, y = a[i * n + j], a[(i + 1) * n + j]
        a[i * n + j], a[(i + 1) * n + j] = c * x + s * y, r.c * y - r.s * x
    for j in range(last + 1):
        x, y = a[j * n + i], a[j * n + i + 1]
        a[j * n + i], a[j * n + i + 1] = r.c * x + r.s * y, c * y - s * x
    for j in range(n):
        x, y = q[j * n + i], q[j * n + i + 1]
        q[j * n + i], q[j * n + i + 1] = r.c * x + r.s * y, c * y - s * x


cdef inline cplx wilkinson_shift(const cplx *a, int n, int last) noexcept nogil:
    """The eigenvalue of the trailing 2 x 2 block that is nearer its last diagonal element."""
    cdef cplx corner = a[last * n + last]
    cdef cplx half = scale(0.5, a[(last - 1) * (n + 1)] - corner)
    cdef cplx root = square_root(half * half + a[(last - 1) * n + last] * a[last * n + last - 1])
    return corner + (half - root if norm(half - root) < norm(half + root) else half + root)


cdef bint schur(cplx *a, cplx *q, int n, double negligible) noexcept nogil:
    """Overwrite A with the triangle T of A = Q T Q^+. False if QR did not converge."""
    cdef int i, j, first, last = n - 1, steps = 0
    cdef cplx shift
    for i in range(n):
        for j in range(n):
            q[i * n + j] = i == j
    for j in range(n - 2):
        for i in range(n - 2, j, -1):
            rotate(a, q, n, i, givens(a[i * n + j], a[(i + 1) * n + j]), j, n - 1)
    while last > 0:
        first = last
        while first > 0 and norm(a[first * n + first - 1]) > negligible:
            first -= 1
        if first == last:
            last -= 1
            steps = 0
            continue
        steps += 1
        if steps > 100:
            return False
        shift = wilkinson_shift(a, n, last)
        if steps % 10 == 0:  # leave a cycle
            shift += 0.75 * sqrt(norm(a[last * n + last - 1]))
        rotate(
            a, q, n, first, givens(a[first * (n + 1)] - shift, a[(first + 1) * n + first]),
            first, min(first + 2, last),
        )
        for i in range(first + 1, last):
            rotate(a, q, n, i, givens(a[i * n + i - 1], a[(i + 1) * n + i - 1]), i - 1, min(i + 2, last))
    return True


cdef bint diagonalise(cplx *a, int n, cplx *values, cplx *right, cplx *left, cplx *work) noexcept nogil:
    """A = sum_m values[m] right[m, :]^T left[m, :]. Destroys A; `work` holds n^2 + n numbers."""
    cdef cplx *q = work
    cdef cplx *v = work + n * n
    cdef cplx total, mean = 0
    cdef double size = 0.0
    cdef int i, j, m
    for i in range(n):
        mean += scale(1.0 / n, a[i * (n + 1)])
    for i in range(n):
        a[i * (n + 1)] -= mean
    for i in range(n * n):
        size += norm(a[i])
    if not schur(a, q, n, size * ROUNDING * ROUNDING):
        return False
    # Keep equal eigenvalues apart, so that the vectors of a defective pair stay independent.
    cdef double least_gap = 1e-8 * sqrt(size) + 1e-100
    for m in range(1, n):
        j = 0
        while j < m:
            if norm(a[m * (n + 1)] - a[j * (n + 1)]) < least_gap * least_gap:
                a[m * (n + 1)] += 2 * least_gap
                j = 0
            else:
                j += 1
    for m in range(n):
        values[m] = a[m * (n + 1)] + mean
        # The triangle's right vector fills v[:m], its left vector v[m + 1:].
        v[m] = 1
        for i in range(m - 1, -1, -1):
            total = 0
            for j in range(i + 1, m + 1):
                total += a[i * n + j] * v[j]
            v[i] = total * reciprocal(a[m * (n + 1)] - a[i * (n + 1)])
        for i in range(m + 1, n):
            total = 0
            for j in range(m, i):
                total += v[j] * a[j * n + i]
            v[i] = total * reciprocal(a[m * (n + 1)] - a[i * (n + 1)])
        for i in range(n):
            right[m * n + i] = left[m * n + i] = 0
            for j in range(m + 1):
                right[m * n + i] += q[i * n + j] * v[j]
            for j in range(m, n):
                left[m * n + i] += v[j] * q[i * n + j].conjugate()
    return True

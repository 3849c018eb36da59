# The matrix steps of a blocked update, on BLAS or, where that is faster, on the loops of simd.h.
# Matrices are row-major. h is n x n, and a block's arrays have `block` columns or rows.

from scipy.linalg.cython_blas cimport daxpy, dgemm, dger

cdef extern from "simd.h" nogil:
    bint simd_available()
    void simd_exchange(int, double *, int, double)
    void simd_mix_rows(int, int, int, int, const double *, const double *, double *)
    void simd_update(int, int, int, int, const long *, const double *, const double *, double *)
    void simd_add_rows(int, int, double, const double *, double *)

cdef enum:
    # Rows i, i + 4, ... add to one array of diagonal sums, so that its vectors stay aligned.
    PHASES = 4

ctypedef struct Block:
    bint simd
    int n
    int width  # slices in a full block
    int first
    int size  # slices in this block
    int count  # slices that changed
    long *slices  # their numbers within the block
    double *changed  # 1 for those, 0 for the others
    double *mixed  # width x n
    double *work  # width x n


cdef inline void exchange(Block *b, double *s, int index, double factor) noexcept nogil:
    """A Gauss-Jordan step: take out row and column `index`, with 1 where they cross, and add
    factor * column * row.
    """
    cdef int i, step = 1, width = b.width
    if b.simd:
        simd_exchange(width, s, index, factor)
        return
    for i in range(width):
        b.work[i], b.work[width + i] = s[i * width + index], s[index * width + i]
        s[i * width + index] = s[index * width + i] = 0.0
    b.work[index] = b.work[width + index] = 1.0
    dger(&width, &width, &factor, b.work + width, &step, b.work, &step, s, &width)


cdef inline void mix_rows(Block *b, double *mixer, double *h) noexcept nogil:
    """mixed = mixer[:count] h[B, :]"""
    cdef double one = 1.0, zero = 0.0
    cdef double *rows = h + b.first * b.n
    if b.simd:
        simd_mix_rows(b.width, b.n, b.size, b.count, mixer, rows, b.mixed)
    else:
        dgemm("N", "N", &b.n, &b.count, &b.size, &one, rows, &b.n, mixer, &b.width, &zero, b.mixed, &b.n)


cdef inline void update(Block *b, double *h) noexcept nogil:
    """Take the changed columns out of h, and add their product with `mixed`."""
    cdef int i, p
    cdef double one = 1.0
    cdef double *row
    if b.simd:
        simd_update(b.width, b.n, b.first, b.count, b.slices, b.changed, b.mixed, h)
        return
    for i in range(b.n):
        row = h + i * b.n + b.first
        for p in range(b.count):
            b.work[i * b.count + p], row[b.slices[p]] = row[b.slices[p]], 0.0
    dgemm("N", "N", &b.n, &b.n, &b.count, &one, b.mixed, &b.n, b.work, &b.count, &one, h, &b.n)


cdef inline void add_diagonals(Block *b, int rows, double factor, double *h, double *sums) noexcept nogil:
    """Add factor * h[i, j] to sums[i % PHASES, n - (i - j) + i % PHASES], whose rows are 2 n long."""
    cdef int i, phase, step = 1
    if b.simd:
        simd_add_rows(b.n, rows, factor, h, sums)
        return
    for i in range(rows):
        phase = i % PHASES
        daxpy(&b.n, &factor, h + i * b.n, &step, sums + (2 * phase + 1) * b.n - i + phase, &step)


cdef aligned_zeros(shape):
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape))
    memory = np.zeros(size + 8)
    start = (-memory.ctypes.data % 64) // 8
    return memory[start:start + size].reshape(shape)

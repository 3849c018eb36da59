# One flavour's operators, and the inverse M of A[i, j] = Delta(creator i - annihilator j). They are in no order.
# Side 0 is the creators, and side 1 the annihilators. M is by (annihilator, creator).

ctypedef struct Bath:
    int order
    int stride
    double *times[2]
    double *inverse
    const double *table  # Delta from 0+ to beta-, and one node more
    double beta, per_step
    double *column  # M A[:, new annihilator]
    double *row  # A[new creator, :] M
    double *work


cdef inline double hybridisation(const Bath *bath, double lag) noexcept nogil:
    cdef bint negative = lag < 0
    cdef double position = (lag + negative * bath.beta) * bath.per_step
    cdef int node = <int> position
    return (1 - 2 * negative) * (bath.table[node] + (position - node) * (bath.table[node + 1] - bath.table[node]))


cdef inline int index_of(const Bath *bath, int side, double time) noexcept nogil:
    cdef int index = 0
    while bath.times[side][index] != time:
        index += 1
    return index


cdef inline void fill_work(Bath *bath, int side, double time) noexcept nogil:
    """The elements of A between a new operator and those of the other side."""
    cdef int i
    cdef double direction = 1 - 2 * side
    for i in range(bath.order):
        bath.work[i] = hybridisation(bath, direction * (time - bath.times[1 - side][i]))


cdef inline void times_work(Bath *bath) noexcept nogil:
    """column = M work"""
    cdef int i, j
    cdef double even, odd
    cdef const double *line
    for j in range(bath.order):
        line, even, odd = bath.inverse + j * bath.stride, 0.0, 0.0
        for i in range(bath.order >> 1):
            even += line[2 * i] * bath.work[2 * i]
            odd += line[2 * i + 1] * bath.work[2 * i + 1]
        bath.column[j] = even + odd + (line[bath.order - 1] * bath.work[bath.order - 1] if bath.order & 1 else 0.0)


cdef inline void work_times(Bath *bath) noexcept nogil:
    """row = work M"""
    cdef int i, j, order = bath.order
    cdef double factor
    cdef double *row = bath.row
    cdef const double *line
    for i in range(order):
        row[i] = 0.0
    for j in range(order):
        line, factor = bath.inverse + j * bath.stride, bath.work[j]
        for i in range(order):
            row[i] += factor * line[i]


cdef inline void subtract_product(Bath *bath, double factor) noexcept nogil:
    """M -= factor column row"""
    cdef int i, j, order = bath.order
    cdef double scaled
    cdef double *line
    cdef const double *row = bath.row
    for j in range(order):
        line, scaled = bath.inverse + j * bath.stride, factor * bath.column[j]
        for i in range(order):
            line[i] -= scaled * row[i]


cdef inline double insertion_ratio(Bath *bath, double creator, double annihilator, double element) noexcept nogil:
    """Of the determinants. `element` is the new corner of A."""
    cdef int j
    fill_work(bath, 1, annihilator)
    times_work(bath)
    fill_work(bath, 0, creator)
    for j in range(bath.order):
        element -= bath.work[j] * bath.column[j]
    return element


cdef inline void insert_pair(Bath *bath, double creator, double annihilator, double ratio) noexcept nogil:
    """After `insertion_ratio`."""
    cdef int i, last = bath.order
    cdef double corner = 1.0 / ratio
    work_times(bath)
    subtract_product(bath, -corner)
    for i in range(last):
        bath.inverse[i * bath.stride + last] = -corner * bath.column[i]
        bath.inverse[last * bath.stride + i] = -corner * bath.row[i]
    bath.inverse[last * bath.stride + last] = corner
    bath.times[0][last], bath.times[1][last] = creator, annihilator
    bath.order += 1


cdef inline void take_cross(Bath *bath, int creator, int annihilator) noexcept nogil:
    """Copies that column and that row of M; -1 leaves one as it is."""
    cdef int i
    for i in range(bath.order * (creator >= 0)):
        bath.column[i] = bath.inverse[i * bath.stride + creator]
    for i in range(bath.order * (annihilator >= 0)):
        bath.row[i] = bath.inverse[annihilator * bath.stride + i]


cdef inline void remove_pair(Bath *bath, int creator, int annihilator) noexcept nogil:
    """The last of each side takes the place that is freed."""
    cdef int i, last = bath.order - 1
    take_cross(bath, creator, annihilator)
    subtract_product(bath, 1.0 / bath.row[creator])
    for i in range(bath.order):
        bath.inverse[annihilator * bath.stride + i] = bath.inverse[last * bath.stride + i]
    for i in range(last):
        bath.inverse[i * bath.stride + creator] = bath.inverse[i * bath.stride + last]
    bath.times[0][creator], bath.times[1][annihilator] = bath.times[0][last], bath.times[1][last]
    bath.order = last


cdef inline double shift_ratio(Bath *bath, int side, int index, double time) noexcept nogil:
    cdef int i, step = 1 if side else bath.stride
    cdef const double *line = bath.inverse + index * (bath.stride if side else 1)
    cdef double ratio = 0.0
    fill_work(bath, side, time)
    for i in range(bath.order):
        ratio += bath.work[i] * line[i * step]
    return ratio


cdef inline void shift_operator(Bath *bath, int side, int index, double time, double ratio) noexcept nogil:
    """After `shift_ratio`."""
    if side == 0:
        work_times(bath)
        bath.row[index] -= 1.0
        take_cross(bath, index, -1)
    else:
        times_work(bath)
        bath.column[index] -= 1.0
        take_cross(bath, -1, index)
    subtract_product(bath, 1.0 / ratio)
    bath.times[side][index] = time

# The atom's history: the times at which any flavour changes, in order, and its state after each.
# Entry 0 is at time 0, and entry `count` at beta. Bit f of a state is the occupation of flavour f.

from libc.string cimport memmove

ctypedef struct Timeline:
    double beta
    int count
    double *times
    int *states

ctypedef struct Walk:
    # What was met on going forward from a time.
    double length
    double energy  # the integral of the change of the atom's energy
    bint blocked


cdef inline int locate(const Timeline *line, double time) noexcept nogil:
    """The last entry at or before a time. There is no branch to mispredict."""
    cdef int first = 0, half, size = line.count
    while size > 1:
        half = size >> 1
        first += half * (line.times[first + half] <= time)
        size -= half
    return first


cdef inline Walk walk(const Timeline *line, const double *energies, int entry, double start, double length,
                      int flipped) noexcept nogil:
    """For flipping these bits over a length of time, or until one of them changes."""
    cdef int state = line.states[entry], begun = state & flipped
    cdef double now = start, end = start + length, offset = 0.0, following, energy = 0.0
    while True:
        following = line.times[entry + 1] + offset
        if following >= end:
            return Walk(length, energy + (end - now) * (energies[state ^ flipped] - energies[state]), False)
        energy += (following - now) * (energies[state ^ flipped] - energies[state])
        now = following
        entry += 1
        if entry == line.count:
            entry, offset = 0, offset + line.beta
        state = line.states[entry]
        if state & flipped != begun:
            return Walk(now - start, energy, True)


cdef inline int following_change(const Timeline *line, int entry, int bits) noexcept nogil:
    cdef int begun = line.states[entry] & bits
    while line.states[entry] & bits == begun:
        entry = entry + 1 if entry + 1 < line.count else 0
    return entry


cdef inline void add_entry(Timeline *line, double time) noexcept nogil:
    cdef int entry = locate(line, time)
    memmove(line.times + entry + 2, line.times + entry + 1, (line.count - entry) * sizeof(double))
    memmove(line.states + entry + 1, line.states + entry, (line.count - entry) * sizeof(int))
    line.times[entry + 1] = time
    line.count += 1


cdef inline void drop_entry(Timeline *line, double time) noexcept nogil:
    cdef int entry = locate(line, time)
    line.count -= 1
    memmove(line.times + entry, line.times + entry + 1, (line.count - entry + 1) * sizeof(double))
    memmove(line.states + entry, line.states + entry + 1, (line.count - entry) * sizeof(int))


cdef inline void flip(Timeline *line, double start, double end, int bits) noexcept nogil:
    """From the entry at one time up to that at another."""
    cdef int entry = locate(line, start)
    while line.times[entry] != end:
        line.states[entry] ^= bits
        entry = entry + 1 if entry + 1 < line.count else 0

# The local moves. Each returns whether it was accepted.
#
# A stretch is a segment or an anti-segment: the time between two successive operators of one flavour.
# Most proposals fail on the atom's energy alone. So insertions and removals pass two tests, which together keep
# detailed balance: the first takes one element of A for the ratio of determinants, and the second corrects that.

from libc.math cimport exp, fabs

ctypedef struct State:
    Timeline line
    Bath *baths
    int flavours
    const double *energies  # of the atom, by state
    double scale  # of the lengths that are proposed
    double sign
    bitgen_t *random

ctypedef struct Stretch:
    int flavour
    int side  # of the operator that begins it
    int index
    int entry
    double start


cdef inline double uniform(State *s) noexcept nogil:
    return s.random.next_double(s.random.state)


cdef inline int one_of(State *s, int count) noexcept nogil:
    return <int> (uniform(s) * count)


cdef inline double some_length(State *s) noexcept nogil:
    """Up to beta, with the density of `length_density`. Most are short, but a moment can last for all of beta."""
    cdef double u = uniform(s) * s.line.beta / (s.line.beta + s.scale)
    return s.scale * u / (1.0 - u)


cdef inline double length_density(const State *s, double length) noexcept nogil:
    return s.scale * (s.line.beta + s.scale) / (s.line.beta * (length + s.scale) * (length + s.scale))


cdef inline double wrapped(const State *s, double time) noexcept nogil:
    return time - s.line.beta * (time >= s.line.beta) + s.line.beta * (time < 0.0)


cdef inline bint is_taken(const State *s, double time) noexcept nogil:
    """Rounding can give a time that is there already."""
    return time >= s.line.beta or s.line.times[locate(&s.line, time)] == time


cdef inline bint passes(State *s, double factor, double energy) noexcept nogil:
    """Metropolis for factor * exp(-energy). A cheap bound settles most cases."""
    cdef double u = uniform(s)
    if energy > 0 and factor < u * (1.0 + energy * (1.0 + energy * (0.5 + energy * (1.0 / 6.0)))):
        return False
    return u < factor * exp(-energy)


cdef inline bint pick_operator(State *s, Stretch *picked) noexcept nogil:
    picked.flavour = one_of(s, s.flavours)
    cdef Bath *bath = s.baths + picked.flavour
    if bath.order == 0:
        return False
    cdef int number = one_of(s, 2 * bath.order)
    picked.side, picked.index = number & 1, number >> 1
    picked.start = bath.times[picked.side][picked.index]
    picked.entry = locate(&s.line, picked.start)
    return True


cdef inline bint try_insertion(State *s) noexcept nogil:
    cdef int flavour = one_of(s, s.flavours), bit = 1 << flavour
    cdef Bath *bath = s.baths + flavour
    cdef double start = uniform(s) * s.line.beta, length = some_length(s)
    cdef int entry = locate(&s.line, start)
    cdef Walk found = walk(&s.line, s.energies, entry, start, length, bit)
    if found.blocked:
        return False
    cdef double end = wrapped(s, start + length)
    cdef double creator = end if s.line.states[entry] & bit else start
    cdef double annihilator = start if s.line.states[entry] & bit else end
    cdef double element = hybridisation(bath, creator - annihilator)
    cdef double proposal = s.line.beta / (2 * (bath.order + 1) * length_density(s, length))
    if not passes(s, proposal * fabs(element), found.energy):
        return False
    cdef double ratio = insertion_ratio(bath, creator, annihilator, element)
    if uniform(s) * fabs(element) >= fabs(ratio) or start == end or is_taken(s, start) or is_taken(s, end):
        return False
    insert_pair(bath, creator, annihilator, ratio)
    add_entry(&s.line, start)
    add_entry(&s.line, end)
    flip(&s.line, start, end, bit)
    s.sign *= 1 - 2 * (ratio * (creator - annihilator) > 0)  # Delta is negative at positive lags
    return True


cdef inline bint try_removal(State *s) noexcept nogil:
    cdef Stretch picked
    if not pick_operator(s, &picked):
        return False
    cdef Bath *bath = s.baths + picked.flavour
    cdef int bit = 1 << picked.flavour
    cdef Walk found = walk(&s.line, s.energies, picked.entry, picked.start, 2 * s.line.beta, bit)
    cdef double end = s.line.times[following_change(&s.line, picked.entry, bit)]
    cdef double lag = (1 - 2 * picked.side) * (picked.start - end), element = hybridisation(bath, lag)
    cdef double proposal = 2 * bath.order * length_density(s, found.length) / s.line.beta
    if not passes(s, proposal / fabs(element), found.energy):
        return False
    cdef int other = index_of(bath, 1 - picked.side, end)
    cdef int creator = other if picked.side else picked.index, annihilator = picked.index if picked.side else other
    cdef double ratio = bath.inverse[annihilator * bath.stride + creator]
    if uniform(s) >= fabs(ratio * element):
        return False
    remove_pair(bath, creator, annihilator)
    flip(&s.line, picked.start, end, bit)
    drop_entry(&s.line, picked.start)
    drop_entry(&s.line, end)
    s.sign *= 1 - 2 * (ratio * lag > 0)
    return True


cdef inline bint try_shift(State *s) noexcept nogil:
    """Of one operator, to either side. It may pass those of other flavours."""
    cdef Stretch picked
    if not pick_operator(s, &picked):
        return False
    cdef Bath *bath = s.baths + picked.flavour
    cdef int bit = 1 << picked.flavour
    cdef bint forward = uniform(s) < 0.5
    cdef double length = some_length(s), moved = picked.start + (length if forward else -length)
    cdef double time = wrapped(s, moved)
    cdef Walk found
    if is_taken(s, time):
        return False
    if forward:
        found = walk(&s.line, s.energies, picked.entry, picked.start, length, bit)
    else:  # it must be stopped by the operator itself, and by no earlier one
        found = walk(&s.line, s.energies, locate(&s.line, time), time, 2 * s.line.beta, bit)
        found.blocked = following_change(&s.line, locate(&s.line, time), bit) != picked.entry
    if found.blocked or not passes(s, 1.0, found.energy):
        return False
    cdef double ratio = shift_ratio(bath, picked.side, picked.index, time)
    if uniform(s) >= fabs(ratio):
        return False
    shift_operator(bath, picked.side, picked.index, time, ratio)
    add_entry(&s.line, time)
    flip(&s.line, picked.start if forward else time, time if forward else picked.start, bit)
    drop_entry(&s.line, picked.start)
    s.sign *= (1 - 2 * (ratio < 0)) * (1 - 2 * (time != moved))
    return True


cdef inline bint try_handover(State *s) noexcept nogil:
    """A stretch passes to another flavour. That turns a moment in one step, at no cost in charge."""
    cdef Stretch picked
    if not pick_operator(s, &picked):
        return False
    cdef int taker = (picked.flavour + 1 + one_of(s, s.flavours - 1)) % s.flavours
    cdef int own = 1 << picked.flavour, bits = own | 1 << taker, begun = s.line.states[picked.entry] & bits
    if begun == 0 or begun == bits:
        return False
    cdef int last = following_change(&s.line, picked.entry, bits)
    if (s.line.states[last] ^ begun) & bits != own:
        return False
    cdef Bath *old = s.baths + picked.flavour
    cdef Bath *new = s.baths + taker
    cdef Walk found = walk(&s.line, s.energies, picked.entry, picked.start, 2 * s.line.beta, bits)
    cdef double end = s.line.times[last]
    cdef int other = index_of(old, 1 - picked.side, end)
    cdef int i = other if picked.side else picked.index, j = picked.index if picked.side else other
    cdef double creator = old.times[0][i], annihilator = old.times[1][j]
    cdef double gained = insertion_ratio(new, creator, annihilator, hybridisation(new, creator - annihilator))
    cdef double ratio = gained * old.inverse[j * old.stride + i]
    if not passes(s, fabs(ratio) * old.order / (new.order + 1), found.energy):
        return False
    insert_pair(new, creator, annihilator, gained)
    remove_pair(old, i, j)
    flip(&s.line, picked.start, end, bits)
    s.sign *= 1 - 2 * (ratio < 0)
    return True


cdef inline bint try_whole_lines(State *s) noexcept nogil:
    """One or two flavours without operators, between empty and full."""
    cdef int first = one_of(s, s.flavours), second = one_of(s, s.flavours), entry, bits = 1 << first | 1 << second
    if s.baths[first].order or s.baths[second].order:
        return False
    if not passes(s, 1.0, walk(&s.line, s.energies, 0, 0.0, s.line.beta, bits).energy):
        return False
    for entry in range(s.line.count):
        s.line.states[entry] ^= bits
    return True

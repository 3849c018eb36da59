# The measurements. Each adds its value times the sign.


cdef inline void measure_green(State *s, int flavour, const double *potentials, double *sums,
                               int steps) noexcept nogil:
    """Adds M at each lag to the two nearest of `steps` + 1 nodes, for -beta G and for -beta Sigma G.

    The second has the factor sum_g U_fg n_g (Hafermann et al., Phys. Rev. B 85, 205106), as the mean of its values
    at the two operators. `potentials` has that by state.
    """
    cdef Bath *bath = s.baths + flavour
    cdef int i, j, node
    cdef bint negative
    cdef double own, lag, position, value, upper, factor, per_step = steps / s.line.beta * (1.0 - 1e-15)
    cdef double *target
    for i in range(bath.order):
        bath.work[i] = 0.5 * potentials[s.line.states[locate(&s.line, bath.times[0][i])]]
    for j in range(bath.order):
        own = 0.5 * potentials[s.line.states[locate(&s.line, bath.times[1][j])]]
        for i in range(bath.order):
            lag = bath.times[1][j] - bath.times[0][i]
            negative = lag < 0
            position = (lag + negative * s.line.beta) * per_step
            node = <int> position
            value, factor = (1 - 2 * negative) * s.sign * bath.inverse[j * bath.stride + i], own + bath.work[i]
            upper, target = value * (position - node), sums + 2 * node
            target[0] += value - upper
            target[1] += (value - upper) * factor
            target[2] += upper
            target[3] += upper * factor


cdef inline void measure_states(State *s, double *times_in) noexcept nogil:
    cdef int entry
    for entry in range(s.line.count):
        times_in[s.line.states[entry]] += s.sign * (s.line.times[entry + 1] - s.line.times[entry])


cdef inline double time_integral(const State *s, const double *values) noexcept nogil:
    """Of a quantity that is given by state."""
    cdef int entry
    cdef double total = 0.0
    for entry in range(s.line.count):
        total += values[s.line.states[entry]] * (s.line.times[entry + 1] - s.line.times[entry])
    return total


cdef inline void measure_spin(State *s, const double *spins, double *jumps, double *bends, int steps) noexcept nogil:
    """-beta d^2/dtau^2 of <M(tau) M(0)> is a sum over pairs of jumps of M. Each pair is added once, like M in G."""
    cdef int i, j, node
    cdef double position, value, per_step = steps / s.line.beta * (1.0 - 1e-15)
    for i in range(1, s.line.count):
        jumps[i] = spins[s.line.states[i]] - spins[s.line.states[i - 1]]
        for j in range(1, i):
            position = (s.line.times[i] - s.line.times[j]) * per_step
            node, value = <int> position, s.sign * jumps[i] * jumps[j]
            bends[node] += value * (node + 1 - position)
            bends[node + 1] += value * (position - node)

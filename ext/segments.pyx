"""The hybridisation expansion in the segment picture (Werner et al., Phys. Rev. Lett. 97, 076405).

The state is in segments_timeline.pxi and segments_bath.pxi; the moves and the measurements have a file each.
"""

from cpython.pycapsule cimport PyCapsule_GetPointer

import numpy as np

cdef extern from "numpy/random/bitgen.h":
    ctypedef struct bitgen_t:
        void *state
        double (*next_double)(void *state) noexcept nogil

include "segments_timeline.pxi"
include "segments_bath.pxi"
include "segments_moves.pxi"
include "segments_measurements.pxi"

cdef enum:
    MOST_FLAVOURS = 14
    SWEEPS_PER_SPIN = 32  # its correlation costs far more than G

cdef double TUNING_RATE = 0.05


cdef class SegmentSweeper:
    """One Markov chain. `energies` and `spins` are by state of the atom, `potentials` by (flavour, state), and
    `hybridisations` by (flavour, time from 0+ to beta-). `classes` numbers the equivalent flavours from 0.

    A sweep has `effort` moves for each pair of operators and each flavour. Warming up follows the number of pairs,
    and sampling holds it. `shares` are those of insertions or removals, shifts, handovers and whole lines.
    """

    cdef State state
    cdef Bath baths[MOST_FLAVOURS]
    cdef readonly long long tried, accepted
    cdef readonly double typical_order
    cdef double effort
    cdef double[3] limits
    cdef long long measured
    cdef object bit_generator
    cdef const double[::1] energies, spins
    cdef const double[:, ::1] potentials, tables, fillings
    cdef const int[::1] classes
    cdef double[:, :, ::1] inverses, vectors
    cdef double[::1] times, jumps, spin_squares
    cdef int[::1] states

    def __init__(self, double beta, energies, spins, potentials, hybridisations, classes, double scale, double effort,
                 shares, bit_generator):
        flavours = len(classes)
        if not (
            2 <= flavours <= MOST_FLAVOURS and np.shape(potentials) == (flavours, 2**flavours)
            and np.shape(energies) == np.shape(spins) == (2**flavours,) and len(hybridisations) == flavours
            and np.min(classes) >= 0 and np.shape(hybridisations)[1] > 1 and beta > 0 and scale > 0
        ):
            raise ValueError("the shapes of the atom's tables and of the hybridisations do not agree")
        self.energies, self.spins = np.ascontiguousarray(energies, float), np.ascontiguousarray(spins, float)
        self.potentials, self.classes = np.ascontiguousarray(potentials, float), np.ascontiguousarray(classes, np.intc)
        self.tables = np.ascontiguousarray(np.pad(hybridisations, ((0, 0), (0, 1)), mode="edge"), float)
        self.spin_squares = np.square(self.spins)
        numbers = np.arange(2**flavours) >> np.arange(flavours)[:, None] & 1
        self.fillings = np.equal.outer(np.arange(np.max(classes) + 1), classes) @ numbers / beta
        self.limits, self.effort = np.cumsum(shares)[:3] / np.sum(shares), effort
        self.bit_generator = bit_generator
        self.state.random = <bitgen_t *> PyCapsule_GetPointer(bit_generator.capsule, "BitGenerator")
        self.state.flavours, self.state.baths, self.state.energies = flavours, self.baths, &self.energies[0]
        self.state.scale, self.state.line.beta = scale, beta
        self.load(np.zeros(1), np.zeros(1, dtype=np.intc), [np.zeros((2, 0))] * flavours, [0.0] * flavours, 1.0)

    # The state, as arrays

    @property
    def sign(self):
        return self.state.sign

    @property
    def timeline(self):
        count = self.state.line.count
        return np.array(self.times[:count]), np.array(self.states[:count])

    @property
    def operators(self):
        """For each flavour, by (side, index)."""
        return [np.array(self.vectors[f, :2, :self.baths[f].order]) for f in range(self.state.flavours)]

    @property
    def inverse_matrices(self):
        orders = [self.baths[f].order for f in range(self.state.flavours)]
        return [np.array(self.inverses[f, :order, :order]) for f, order in enumerate(orders)]

    def load(self, times, states, operators, inverses, double sign):
        """They must agree with one another. There is room for twice the orders."""
        cdef int f, flavours = self.state.flavours, count = len(times)
        cdef int room = 8 * ((2 * max(own.shape[1] for own in operators) + 16) // 8)
        if count != 1 + sum(own.size for own in operators) or not 0 <= np.min(states) <= np.max(states) < 2**flavours:
            raise ValueError("the timeline and the operators do not agree")
        self.inverses, self.vectors = np.zeros((flavours, room, room)), np.zeros((flavours, 5, room))
        self.times, self.jumps = np.zeros((2, 2 * flavours * room + 4))
        self.states = np.zeros(len(self.times), dtype=np.intc)
        np.asarray(self.times)[:count + 1], np.asarray(self.states)[:count] = [*times, self.state.line.beta], states
        self.state.line.count, self.state.line.times, self.state.line.states = count, &self.times[0], &self.states[0]
        self.state.sign = sign
        for f in range(flavours):
            order = operators[f].shape[1]
            np.asarray(self.vectors)[f, :2, :order] = operators[f]
            np.asarray(self.inverses)[f, :order, :order] = inverses[f]
            self.baths[f].order, self.baths[f].stride, self.baths[f].inverse = order, room, &self.inverses[f, 0, 0]
            self.baths[f].times[0], self.baths[f].times[1] = &self.vectors[f, 0, 0], &self.vectors[f, 1, 0]
            self.baths[f].column, self.baths[f].row = &self.vectors[f, 2, 0], &self.vectors[f, 3, 0]
            self.baths[f].work, self.baths[f].table = &self.vectors[f, 4, 0], &self.tables[f, 0]
            self.baths[f].beta = self.state.line.beta
            self.baths[f].per_step = (self.tables.shape[1] - 2) / self.state.line.beta

    # Sweeps

    def warm_up(self, long sweeps):
        with nogil:
            for _ in range(sweeps):
                self.typical_order += TUNING_RATE * ((self.state.line.count - 1) // 2 - self.typical_order)
                self.sweep()

    def sample(self, long sweeps, double[:, :, ::1] green, double[::1] states, double[::1] orders, double[::1] spin,
               double[:, ::1] probes):
        """Sweep, measure after every sweep, and return the sum of the signs.

        `green` is by (class, node, G or Sigma G); `states` gets the time in each, and `orders` that of each flavour.
        `spin` gets (int M)^2; then, on some sweeps, their sign, int M^2 and the bends. `probes` gets the sum and
        the sum of squares of each class's electrons, and of the order.
        """
        cdef int f, classes = self.fillings.shape[0]
        cdef double signs = 0.0, value
        cdef State *s = &self.state
        if not (
            (green.shape[0], green.shape[2]) == (classes, 2) and green.shape[1] > 1 and spin.shape[0] > 4
            and (states.shape[0], orders.shape[0]) == (self.energies.shape[0], s.flavours)
            and (probes.shape[0], probes.shape[1]) == (2, classes + 1)
        ):
            raise ValueError("an accumulator has the wrong shape")
        with nogil:
            for _ in range(sweeps):
                self.sweep()
                signs += s.sign
                for f in range(s.flavours):
                    measure_green(s, f, &self.potentials[f, 0], &green[self.classes[f], 0, 0], green.shape[1] - 1)
                    orders[f] += s.sign * s.baths[f].order
                measure_states(s, &states[0])
                spin[0] += s.sign * time_integral(s, &self.spins[0]) ** 2
                if self.measured % SWEEPS_PER_SPIN == 0:
                    spin[1] += s.sign
                    spin[2] += s.sign * time_integral(s, &self.spin_squares[0])
                    measure_spin(s, &self.spins[0], &self.jumps[0], &spin[3], spin.shape[0] - 4)
                for f in range(classes + 1):
                    value = time_integral(s, &self.fillings[f, 0]) if f < classes else s.line.count
                    probes[0, f] += value
                    probes[1, f] += value * value
                self.measured += 1
        return signs

    cdef void sweep(self) noexcept nogil:
        cdef State *s = &self.state
        cdef int moves = 1 + <int> (self.effort * (self.typical_order + s.flavours))
        cdef double choice
        cdef bint accepted
        for _ in range(moves):
            choice = uniform(s)
            if choice < self.limits[0]:
                accepted = try_insertion(s) if choice < 0.5 * self.limits[0] else try_removal(s)
            elif choice < self.limits[1]:
                accepted = try_shift(s)
            else:
                accepted = try_handover(s) if choice < self.limits[2] else try_whole_lines(s)
            if accepted:
                self.accepted += 1
                self.keep_room()
        self.tried += moves

    cdef inline void keep_room(self) noexcept nogil:
        """The arrays grow when an order has doubled, so hardly ever once the chain is warm."""
        cdef int f
        if self.state.line.count <= 2 * self.baths[0].stride:
            return
        for f in range(self.state.flavours):
            if self.baths[f].order == self.baths[f].stride:
                with gil:
                    self.load(*self.timeline, self.operators, self.inverse_matrices, self.sign)

"""Hirsch-Fye sweeps with one update per slice and flavour, applied in blocks of slices.

The state is h = g - 1, where g = -G is positive with 1 - n on its diagonal. When exp(V) of one flavour
on slice l changes by a factor x, its determinant changes by 1 - n_l + n_l x. So all the fields of a slice
are tried on scalars. Within a block B of slices only h[B, B] is touched; with D = diag(x - 1) the rest
follows as

    h += h[:, B] K g[B, :],    K = D (1 - h[B, B] D)^-1.

Each slice is one Gauss-Jordan step on the block, which then holds K for the slices done and the
current h for those to come.
"""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport fabs
from libc.string cimport memcpy

import numpy as np

include "block_algebra.pxi"

cdef extern from "numpy/random/bitgen.h":
    ctypedef struct bitgen_t:
        void *state
        double (*next_double)(void *state) noexcept nogil

# Flips that cancel leave x = 1 up to rounding; such a slice needs no update.
cdef double UNCHANGED = 1e-14
# Between two full or two empty flavours a flip leaves the weight as it is. Plain Metropolis would then
# accept it on every sweep, and the field would never forget its start. This keeps detailed balance.
cdef double RELUCTANCE = 0.4
# From here on the panels outgrow the first-level cache, and dgemm's packing pays.
cdef int BLAS_FROM_SLICES = 400


cdef class Sweeper:
    """The state of one Markov chain, its local moves and its measurements.

    `pairs[p]` are the two flavours of field p. Flipping that field from the value `s` (0 or 1)
    multiplies their exp(V) by `flip_factors[p, s, :2]`, and the weight by `flip_factors[p, s, 2]`.
    `classes[f]` numbers the sets of equivalent flavours from 0. The caller sets `fields`, and `green`
    and `sign` to match. `simd=False` leaves everything to BLAS.
    """

    cdef public double sign
    cdef readonly long long accepted
    cdef readonly object fields
    cdef object bit_generator
    cdef bitgen_t *random
    cdef int flavours, slices, n_pairs, n_classes
    cdef Block block
    cdef const int[:, ::1] pairs
    cdef const int[::1] classes
    cdef double[:, :, :, ::1] factors  # pair, old value, accepted, (first, second, weight)
    cdef unsigned char[:, ::1] spins
    cdef double[:, :, ::1] h, blocks, diagonal_sums, panels
    cdef double[:, ::1] changes, occupations
    cdef double[::1] empty, filled, change, changed, uniform, probes
    cdef long[::1] changed_slices

    def __init__(self, int slices, pairs, flip_factors, classes, bit_generator, bint simd=True):
        self.pairs = np.ascontiguousarray(pairs, dtype=np.intc).reshape(-1, 2)
        self.classes = np.ascontiguousarray(classes, dtype=np.intc)
        self.slices, self.n_pairs, self.flavours = slices, self.pairs.shape[0], self.classes.shape[0]
        if slices < 2 or np.min(classes) < 0 or np.shape(flip_factors) != (self.n_pairs, 2, 3):
            raise ValueError("need two slices or more, classes from 0, and factors of shape (pairs, 2, 3)")
        if not np.isin(pairs, np.arange(self.flavours)).all():
            raise ValueError("a pair names a flavour that does not exist")
        self.n_classes = np.max(classes) + 1
        self.block.n = (slices + 7) // 8 * 8
        self.block.simd = simd and simd_available() and slices < BLAS_FROM_SLICES
        if self.block.simd:
            self.block.width = 8 if slices <= 64 else 16
        else:
            self.block.width = 16 if slices <= 96 else 32
        self.bit_generator = bit_generator
        self.random = <bitgen_t *> PyCapsule_GetPointer(bit_generator.capsule, "BitGenerator")
        self.factors = np.stack([np.ones_like(flip_factors, dtype=float), flip_factors], axis=2)
        self.sign = 1.0
        self.allocate()

    cdef allocate(self):
        cdef int n = self.block.n, width = self.block.width
        self.h = aligned_zeros((self.flavours, n, n))
        self.spins = self.fields = np.zeros((self.slices, self.n_pairs), dtype=np.uint8)
        self.blocks = aligned_zeros((self.flavours, width, width))
        self.diagonal_sums = aligned_zeros((self.flavours, PHASES, 2 * n))
        self.panels = aligned_zeros((2, width, n))
        self.changes = np.ones((self.flavours, width))
        self.occupations = np.zeros((self.flavours, n))
        self.empty, self.filled, self.change = np.zeros((3, self.flavours))
        self.changed, self.changed_slices = np.zeros(width), np.zeros(width, dtype="l")
        self.uniform = np.zeros(self.n_pairs)
        self.probes = np.zeros(2 * self.n_classes)
        self.block.mixed, self.block.work = &self.panels[0, 0, 0], &self.panels[1, 0, 0]
        self.block.changed, self.block.slices = &self.changed[0], &self.changed_slices[0]

    @property
    def green(self):
        """g[flavour, l, l'] for the present fields."""
        return np.asarray(self.h)[:, :self.slices, :self.slices] + np.eye(self.slices)

    @green.setter
    def green(self, g):
        np.asarray(self.h)[:, :self.slices, :self.slices] = g - np.eye(self.slices)

    def warm_up(self, long sweeps):
        """Sweep without measuring."""
        with nogil:
            for _ in range(sweeps):
                self.sweep()

    def sample(self, long sweeps, double[:, ::1] g_tau, double[:, ::1] nn, double[:, ::1] probes):
        """Sweep, measure after every sweep, and return the sum of the signs.

        Adds sign * g(tau_l) to `g_tau[flavour, l]` and sign * <n n> to `nn`. `probes[0]` and
        `probes[1]` gain the sum and the sum of squares of each class's occupation and g(beta/2).
        """
        cdef double signs = 0.0
        cdef int f
        if (
            (g_tau.shape[0], g_tau.shape[1]) != (self.flavours, self.slices)
            or (nn.shape[0], nn.shape[1]) != (self.flavours, self.flavours)
            or (probes.shape[0], probes.shape[1]) != (2, 2 * self.n_classes)
        ):
            raise ValueError("an accumulator has the wrong shape")
        with nogil:
            for _ in range(sweeps):
                self.sweep()
                self.probes[:] = 0.0
                for f in range(self.flavours):
                    self.measure_flavour(f)
                self.measure_pairs(nn)
                for f in range(2 * self.n_classes):
                    probes[0, f] += self.probes[f]
                    probes[1, f] += self.probes[f] * self.probes[f]
                signs += self.sign
            self.fold_diagonals(g_tau, signs)
        return signs

    # Moves

    cdef void sweep(self) noexcept nogil:
        cdef Block *b = &self.block
        cdef int f, i
        b.first = 0
        while b.first < self.slices:
            b.size = min(b.width, self.slices - b.first)
            for f in range(self.flavours):
                self.load_block(f)
            for i in range(b.size):
                self.try_slice(i)
                self.update_blocks(i)
            for f in range(self.flavours):
                self.apply_block(f)
            b.first += b.size

    cdef inline void load_block(self, int f) noexcept nogil:
        cdef Block *b = &self.block
        cdef int i, eighth, extent = min(b.width, b.n - b.first)
        cdef double *source = &self.h[f, b.first, b.first]
        cdef double *target = &self.blocks[f, 0, 0]
        if extent < b.width:
            self.blocks[f, :, :] = 0.0
        for eighth in range(0, extent, 8):
            for i in range(extent):
                memcpy(target + i * b.width + eighth, source + i * b.n + eighth, 8 * sizeof(double))

    cdef inline void try_slice(self, int index) noexcept nogil:
        """Metropolis on every field of a slice. Flavour f weighs empty[f] + filled[f] * change[f]."""
        cdef double *empty = &self.empty[0]
        cdef double *filled = &self.filled[0]
        cdef double *change = &self.change[0]
        cdef double *uniform = &self.uniform[0]
        cdef unsigned char *spins = &self.spins[self.block.first + index, 0]
        cdef const int *pairs = &self.pairs[0, 0]
        cdef const double *factors = &self.factors[0, 0, 0, 0]
        cdef const double *factor
        cdef double filled_f, filled_g, old, new
        cdef int f, g, p, accept, accepted = 0, n_pairs = self.n_pairs

        for p in range(n_pairs):
            uniform[p] = self.random.next_double(self.random.state)
        for f in range(self.flavours):
            filled[f] = -self.blocks[f, index, index]
            empty[f] = 1.0 - filled[f]
            change[f] = 1.0
        for p in range(n_pairs):
            f, g = pairs[2 * p], pairs[2 * p + 1]
            factor = factors + 12 * p + 6 * spins[p]
            filled_f, filled_g = filled[f] * change[f], filled[g] * change[g]
            old = (empty[f] + filled_f) * (empty[g] + filled_g)
            new = (empty[f] + filled_f * factor[3]) * (empty[g] + filled_g * factor[4]) * factor[5]
            # Accept with min(1, r, (1 + r) RELUCTANCE), by a table look-up: no branch predictor learns a coin.
            old, new = fabs(old), fabs(new)
            accept = (uniform[p] * old < new) & ((uniform[p] - RELUCTANCE) * old < RELUCTANCE * new)
            change[f] *= factor[3 * accept]
            change[g] *= factor[3 * accept + 1]
            spins[p] ^= accept
            accepted += accept
        self.accepted += accepted

    cdef inline void update_blocks(self, int index) noexcept nogil:
        cdef int f
        cdef double x, ratio
        for f in range(self.flavours):
            x = self.changes[f, index] = self.change[f]
            ratio = self.empty[f] + self.filled[f] * x
            if ratio < 0.0:
                self.sign = -self.sign
            exchange(&self.block, &self.blocks[f, 0, 0], index, (x - 1.0) / ratio)

    cdef inline void apply_block(self, int f) noexcept nogil:
        """Apply a finished block to the whole of h, leaving out the slices that did not change."""
        cdef Block *b = &self.block
        cdef double *x = &self.changes[f, 0]
        cdef double *mixer = &self.blocks[f, 0, 0]
        cdef double *column
        cdef double[8] eighth
        cdef double factor
        cdef Py_ssize_t i, p, q, differs, count = 0, n = b.n, width = b.width
        for q in range(b.width):
            differs = (q < b.size) & (fabs(x[q] - 1.0) > UNCHANGED)
            b.changed[q], b.slices[count] = differs, q
            count += differs
        b.count = count
        if count == 0:
            return
        for p in range(count):
            for i in range(width // 8):
                memcpy(&eighth, mixer + b.slices[p] * width + 8 * i, sizeof(eighth))
                memcpy(mixer + p * width + 8 * i, &eighth, sizeof(eighth))
        mix_rows(b, mixer, &self.h[f, 0, 0])
        # A changed column can shrink by orders of magnitude. Adding to it would cancel digits, so it
        # is built anew, as h[:, B] K x / (x - 1). In the other columns g[B, :] acts as h[B, :] does.
        for p in range(count):
            q = b.slices[p]
            factor = x[q] / (x[q] - 1.0)
            column = b.mixed + b.first + q
            for i in range(count):
                column[i * n] = mixer[i * width + q] * factor
        update(b, &self.h[f, 0, 0])

    # Measurements

    cdef inline void measure_flavour(self, int f) noexcept nogil:
        cdef int time, n = self.block.n, half = self.slices // 2
        cdef double *h = &self.h[f, 0, 0]
        cdef double *occupations = &self.occupations[f, 0]
        cdef double filling = 0.0, middle = 0.0
        add_diagonals(&self.block, self.slices, self.sign, h, &self.diagonal_sums[f, 0, 0])
        for time in range(self.slices):
            occupations[time] = -h[time * (n + 1)]
            filling += occupations[time]
        for time in range(half):
            middle += h[(time + half) * n + time] - h[time * n + time + half]
        self.filled[f] = filling / self.slices
        self.probes[2 * self.classes[f]] += self.filled[f]
        self.probes[2 * self.classes[f] + 1] += middle / self.slices

    cdef inline void measure_pairs(self, double[:, ::1] nn) noexcept nogil:
        """Given the fields, flavours are independent: <n_f n_g> is a product."""
        cdef int f, g, time, lane
        cdef double[4] sums
        cdef double total
        for f in range(self.flavours):
            nn[f, f] += self.sign * self.filled[f]
            for g in range(f):
                sums[:] = [0.0, 0.0, 0.0, 0.0]
                for time in range(0, self.block.n, 4):
                    for lane in range(4):
                        sums[lane] += self.occupations[f, time + lane] * self.occupations[g, time + lane]
                total = self.sign * (sums[0] + sums[1] + sums[2] + sums[3]) / self.slices
                nn[f, g] += total
                nn[g, f] += total

    cdef void fold_diagonals(self, double[:, ::1] g_tau, double signs) noexcept nogil:
        """Turn the diagonal sums into g(tau), using g(tau - beta) = -g(tau), and clear them."""
        cdef int f, phase, lag
        cdef double *centre
        for f in range(self.flavours):
            g_tau[f, 0] += signs
            for phase in range(PHASES):
                centre = &self.diagonal_sums[f, phase, self.block.n + phase]
                g_tau[f, 0] += centre[0] / self.slices
                for lag in range(1, self.slices):
                    g_tau[f, lag] += centre[-lag] / self.slices
                    if lag + phase < self.block.n:
                        g_tau[f, self.slices - lag] -= centre[lag] / self.slices
        self.diagonal_sums[:, :, :] = 0.0

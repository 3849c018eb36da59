"""One of the two vertex ladders, and the terms that it gives. Each column Omega of a vertex stands on its own."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import comb

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view

from hpcdmft.arrays import Array, ComplexArray, RealArray
from hpcdmft.runtime.parallel import Share, Worker

COLUMNS_AT_ONCE = 64


@dataclass(frozen=True)
class Ladder:
    """T_a (eq. E1), whose rungs are a and whose `outer` particle is b; or T_b, with all taken for holes.

    The propagators are by (outer, f, rung) on a grid that has `margin` points more at each end than there are
    columns. The bath's energies are x = `first`, `first` + 1, ... steps; `filled` is step f(x) A_c(x), and `empty`
    has f(-x).
    """

    flavours: int
    charge: int
    first: int
    filled: RealArray
    empty: RealArray
    margin: int
    propagators: ComplexArray

    @property
    def rungs(self) -> int:
        return self.flavours - self.charge

    @property
    def columns(self) -> int:
        return self.propagators.shape[1] - 2 * self.margin

    def bare_terms(self) -> ComplexArray:
        """Its part of the NCA's Sigma, by (particle, point)."""
        outer, f, _ = self.propagators
        sigma, size, start = np.zeros_like(self.propagators), len(self.filled), self.margin + self.first
        inside, length = slice(self.margin, self.margin + self.columns), self.columns + size - 1
        sigma[0, inside] = (self.rungs + 1) * np.convolve(f[start:][:length], self.filled[::-1], "valid")
        before = self.margin - self.first - size + 1
        sigma[1, inside] = self.charge * np.convolve(outer[before:][:length], self.empty, "valid")
        return sigma

    def iterated(self, span: slice, vertex: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """T(Omega + x, Omega) by (column, x) after one step of eq. E1, and the vertex terms of eqs. E3-E5.

        The diagram that eq. E3 subtracts is in both ladders, so each subtracts it once.
        """
        f, size = self._along_bath(span), len(self.filled)
        rungs = self._rung_matrix(span.start + self.margin + self.first, span.stop - span.start + size - 1)
        sources = self.rungs * self.filled * f
        lowest, higher = _band(sources @ rungs, size), _band((sources * vertex) @ rungs, size)
        vertex, outer = 1 + higher, self.propagators[0, span.start + self.margin : span.stop + self.margin]
        sigma = np.zeros_like(self.propagators)
        sigma[0, span.start + self.margin : span.stop + self.margin] = (self.rungs + 1) * (f * higher) @ self.filled
        to_f = self.charge * outer[:, None] * self.empty * (higher * (2 + higher) - lowest)
        legs = self.empty * f
        for row, column in enumerate(range(span.start + self.margin, span.stop + self.margin)):
            sigma[1, column + self.first :][:size] += to_f[row]
            crossed = np.convolve(legs[row] * higher[row], legs[row] * (2 + higher[row]))
            sigma[2, column + 2 * self.first :][: 2 * size - 1] += (
                (self.charge + 1) * self.charge * outer[row] * crossed
            )
        return vertex, sigma

    def spectral_terms(self, span: slice, vertex: ComplexArray | None, boltzmann: RealArray) -> RealArray:
        """Its part of pi^2 Z A_d(w) / step (eqs. E6-E10, corrected), for w from 1 - columns to columns - 1 steps."""
        count, inside = self.columns, slice(self.margin, -self.margin)
        outer = self.propagators[0, inside][span, None]
        kernel = outer.imag + np.zeros(count, dtype=complex)
        if vertex is not None:
            f, rungs = self._along_bath(span), self._rung_matrix(self.margin, count)
            dressed, factor = f * vertex, self.rungs * self.filled
            real, imaginary, lowest = ((factor * x) @ rungs for x in (dressed.real, dressed.imag, (outer * f).imag))
            kernel = outer.imag * ((1 + real) ** 2 - imaginary**2) + 2 * outer.real * (1 + real) * imaginary - lowest
        terms = (self.propagators[1, inside] * kernel).imag * (boltzmann[span, None] + boltzmann)
        total = np.zeros(2 * count - 1)
        for column, row in enumerate(terms, span.start):
            total[count - 1 - column :][:count] += row
        return comb(self.flavours - 1, self.charge - 1) * total

    def _along_bath(self, span: slice) -> ComplexArray:
        """G_f(Omega + x) by (column, x)."""
        start = self.margin + self.first
        return sliding_window_view(self.propagators[1], len(self.filled))[start + span.start : start + span.stop]

    def _rung_matrix(self, start: int, count: int) -> ComplexArray:
        """G_rung(nu + x) by (x, nu), for `count` points nu from `start`."""
        windows = sliding_window_view(self.propagators[2, start + self.first :], count)
        return np.ascontiguousarray(windows[: len(self.filled)])


def _band(matrix: Array, width: int) -> Array:
    """Row i from its column i on."""
    return as_strided(matrix, (len(matrix), width), (sum(matrix.strides), matrix.strides[1]), writeable=False)


def _own_spans(worker: Worker, columns: int) -> Iterator[slice]:
    own = worker.share_of(columns)
    return worker.polling(slice(first, min(first + COLUMNS_AT_ONCE, own.stop)) for first in own[::COLUMNS_AT_ONCE])


def vertex_sigmas(worker: Worker, key: object, ladders: tuple[Ladder, Ladder], restart: bool) -> Share:
    """One step on this rank's columns, which it keeps. By (ladder, particle, point)."""
    if restart:
        worker.store[key] = {}
    vertices, total = worker.store[key], np.zeros((2, *ladders[0].propagators.shape), dtype=complex)
    for span in _own_spans(worker, ladders[0].columns):
        for index, ladder in enumerate(ladders):
            vertices[index, span.start], sigma = ladder.iterated(span, vertices.get((index, span.start), np.ones(1)))
            total[index] += sigma
    return Share(total)


def spectral_terms(worker: Worker, key: object | None, ladders: tuple[Ladder, Ladder], boltzmann: RealArray) -> Share:
    """With no `key` there are no vertices."""
    total = np.zeros(2 * len(boltzmann) - 1)
    for span in _own_spans(worker, len(boltzmann)):
        for index, ladder in enumerate(ladders):
            vertex = None if key is None else worker.store[key][index, span.start]
            total += ladder.spectral_terms(span, vertex, boltzmann)[:: 1 - 2 * index]
    return Share(total)

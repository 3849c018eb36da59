"""Scalar Green's functions on the positive Matsubara frequencies, with analytic tails."""

from dataclasses import dataclass

import numpy as np

from hpcdmft.arrays import Array, ComplexArray, RealArray


@dataclass(frozen=True)
class MatsubaraMesh:
    """The frequencies w_n = (2 n + 1) pi / beta for 0 <= n < size."""

    beta: float
    size: int

    @property
    def frequencies(self) -> RealArray:
        return (2 * np.arange(self.size) + 1) * np.pi / self.beta

    @property
    def z(self) -> ComplexArray:
        """i w_n as a column, to broadcast against flavours."""
        return 1j * self.frequencies[:, None]

    def times(self, slices: int) -> RealArray:
        """`slices` + 1 equally spaced times from 0+ to beta-."""
        return np.linspace(0.0, self.beta, slices + 1)


@dataclass(frozen=True)
class MatsubaraGreen:
    """G(i w_n), with the mean and the variance of each flavour's spectrum:

    G(z) = 1/z + mean/z^2 + (mean^2 + variance)/z^3 + ...

    Sums over frequencies subtract two poles with these moments, and add them back exactly. What is
    lost beyond the last frequency w is about (third central moment) / (3 pi w^3); `occupations` adds that too.
    """

    mesh: MatsubaraMesh
    values: ComplexArray
    mean: RealArray
    variance: RealArray

    def to_tau(self, slices: int) -> RealArray:
        """G at `mesh.times(slices)`."""
        beta, size = self.mesh.beta, self.mesh.size
        poles, rest = self._poles_and_rest()
        # On this grid exp(-i w_n tau) has the period `slices` in n, so fold before the FFT.
        folded = np.pad(rest, ((0, -size % slices), (0, 0))).reshape(-1, slices, rest.shape[1]).sum(axis=0)
        steps = np.arange(slices + 1)
        series = np.fft.fft(folded, axis=0)[steps % slices] * np.exp(-1j * np.pi * steps / slices)[:, None]
        tau = self.mesh.times(slices)[:, None]
        return 2 / beta * series.real + sum(0.5 * pole_in_time(pole, tau, beta) for pole in poles)

    def to_tau_with_occupations(self, slices: int) -> RealArray:
        """The same, but with the `occupations` at its two ends, since those have the tail beyond the mesh."""
        g_tau, occupations = self.to_tau(slices), self.occupations
        g_tau[[0, -1]] = occupations - 1, -occupations
        return g_tau

    @property
    def occupations(self) -> RealArray:
        """n = -G(beta-)."""
        poles, rest = self._poles_and_rest()
        beta, size = self.mesh.beta, self.mesh.size
        beyond = rest[-1].real * (size - 0.5) ** 4 / (3 * size**3)  # the rest falls as 1/w^4
        return 2 / beta * (rest.real.sum(axis=0) + beyond) + sum(0.5 * fermi(beta * pole) for pole in poles)

    def _poles_and_rest(self) -> tuple[tuple[RealArray, RealArray], ComplexArray]:
        spread = np.sqrt(np.maximum(self.variance, 0.0))  # rounding can leave -1e-16 for a flat band
        poles = (self.mean - spread, self.mean + spread)
        return poles, self.values - sum(0.5 / (self.mesh.z - pole) for pole in poles)


def fermi(x: Array | float) -> RealArray:
    """1 / (1 + exp(x)), with all its digits for any x."""
    return np.exp(-np.logaddexp(0.0, x))


def pole_in_time(energy: Array, tau: Array | float, beta: float) -> RealArray:
    """The transform of 1/(z - energy): -exp(-energy tau) / (1 + exp(-beta energy))."""
    return -np.exp(-energy * tau - np.logaddexp(0.0, -beta * energy))


def most_carriers_in_gap(beta: float, width: float) -> float:
    """For the minimum of a site's -Tr G(tau), which bounds the thermal carriers. In a metal it is about T / width."""
    return min(0.01, 0.1 / (beta * max(width, 1e-3)))

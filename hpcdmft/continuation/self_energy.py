"""Sigma(w) of an impurity, by either route: directly, or through the spectrum and Dyson's equation."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray
from hpcdmft.continuation.data import Continued, Data, Method, Prior
from hpcdmft.continuation.methods import Request
from hpcdmft.greens.matsubara import MatsubaraMesh
from hpcdmft.greens.real_axis import RealMesh
from hpcdmft.impurity.problem import ImpuritySolution

SMALLEST_WEIGHT = 1e-8  # eV^2; a Sigma with less is static
NEWTON_STEPS = 12


@dataclass(frozen=True)
class Source:
    """One flavour of a solution. `u` is the largest interaction, and `width` the root of the bath's weight.

    With a `time_step`, the data have an error that their bars do not show. It is added to them, so that it is not
    fitted: a share (U dtau)^2 / 500 of Sigma at low frequencies, which grows 40-fold up to pi / dtau.
    """

    mesh: MatsubaraMesh
    solution: ImpuritySolution
    flavour: int
    u: float
    width: float
    time_step: float = 0.0

    @property
    def weight(self) -> float:
        return float(self.solution.sigma.weight.value[self.flavour])

    @property
    def dynamic(self) -> ComplexArray:
        """Sigma(i w) less its static part, by (sample, frequency)."""
        sigma = self.solution.sigma
        return (sigma.values.samples - sigma.static.samples[:, None])[..., self.flavour]

    @property
    def _step_error(self) -> float:
        return (self.u * self.time_step) ** 2 / 500

    def sigma_request(self, method: Method, fine: RealMesh) -> Request:
        """The default is a Gaussian at the one pole that fits Sigma around U / 2, and reaches the Hubbard bands."""
        frequencies, samples = self.mesh.frequencies, self.dynamic
        nyquist = np.pi / self.time_step if self.time_step else np.inf
        probe = np.searchsorted(frequencies, min(self.u / 2, nyquist / 4, frequencies[-1]))
        centre = float(np.clip(-(self.weight / samples[0, probe]).real, -2 * self.u, 2 * self.u))
        weight_error = np.hypot(
            self.solution.sigma.weight.error[self.flavour] / self.weight, 1e-3 + 20 * self._step_error
        )
        prior = Prior.gaussian(self.mesh.beta, self.weight, centre, np.hypot(self.u / 2, 3 * self.width), weight_error)
        if method == "pade":
            on_fine = Prior(fine, np.interp(fine.nodes, prior.mesh.nodes, prior.spectrum), weight_error)
            return Request(method, Data(self.mesh.beta, frequencies, samples[0], 0 * samples[0]), on_fine)
        used = slice(max(4, int(np.searchsorted(frequencies, min(nyquist / 2, 4 * (self.u + 4 * self.width))))))
        errors = self._step_error * (1 + 40 * (frequencies[used] / nyquist) ** 2) * np.abs(samples[0, used]) * (1 + 1j)
        return Request(method, Data.from_jackknife(self.mesh.beta, frequencies[used], samples[:, used], errors), prior)

    def green_request(self, method: Method, fine: RealMesh) -> Request:
        """The default is the Gaussian with the moments of G."""
        beta, z, g_iw = self.mesh.beta, self.mesh.z[:, 0], self.solution.g_iw.value[:, self.flavour]
        mean = float((z[-1] - 1 / g_iw[-1]).real)
        prior = Prior.gaussian(beta, 1.0, mean, np.sqrt(self.weight + self.width**2 + 1 / beta**2))
        if method == "pade":
            on_fine = Prior(fine, np.interp(fine.nodes, prior.mesh.nodes, prior.spectrum))
            return Request(method, Data(beta, self.mesh.frequencies, g_iw, 0 * g_iw), on_fine)
        g_tau = self.solution.g_tau.samples[:, :-1, self.flavour]
        errors = np.hypot(self._step_error * g_tau[0], 1e-5)
        return Request(method, Data.from_jackknife(beta, self.mesh.times(g_tau.shape[1])[:-1], g_tau, errors), prior)


def causal(found: Continued) -> tuple[Continued, float]:
    """Without negative spectral weight; and the share of it that the estimate had."""
    excess, mesh = np.maximum(found.samples.imag, 0.0) / np.pi, found.mesh
    share = mesh.widths @ excess[0] / max(mesh.widths @ np.abs(found.spectrum), SMALLEST_WEIGHT)
    return replace(found, samples=found.samples + mesh.retarded(excess.T).T), float(share)


def by_dyson(wanted: ComplexArray, local: Callable[[ComplexArray], ComplexArray], start: ComplexArray) -> RealArray:
    """-Im Sigma / pi, such that the lattice's `local` G is the `wanted` one (Nekrasov 2006, eqs. 5-7).

    All are by (frequency, flavour). Each frequency has its own secant iteration, kept below the real axis.
    """
    sigma, slope = start, -np.ones_like(start)
    residual = 1 / local(sigma) - 1 / wanted
    best, least = sigma, np.abs(residual)
    for _ in range(NEWTON_STEPS):
        moved = sigma - residual / slope
        moved = moved.real + 1j * np.minimum(moved.imag, 0.1 * sigma.imag)
        new = 1 / local(moved) - 1 / wanted
        far = np.abs(moved - sigma) > 1e-9
        slope = np.where(far, (new - residual) / np.where(far, moved - sigma, 1), slope)
        slope = np.where(np.abs(slope) < 0.05, -1, slope)
        sigma, residual = moved, new
        best, least = np.where(np.abs(new) < least, sigma, best), np.minimum(np.abs(new), least)
    return np.maximum(-best.imag, 0.0) / np.pi

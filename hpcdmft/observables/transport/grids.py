"""How sharp the bands are, and the energies at which a sum over k must therefore be taken."""

from dataclasses import dataclass, replace

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray
from hpcdmft.greens.real_axis import RealMesh
from hpcdmft.observables.dressing import Dressing
from hpcdmft.observables.transport.sums import LEAST_DAMPING, Energies

THERMAL_WINDOW = 14.0  # times T, on each side
LEAST_SCATTERING = 1e-4  # eV, for the correlated orbitals; an approximate Sigma can have none
LIGAND_SHARE = 0.3  # of the damping, that a band near mu is taken to get if it mixes with uncorrelated orbitals
MOST_OPTICAL_ENERGIES = 450
REACH = 100.0  # times the width of the spectrum; a constant scattering rate leaves long tails


@dataclass(frozen=True)
class Damping:
    """`scattering` is a constant -Im Sigma for all the bands, which span the `band_range`.

    `carrier_rate` is what Sigma adds to it in the bands that carry the current, if some orbitals are uncorrelated.
    The optical sum resolves the peaks of the `other_spin` too, as it does if the two are written as spinors.
    """

    dressing: Dressing
    beta: float
    scattering: float
    band_range: tuple[float, float]
    carrier_rate: float = np.inf
    other_spin: Dressing | None = None

    @property
    def least_mass(self) -> float:
        """By which every band near mu is narrowed."""
        if not self.dressing.reaches_every_orbital:
            return 1.0
        return max(1.0, float(1 - self.dressing.principal.at_zero()[1].max()))

    def energies(self, energies: RealArray, sample: int = 0, extra: float = 0.0) -> Energies:
        sigma = self.dressing.at(energies, sample)
        sigma = sigma.real + 1j * self.dressing.components.at_most(
            sigma.imag, min(self.scattering - LEAST_SCATTERING, 0.0)
        )
        z = self.dressing.mu + energies + 1j * max(self.scattering + extra, LEAST_DAMPING)
        return Energies(z, self.dressing.in_lattice(sigma))

    def peak_widths(self, energies: RealArray, extra: float = 0.0, near_mu: bool = False) -> RealArray:
        """The half-width in e of the sharpest peak of any A(k, e); beyond the bands, the distance to them."""
        nodes, sigma = self.dressing.mesh.nodes, self.dressing.principal.samples[0]
        slope = self.dressing.mesh.interpolated(
            np.maximum(np.abs(1 - np.gradient(sigma, nodes, axis=0)), 1.0), energies
        )
        zeta: ComplexArray = -self.dressing.principal.at(energies) + (self.dressing.mu + energies[:, None])
        if not self.dressing.reaches_every_orbital:
            zeta = zeta.real + 1j * np.minimum(LIGAND_SHARE * zeta.imag, self.carrier_rate if near_mu else np.inf)
            if not near_mu:
                zeta, slope = (
                    np.column_stack([zeta, self.dressing.mu + energies]),
                    np.column_stack([slope, energies * 0 + 1]),
                )
        outside = zeta.real - np.clip(zeta.real, *self.band_range)
        return (np.hypot(outside, np.maximum(zeta.imag + self.scattering + extra, LEAST_SCATTERING)) / slope).min(
            axis=1
        )

    def thermal_energies(self, gap: float, resolve_peaks: bool, most: int = 3000) -> RealArray:
        """A plain sum must `resolve_peaks`; what tetrahedra give is smooth."""
        reach, step = THERMAL_WINDOW / self.beta + gap, 0.5 / self.beta
        if resolve_peaks:
            step = min(step, 0.7 * self.peak_widths(np.linspace(-reach, reach, 201), near_mu=True).min())
        return np.linspace(-reach, reach, 1 + 2 * min(int(reach / step) + 1, most // 2))

    def table_mesh(self) -> RealMesh:
        """For functions that the sum over k has made smooth."""
        span = self.band_range[1] - self.band_range[0] + 1 / self.beta
        core = max(span, self.dressing.mesh.nodes[-1] / 6)
        return RealMesh.graded(1 / self.beta, span / 300, core, REACH * core)

    def resolving_mesh(self) -> tuple[RealMesh, float]:
        """With two points in each half-width of a peak; and the broadening that keeps it within its size."""
        probe = self.table_mesh()
        distances, broadening = np.abs(probe.nodes), 0.0
        spins = [self, replace(self, dressing=self.other_spin or self.dressing)]
        while True:
            widths = np.min([spin.peak_widths(probe.nodes, broadening) for spin in spins], axis=0)
            steps = np.minimum(widths / 2, 0.6 / self.beta + 0.15 * distances)
            steps = (steps + 0.15 * np.abs(probe.nodes[:, None] - probe.nodes)).min(axis=1)  # no sudden changes
            counts = np.concatenate([[0.0], np.cumsum(np.diff(probe.nodes) * 2 / (steps[1:] + steps[:-1]))])
            if counts[-1] < MOST_OPTICAL_ENERGIES:
                return RealMesh(
                    np.interp(np.linspace(0, counts[-1], int(counts[-1]) + 2), counts, probe.nodes)
                ), broadening
            broadening = max(1e-3, 1.25 * broadening)

"""Spectra summed over the zone, and the numbers that are read off them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr

from hpcdmft.arrays import ComplexArray, RealArray, diagonal
from hpcdmft.continuation.data import spread
from hpcdmft.greens.matsubara import fermi
from hpcdmft.greens.real_axis import RealMesh
from hpcdmft.lattice.protocol import Lattice
from hpcdmft.observables.dressing import LEAST_HEIGHT, Dressing

SPECIFIC_HEAT = 2.3571  # mJ / (mol K^2) for one state per eV: pi^2 k_B^2 N_A / 3
HIGHEST_EDGE = 0.01  # states per eV and correlated flavour
EDGE_SHARE = 0.02  # of the highest value of a band's first eV
TAIL_BEGINS = 5.0  # half-widths from a peak
ERROR_STRIDE = 3  # the errors are found at every third frequency


@dataclass(frozen=True)
class LocalSpectra:
    """Of one lattice, by frequency: over all the bands, by the lattice's orbital, and by column of the frame."""

    total: RealArray
    orbitals: RealArray
    correlated: RealArray

    @classmethod
    def of(cls, lattice: Lattice, dressing: Dressing, frequencies: RealArray, broadening: float) -> Self:
        z = dressing.mu + frequencies + 1j * max(broadening, LEAST_HEIGHT)
        local, trace = lattice.green(z, dressing.sigma(frequencies))
        parts = trace, diagonal(local), diagonal(dressing.frame.projected(local))
        return cls(*(np.maximum(-part.imag, 0.0) / np.pi for part in parts))  # rounding leaves -1e-16 in a gap


def total_changes(lattice: Lattice, dressing: Dressing, frequencies: RealArray, broadening: float) -> RealArray:
    """Of the total spectrum for each resample, to first order: d Tr G = -Tr[(dG/dz) dSigma]."""
    if len(dressing.samples) == 1:
        return np.zeros((1, len(frequencies)))
    some = frequencies[::ERROR_STRIDE]
    steps, sigma = 1j * np.gradient(some), dressing.sigma(some)
    z = dressing.mu + some + 1j * max(broadening, LEAST_HEIGHT)
    change = lattice.green(z + steps, sigma).local - lattice.green(z, sigma).local
    slopes = _weights(dressing, change) / steps[:, None]
    shifts = (dressing.at(some, sample) - dressing.at(some) for sample in range(len(dressing.samples)))
    return np.array([np.interp(frequencies, some, (slopes * shift).sum(axis=1).imag / np.pi) for shift in shifts])


def specific_heat(lattice: Lattice, dressing: Dressing, broadening: float) -> RealArray:
    """Gamma from the quasiparticles' density of states, Tr[(O - dRe Sigma/dw) A] without damping, by resample.

    The Fermi surface is that of the estimate throughout, since the filling fixes it.
    """
    z = np.array([dressing.mu + 1j * max(broadening, LEAST_HEIGHT)])
    local, trace = lattice.green(z, dressing.in_lattice(dressing.at_zero()[0].real[None]))
    weights = _weights(dressing, local[0])
    slopes = np.array([dressing.at_zero(sample)[1] for sample in range(len(dressing.samples))])
    return SPECIFIC_HEAT * -(trace[0] - slopes @ weights).imag / np.pi


def _weights(dressing: Dressing, matrices: ComplexArray) -> ComplexArray:
    """Return the factors of Sigma's components in the trace of its product with these matrices of the lattice."""
    return dressing.components.dual(dressing.components.of(dressing.frame.projected(matrices)))


def photoemission(frequencies: RealArray, spectrum: RealArray, beta: float, resolution: float) -> RealArray:
    """The filled part, through a Gaussian whose full width at half height is the `resolution`.

    A negative beta gives the empty part.
    """
    filled = spectrum * fermi(beta * frequencies)
    if resolution == 0:
        return filled
    edges = np.concatenate([frequencies[:1], (frequencies[1:] + frequencies[:-1]) / 2, frequencies[-1:]])
    return np.diff(ndtr((edges - frequencies[:, None]) * np.sqrt(8 * np.log(2)) / resolution), axis=1) @ filled


def gap(mesh: RealMesh, spectra: RealArray, flavours: float, broadening: RealArray) -> tuple[float, float]:
    """The width of the stretch about mu that holds no states, and its spread over the resampled `spectra`.

    Each edge is judged by its own band, so that a tall one hides no low one. Twice the tails of distant peaks are
    taken off first; `broadening` is by frequency.
    """
    distances, height = np.abs(mesh.nodes[:, None] - mesh.nodes), np.maximum(broadening, LEAST_HEIGHT)[:, None]
    tails = np.where(distances > TAIL_BEGINS * height, height / np.pi / (distances**2 + height**2), 0.0)
    sharp, highest = spectra - 2 * tails @ (mesh.widths * spectra[0]), HIGHEST_EDGE * flavours

    def edge(nodes: RealArray, values: RealArray) -> float:
        """Above mu; infinite if there is none."""
        if not (in_band := (nodes > 0) & (values > highest)).any():
            return np.inf
        level = min(highest, EDGE_SHARE * values[(nodes > 0) & (nodes < nodes[in_band][0] + 1)].max())
        if np.interp(0.0, nodes, values) > level:
            return np.inf
        first = np.flatnonzero((nodes > 0) & (values > level))[0]
        return max(float(np.interp(level, values[first - 1 : first + 1], nodes[first - 1 : first + 1])), 0.0)

    widths = np.array([edge(mesh.nodes, values) + edge(-mesh.nodes[::-1], values[::-1]) for values in sharp])
    widths[np.isinf(widths)] = 0.0  # a metal, or an empty or a full band
    return float(widths[0]), float(spread(widths))

"""From transport functions to laboratory units (eqs. 48, 49 and 55)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.greens.matsubara import fermi
from hpcdmft.greens.real_axis import GROWTH, RealMesh
from hpcdmft.lattice.survey import fermi_level
from hpcdmft.observables.transport.conductors import Conductor, OpticalPart
from hpcdmft.observables.transport.grids import THERMAL_WINDOW
from hpcdmft.units import BOLTZMANN, CONDUCTIVITY, HBAR, VACUUM_PERMITTIVITY

INSULATING = 1e-12  # of the largest conductivity; along such an axis nothing hops


@dataclass(frozen=True)
class Coefficients:
    """Tensors on the last two axes: 1/(Ohm cm), microvolt/K and W/(m K)."""

    conductivity: RealArray
    thermopower: RealArray
    thermal_conductivity: RealArray
    temperature: float

    @classmethod
    def of(cls, energies: RealArray, functions: RealArray, beta: float) -> Self:
        """`functions` are by (..., energy, a, b), summed over the spins."""
        x = beta * energies
        window = CONDUCTIVITY * beta * RealMesh(energies).widths * fermi(x) * fermi(-x)
        l0, l1, l2 = (np.tensordot(functions, window * x**power, (-3, 0)) for power in range(3))
        ratio, temperature = np.linalg.pinv(l0, INSULATING, hermitian=True) @ l1, 1 / (BOLTZMANN * beta)
        return cls(l0, -1e6 * BOLTZMANN * ratio, 100 * BOLTZMANN**2 * temperature * (l2 - l1 @ ratio), temperature)

    @property
    def resistivity(self) -> RealArray:
        """Microohm cm; infinite along an axis with no hopping."""
        inverse = np.linalg.pinv(self.conductivity, INSULATING, hermitian=True)
        reached = np.einsum("...ab,...ba->...a", inverse, self.conductivity) > 1 - 1e-6
        return np.where(np.eye(3, dtype=bool) & ~reached[..., None], np.inf, 1e6 * inverse)

    @property
    def lorenz_number(self) -> RealArray:
        """W Ohm / K^2, from the traces."""
        heat, charge = (np.einsum("...aa", tensor) for tensor in (self.thermal_conductivity, self.conductivity))
        return heat / np.where(charge > 0, 100 * charge * self.temperature, np.inf)

    @property
    def power_factor(self) -> RealArray:
        """Microwatt / (cm K^2)."""
        return 1e-6 * self.thermopower.swapaxes(-1, -2) @ self.conductivity @ self.thermopower


def boltzmann(conductors: Sequence[Conductor], beta: float, electrons: float | None, mu: float) -> Coefficients:
    """Of the bands without Sigma, for a lifetime of 1 fs. With `electrons`, `mu` is found anew."""
    centre = np.mean([conductor.dressing.mu for conductor in conductors])
    tables = [(c.dressing.count, c.dressing.mu - centre, table) for c in conductors for table in c.tables]
    if electrons is not None:
        levels = np.concatenate([t.energies - z for _, z, t in tables])
        states = np.concatenate([n * t.states * RealMesh(t.energies).widths for n, _, t in tables])
        mu = fermi_level(levels[states > 0], states[states > 0], beta, electrons)
    nearest = min(np.abs(t.energies[t.states > 0] - mu).min() for _, _, t in tables)
    energies = np.linspace(-1, 1, 2001) * (THERMAL_WINDOW / beta + nearest)
    functions = (n * t.small_scattering(mu + z + energies + 0.5j * HBAR / 1e-15) for n, z, t in tables)
    return Coefficients.of(energies, np.sum(list(functions), axis=0), beta)


def optical_frequencies(width: float, core: float, reach: float) -> RealArray:
    """From zero, for a Drude peak of this `width`."""
    nodes = RealMesh.graded(width / 2, core / 100, core, reach, resolution=GROWTH / 0.07).nodes
    return np.concatenate([[0.0], nodes[nodes > 0]])


def optical_conductivity(part: OpticalPart, frequencies: RealArray, beta: float) -> RealArray:
    """By (frequency, a), in 1/(Ohm cm). Two Gauss points lie between the nodes of both energies."""
    nodes, rows = part.mesh.nodes, []
    for frequency in frequencies:
        low, high = max(-frequency - THERMAL_WINDOW / beta, nodes[0]), min(THERMAL_WINDOW / beta, nodes[-1] - frequency)
        ends = np.unique(np.clip(np.concatenate([nodes, nodes - frequency]), low, max(low, high)))
        energies = ((ends[1:] + ends[:-1]) / 2 + np.outer([-1, 1], np.diff(ends)) / np.sqrt(12)).ravel()
        rate = -np.expm1(-beta * frequency) / frequency if frequency else beta
        window = np.tile(np.diff(ends) / 2, 2) * rate * fermi(beta * energies) * fermi(-beta * (energies + frequency))
        rows.append(window @ part.function(energies, energies + frequency))
    return CONDUCTIVITY * np.array(rows)


def plasma_frequency(weight: RealArray) -> RealArray:
    """In eV, from the integral of the conductivity over positive frequencies, in eV / (Ohm cm)."""
    return np.sqrt(np.maximum(200 * weight, 0.0) * HBAR / (np.pi * VACUUM_PERMITTIVITY))

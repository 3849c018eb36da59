"""Downfolding: the light orbitals are eliminated, to first order in the distance from one energy.

With K = H - energy O and X = K_ll^-1 K_lh, the states |h> - X |l> have the overlap Z_k^-1 and the
Hamiltonian K_hh - K_hl X + energy Z_k^-1 (Oudovenko 2004, eqs. 17 and 21; the paper has H_hh for K_hh).
Its normalisation by S = <Z_k>^(1/2) is the one that every site gets, in `sites.layout`.
"""

from dataclasses import dataclass

import numpy as np

from hpcdmft.arrays import IntArray, RealArray, adjoint, hermitian_part
from hpcdmft.errors import InputError
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.samples import Samples


@dataclass(frozen=True)
class Downfolding:
    """`filled` light bands lie below `energy`, at every k."""

    heavy: IntArray
    energy: float
    filled: int

    @classmethod
    def of(cls, samples: Samples, heavy: IntArray, energy: float) -> "Downfolding":
        return cls(heavy, energy, int(_light_bands_below(samples, heavy, energy).max(initial=0)))

    def __call__(self, samples: Samples) -> Samples:
        if (_light_bands_below(samples, self.heavy, self.energy) != self.filled).any():
            raise InputError(
                f"lattice.downfold: bands of the uncorrelated orbitals cross the Fermi energy, {self.energy:.3f} eV, "
                "so they cannot be eliminated. Leave them in: remove lattice.downfold."
            )
        size, heavy = samples.orbitals, self.heavy
        light = np.setdiff1d(np.arange(size), heavy)
        overlaps, k = _overlaps(samples), samples.hamiltonians - self.energy * _overlaps(samples)
        states = np.zeros((len(samples), size, len(heavy)), dtype=complex)
        states[:, heavy] = np.eye(len(heavy))
        states[:, light] = -np.linalg.solve(k[:, light[:, None], light], k[:, light[:, None], heavy])
        hamiltonians, overlaps = (
            hermitian_part(adjoint(states) @ m @ states) for m in (samples.hamiltonians, overlaps)
        )
        return Samples(hamiltonians, overlaps, weights=samples.weights)


@dataclass(frozen=True)
class DownfoldedHoppings:
    """Downfolds at each k that is asked for, since the result has hoppings of every range."""

    full: Hoppings
    downfolding: Downfolding

    @property
    def orbitals(self) -> int:
        return len(self.downfolding.heavy)

    @property
    def cell(self) -> RealArray | None:
        return self.full.cell

    def at(self, points: RealArray) -> Samples:
        return self.downfolding(self.full.at(points))

    def on_lines(self, lines: RealArray, third: RealArray) -> Samples:
        return self.downfolding(self.full.on_lines(lines, third))


def _overlaps(samples: Samples) -> RealArray:
    return np.eye(samples.orbitals)[None] if samples.overlaps is None else samples.overlaps


def _light_bands_below(samples: Samples, heavy: IntArray, energy: float) -> IntArray:
    """The number of negative eigenvalues of K_ll, by k; -1 where one vanishes."""
    light = np.setdiff1d(np.arange(samples.orbitals), heavy)
    values = np.linalg.eigvalsh((samples.hamiltonians - energy * _overlaps(samples))[:, light[:, None], light])
    return np.where(np.abs(values).min(axis=1) < 1e-6, -1, (values < 0).sum(axis=1))

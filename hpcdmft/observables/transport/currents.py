"""H(k) with its derivatives, on the pieces of a rank's share of the zone."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcdmft.arrays import ComplexArray, IntArray, RealArray, adjoint
from hpcdmft.lattice.bins import degenerate_means
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.kmesh import KMesh
from hpcdmft.lattice.samples import Bands, Samples
from hpcdmft.runtime.parallel import Worker

ELEMENTS_IN_A_PIECE = 150_000


def hop_factors(hoppings: Hoppings) -> ComplexArray:
    """By (R, axis, m, n): i times the length of a hop between the orbitals' centres. It gives the derivative by k."""
    assert hoppings.cell is not None
    centres = np.zeros((3, hoppings.orbitals)) if hoppings.centres is None else hoppings.centres.T
    return 1j * ((hoppings.translations @ hoppings.cell)[..., None, None] + centres[:, None] - centres[..., None])


@dataclass(frozen=True)
class Piece:
    """Some lines of the mesh. The first `own` points are its own; its `cubes` touch the others too."""

    hoppings: Hoppings
    lines: RealArray
    third: RealArray
    own: int
    cubes: IntArray | None

    @cached_property
    def matrices(self) -> tuple[ComplexArray, ComplexArray]:
        """H and O by (k, 4, m, n): the matrix, and then its three derivatives."""
        hoppings = self.hoppings
        factors = np.pad(hop_factors(hoppings), ((0, 0), (1, 0), (0, 0), (0, 0)), constant_values=1)
        hamiltonians = self._summed(factors * hoppings.matrices[:, None])
        if hoppings.overlaps is not None:
            return hamiltonians, self._summed(factors * hoppings.overlaps[:, None])
        overlaps = np.zeros_like(hamiltonians)
        overlaps[:, 0] = np.eye(hoppings.orbitals)
        return hamiltonians, overlaps

    @cached_property
    def bands(self) -> Bands:
        hamiltonians, overlaps = self.matrices
        return Samples(hamiltonians[:, 0], None if self.hoppings.overlaps is None else overlaps[:, 0]).bands()

    @cached_property
    def between_bands(self) -> tuple[ComplexArray, ComplexArray | None]:
        """dH/dk and any dO/dk, by (k, axis, band, band)."""
        slopes, overlaps = (matrices[:, 1:] for matrices in self.matrices)
        return self._in_bands(slopes), None if self.hoppings.overlaps is None else self._in_bands(overlaps)

    def velocities(self, energy: RealArray | float) -> ComplexArray:
        """For an energy on the Hamiltonian's scale (eq. 56, corrected), by (k, axis, band, band)."""
        slopes, overlaps = self.between_bands
        return slopes if overlaps is None else slopes - energy * overlaps

    @cached_property
    def curvatures(self) -> ComplexArray:
        """d^2 H / dk_a^2, likewise."""
        return self._in_bands(self._summed(hop_factors(self.hoppings) ** 2 * self.hoppings.matrices[:, None]))

    @cached_property
    def are_degenerate(self) -> RealArray:
        """By (k, 1, band, band)."""
        return degenerate_means(self.bands.energies)[:, None] > 0

    def _summed(self, matrices: ComplexArray) -> ComplexArray:
        return self.hoppings.summed_on_lines(matrices, self.lines, self.third)

    def _in_bands(self, matrices: ComplexArray) -> ComplexArray:
        vectors = self.bands.projectors[:, None]
        return adjoint(vectors) @ matrices @ vectors


def pieces(worker: Worker, hoppings: Hoppings, mesh: KMesh, with_cubes: bool, numbers: int = 1) -> Iterator[Piece]:
    """They are smaller if so many `numbers` are to be held for each matrix element."""
    own, length = worker.share_of(mesh.lines), mesh.divisions[2]
    at_once = max(ELEMENTS_IN_A_PIECE // (numbers * length * hoppings.orbitals**2), 1 + with_cubes * mesh.divisions[1])
    for first in worker.polling(own[::at_once]):
        lines = np.arange(first, min(first + at_once, own.stop))
        held, cubes = mesh.cubes(lines, hoppings.cell) if with_cubes else (lines, None)
        yield Piece(hoppings, mesh.line_positions(held), np.arange(length) / length, len(lines) * length, cubes)


def velocity_squares(velocities: ComplexArray, are_degenerate: RealArray) -> RealArray:
    """v_a v_b of each band by (k, band, 9). Within a degenerate set, only the sum over its bands means anything."""
    within = velocities * are_degenerate
    return np.einsum("kapq,kbpq->kpab", within, within.conj()).real.reshape(len(within), -1, 9)

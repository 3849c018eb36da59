"""One rank's block of the k mesh, and the tasks that sum over it."""

from functools import cached_property

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray
from hpcdmft.kernels.tetrahedra import band_weights, matrix_sum
from hpcdmft.kernels.zone_sum import sum_inverses
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.kmesh import Integration, KMesh
from hpcdmft.parallel import Share, Worker

ELEMENTS_BETWEEN_POLLS = 2e7


class ZoneBlock:
    """Some lines of the mesh and, for tetrahedra, the neighbouring lines that their cubes touch."""

    def __init__(self, hoppings: Hoppings, mesh: KMesh, integration: Integration, lines: range) -> None:
        held = np.array(lines, dtype=int)
        self.cubes = None
        if integration == "tetrahedron":
            held, self.cubes = mesh.cubes(held, hoppings.cell)
        length = mesh.divisions[2]
        self.hamiltonians = hoppings.on_lines(mesh.line_positions(held), np.arange(length) / length)
        self.own_hamiltonians = self.hamiltonians[: len(lines) * length]

    @cached_property
    def bands(self) -> tuple[RealArray, ComplexArray]:
        """Energies by (k, band), and the eigenvectors as the columns of one wide matrix."""
        energies, vectors = np.linalg.eigh(self.hamiltonians)
        return energies, vectors.transpose(1, 0, 2).reshape(vectors.shape[1], -1)

    def scalar_sum(self, z: complex) -> ComplexArray:
        energies, vectors = self.bands
        weights = 1 / (z - energies) if self.cubes is None else band_weights(z - energies, self.cubes)
        return (vectors * weights.ravel()) @ vectors.conj().T

    def matrix_sums(self, shifts: ComplexArray) -> ComplexArray:
        if self.cubes is None:
            return sum_inverses(self.hamiltonians, shifts)
        return np.array([matrix_sum(self.hamiltonians, shift, self.cubes) for shift in shifts])


def place_block(worker: Worker, key: int, hoppings: Hoppings, mesh: KMesh, integration: Integration) -> Share:
    """Build this rank's block, and report the extent of its bands."""
    block = worker.store[key] = ZoneBlock(hoppings, mesh, integration, worker.share_of(mesh.lines))
    worker.poll()
    energies = block.bands[0]
    return Share(np.zeros(1), (energies.min(initial=np.inf), energies.max(initial=-np.inf)))


def scalar_sums(worker: Worker, key: int, energies: ComplexArray) -> Share:
    """The block's share of (z - H)^-1, by its own rule."""
    block: ZoneBlock = worker.store[key]
    return Share(np.array([block.scalar_sum(z) for z in worker.polling(energies)]))


def plain_sums(worker: Worker, key: int, shifts: ComplexArray) -> Share:
    """The block's share of (shift - H)^-1, as a plain sum."""
    hamiltonians = worker.store[key].own_hamiltonians
    parts = 1 + int(hamiltonians.size * shifts.shape[0] * shifts.shape[1] / ELEMENTS_BETWEEN_POLLS)
    sums = [sum_inverses(part, shifts) for part in worker.polling(np.array_split(hamiltonians, parts))]
    return Share(np.sum(sums, axis=0))


def tetrahedron_sums(worker: Worker, key: int, shifts: ComplexArray) -> Share:
    """The same, by tetrahedra."""
    block: ZoneBlock = worker.store[key]
    return Share(np.concatenate([block.matrix_sums(shift[None]) for shift in worker.polling(shifts)]))

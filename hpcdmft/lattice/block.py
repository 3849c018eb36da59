"""One rank's block of k points, and the tasks that sum over it.

A sum has one row and one column more than there are orbitals; its last element is the trace over the bands.
"""

from functools import cached_property

import numpy as np

from hpcdmft.arrays import ComplexArray, IntArray, RealArray, adjoint, diagonal, diagonal_matrices, packed
from hpcdmft.kernels.tetrahedra import band_weights, matrix_sum, weighted_bands
from hpcdmft.kernels.zone_sum import sum_inverses, sum_projected
from hpcdmft.lattice.bins import Bins, degenerate_means
from hpcdmft.lattice.downfolding import DownfoldedHoppings
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.kmesh import Integration, KMesh
from hpcdmft.lattice.samples import Bands, KPoints, Samples
from hpcdmft.runtime.parallel import Share, Worker

Source = Hoppings | DownfoldedHoppings | KPoints

ELEMENTS_BETWEEN_POLLS = 2e7


class ZoneBlock:
    """The first `own` of the samples are the block's; the others are neighbours that its `cubes` touch."""

    def __init__(self, samples: Samples, own: int, cubes: IntArray | None) -> None:
        self.samples, self.own, self.cubes = samples, own, cubes

    @classmethod
    def on_lines(
        cls, source: Hoppings | DownfoldedHoppings, mesh: KMesh, integration: Integration, lines: range
    ) -> "ZoneBlock":
        held, cubes = _held_lines(mesh, integration, lines, source.cell)
        length = mesh.divisions[2]
        return cls(source.on_lines(mesh.line_positions(held), np.arange(length) / length), len(lines) * length, cubes)

    @cached_property
    def bands(self) -> Bands:
        return self.samples.bands()

    @cached_property
    def _wide_projectors(self) -> ComplexArray:
        """By (orbital, k and band)."""
        return self.bands.projectors.transpose(1, 0, 2).reshape(self.samples.orbitals, -1)

    def scalar_sum(self, z: complex) -> ComplexArray:
        """Without a self-energy, by the block's own rule."""
        distances, wide = z - self.bands.energies, self._wide_projectors
        weights = self.bands.weights / distances if self.cubes is None else band_weights(distances, self.cubes)
        return _with_trace((wide * weights.ravel()) @ wide.conj().T, weights.sum())

    def binned_spectrum(self, bins: Bins, cubes: IntArray) -> RealArray:
        """Without a self-energy, by tetrahedra: the weight in each bin, as `packed` sums."""
        points, corners = np.unique(cubes, return_inverse=True)
        energies, vectors = self.bands.energies[points], self.bands.projectors[points].swapaxes(1, 2)
        values = packed(_with_trace(vectors[..., :, None] * vectors[..., None, :].conj(), np.ones(1)))
        return bins.filled(energies, degenerate_means(energies) @ values, corners.reshape(-1, 8))

    def plain_sums(self, z: ComplexArray, sigma: ComplexArray, points: slice) -> ComplexArray:
        if self.samples.is_plain:
            local = sum_inverses(self.samples.hamiltonians[points], _shifts(z, sigma))
            return _with_trace(local, diagonal(local).sum(axis=-1))
        bands = self.bands
        return _with_trace(
            *sum_projected(bands.energies[points], bands.projectors[points], bands.weights[points], z, sigma)
        )

    def tetrahedron_sum(self, z: complex, sigma: ComplexArray) -> ComplexArray:
        assert self.cubes is not None
        if self.samples.is_plain:
            local = matrix_sum(self.samples.hamiltonians, z * np.eye(len(sigma)) - sigma, self.cubes)
            return _with_trace(local, local.trace())
        projectors, size = self.bands.projectors, self.samples.orbitals
        dressed = diagonal_matrices(self.bands.energies) + adjoint(projectors) @ sigma @ projectors
        weights, right, left = weighted_bands(dressed, np.eye(dressed.shape[1]) * complex(z), self.cubes)
        right, left = (right * weights[:, :, None]) @ projectors.swapaxes(1, 2), left @ adjoint(projectors)
        return _with_trace(right.reshape(-1, size).T @ left.reshape(-1, size), weights.sum())

    def extent(self) -> tuple[float, float, float]:
        """The lowest and the highest energy, and the largest weight of a combination of orbitals."""
        energies, projectors = self.bands.energies, self.bands.projectors
        weight = 1.0 if self.samples.is_plain else np.linalg.eigvalsh(projectors @ adjoint(projectors)).max(initial=0)
        return energies.min(initial=np.inf), energies.max(initial=-np.inf), weight


def place_block(
    worker: Worker, key: int, source: Hoppings | DownfoldedHoppings, mesh: KMesh, integration: Integration
) -> Share:
    """Build this rank's block, and report its extent."""
    block = worker.store[key] = ZoneBlock.on_lines(source, mesh, integration, worker.share_of(mesh.lines))
    worker.poll()
    return Share(np.zeros(1), block.extent())


def place_piece(
    worker: Worker, key: int, piece: Samples, first: int, mesh: KMesh, integration: Integration, cell: RealArray | None
) -> Share:
    """The same for listed points. They come in pieces, from point `first` on, and a rank keeps only what it needs."""
    lines, length = worker.share_of(mesh.lines), mesh.divisions[2]
    held, cubes = _held_lines(mesh, integration, lines, cell)
    wanted = (held[:, None] * length + np.arange(length)).ravel()
    rising = np.sort(wanted)
    kept = worker.store.setdefault(key, [])
    kept.append(piece[rising[(first <= rising) & (rising < first + len(piece))] - first])
    if first + len(piece) < mesh.points:
        return Share(np.zeros(1))
    samples = Samples.joined(kept)[np.searchsorted(rising, wanted)]
    block = worker.store[key] = ZoneBlock(samples, len(lines) * length, cubes)
    return Share(np.zeros(1), block.extent())


def scalar_sums(worker: Worker, key: int, energies: ComplexArray) -> Share:
    """The block's share of (z O - H)^-1, by its own rule."""
    block: ZoneBlock = worker.store[key]
    return Share(np.array([block.scalar_sum(z) for z in worker.polling(energies)]))


def binned_spectra(worker: Worker, key: int, bins: Bins) -> Share:
    """The block's share of the spectrum of (z O - H)^-1."""
    block: ZoneBlock = worker.store[key]
    assert block.cubes is not None
    size = (block.samples.orbitals + 1) ** 2
    parts = np.array_split(block.cubes, 1 + len(block.cubes) * size * block.bands.energies.shape[1] // 200_000)
    filled = (block.binned_spectrum(bins, part) for part in worker.polling(parts) if len(part))
    return Share(sum(filled, np.zeros((bins.count, size))))


def plain_sums(worker: Worker, key: int, z: ComplexArray, sigma: ComplexArray) -> Share:
    """The block's share of (z O - H - Sigma)^-1, as a plain sum."""
    block: ZoneBlock = worker.store[key]
    step = 8 * (1 + int(ELEMENTS_BETWEEN_POLLS / (8 * len(z) * block.samples.hamiltonians.shape[1] ** 3)))
    parts = [slice(first, min(first + step, block.own)) for first in range(0, max(block.own, 1), step)]
    return Share(sum((block.plain_sums(z, sigma, part) for part in worker.polling(parts)), np.zeros(1)))


def tetrahedron_sums(worker: Worker, key: int, z: ComplexArray, sigma: ComplexArray) -> Share:
    """The same, by tetrahedra."""
    block: ZoneBlock = worker.store[key]
    return Share(np.array([block.tetrahedron_sum(*point) for point in worker.polling(zip(z, sigma, strict=True))]))


def _held_lines(
    mesh: KMesh, integration: Integration, lines: range, cell: RealArray | None
) -> tuple[IntArray, IntArray | None]:
    own = np.array(lines, dtype=int)
    return mesh.cubes(own, cell) if integration == "tetrahedron" else (own, None)


def _shifts(z: ComplexArray, sigma: ComplexArray) -> ComplexArray:
    return z[:, None, None] * np.eye(sigma.shape[1]) - sigma


def _with_trace(local: ComplexArray, trace: ComplexArray) -> ComplexArray:
    packed = np.zeros((*local.shape[:-2], local.shape[-1] + 1, local.shape[-1] + 1), dtype=complex)
    packed[..., :-1, :-1], packed[..., -1, -1] = local, trace
    return packed

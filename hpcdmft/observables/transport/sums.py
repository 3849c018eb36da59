"""The tasks that sum transport over a rank's share of the zone. Each returns a sum over k points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray, adjoint, diagonal, diagonal_matrices, hermitian_part, packed
from hpcdmft.kernels.kubo import transport_sums
from hpcdmft.kernels.tetrahedra import band_weights, weighted_bands
from hpcdmft.lattice.bins import Bins, degenerate_means
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.kmesh import KMesh
from hpcdmft.observables.transport.currents import Piece, pieces, velocity_squares
from hpcdmft.runtime.parallel import Share, Worker

LEAST_DAMPING = 1e-6  # eV


@dataclass(frozen=True)
class Energies:
    """z = e + mu + i scattering, with Sigma between the lattice's orbitals at each."""

    z: ComplexArray
    sigma: ComplexArray

    @property
    def scalar(self) -> ComplexArray:
        """z - Sigma, if that is a multiple of 1."""
        return self.z - self.sigma[:, 0, 0]


def plain(worker: Worker, hoppings: Hoppings, mesh: KMesh, at: Energies) -> Share:
    total = np.zeros((len(at.z), 3, 3))
    for piece in pieces(worker, hoppings, mesh, False, 1 + len(at.z) // 100):
        total += transport_sums(*piece.matrices, at.z, at.sigma)
    return Share(total)


def plain_interband(worker: Worker, hoppings: Hoppings, mesh: KMesh, at: Energies) -> Share:
    """For a scalar Sigma: the terms between bands that are not degenerate."""
    total, identity = np.zeros((len(at.z), 3, 3)), np.eye(hoppings.orbitals)
    for piece in pieces(worker, hoppings, mesh, False, 1 + len(at.z) // 100):
        hamiltonians, overlaps = np.zeros((2, *piece.matrices[0].shape), dtype=complex)
        hamiltonians[:, 0], overlaps[:, 0] = diagonal_matrices(piece.bands.energies), identity
        for target, source in zip((hamiltonians, overlaps), piece.between_bands, strict=True):
            target[:, 1:] = 0.0 if source is None else source * ~piece.are_degenerate
        total += transport_sums(hamiltonians, overlaps, at.z, at.sigma)
    return Share(total)


def tabulated(worker: Worker, hoppings: Hoppings, mesh: KMesh, bins: Bins) -> Share:
    """By (bin, column): the states, v_a v_b, and d^2 H / dk_a^2 of the bands without Sigma."""
    total = np.zeros((bins.count, 13))
    for piece in pieces(worker, hoppings, mesh, True):
        assert piece.cubes is not None
        energies = piece.bands.energies
        squares = velocity_squares(piece.velocities(energies[:, None, :, None]), piece.are_degenerate)
        columns = [np.ones((*energies.shape, 1)), squares, diagonal(piece.curvatures).real.swapaxes(1, 2)]
        total += bins.filled(energies, degenerate_means(energies) @ np.concatenate(columns, axis=2), piece.cubes)
    return Share(total)


def by_tetrahedra(worker: Worker, hoppings: Hoppings, mesh: KMesh, at: Energies, sharp: bool) -> Share:
    """For any Sigma. If `sharp`, in the limit of small scattering."""
    total, term = np.zeros((len(at.z), 3, 3)), _sharp_term if sharp else _tetrahedron_term
    for piece in pieces(worker, hoppings, mesh, True):
        for index in worker.polling(range(len(at.z))):
            vectors = piece.bands.projectors
            dressed = diagonal_matrices(piece.bands.energies) + adjoint(vectors) @ at.sigma[index] @ vectors
            total[index] += term(piece, dressed, at.z[index])
    return Share(total)


def _tetrahedron_term(piece: Piece, dressed: ComplexArray, z: complex) -> RealArray:
    """Eqs. 61-67. Partial fractions turn each product of two poles D = 1/x into single ones, and the tetrahedra's
    weights take their place. Where two poles nearly agree, the weights of D^2 do."""
    assert piece.cubes is not None
    shift = z * np.eye(dressed.shape[1], dtype=complex)
    _, right, left = weighted_bands(dressed, shift, piece.cubes[:0])
    right = right.swapaxes(1, 2)
    x = np.ascontiguousarray(diagonal(left @ (shift - dressed) @ right))
    weights, step = band_weights(x, piece.cubes), 1j * max(1e-3 * x.imag.min(), LEAST_DAMPING)
    squares = (weights - band_weights(x + step, piece.cubes)) / step * (1 + step / x)
    (xp, wp, dp), (xq, wq, dq) = (
        [a[index] for a in (x, weights, squares)] for index in (np.s_[..., None], np.s_[:, None])
    )
    close = np.abs(xq - xp) < xp.imag + xq.imag
    same_side = np.where(close, (dp * xp / xq + dq * xq / xp) / 2, (wp - wq) / np.where(close, 1, xq - xp))
    opposite = (wp - wq.conj()) / (xq.conj() - xp)
    v, left, right = piece.velocities(z.real), left[:, None], right[:, None]
    half = left @ v
    r, s, t = half @ right, half @ adjoint(left), adjoint(right) @ v @ right

    def summed(first: ComplexArray, second: ComplexArray, poles: ComplexArray) -> RealArray:
        return np.tensordot(first.swapaxes(2, 3), second * poles[:, None], ([0, 2, 3], [0, 2, 3])).real

    total = summed(t, s, opposite) - summed(r, r, same_side)
    return (total + total.T) / (4 * np.pi**2)


def _sharp_term(piece: Piece, dressed: ComplexArray, z: complex) -> RealArray:
    """Eqs. 69 and 70."""
    assert piece.cubes is not None
    energies, vectors = np.linalg.eigh(hermitian_part(dressed))
    means, damping = degenerate_means(energies), z.imag - diagonal(adjoint(vectors) @ dressed @ vectors).imag
    velocities = adjoint(vectors)[:, None] @ piece.velocities(z.real) @ vectors[:, None]
    states = -band_weights(z.real - energies + 1e-9j, piece.cubes).imag / np.pi
    squares = velocity_squares(velocities, means[:, None] > 0)
    return np.tensordot(states / (2 * np.pi * np.maximum(damping, LEAST_DAMPING)), squares, 2).reshape(3, 3)


def two_frequencies(
    worker: Worker, hoppings: Hoppings, mesh: KMesh, at: Energies, filled: RealArray, scalar: bool, interband: bool
) -> Share:
    """Tr[v_a rho(e) v_a rho(e')] by (a, e, e'), with v at the mean of the two energies. One more row starts with
    Tr[n d^2 H / dk_a^2], where n is the sum of rho with the weights `filled`."""
    count = len(at.z)
    total, means = np.zeros((3, count + 1, count)), (at.z.real[:, None] + at.z.real) / 2
    for piece in pieces(worker, hoppings, mesh, False, 1 if scalar else count // 8):
        vertices = [
            part * ~piece.are_degenerate if interband else part for part in piece.between_bands if part is not None
        ]
        for part in np.array_split(np.arange(piece.own), 1 + piece.own * count * hoppings.orbitals // 2_000_000):
            rho = _band_spectra(piece, part, at) if scalar else _spectral_matrices(piece, part, at)
            occupied = np.tensordot(rho, filled, (1, 0))
            for axis in worker.polling(range(3)):
                for power, product in _vertex_products([v[part, axis] for v in vertices], rho, scalar):
                    total[axis, :count] += (-means) ** power * product
                curvature = piece.curvatures[part, axis]
                total[axis, count, 0] += np.vdot(diagonal(curvature) if scalar else curvature, occupied).real
    return Share(total)


def _band_spectra(piece: Piece, part: RealArray, at: Energies) -> RealArray:
    """By (k, energy, band)."""
    z = at.scalar[:, None]
    return z.imag / np.pi / ((z.real - piece.bands.energies[part, None]) ** 2 + z.imag**2)


def _spectral_matrices(piece: Piece, part: RealArray, at: Energies) -> ComplexArray:
    """By (k, energy, band, band)."""
    vectors, bare = piece.bands.projectors[part, None], at.z[:, None] - piece.bands.energies[part, None]
    return hermitian_part(1j * np.linalg.inv(diagonal_matrices(bare) - adjoint(vectors) @ at.sigma @ vectors)) / np.pi


def _vertex_products(vertices: Sequence[ComplexArray], rho: ComplexArray, scalar: bool) -> list[tuple[int, RealArray]]:
    """With the power of the energy that each has, which counts its factors dO/dk."""
    found = []
    for i, j in np.ndindex(len(vertices), len(vertices)):
        if scalar:
            left, right = rho @ (vertices[i].swapaxes(1, 2) * vertices[j]).real, rho
        else:
            left, right = packed(hermitian_part(vertices[i][:, None] @ rho @ vertices[j][:, None])), packed(rho)
        found.append((i + j, np.tensordot(left, right, ([0, 2], [0, 2]))))
    return found

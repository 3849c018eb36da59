"""A Hamiltonian at some k points, in any basis, and its bands."""

from dataclasses import dataclass, fields

import numpy as np

from hpcdmft.arrays import ComplexArray, IntArray, RealArray, adjoint
from hpcdmft.errors import InputError
from hpcdmft.lattice.kmesh import mesh_order

SMALLEST_OVERLAP = 1e-6  # eigenvalue; below it the basis has lost a dimension


@dataclass(frozen=True)
class Bands:
    """G(k) = P (z - energies - P^+ Sigma P)^-1 P^+, with `projectors` P by (k, orbital, band).

    `weights` by (k, band) are those of the k points, and 0 for a band that only pads.
    """

    energies: RealArray
    projectors: ComplexArray
    weights: RealArray


@dataclass(frozen=True)
class Samples:
    """H by (k, state, state). The states are the orbitals, unless there are `projectors` by (k, orbital, state).

    Only the first `band_counts` states of each k point exist. `weights` have the mean 1 over the zone.
    """

    hamiltonians: ComplexArray
    overlaps: ComplexArray | None = None
    projectors: ComplexArray | None = None
    band_counts: IntArray | None = None
    weights: RealArray | None = None

    def __len__(self) -> int:
        return len(self.hamiltonians)

    @property
    def orbitals(self) -> int:
        return (self.hamiltonians if self.projectors is None else self.projectors).shape[1]

    @property
    def mean_bands(self) -> float:
        counts = np.full(len(self), self.hamiltonians.shape[1]) if self.band_counts is None else self.band_counts
        return float(np.average(counts, weights=self.weights))

    @property
    def is_plain(self) -> bool:
        """Orthonormal orbitals, on points of equal weight."""
        return all(part is None for part in self._parts()[1:])

    def __getitem__(self, points: slice | IntArray) -> "Samples":
        return Samples(self.hamiltonians[points], *(p if p is None else p[points] for p in self._parts()[1:]))

    @classmethod
    def joined(cls, pieces: list["Samples"]) -> "Samples":
        _, *columns = zip(*(piece._parts() for piece in pieces), strict=True)
        optional = (None if column[0] is None else np.concatenate([*column]) for column in columns)
        return cls(np.concatenate([piece.hamiltonians for piece in pieces]), *optional)

    def bands(self) -> Bands:
        hamiltonians, states = self.hamiltonians, self.hamiltonians.shape[1]
        exists = np.ones((len(self), states), dtype=bool)
        if self.band_counts is not None:  # the padding is lifted above the bands, so that it comes last
            exists = np.arange(states) < self.band_counts[:, None]
            above = np.abs(hamiltonians).sum(axis=(1, 2))[:, None] + 1
            hamiltonians = hamiltonians + (above * ~exists)[:, :, None] * np.eye(states)
        if self.overlaps is None:
            energies, vectors = np.linalg.eigh(hamiltonians)
        else:
            orthonormal = _orthonormal_states(self.overlaps)
            energies, vectors = np.linalg.eigh(adjoint(orthonormal) @ hamiltonians @ orthonormal)
            vectors = orthonormal @ vectors
        weights = exists * (1.0 if self.weights is None else self.weights[:, None])
        projectors = vectors if self.projectors is None else self.projectors @ vectors
        return Bands(np.where(exists, energies, energies[:, :1]), np.ascontiguousarray(projectors, complex), weights)

    def _parts(self) -> list[ComplexArray | None]:
        return [getattr(self, field.name) for field in fields(self)]


@dataclass(frozen=True)
class KPoints:
    """A Hamiltonian that is known only at listed points. With `divisions` they are a whole mesh, in its order.

    On an irreducible wedge, the local G is the mean of M G M^+ over the `symmetries` M, with G transposed for
    those that are `time_reversed`.
    """

    samples: Samples
    divisions: IntArray | None = None
    symmetries: ComplexArray | None = None
    time_reversed: IntArray | None = None
    cell: RealArray | None = None

    @classmethod
    def at(cls, points: RealArray, samples: Samples) -> "KPoints":
        """In the order of their mesh, if these fractional points are one and tetrahedra can join them."""
        found = mesh_order(points) if samples.weights is None and samples.band_counts is None else None
        return cls(samples) if found is None else cls(samples[found[1]], found[0])

    @property
    def orbitals(self) -> int:
        return self.samples.orbitals

    def symmetrised(self, local: ComplexArray) -> ComplexArray:
        if self.symmetries is None or self.time_reversed is None:
            return local
        total = np.zeros_like(local)
        for matrix, reverses in zip(self.symmetries, self.time_reversed, strict=True):
            total += matrix @ (local.swapaxes(-1, -2) if reverses else local) @ adjoint(matrix)
        return total / len(self.symmetries)


def _orthonormal_states(overlaps: ComplexArray) -> ComplexArray:
    values, vectors = np.linalg.eigh(overlaps)
    if (least := values.min(initial=1.0)) < SMALLEST_OVERLAP:
        raise InputError(
            f"the lattice's overlap is not positive: O(k) has the eigenvalue {least:.3g}. Is the overlap of an "
            "orbital with itself 1, and are the others small beside it?"
        )
    return vectors / np.sqrt(values)[:, None, :]

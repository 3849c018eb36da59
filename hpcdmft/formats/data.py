"""What the readers return, and the checks that they share."""

from dataclasses import dataclass

import numpy as np

from hpcdmft.arrays import ComplexArray, IntArray, RealArray, adjoint, hermitian_part
from hpcdmft.errors import InputError
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.path import KPath
from hpcdmft.lattice.samples import KPoints
from hpcdmft.runtime.memory import require_memory

HERMITICITY = 1e-5  # eV; most files have six decimals
LARGEST_ENERGY = 1e5  # eV; Wannier90's format overflows here
MOST_ORBITALS = 1000


@dataclass(frozen=True)
class DosTable:
    """All the columns of a file, as they stand."""

    table: RealArray


@dataclass(frozen=True)
class FileShell:
    """A correlated site that a file names, with the `rotation` to its local frame if that is not yet applied.

    `l` is the shell's angular momentum, if the file states it. The columns of `harmonics` are the orbitals of a shell
    of spinors, in the complex spherical harmonics m = -l..l of its local frame.
    """

    orbitals: IntArray
    rotation: ComplexArray | None = None
    harmonics: ComplexArray | None = None
    l: int | None = None  # noqa: E741  (the field's own name for it)


@dataclass(frozen=True)
class LatticeData:
    """`down` is there if the spins differ. `notes` tell how the files were read, and `warnings` what may be wrong.

    `spinors` is what the files say outright, and `spinor_rows` the row of H by (orbital, spin) where they fix that too.
    Where they are silent, `paired_bands` is "real" or "complex" for such an H whose bands come in Kramers pairs.
    `axes` are the local x and z of each row's orbital, by (row, 2, Cartesian axis).
    """

    up: Hoppings | KPoints | DosTable
    down: Hoppings | KPoints | None = None
    shells: tuple[FileShell, ...] = ()
    electrons: float | None = None
    data_files: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    path: KPath | None = None
    spinors: bool | None = None
    spinor_rows: IntArray | None = None
    paired_bands: str | None = None
    axes: RealArray | None = None


def hermitian_samples(name: object, matrices: ComplexArray) -> ComplexArray:
    """Matrices by (k, row, column), made exactly Hermitian if they nearly are."""
    check_orbitals(name, matrices.shape[-1])
    if not (sound := (np.abs(matrices) < LARGEST_ENERGY).all(axis=(1, 2))).all():
        raise InputError(f"{name}: the matrix at k point {sound.argmin() + 1} is not finite, or too large to be in eV")
    mismatch = np.abs(matrices - adjoint(matrices))
    if mismatch.max() > HERMITICITY:
        k, m, n = np.unravel_index(mismatch.argmax(), mismatch.shape)
        raise InputError(
            f"{name} is not Hermitian: at k point {k + 1}, element ({m + 1}, {n + 1}) differs by {mismatch.max():.2g} "
            f"from the conjugate of ({n + 1}, {m + 1}). Was it edited, or written with too few digits?"
        )
    return np.ascontiguousarray(hermitian_part(matrices), dtype=complex)


def hermitian_hoppings(
    name: object, orbitals: int, indices: IntArray, values: ComplexArray, hint: str
) -> tuple[IntArray, ComplexArray]:
    """R and H(R) from rows (R1, R2, R3, m, n) with orbitals from 1. The values of equal rows add."""
    check_orbitals(name, orbitals)
    runs = np.diff(indices[:, :3], axis=0, prepend=indices[:1, :3] + 1).any(axis=1)
    vectors = np.concatenate([indices[runs, :3], -indices[runs, :3]])
    _, first, numbers = np.unique(row_numbers(vectors), return_index=True, return_inverse=True)
    translations = vectors[first]  # sorted, so that reversing them gives -R
    require_memory(64 * len(first) * orbitals**2, f"H(R) from {name}", "Use fewer orbitals or lattice vectors.")
    matrices = np.zeros((len(first), orbitals, orbitals), dtype=complex)
    np.add.at(matrices, (numbers[np.cumsum(runs) - 1], *(indices[:, 3:].T - 1)), values)
    mirrored = adjoint(matrices[::-1])
    mismatch = np.abs(matrices - mirrored)
    if mismatch.max() > HERMITICITY:
        r, m, n = np.unravel_index(mismatch.argmax(), mismatch.shape)
        raise InputError(
            f"{name} is not Hermitian: element ({m + 1}, {n + 1}) at R = {translations[r].tolist()} differs by "
            f"{mismatch.max():.2g} from the conjugate of ({n + 1}, {m + 1}) at -R. {hint}"
        )
    return translations, (matrices + mirrored) / 2


def row_numbers(rows: IntArray) -> IntArray:
    """Equal numbers for equal rows, rising in lexical order."""
    order = np.lexsort(rows.T[::-1])
    numbers = np.empty(len(rows), dtype=int)
    numbers[order] = np.cumsum(np.diff(rows[order], axis=0, prepend=rows[order[:1]]).any(axis=1))
    return numbers


def check_orbitals(name: object, orbitals: int) -> None:
    if not 1 <= orbitals <= MOST_ORBITALS:
        raise InputError(f"{name} has {orbitals} orbitals, but there must be 1 to {MOST_ORBITALS}")


def spans_a_cell(cell: RealArray) -> bool:
    return bool(np.abs(cell).max() <= 1e4 and abs(np.linalg.det(cell)) >= 1e-3)


def relative_weights(weights: RealArray) -> RealArray | None:
    """With the mean 1; None if they are all equal."""
    return weights / weights.mean() if len(weights) and np.ptp(weights) > 1e-9 * weights.max() else None

"""Wannier90's seed_hr.dat, with the seed_wsvec.dat, seed.win and seed_centres.xyz beside it."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcdmft.arrays import ComplexArray, IntArray, RealArray, adjoint
from hpcdmft.errors import InputError
from hpcdmft.formats.text import Lines, read_text
from hpcdmft.lattice.hoppings import Hoppings

BOHR = 0.52917721  # angstrom
HERMITICITY = 1e-5  # eV; the file has six decimals
LARGEST_ENERGY = 1e5  # eV; the format overflows here


@dataclass(frozen=True)
class _Elements:
    """Rows (R1, R2, R3, m, n) with orbitals from 1, and <m,0|H|n,R> with its weight applied."""

    orbitals: int
    indices: IntArray
    values: ComplexArray


def read_wannier90(path: Path) -> tuple[Hoppings, list[Path]]:
    """The Hamiltonian, and the files that it was read from."""
    elements = _read_hr(path)
    seed = re.sub(r"_hr\.dat$", "", path.name, flags=re.IGNORECASE)
    wsvec, win, xyz = (_beside(path, seed + end) for end in ("_wsvec.dat", ".win", "_centres.xyz"))
    if wsvec:
        elements = _apply_shifts(wsvec, elements)
    cell = _read_win(win, elements.orbitals) if win else None
    centres = _read_centres(xyz, elements.orbitals) if xyz else None
    translations, matrices = _hermitian_matrices(path, elements)
    return Hoppings(translations, matrices, cell, centres), [p for p in (path, wsvec, win, xyz) if p]


def _beside(path: Path, name: str) -> Path | None:
    if path.with_name(name).is_file():
        return path.with_name(name)
    return next((p for p in sorted(path.parent.glob("*")) if p.name.lower() == name.lower() and p.is_file()), None)


def _header_and_body(path: Path) -> tuple[str, Lines]:
    """Wannier90 starts these files with one line of free text, which may be blank."""
    lines = Lines.of(path, read_text(path).split("\n"))
    if not len(lines) or (lines.numbers[0] > 1 and re.fullmatch(r"[-+\d\s]+", lines.texts[0])):
        return "", lines
    return lines.texts[0], lines[1:]


def _read_hr(path: Path) -> _Elements:
    _, lines = _header_and_body(path)
    (orbitals,) = lines.integers(0, "the number of Wannier functions", 1)
    (count,) = lines.integers(1, "the number of lattice vectors", 1)
    if min(orbitals, count) < 1:
        raise lines.error(0, "the numbers of Wannier functions and of lattice vectors must be positive")
    degeneracies: list[int] = []
    index = 2
    while len(degeneracies) < count:
        degeneracies += lines.integers(index, f"the degeneracies of {count} lattice vectors")
        if len(degeneracies) > count or min(degeneracies) < 1:
            raise lines.error(index, f"expected {count} positive degeneracies in all")
        index += 1
    body, expected = lines[index:], count * orbitals**2
    if len(body) < expected:
        raise InputError(f"{path} has {len(body)} of its {expected} matrix elements. Is the file truncated?")
    table = body.table("R1 R2 R3 m n Re Im", 7)
    if len(body) > expected:
        raise body.error(expected, f"the header promises only {expected} matrix elements")
    indices = body.whole_numbers(table[:, :5], "R1 R2 R3 m n")
    if (too_large := (np.abs(table[:, 5:]) >= LARGEST_ENERGY).any(axis=1)).any():
        raise body.error(int(too_large.argmax()), "this matrix element is too large to be in eV")
    _check_blocks(body, indices, orbitals)
    return _Elements(orbitals, indices, (table[:, 5] + 1j * table[:, 6]) / np.repeat(degeneracies, orbitals**2))


def _check_blocks(body: Lines, indices: IntArray, orbitals: int) -> None:
    """Each lattice vector must have a run of lines of its own, with every (m, n) once."""
    size = orbitals**2
    wrong = (indices[:, :3] != np.repeat(indices[::size, :3], size, axis=0)).any(axis=1)
    wrong |= ((indices[:, 3:] < 1) | (indices[:, 3:] > orbitals)).any(axis=1)
    repeated = np.ones(len(indices), dtype=bool)
    repeated[np.unique(_row_numbers(indices), return_index=True)[1]] = False
    if (wrong | repeated).any():
        problem = f"each lattice vector needs {size} successive lines, one for each m and n from 1 to {orbitals}"
        raise body.error(int((wrong | repeated).argmax()), problem)


def _apply_shifts(path: Path, elements: _Elements) -> _Elements:
    """Share each element among the nearest periodic images R + T of its pair of Wannier functions."""
    header, lines = _header_and_body(path)
    if "write_ndegen_applied=.true." in header.lower().replace(" ", ""):
        return elements  # the _hr.dat holds them already
    unused = {key: row for row, key in enumerate(map(tuple, elements.indices.tolist()))}
    rows, shifts, index = [], [], 0
    while index < len(lines):
        row = unused.pop(tuple(lines.integers(index, "R1 R2 R3 m n", 5)), None)
        if row is None:
            raise lines.error(index, "this element is repeated, or not in the _hr.dat. Are they from one run?")
        (count,) = lines.integers(index + 1, "the number of shifts", 1)
        if count < 1:
            raise lines.error(index + 1, "the number of shifts must be positive")
        shifts += [lines.integers(index + 2 + image, "a shift T1 T2 T3", 3) for image in range(count)]
        rows += [row] * count
        index += 2 + count
    if unused:
        raise InputError(f"{path} lacks {len(unused)} elements of the _hr.dat. Is it truncated, or from another run?")
    indices = elements.indices[rows]
    indices[:, :3] += shifts
    return _Elements(elements.orbitals, indices, (elements.values / np.bincount(rows))[rows])


def _hermitian_matrices(path: Path, elements: _Elements) -> tuple[IntArray, ComplexArray]:
    vectors = np.concatenate([elements.indices[:, :3], -elements.indices[:, :3]])
    _, first, numbers = np.unique(_row_numbers(vectors), return_index=True, return_inverse=True)
    translations = vectors[first]  # sorted, so that reversing them gives -R
    matrices = np.zeros((len(first), elements.orbitals, elements.orbitals), dtype=complex)
    np.add.at(matrices, (numbers[: len(elements.values)], *(elements.indices[:, 3:].T - 1)), elements.values)
    mirrored = adjoint(matrices[::-1])
    mismatch = np.abs(matrices - mirrored)
    if mismatch.max() > HERMITICITY:
        r, m, n = np.unravel_index(mismatch.argmax(), mismatch.shape)
        raise InputError(
            f"{path} is not Hermitian: element ({m + 1}, {n + 1}) at R = {translations[r].tolist()} differs by "
            f"{mismatch.max():.2g} eV from the conjugate of ({n + 1}, {m + 1}) at -R. Was the file edited, or is "
            "the _wsvec.dat from another run?"
        )
    return translations, (matrices + mirrored) / 2


def _row_numbers(rows: IntArray) -> IntArray:
    """Equal numbers for equal rows, rising in lexical order."""
    order = np.lexsort(rows.T[::-1])
    numbers = np.empty(len(rows), dtype=int)
    numbers[order] = np.cumsum(np.diff(rows[order], axis=0, prepend=rows[order[:1]]).any(axis=1))
    return numbers


def _read_win(path: Path, orbitals: int) -> RealArray | None:
    """The cell. It also checks that the run had these orbitals, and no spinors."""
    lines = Lines.of(
        path, [re.split("[!#]", line)[0].lower().replace(",", " ") for line in read_text(path).split("\n")]
    )
    begins, ends = [], []
    for index, text in enumerate(lines.texts):
        if re.match(r"\s*spinors[\s=:]+\.?t", text):
            raise lines.error(index, "these are spinor Wannier functions; spin-orbit coupling is not supported")
        if (stated := re.match(r"\s*num_wann[\s=:]+(\d+)", text)) and int(stated[1]) != orbitals:
            raise lines.error(index, f"the _hr.dat has {orbitals} Wannier functions. Are they from one run?")
        if re.match(r"\s*begin.*unit_cell_cart", text):
            begins.append(index)
        if re.match(r"\s*end.*unit_cell_cart", text):
            ends.append(index)
    if not begins:
        return None
    if len(begins) != 1 or len(ends) != 1 or ends[0] - begins[0] not in (4, 5):
        raise lines.error(begins[-1], "there must be one unit_cell_cart block: a unit or none, three rows, and its end")
    unit = lines.texts[begins[0] + 1] if ends[0] - begins[0] == 5 else "ang"
    if "ang" not in unit and "bohr" not in unit:
        raise lines.error(begins[0] + 1, "the cell's unit must be ang or bohr")
    cell = lines[ends[0] - 3 : ends[0]].table("a lattice vector", 3) * (BOHR if "bohr" in unit else 1.0)
    if np.abs(cell).max() > 1e4 or abs(np.linalg.det(cell)) < 1e-3:
        raise lines.error(begins[0], "these lattice vectors do not span a cell")
    return cell


def _read_centres(path: Path, orbitals: int) -> RealArray:
    """The rows of the pseudo-element X."""
    rows = [re.fullmatch(r"\s*[xX]\s+([-+.\d].*)", line) for line in read_text(path).split("\n")]
    lines = Lines.of(path, [row[1] if row else "" for row in rows])
    if len(lines) != orbitals:
        raise InputError(f"{path} has {len(lines)} centres for {orbitals} Wannier functions. Is it from another run?")
    return lines.table("the position of a centre", 3)

"""Wannier90's seed_hr.dat or seed_tb.dat, with the seed_wsvec.dat, seed.win and seed_centres.xyz beside it."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpcdmft.arrays import ComplexArray, IntArray, RealArray
from hpcdmft.errors import InputError
from hpcdmft.formats import data
from hpcdmft.formats.data import LARGEST_ENERGY, LatticeData, row_numbers
from hpcdmft.formats.kramers import paired_bands
from hpcdmft.formats.projections import projection_axes
from hpcdmft.formats.text import Lines, as_python_numbers, read_text
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.path import KPath

BOHR = 0.52917721  # angstrom


@dataclass(frozen=True)
class _Elements:
    """Rows (R1, R2, R3, m, n) with orbitals from 1, and <m,0|H|n,R> with its weight applied."""

    orbitals: int
    indices: IntArray
    values: ComplexArray
    cell: RealArray | None = None
    centres: RealArray | None = None


def read_wannier90(path: Path) -> LatticeData:
    elements = _read_elements(path)
    seed = re.sub(r"(_hr|_tb)\.dat(\.gz)?$", "", path.name, flags=re.IGNORECASE)
    wsvec, win, xyz = (_beside(path, seed + end) for end in ("_wsvec.dat", ".win", "_centres.xyz"))
    stated_cell = _read_win(win, elements.orbitals) if win else None
    if wsvec:
        elements = _apply_shifts(wsvec, elements)
    xyz = xyz if elements.centres is None else None
    notes = []
    if xyz and win and re.search(r"(?im)^\s*translate_home_cell[\s=:]+\.?t", read_text(win)):
        notes.append(f"{xyz.name} is not used: translate_home_cell moves its centres away from those of H(R)")
        xyz = None
    hint = "Was the file edited, or is the _wsvec.dat from another run?"
    hoppings = Hoppings(
        *data.hermitian_hoppings(path, elements.orbitals, elements.indices, elements.values, hint),
        cell=stated_cell if elements.cell is None else elements.cell,
        centres=_read_centres(xyz, elements.orbitals) if xyz else elements.centres,
    )
    missing = {
        "no _wsvec.dat, so bands are less exact between the Wannier mesh's points": wsvec,
        "no unit cell": hoppings.cell,
    }
    k_path, warnings = _read_path(win) if win else (None, ())
    spinors = _stated_spinors(win) if win else None
    axes, unused_axes = projection_axes(read_text(win), elements.orbitals, bool(spinors)) if win else (None, ())
    return LatticeData(
        hoppings,
        data_files=tuple(file.name for file in (path, wsvec, win, xyz) if file),
        notes=(*notes, *unused_axes, *(f"found {what}" for what, found in missing.items() if found is None)),
        warnings=warnings,
        path=k_path,
        spinors=spinors,
        paired_bands=paired_bands(hoppings) if spinors is None else None,
        axes=axes,
    )


def _beside(path: Path, name: str) -> Path | None:
    if path.with_name(name).is_file():
        return path.with_name(name)
    files = (file for file in sorted(path.parent.glob("*")) if file.name.lower().removesuffix(".gz") == name.lower())
    return next((file for file in files if file.is_file()), None)


def _stated_spinors(path: Path) -> bool | None:
    """Return what the .win says of spinors. One without the word says nothing, since wien2wannier never writes it."""
    lines = Lines.of(path, [re.split("[!#]", line)[0].lower() for line in read_text(path).split("\n")])
    stated = None
    for index, text in enumerate(lines.texts):
        if re.match(r"\s*spinors\b", text):
            if not (value := re.match(r"\s*spinors[\s=:]+\.?([tf])", text)) or stated == (value[1] == "f"):
                raise lines.error(index, "spinors must be either true or false")
            stated = value[1] == "t"
    return stated


def _header_and_body(path: Path) -> tuple[str, Lines]:
    """Wannier90 starts these files with one line of free text, which may be blank."""
    lines = Lines.of(path, read_text(path).split("\n"))
    if not len(lines) or (lines.numbers[0] > 1 and re.fullmatch(r"[-+.\deE\s]+", lines.texts[0])):
        return "", lines
    return lines.texts[0], lines[1:]


def _read_elements(path: Path) -> _Elements:
    _, lines = _header_and_body(path)
    if len(lines) and len(lines.texts[0].split()) == 3:
        return _read_tb(lines)
    orbitals, degeneracies, body = _read_sizes(lines)
    expected = len(degeneracies) * orbitals**2
    if len(body) < expected:
        raise InputError(f"{path} has {len(body)} of its {expected} matrix elements. Is the file truncated?")
    table = body.table("R1 R2 R3 m n Re Im", 7)
    if len(body) > expected:
        raise body.error(expected, f"the header promises only {expected} matrix elements")
    return _weighted_elements(body, table, orbitals, degeneracies)


def _read_tb(lines: Lines) -> _Elements:
    """The cell; H in one block for each R; and the position operator likewise, of which only the centres are used."""
    cell = lines[:3].table("a lattice vector", 3)
    orbitals, degeneracies, body = _read_sizes(lines[3:])
    if not data.spans_a_cell(cell):
        raise lines.error(0, "these lattice vectors do not span a cell")
    count, block = len(degeneracies), orbitals**2 + 1
    if len(body) != 2 * count * block:
        raise InputError(f"{lines.path} has {len(body)} lines of blocks, not {2 * count * block}. Is it truncated?")
    rows = np.arange(len(body)).reshape(2, count, block)
    vectors, own = body[rows[0, :, 0]].table("R1 R2 R3", 3), body[rows[0, :, 1:].ravel()]
    table = np.column_stack([np.repeat(vectors, orbitals**2, axis=0), own.table("m n Re Im", 4)])
    elements = replace(_weighted_elements(own, table, orbitals, degeneracies), cell=cell)
    origins = np.flatnonzero(~body[rows[1, :, 0]].table("R1 R2 R3", 3).any(axis=1))
    if len(origins) != 1:
        raise body.error(count * block, "the position operator must have one block for R = 0")
    positions = body[rows[1, origins[0], 1:]].table("m n, and Re and Im of x, y and z", 8)
    diagonal = positions[positions[:, 0] == positions[:, 1]]
    if not np.array_equal(diagonal[:, 0], np.arange(1, orbitals + 1)):
        raise body.error(rows[1, origins[0], 0], "this block must have each Wannier function's centre once")
    return replace(elements, centres=diagonal[:, 2::2])


def _read_sizes(lines: Lines) -> tuple[int, list[int], Lines]:
    """The number of orbitals, the degeneracies, and the lines after them."""
    (orbitals,) = lines.integers(0, "the number of Wannier functions", 1)
    (count,) = lines.integers(1, "the number of lattice vectors", 1)
    if min(orbitals, count) < 1:
        raise lines.error(0, "the numbers of Wannier functions and of lattice vectors must be positive")
    data.check_orbitals(lines.path, orbitals)
    degeneracies: list[int] = []
    index = 2
    while len(degeneracies) < count:
        degeneracies += (more := lines.integers(index, f"the degeneracies of {count} lattice vectors"))
        if len(degeneracies) > count or min(more) < 1:
            raise lines.error(index, f"expected {count} positive degeneracies in all")
        index += 1
    return orbitals, degeneracies, lines[index:]


def _weighted_elements(body: Lines, table: RealArray, orbitals: int, degeneracies: list[int]) -> _Elements:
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
    repeated[np.unique(row_numbers(indices), return_index=True)[1]] = False
    if (wrong | repeated).any():
        problem = f"each lattice vector needs {size} successive lines, one for each m and n from 1 to {orbitals}"
        raise body.error(int((wrong | repeated).argmax()), problem)


def _apply_shifts(path: Path, elements: _Elements) -> _Elements:
    """Share each element among the nearest periodic images R + T of its pair of Wannier functions."""
    header, lines = _header_and_body(path)
    if "write_ndegen_applied=.true." in header.lower().replace(" ", ""):
        return elements  # the _hr.dat holds them already
    stream = lines.stream()
    numbers = stream.integers(0, len(stream.values), "whole numbers")
    starts, position, listed = [], 0, numbers.data
    while position < len(numbers):  # R1 R2 R3 m n, the count, and so many shifts
        count = listed[position + 5] if position + 5 < len(numbers) else 0
        if not 1 <= count <= (len(numbers) - position - 6) // 3:
            raise stream.error(
                position + 5, "expected the number of shifts, and then all of them. Is the file truncated?"
            )
        starts.append(position)
        position += 6 + 3 * count
    heads = numbers[np.add.outer(np.array(starts, dtype=int), np.arange(6))]
    ours, theirs = np.split(row_numbers(np.concatenate([elements.indices, heads[:, :5]])), [len(elements.values)])
    row_of = np.full(len(ours) + len(theirs), -1)
    row_of[ours] = np.arange(len(ours))
    rows, wrong = row_of[theirs], np.ones(len(theirs), dtype=bool)
    wrong[np.unique(theirs, return_index=True)[1]] = False
    if (wrong := wrong | (rows < 0)).any():
        problem = "this element is repeated, or not in the _hr.dat. Are they from one run?"
        raise stream.error(starts[wrong.argmax()], problem)
    if lacking := len(ours) - len(theirs):
        raise InputError(f"{path} lacks {lacking} elements of the _hr.dat. Is it truncated, or from another run?")
    is_shift = np.ones(len(numbers), dtype=bool)
    is_shift[np.add.outer(starts, np.arange(6))] = False
    indices = np.repeat(elements.indices[rows], heads[:, 5], axis=0)
    indices[:, :3] += numbers[is_shift].reshape(-1, 3)
    return replace(elements, indices=indices, values=np.repeat(elements.values[rows] / heads[:, 5], heads[:, 5]))


def _read_win(path: Path, orbitals: int) -> RealArray | None:
    """Return the cell, and check that the run had this many Wannier functions."""
    lines = Lines.of(
        path, [re.split("[!#]", line)[0].lower().replace(",", " ") for line in read_text(path).split("\n")]
    )
    begins, ends = [], []
    for index, text in enumerate(lines.texts):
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
    if not data.spans_a_cell(cell):
        raise lines.error(begins[0], "these lattice vectors do not span a cell")
    return cell


def _read_path(path: Path) -> tuple[KPath | None, tuple[str, ...]]:
    """Only plots need it, so a block that cannot be read gives a warning and no error."""
    text = re.sub("[!#].*", "", read_text(path)).replace(",", " ")
    if not (block := re.search(r"(?ims)^\s*begin\W*kpoint_path(.*?)^\s*end\W*kpoint_path", text)):
        return None, ()
    with suppress(ValueError):
        ends = np.array(block[1].split()).reshape(-1, 4)
        points = np.array([float(as_python_numbers(word)) for word in ends[:, 1:].ravel()]).reshape(-1, 2, 3)
        if (np.abs(points) < 100).all() and np.diff(points, axis=1).any():
            return KPath(points, tuple(ends[:, 0].tolist())), ()
    return None, (f"{path}: each row of kpoint_path needs two points, as in G 0 0 0 X 0.5 0 0. It is not used.",)


def _read_centres(path: Path, orbitals: int) -> RealArray:
    """The rows of the pseudo-element X."""
    rows = [re.fullmatch(r"\s*[xX]\s+([-+.\d].*)", line) for line in read_text(path).split("\n")]
    lines = Lines.of(path, [row[1] if row else "" for row in rows])
    if len(lines) != orbitals:
        raise InputError(f"{path} has {len(lines)} centres for {orbitals} Wannier functions. Is it from another run?")
    return lines.table("the position of a centre", 3)

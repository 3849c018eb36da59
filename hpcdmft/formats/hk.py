"""H(k) as text, in the layouts of w2dynamics (and wien2wannier) and of TRIQS's HkConverter.

TRIQS's variants are not recorded in the file. The count of numbers and Hermiticity tell them apart.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray, adjoint
from hpcdmft.errors import InputError
from hpcdmft.formats import data
from hpcdmft.formats.data import FileShell, LatticeData
from hpcdmft.formats.kramers import paired_bands
from hpcdmft.formats.text import Lines, Stream, read_text
from hpcdmft.lattice.kmesh import ROUNDING
from hpcdmft.lattice.samples import KPoints, Samples

TRIQS_LAYOUTS = ("triqs", "triqs_interleaved", "triqs_upper", "triqs_upper_interleaved")

_COMMENT = re.compile(r"(?:[#!]|<-).*")
_SEPARATORS = str.maketrans(",()[]", "     ")


def read_hk(path: Path, layout: str = "auto") -> LatticeData:
    text = _COMMENT.sub("", read_text(path))
    lines = Lines.of(path, text.translate(_SEPARATORS).split("\n"))
    if not len(lines):
        raise InputError(f"{path} is empty")
    first = lines.texts[0].upper().split()
    if layout == "w2dynamics" or (layout == "auto" and (len(first) in (3, 4) or first[0].startswith("VERSION"))):
        return _read_w2dynamics(lines)
    return _read_triqs(lines.stream(), TRIQS_LAYOUTS if layout == "auto" else (layout,))


def _read_w2dynamics(lines: Lines) -> LatticeData:
    count, size, body = _w2dynamics_header(lines)
    data.check_orbitals(lines.path, size)
    numbers, expected = body.stream().values, count * (3 + 2 * size**2)
    if len(numbers) != expected or count < 1:
        raise InputError(
            f"{lines.path} has {len(numbers)} numbers after its header, but {count} k points of {size} orbitals need "
            f"{expected}. Is the file truncated, or the header wrong?"
        )
    rows = numbers.reshape(count, -1)
    samples = Samples(data.hermitian_samples(lines.path, rows[:, 3:].reshape(count, size, size, 2) @ [1, 1j]))
    points = KPoints.at(rows[:, :3], samples)
    if points.divisions is None:
        points = KPoints.at(rows[:, :3] / (2 * np.pi), samples)
    warnings = [*_repeated_points(lines.path, rows[:, :3])] if points.divisions is None else []
    return LatticeData(
        points,
        data_files=(lines.path.name,),
        notes=("layout w2dynamics",),
        warnings=tuple(warnings),
        paired_bands=paired_bands(points),
    )


def _w2dynamics_header(lines: Lines) -> tuple[int, int, Lines]:
    """The numbers of k points and of orbitals, and the lines that follow."""
    if lines.texts[0].upper().lstrip().startswith("VERSION"):
        count, atoms = lines.integers(1, "the numbers of k points and of atoms", 2)
        sizes = [sum(lines.integers(2 + atom, "an atom's numbers of orbitals")[:2]) for atom in range(atoms)]
        return count, sum(sizes), lines[2 + len(sizes) :]
    count, *rest = lines.integers(0, "the numbers of k points, of orbitals and of bands")
    if len(rest) not in (2, 3):
        raise lines.error(0, "expected the numbers of k points, of orbitals and of bands")
    return count, rest[0] if len(rest) == 2 else rest[0] * (rest[1] + rest[2]), lines[1:]


def _repeated_points(path: Path, points: RealArray) -> Iterator[str]:
    for period in (1.0, 2 * np.pi):
        if abs(np.ptp(points, axis=0).max() / period - 1) < ROUNDING:
            yield (
                f"the k points of {path.name} reach from one face of the zone to the opposite one. All have the same "
                "weight, so that face is counted twice."
            )


@dataclass(frozen=True)
class _TriqsHeader:
    points: int
    electrons: float
    orbitals: int
    shells: tuple[FileShell, ...]
    length: int
    has_spin_orbit: bool


def _read_triqs(stream: Stream, layouts: tuple[str, ...]) -> LatticeData:
    path, header = stream.lines.path, _triqs_header(stream)
    body, count, size = stream.values[header.length :], header.points, header.orbitals
    readings, errors = {}, []
    for layout in layouts:
        needed = count * (size * (size + 1) if "upper" in layout else 2 * size**2)
        if len(body) in (needed, needed + count):
            try:
                matrices = _triqs_matrices(body[-needed:].reshape(count, -1), size, layout)
                readings[layout] = (data.hermitian_samples(path, matrices), body[:-needed])
            except InputError as error:
                errors.append(error)
    if not readings:
        raise (
            errors[0]
            if errors
            else InputError(
                f"{path} has {len(body)} numbers after its header, but {count} k points of {size} orbitals need "
                f"{2 * count * size**2}, or {count * size * (size + 1)} for upper triangles, and {count} more with "
                "weights. Is the file truncated, or lattice.layout wrong?"
            )
        )
    (layout, (hamiltonians, weights)), *others = readings.items()
    if any(not np.array_equal(hamiltonians, other) for _, (other, _) in others):
        raise InputError(f"{path} can be read in several ways. Set lattice.layout to one of {', '.join(readings)}.")
    if len(weights) and (weights.min() <= 0 or weights.max() > 1e100):
        raise stream.error(header.length, "the weights of the k points must be positive")
    points = KPoints(Samples(hamiltonians, weights=data.relative_weights(weights)))
    return LatticeData(
        points,
        shells=header.shells,
        electrons=header.electrons,
        data_files=(path.name,),
        notes=(f"layout {layout}" + ", with weights" * bool(len(weights)),),
        spinors=header.has_spin_orbit or None,  # TRIQS's converter ignores the flag, so a 0 says nothing
        paired_bands=None if header.has_spin_orbit else paired_bands(points),
    )


def _triqs_header(stream: Stream) -> _TriqsHeader:
    position = 0

    def take(count: int, what: str, least: int = 0) -> list[int]:
        nonlocal position
        values = stream.integers(position, count, what)
        if values.min() < least:
            raise stream.error(position, f"{what} must be at least {least}")
        position += count
        return values.tolist()

    (points,) = take(1, "the number of k points", 1)
    position += 1
    shells = [take(4, "a shell: atom, sort, l, dim") for _ in range(*take(1, "the number of shells", 1))]
    starts, found, kinds = np.cumsum([0, *(shell[3] for shell in shells)]), [], set()
    data.check_orbitals(stream.lines.path, starts[-1])
    flags = set()
    for _ in range(*take(1, "the number of correlated shells", 1)):
        *label, size, spin_orbit, _ = take(6, "a correlated shell: atom, sort, l, dim, SO, irep")
        flags.add(bool(spin_orbit))
        if len(flags) > 1 or (spin_orbit and size % 2):
            raise stream.error(
                position - 1, "with spin-orbit coupling, every correlated shell needs SO = 1 and an even dim"
            )
        same = [index for index, shell in enumerate(shells) if shell[:3] == label and 0 < size <= shell[3]]
        if not same:
            raise stream.error(position - 1, "no shell has the atom, sort and l of this correlated shell, and its size")
        found.append(FileShell(starts[same[0]] + np.arange(size), l=label[2]))
        kinds.add(tuple(label[1:]))
    for _ in kinds:
        take(take(1, "the number of representations", 1)[0], "the dimensions of the representations")
    return _TriqsHeader(points, float(stream.values[1]), int(starts[-1]), tuple(found), position, any(flags))


def _triqs_matrices(rows: RealArray, size: int, layout: str) -> ComplexArray:
    pairs = rows.reshape(len(rows), -1, 2) if "interleaved" in layout else rows.reshape(len(rows), 2, -1).swapaxes(1, 2)
    if "upper" not in layout:
        return (pairs @ [1, 1j]).reshape(-1, size, size)
    matrices = np.zeros((len(rows), size, size), dtype=complex)
    matrices[:, *np.triu_indices(size)] = pairs @ [1, 1j]
    return matrices + adjoint(np.triu(matrices, 1))

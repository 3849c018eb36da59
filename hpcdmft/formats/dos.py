"""A density of states as a table of text, from a DFT code or from a spreadsheet."""

import csv
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.errors import InputError
from hpcdmft.formats.data import LARGEST_ENERGY, DosTable, LatticeData
from hpcdmft.formats.text import Lines, as_python_numbers, read_text
from hpcdmft.lattice.dos import DosLattice

NEGATIVE_RIPPLE = 1e-2  # of the largest density; some smearing methods leave that much

_NUMBER = r"[-+\N{MINUS SIGN}]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][-+]?\d+)?"
_STARTS_WITH_NUMBER = re.compile(rf"""[\s"',;|]*{_NUMBER}(?:[-\s"',;|]|$)""")
_COMMENT = re.compile(r"(?:#(?!DIV/0!|N/A|NUM!|REF!|VALUE!|NAME\?)|(?<!\w)!).*")  # not a spreadsheet's error
_OTHER_UNITS = re.compile(r"\b(ry|ryd|rydbergs?|ha|hartrees?|mev)\b", re.IGNORECASE)


def read_dos(path: Path) -> LatticeData:
    texts = read_text(path).split("\n")
    rows = Lines.of(path, [row if row.strip(" \t\"',;|") else "" for row in (_COMMENT.sub("", t) for t in texts)])
    rows = rows[next((i for i in range(len(rows)) if _begins_table(rows, i)), len(rows)) :]
    if len(rows) < 2:
        raise InputError(f"{path} holds no table: each of at least two rows needs an energy and a density of states")
    heading = " ".join(texts[: rows.numbers[0] - 1])
    if (unit := _OTHER_UNITS.search(heading)) and not re.search(r"\bev\b", heading, re.IGNORECASE):
        raise InputError(f"{path}: its heading speaks of {unit[0]}, but energies must be in eV. Convert them.")
    split = _splitter(rows)
    rows = Lines(path, [_joined(rows, index, split) for index in range(len(rows))], rows.numbers)
    columns = len(rows.reals(0, "an energy and densities of states"))
    table = rows.table(f"{columns} numbers, as in the first row", columns)
    note = f"{len(table)} rows of {columns} columns, from line {rows.numbers[0]}"
    return LatticeData(DosTable(table), data_files=(path.name,), notes=(note,))


def _begins_table(rows: Lines, index: int) -> bool:
    """Titles, headers and a lone count do not. A first row with a mistake in it must, or it would be lost."""
    words, following = (re.findall(r"[^\s\"',;|]+", text) for text in [*rows.texts[index : index + 2], ""][:2])
    numbers = [bool(re.fullmatch(f"(?:{_NUMBER})+", word)) for word in words]
    if len(words) == 1:
        return len(as_python_numbers(words[0]).split()) > 1 and numbers[0]
    if all(numbers) or len(following) < 2 or not _STARTS_WITH_NUMBER.match(rows.texts[index + 1]):
        return all(numbers)
    ends_like_row = all(numbers[1 - len(following) :]) and re.search(r"\d[.,]\d", rows.texts[index])
    return (numbers[0] and len(words) == len(following)) or bool(ends_like_row)


def _splitter(rows: Lines) -> Callable[[str], list[str]]:
    """From a line to its fields. A comma that is left in a field is a decimal one."""
    sample = "\n".join(rows.texts)
    for mark in ";|,":
        quoted_or_alone = '"' in sample or not re.search(r"[^,\s][^\S\n]+[^,\s]", sample)
        if mark in sample and (mark != "," or (quoted_or_alone and "\t" not in re.sub(r",\s*", ",", sample))):
            if mark == "," and not re.search('[."]', sample) and rows.texts[0].strip(" ,").count(",") > 2:
                raise rows.error(
                    0, "are these commas decimal ones, or between columns? Use decimal points or semicolons"
                )
            return lambda text: next(csv.reader([text], delimiter=mark, skipinitialspace=True))
    return str.split


def _joined(rows: Lines, index: int, split: Callable[[str], list[str]]) -> str:
    try:
        fields = [field.strip().strip("\"'") for field in split(rows.texts[index])]
    except csv.Error as error:
        raise rows.error(index, str(error)) from None
    if not re.fullmatch(r"0*1+0*", "".join("1" if field else "0" for field in fields)):
        raise rows.error(index, "a value is missing from this row")
    if wrong := [
        field for field in fields if len(field.split()) > 1 or (len(re.findall("[.,]", field)) > 1 and "," in field)
    ]:
        raise rows.error(index, f"{wrong[0][:40]!r} is not one number. Write it without separators of thousands")
    return " ".join(fields).replace(",", ".")


def dos_lattice(
    table: RealArray, name: str, columns: list[int] | None, window: list[float] | None
) -> tuple[DosLattice, list[str]]:
    """One orbital for each chosen column of densities; and remarks on what was changed."""
    if columns is None:
        _check_all_columns(table, name)
    elif max(columns) > table.shape[1]:
        raise InputError(f"lattice.columns names column {max(columns)}, but {name} has {table.shape[1]}")
    table = table if columns is None else table[:, np.array(columns) - 1]
    if np.abs(table[:, 0]).max() >= LARGEST_ENERGY or np.abs(table).max() > 1e100:
        raise InputError(f"{name}: its numbers are too large for energies in eV and their densities")
    rising = table[-1, 0] > table[0, 0]
    if (wrong := np.diff(table[:, 0]) * (1 if rising else -1) <= 0).any():
        raise InputError(
            f"{name}: the energies must rise or fall throughout, but row {wrong.argmax() + 2} of the table has "
            f"{table[wrong.argmax() + 1, 0]:g} after {table[wrong.argmax(), 0]:g}. Keep one block, without repeats."
        )
    energies, densities = (table if rising else table[::-1])[:, 0], (table if rising else table[::-1])[:, 1:]
    if window is not None:
        energies, densities = _within(window, energies, densities, name)
    peaks = densities.max(axis=0)
    if (wrong := (peaks < 1e-100) | (densities.min(axis=0) < -NEGATIVE_RIPPLE * peaks)).any():
        number = wrong.argmax() + 2 if columns is None else columns[wrong.argmax() + 1]
        raise InputError(
            f"{name}: column {number} is negative, or zero throughout{' the window' * bool(window)}, so it is no "
            "density of states. Choose others with lattice.columns."
        )
    remarks = [f"negative densities, down to {densities.min():.2g}, are set to 0"] * bool(densities.min() < 0)
    filled = np.flatnonzero((densities > 0).any(axis=1))
    kept = slice(max(filled[0] - 1, 0), filled[-1] + 2)
    return DosLattice(np.ascontiguousarray(energies[kept]), np.maximum(densities[kept], 0.0)), remarks


def _check_all_columns(table: RealArray, name: str) -> None:
    """Many codes add columns that are no orbital's density."""

    def ambiguous(problem: str) -> InputError:
        return InputError(
            f"{name}: {problem}. Say which columns to use, the energy's first: for example, lattice.columns = [1, 2]."
        )

    if table.shape[1] < 2:
        raise InputError(f"{name} has one column, but needs the energy and a density of states")
    if table.shape[1] == 2:
        return
    steps, densities = np.diff(table, axis=0), table[:, 1:]
    if table[0, 0] in (0, 1) and (steps[:, 0] == 1).all() and abs(np.sign(steps[:, 1]).mean()) == 1:
        raise ambiguous("its first column seems to count the rows")
    upwards = steps[:, 1:] * np.sign(steps[:, :1])
    if (integrated := (upwards >= -1e-4 * np.ptp(densities, axis=0)).all(axis=0) & upwards.any(axis=0)).any():
        raise ambiguous(f"column {integrated.argmax() + 2} only rises, like an integrated density")
    others = densities.sum(axis=1, keepdims=True) - densities
    is_total = np.abs(others - densities).max(axis=0) < 0.01 * densities.max(axis=0)
    if table.shape[1] > 3 and is_total.any():
        raise ambiguous(f"column {is_total.argmax() + 2} is the sum of the others")


def _within(window: list[float], energies: RealArray, densities: RealArray, name: str) -> tuple[RealArray, RealArray]:
    low, high = max(window[0], energies[0]), min(window[1], energies[-1])
    if low >= high:
        raise InputError(f"lattice.window = {window} holds none of {name}, from {energies[0]:g} to {energies[-1]:g} eV")
    nodes = np.concatenate([[low], energies[(low < energies) & (energies < high)], [high]])
    return nodes, np.stack([np.interp(nodes, energies, column) for column in densities.T], axis=1)

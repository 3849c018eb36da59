"""Columns of numbers as text, from a program or from a spreadsheet."""

import csv
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.errors import InputError
from hpcdmft.formats.text import Lines, as_python_numbers, read_text

_NUMBER = r"[-+\N{MINUS SIGN}]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][-+]?\d+)?"
_STARTS_WITH_NUMBER = re.compile(rf"""[\s"',;|]*{_NUMBER}(?:[-\s"',;|]|$)""")
_COMMENT = re.compile(r"(?:#(?!DIV/0!|N/A|NUM!|REF!|VALUE!|NAME\?)|(?<!\w)!).*")  # not a spreadsheet's error
_OTHER_UNITS = re.compile(r"\b(ry|ryd|rydbergs?|ha|hartrees?|mev)\b", re.IGNORECASE)


def read_columns(path: Path, what: str) -> tuple[RealArray, int]:
    """The table, whose rows hold `what`; and the line on which it begins."""
    texts = read_text(path).split("\n")
    rows = Lines.of(path, [row if row.strip(" \t\"',;|") else "" for row in (_COMMENT.sub("", t) for t in texts)])
    rows = rows[next((i for i in range(len(rows)) if _begins_table(rows, i)), len(rows)) :]
    if len(rows) < 2:
        raise InputError(f"{path} holds no table: each of at least two rows needs {what}")
    heading = " ".join(texts[: rows.numbers[0] - 1])
    if (unit := _OTHER_UNITS.search(heading)) and not re.search(r"\bev\b", heading, re.IGNORECASE):
        raise InputError(f"{path}: its heading speaks of {unit[0]}, but energies must be in eV. Convert them.")
    split = _splitter(rows)
    rows = Lines(path, [_joined(rows, index, split) for index in range(len(rows))], rows.numbers)
    if (columns := len(rows.reals(0, what))) < 2 <= len(rows.reals(1, what)):
        raise rows.error(0, "a value is missing from this row")
    table = rows.table(f"{columns} numbers, as in the first row", columns)
    return table, int(rows.numbers[0])


def read_curve(path: Path) -> RealArray:
    """Two columns, by rising energy."""
    table = read_columns(path, "an energy and an intensity")[0]
    table = table[np.argsort(table[:, 0])]
    if table.shape[1] != 2 or not 0 < np.trapezoid(table[:, 1], table[:, 0]) < np.inf:
        raise InputError(f"{path} should have two columns: the energy from mu in eV, and a positive intensity")
    return table


def _begins_table(rows: Lines, index: int) -> bool:
    """Titles, headers and a lone count do not. A first row with a mistake in it must, or it would be lost."""
    words, following = (re.findall(r"[^\s\"',;|]+", text) for text in [*rows.texts[index : index + 2], ""][:2])
    numbers = [bool(re.fullmatch(f"(?:{_NUMBER})+", word)) for word in words]
    if len(words) == 1:
        return numbers[0] and (len(as_python_numbers(words[0]).split()) > 1 or rows.texts[index].lstrip()[0] in ",;")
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

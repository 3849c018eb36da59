"""Users' text files, however they were saved, and the numbers in them."""

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcdmft.arrays import IntArray, RealArray
from hpcdmft.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FORTRAN_EXPONENT = str.maketrans("dD", "ee")
_TOUCHING_COLUMNS = re.compile(r"(?<=\d)-")


def read_text(path: Path) -> str:
    """The text with Unix line ends. A byte-order mark gives the encoding; else UTF-8, or Latin-1 failing that."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. If it is UTF-16 without a byte-order mark, save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


@dataclass(frozen=True)
class Lines:
    """Lines that are not blank, with their numbers in the file, for messages."""

    path: Path
    texts: Sequence[str]
    numbers: Sequence[int]

    @classmethod
    def of(cls, path: Path, lines: Sequence[str], first_number: int = 1) -> "Lines":
        numbers = [number for number, line in enumerate(lines, first_number) if line.strip()]
        return cls(path, [lines[number - first_number] for number in numbers], numbers)

    def __len__(self) -> int:
        return len(self.texts)

    def __getitem__(self, part: slice) -> "Lines":
        return Lines(self.path, self.texts[part], self.numbers[part])

    def error(self, index: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.numbers[index]}: {problem}")

    def reals(self, index: int, what: str, count: int | None = None) -> list[float]:
        """The numbers on one line, as Fortran writes them. `what` says what they should be."""
        if index >= len(self):
            raise InputError(f"{self.path} ends before {what}. Is the file truncated?")
        text = self.texts[index]
        try:
            values = [float(word) for word in _TOUCHING_COLUMNS.sub(" -", text.translate(_FORTRAN_EXPONENT)).split()]
        except ValueError:
            values = []
        if not values or not np.isfinite(values).all() or count not in (None, len(values)):
            raise self.error(index, f"expected {what}, found {text.strip()[:80]!r}")
        return values

    def integers(self, index: int, what: str, count: int | None = None) -> list[int]:
        if index < len(self):
            words = self.texts[index].split()
            if count in (None, len(words)) and all(re.fullmatch(r"[-+]?[0-9]{1,9}", word) for word in words):
                return [int(word) for word in words]
            raise self.error(index, f"expected {what}, found {self.texts[index].strip()[:80]!r}")
        raise InputError(f"{self.path} ends before {what}. Is the file truncated?")

    def table(self, what: str, columns: int) -> RealArray:
        """All the lines as rows of finite numbers."""
        try:
            values = np.loadtxt(self.texts, comments=None, ndmin=2)
            if values.shape[1] == columns and np.isfinite(values).all():
                return values
        except ValueError:
            pass  # the slow way reads more of Fortran's habits, and names the line
        return np.array([self.reals(index, what, columns) for index in range(len(self))])

    def whole_numbers(self, values: RealArray, what: str) -> IntArray:
        """Columns of `table` that must hold integers."""
        wrong = ((values != np.round(values)) | (np.abs(values) > 1e6)).any(axis=1)
        if wrong.any():
            raise self.error(int(wrong.argmax()), f"{what} must be whole numbers of ordinary size")
        return values.astype(int)

"""Users' text files, however they were saved, and the numbers in them."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcdmft.arrays import IntArray, RealArray
from hpcdmft.errors import InputError
from hpcdmft.runtime.memory import require_memory

LARGEST_FILE = 2 * 10**9  # bytes, unpacked
MEMORY_PER_BYTE = 20
LINES_AT_ONCE = 20_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOTATION = str.maketrans("dD\N{MINUS SIGN}_", "ee-?")  # Python alone would read 1_0 as a number
_TOUCHING_COLUMNS = re.compile(r"(?<=\d)-")


def read_text(path: Path) -> str:
    """The text with Unix line ends, unpacked if it is gzipped. A byte-order mark gives the encoding; else it is
    UTF-8, or Latin-1 failing that."""
    data = _read_bytes(path)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. If it is UTF-16 without a byte-order mark, save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _read_bytes(path: Path) -> bytearray:
    data = bytearray()
    try:
        with path.open("rb") as raw:
            stream = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
            while len(data) <= LARGEST_FILE >= path.stat().st_size and (piece := stream.read(2**24)):
                data += piece
            if max(len(data), path.stat().st_size) > LARGEST_FILE:
                raise InputError(f"{path} is larger than the limit of {LARGEST_FILE / 1e9:g} GB")
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file ({error}). Is it truncated?") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    require_memory(MEMORY_PER_BYTE * len(data), f"reading {path}", "Prepare the input on a larger machine.")
    return data


def as_python_numbers(text: str) -> str:
    """Fortran's D exponents and touching columns, rewritten."""
    return _TOUCHING_COLUMNS.sub(" -", text.translate(_NOTATION))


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

    def __getitem__(self, part: slice | IntArray) -> "Lines":
        if isinstance(part, slice):
            return Lines(self.path, self.texts[part], self.numbers[part])
        return Lines(self.path, [self.texts[i] for i in part], [self.numbers[i] for i in part])

    def error(self, index: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.numbers[index]}: {problem}")

    def reals(self, index: int, what: str, count: int | None = None) -> list[float]:
        """The numbers on one line, as Fortran writes them. `what` says what they should be."""
        if index >= len(self):
            raise InputError(f"{self.path} ends before {what}. Is the file truncated?")
        text = self.texts[index]
        try:
            values = [float(word) for word in as_python_numbers(text).split()]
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
        return np.concatenate([np.empty((0, columns)), *(part._rows(what, columns) for part in self._parts())])

    def stream(self) -> "Stream":
        """All the numbers, wherever the lines break."""
        return Stream(self, np.concatenate([[], *(part._numbers() for part in self._parts())]))

    def whole_numbers(self, values: RealArray, what: str) -> IntArray:
        """Columns of `table` that must hold integers."""
        if (wrong := _are_not_whole(values).any(axis=1)).any():
            raise self.error(int(wrong.argmax()), f"{what} must be whole numbers of ordinary size")
        return values.astype(int)

    def _parts(self) -> Iterator["Lines"]:
        """Only a part that the fast way cannot read goes the slow way, which names the line."""
        return (self[first : first + LINES_AT_ONCE] for first in range(0, len(self), LINES_AT_ONCE))

    def _rows(self, what: str, columns: int) -> RealArray:
        with suppress(ValueError):
            values = np.loadtxt(self.texts, comments=None, ndmin=2)
            if values.shape == (len(self), columns) and np.isfinite(values).all():
                return values
        return np.array([self.reals(index, what, columns) for index in range(len(self))])

    def _numbers(self) -> RealArray:
        with suppress(ValueError):
            if np.isfinite(values := np.array(" ".join(self.texts).translate(_NOTATION).split(), dtype=float)).all():
                return values
        return np.concatenate([self.reals(index, "finite numbers") for index in range(len(self))])


@dataclass(frozen=True)
class Stream:
    lines: Lines
    values: RealArray

    def error(self, position: int, problem: str) -> InputError:
        first = 0
        for part in self.lines._parts():
            if position < first + (count := len(part._numbers())):
                ends = first + np.cumsum([len(as_python_numbers(text).split()) for text in part.texts])
                return part.error(int(np.searchsorted(ends, position, side="right")), problem)
            first += count
        return InputError(f"{self.lines.path} ends too soon: {problem}. Is the file truncated?")

    def integers(self, start: int, count: int, what: str) -> IntArray:
        values = self.values[start : start + count]
        if (wrong := _are_not_whole(values)).any() or len(values) < count:
            raise self.error(start + (int(wrong.argmax()) if wrong.any() else count), f"expected {what}")
        return values.astype(int)


def _are_not_whole(values: RealArray) -> RealArray:
    return (values != np.round(values)) | (np.abs(values) > 1e8)

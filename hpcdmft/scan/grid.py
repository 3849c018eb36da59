"""The points of a scan, grouped into tasks that can run side by side."""

import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from itertools import product
from pathlib import Path
from typing import Any
from urllib.parse import quote

from hpcdmft.errors import InputError
from hpcdmft.settings import ALTERNATIVES
from hpcdmft.settings.parsing import parse_value

MOST_POINTS = 10_000
LONGEST_NAME = 180


@dataclass(frozen=True)
class Point:
    values: dict[str, Any]
    output: Path

    @property
    def label(self) -> str:
        return " ".join(f"{key}={value_text(value)}" for key, value in self.values.items())

    @property
    def failure_note(self) -> Path:
        """Holds the message while the point's latest attempt is one that failed."""
        return self.output.with_suffix(".failed")


def tasks_of(over: Sequence[str], follow: str | None, folder: Path) -> list[list[Point]]:
    """A task is one point or, with `follow`, the points along the last axis in that direction."""
    axes = dict(map(_axis, over))
    pairs = [{f"{table}.{first}", f"{table}.{second}"} for table, first, second in ALTERNATIVES]
    pairs += [{key, f"impurity.{key.split('.')[2]}"} for key in axes if key.count(".") == 2]
    if len(axes) < len(over) or any(pair <= axes.keys() for pair in pairs):
        raise InputError("two --over options set the same thing, so one would undo the other")
    if math.prod(map(len, axes.values())) > MOST_POINTS:
        raise InputError(f"the grid has more than {MOST_POINTS} points")
    last = list(axes)[-1]
    if follow:
        if not all(isinstance(value, int | float) for value in axes[last]):
            raise InputError(f"--follow needs numbers in the last --over, which is {last}")
        axes[last] = sorted(axes[last], reverse=follow == "down")
    grid = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    points = [Point(values, folder / _file_name(values, follow)) for values in grid]
    length = len(axes[last]) if follow else 1
    return [points[start : start + length] for start in range(0, len(points), length)]


def value_text(value: Any) -> str:
    """5 and 5.0 are one point."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"), default=str)


def _axis(text: str) -> tuple[str, list[Any]]:
    key, _, listed = (part.strip() for part in text.partition("="))
    values = parse_value(f"[{listed}]")
    if not isinstance(values, list) or listed.count(":") == 2:
        values = _steps(listed) or [parse_value(word.strip()) for word in listed.split(",")]
    if not key or not values or "" in values:
        raise InputError(f"--over {text}: write section.key=A,B,C or section.key=FIRST:LAST:STEP")
    if len(set(map(value_text, values))) < len(values):
        raise InputError(f"--over {text}: a value is repeated")
    return key, values


def _steps(text: str) -> list[float] | None:
    """In decimal arithmetic, so that 0.1:0.3:0.1 ends at 0.3."""
    try:
        first, last, step = map(Decimal, text.split(":"))
    except (InvalidOperation, ValueError):
        return None
    if not all(x.is_finite() for x in (first, last, step)) or not step or not 0 <= (last - first) / step < MOST_POINTS:
        raise InputError(f"--over {text}: the step must lead from the first value to the last, in under {MOST_POINTS}")
    return [float(first + index * step) for index in range(int((last - first) / step) + 1)]


def _file_name(values: dict[str, Any], follow: str | None) -> str:
    """It depends on the values alone, so that a grid can grow and keep what it has."""
    parts = [f"{key}={value_text(value)}" for key, value in sorted(values.items())]
    name = ",".join(quote(part, safe="=") for part in [*parts, *([follow] if follow else [])])
    if len(name) > LONGEST_NAME:
        name = f"{name[: LONGEST_NAME - 17]}-{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return name + ".out.h5"

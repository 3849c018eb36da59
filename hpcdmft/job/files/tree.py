"""Dataclasses as HDF5 groups: a field is a dataset, or a group if it is a dataclass too."""

import json
from collections.abc import Hashable
from dataclasses import fields, is_dataclass
from functools import cache
from itertools import count, takewhile
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import h5py
import numpy as np

from hpcdmft.greens.estimate import Estimate
from hpcdmft.job.files.quantities import ITEM_NAMES, Quantity, Registry, describe

T = TypeVar("T")


def write_record(group: h5py.Group, record: Any, registry: Registry) -> None:
    for field in fields(record):
        write_value(group, field.name, getattr(record, field.name), registry)


def write_value(group: h5py.Group, name: str, value: Any, registry: Registry) -> None:
    if name in ITEM_NAMES:
        for number, item in enumerate(value, 1):
            write_record(group.create_group(f"{ITEM_NAMES[name]}_{number}"), item, registry)
    elif is_dataclass(value) and not isinstance(value, Estimate):
        write_record(group.create_group(name), value, registry)
    elif value is not None and name != "iterations":
        write_dataset(group, name, value, describe(registry, name))


def write_dataset(group: h5py.Group, name: str, value: Any, quantity: Quantity) -> None:
    group.create_dataset(name, data=_as_data(value)).attrs.update(quantity._asdict())


def _as_data(value: Any) -> Any:
    if isinstance(value, Estimate):
        return value.samples
    if isinstance(value, dict):
        return json.dumps(value)
    if isinstance(value, tuple):
        return np.array([text.encode(errors="backslashreplace") for text in value], dtype=h5py.string_dtype())
    return value


def read_record(group: h5py.Group, kind: type[T]) -> T:
    """A field that is absent gets its default, so that a later version can add fields."""
    values: dict[str, Any] = {}
    for name, hint in _hints(cast(Hashable, kind)).items():
        if name in ITEM_NAMES:
            names = takewhile(group.__contains__, (f"{ITEM_NAMES[name]}_{number}" for number in count(1)))
            values[name] = tuple(read_record(group[item], get_args(hint)[0]) for item in names)
        elif name in group:
            values[name] = read_value(group[name], hint)
    return kind(**values)


def read_value(node: Any, hint: Any) -> Any:
    if get_origin(hint) in (Union, UnionType):
        (hint,) = set(get_args(hint)) - {NoneType}
    if hint is Estimate:
        return Estimate(node[()])
    if isinstance(hint, type) and is_dataclass(hint):
        return read_record(node, hint)
    if get_origin(hint) is dict:
        return json.loads(node[()])
    if get_origin(hint) is tuple:
        return tuple(node.asstr()[()])
    return hint(node[()]) if hint in (bool, int, float) else node[()]


@cache
def _hints(kind: Any) -> dict[str, Any]:
    return get_type_hints(kind)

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

from hpcdmft.arrays import Array
from hpcdmft.greens.estimate import Estimate
from hpcdmft.storage.quantities import ITEM_NAMES, NESTED, Quantity, Registry, describe

T = TypeVar("T")

_TEXT = h5py.string_dtype()
_SCALAR = h5py.h5s.create(h5py.h5s.SCALAR)


def write_record(group: h5py.Group, record: Any, registry: Registry) -> None:
    for field in fields(record):
        write_value(group, field.name, getattr(record, field.name), registry)


def write_value(group: h5py.Group, name: str, value: Any, registry: Registry) -> None:
    if name in ITEM_NAMES:
        for number, item in enumerate(value, 1):
            write_record(group.create_group(f"{ITEM_NAMES[name]}_{number}"), item, registry)
    elif is_dataclass(value) and not isinstance(value, Estimate):
        write_record(group.create_group(name), value, NESTED.get(name, registry))
    elif value is not None and name != "iterations":
        write_dataset(group, name, value, describe(registry, name))


def write_dataset(group: h5py.Group, name: str, value: Any, quantity: Quantity) -> None:
    """Through h5py's low-level calls, which are faster: every iteration writes a hundred of these."""
    data = _as_array(value)
    space = h5py.h5s.create_simple(data.shape) if data.ndim else _SCALAR
    dataset = h5py.h5d.create(group.id, name.encode(), _stored_type(data.dtype), space)
    dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, data)
    for key, text in zip(quantity._fields, quantity, strict=True):
        h5py.h5a.create(dataset, key.encode(), _stored_type(_TEXT), _SCALAR).write(np.array(text, dtype=_TEXT))


def _as_array(value: Any) -> Array:
    if isinstance(value, dict):
        return np.array(json.dumps(value), dtype=_TEXT)
    if isinstance(value, str):
        return np.array(value, dtype=_TEXT)
    if isinstance(value, tuple):
        return np.array([text.encode(errors="backslashreplace") for text in value], dtype=_TEXT)
    return np.asarray(value.samples if isinstance(value, Estimate) else value, order="C")


@cache
def _stored_type(dtype: np.dtype[Any]) -> Any:
    return h5py.h5t.py_create(dtype, logical=True)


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
    if hint is str:
        return node.asstr()[()]
    if get_origin(hint) is tuple:
        return tuple(node.asstr()[()])
    return hint(node[()]) if hint in (bool, int, float) else node[()]


@cache
def _hints(kind: Any) -> dict[str, Any]:
    return get_type_hints(kind)

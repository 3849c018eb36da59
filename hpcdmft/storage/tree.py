"""Writes records to HDF5 groups, and reads them back, under the names that a schema lists."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import count, takewhile
from types import NoneType, UnionType
from typing import Any, Generic, TypeVar, Union, get_args, get_origin, get_type_hints

import h5py
import numpy as np

from hpcdmft.arrays import Array
from hpcdmft.greens.estimate import Estimate
from hpcdmft.storage.quantities import Quantity, Registry, describe

T = TypeVar("T")

_TEXT = h5py.string_dtype()
_SCALAR = h5py.h5s.create(h5py.h5s.SCALAR)


@dataclass(frozen=True)
class Schema(Generic[T]):
    """The names in one HDF5 group, which holds one instance of the class `record`.

    `datasets` are separated by spaces, and each has its units in `registry`. Each of the `numbered` groups is
    stored as NAME_1, NAME_2, ... and read as a tuple. A name is also that of the record's attribute, unless
    `attributes` gives another. A value of None is not written, and what a file lacks gets the record's default.
    """

    record: type[T]
    registry: Registry
    datasets: str
    groups: Mapping[str, "Schema[Any]"] = field(default_factory=dict)
    numbered: Mapping[str, "Schema[Any]"] = field(default_factory=dict)
    attributes: Mapping[str, str] = field(default_factory=dict)

    def attribute(self, name: str) -> str:
        """Return the record's attribute that is stored under this name."""
        return self.attributes.get(name, name)

    def write(self, group: h5py.Group, record: T) -> None:
        for name in self.datasets.split():
            if (value := getattr(record, self.attribute(name))) is not None:
                write_dataset(group, name, value, describe(self.registry, name))
        for name, schema in self.groups.items():
            if (value := getattr(record, self.attribute(name))) is not None:
                schema.write(group.create_group(name), value)
        for name, schema in self.numbered.items():
            for number, item in enumerate(getattr(record, self.attribute(name)), 1):
                schema.write(group.create_group(f"{name}_{number}"), item)

    def read(self, group: h5py.Group, **others: Any) -> T:
        """Make the record. `others` are those of its attributes that are stored outside this group."""
        values: dict[str, Any] = {}
        for name in filter(group.__contains__, self.datasets.split()):
            values[name] = read_dataset(group[name], self._types[self.attribute(name)])
        values |= {name: schema.read(group[name]) for name, schema in self.groups.items() if name in group}
        values |= {
            name: tuple(map(schema.read, numbered_groups(group, name))) for name, schema in self.numbered.items()
        }
        return self.record(**{self.attribute(name): value for name, value in values.items()}, **others)

    @cached_property
    def _types(self) -> dict[str, Any]:
        return get_type_hints(self.record)


def numbered_groups(group: h5py.Group, name: str) -> Iterator[h5py.Group]:
    """Yield the groups NAME_1, NAME_2, ... for as long as they exist."""
    return (group[item] for item in takewhile(group.__contains__, (f"{name}_{number}" for number in count(1))))


def write_dataset(group: h5py.Group, name: str, value: Any, quantity: Quantity) -> None:
    """Write one dataset with its units. It uses h5py's low-level calls, since every iteration writes a hundred."""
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


def read_dataset(dataset: h5py.Dataset, hint: Any) -> Any:
    """Read a dataset as the type `hint`: a dict from JSON, samples, text, texts, a number, or else an array."""
    hint = without_none(hint)
    if get_origin(hint) is dict:
        return json.loads(dataset[()])
    if hint is Estimate:
        return Estimate(dataset[()])
    if hint is str:
        return dataset.asstr()[()]
    if get_origin(hint) is tuple:
        return tuple(dataset.asstr()[()])
    return hint(dataset[()]) if hint in (bool, int, float) else dataset[()]


def without_none(hint: Any) -> Any:
    """Turn the type `X | None` into `X`."""
    if get_origin(hint) in (Union, UnionType):
        (hint,) = set(get_args(hint)) - {NoneType}
    return hint

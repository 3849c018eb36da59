"""Stochastic quantities that carry their jackknife samples through any calculation."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hpcdmft.arrays import Array

T = TypeVar("T")


@dataclass(frozen=True)
class Estimate:
    """`samples[0]` comes from all the data, and `samples[1:]` each from all but one bin.

    A function of estimates is that function of their samples. An exact quantity has one sample, which
    broadcasts. Estimates from independent runs may be combined too: their variances then add.
    """

    samples: Array

    @classmethod
    def exact(cls, value: ArrayLike) -> Self:
        return cls(np.asarray(value)[None])

    @classmethod
    def from_bins(cls, sums: Array, weights: Array) -> Self:
        """The ratio sum(sums) / sum(weights), where the first axis of both runs over bins."""
        sums_left = sums.sum(axis=0) - np.concatenate([np.zeros_like(sums[:1]), sums])
        weights_left = weights.sum() - np.concatenate([[0.0], weights])
        return cls(sums_left / _along_samples(weights_left, sums))

    @property
    def value(self) -> Array:
        return self.samples[0]

    @property
    def error(self) -> Array:
        """One standard error; for complex data, of the real and the imaginary part separately."""
        if len(self.samples) == 1:
            return np.zeros_like(self.value)
        changes = self.samples[1:] - self.value
        scale = np.sqrt(len(changes) - 1)
        if np.iscomplexobj(changes):
            return scale * (changes.real.std(axis=0) + 1j * changes.imag.std(axis=0))
        return scale * changes.std(axis=0)

    def without_noise(self) -> "Estimate":
        return Estimate(self.samples[:1])

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.samples + other.samples)

    def __sub__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.samples - other.samples)

    def __mul__(self, factor: "float | Estimate") -> "Estimate":
        """The product with a number, or with the estimate of a number."""
        if isinstance(factor, Estimate):
            return Estimate(self.samples * _along_samples(factor.samples, self.samples))
        return Estimate(self.samples * factor)


@dataclass(frozen=True)
class Linear:
    """Base of dataclasses that add and scale field by field.

    A field is an `Estimate`, another `Linear`, a tuple of these, or None.
    """

    def __add__(self, other: Self) -> Self:
        return _combine(lambda a, b: a + b, self, other)

    def __sub__(self, other: Self) -> Self:
        return _combine(lambda a, b: a - b, self, other)

    def __mul__(self, factor: float | Estimate) -> Self:
        return _combine(lambda a: a * factor, self)

    def without_noise(self) -> Self:
        return _combine(Estimate.without_noise, self)


def joined(parts: Sequence[Estimate]) -> Estimate:
    """Return one vector with the elements of all the parts."""
    count = max(len(part.samples) for part in parts)
    rows = (part.samples.reshape(len(part.samples), -1) for part in parts)
    return Estimate(np.concatenate([np.broadcast_to(row, (count, row.shape[1])) for row in rows], axis=1))


def flattened(fields: Any) -> Estimate:
    """Return all the numbers in a `Linear`, or in a tuple of its kinds of fields, as one real vector."""
    parts: list[Estimate] = []

    def collect(part: Estimate) -> Estimate:
        parts.extend(
            map(Estimate, (part.samples.real, part.samples.imag) if np.iscomplexobj(part.samples) else (part.samples,))
        )
        return part

    _combine(collect, fields)
    return joined(parts)


def unflattened(vector: Estimate, like: T) -> T:
    """The inverse of `flattened`, for fields with the shapes of those in `like`."""
    rest = vector.samples

    def take(shape: tuple[int, ...]) -> Array:
        nonlocal rest
        first, rest = np.split(rest, [math.prod(shape)], axis=1)
        return first.reshape(-1, *shape)

    def refilled(part: Estimate) -> Estimate:
        real = take(part.value.shape)
        return Estimate(real + 1j * take(part.value.shape) if np.iscomplexobj(part.samples) else real)

    return _combine(refilled, like)


def _combine(operation: Callable[..., Estimate], *operands: Any) -> Any:
    first = operands[0]
    if first is None:
        return None
    if isinstance(first, Estimate):
        return operation(*operands)
    if isinstance(first, tuple):
        return tuple(_combine(operation, *items) for items in zip(*operands, strict=True))
    parts = {f.name: _combine(operation, *(getattr(o, f.name) for o in operands)) for f in fields(first)}
    return replace(first, **parts)


def _along_samples(numbers: Array, like: Array) -> Array:
    return numbers.reshape(-1, *[1] * (like.ndim - 1))

"""Paths through the Brillouin zone."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from hpcdmft.arrays import RealArray

Corner = tuple[str, Sequence[float]]

_G, _X, _Y, _Z, _S, _R = (0, 0, 0), (0.5, 0, 0), (0, 0.5, 0), (0, 0, 0.5), (0.5, 0.5, 0), (0.5, 0.5, 0.5)


@dataclass(frozen=True)
class KPath:
    """`segments` are by (segment, end, axis) in units of the reciprocal vectors. Each end has one of the `names`."""

    segments: RealArray
    names: tuple[str, ...]

    @classmethod
    def through(cls, corners: Sequence[Corner]) -> Self:
        ends = [end for pair in pairwise(corners) for end in pair]
        return cls(np.array([point for _, point in ends], dtype=float).reshape(-1, 2, 3), tuple(n for n, _ in ends))

    @classmethod
    def suiting(cls, cell: RealArray | None, dispersive: Sequence[bool]) -> Self:
        """The usual one for simple cells. Any other gets the corners of its reciprocal cell, named by coordinates."""
        if not any(dispersive[1:]):
            return cls.through([("G", _G), ("X", _X)])
        metric = np.eye(3) if cell is None else cell @ cell.T
        lengths = np.sqrt(metric.diagonal())
        cosines = (metric / np.outer(lengths, lengths))[[1, 0, 0], [2, 2, 1]]
        square, cube = np.isclose(lengths[0], lengths[1:], rtol=1e-4)
        corners: list[Corner]
        if square and np.allclose(cosines, 0, atol=1e-4):
            corners = [("G", _G), ("X", _X), ("M", _S), ("G", _G), ("R", _R) if cube else ("Z", _Z)]
        elif np.allclose(cosines, 0, atol=1e-4):
            corners = [("G", _G), ("X", _X), ("S", _S), ("Y", _Y), ("G", _G), ("Z", _Z)]
        elif square and np.allclose(np.abs(cosines), [0, 0, 0.5], atol=1e-4):
            k = (2 / 3 if cosines[2] > 0 else 1 / 3, 1 / 3, 0)
            corners = [("G", _G), ("M", _X), ("K", k), ("G", _G), ("A", _Z)]
        elif square and cube and np.allclose(cosines, 0.5, atol=1e-4):
            corners = [("G", _G), ("X", (0.5, 0, 0.5)), ("W", (0.5, 0.25, 0.75)), ("L", _R), ("G", _G)]
        elif square and cube and np.allclose(cosines, -1 / 3, atol=1e-4):
            corners = [("G", _G), ("H", (0.5, -0.5, 0.5)), ("N", _Z), ("G", _G), ("P", (0.25, 0.25, 0.25))]
        else:
            corners = [(" ".join(f"{x:g}" for x in point), point) for point in (_G, _X, _S, _Y, _G, _Z)]
        return cls.through(corners if dispersive[2] or not corners[-1][1][2] else corners[:-1])

    def sampled(self, count: int, cell: RealArray | None) -> tuple[RealArray, RealArray, RealArray, tuple[str, ...]]:
        """About `count` points; their distances in 1/angstrom; and the distances and the labels of the corners."""
        reciprocal = 2 * np.pi * np.linalg.inv(np.eye(3) if cell is None else cell).T
        lengths = np.linalg.norm(np.diff(self.segments, axis=1)[:, 0] @ reciprocal, axis=1)
        ticks, points, distances = np.concatenate([[0.0], lengths.cumsum()]), [], []
        labels = [self.names[0]]
        for index, ((start, end), length) in enumerate(zip(self.segments, lengths, strict=True)):
            joined = index > 0 and np.allclose(start, self.segments[index - 1, 1])
            steps = np.linspace(0, 1, 1 + max(1, round(count * length / ticks[-1])))[int(joined) :]
            points.append(start + np.outer(steps, end - start))
            distances.append(ticks[index] + steps * length)
            if index > 0 and not joined:
                labels[-1] += "|" + self.names[2 * index]
            labels.append(self.names[2 * index + 1])
        return np.concatenate(points), np.concatenate(distances), ticks, tuple(labels)

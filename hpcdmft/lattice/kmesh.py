"""The k mesh: its lines and its cubes."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hpcdmft.arrays import IntArray, RealArray

Integration = Literal["sum", "tetrahedron"]

ROUNDING = 2e-4  # of the k points in a file

_CORNER_STEPS = (np.arange(8)[:, None] >> np.arange(3)) & 1


@dataclass(frozen=True)
class KMesh:
    """The points (i/n1, j/n2, l/n3). A line is all the points with one (i, j); it has the number i n2 + j."""

    divisions: tuple[int, int, int]

    @property
    def points(self) -> int:
        return math.prod(self.divisions)

    @property
    def lines(self) -> int:
        return self.divisions[0] * self.divisions[1]

    def line_positions(self, lines: IntArray) -> RealArray:
        return np.stack(np.divmod(lines, self.divisions[1]), axis=1) / self.divisions[:2]

    def cubes(self, lines: IntArray, cell: RealArray | None) -> tuple[IntArray, IntArray]:
        """The lines that the cubes above `lines` touch, these first, and the cubes' corners among them.

        Corners 0 and 7 span the shortest diagonal, which keeps the tetrahedra compact.
        """
        n1, n2, n3 = self.divisions
        steps = _CORNER_STEPS[np.arange(8) ^ self._shortest_diagonal(cell)]
        first, second = np.divmod(lines[:, None], n2)
        corner_lines = (first + steps[:, 0]) % n1 * n2 + (second + steps[:, 1]) % n2
        touched = np.concatenate([lines, np.setdiff1d(corner_lines, lines)])
        position = np.zeros(self.lines, dtype=int)
        position[touched] = np.arange(len(touched))
        corners = position[corner_lines][:, None, :] * n3 + (np.arange(n3)[:, None] + steps[:, 2]) % n3
        return touched, np.ascontiguousarray(corners.reshape(-1, 8), dtype=np.intc)

    def _shortest_diagonal(self, cell: RealArray | None) -> int:
        if cell is None:
            return 0
        edges = np.linalg.inv(cell).T / np.array(self.divisions)[:, None]
        lengths = np.linalg.norm((1 - 2 * _CORNER_STEPS[:4]) @ edges, axis=1)
        return int(np.argmax(lengths < lengths.min() * (1 + 1e-6)))


def mesh_order(points: RealArray) -> tuple[IntArray, IntArray] | None:
    """If these fractional k points are a whole mesh, shifted or not: its divisions, and the points in its order."""
    offsets = (points - points[0] + ROUNDING) % 1 - ROUNDING
    divisions = np.array([1 + np.count_nonzero(np.diff(np.sort(axis)) > 2 * ROUNDING) for axis in offsets.T])
    indices = np.round(offsets * divisions).astype(int)
    if math.prod(divisions.tolist()) != len(points) or np.abs(offsets - indices / divisions).max() > ROUNDING:
        return None
    numbers = np.ravel_multi_index(tuple(indices.T), tuple(divisions), mode="wrap")
    return (divisions, np.argsort(numbers)) if len(np.unique(numbers)) == len(points) else None

"""The k mesh: its cells, and the choice of its size and of the integration rule."""

import math
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from hpcdmft.arrays import IntArray, RealArray
from hpcdmft.lattice.hoppings import Hoppings

Integration = Literal["sum", "tetrahedron"]

SURVEY_POINTS = 512
DEFAULT_DIVISIONS = (8, 32)
# A plain sum errs by exp(-2 pi damping / step); it beats tetrahedra from this ratio on.
DAMPING_PER_STEP = 0.6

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


@dataclass(frozen=True)
class BandSurvey:
    """The extent of the bands, and their steepest slope along each axis in eV per zone, from a sample."""

    bottom: float
    top: float
    slopes: RealArray

    @classmethod
    def of(cls, hoppings: Hoppings) -> Self:
        spread = np.arange(SURVEY_POINTS)[:, None] * np.sqrt([2.0, 3.0, 5.0]) % 1
        points = np.concatenate([_CORNER_STEPS / 2, spread])
        step = 1e-3
        bands, *moved = (np.linalg.eigvalsh(hoppings.at(points + d)) for d in [0, *(step * np.eye(3))])
        slopes = np.array([np.abs(other - bands).max() / step for other in moved])
        return cls(float(bands.min()), float(bands.max()), slopes)

    def energy_step(self, mesh: KMesh) -> float:
        """The largest change of a band between neighbouring k points."""
        return float((self.slopes / mesh.divisions).max())

    def default_mesh(self, beta: float) -> KMesh:
        """Even divisions with an energy step of pi T, within DEFAULT_DIVISIONS; 1 where the bands are flat."""
        wanted = np.clip(2 * np.ceil(self.slopes * beta / (2 * np.pi)), *DEFAULT_DIVISIONS)
        n1, n2, n3 = np.where(self.slopes < 1e-9, 1, wanted).astype(int).tolist()
        return KMesh((n1, n2, n3))

    def best_integration(self, mesh: KMesh, damping: float) -> Integration:
        return "sum" if damping >= DAMPING_PER_STEP * self.energy_step(mesh) else "tetrahedron"

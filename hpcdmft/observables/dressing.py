"""The self-energy of one spin on the real axis, as the lattice gets it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray, adjoint
from hpcdmft.greens.real_axis import RealMesh
from hpcdmft.greens.sharp_poles import SigmaOnMesh

LEAST_HEIGHT = 1e-7  # eV above the axis


@dataclass(frozen=True)
class Dressing:
    """Sigma = F diag(samples) F^+ with the `frame` F; `samples` are by (resample, frequency, column of F).

    `mu` includes any Zeeman energy. It stands for `count` spins: both of a paramagnet.
    """

    mesh: RealMesh
    samples: ComplexArray
    frame: ComplexArray
    mu: float
    count: int

    @cached_property
    def reaches_every_orbital(self) -> bool:
        return bool(np.linalg.matrix_rank(self.frame) == len(self.frame))

    def diagonal(self, frequencies: RealArray, sample: int = 0) -> ComplexArray:
        return SigmaOnMesh(self.mesh, self.samples[sample]).at(frequencies)

    def in_lattice(self, diagonals: ComplexArray) -> ComplexArray:
        return np.ascontiguousarray((self.frame * diagonals[..., None, :]) @ adjoint(self.frame), dtype=complex)

    def sigma(self, frequencies: RealArray, sample: int = 0) -> ComplexArray:
        return self.in_lattice(self.diagonal(frequencies, sample))

    def at_zero(self, sample: int = 0) -> tuple[ComplexArray, RealArray]:
        """The diagonal of Sigma(0), and the slope of its real part."""
        return self.diagonal(np.zeros(1), sample)[0], slope_at_zero(self.mesh, self.samples[sample])


def slope_at_zero(mesh: RealMesh, sigma: ComplexArray) -> RealArray:
    """Of Re Sigma by (frequency, flavour), across the four nearest nodes."""
    first = int(np.searchsorted(mesh.nodes, 0.0)) - 2
    return (sigma[first + 3] - sigma[first]).real / (mesh.nodes[first + 3] - mesh.nodes[first])

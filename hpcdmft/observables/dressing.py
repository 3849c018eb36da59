"""The self-energy of one lattice on the real axis: of one spin, or of the spinors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray, adjoint, diagonal, hermitian_part
from hpcdmft.greens.components import Components
from hpcdmft.greens.real_axis import RealMesh
from hpcdmft.greens.sharp_poles import SigmaOnMesh
from hpcdmft.lattice.subspace import Frame

LEAST_HEIGHT = 1e-7  # eV above the axis


@dataclass(frozen=True)
class Dressing:
    """`samples` are by (resample, frequency, component of the `frame`).

    `mu` includes any Zeeman energy. Each of its bands stands for `count` spins: both, in a paramagnet without spinors.
    """

    mesh: RealMesh
    samples: ComplexArray
    frame: Frame
    mu: float
    count: int

    @property
    def components(self) -> Components:
        return self.frame.components

    @cached_property
    def reaches_every_orbital(self) -> bool:
        return bool(np.linalg.matrix_rank(self.frame.columns) == len(self.frame.columns))

    @cached_property
    def principal(self) -> "Dressing":
        """The diagonal of Sigma in its own principal axes. It gives scales that do not depend on the basis."""
        if self.components.is_diagonal:
            return self
        matrices = self.components.matrices(self.samples)
        weights = self.mesh.widths / (1 + (self.mesh.nodes - 0.3) ** 2)
        axes = np.linalg.eigh(hermitian_part((1 + 1j) * np.tensordot(weights, matrices[0], 1))).eigenvectors
        return replace(self, samples=diagonal(adjoint(axes) @ matrices @ axes), frame=Frame(self.frame.columns @ axes))

    def at(self, frequencies: RealArray, sample: int = 0) -> ComplexArray:
        """Return the components of Sigma."""
        return SigmaOnMesh(self.mesh, self.samples[sample]).at(frequencies)

    def in_lattice(self, components: ComplexArray) -> ComplexArray:
        return np.ascontiguousarray(self.frame.in_lattice(components), dtype=complex)

    def sigma(self, frequencies: RealArray, sample: int = 0) -> ComplexArray:
        return self.in_lattice(self.at(frequencies, sample))

    def at_zero(self, sample: int = 0) -> tuple[ComplexArray, RealArray]:
        """Return the components of Sigma(0), and the slope of its real part as far as that narrows the bands."""
        slope = self.components.at_most(slope_at_zero(self.mesh, self.samples[sample]), 0.0)
        return self.at(np.zeros(1), sample)[0], slope


def slope_at_zero(mesh: RealMesh, sigma: ComplexArray) -> RealArray:
    """Of Re Sigma by (frequency, flavour), across the four nearest nodes."""
    first = int(np.searchsorted(mesh.nodes, 0.0)) - 2
    return (sigma[first + 3] - sigma[first]).real / (mesh.nodes[first + 3] - mesh.nodes[first])

"""The Weiss fields on the real axis."""

from dataclasses import dataclass

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray, diagonal
from hpcdmft.greens.real_axis import RealMesh
from hpcdmft.lattice.local import by_flavour, local_matrices
from hpcdmft.lattice.subspace import Subspace
from hpcdmft.sites.layout import Layout

HEIGHT = 1.3  # above the axis, in steps of the mesh; a pole's weight is then summed to 0.1 %


@dataclass(frozen=True)
class RealAxis:
    """A bath can have poles, which no mesh would catch on the axis itself. So it is taken at the heights h and 2 h,
    and extrapolated to 0. That smooths it by a positive kernel with the variance 2 h^2, and keeps its weight.

    `least_height` is for plain k sums, whose single points would else show.
    """

    mesh: RealMesh
    least_height: float = 0.0

    def inverse_greens(
        self, subspaces: tuple[Subspace, ...], layout: Layout, mu: float, sigma: ComplexArray
    ) -> ComplexArray:
        """1/G_aa less the height, extrapolated; by (frequency, correlated flavour), like `sigma`."""
        heights: RealArray = np.maximum(HEIGHT * self.mesh.widths, self.least_height)
        both = np.concatenate([heights, 2 * heights])
        z, sigma = mu + np.tile(self.mesh.nodes, 2) + 1j * both, np.tile(sigma, (2, 1))
        green = layout.symmetrised(by_flavour(diagonal(local_matrices(subspaces, z, sigma))))
        near, far = np.split(1 / green - 1j * both[:, None], 2)
        return 2 * near - far

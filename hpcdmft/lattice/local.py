"""The local Green's function on the Matsubara axis, with its tails, at any chemical potential."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hpcdmft.arrays import Array, ComplexArray, RealArray, diagonal
from hpcdmft.greens.matsubara import MatsubaraGreen, MatsubaraMesh
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.lattice.subspace import Moments, Subspace

MU_STEP = 1e-3  # eV, for derivatives
INTERPOLATION_ERROR = 1e-10


@dataclass(frozen=True)
class LocalGreen:
    """G(i w_n) at `mu`. `matrices` are by (spin, frequency, correlated orbital, correlated orbital), and `diagonal`
    has their diagonals by flavour. `total` is the mean over all the `bands`, by spin."""

    mu: float
    matrices: ComplexArray
    diagonal: MatsubaraGreen
    total: MatsubaraGreen
    bands: RealArray

    @cached_property
    def occupations(self) -> RealArray:
        """Of the correlated flavours."""
        return self.diagonal.occupations

    @cached_property
    def electrons(self) -> float:
        return float(self.total.occupations @ self.bands)


@dataclass(frozen=True)
class DressedLattice:
    """The subspaces of the two spins, with a self-energy by (frequency, correlated flavour)."""

    subspaces: tuple[Subspace, Subspace]
    mesh: MatsubaraMesh
    sigma: SelfEnergy
    _summed: dict[float, tuple[ComplexArray, ComplexArray]] = field(default_factory=dict, init=False, repr=False)

    def at(self, mu: float, accuracy: float = INTERPOLATION_ERROR) -> LocalGreen:
        matrices, traces = self._summed.get(mu) or self._interpolated(mu, accuracy) or self._sum(mu)
        if len(matrices) == 1:
            matrices, traces = np.broadcast_to(matrices, (2, *matrices.shape[1:])), np.repeat(traces, 2, axis=0)
        bands, mean, variance = map(np.array, zip(self._moments[0], self._moments[-1], strict=True))
        own = MatsubaraGreen(self.mesh, *map(by_flavour, (diagonal(matrices), mean[:, :-1] - mu, variance[:, :-1])))
        total = MatsubaraGreen(self.mesh, traces.T / bands, mean[:, -1] - mu, variance[:, -1])
        return LocalGreen(mu, matrices, own, total, bands)

    def nearby(self, mu: float) -> LocalGreen:
        """At mu + MU_STEP, well enough for a derivative."""
        return self.at(mu + MU_STEP, accuracy=1e-4 * MU_STEP * self.mesh.beta)

    @property
    def centre(self) -> float:
        """The mean energy of all the bands."""
        return float(self._moments[0].mean[-1])

    @cached_property
    def _spins(self) -> range:
        """One is enough in a paramagnet."""
        values = self.sigma.values.value
        alike = self.subspaces[0] is self.subspaces[1] and np.allclose(values[:, ::2], values[:, 1::2], 0, 1e-12)
        return range(1 if alike else 2)

    @cached_property
    def _moments(self) -> list[Moments]:
        static, weight = self.sigma.static.value, self.sigma.weight.value
        return [self.subspaces[spin].moments(static[spin::2], weight[spin::2]) for spin in self._spins]

    @cached_property
    def _is_costly(self) -> bool:
        return any(self.subspaces[spin].is_costly(self.sigma.values.value[:, spin::2]) for spin in self._spins)

    def _sum(self, mu: float) -> tuple[ComplexArray, ComplexArray]:
        z, greens = 1j * self.mesh.frequencies + mu, []
        for spin in self._spins:
            subspace, sigma = self.subspaces[spin], self.sigma.values.value[:, spin::2]
            bands = self._moments[spin].bands
            greens.append(subspace.thinned_green(z, sigma, bands) if self._is_costly else subspace.green(z, sigma))
        self._summed[mu] = (np.array([green.local for green in greens]), np.array([green.trace for green in greens]))
        return self._summed[mu]

    def _interpolated(self, mu: float, accuracy: float) -> tuple[ComplexArray, ComplexArray] | None:
        """G is analytic within pi T of a real mu. So a polynomial through the sums already made errs by the product
        of their distances in that unit, and the last steps of a search for mu need no sums of their own."""
        nodes = [node for node in self._summed if abs(node - mu) < self.mesh.frequencies[0] / 2]
        if not self._is_costly or np.prod(np.abs(np.subtract(nodes, mu)) / self.mesh.frequencies[0]) > accuracy:
            return None
        shares = [np.prod([(mu - other) / (node - other) for other in nodes if other != node]) for node in nodes]
        if np.abs(shares).sum() * 1e-14 > accuracy:  # close nodes would amplify the rounding
            return None
        matrices, traces = zip(*(self._summed[node] for node in nodes), strict=True)
        return np.tensordot(shares, matrices, 1), np.tensordot(shares, traces, 1)


def by_flavour(by_spin: Array) -> Array:
    """From (spin, ..., orbital) to (..., flavour)."""
    return np.moveaxis(by_spin, 0, -1).reshape(*by_spin.shape[1:-1], -1)

"""The local Green's function on the Matsubara axis, with its tails, at any chemical potential."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hpcdmft.arrays import Array, ComplexArray, RealArray
from hpcdmft.greens.components import Components
from hpcdmft.greens.matsubara import MatsubaraGreen, MatsubaraMesh
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.lattice.subspace import Moments, Subspace

MU_STEP = 1e-3  # eV, for derivatives
INTERPOLATION_ERROR = 1e-10


@dataclass(frozen=True)
class LocalGreen:
    """G(i w_n) at `mu`. `matrices` are by (lattice, frequency, correlated orbital, correlated orbital).

    Each lattice is that of a spin, unless there are spinors. Sigma has these `components` over all the flavours.
    """

    mesh: MatsubaraMesh
    mu: float
    matrices: ComplexArray
    traces: ComplexArray
    moments: Sequence[Moments]
    components: Components

    def projected_on(self, components: Components) -> MatsubaraGreen:
        """Return any components of G, with their tails."""
        own = [components.of_spin(spin, len(self.moments)) for spin in range(len(self.moments))]
        values = by_flavour(np.array([part.of(matrices) for part, matrices in zip(own, self.matrices, strict=True)]))
        moments = np.array([part.of_hermitian(m.local) for part, m in zip(own, self.moments, strict=True)])
        return self._with_tails(
            values, by_flavour(moments), np.resize([m.centre for m in self.moments], len(components))
        )

    @cached_property
    def projected(self) -> MatsubaraGreen:
        """The components of G that Sigma has too."""
        return self.projected_on(self.components)

    @cached_property
    def diagonal(self) -> MatsubaraGreen:
        return self.projected if self.components.is_diagonal else self.projected_on(Components(self.components.size))

    @cached_property
    def bands(self) -> RealArray:
        """The number of bands in each lattice."""
        return np.array([own.total[0] for own in self.moments])

    @cached_property
    def total(self) -> MatsubaraGreen:
        """The mean over the bands of each lattice."""
        moments, centres = np.array([m.total for m in self.moments]).T, np.array([m.centre for m in self.moments])
        return self._with_tails(self.traces.T / self.bands, moments, centres)

    @cached_property
    def density(self) -> RealArray:
        """The components of the matrix N[f, g] = <c+_g c_f>."""
        return self.projected.occupations

    @property
    def occupations(self) -> RealArray:
        """The occupations of the correlated flavours."""
        return self.density[: self.components.size]

    @cached_property
    def electrons(self) -> float:
        return float(self.total.occupations @ self.bands)

    @cached_property
    def variance(self) -> RealArray:
        """The components of the spectrum's variance as a matrix, whose trace no change of basis changes."""
        return self.projected.variance - self.components.level_spread(self.projected.mean)

    def _with_tails(self, values: ComplexArray, moments: RealArray, centres: RealArray) -> MatsubaraGreen:
        first, second = moments[1:] / moments[0]
        return MatsubaraGreen(self.mesh, values, centres + first - self.mu, second - first**2)


@dataclass(frozen=True)
class DressedLattice:
    """The subspaces of the two spins or of the spinors, with a self-energy by (frequency, component)."""

    subspaces: tuple[Subspace, ...]
    mesh: MatsubaraMesh
    sigma: SelfEnergy
    _summed: dict[float, tuple[ComplexArray, ComplexArray]] = field(default_factory=dict, init=False, repr=False)

    def at(self, mu: float, accuracy: float = INTERPOLATION_ERROR) -> LocalGreen:
        matrices, traces = self._summed.get(mu) or self._interpolated(mu, accuracy) or self._sum(mu)
        matrices, traces = (
            np.broadcast_to(part, (len(self.subspaces), *part.shape[1:])) for part in (matrices, traces)
        )
        moments = self._moments * (len(self.subspaces) // len(self._moments))
        return LocalGreen(self.mesh, mu, matrices, traces, moments, self._components)

    def nearby(self, mu: float) -> LocalGreen:
        """At mu + MU_STEP, well enough for a derivative."""
        return self.at(mu + MU_STEP, accuracy=1e-4 * MU_STEP * self.mesh.beta)

    @property
    def centre(self) -> float:
        """The mean energy of all the bands."""
        centre, _, total = self._moments[0]
        return float(centre + total[1] / total[0])

    @cached_property
    def _components(self) -> Components:
        return joint_components(self.subspaces)

    @cached_property
    def _spins(self) -> list[tuple[Subspace, slice]]:
        return distinct_spins(self.subspaces, self.sigma.values.value)

    @cached_property
    def _moments(self) -> list[Moments]:
        static, weight = self.sigma.static.value, self.sigma.weight.value
        return [subspace.moments(static[own], weight[own]) for subspace, own in self._spins]

    @cached_property
    def _is_costly(self) -> bool:
        return any(subspace.is_costly(self.sigma.values.value[:, own]) for subspace, own in self._spins)

    def _sum(self, mu: float) -> tuple[ComplexArray, ComplexArray]:
        z, greens = 1j * self.mesh.frequencies + mu, []
        for (subspace, own), moments in zip(self._spins, self._moments, strict=True):
            sigma, bands = self.sigma.values.value[:, own], moments.total[0]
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


def joint_components(subspaces: Sequence[Subspace]) -> Components:
    """Return the components over the flavours, in which those of the two spins alternate."""
    own, spins = [subspace.frame.components for subspace in subspaces], len(subspaces)
    pairs = np.stack([spins * part.pairs + spin for spin, part in enumerate(own)], axis=1)
    return Components(spins * own[0].size, pairs.reshape(-1, 2))


def distinct_spins(subspaces: Sequence[Subspace], sigma: ComplexArray) -> list[tuple[Subspace, slice]]:
    """Return each subspace with the place of its components in Sigma. One spin stands for both in a paramagnet."""
    spins = [(subspace, slice(spin, None, len(subspaces))) for spin, subspace in enumerate(subspaces)]
    alike = subspaces[0] is subspaces[-1] and np.allclose(sigma[..., spins[0][1]], sigma[..., spins[-1][1]], 0, 1e-12)
    return spins[:1] if alike else spins


def local_matrices(subspaces: Sequence[Subspace], z: ComplexArray, sigma: ComplexArray) -> ComplexArray:
    """Return G by (lattice, energy, correlated orbital, correlated orbital), for a Sigma by (energy, component)."""
    greens = [subspace.green(z, sigma[:, own]).local for subspace, own in distinct_spins(subspaces, sigma)]
    return np.array(greens * (len(subspaces) // len(greens)))


def by_flavour(by_spin: Array) -> Array:
    """Go from (lattice, ..., orbital) to (..., flavour)."""
    return np.moveaxis(by_spin, 0, -1).reshape(*by_spin.shape[1:-1], -1)


def over_flavours(by_spin: Array) -> Array:
    """Go from matrices by (lattice, ..., orbital, orbital) to (..., flavour, flavour)."""
    spins, *stack, rows, columns = by_spin.shape
    matrices = np.zeros((*stack, spins * rows, spins * columns), dtype=by_spin.dtype)
    for spin, own in enumerate(by_spin):
        matrices[..., spin::spins, spin::spins] = own
    return matrices

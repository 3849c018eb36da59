"""One spin of a crystal or of the Bethe lattice, or all their spinors, as the Kubo formula sees it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.interpolate import RectBivariateSpline

from hpcdmft.arrays import ComplexArray, RealArray
from hpcdmft.greens.matsubara import fermi
from hpcdmft.greens.real_axis import RealMesh
from hpcdmft.lattice.bins import Bins
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.kmesh import Integration, KMesh
from hpcdmft.lattice.symmetry import ElementRelations
from hpcdmft.observables.dressing import Dressing
from hpcdmft.observables.transport import sums
from hpcdmft.observables.transport.grids import Damping
from hpcdmft.observables.transport.table import BandTable, PairFunction
from hpcdmft.runtime.parallel import Team

TABLE_BINS = 1024


@dataclass(frozen=True)
class OpticalPart:
    """A `function` that varies on the scale of the `mesh`, and its share of the f-sum rule."""

    mesh: RealMesh
    function: PairFunction
    sum_rule: RealArray
    broadening: float = 0.0


class Conductor(Protocol):
    @property
    def dressing(self) -> Dressing: ...

    @property
    def tables(self) -> list[BandTable]:
        """Of its bands without Sigma."""

    def transport_functions(self, energies: RealArray, samples: range) -> RealArray:
        """By (resample of Sigma, energy, a, b)."""

    def small_scattering(self, energies: RealArray) -> RealArray: ...

    def optical_parts(self) -> list[OpticalPart]: ...


@dataclass(frozen=True)
class BetheConductor:
    damping: Damping
    half_bandwidth: float

    @property
    def dressing(self) -> Dressing:
        return self.damping.dressing

    @cached_property
    def tables(self) -> list[BandTable]:
        return [BandTable.bethe(self.half_bandwidth)] * len(self.dressing.frame.columns)

    def transport_functions(self, energies: RealArray, samples: range) -> RealArray:
        table = self.tables[0]
        return np.array([sum(map(table.transport_function, self._zetas(energies, sample))) for sample in samples])

    def small_scattering(self, energies: RealArray) -> RealArray:
        return np.sum([self.tables[0].small_scattering(zeta) for zeta in self._zetas(energies)], axis=0)

    def optical_parts(self) -> list[OpticalPart]:
        mesh = self.damping.table_mesh()
        return [_from_table(self.tables[0], mesh, zeta, self.damping.beta) for zeta in self._zetas(mesh.nodes)]

    def _zetas(self, energies: RealArray, sample: int = 0) -> ComplexArray:
        """Return z - Sigma by (orbital, energy), in the orbitals that make Sigma diagonal."""
        principal = self.dressing.principal
        at = replace(self.damping, dressing=principal).energies(energies, sample)
        return at.z - np.einsum("eaa->ae", principal.frame.projected(at.sigma))


@dataclass(frozen=True)
class Crystal:
    """With tetrahedra and a scalar Sigma, the terms within bands come from a table, and those between them from a
    plain sum. Any other optical terms come from a plain sum over the `optical_mesh`."""

    team: Team
    hoppings: Hoppings
    damping: Damping
    mesh: KMesh
    integration: Integration
    optical_mesh: KMesh

    @property
    def dressing(self) -> Dressing:
        return self.damping.dressing

    @cached_property
    def is_scalar(self) -> bool:
        sigma = self.dressing.in_lattice(self.dressing.samples[0])
        scalar = sigma[:, :1, :1] * np.eye(sigma.shape[1]) if self.hoppings.overlaps is None else 0.0
        return np.allclose(sigma, scalar, 1e-12, 1e-12)

    @property
    def _uses_table(self) -> bool:
        return self.is_scalar and self.integration == "tetrahedron"

    @cached_property
    def tables(self) -> list[BandTable]:
        bottom, top = self.damping.band_range
        bins = Bins.covering(bottom - 0.1 * (top - bottom), top + 0.1 * (top - bottom), TABLE_BINS)
        table = self._mean(sums.tabulated, self.mesh, bins) / bins.step
        squares = self._symmetrised(table[:, 1:10].reshape(-1, 3, 3), with_sigma=False)
        return [BandTable(bins.centres, table[:, 0] * self._volume, squares, table[:, 10:])]

    def transport_functions(self, energies: RealArray, samples: range) -> RealArray:
        each = [self.damping.energies(energies, sample) for sample in samples]
        at = sums.Energies(np.concatenate([one.z for one in each]), np.concatenate([one.sigma for one in each]))
        if self.integration == "sum":
            found = self._mean(sums.plain, self.mesh, at)
        elif not self.is_scalar:
            found = self._symmetrised(self._mean(sums.by_tetrahedra, self.mesh, at, False), with_sigma=True)
            values, axes = np.linalg.eigh(found)  # in a gap the partial fractions cancel to rounding, of either sign
            found = axes * np.maximum(values, 0.0)[:, None] @ axes.swapaxes(1, 2)
        else:
            found = self.tables[0].transport_function(at.scalar)
            found += self._mean(sums.plain_interband, self.mesh, at) if self.hoppings.orbitals > 1 else 0.0
        return found.reshape(len(samples), -1, 3, 3)

    def small_scattering(self, energies: RealArray) -> RealArray:
        at = self.damping.energies(energies)
        if self.is_scalar:
            return self.tables[0].small_scattering(at.scalar)
        return self._symmetrised(self._mean(sums.by_tetrahedra, self.mesh, at, True), with_sigma=True)

    def optical_parts(self) -> list[OpticalPart]:
        if not self._uses_table:
            return [self._summed_part(interband=False)]
        mesh = self.damping.table_mesh()
        within = _from_table(self.tables[0], mesh, self.damping.energies(mesh.nodes).scalar, self.damping.beta)
        return [within, self._summed_part(interband=True)] if self.hoppings.orbitals > 1 else [within]

    def _summed_part(self, interband: bool) -> OpticalPart:
        mesh, broadening = self.damping.resolving_mesh()
        at, filled = (
            self.damping.energies(mesh.nodes, extra=broadening),
            mesh.widths * fermi(self.damping.beta * mesh.nodes),
        )
        found = self._mean(sums.two_frequencies, self.optical_mesh, at, filled, self.is_scalar, interband)
        splines = [RectBivariateSpline(mesh.nodes, mesh.nodes, (own[:-1] + own[:-1].T) / 2) for own in found]

        def pairs(first: RealArray, second: RealArray) -> RealArray:
            return np.stack([spline.ev(first, second) for spline in splines], axis=1)

        return OpticalPart(mesh, pairs, found[:, -1, 0] * (not interband), broadening)

    def _symmetrised(self, tensors: RealArray, with_sigma: bool) -> RealArray:
        """Cutting the cubes lowers the symmetry. A plain sum does not, so the relations in it are imposed."""
        bottom, top = self.damping.band_range
        at = self.damping.energies(np.linspace(-1, 1, 3) / self.damping.beta, extra=(top - bottom) / 10 + 0.01)
        at = at if with_sigma else sums.Energies(at.z - at.z.real + np.linspace(bottom, top, 5)[1:-1], 0 * at.sigma)
        probes = self._mean(sums.plain, self.optical_mesh, at)
        return ElementRelations.find(probes).impose(tensors).real if probes.any() else tensors

    @property
    def _volume(self) -> float:
        assert self.hoppings.cell is not None
        return abs(float(np.linalg.det(self.hoppings.cell)))

    def _mean(self, task: Any, mesh: KMesh, *arguments: Any) -> RealArray:
        return self.team.run(task, self.hoppings, mesh, *arguments).total / (mesh.points * self._volume)


def _from_table(table: BandTable, mesh: RealMesh, zeta: ComplexArray, beta: float) -> OpticalPart:
    return OpticalPart(
        mesh, table.pair_function(mesh.nodes, zeta), table.sum_rule(zeta, mesh.widths * fermi(beta * mesh.nodes))
    )

"""A lattice given by its hoppings, summed over the Brillouin zone on all the ranks."""

from functools import cached_property
from itertools import count

import numpy as np

from hpcdmft.arrays import ComplexArray
from hpcdmft.lattice import block
from hpcdmft.lattice.far_field import FarField
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.kmesh import Integration, KMesh
from hpcdmft.lattice.symmetry import ElementRelations, probe_energies
from hpcdmft.parallel import Team

_block_keys = count()


class ZoneLattice:
    """Where Sigma is a multiple of 1, G is a fixed function of z - Sigma. H(k) is then diagonalised
    once, and a series replaces the sum at all but the lowest frequencies.

    Cutting the cubes along one diagonal lowers the symmetry. A plain sum does not, so the relations
    among its elements are imposed on the tetrahedra's result.
    """

    def __init__(self, team: Team, hoppings: Hoppings, mesh: KMesh, integration: Integration) -> None:
        self._team, self._mesh, self._key = team, mesh, next(_block_keys)
        self._tetrahedra = integration == "tetrahedron"
        self.orbitals = hoppings.orbitals
        bottoms, tops = zip(*team.run(block.place_block, self._key, hoppings, mesh, integration).items, strict=True)
        self.energy_range = (float(min(bottoms)), float(max(tops)))

    def green(self, z: ComplexArray, sigma: ComplexArray) -> ComplexArray:
        if _is_scalar(sigma):
            return self._scalar_green(z - sigma[:, 0, 0])
        shifts = self._shifts(z, sigma)
        if not self._tetrahedra:
            return self._plain_green(shifts)
        green = self._team.run(block.tetrahedron_sums, self._key, shifts).total / self._mesh.points
        return self._relations(sigma[0], sigma.mean(axis=0)).impose(green)

    def is_costly(self, sigma: ComplexArray) -> bool:
        return self._tetrahedra and not _is_scalar(sigma)

    def _scalar_green(self, energies: ComplexArray) -> ComplexArray:
        green = np.empty((len(energies), self.orbitals, self.orbitals), dtype=complex)
        far = self._far_field.covers(energies)
        green[far] = self._far_field(energies[far])
        if not far.all():
            green[~far] = self._summed(energies[~far])
        return green

    @cached_property
    def _far_field(self) -> FarField:
        return FarField.sample(self._summed, *self.energy_range)

    def _summed(self, energies: ComplexArray) -> ComplexArray:
        green = self._team.run(block.scalar_sums, self._key, energies).total / self._mesh.points
        return self._bare_relations.impose(green) if self._tetrahedra else green

    @cached_property
    def _bare_relations(self) -> ElementRelations:
        return self._relations(np.zeros((self.orbitals, self.orbitals), dtype=complex))

    def _relations(self, *sigmas: ComplexArray) -> ElementRelations:
        z = probe_energies(self)
        shifts = [self._shifts(z + sigma.trace().real / self.orbitals, sigma) for sigma in sigmas]
        return ElementRelations.find(self._plain_green(np.concatenate(shifts)))

    def _plain_green(self, shifts: ComplexArray) -> ComplexArray:
        return self._team.run(block.plain_sums, self._key, shifts).total / self._mesh.points

    def _shifts(self, z: ComplexArray, sigma: ComplexArray) -> ComplexArray:
        return np.ascontiguousarray(z[:, None, None] * np.eye(self.orbitals) - sigma, dtype=complex)


def _is_scalar(sigma: ComplexArray) -> bool:
    return bool(np.allclose(sigma, sigma[:, :1, :1] * np.eye(sigma.shape[1]), rtol=1e-12, atol=1e-12))

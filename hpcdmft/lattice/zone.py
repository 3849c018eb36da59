"""A lattice that is summed over the Brillouin zone, on all the ranks."""

from functools import cached_property
from itertools import count

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray, unpacked
from hpcdmft.greens.hilbert import hilbert_transform
from hpcdmft.lattice import block
from hpcdmft.lattice.bins import Bins
from hpcdmft.lattice.far_field import FarField
from hpcdmft.lattice.kmesh import Integration, KMesh
from hpcdmft.lattice.protocol import Green
from hpcdmft.lattice.samples import KPoints
from hpcdmft.lattice.survey import levels_and_widths
from hpcdmft.lattice.symmetry import BAND_PER_WIDTH, NARROWEST, ElementRelations, probe_energies, probes_about
from hpcdmft.runtime.parallel import Team

ELEMENTS_IN_A_PIECE = 2**21
TABLE_BINS = 1024
MOST_TABULATED_ORBITALS = 16

_block_keys = count()


class ZoneLattice:
    """Where Sigma is zero, or a multiple of 1 on orthonormal orbitals, G is a fixed function of z - Sigma. H(k) is
    then diagonalised once, and a series replaces the sum at all but the lowest frequencies.
    If it is `tabulated`, tetrahedra give that function's spectrum once, in bins, and no sum is needed again.

    Cutting the cubes along one diagonal lowers the symmetry. A plain sum does not, so the relations
    among its elements are imposed on the tetrahedra's result.
    """

    def __init__(
        self, team: Team, source: block.Source, mesh: KMesh, integration: Integration, tabulated: bool = False
    ) -> None:
        self._team, self._source, self._mesh, self._key = team, source, mesh, next(_block_keys)
        self._tetrahedra = integration == "tetrahedron"
        self._tabulated = tabulated and self._tetrahedra and source.orbitals <= MOST_TABULATED_ORBITALS
        self.orbitals = source.orbitals
        if isinstance(source, KPoints):
            step = 1 + ELEMENTS_IN_A_PIECE // source.samples.hamiltonians[0].size
            for first in range(0, mesh.points, step):
                piece = source.samples[first : first + step]
                placed = team.run(block.place_piece, self._key, piece, first, mesh, integration, source.cell)
            sample = source.samples
        else:
            placed = team.run(block.place_block, self._key, source, mesh, integration)
            sample = source.at(np.zeros((1, 3)))
        bottoms, tops, weights = zip(*placed.items, strict=True)
        self.energy_range = (float(min(bottoms)), float(max(tops)))
        self.is_orthonormal = sample.overlaps is None and sample.projectors is None
        self.largest_weight = float(max(weights))

    def green(self, z: ComplexArray, sigma: ComplexArray) -> Green:
        z, sigma = np.ascontiguousarray(z, dtype=complex), np.ascontiguousarray(sigma, dtype=complex)
        if not self.is_costly(sigma):
            sums = self._scalar_sums(z - sigma[:, 0, 0])
        elif self._tetrahedra:
            sums = self._team.run(block.tetrahedron_sums, self._key, z, sigma).total / self._mesh.points
            sums[:, :-1, :-1] = self._relations(sigma[0], sigma.mean(axis=0)).impose(sums[:, :-1, :-1])
        else:
            sums = self._plain_sums(z, sigma)
        local = sums[:, :-1, :-1]
        return Green(self._source.symmetrised(local) if isinstance(self._source, KPoints) else local, sums[:, -1, -1])

    def is_costly(self, sigma: ComplexArray) -> bool:
        scalar = sigma[:, :1, :1] * np.eye(self.orbitals) if self.is_orthonormal else 0.0
        return not np.allclose(sigma, scalar, rtol=1e-12, atol=1e-12)

    def _scalar_sums(self, energies: ComplexArray) -> ComplexArray:
        sums = np.empty((len(energies), self.orbitals + 1, self.orbitals + 1), dtype=complex)
        far = self._far_field.covers(energies)
        sums[far] = self._far_field(energies[far])
        if not far.all():
            sums[~far] = self._summed(energies[~far])
        return sums

    @cached_property
    def _far_field(self) -> FarField:
        return FarField.sample(self._summed, *self.energy_range)

    def _summed(self, energies: ComplexArray) -> ComplexArray:
        if self._tabulated:
            sums = unpacked(hilbert_transform(*self._table, energies))
        else:
            sums = self._team.run(block.scalar_sums, self._key, energies).total / self._mesh.points
        if self._tetrahedra:
            sums[:, :-1, :-1] = self._bare_relations.impose(sums[:, :-1, :-1])
        return sums

    @cached_property
    def _table(self) -> tuple[RealArray, RealArray]:
        bins = Bins.covering(*self.energy_range, TABLE_BINS)
        return bins.centres, self._team.run(block.binned_spectra, self._key, bins).total / (
            self._mesh.points * bins.step
        )

    @cached_property
    def _bare_relations(self) -> ElementRelations:
        return self._relations(np.zeros((self.orbitals, self.orbitals), dtype=complex))

    @cached_property
    def _probes(self) -> ComplexArray:
        """For the whole spectrum, and for each orbital that is too narrow to show in those."""
        levels, widths = levels_and_widths(self._source)
        bands = BAND_PER_WIDTH * np.maximum(widths, NARROWEST)
        narrow = np.flatnonzero(bands < np.ptp(self.energy_range) / 8)
        distinct = narrow[np.unique(np.round(levels[narrow] / bands[narrow]), return_index=True)[1]]
        return np.concatenate([probe_energies(self), *(probes_about(levels[o], bands[o])[1:2] for o in distinct)])

    def _relations(self, *sigmas: ComplexArray) -> ElementRelations:
        probes = self._probes
        z = np.concatenate([probes + sigma.trace().real / self.orbitals for sigma in sigmas])
        return ElementRelations.find(self._plain_sums(z, np.repeat(sigmas, len(probes), axis=0))[:, :-1, :-1])

    def _plain_sums(self, z: ComplexArray, sigma: ComplexArray) -> ComplexArray:
        return self._team.run(block.plain_sums, self._key, z, sigma).total / self._mesh.points

"""The lattice without a self-energy, from which the sites' bases and their equivalence are found."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.errors import InputError
from hpcdmft.greens.matsubara import MatsubaraMesh
from hpcdmft.lattice.protocol import Spins
from hpcdmft.lattice.samples import KPoints
from hpcdmft.lattice.zeeman import in_field
from hpcdmft.loop.embedding import Embedding
from hpcdmft.model.bands import Bands, spins_of
from hpcdmft.model.zone import ThermalState, Zone
from hpcdmft.runtime.parallel import Team
from hpcdmft.sites.finder import LayoutFinder
from hpcdmft.sites.layout import Layout, Shell
from hpcdmft.sites.survey import SiteSurvey

COMPARED_POINTS = 200
_PATH = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 0, 0], [1, 1, 1]]) / 2


@dataclass(frozen=True)
class LdaSystem:
    """The LDA's bands and the correlated shells in them, summed on one core over a coarse k mesh.

    What is found here depends neither on the number of ranks nor on the run's own k mesh.
    """

    bands: Bands
    shells: tuple[Shell, ...]
    filling: ThermalState
    magnetic_field: float
    keeps_matrices: bool
    may_be_paramagnet: bool

    @cached_property
    def _without_shifts(self) -> Spins:
        return spins_of(self.bands.quick if isinstance(self.bands, Zone) else self.bands, Team())

    @cached_property
    def spins(self) -> Spins:
        return in_field(self._without_shifts, self.magnetic_field)

    @cached_property
    def survey(self) -> SiteSurvey:
        bands = self.bands
        mu = bands.fermi_energy if isinstance(bands, Zone) else sum(bands.energy_range) / 2
        width = float(np.mean(np.concatenate([bands.widths[shell.orbitals] for shell in self.shells])))
        return SiteSurvey(self.spins, self.shells, mu, width, self.magnetic_field != 0, self.keeps_matrices)

    @cached_property
    def layout(self) -> Layout:
        """Each site's basis and blocks, and which sites are images of one impurity."""
        bands = self.bands
        layout = LayoutFinder(self.survey, self.may_be_paramagnet).layout()
        if (
            isinstance(bands, Zone)
            and isinstance(source := bands.sources[0], KPoints)
            and source.symmetries is not None
        ):
            _check_wedge(source, layout, self.spins)
        return layout

    def embedding(self, mesh: MatsubaraMesh) -> Embedding:
        """Embed the sites in the coarse lattice, which gives their occupations in the LDA."""
        filling = self.filling
        fixed = (None, self.bands.fermi_energy) if isinstance(self.bands, Zone) else (filling.electrons, filling.mu)
        fieldless = (lambda: self._without_shifts) if self.magnetic_field else None
        return Embedding(self.spins, mesh, self.layout, *fixed, fieldless=fieldless)


def _check_wedge(source: KPoints, layout: Layout, spins: Spins) -> None:
    """A sum over a wedge holds only for a self-energy with the crystal's symmetry."""
    classes = [
        10 * number + own.blocks.expanded(np.sqrt(np.arange(len(own.blocks)) / len(own.blocks)))
        for number, own in enumerate(layout.impurities)
    ]
    probe = layout.spread(classes) + 1
    for spin, subspace in enumerate(layout.subspaces(spins)):
        sigma = subspace.frame.in_lattice(probe[spin :: len(spins)])
        if np.abs(source.symmetrised(sigma) - sigma).max() > 1e-3 * probe.max():
            raise InputError(
                "the archive holds only a wedge of the zone, but the impurities or their order break the crystal's "
                "symmetry. Treat equivalent sites and orbitals alike, or convert a DFT run without symmetry."
            )


def compared_bands(full: Zone, downfolded: Zone) -> tuple[RealArray, RealArray]:
    """Return the bands of spin up before and after downfolding, by (k, band).

    The path is (0,0,0), (1/2,0,0), (1/2,1/2,0), (0,0,0), (1/2,1/2,1/2). A listed H(k) is taken at its own points.
    """
    steps = np.linspace(0, len(_PATH) - 1, COMPARED_POINTS + 1)
    path = np.stack([np.interp(steps, np.arange(len(_PATH)), axis) for axis in _PATH.T], axis=1)
    before, after = (
        (s.samples[:: 1 + len(s.samples) // 2000] if isinstance(s, KPoints) else s.at(path)).bands().energies
        for s in (full.sources[0], downfolded.sources[0])
    )
    return before, after

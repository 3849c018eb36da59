"""The lattice with all its orbitals, dressed with Sigma(w)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray
from hpcdmft.errors import InputError
from hpcdmft.greens.real_axis import RealMesh
from hpcdmft.lattice.kmesh import Integration, KMesh
from hpcdmft.lattice.local import by_flavour
from hpcdmft.lattice.protocol import Spins
from hpcdmft.lattice.subspace import Frame
from hpcdmft.lattice.zeeman import in_field
from hpcdmft.loop.embedding import Embedding
from hpcdmft.loop.state import SelfConsistent
from hpcdmft.loop.upfolding import with_heavy_orbitals
from hpcdmft.model.bands import Bands, spins_of
from hpcdmft.model.model import Model
from hpcdmft.model.zone import Zone
from hpcdmft.observables.dressing import LEAST_HEIGHT, Dressing
from hpcdmft.postprocessing import real_sigma
from hpcdmft.postprocessing.requirements import default_model
from hpcdmft.result import Result
from hpcdmft.runtime.parallel import Team
from hpcdmft.settings.post import Spectra
from hpcdmft.units import BOHR_MAGNETON

ATOMIC_BROADENING = 0.05  # eV, for a bath of sharp levels


@dataclass(frozen=True)
class DressedLattice:
    """The lattice with the loop's Sigma on the real axis, from which spectra and transport are computed.

    `given` is the [spectra] table, and `mean` the loop's averaged solution. Files that the table names are in `folder`.
    """

    team: Team
    model: Model
    given: Spectra
    result: Result
    mean: SelfConsistent
    folder: Path

    @cached_property
    def bands(self) -> Bands:
        """The bands with all their orbitals, on the k mesh and with the rule that [spectra] asks for."""
        if not isinstance(zone := self.model.full_bands, Zone):
            return zone
        rule: Integration = "sum" if self.given.integration == "sum" or not zone.is_mesh else "tetrahedron"
        n1, n2, n3 = self.given.kmesh or zone.mesh.divisions
        return replace(zone, mesh=KMesh((n1, n2, n3)), integration=rule)

    @cached_property
    def lattices(self) -> Spins:
        return spins_of(self.bands, self.team, tabulated=True)

    @property
    def is_hot(self) -> bool:
        """Whether the first Matsubara frequency lies beyond the quasiparticles' band."""
        weight = min(site.quasiparticle_weight.min() for site in self.result.impurities)
        return bool(weight < 1 - 1e-6 and np.pi / self.model.beta > 2 * self.model.hopping * weight)

    @property
    def broadening(self) -> float:
        """The imaginary part that is added to every frequency, in eV."""
        if self.given.broadening is not None:
            return self.given.broadening
        return self.bands.least_height if isinstance(self.bands, Zone) else ATOMIC_BROADENING * self.model.fixed_bath

    def blur(self, frequencies: RealArray) -> RealArray:
        """Return the whole broadening at these frequencies, including the width that Hubbard-I gives its poles."""
        mesh, has_poles = self.sigma.mesh, self.result.omega is not None and not self.model.plan.scatters
        return self.broadening + has_poles * np.interp(frequencies, mesh.nodes, mesh.widths)

    @cached_property
    def sigma(self) -> real_sigma.RealSigma:
        """Sigma(w), from the solver if that works on the real axis, and otherwise by analytic continuation."""
        if self.result.omega is not None:
            return real_sigma.from_solver(self.model, self.result)
        default = default_model(self.model, self.given, self.folder)
        return real_sigma.by_continuation(
            self.team, self.model, self.given, self.mean.sites, self.result.mu_in_gap, default, self._greens
        )

    @cached_property
    def dressings(self) -> list[Dressing]:
        """Sigma(w) in the lattice's orbitals, with mu. Each spin has its own, unless the two are alike."""
        return self._dressings(self.sigma.mesh, self.sigma.dynamic)

    @cached_property
    def lda_mu(self) -> float:
        """The chemical potential of the same lattice without a self-energy."""
        if self.result.downfolding is not None:
            return self.result.downfolding.energy
        filling, spins = (
            self.model.lda_system.filling,
            in_field(self.lattices, self.model.settings.system.magnetic_field),
        )
        return Embedding(spins, self.model.mesh, self.model.layout, filling.electrons, filling.mu).lda.mu

    def undressed(self, dressing: Dressing) -> Dressing:
        """Return the same spin without a self-energy, at the LDA's chemical potential."""
        return replace(dressing, samples=0 * dressing.samples[:1], mu=dressing.mu - self._mu + self.lda_mu)

    @property
    def _mu(self) -> float:
        if (folded := self.result.downfolding) is None:
            return self.result.mu
        if folded.upfolded_mu is None:
            raise InputError("Sigma is upfolded only when the loop ends. Let the job finish first.")
        return folded.upfolded_mu

    @cached_property
    def _frames(self) -> list[Frame]:
        """The correlated orbitals of each spin, as columns in terms of the lattice's orbitals.

        After downfolding, the heavy orbitals follow once more as they are, to take the shift of their level.
        """
        model = self.model
        if not model.is_downfolded:
            return [subspace.frame for subspace in model.layout.subspaces(self.lattices)]
        rows = model.full_bands.orbitals
        return [with_heavy_orbitals(own.frame, model.correlated, rows) for own in model.embedding(self.team).subspaces]

    def _dressings(self, mesh: RealMesh, dynamic: Sequence[ComplexArray]) -> list[Dressing]:
        statics = (site.sigma.less_double_counting().static.value for site in self.mean.sites)
        whole = self.model.layout.spread([own + static for own, static in zip(dynamic, statics, strict=True)])
        spins, field = len(self.lattices), self.model.settings.system.magnetic_field
        zeeman = BOHR_MAGNETON * field * (spins == 2)  # spinors have it in their H
        if (folded := self.result.downfolding) is not None:
            whole = np.insert(whole, [self.model.flavours] * self.model.flavours, -(folded.level_shift or 0.0), axis=-1)
        parts = [whole[..., spin::spins] for spin in range(spins)]
        if self.lattices[0] is self.lattices[-1] and not zeeman and np.allclose(parts[0], parts[-1], 0, 1e-9):
            return [Dressing(mesh, parts[0], self._frames[0], self._mu, spins)]
        return [Dressing(mesh, parts[s], self._frames[s], self._mu + (1 - 2 * s) * zeeman, 1) for s in range(spins)]

    def _greens(self, mesh: RealMesh, dynamic: Sequence[ComplexArray]) -> list[ComplexArray]:
        """Return each impurity's local G(w), for these dynamic parts of Sigma."""
        greens = []
        for lattice, own in zip(self.lattices, self._dressings(mesh, [part[None] for part in dynamic]), strict=False):
            z = own.mu + mesh.nodes + 1j * max(self.broadening, LEAST_HEIGHT)
            local = lattice.green(z, own.sigma(mesh.nodes)).local
            greens += [own.components.of(own.frame.projected(local))] * own.count
        return self.model.layout.gathered(by_flavour(np.array(greens)))

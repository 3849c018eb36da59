"""A lattice that is summed over the Brillouin zone: its k mesh, its rule, its Fermi energy and its downfolding."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from hpcdmft.arrays import IntArray, RealArray
from hpcdmft.errors import InputError
from hpcdmft.lattice.block import Source
from hpcdmft.lattice.downfolding import DownfoldedHoppings, Downfolding
from hpcdmft.lattice.kmesh import Integration, KMesh
from hpcdmft.lattice.samples import KPoints, Samples
from hpcdmft.lattice.survey import ZONE_CORNERS, BandSurvey, fermi_energy
from hpcdmft.settings import lattices

REAL_AXIS_DIVISIONS = 8  # by default, for more than three orbitals


@dataclass(frozen=True)
class ThermalState:
    """The inverse temperature, and what else is held fixed: the `electrons` in the lattice's bands, or `mu`."""

    beta: float
    electrons: float | None
    mu: float | None


@dataclass(frozen=True)
class Zone:
    """A lattice whose local G is a sum over the Brillouin zone. It has one source of H(k), or one for each spin.

    The `orbitals` of any lattice are the rows of its H. For `spinors` there are twice as many as orbitals.
    """

    sources: tuple[Source, ...]
    filling: ThermalState
    survey: BandSurvey
    mesh: KMesh
    integration: Integration
    real_axis: bool = False
    spinors: bool = False

    @classmethod
    def of(
        cls,
        sources: tuple[Source, ...],
        filling: ThermalState,
        given: lattices.ZoneTable,
        real_axis: bool,
        spinors: bool,
    ) -> "Zone":
        """Choose the k mesh and the rule of integration, where the settings leave them open.

        A loop on the `real_axis` has no thermal damping and many more frequencies, so it gets other defaults.
        """
        in_each = filling.electrons and filling.electrons / (1 if spinors else 2)
        survey = reduce(BandSurvey.joined, (BandSurvey.of(s, in_each, filling.mu) for s in sources))
        rule = given.integration
        if not isinstance(first := sources[0], KPoints):
            mesh = _mesh(given.kmesh) if given.kmesh else survey.default_mesh(filling.beta)
            if real_axis and not given.kmesh and first.orbitals > 3:
                mesh = _mesh(np.minimum(mesh.divisions, REAL_AXIS_DIVISIONS).tolist())
        elif first.divisions is not None:
            mesh = _mesh(first.divisions.tolist())
        elif rule == "tetrahedron":
            raise InputError(
                "lattice.integration: tetrahedra need a whole mesh of k points with equal weights and equal numbers of "
                "bands. If the file has one, name it with lattice.kmesh; else use the plain sum."
            )
        else:
            mesh, rule = _mesh([len(first.samples), 1, 1]), "sum"
        if rule == "auto":
            rule = "tetrahedron" if real_axis else survey.best_integration(mesh, np.pi / filling.beta)
        return cls(sources, filling, survey, mesh, rule, real_axis, spinors)

    @property
    def spins_per_band(self) -> int:
        return 1 if self.spinors else 2 // len(self.sources)

    @property
    def least_height(self) -> float:
        """The least distance above the real axis, in eV, at which the k sum is smooth."""
        return 0.0 if self.integration == "tetrahedron" else self.survey.energy_step(self.mesh) / 3

    @property
    def orbitals(self) -> int:
        return self.sources[0].orbitals

    @property
    def energy_range(self) -> tuple[float, float]:
        return self.survey.bottom, self.survey.top

    @property
    def levels(self) -> RealArray:
        return self.survey.levels

    @property
    def widths(self) -> RealArray:
        return self.survey.widths

    @cached_property
    def sample(self) -> Samples:
        """H(k) of the first spin at a few k points, which shows whether there are overlaps or projectors."""
        first = self.sources[0]
        return first.samples[:8] if isinstance(first, KPoints) else first.at(ZONE_CORNERS)

    @property
    def is_orthonormal(self) -> bool:
        return self.sample.overlaps is None and self.sample.projectors is None

    @property
    def is_listed(self) -> bool:
        """Whether H(k) is known only at a list of k points, and not as H(R)."""
        return isinstance(self.sources[0], KPoints)

    @property
    def is_mesh(self) -> bool:
        """Whether the k points fill a regular mesh, as tetrahedra need."""
        return not isinstance(first := self.sources[0], KPoints) or first.divisions is not None

    @cached_property
    def quick(self) -> "Zone":
        """The same lattice with a plain sum on a mesh that is cheap enough for one core."""
        return replace(
            self, mesh=self.mesh if self.is_listed else self.survey.even_mesh(self.orbitals), integration="sum"
        )

    @cached_property
    def fermi_energy(self) -> float:
        """The Fermi energy of the LDA, on the `quick` mesh. If mu is fixed, it is mu."""
        if self.filling.electrons is None:
            return self.filling.mu or 0.0
        mesh = self.quick.mesh
        lines, third = mesh.line_positions(np.arange(mesh.lines)), np.arange(mesh.divisions[2]) / mesh.divisions[2]
        samples = (s.samples if isinstance(s, KPoints) else s.on_lines(lines, third) for s in self.sources)
        return fermi_energy(
            [spin.bands() for spin in samples], self.filling.beta, self.filling.electrons, self.spins_per_band
        )

    def downfolded(self, heavy: IntArray, given: lattices.ZoneTable) -> tuple["Zone", int]:
        """Eliminate all but the `heavy` orbitals. Return that lattice, and the electrons in the eliminated bands."""
        if self.sample.projectors is not None or len(heavy) == self.orbitals:
            reason = "every orbital is correlated" if self.sample.projectors is None else "the file has only projectors"
            raise InputError(f"lattice.downfold: there are no orbitals to eliminate, since {reason}. Remove the key.")
        sources: list[Source] = []
        frozen = 0
        for source in self.sources:
            assert not isinstance(source, DownfoldedHoppings)
            if isinstance(source, KPoints):
                step = Downfolding.of(source.samples, heavy, self.fermi_energy)
                sources.append(replace(source, samples=step(source.samples)))
            else:
                step = Downfolding.of(source.at(ZONE_CORNERS), heavy, self.fermi_energy)
                sources.append(DownfoldedHoppings(source, step))
            frozen += step.filled * self.spins_per_band
        electrons, room = self.filling.electrons, len(heavy) * len(sources) * self.spins_per_band
        if electrons is not None and not 1e-3 <= (electrons := electrons - frozen) <= room - 1e-3:
            raise InputError(
                f"lattice.downfold: the bands that are left would hold {electrons:g} electrons, so the Fermi energy is "
                "not within them. Remove the key."
            )
        return Zone.of(
            tuple(sources), replace(self.filling, electrons=electrons), given, self.real_axis, self.spinors
        ), frozen


def _mesh(divisions: list[int]) -> KMesh:
    return KMesh((divisions[0], divisions[1], divisions[2]))

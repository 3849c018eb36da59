"""The physical problem that an input describes, with every default chosen and every limit checked."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hpcdmft.arrays import IntArray, RealArray
from hpcdmft.errors import InputError
from hpcdmft.greens.matsubara import MatsubaraMesh
from hpcdmft.lattice.anderson import AndersonBath
from hpcdmft.lattice.bethe import BetheLattice
from hpcdmft.lattice.protocol import Spins
from hpcdmft.lattice.zeeman import in_field
from hpcdmft.loop.embedding import Embedding
from hpcdmft.loop.real_bath import RealAxis
from hpcdmft.model.bands import Bands, bands_of, local_moments, mixes_orbitals, spins_of
from hpcdmft.model.input import Input
from hpcdmft.model.lda import LdaSystem, compared_bands
from hpcdmft.model.shells import GivenSite, sites_of
from hpcdmft.model.spinor_terms import check_diagonal_suffices, with_spinor_terms
from hpcdmft.model.zone import ThermalState, Zone
from hpcdmft.runtime.parallel import Team
from hpcdmft.settings import MOST_FREQUENCIES, Settings, lattices, parsing
from hpcdmft.sites.layout import Layout
from hpcdmft.solvers.plan import Plan
from hpcdmft.solvers.summary import ImpuritySummary, ModelSummary, SolverOptions
from hpcdmft.solvers.table import plan_class
from hpcdmft.units import BOHR_MAGNETON

CUTOFF_PER_ENERGY_SCALE = 20
TOLERANCE_PER_ZEEMAN = 3e-3


@dataclass(frozen=True)
class Model:
    """A lattice, its correlated sites and a solver.

    `full_bands` and `sites` are as the input gives them, with any spin-orbit coupling and, for spinors, the field.
    The loop runs on `bands`, which differ if they are downfolded;
    `frozen_electrons` are then in the eliminated bands. With `plain_sites`, every site is solved on its own and in the
    lattice's orbitals, whatever the settings leave open.
    """

    input: Input
    settings: Settings
    filling: ThermalState
    full_bands: Bands
    notes: tuple[str, ...]
    sites: tuple[GivenSite, ...]
    bands: Bands
    frozen_electrons: int = 0
    plain_sites: bool = False

    @classmethod
    def of(cls, given: Input) -> Self:
        """Build the model, or raise an InputError that says what to change."""
        checked = parsing.checked(given.tables, "settings")
        filling = _filling(checked, given)
        plan = plan_class(checked.solver.name)
        bands, pairs, notes = bands_of(checked, given.data, filling, plan.loops_on_real_axis)
        bands, sites = with_spinor_terms(checked, bands, sites_of(checked, bands, given.data, pairs))
        model = cls(given, checked, filling, bands, tuple(notes), sites, bands)
        if isinstance(bands, Zone) and isinstance(checked.lattice, lattices.ZoneTable) and checked.lattice.downfold:
            downfolded, frozen = bands.downfolded(model.correlated, checked.lattice)
            model = replace(model, bands=downfolded, frozen_electrons=frozen)
        model._check_limits()
        model.plan.check()
        is_coupled = bands.spinors or getattr(checked.lattice, "is_matrix_form", False)
        if is_coupled and not model.keeps_matrices and model.largest_u > 0:
            check_diagonal_suffices(
                model.quick_embedding, sites, checked.solver.name, checked.system.magnetic_field != 0
            )
        return model

    @property
    def beta(self) -> float:
        return self.filling.beta

    @property
    def correlated(self) -> IntArray:
        """The rows of all the sites, in the lattice as it was given."""
        return np.concatenate([site.shell.orbitals for site in self.sites])

    @property
    def flavours(self) -> int:
        """The number of correlated flavours, on all the sites."""
        return sum(site.shell.interaction.flavours for site in self.sites)

    @property
    def keeps_matrices(self) -> bool:
        """Whether Sigma may have off-diagonal elements."""
        return plan_class(self.settings.solver.name).keeps_matrices and mixes_orbitals(self.bands)

    @property
    def is_downfolded(self) -> bool:
        return self.bands is not self.full_bands

    @property
    def sublattices(self) -> int:
        """The Bethe lattice counts its electrons on one site, also when it has two kinds."""
        return 2 if isinstance(self.bands, BetheLattice) and self.bands.bipartite else 1

    @cached_property
    def lda_system(self) -> LdaSystem:
        """The loop's lattice without a self-energy, with its shells and its electrons counted in that lattice."""
        shells, filling = [site.shell for site in self.sites], self.filling
        if self.is_downfolded:
            places = np.split(np.arange(self.bands.orbitals), np.cumsum([len(s.orbitals) for s in shells])[:-1])
            shells = [replace(shell, orbitals=place) for shell, place in zip(shells, places, strict=True)]
        if self.plain_sites:
            shells = [replace(s, basis=np.eye(len(s.orbitals)), equivalent_to=n) for n, s in enumerate(shells)]
        if filling.electrons is not None:
            filling = replace(filling, electrons=filling.electrons * self.sublattices - self.frozen_electrons)
        has_two_spins = self.input.data is not None and self.input.data.down is not None
        may_be_paramagnet = not (self.fixed_bath or has_two_spins)
        return LdaSystem(
            self.bands,
            tuple(shells),
            filling,
            self.settings.system.magnetic_field,
            self.keeps_matrices,
            may_be_paramagnet,
        )

    @property
    def layout(self) -> Layout:
        return self.lda_system.layout

    @cached_property
    def quick_embedding(self) -> Embedding:
        """The sites in the coarse lattice, which gives the LDA's occupations before the run."""
        return self.lda_system.embedding(self.mesh)

    @cached_property
    def compared_bands(self) -> tuple[RealArray, RealArray]:
        assert isinstance(self.full_bands, Zone) and isinstance(self.bands, Zone)
        return compared_bands(self.full_bands, self.bands)

    @cached_property
    def largest_u(self) -> float:
        """The largest density-density interaction on any site, in eV, after rescaling by the orbitals' weights.

        A rotation changes it so little that an orthonormal lattice need not find its layout for this. A tensor, or an
        interaction that the weights have mixed, may be in any basis. So it gets the largest value in all of them.
        """
        system, is_rescaled = self.lda_system, not self.bands.is_orthonormal
        if is_rescaled and not self.keeps_matrices:
            return max(float(np.abs(own.between_spins).max()) for own in self.layout.impurities)
        interactions = system.survey.interactions if is_rescaled else [shell.interaction for shell in system.shells]
        return max(
            own.hubbard_u or float(np.abs(own.tensor).max())
            if site.table.form == "tensor" or (is_rescaled and site.table.matrix is None)
            else float(np.abs(own.matrix).max())
            for site, own in zip(self.sites, interactions, strict=True)
        )

    @property
    def fixed_bath(self) -> bool:
        """Whether this is an Anderson model, whose bath does not depend on Sigma."""
        return isinstance(self.bands, AndersonBath)

    @property
    def needs_loop(self) -> bool:
        return not self.fixed_bath and self.largest_u > 0

    @cached_property
    def summary(self) -> ModelSummary:
        """The little that a solver's plan may know of this model."""
        ends, mu = self.full_bands.energy_range, self.filling.mu
        return ModelSummary(
            mesh=self.mesh,
            largest_u=self.largest_u,
            hopping=self.hopping,
            bandwidth=float(np.ptp(self.bands.energy_range)),
            energy_span=float(np.ptp(ends if mu is None else [*ends, mu])),
            least_height=self.bands.least_height if isinstance(self.bands, Zone) else 0.0,
            site_orbitals=tuple(site.shell.interaction.orbitals for site in self.sites),
            fixed_bath=self.fixed_bath,
            fixed_filling=self.filling.electrons is not None,
            needs_loop=self.needs_loop,
            allows_order=self.settings.order.kind != ["paramagnetic"],
            find_impurities=lambda: [
                ImpuritySummary(own.first + 1, own.interaction, own.symmetry, bool(own.pattern.any()))
                for own in self.layout.impurities
            ],
            find_lda_electrons=lambda: [n.sum() for n in self.layout.diagonals(self.quick_embedding.lda.density)],
        )

    @cached_property
    def plan(self) -> Plan:
        """The chosen solver's defaults, limits and cost, for this model."""
        table = self.settings.solver
        return plan_class(table.name)(self.summary, SolverOptions(**table.model_dump(exclude={"name"})))

    @property
    def unused_solver_keys(self) -> list[str]:
        """The keys of [solver] that the input gives, but that the chosen solver ignores."""
        return sorted(self.settings.solver.model_fields_set - {"name", *self.plan.keys})

    @cached_property
    def loop(self) -> parsing.Tables:
        """The [loop] table, with the solver's defaults for the keys that it leaves out."""
        return self.plan.loop_defaults | self.settings.loop.model_dump(exclude_none=True)

    @property
    def max_iterations(self) -> int:
        return self.loop["max_iterations"]

    @property
    def tolerance(self) -> float:
        """The loop's tolerance. It is tightened in a weak magnetic field, whose whole effect could hide below it."""
        zeeman = BOHR_MAGNETON * abs(self.settings.system.magnetic_field)
        return min(self.settings.loop.tolerance, max(TOLERANCE_PER_ZEEMAN * zeeman, 1e-9) if zeeman else math.inf)

    @property
    def stationary_iterations(self) -> int:
        return self.loop["average"] if self.needs_loop else 1

    @cached_property
    def hopping(self) -> float:
        """The root of the summed squares of a correlated orbital's hoppings. For matrices, any orbital counts."""
        shells, bands = self.lda_system.shells, self.bands
        if not self.keeps_matrices:
            return max(float(bands.widths[shell.orbitals].max()) for shell in shells)
        spins = [replace(bands, sources=(s,)) for s in bands.sources] if isinstance(bands, Zone) else [bands]
        variances = (local_moments(own, shell.orbitals)[1] for own in spins for shell in shells)
        return max(float(np.sqrt(np.abs(np.linalg.eigvalsh(own)).max())) for own in variances)

    @property
    def energy_scale(self) -> float:
        return max(self.largest_u, float(np.ptp(self.bands.energy_range)))

    @cached_property
    def mesh(self) -> MatsubaraMesh:
        """The Matsubara frequencies. By default they reach far beyond both U and the bandwidth."""
        default = max(128, 32 * math.ceil(CUTOFF_PER_ENERGY_SCALE * self.energy_scale * self.beta / (2 * np.pi) / 32))
        return MatsubaraMesh(self.beta, self.settings.system.frequencies or default)

    def spins(self, team: Team, bands: Bands) -> Spins:
        return in_field(spins_of(bands, team, self.plan.tabulates_bands), self.settings.system.magnetic_field)

    def embedding(self, team: Team) -> Embedding:
        """Embed the sites in the run's own lattice, whose k sums are shared by the ranks of `team`."""
        filling, real_axis = self.lda_system.filling, None
        if self.plan.loops_on_real_axis and self.plan.real_mesh:
            real_axis = RealAxis(self.plan.real_mesh, self.plan.least_height)
        plain, field = spins_of(self.bands, team, self.plan.tabulates_bands), self.settings.system.magnetic_field

        def without_field() -> Spins:
            if not self.bands.spinors:
                return plain
            tables = self.input.tables | {"system": self.input.tables["system"] | {"magnetic_field": 0.0}}
            bands = Model.of(replace(self.input, tables=tables)).bands
            if isinstance(bands, Zone) and isinstance(self.bands, Zone):
                bands = replace(bands, mesh=self.bands.mesh, integration=self.bands.integration)
            return spins_of(bands, team, self.plan.tabulates_bands)

        spins, fieldless = in_field(plain, field), without_field if field else None
        return Embedding(
            spins, self.mesh, self.layout, filling.electrons, filling.mu, real_axis, fieldless, self.largest_u
        )

    def resolved_tables(self, ranks: int) -> parsing.Tables:
        """Return the settings with the defaults filled in. They are a valid input that repeats this run."""
        tables = self.settings.model_dump(exclude_none=True)
        tables["system"]["frequencies"] = self.mesh.size
        if self.filling.electrons is not None:
            tables["system"]["electrons"] = self.filling.electrons
        if isinstance(zone := self.bands, Zone):
            tables["lattice"]["integration"] = zone.integration
            tables["lattice"] |= {"kmesh": list(zone.mesh.divisions)} if zone.is_mesh else {}
        elif not self.fixed_bath:
            tables["lattice"]["orbitals"] = self.bands.orbitals // (self.sublattices * (1 + self.bands.spinors))
        for number, table in enumerate(tables["impurity"], 1):
            table |= _resolved_impurity([site for site in self.sites if site.number == number], self.sublattices)
        return tables | {"solver": {"name": self.settings.solver.name} | self.plan.resolved(ranks), "loop": self.loop}

    def _check_limits(self) -> None:
        if self.mesh.size > MOST_FREQUENCIES:
            raise InputError(
                f"beta = {self.beta:.4g}/eV would need {self.mesh.size} frequencies, and the limit is "
                f"{MOST_FREQUENCIES}. Are beta in 1/eV and temperature in kelvin?"
            )


def _filling(settings: Settings, given: Input) -> ThermalState:
    system = settings.system
    if isinstance(settings.lattice, lattices.AndersonLattice):
        return ThermalState(system.inverse_temperature, None, 0.0)
    if system.electrons is not None or system.mu is not None:
        return ThermalState(system.inverse_temperature, system.electrons, system.mu)
    if given.data is None or given.data.electrons is None:
        raise InputError("give system.electrons (per cell, both spins) or system.mu")
    return ThermalState(system.inverse_temperature, given.data.electrons, None)


def _resolved_impurity(sites: list[GivenSite], sublattices: int) -> parsing.Tables:
    """Return the defaults that were chosen for the one [[impurity]] table from which these sites come."""
    table, shell = sites[0].table, sites[0].shell
    rule = shell.double_counting
    resolved: parsing.Tables = {"interaction": table.form, "double_counting": "none" if rule is None else rule.formula}
    if len(sites) == sublattices:
        resolved["orbitals"] = (sites[0].rows + 1).tolist()
        if table.favoured_orbital is not None and shell.favoured is not None:
            resolved["favoured_orbital"] = resolved["orbitals"][
                shell.favoured * len(sites[0].rows) // shell.interaction.orbitals
            ]
        if table.spin_orbit is not None and table.axes is None and sites[0].has_axes:
            resolved["axes"] = shell.frame[[0, 2]].tolist()
    if table.U is not None:
        resolved["J"] = table.hund
    if table.U is not None and table.form == "kanamori":
        resolved["U_prime"] = table.U - 2 * table.hund if table.U_prime is None else table.U_prime
        resolved |= {"spin_flip": table.spin_flip is not False, "pair_hopping": table.pair_hopping is not False}
    return resolved

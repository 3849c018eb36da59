"""The physical problem that an input describes, with every default chosen and every limit checked."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hpcdmft.arrays import IntArray, RealArray
from hpcdmft.errors import InputError
from hpcdmft.greens.matsubara import MatsubaraMesh
from hpcdmft.job import parsing
from hpcdmft.job.bands import Bands, Reservoir, Zone, bands_of, spins_of
from hpcdmft.job.files.stored_input import Input
from hpcdmft.job.outline import Outline, compared_bands
from hpcdmft.job.settings import MOST_FREQUENCIES, MOST_SLICES, Settings, lattices
from hpcdmft.job.shells import GivenSite, sites_of
from hpcdmft.lattice.anderson import AndersonBath
from hpcdmft.lattice.bethe import BetheLattice
from hpcdmft.lattice.protocol import Spins
from hpcdmft.lattice.zeeman import in_field
from hpcdmft.loop.embedding import Embedding
from hpcdmft.parallel import Team
from hpcdmft.sites.layout import Layout
from hpcdmft.solvers.chains import Sampling
from hpcdmft.solvers.hirsch_fye.solver import HirschFye
from hpcdmft.solvers.hirsch_fye.time_step import LARGEST_U_DTAU, EnergyScales
from hpcdmft.solvers.protocol import Solver

DEFAULT_SWEEPS = 200_000
DEFAULT_SWEEPS_PER_CHAIN = 2000  # so that warming up stays a small part of the work
FEWEST_DEFAULT_CHAINS = 8  # a chain that is stuck shows only by disagreeing with others
CUTOFF_PER_ENERGY_SCALE = 20


@dataclass(frozen=True)
class Model:
    """`full_bands` and `sites` are as given. The loop runs on `bands`, which differ if they are downfolded;
    `frozen_electrons` are then in the bands that are gone."""

    input: Input
    settings: Settings
    filling: Reservoir
    full_bands: Bands
    notes: tuple[str, ...]
    sites: tuple[GivenSite, ...]
    bands: Bands
    frozen_electrons: int = 0

    @classmethod
    def of(cls, given: Input) -> Self:
        checked = parsing.checked(given.tables, "settings")
        filling = _filling(checked, given)
        bands, notes = bands_of(checked, given.data, filling)
        sites = sites_of(checked, bands, given.data.shells if given.data else ())
        model = cls(given, checked, filling, bands, tuple(notes), sites, bands)
        if isinstance(bands, Zone) and isinstance(checked.lattice, lattices.ZoneTable) and checked.lattice.downfold:
            downfolded, frozen = bands.downfolded(model.correlated, checked.lattice)
            model = replace(model, bands=downfolded, frozen_electrons=frozen)
        model._check_limits()
        return model

    @property
    def beta(self) -> float:
        return self.filling.beta

    @property
    def correlated(self) -> IntArray:
        """The orbitals of all the sites, in the lattice as it was given."""
        return np.concatenate([site.shell.orbitals for site in self.sites])

    @property
    def is_downfolded(self) -> bool:
        return self.bands is not self.full_bands

    @property
    def sublattices(self) -> int:
        """The Bethe lattice counts its electrons on one site, also when it has two kinds."""
        return 2 if isinstance(self.bands, BetheLattice) and self.bands.bipartite else 1

    @cached_property
    def outline(self) -> Outline:
        shells, filling = [site.shell for site in self.sites], self.filling
        if self.is_downfolded:
            places = np.split(np.arange(self.bands.orbitals), np.cumsum([len(s.orbitals) for s in shells])[:-1])
            shells = [replace(shell, orbitals=place) for shell, place in zip(shells, places, strict=True)]
        if filling.electrons is not None:
            filling = replace(filling, electrons=filling.electrons * self.sublattices - self.frozen_electrons)
        return Outline(self.bands, tuple(shells), filling, self.settings.system.magnetic_field)

    @property
    def layout(self) -> Layout:
        return self.outline.layout

    @cached_property
    def quick_embedding(self) -> Embedding:
        """For the LDA's state, before the run."""
        return self.outline.embedding(self.mesh)

    @cached_property
    def compared_bands(self) -> tuple[RealArray, RealArray]:
        assert isinstance(self.full_bands, Zone) and isinstance(self.bands, Zone)
        return compared_bands(self.full_bands, self.bands)

    @cached_property
    def largest_u(self) -> float:
        """After any rescaling. A rotation changes it too little to be worth finding the layout for."""
        owners = self.outline.shells if self.bands.is_orthonormal else self.layout.impurities
        return max(float(np.abs(owner.interaction.matrix).max()) for owner in owners)

    @property
    def fixed_bath(self) -> bool:
        return isinstance(self.bands, AndersonBath)

    @property
    def needs_loop(self) -> bool:
        return not self.fixed_bath and self.largest_u > 0

    @property
    def stationary_iterations(self) -> int:
        return self.settings.loop.average if self.needs_loop else 1

    @property
    def scales(self) -> EnergyScales:
        return EnergyScales(
            self.largest_u, max(float(self.bands.widths[s.orbitals].max()) for s in self.outline.shells)
        )

    @property
    def energy_scale(self) -> float:
        return max(self.largest_u, float(np.ptp(self.bands.energy_range)))

    @cached_property
    def mesh(self) -> MatsubaraMesh:
        default = max(128, 32 * math.ceil(CUTOFF_PER_ENERGY_SCALE * self.energy_scale * self.beta / (2 * np.pi) / 32))
        return MatsubaraMesh(self.beta, self.settings.system.frequencies or default)

    @property
    def slices(self) -> tuple[int, ...]:
        return tuple(sorted(self.settings.solver.slices or [self.scales.default_slices(self.beta)]))

    def sampling(self, ranks: int) -> Sampling:
        given = self.settings.solver
        even_share = ranks * math.ceil(FEWEST_DEFAULT_CHAINS / ranks)
        chains = given.chains or min(even_share, given.sweeps or even_share)
        sweeps = None if given.seconds else given.sweeps or max(DEFAULT_SWEEPS, DEFAULT_SWEEPS_PER_CHAIN * chains)
        return Sampling(chains, given.seed, sweeps, given.seconds, given.warmup)

    def spins(self, team: Team, bands: Bands) -> Spins:
        return in_field(spins_of(bands, team), self.settings.system.magnetic_field)

    def embedding(self, team: Team) -> Embedding:
        filling = self.outline.filling
        return Embedding(self.spins(team, self.bands), self.mesh, self.layout, filling.electrons, filling.mu)

    def solver(self, team: Team) -> Solver:
        return HirschFye(team, self.slices, self.sampling(team.size))

    def resolved_tables(self, ranks: int) -> parsing.Tables:
        """The settings with the defaults filled in. They are a valid input that repeats this run."""
        tables = self.settings.model_dump(exclude_none=True)
        tables["system"]["frequencies"] = self.mesh.size
        if self.filling.electrons is not None:
            tables["system"]["electrons"] = self.filling.electrons
        if isinstance(zone := self.bands, Zone):
            tables["lattice"]["integration"] = zone.integration
            tables["lattice"] |= {"kmesh": list(zone.mesh.divisions)} if zone.is_mesh else {}
        elif not self.fixed_bath:
            tables["lattice"]["orbitals"] = self.bands.orbitals // self.sublattices
        for number, table in enumerate(tables["impurity"], 1):
            table |= _resolved_impurity([site for site in self.sites if site.number == number], self.sublattices)
        sampling = self.sampling(ranks)
        tables["solver"] |= {
            "slices": list(self.slices),
            "chains": sampling.chains,
            "warmup": sampling.warmup_after(None),
        }
        tables["solver"] |= {"sweeps": sampling.sweeps} if sampling.sweeps else {}
        return tables

    def _check_limits(self) -> None:
        if max(self.slices) > MOST_SLICES or self.mesh.size > MOST_FREQUENCIES:
            raise InputError(
                f"beta = {self.beta:.4g}/eV would need {max(self.slices)} slices and {self.mesh.size} frequencies; the "
                f"limits are {MOST_SLICES} and {MOST_FREQUENCIES}. Are beta in 1/eV and temperature in kelvin?"
            )
        if self.largest_u * self.beta / min(self.slices) > LARGEST_U_DTAU:
            raise InputError(
                f"solver.slices = {min(self.slices)} is far too few for U = {self.largest_u:g} eV and beta = "
                f"{self.beta:.4g}/eV. Use about {self.scales.default_slices(self.beta)}."
            )


def _filling(settings: Settings, given: Input) -> Reservoir:
    system = settings.system
    if isinstance(settings.lattice, lattices.AndersonLattice):
        return Reservoir(system.inverse_temperature, None, 0.0)
    if system.electrons is not None or system.mu is not None:
        return Reservoir(system.inverse_temperature, system.electrons, system.mu)
    if given.data is None or given.data.electrons is None:
        raise InputError("give system.electrons (per cell, both spins) or system.mu")
    return Reservoir(system.inverse_temperature, given.data.electrons, None)


def _resolved_impurity(sites: list[GivenSite], sublattices: int) -> parsing.Tables:
    """For the one table that these sites come from."""
    table, shell = sites[0].table, sites[0].shell
    rule = shell.double_counting
    resolved: parsing.Tables = {"interaction": table.form, "double_counting": "none" if rule is None else rule.formula}
    if len(sites) == sublattices:
        resolved["orbitals"] = (shell.orbitals + 1).tolist()
    if table.U is not None:
        resolved["J"] = table.hund
    if table.U is not None and table.form == "kanamori":
        resolved["U_prime"] = table.U - 2 * table.hund if table.U_prime is None else table.U_prime
        resolved |= {"spin_flip": table.spin_flip is not False, "pair_hopping": table.pair_hopping is not False}
    return resolved

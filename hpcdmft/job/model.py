"""The physical problem that an input describes, with every default chosen and every limit checked."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.errors import InputError
from hpcdmft.greens.matsubara import MatsubaraMesh
from hpcdmft.impurity.interaction import kanamori
from hpcdmft.job import parsing, settings
from hpcdmft.job.files.stored_input import Input
from hpcdmft.job.settings import MOST_FREQUENCIES, MOST_SLICES, Settings
from hpcdmft.lattice.anderson import AndersonBath
from hpcdmft.lattice.bethe import BetheLattice
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.kmesh import DAMPING_PER_STEP, BandSurvey, Integration, KMesh
from hpcdmft.lattice.protocol import Lattice
from hpcdmft.lattice.zone import ZoneLattice
from hpcdmft.loop.embedding import Site
from hpcdmft.parallel import Team
from hpcdmft.solvers.chains import Sampling
from hpcdmft.solvers.hirsch_fye.solver import HirschFye
from hpcdmft.solvers.hirsch_fye.time_step import LARGEST_U_DTAU, EnergyScales
from hpcdmft.solvers.protocol import Solver

DEFAULT_SWEEPS = 200_000
DEFAULT_SWEEPS_PER_CHAIN = 2000  # so that warming up stays a small part of the work
FEWEST_DEFAULT_CHAINS = 8  # a chain that is stuck shows only by disagreeing with others
CUTOFF_PER_ENERGY_SCALE = 20


@dataclass(frozen=True)
class Zone:
    """A lattice that needs k sums, before it is spread over the ranks."""

    hoppings: Hoppings
    survey: BandSurvey
    mesh: KMesh
    integration: Integration

    @property
    def orbitals(self) -> int:
        return self.hoppings.orbitals

    @property
    def energy_range(self) -> tuple[float, float]:
        return self.survey.bottom, self.survey.top

    @property
    def levels(self) -> RealArray:
        return self.hoppings.on_site.diagonal().real

    @property
    def hopping(self) -> float:
        """The root of sum |t|^2 over all hoppings from an orbital, for the orbital where it is largest."""
        squares = (np.abs(self.hoppings.matrices) ** 2).sum(axis=(0, 2)) - self.levels**2
        return float(np.sqrt(np.abs(squares).max()))


Bands = Zone | BetheLattice | AndersonBath


@dataclass(frozen=True)
class Model:
    input: Input
    settings: Settings
    bands: Bands
    sites: tuple[Site, ...]

    @classmethod
    def of(cls, given: Input) -> Self:
        checked = parsing.checked(given.tables, "settings")
        bands = _bands(checked, given.hoppings)
        model = cls(given, checked, bands, _sites(checked.impurity, bands.orbitals))
        model._check_limits()
        return model

    @property
    def beta(self) -> float:
        return self.settings.system.inverse_temperature

    @property
    def largest_u(self) -> float:
        return max(float(np.abs(site.interaction).max()) for site in self.sites)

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
    def fixed_mu(self) -> float | None:
        return 0.0 if self.fixed_bath else self.settings.system.mu

    @property
    def scales(self) -> EnergyScales:
        return EnergyScales(self.largest_u, self.bands.hopping)

    @cached_property
    def mesh(self) -> MatsubaraMesh:
        bottom, top = self.bands.energy_range
        cutoff = CUTOFF_PER_ENERGY_SCALE * max(self.largest_u, top - bottom)
        default = max(128, 32 * math.ceil(cutoff * self.beta / (2 * np.pi) / 32))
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

    def lattice(self, team: Team) -> Lattice:
        if isinstance(self.bands, Zone):
            return ZoneLattice(team, self.bands.hoppings, self.bands.mesh, self.bands.integration)
        return self.bands

    def solver(self, team: Team) -> Solver:
        return HirschFye(team, self.slices, self.sampling(team.size))

    def resolved_tables(self, ranks: int) -> parsing.Tables:
        """The settings with the defaults filled in. They are a valid input that repeats this run."""
        tables = self.settings.model_dump(exclude_none=True)
        tables["system"]["frequencies"] = self.mesh.size
        if isinstance(self.bands, Zone):
            tables["lattice"] |= {"kmesh": list(self.bands.mesh.divisions), "integration": self.bands.integration}
        elif isinstance(self.bands, BetheLattice):
            tables["lattice"]["orbitals"] = self.bands.orbitals
        for table, given, site in zip(tables["impurity"], self.settings.impurity, self.sites, strict=True):
            table |= {"orbitals": (site.orbitals + 1).tolist(), "J": given.hund}
            table.setdefault("U_prime", table["U"] - 2 * table["J"])
        sampling = self.sampling(ranks)
        tables["solver"] |= {
            "slices": list(self.slices),
            "chains": sampling.chains,
            "warmup": sampling.warmup_after(None),
        }
        tables["solver"] |= {"sweeps": sampling.sweeps} if sampling.sweeps else {}
        return tables

    def warnings(self) -> Iterator[str]:
        yield from self.scales.warnings(self.beta, min(self.slices))
        given, interaction = self.settings.impurity[0], self.sites[0].interaction
        if given.hund != given.J:
            yield f"U = 0 means no interaction, so J = {given.J:g} is not used. Give U_prime as well to keep it."
        elif given.U > 0 and given.U_prime is None and interaction.min() < -1e-12:
            yield f"U is below 3 J, so equal spins attract, with {interaction.min():.3g} eV. Is J right?"
        bottom, top = self.bands.energy_range
        if (reach := self.mesh.frequencies[-1]) < 5 * max(self.largest_u, top - bottom):
            yield f"the Matsubara frequencies end at {reach:.1f} eV, before the tail begins. Raise system.frequencies."
        if isinstance(zone := self.bands, Zone):
            step, damping = zone.survey.energy_step(zone.mesh), np.pi / self.beta
            limit = damping / DAMPING_PER_STEP if zone.integration == "sum" else max(damping, (top - bottom) / 4)
            if step > limit:
                yield (
                    f"the k mesh is coarse: bands change by up to {step:.2f} eV between its points, and pi T is "
                    f"{damping:.3f} eV. Use a finer lattice.kmesh"
                    + (", or tetrahedra." if zone.integration == "sum" else ".")
                )

    def _check_limits(self) -> None:
        electrons, states = self.settings.system.electrons, 2 * self.bands.orbitals
        if self.fixed_bath and len(self.sites) > 1:
            raise InputError("an Anderson model has one impurity: put all its orbitals in one [[impurity]]")
        if electrons is not None and electrons > states - 1e-3:
            raise InputError(
                f"system.electrons = {electrons:g}: it should be below {states}, which fills every orbital"
            )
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


def _bands(given: Settings, hoppings: Hoppings | None) -> Bands:
    lattice = given.lattice
    if isinstance(lattice, settings.BetheLattice):
        named = max((max(impurity.orbitals) for impurity in given.impurity if impurity.orbitals), default=1)
        return BetheLattice(lattice.half_bandwidth, lattice.orbitals or min(named, 64))
    if isinstance(lattice, settings.AndersonLattice):
        energies, couplings = (tuple(map(np.array, rows)) for rows in (lattice.bath_energies, lattice.bath_couplings))
        return AndersonBath(np.array(lattice.levels), energies, couplings)
    if hoppings is None:
        raise InputError("the input holds no Hamiltonian. Name one with --set lattice.file=...")
    survey, beta = BandSurvey.of(hoppings), given.system.inverse_temperature
    mesh = KMesh((lattice.kmesh[0], lattice.kmesh[1], lattice.kmesh[2])) if lattice.kmesh else survey.default_mesh(beta)
    integration = survey.best_integration(mesh, np.pi / beta) if lattice.integration == "auto" else lattice.integration
    return Zone(hoppings, survey, mesh, integration)


def _sites(impurities: list[settings.Impurity], orbitals: int) -> tuple[Site, ...]:
    sites, unused = [], set(range(1, orbitals + 1))
    for number, impurity in enumerate(impurities, 1):
        if impurity.orbitals is None and len(impurities) > 1:
            raise InputError(f"impurity.{number}.orbitals is missing: with several impurities, each must list its own")
        own = impurity.orbitals or sorted(unused)
        for orbital in own:
            if orbital not in unused:
                problem = f"the lattice has only {orbitals}" if orbital > orbitals else "it is listed twice"
                raise InputError(f"impurity.{number}.orbitals names orbital {orbital}, but {problem}")
            unused.remove(orbital)
        sites.append(Site(np.array(own) - 1, kanamori(len(own), impurity.U, impurity.hund, impurity.U_prime)))
    if unused or any(not np.array_equal(site.interaction, sites[0].interaction) for site in sites):
        problem = f"orbitals {sorted(unused)} are in no impurity" if unused else "the impurities differ in size or in U"
        raise InputError(
            f"{problem}. That would need a double-counting correction, which this version does not have: "
            "every orbital must be correlated, on sites of one kind."
        )
    return tuple(sites)

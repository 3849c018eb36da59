"""The input's tables and keys. Where a default is None, the model or the solver's plan chooses it."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from hpcdmft.settings.fields import AnyCase, Count, Energy, OneOrMore, Table, Whole
from hpcdmft.settings.lattices import AndersonLattice, AnyLattice
from hpcdmft.settings.post import Spectra, Transport
from hpcdmft.settings.sites import Impurity, Order
from hpcdmft.solvers.hirsch_fye.time_step import MOST_SLICES
from hpcdmft.solvers.table import SOLVERS
from hpcdmft.units import BOLTZMANN

MOST_FREQUENCIES = 200_000

# Of each pair only one may be given.
ALTERNATIVES = (
    ("system", "beta", "temperature"),
    ("system", "electrons", "mu"),
    ("solver", "sweeps", "seconds"),
)

Slices = Annotated[Whole, Field(ge=4, le=MOST_SLICES)]

if TYPE_CHECKING:  # a type checker cannot read the names from the table
    SolverName = str
else:
    SolverName = Literal[tuple(SOLVERS)]


class System(Table):
    beta: float | None = Field(default=None, ge=1e-3, le=1e5, description="Inverse temperature, 1/eV")
    temperature: float | None = Field(default=None, ge=0.2, le=1e7, description="Kelvin, in place of `beta`")
    electrons: float | None = Field(
        default=None, ge=1e-3, description="Per cell, both spins. Default: what a TRIQS file states"
    )
    mu: Energy | None = Field(default=None, description="eV on the input's own energy scale, in place of `electrons`")
    magnetic_field: float = Field(
        default=0.0,
        ge=-1e6,
        le=1e6,
        description="Tesla, along z; it favours up. It acts on 2S, or with spinors on L + 2S",
    )
    frequencies: Count | None = Field(
        default=None,
        ge=16,
        le=MOST_FREQUENCIES,
        description="Positive Matsubara frequencies. Default: up to 20 times U or the bandwidth, and at least 128",
    )

    @model_validator(mode="after")
    def _has_temperature(self) -> Self:
        if self.beta is None and self.temperature is None:
            raise ValueError("give beta (1/eV) or temperature (kelvin)")
        return self

    @property
    def inverse_temperature(self) -> float:
        return self.beta or 1 / (BOLTZMANN * (self.temperature or 0.0))


class Solver(Table):
    name: Annotated[SolverName, AnyCase] = Field(
        default="hirsch_fye", description=" or ".join(", ".join(f"`{name}`" for name in SOLVERS).rsplit(", ", 1))
    )
    slices: Annotated[Annotated[list[Slices], Field(min_length=1)] | None, OneOrMore] = Field(
        default=None,
        description="Time slices, or a list of them to extrapolate in dtau^2. Default: from U, hopping and beta",
    )
    sweeps: Count | None = Field(
        default=None,
        ge=640,
        le=10**13,
        description="For each iteration, site and time step, over all chains. Default: 200000, or for "
        "`ct_hyb` 2 million; 2000 a chain if that is more",
    )
    seconds: float | None = Field(default=None, gt=0, description="Wall time of an iteration, in place of `sweeps`")
    chains: Count | None = Field(
        default=None, le=10**6, description="Markov chains. Default: as many for each rank, and 8 at least"
    )
    warmup: Whole | None = Field(default=None, ge=0, description="Sweeps discarded in a new chain. Default: 1000")
    seed: Whole = Field(default=1, ge=0, description="Seeds all the random streams")
    ipt_condition: Annotated[Literal["occupation", "luttinger"], AnyCase] = Field(
        default="occupation", description="What sets IPT's auxiliary level: `occupation` (n0 = n) or `luttinger`"
    )
    resolution: float = Field(
        default=1.0,
        ge=0.25,
        le=8,
        description="Scales the number of real frequencies of `nca`, `sunca` and `hubbard_i`",
    )

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.slices and len(set(self.slices)) < len(self.slices):
            raise ValueError("the numbers in slices must differ")
        if self.sweeps and self.chains and self.chains > self.sweeps:
            raise ValueError("there are more chains than sweeps")
        return self


class Loop(Table):
    max_iterations: Count | None = Field(
        default=None, description="In all, resumed runs included. Default: 40 for Monte Carlo, else 200"
    )
    average: Count | None = Field(
        default=None,
        description="Successive stationary iterations that end the loop, probes aside; Monte Carlo averages them. "
        "Default: 4 for Monte Carlo, else 2",
    )
    mixing: float = Field(default=1.0, gt=0, le=1, description="The fraction of each step of Sigma that is taken")
    tolerance: float = Field(
        default=1e-4,
        ge=0,
        description="A change (eV, or electrons) that counts as none, beyond the noise. In a field, at most "
        "0.3 % of the Zeeman energy",
    )


class Settings(Table):
    system: System
    lattice: AnyLattice = Field(discriminator="kind")
    impurity: Annotated[list[Impurity], Field(min_length=1), OneOrMore]
    order: Order = Order()
    solver: Solver = Solver()
    loop: Loop = Loop()
    spectra: Spectra | None = None
    transport: Transport | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for table, first, second in ALTERNATIVES:
            if None not in (getattr(getattr(self, table), first), getattr(getattr(self, table), second)):
                raise ValueError(f"give {table}.{first} or {table}.{second}, not both")
        if isinstance(self.lattice, AndersonLattice) and (self.system.electrons is not None or self.system.mu):
            raise ValueError(
                "an Anderson impurity's energies are measured from mu: remove system.electrons and system.mu"
            )
        return self


TABLES: dict[str, type[Table]] = {
    "system": System,
    "impurity": Impurity,
    "order": Order,
    "solver": Solver,
    "loop": Loop,
    "spectra": Spectra,
    "transport": Transport,
}

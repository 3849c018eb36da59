"""The input's tables and keys. A default of None is chosen from the problem, in `job.model`."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

BOLTZMANN = 8.617333262e-5  # eV/K
MOST_SLICES = 4096
MOST_FREQUENCIES = 200_000

# Of each pair only one may be given.
ALTERNATIVES = (
    ("system", "beta", "temperature"),
    ("system", "electrons", "mu"),
    ("solver", "sweeps", "seconds"),
)


def _whole(value: Any) -> Any:
    """People write 2e5 for a count."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _listed(value: Any) -> Any:
    return value if value is None or isinstance(value, list) else [value]


Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Whole, Field(ge=1)]
Energy = Annotated[float, Field(gt=-1e5, lt=1e5)]
Repulsion = Annotated[float, Field(ge=-200, le=200)]
Slices = Annotated[Whole, Field(ge=4, le=MOST_SLICES)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class System(Table):
    beta: float | None = Field(default=None, ge=1e-3, le=1e5, description="Inverse temperature, 1/eV")
    temperature: float | None = Field(default=None, ge=0.2, le=1e7, description="Kelvin, in place of `beta`")
    electrons: float | None = Field(default=None, ge=1e-3, description="Per cell, both spins")
    mu: Energy | None = Field(default=None, description="eV on the input's own energy scale, in place of `electrons`")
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


class Wannier90Lattice(Table):
    kind: Literal["wannier90"]
    file: str = Field(min_length=1, description="The `_hr.dat`, relative to the input file")
    kmesh: Annotated[list[Annotated[Count, Field(le=4096)]], Field(min_length=3, max_length=3)] | None = Field(
        default=None, description="Divisions of the Gamma-centred mesh. Default: 8 to 32, for an energy step of pi T"
    )
    integration: Literal["auto", "sum", "tetrahedron"] = Field(
        default="auto", description="`auto`, `sum` or `tetrahedron`"
    )


class BetheLattice(Table):
    kind: Literal["bethe"]
    half_bandwidth: float = Field(default=1.0, gt=0, lt=1e3, description="eV; the band is centred on 0")
    orbitals: Count | None = Field(
        default=None, le=64, description="Their number. Default: those of the impurities, or 1"
    )


class AndersonLattice(Table):
    kind: Literal["anderson"]
    levels: list[Energy] = Field(min_length=1, description="eV from mu, one for each orbital")
    bath_energies: list[list[Energy]] = Field(description="eV from mu, one list for each orbital")
    bath_couplings: list[list[Energy]] = Field(description="eV, in the shape of `bath_energies`")

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        if not len(self.levels) == len(self.bath_energies) == len(self.bath_couplings):
            raise ValueError("levels, bath_energies and bath_couplings each need one entry for each orbital")
        if list(map(len, self.bath_energies)) != list(map(len, self.bath_couplings)):
            raise ValueError("each of bath_energies needs one of bath_couplings")
        return self


class Impurity(Table):
    orbitals: Annotated[list[Count], Field(min_length=1)] | None = Field(
        default=None, description="From 1, as Wannier90 counts. Default with one impurity: all"
    )
    U: Repulsion = Field(description="Kanamori repulsion within an orbital, eV")
    J: Repulsion = Field(default=0.0, description="Hund's coupling, eV")
    U_prime: Repulsion | None = Field(default=None, description="Between orbitals, for opposite spins. Default: U - 2J")

    @property
    def hund(self) -> float:
        """J as it is used: U = 0 alone asks for the LDA answer, and not for the attraction that U - 2J would give."""
        return 0.0 if self.U == 0 and self.U_prime is None else self.J


class Solver(Table):
    name: Literal["hirsch_fye"] = Field(default="hirsch_fye", description="The impurity solver")
    slices: Annotated[Annotated[list[Slices], Field(min_length=1)] | None, BeforeValidator(_listed)] = Field(
        default=None,
        description="Time slices, or a list of them to extrapolate in dtau^2. Default: from U, hopping and beta",
    )
    sweeps: Count | None = Field(
        default=None,
        ge=640,
        le=10**13,
        description="For each iteration, site and time step, over all chains. Default: 200000, or 2000 a chain if more",
    )
    seconds: float | None = Field(default=None, gt=0, description="Wall time of an iteration, in place of `sweeps`")
    chains: Count | None = Field(
        default=None, le=10**6, description="Markov chains. Default: as many for each rank, and 8 at least"
    )
    warmup: Whole | None = Field(default=None, ge=0, description="Sweeps discarded in a new chain. Default: 1000")
    seed: Whole = Field(default=1, ge=0, description="Seeds all the random streams")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.slices and len(set(self.slices)) < len(self.slices):
            raise ValueError("the numbers in slices must differ")
        if self.sweeps and self.chains and self.chains > self.sweeps:
            raise ValueError("there are more chains than sweeps")
        return self


class Loop(Table):
    max_iterations: Count = Field(default=30, description="In all, resumed runs included")
    average: Count = Field(
        default=4, description="Successive stationary iterations that end the loop, and are averaged"
    )
    mixing: float = Field(default=1.0, gt=0, le=1, description="The fraction of each step of Sigma that is taken")
    tolerance: float = Field(
        default=1e-4, ge=0, description="A change (eV, or electrons) that counts as none, beyond the noise"
    )


class Settings(Table):
    system: System
    lattice: Wannier90Lattice | BetheLattice | AndersonLattice = Field(discriminator="kind")
    impurity: Annotated[list[Impurity], Field(min_length=1), BeforeValidator(_listed)]
    solver: Solver = Solver()
    loop: Loop = Loop()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for table, first, second in ALTERNATIVES:
            if None not in (getattr(getattr(self, table), first), getattr(getattr(self, table), second)):
                raise ValueError(f"give {table}.{first} or {table}.{second}, not both")
        if isinstance(self.lattice, AndersonLattice):
            if self.system.electrons is not None or self.system.mu:
                raise ValueError(
                    "an Anderson impurity's energies are measured from mu: remove system.electrons and system.mu"
                )
        elif self.system.electrons is None and self.system.mu is None:
            raise ValueError("give system.electrons (per cell, both spins) or system.mu")
        return self


LATTICES: dict[str, type[Table]] = {"wannier90": Wannier90Lattice, "bethe": BetheLattice, "anderson": AndersonLattice}
TABLES: dict[str, type[Table]] = {"system": System, "impurity": Impurity, "solver": Solver, "loop": Loop}

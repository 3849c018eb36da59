"""The [lattice] table, in one form for each kind."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hpcdmft.settings.fields import AnyCase, Count, Energy, Table

MOST_MODEL_ORBITALS = 64

Vector = Annotated[list[Annotated[float, Field(gt=-1e4, lt=1e4)]], Field(min_length=3, max_length=3)]
Scale = Annotated[
    float | None,
    Field(ge=1e-3, le=1e3, description="Multiplies all the lattice's energies: to change the bandwidth, or the unit"),
]


class ZoneTable(Table):
    """The keys of every kind that has k points."""

    kmesh: Annotated[list[Annotated[Count, Field(le=4096)]], Field(min_length=3, max_length=3)] | None = Field(
        default=None,
        description="Divisions of the Gamma-centred mesh. Default: 8 to 32, for an energy step of pi T. For H(k) "
        "without coordinates: the mesh that its points fill, the last index running fastest",
    )
    integration: Annotated[Literal["auto", "sum", "tetrahedron"], AnyCase] = Field(
        default="auto", description="`auto`, `sum` or `tetrahedron`"
    )
    cell: Annotated[list[Vector], Field(min_length=3, max_length=3)] | None = Field(
        default=None, description="The three lattice vectors, angstrom. Default: the file's, if it has any"
    )
    scale: Scale = None
    downfold: bool = Field(
        default=False, description="Eliminate the uncorrelated orbitals, and upfold Sigma at the end"
    )


class Wannier90Lattice(ZoneTable):
    kind: Literal["wannier90"]
    file: str = Field(min_length=1, description="The `_hr.dat` or `_tb.dat`, relative to the input file")
    file_down: str | None = Field(default=None, min_length=1, description="That of spin down, if the spins differ")


class HkLattice(ZoneTable):
    kind: Literal["hk"]
    file: str = Field(min_length=1, description="H(k) as text, relative to the input file")
    file_down: str | None = Field(default=None, min_length=1, description="That of spin down, if the spins differ")
    layout: Annotated[
        Literal["auto", "w2dynamics", "triqs", "triqs_interleaved", "triqs_upper", "triqs_upper_interleaved"], AnyCase
    ] = Field(
        default="auto", description="`w2dynamics`, or `triqs` with any of the endings `_upper` and `_interleaved`"
    )


class TriqsLattice(ZoneTable):
    kind: Literal["triqs"]
    file: str = Field(min_length=1, description="The HDF5 archive, relative to the input file")


class TightBindingLattice(ZoneTable):
    kind: Literal["tight_binding"]
    hoppings: list[list[Energy]] = Field(
        min_length=1, description="Rows `[R1, R2, R3, m, n, Re]` or `[..., Re, Im]` of H between m at 0 and n at R, eV"
    )
    overlaps: list[list[Energy]] | None = Field(
        default=None, description="Rows of O, likewise; that of an orbital with itself is 1 unless it is listed"
    )
    centres: list[Vector] | None = Field(default=None, description="The position of each orbital, angstrom")


class ArraysLattice(ZoneTable):
    """A lattice given as arrays from Python. The arrays are taken out before the settings are checked."""

    kind: Literal["arrays"]
    centres: list[Vector] | None = Field(default=None, description="The position of each orbital, angstrom")


class DosLattice(Table):
    kind: Literal["dos"]
    file: str = Field(min_length=1, description="A table of energies (eV) and densities, relative to the input file")
    orbitals: Count | None = Field(
        default=None,
        le=MOST_MODEL_ORBITALS,
        description="Their number. Default: one for each column of densities; for a single one, as for `bethe`",
    )
    columns: Annotated[list[Count], Field(min_length=2)] | None = Field(
        default=None, description="From 1: the energy's column, and then each orbital's. Default: all"
    )
    window: Annotated[list[Energy], Field(min_length=2, max_length=2)] | None = Field(
        default=None, description="The lowest and the highest energy to keep, as the file has them"
    )
    scale: Scale = None


class BetheLattice(Table):
    kind: Literal["bethe"]
    half_bandwidth: float = Field(default=1.0, gt=0, lt=1e3, description="eV; the band is centred on 0")
    orbitals: Count | None = Field(
        default=None, le=MOST_MODEL_ORBITALS, description="Their number. Default: those of the impurities, or 1"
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


AnyLattice = (
    Wannier90Lattice
    | HkLattice
    | TriqsLattice
    | TightBindingLattice
    | ArraysLattice
    | DosLattice
    | BetheLattice
    | AndersonLattice
)
LATTICES: dict[str, type[Table]] = {
    "wannier90": Wannier90Lattice,
    "hk": HkLattice,
    "triqs": TriqsLattice,
    "tight_binding": TightBindingLattice,
    "arrays": ArraysLattice,
    "dos": DosLattice,
    "bethe": BetheLattice,
    "anderson": AndersonLattice,
}

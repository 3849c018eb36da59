"""The [lattice] table, in one form for each kind."""

from itertools import chain
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hpcdmft.arrays import Array, RealArray, adjoint, hermitian_part
from hpcdmft.settings.fields import AnyCase, ComplexEnergy, Count, Energy, Table, Vector, array_of, one_of

MOST_MODEL_ORBITALS = 64
LEVELS_HERMITICITY = 1e-5  # eV, as for the Hamiltonians in files

_MATRIX_FORM = "a flat bath_energies, with bath_couplings by (orbital, bath level)"

Scale = Annotated[
    float | None,
    Field(ge=1e-3, le=1e3, description="Multiplies all the lattice's energies: to change the bandwidth, or the unit"),
]


class SpinorTable(Table):
    """The keys of every kind whose Hamiltonian may be written in spinors."""

    spinors: bool | None = Field(
        default=None, description="Whether the rows of H are spinors. Default: what the files say, or else false"
    )
    spin_order: Annotated[Literal["interleaved", "blocks"] | None, AnyCase] = Field(
        default=None,
        description="Of spinors: `interleaved` (Quantum ESPRESSO, VASP 6) or `blocks` (VASP 5, w2dynamics). Default: "
        "what the file fixes, or else `interleaved`",
    )


class ZoneTable(SpinorTable):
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


class AndersonLattice(SpinorTable):
    """An impurity with discrete bath levels.

    In the first form each orbital has a level and a bath of its own. In the second, which a flat `bath_energies`
    marks, the levels are a matrix and every orbital may couple to every bath level: Delta = V (z - e)^-1 V^+.
    """

    kind: Literal["anderson"]
    levels: list[Annotated[Energy | list[ComplexEnergy], one_of("a number, or a row of numbers or [Re, Im]")]] = Field(
        min_length=1, description="eV from mu, one for each orbital; with a flat `bath_energies`, a Hermitian matrix"
    )
    bath_energies: list[Annotated[Energy | list[Energy], one_of("a real number or a list of them")]] = Field(
        description="eV from mu: one list for each orbital, or one flat list for all, which may be empty"
    )
    bath_couplings: list[list[ComplexEnergy]] | None = Field(
        default=None,
        description="eV, in the shape of `bath_energies`; if that is flat, by (orbital, bath level). A complex "
        "element is `[Re, Im]`",
    )

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        if self.bath_couplings is None and self.bath_energies:
            raise ValueError("bath_couplings is missing")
        if self.spinors and not self.is_matrix_form:
            raise ValueError(f"spinors need {_MATRIX_FORM}")
        self.arrays()
        return self

    @property
    def is_matrix_form(self) -> bool:
        """Whether all the orbitals share one flat list of bath levels."""
        return not any(isinstance(entry, list) for entry in self.bath_energies)

    def arrays(self) -> tuple[Array, RealArray, Array]:
        """Return the levels by (orbital, orbital), the bath's energies, and V by (orbital, bath level).

        Either form gives these. An array is real unless one of its elements is complex.
        """
        if not self.is_matrix_form:
            return self._separate_baths()
        shape = (len(self.levels), len(self.bath_energies))
        couplings = array_of(self.bath_couplings or [[]] * shape[0], shape)
        if couplings is None:
            raise ValueError(
                f"with a flat bath_energies, bath_couplings is by (orbital, bath level): it needs {shape[0]} rows "
                f"of {shape[1]} elements"
            )
        return self._level_matrix(), np.array(self.bath_energies, dtype=float), couplings

    def _level_matrix(self) -> Array:
        """Check the second form's levels. A plain list of them is the matrix's diagonal."""
        size = len(self.levels)
        if not any(isinstance(row, list) for row in self.levels):
            return np.diag(np.array(self.levels, dtype=float))
        if (levels := array_of(self.levels, (size, size))) is None:
            raise ValueError(f"levels must be a square matrix: each of its {size} rows needs {size} elements")
        mismatch = np.abs(levels - adjoint(levels))
        if mismatch.max() > LEVELS_HERMITICITY:
            m, n = np.unravel_index(mismatch.argmax(), mismatch.shape)
            raise ValueError(
                f"levels is not Hermitian: element ({m + 1}, {n + 1}) differs by {mismatch.max():.2g} from the "
                f"conjugate of ({n + 1}, {m + 1})"
            )
        return hermitian_part(levels)

    def _separate_baths(self) -> tuple[RealArray, RealArray, RealArray]:
        """Check the first form, and put its baths one after the other."""
        baths, rows = [bath for bath in self.bath_energies if isinstance(bath, list)], self.bath_couplings or []
        if len(baths) < len(self.bath_energies):
            raise ValueError("bath_energies mixes numbers and lists: give one list for each orbital, or one flat list")
        if any(isinstance(entry, list) for entry in chain(self.levels, *rows)):
            raise ValueError(f"a matrix of levels and complex couplings need {_MATRIX_FORM}")
        if not len(self.levels) == len(baths) == len(rows):
            raise ValueError("levels, bath_energies and bath_couplings each need one entry for each orbital")
        sizes = list(map(len, baths))
        if sizes != list(map(len, rows)):
            raise ValueError("each of bath_energies needs one of bath_couplings")
        couplings = np.zeros((len(sizes), sum(sizes)))
        couplings[np.repeat(range(len(sizes)), sizes), np.arange(sum(sizes))] = [v for row in rows for v in row]
        return self._level_matrix(), np.concatenate(baths), couplings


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

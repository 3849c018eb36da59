"""The [spectra] and [transport] tables."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hpcdmft.settings.fields import AnyCase, Count, Energy, Table

Divisions = Annotated[list[Annotated[Count, Field(le=4096)]], Field(min_length=3, max_length=3)]
Rule = Annotated[Literal["auto", "sum", "tetrahedron"], AnyCase]


class Spectra(Table):
    method: Annotated[Literal["auto", "maxent", "svd", "pade"], AnyCase] = Field(
        default="auto", description="`maxent`, `svd` or `pade`; `auto` takes the first for noisy data, else the last"
    )
    route: Annotated[Literal["sigma", "dyson"], AnyCase] = Field(
        default="sigma", description="`sigma` continues Sigma; `dyson` continues G, and inverts the k sum"
    )
    default_model: str | None = Field(
        default=None,
        min_length=1,
        description="A result with real-axis data, as the default of `maxent` and `svd`; relative to the output. "
        "Default: from the moments",
    )
    window: Annotated[list[Energy], Field(min_length=2, max_length=2)] | None = Field(
        default=None, description="eV from mu, for equal steps. Default: all the spectrum, with finer steps near mu"
    )
    points: Count = Field(default=1001, ge=16, le=10_000, description="Frequencies in the `window`")
    broadening: float | None = Field(
        default=None, ge=0, le=100, description="eV, added to the frequency as i eta. Default: 0 with tetrahedra"
    )
    kmesh: Divisions | None = Field(default=None, description="For the local spectra. Default: the lattice's")
    integration: Rule = Field(default="auto", description="`auto` takes tetrahedra if there is a mesh")
    path: Annotated[list[list[str | Energy]], Field(min_length=2)] | None = Field(
        default=None,
        description='Rows `["X", 0.5, 0, 0]`, in reciprocal vectors. Default: from the `.win` file, or else the cell',
    )
    path_points: Count = Field(default=200, ge=2, le=5000, description="k points along it, roughly")
    cuts: Annotated[list[Energy], Field(max_length=20)] = Field(
        default=[0.0], description="The third coordinate of each cut through the Fermi surface"
    )
    resolution: float = Field(
        default=0.1, ge=0, le=100, description="Of photoemission: the Gaussian's full width at half height, eV"
    )

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.window and self.window[0] >= self.window[1]:
            raise ValueError("window must rise")
        if self.path is not None:
            if any([isinstance(item, str) for item in row] != [True, False, False, False] for row in self.path):
                raise ValueError('each row of path needs a name and three coordinates, such as ["X", 0.5, 0, 0]')
            if all(row[1:] == self.path[0][1:] for row in self.path):
                raise ValueError("path must lead somewhere")
        return self


class Transport(Table):
    scattering: float = Field(
        default=0.0, ge=0, le=100, description="eV: a constant -Im Sigma more, for all the bands. Mu is not refitted"
    )
    kmesh: Divisions | None = Field(
        default=None, description="Default: from 12 to 40 divisions, finer at low temperature"
    )
    integration: Rule = Field(default="auto", description="`auto`, `sum` or `tetrahedron`")
    optics: bool = Field(default=True, description="Whether to compute the optical conductivity")

"""The [[impurity]] and [order] tables."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from hpcdmft.settings.fields import AnyCase, Count, OneOrMore, Repulsion, Table


def _one_of(forms: str) -> WrapValidator:
    """Give a key that has several forms one error message, in place of one for each form."""

    def validate(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(f"it should be {forms}, not {value!r:.60}") from None

    return WrapValidator(validate)


Element = Annotated[float, Field(ge=-2, le=2)]
Basis = Literal["auto", "lattice"] | list[list[Element | Annotated[list[Element], Field(min_length=2, max_length=2)]]]

_KEYS_OF = {
    "kanamori": {"U", "J", "U_prime", "spin_flip", "pair_hopping"},
    "slater": {"U", "J", "shell", "slater_integrals"},
    "matrix": {"matrix"},
}


class Impurity(Table):
    orbitals: Annotated[list[Count], Field(min_length=1)] | None = Field(
        default=None,
        description="From 1, as Wannier90 counts. Default: the correlated shells that the file names, or else all",
    )
    interaction: Annotated[Literal["kanamori", "slater", "matrix"] | None, AnyCase] = Field(
        default=None,
        description="`kanamori`, `slater` or `matrix`. Default: the first, unless the keys below say otherwise",
    )
    U: Repulsion | None = Field(default=None, description="eV: Kanamori's repulsion within an orbital, or Slater's F0")
    J: Repulsion | None = Field(default=None, description="eV: Kanamori's Hund coupling, or Slater's. Default: 0")
    U_prime: Repulsion | None = Field(default=None, description="Between orbitals, for opposite spins. Default: U - 2J")
    spin_flip: bool | None = Field(default=None, description="Whether Kanamori's interaction has it. Default: true")
    pair_hopping: bool | None = Field(default=None, description="Likewise. Default: true")
    shell: Annotated[
        Literal["p", "d", "f", "t2g", "eg"] | list[str] | None, _one_of("p, d, f, t2g, eg or a list of names"), AnyCase
    ] = Field(default=None, description="For `slater`: `p`, `d`, `f`, `t2g`, `eg`, or the name of each orbital")
    slater_integrals: list[Repulsion] | None = Field(default=None, description="F0, F2, ... in eV, in place of U and J")
    matrix: list[list[Repulsion]] | None = Field(
        default=None, description="eV, by (flavour, flavour), in H = (1/2) sum U n n"
    )
    double_counting: Annotated[
        Literal["none", "fll", "amf", "kanamori"] | Annotated[float, Field(ge=-1e4, le=1e4)] | None,
        _one_of("none, fll, amf, kanamori or a number"),
        AnyCase,
    ] = Field(
        default=None,
        description="`none`, `fll`, `amf`, `kanamori`, or a value in eV. Default: `none` if every orbital is "
        "correlated, on sites of one kind; else `fll`",
    )
    double_counting_occupation: Annotated[
        Literal["lda", "current"] | Annotated[float, Field(ge=0)], _one_of("lda, current or a number"), AnyCase
    ] = Field(default="lda", description="The site's electrons in that formula: `lda`, `current`, or a number")
    basis: Annotated[Basis, _one_of("auto, lattice or a unitary matrix"), AnyCase] = Field(
        default="auto",
        description="`auto` for the most nearly diagonal one, `lattice`, or a unitary matrix whose columns are the "
        "new orbitals; a complex element is `[Re, Im]`",
    )
    equivalent_to: Count | None = Field(
        default=None, description="An earlier impurity that is solved in its place, or its own number. Default: found"
    )
    spin: Annotated[Literal["up", "down", "none"] | None, AnyCase] = Field(
        default=None,
        description="In a magnet: `up`, `down` or `none`. Default: as in a spin-polarised LDA; else by turns in an "
        "antiferromagnet, and along the field or `up` in a ferromagnet",
    )
    favoured_orbital: Count | None = Field(
        default=None, description="With orbital order: one of `orbitals`. Default: the first and the second by turns"
    )

    @model_validator(mode="after")
    def _has_one_interaction(self) -> Self:
        given = {key for keys in _KEYS_OF.values() for key in keys if getattr(self, key) is not None}
        if foreign := sorted(given - _KEYS_OF[self.form]):
            owner = next(form for form, keys in _KEYS_OF.items() if foreign[0] in keys)
            raise ValueError(f'{foreign[0]} belongs to interaction = "{owner}", but this one is "{self.form}"')
        if self.slater_integrals is not None and given & {"U", "J"}:
            raise ValueError("give slater_integrals, or U and J, but not both")
        if not given & {"U", "slater_integrals", "matrix"}:
            raise ValueError(f"{'matrix' if self.form == 'matrix' else 'U'} is missing")
        return self

    @property
    def form(self) -> str:
        implied = "matrix" if self.matrix is not None else "kanamori" if self.slater_integrals is None else "slater"
        return self.interaction or implied

    @property
    def hund(self) -> float:
        """J as it is used: U = 0 alone asks for the LDA answer, and not for the attraction that U - 2J would give."""
        return 0.0 if self.U == 0 and self.U_prime is None else self.J or 0.0


class Order(Table):
    kind: Annotated[
        list[Literal["paramagnetic", "ferromagnetic", "antiferromagnetic", "orbital"]], AnyCase, OneOrMore
    ] = Field(
        default=["paramagnetic"],
        min_length=1,
        description="`paramagnetic`, `ferromagnetic`, `antiferromagnetic` or `orbital`; or a list, to join the last "
        "with another",
    )
    start_field: float = Field(
        default=0.5, ge=0, le=100, description="eV; it favours that order in the first iteration alone"
    )

    @model_validator(mode="after")
    def _has_one_magnetic_order(self) -> Self:
        if len(set(self.kind) - {"orbital"}) > 1:
            raise ValueError("kind can have only one magnetic order")
        return self

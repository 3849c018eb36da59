"""The [[impurity]] and [order] tables."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hpcdmft.arrays import Array
from hpcdmft.settings.fields import (
    AnyCase,
    ComplexRepulsion,
    Count,
    OneOrMore,
    Repulsion,
    Table,
    Vector,
    array_of,
    one_of,
)

TENSOR_HERMITICITY = 1e-6  # eV
AXES_ORTHOGONALITY = 1e-2  # the cosine of the angle between them
SHORTEST_VECTOR = 1e-12

Element = Annotated[float, Field(ge=-2, le=2)]
Basis = Literal["auto", "lattice"] | list[list[Element | Annotated[list[Element], Field(min_length=2, max_length=2)]]]

_KEYS_OF = {
    "kanamori": {"U", "J", "U_prime", "spin_flip", "pair_hopping"},
    "slater": {"U", "J", "slater_integrals"},
    "matrix": {"matrix"},
    "tensor": {"tensor"},
}


class Impurity(Table):
    orbitals: Annotated[list[Count], Field(min_length=1)] | None = Field(
        default=None,
        description="Rows of H, from 1, as the file counts them: six for a t2g shell of spinors. Default: the "
        "correlated shells that the file names, or else all",
    )
    interaction: Annotated[Literal["kanamori", "slater", "matrix", "tensor"] | None, AnyCase] = Field(
        default=None,
        description="`kanamori`, `slater`, `matrix` or `tensor`. Default: the first, unless the keys below say "
        "otherwise",
    )
    U: Repulsion | None = Field(default=None, description="eV: Kanamori's repulsion within an orbital, or Slater's F0")
    J: Repulsion | None = Field(default=None, description="eV: Kanamori's Hund coupling, or Slater's. Default: 0")
    U_prime: Repulsion | None = Field(default=None, description="Between orbitals, for opposite spins. Default: U - 2J")
    spin_flip: bool | None = Field(default=None, description="Whether Kanamori's interaction has it. Default: true")
    pair_hopping: bool | None = Field(default=None, description="Likewise. Default: true")
    shell: Annotated[
        Literal["p", "d", "f", "t2g", "eg"] | list[str] | None, one_of("p, d, f, t2g, eg or a list of names"), AnyCase
    ] = Field(
        default=None,
        description="For `slater`, `spin_orbit` and the orbital moment: `p`, `d`, `f`, `t2g`, `eg`, or the name of "
        "each orbital",
    )
    slater_integrals: list[Repulsion] | None = Field(default=None, description="F0, F2, ... in eV, in place of U and J")
    matrix: list[list[Repulsion]] | None = Field(
        default=None, description="eV, by (flavour, flavour), in H = (1/2) sum U n n"
    )
    tensor: Annotated[list[list[list[list[ComplexRepulsion]]]], Field(min_length=1)] | None = Field(
        default=None,
        description="eV, by four orbitals, in H = (1/2) sum U_abcd c+_a c+_b c_d c_c, where a and c share a spin, as "
        "do b and d; a complex element is `[Re, Im]`",
    )
    spin_orbit: float | None = Field(
        default=None, ge=-100, le=100, description="eV: adds that times l.s on this shell to an H without spinors"
    )
    axes: Annotated[
        Annotated[list[Vector], Field(min_length=2, max_length=2)] | None,
        one_of("two vectors, the local x and then the local z"),
    ] = Field(
        default=None,
        description="The site's local x and z, as two Cartesian vectors. Default: those of the `.win`'s projections, "
        "or else the cell's",
    )
    double_counting: Annotated[
        Literal["none", "fll", "amf", "kanamori"] | Annotated[float, Field(ge=-1e4, le=1e4)] | None,
        one_of("none, fll, amf, kanamori or a number"),
        AnyCase,
    ] = Field(
        default=None,
        description="`none`, `fll`, `amf`, `kanamori`, or a value in eV. Default: `none` if every orbital is "
        "correlated, on sites of one kind; else `fll`",
    )
    double_counting_occupation: Annotated[
        Literal["lda", "current"] | Annotated[float, Field(ge=0)], one_of("lda, current or a number"), AnyCase
    ] = Field(default="lda", description="The site's electrons in that formula: `lda`, `current`, or a number")
    basis: Annotated[Basis, one_of("auto, lattice or a unitary matrix"), AnyCase] = Field(
        default="auto",
        description="`auto` for the most nearly diagonal one, `lattice`, or a unitary matrix whose columns are the "
        "new orbitals; a complex element is `[Re, Im]`",
    )
    equivalent_to: Count | None = Field(
        default=None, description="An earlier impurity that is solved in its place, or its own number. Default: found"
    )
    spin: Annotated[
        Literal["up", "down", "none"] | Vector | None, one_of("up, down, none or a vector of three numbers"), AnyCase
    ] = Field(
        default=None,
        description="In a magnet: `up`, `down`, `none` or a vector. Default: as in a spin-polarised LDA; else by "
        "turns in an antiferromagnet, and along the field or `up` in a ferromagnet",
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
        if not given & {"U", "slater_integrals", "matrix", "tensor"}:
            raise ValueError(f"{self.form if self.form in ('matrix', 'tensor') else 'U'} is missing")
        if self.tensor is not None:
            self.coulomb_tensor()
        return self

    @model_validator(mode="after")
    def _has_directions(self) -> Self:
        if isinstance(self.spin, list) and np.linalg.norm(self.spin) < SHORTEST_VECTOR:
            raise ValueError('spin is the zero vector, which has no direction. For no moment, write spin = "none"')
        if self.axes is not None:
            lengths = np.linalg.norm(self.axes, axis=1)
            if lengths.min() < SHORTEST_VECTOR:
                raise ValueError("axes has a zero vector, which has no direction")
            if abs(cosine := np.dot(self.axes[0], self.axes[1]) / lengths.prod()) > AXES_ORTHOGONALITY:
                angle = np.degrees(np.arccos(np.clip(cosine, -1, 1)))
                raise ValueError(f"axes, the local x and z, must be orthogonal, but are {angle:.1f} degrees apart")
        return self

    def coulomb_tensor(self) -> Array:
        """Return `tensor` as an exactly Hermitian array U[a, b, c, d], which is real unless an element is complex."""
        if self.tensor is None:
            raise ValueError("tensor is missing")
        size = len(self.tensor)
        if (tensor := array_of(self.tensor, (size,) * 4)) is None:
            raise ValueError(
                f"tensor must be by four orbitals: each of its nested lists needs {size} entries, as the outermost has"
            )
        conjugate = tensor.transpose(2, 3, 0, 1).conj()
        mismatch = np.abs(tensor - conjugate)
        if mismatch.max() > TENSOR_HERMITICITY:
            a, b, c, d = (int(index) + 1 for index in np.unravel_index(mismatch.argmax(), mismatch.shape))
            raise ValueError(
                f"tensor is not Hermitian: element {(a, b, c, d)} differs by {mismatch.max():.2g} from the conjugate "
                f"of {(c, d, a, b)}. The order of the indices is that of U_abcd = <ab|V|cd>"
            )
        return (tensor + conjugate) / 2

    @property
    def form(self) -> str:
        """The kind of interaction, as `interaction` names it or as the other keys imply."""
        implying = {"tensor": self.tensor, "matrix": self.matrix, "slater": self.slater_integrals}
        return self.interaction or next((form for form, key in implying.items() if key is not None), "kanamori")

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

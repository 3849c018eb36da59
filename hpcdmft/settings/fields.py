"""The kinds of value that settings have."""

from typing import Annotated, Any

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from hpcdmft.arrays import Array


def _whole(value: Any) -> Any:
    """People write 2e5 for a count."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _listed(value: Any) -> Any:
    return value if value is None or isinstance(value, list) else [value]


def _lower_case(value: Any) -> Any:
    """People write "Wannier90" and "FLL"."""
    if isinstance(value, list):
        return list(map(_lower_case, value))
    return value.strip().lower() if isinstance(value, str) else value


def one_of(forms: str) -> WrapValidator:
    """Give a key that has several forms one error message, in place of one for each form."""

    def validate(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(f"it should be {forms}, not {value!r:.60}") from None

    return WrapValidator(validate)


def array_of(nested: list[Any], shape: tuple[int, ...]) -> Array | None:
    """Turn nested lists, whose elements are numbers or [Re, Im], into an array; or None if they have another shape.

    The array is real unless an element has an imaginary part.
    """
    elements = [nested]
    for length in shape:
        if not all(isinstance(part, list) and len(part) == length for part in elements):
            return None
        elements = [element for part in elements for element in part]
    values = np.array([complex(*e) if isinstance(e, list) else e for e in elements], dtype=complex).reshape(shape)
    return values if values.imag.any() else values.real.copy()


OneOrMore = BeforeValidator(_listed)
AnyCase = BeforeValidator(_lower_case)

Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Whole, Field(ge=1)]
Energy = Annotated[float, Field(gt=-1e5, lt=1e5)]
Repulsion = Annotated[float, Field(ge=-200, le=200)]
ComplexEnergy = Annotated[
    Energy | Annotated[list[Energy], Field(min_length=2, max_length=2)],
    one_of("a number or [Re, Im], below 1e5 in size"),
]
ComplexRepulsion = Annotated[
    Repulsion | Annotated[list[Repulsion], Field(min_length=2, max_length=2)],
    one_of("a number or [Re, Im], from -200 to 200"),
]
Vector = Annotated[list[Annotated[float, Field(gt=-1e4, lt=1e4)]], Field(min_length=3, max_length=3)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

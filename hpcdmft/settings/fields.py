"""The kinds of value that settings have."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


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


OneOrMore = BeforeValidator(_listed)
AnyCase = BeforeValidator(_lower_case)

Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Whole, Field(ge=1)]
Energy = Annotated[float, Field(gt=-1e5, lt=1e5)]
Repulsion = Annotated[float, Field(ge=-200, le=200)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

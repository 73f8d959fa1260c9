"""The types from which scenario keys and fault orders are declared."""

import unicodedata
from collections.abc import Callable
from types import UnionType
from typing import Annotated, Any, Literal, TypeAlias, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

MAX_DIMENSION = 1000
MAX_NAME_LENGTH = 50
# ESPresense calls a phone that poses as an iBeacon by up to 56 characters.
MAX_TAG_LENGTH = 80


def _name(value: object) -> object:
    """3 and "3" are the same node."""
    if type(value) is int:
        return str(value)
    return unicodedata.normalize("NFC", value.strip()) if isinstance(value, str) else value


Name: TypeAlias = Annotated[
    str, Field(min_length=1, max_length=MAX_NAME_LENGTH), BeforeValidator(_name)
]
Tag: TypeAlias = Annotated[
    str, Field(min_length=1, max_length=MAX_TAG_LENGTH), BeforeValidator(_name)
]
Edge: TypeAlias = Annotated[list[Name], Field(min_length=2, max_length=2)]
Number: TypeAlias = Annotated[float, Field(gt=-1e15, lt=1e15)]
Numbers: TypeAlias = Number | list[Number]
Positive: TypeAlias = Annotated[float, Field(gt=0, lt=1e15)]
NonNegative: TypeAlias = Annotated[float, Field(ge=0, lt=1e15)]
Probability: TypeAlias = Annotated[float, Field(ge=0, le=1)]
Count: TypeAlias = Annotated[int, Field(ge=1, lt=2**53)]
Dimension: TypeAlias = Annotated[int, Field(ge=1, le=MAX_DIMENSION)]
Code: TypeAlias = str | Callable[..., Any]


def _scalars(annotation: Any) -> set[Any]:
    """The types that a key of this annotation may have, other than inside a list or table."""
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin is Annotated:
        return _scalars(arguments[0])
    if origin in (Union, UnionType):
        return set().union(*map(_scalars, arguments))
    return set(map(type, arguments)) if origin is Literal else {origin or annotation}


class Section(BaseModel):
    """A table of keys. No key is unknown, and no value is converted, but 1e4 is a whole number."""

    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _whole_numbers(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        whole = {
            key: int(value)
            for key, value in keys.items()
            if isinstance(value, float)
            and value.is_integer()
            and abs(value) <= 2**63
            and key in cls.model_fields
            and _scalars(cls.model_fields[key].annotation) & {int, float} == {int}
        }
        return keys | whole

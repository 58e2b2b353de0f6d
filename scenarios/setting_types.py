"""The types of settings. Each takes a value as people type it, such as `0,5` or `TRUE`."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, NoReturn

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError

from parkpermit.errors import InputError
from parkpermit.scenarios.reading import sizes
from parkpermit.scenarios.reading.cells import FLAGS, clean_name, number_readings
from parkpermit.scenarios.reading.log import quoted


def _number(value: object) -> object:
    if isinstance(value, bool | np.bool_):
        raise ValueError("should be a number")
    if isinstance(value, str):
        point, comma = number_readings(value.strip())
        if "," in value and abs(point - comma) > 0:
            raise ValueError(f"is ambiguous; write {point:g} or {comma:g}")
        if np.isnan(point) and np.isnan(comma):
            raise ValueError("should be a number")
        return comma if np.isnan(point) else point
    return value.item() if isinstance(value, np.generic) else value


def as_count(value: object) -> object:
    thousands = isinstance(value, str) and re.fullmatch(r"[1-9][0-9]{0,2},[0-9]{3}", value.strip())
    return _number(thousands[0].replace(",", "") if thousands else value)  # a count has no decimals


def _word(value: object) -> object:
    return clean_name(value).lower() if isinstance(value, str) else value


def _flag(value: object) -> bool:
    if _word(str(value)) not in FLAGS:
        raise ValueError("should be true or false")
    return FLAGS[str(_word(str(value)))]


def _label(value: object) -> object:
    return clean_name(str(value)) if isinstance(value, str | int | float) else value


def as_modes(value: object) -> object:
    listed = re.findall(r"[^\s,;\[\]\"']+", value) if isinstance(value, str) else value
    if not isinstance(listed, list | tuple) or not listed:
        raise ValueError('should list at least one mode, such as ["transit", "cruise"]')
    return tuple(dict.fromkeys(_word(str(mode)) for mode in listed))


def as_penalties(value: object) -> object:
    if not isinstance(value, Mapping):
        raise ValueError("should give an amount for each mode, such as { transit = 1.5 }")
    return {_word(mode): amount for mode, amount in value.items() if amount is not None}


class FrozenDict(dict):
    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("settings cannot be changed; use Scenario.with_settings")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict]]:
        return type(self), (dict(self),)

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


_LARGEST = sizes.LARGEST_NUMBER
Amount = Annotated[float, Field(ge=0, le=_LARGEST, allow_inf_nan=False), BeforeValidator(_number)]
Positive = Annotated[
    float, Field(gt=1 / _LARGEST, le=_LARGEST, allow_inf_nan=False), BeforeValidator(_number)
]
Signed = Annotated[float, Field(ge=-_LARGEST, le=_LARGEST, allow_inf_nan=False), BeforeValidator(_number)]
Count = Annotated[int, Field(ge=0, le=sizes.LARGEST_COUNT), BeforeValidator(as_count)]
Flag = Annotated[bool, BeforeValidator(_flag)]
Label = Annotated[str, BeforeValidator(_label)]
Word = BeforeValidator(_word)
# The types of numbers, under the names that the tables' columns have for them.
NUMBERS: dict[str, Any] = {"amount": Amount, "positive": Positive, "number": Signed, "count": Count}


@cache
def _adapter(kind: str) -> TypeAdapter:
    return TypeAdapter(NUMBERS.get(kind, Amount))


def parse_number(key: str, value: object, kind: str) -> float:
    """One number, by the rules and with the messages of a setting of this kind."""
    try:
        return _adapter(kind).validate_python(value) + 0.0  # adding turns -0.0 into 0.0
    except ValidationError as error:
        raise InputError(f"{key}: {fault_of(error.errors()[0])}") from None


def fault_of(detail: Any) -> str:
    """What is wrong with a single value."""
    value, kind = quoted(detail["input"]), detail["type"]
    if kind == "greater_than":
        return f"{value} must be above 0; correct it"
    if kind == "greater_than_equal" and detail["ctx"]["ge"] == 0:
        return f"{value} is negative; give 0 or more"
    if kind == "int_from_float":
        return f"{value} is not a whole number; round it"
    return f"{value} " + re.sub("^(Input|Value error,) ", "", detail["msg"])

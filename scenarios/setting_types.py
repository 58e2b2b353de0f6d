"""The types of settings. Each takes a value as people type it, such as `0,5` or `TRUE`."""

import math
import re
from collections.abc import Mapping
from functools import cache, partial
from typing import Annotated, Any, NoReturn

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from parkpermit.errors import InputError, suggest
from parkpermit.scenarios.reading import sizes
from parkpermit.scenarios.reading.cells import FLAGS, INFINITE, clean_name, number_readings
from parkpermit.scenarios.reading.log import quoted


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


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


def as_words(value: object) -> tuple[object, ...]:
    listed = re.findall(r"[^\s,;\[\]\"']+", value) if isinstance(value, str) else value
    if not isinstance(listed, list | tuple):
        raise ValueError("should be a name, or a list of names")
    return tuple(dict.fromkeys(_word(str(word)) for word in listed))


def as_modes(value: object) -> object:
    modes = as_words(value) if isinstance(value, str | list | tuple) else ()
    if not modes:
        raise ValueError('should list at least one mode, such as ["transit", "cruise"]')
    return modes


def _among(what: str, name: str, info: ValidationInfo) -> str:
    """The names that are known depend on other settings, so they come in the validation's context."""
    known = (info.context or {}).get(what)
    if known is not None and name not in known:
        raise ValueError(f"is not known; {suggest(name, known)}")
    return name


def _or_infinite(value: object, finite: ValidatorFunctionWrapHandler) -> float:
    return math.inf if str(value).strip().lower() in INFINITE else finite(value)


def number_or_column(value: object, kind: str) -> float | str:
    """A number of this kind, or else text, which names a column."""
    if isinstance(value, str) and np.isnan(number_readings(value.strip())).all():
        if not clean_name(value):
            raise ValueError("should be a number, or the name of a column")
        return clean_name(value)
    try:
        return _adapter(kind).validate_python(value) + 0.0
    except ValidationError as error:
        raise ValueError(_complaint(error.errors()[0])) from None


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
Scale = Annotated[
    Positive,
    WrapValidator(_or_infinite),
    PlainSerializer(lambda scale: "inf" if scale == math.inf else scale, when_used="json"),
]
AmountOrColumn = Annotated[float | str, PlainValidator(partial(number_or_column, kind="amount"))]
PositiveOrColumn = Annotated[float | str, PlainValidator(partial(number_or_column, kind="positive"))]
SignedOrColumn = Annotated[float | str, PlainValidator(partial(number_or_column, kind="number"))]
ModeName = Annotated[str, Word, AfterValidator(lambda name, info: _among("modes", name, info))]
PolicyName = Annotated[str, Word, AfterValidator(lambda name, info: _among("policies", name, info))]
# The types of numbers, under the names that the tables' columns have for them.
NUMBERS: dict[str, Any] = {
    "amount": Amount,
    "positive": Positive,
    "number": Signed,
    "count": Count,
    "scale": Scale,
}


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
    return f"{quoted(detail['input'])} {_complaint(detail)}"


def _complaint(detail: Any) -> str:
    kind = detail["type"]
    if kind == "greater_than":
        return "must be above 0; correct it"
    if kind == "greater_than_equal" and detail["ctx"]["ge"] == 0:
        return "is negative; give 0 or more"
    if kind == "int_from_float":
        return "is not a whole number; round it"
    if kind == "dict_type":
        return "should be a table of keys"
    return re.sub("^(Input|Value error,) ", "", detail["msg"])

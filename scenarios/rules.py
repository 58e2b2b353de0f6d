"""A rule: a ban, a cost, a delay or a limit, and whom it bites."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from parkpermit.scenarios.reading.cells import FLAGS, clean_name
from parkpermit.scenarios.setting_types import (
    Amount,
    AmountOrColumn,
    Flag,
    FrozenDict,
    Label,
    PolicyName,
    PositiveOrColumn,
    Section,
    SignedOrColumn,
    Word,
    as_words,
    number_or_column,
)

Sort = Literal["ban", "cost", "delay", "limit", "takes_from"]
SORTS: tuple[Sort, ...] = ("ban", "cost", "delay", "limit", "takes_from")
CONDITION_KEYS = ("where", "unless", "given_to")
# The keys that may name a column, with the kind of number that they take.
COLUMN_KINDS = {"cost": "number", "capacity": "positive"} | dict.fromkeys(
    ("rate", "delay", "limit", "given"), "amount"
)
KEYS_OF_SORT = {
    "ban": (),
    "cost": ("rate", "account"),
    "delay": ("rate", "capacity", "power"),
    "limit": ("rate", "price", "span"),
    "takes_from": ("rate",),
}
MARKET_KEYS = ("floor", "ceiling", "given", "given_to")
ALL_THAT_IS_GIVEN = "given"  # as a limit
TABLE_OF = {"trip": "demand", "lot": "lots", "link": "links"}
_OF_ANY = ("group", "origin", "destination", "holder", "internal", "mode", "period")
LISTED_CONDITIONS = {
    "trip": _OF_ANY,
    "lot": (*_OF_ANY, "lot", "kind", "guest", "hours_over"),
    "link": (*_OF_ANY, "from", "to", "link_mode"),
}
# The listed conditions that are a table's column, under the same name or another.
COLUMN_OF_CONDITION = {
    **{name: ("demand", name) for name in ("group", "origin", "destination")},
    **{name: ("lots", name) for name in ("lot", "kind")},
    **{name: ("links", name) for name in ("from", "to")},
    "link_mode": ("links", "mode"),
}
FLAG_CONDITIONS = ("holder", "internal", "guest")
_WORD_CONDITIONS = ("mode", "kind", "link_mode")

Value = str | bool | int | float


def _value(given: object) -> Value:
    given = given.item() if isinstance(given, np.generic) else given
    if isinstance(given, str):
        return clean_name(given)
    if isinstance(given, float) and np.isfinite(given):
        return int(given) if given.is_integer() else given
    if isinstance(given, int):
        return given
    if hasattr(given, "isoformat"):  # TOML reads an unquoted 08:00:00 as a time
        return str(given.isoformat())
    raise ValueError("should give each condition a text, a number, true or false, or a list of them")


def _conditions(given: object) -> dict[str, tuple[Value, ...]]:
    if not isinstance(given, Mapping):
        raise ValueError('should be a table of conditions, such as { group = "staff" }')
    conditions = {}
    for label, listed in given.items():
        name = clean_name(str(label))
        values = [_value(one) for one in (listed if isinstance(listed, list | tuple) else [listed])]
        if not values:
            raise ValueError(f"lists no value for '{name}', so it never holds; give one, or take it out")
        if name in _WORD_CONDITIONS:
            values = [str(value).lower() for value in values]
        elif name in FLAG_CONDITIONS:
            values = [FLAGS.get(str(value).lower(), value) for value in values]
        elif name == "hours_over":
            if len(values) > 1:
                raise ValueError("should give 'hours_over' one number, or the name of one column")
            values = [_value(number_or_column(values[0], "amount"))]
        conditions[name] = tuple(dict.fromkeys(values))
    return conditions


Conditions = Annotated[dict[str, tuple[Value, ...]], BeforeValidator(_conditions), AfterValidator(FrozenDict)]


class Rule(Section):
    """One table `[rules.NAME]`. Text in the place of a number names a column.

    A scenario checks that its rules make sense; this class checks only the type of each key.
    """

    on: Annotated[Literal["trip", "lot", "link"], Word]
    where: Conditions = Field(default_factory=FrozenDict)
    unless: Conditions = Field(default_factory=FrozenDict)
    policy: Annotated[tuple[PolicyName, ...], BeforeValidator(as_words)] = ()
    ban: Flag = False
    cost: SignedOrColumn | None = None
    account: Annotated[Literal["revenue", "loss", "taste"], Word] = "revenue"
    rate: AmountOrColumn = 1.0
    delay: AmountOrColumn | None = None
    capacity: PositiveOrColumn | None = None
    power: Amount = 1.0
    limit: AmountOrColumn | None = None
    price: Annotated[Literal["paid", "shadow", "queue"], Word] | None = None
    span: Annotated[Literal["period", "day"], Word] = "period"
    floor: Amount = 0.0
    ceiling: Amount | None = None
    given: AmountOrColumn = 0.0
    given_to: Conditions = Field(default_factory=FrozenDict)
    takes_from: Label | None = None

    @property
    def sorts(self) -> tuple[Sort, ...]:
        """The sorts whose key is set. A sound rule has exactly one."""
        return tuple(
            sort for sort in SORTS if (self.ban if sort == "ban" else getattr(self, sort) is not None)
        )

    @property
    def sort(self) -> Sort:
        """What the rule does."""
        return self.sorts[0]

    @property
    def own_keys(self) -> tuple[str, ...]:
        """The keys that go with its sort, besides those that say whom it bites."""
        market = MARKET_KEYS if self.sort == "limit" and self.price == "paid" else ()
        return (self.sort, *KEYS_OF_SORT[self.sort], *market)

    def exists_under(self, policy: str) -> bool:
        """Whether the rule is part of this policy."""
        return not self.policy or policy in self.policy

    def number_columns(self) -> dict[str, tuple[str, str]]:
        """For each key that names a column in the place of a number, the table and the column."""
        table = TABLE_OF[self.on]
        named = {
            key: ("demand" if key == "given" else table, value)
            for key in COLUMN_KINDS
            if isinstance(value := getattr(self, key), str) and (key, value) != ("limit", ALL_THAT_IS_GIVEN)
        }
        for key in ("where", "unless"):
            for hours in getattr(self, key).get("hours_over", ()):
                if isinstance(hours, str) and self.on == "lot":
                    named[f"{key}.hours_over"] = (table, hours)
        return named

    def as_dict(self) -> dict[str, Any]:
        """The keys that are not at their defaults, as scenario.toml holds them."""
        data: dict[str, Any] = {}
        for key, field in type(self).model_fields.items():
            value = getattr(self, key)
            if key in CONDITION_KEYS:
                if value:
                    data[key] = {name: _one_or_list(values) for name, values in value.items()}
            elif value != field.default:
                data[key] = _one_or_list(value) if key == "policy" else value
        return data


def _one_or_list(values: tuple[Value, ...]) -> Value | list[Value]:
    return values[0] if len(values) == 1 else list(values)

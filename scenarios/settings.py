"""The settings of a scenario, shaped as scenario.toml."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from difflib import get_close_matches
from functools import cache
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    ValidationError,
    field_validator,
)

from parkpermit.errors import InputError, suggest
from parkpermit.scenarios.reading.log import quoted
from parkpermit.scenarios.rules import Rule
from parkpermit.scenarios.schema import PUBLIC_KINDS
from parkpermit.scenarios.setting_types import (
    Amount,
    Count,
    Flag,
    FrozenDict,
    Label,
    ModeName,
    PolicyName,
    Positive,
    Scale,
    Section,
    Signed,
    Word,
    as_count,
    as_modes,
    as_penalties,
    as_words,
    fault_of,
)

FORMAT = 1  # of a scenario that states none
FORMATS = (1, 2)


Mode = str
PolicyKind = str
MODES: tuple[Mode, ...] = ("transit", "booked", "cruise", "drive")
OUTSIDE = "outside"
POLICIES: tuple[PolicyKind, ...] = ("none", "booking", "permits")  # the optimum is their yardstick
OPTIMUM = "optimum"
BUILT_IN_POLICIES: tuple[PolicyKind, ...] = (*POLICIES, "assigned", OPTIMUM)
WITHOUT_HOLDERS = ("none", "booking", OPTIMUM)

_Frozen = AfterValidator(FrozenDict)
_Words = Annotated[tuple[str, ...], BeforeValidator(as_words)]
_Modes = Annotated[tuple[ModeName, ...], BeforeValidator(as_modes)]
_OwnWord = Annotated[Label, Word]


class Group(Section):
    value_of_time: Positive
    internal: Flag
    modes: _Modes
    outside_cost: Amount | None = None
    mode_penalty: Annotated[dict[ModeName, Signed], BeforeValidator(as_penalties), _Frozen] = Field(
        default_factory=FrozenDict
    )
    shift_hours: Amount = 0.0
    early_cost: Amount | None = None
    late_cost: Amount | None = None
    income: Amount | None = None


class TravelMode(Section):
    """A way to travel: over `links`, and from a lot of a kind in `lots` by one link of `onward`."""

    links: _Words = ("road",)
    lots: _Words = ()
    onward: _Words = ("walk",)
    occupancy: Positive = 1.0


class Nest(Section):
    modes: _Modes
    scale: Scale | None = None


class ChoiceSection(Section):
    mode_scale: Scale | None = None
    route_scale: Scale | None = None
    cruise_scale: Scale | None = None
    cruise_prior: Annotated[Literal["paths", "random_walk"], Word] = "paths"
    routes: Annotated[Literal["efficient", "all"], Word] = "efficient"
    cruising: Annotated[Literal["circling", "direct"], Word] = "circling"
    lot_scale: Scale | None = None
    walk_weight: Positive = 1.0
    search_weight: Positive = 1.0
    time_scale: Scale | None = None
    scales_per: Annotated[Literal["currency", "minute"], Word] = "currency"
    lot_size: Label | None = None


def _parameter(value: object) -> float | int | str | bool:
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, float | int | str) or (isinstance(value, float) and not np.isfinite(value)):
        raise ValueError("should be a number, a text, true or false")
    return value


def _as_policies(value: object) -> object:
    if not isinstance(value, Mapping):
        return as_words(value)
    if any(table != {} for table in value.values()):
        raise ValueError('should hold empty tables; write [policies.NAME], and policy = "NAME" in its rules')
    return as_words(list(value))


_CurveParameters = Annotated[dict[Label, Signed], _Frozen]
_VariantParameters = Annotated[dict[Label, Annotated[Any, AfterValidator(_parameter)]], _Frozen]


class RoadsSection(Section):
    bpr_alpha: Amount = 0.15
    bpr_power: Amount = 4.0
    curve: Label = "bpr"
    parameters: _CurveParameters = Field(default_factory=FrozenDict)


class SearchSection(Section):
    eta: Amount | None = None
    power: Amount | None = None
    scan_minutes: Positive = 0.1
    curve: Label | None = None
    parameters: _CurveParameters = Field(default_factory=FrozenDict)


class PolicySection(Section):
    kind: PolicyName = "none"
    permits: Count | None = None
    booking_fee: Amount | None = None
    shared_spaces: Count | None = None
    holders_may_cruise: Flag = False
    permit_span: Annotated[Literal["period", "day"], Word] = "period"
    price_floor: Amount = 0.0
    price_ceiling: Amount | None = None
    auctioned: Count = 0
    trade_cost: Amount = 0.0
    baseline: PolicyName = "none"

    @property
    def kept_back(self) -> int:
        """The permits that nobody holds. `assigned` and the user's own policies have no auction."""
        return self.auctioned if self.kind in (*POLICIES, OPTIMUM) else 0


class EquitySection(Section):
    measure: Label = "gini"
    basis: Annotated[Literal["cost", "benefit", "surplus", "income"], Word] = "cost"
    sharing: Annotated[Literal["fixed", "rotating"], Word] = "fixed"
    aversion: Positive | None = None


class ReportSection(Section):
    co2_per_km: Amount = 0.17
    days_a_year: Positive = 250.0

    @field_validator("days_a_year")
    @classmethod
    def _within_a_year(cls, days: float) -> float:
        if days > 366:
            raise ValueError("is more than a year has; give at most 366")
        return days


class Settings(Section):
    """The contents of scenario.toml. To change them, use `Scenario.with_settings`.

    Attributes:
        format: The version of the scenario format, 1 or 2.
        name: What reports call the scenario.
        currency: What reports call its money.
        credit: The source of its data, as maps and reports print it.
        groups: Each group of people, by name.
        choice: The logit scales, and the models of routes and cruising.
        roads: The defaults of the road time function.
        search: The search time in public lots.
        policy: The policy and its market.
        equity: How equity is measured.
        report: What reports assume. No solve reads it.
        modes: The user's own modes of travel, by name.
        nests: Sets of modes that are one choice, by name.
        policies: The names of the user's own policies.
        rules: Bans, costs, delays and limits, by name.
        variants: The parameters of each registered edit of the Pyomo model, by its name.
    """

    format: Count = FORMAT
    name: Label = "scenario"
    currency: Label | None = None
    credit: Label | None = None
    groups: Annotated[dict[Label, Group], Field(min_length=1), AfterValidator(FrozenDict)]
    choice: ChoiceSection = Field(default_factory=ChoiceSection)
    roads: RoadsSection = Field(default_factory=RoadsSection)
    search: SearchSection = Field(default_factory=SearchSection)
    policy: PolicySection = Field(default_factory=PolicySection)
    equity: EquitySection = Field(default_factory=EquitySection)
    report: ReportSection = Field(default_factory=ReportSection)
    modes: Annotated[dict[_OwnWord, TravelMode], _Frozen] = Field(default_factory=FrozenDict)
    nests: Annotated[dict[Label, Nest], _Frozen] = Field(default_factory=FrozenDict)
    policies: Annotated[
        tuple[str, ...],
        BeforeValidator(_as_policies),
        PlainSerializer(lambda names: {name: {} for name in names}),
    ] = ()
    rules: Annotated[dict[Label, Rule], _Frozen] = Field(default_factory=FrozenDict)
    variants: Annotated[dict[Label, _VariantParameters], _Frozen] = Field(default_factory=FrozenDict)

    @property
    def travel_modes(self) -> dict[str, TravelMode]:
        """The built-in modes, and then the user's own. `outside` is no way to travel."""
        return _built_in_modes() | self.modes

    def as_dict(self) -> dict[str, Any]:
        """Plain nested values, as scenario.toml holds them."""
        data = self.model_dump(mode="json", exclude_none=True, exclude={"rules"})
        data["rules"] = {name: rule.as_dict() for name, rule in self.rules.items()}
        tables = [(data[name], section) for name, section in SECTIONS.items()]
        tables += [(group, Group) for group in data["groups"].values()]
        for table, section in tables:
            for key in _WRITTEN_ONLY_IF_SET & table.keys():
                if table[key] in ({}, section.model_fields[key].default):
                    del table[key]
        # An empty [search] is part of the fingerprints that are stored.
        return {key: value for key, value in data.items() if value != {} or key == "search"}


@cache
def _built_in_modes() -> dict[str, TravelMode]:
    return {
        "transit": TravelMode(links=("walk", "transit")),
        "booked": TravelMode(lots=("booked",)),
        "cruise": TravelMode(lots=PUBLIC_KINDS),
        "drive": TravelMode(),
    }


# Version 0.1 knows none of these. Left out at their defaults, they change no stored fingerprint,
# and it can still read a scenario that does not use them.
_WRITTEN_ONLY_IF_SET = {
    *("mode_penalty", "shift_hours"),
    *("cruising", "walk_weight", "search_weight", "scales_per"),
    *("scan_minutes", "curve", "parameters"),
    *("permit_span", "price_floor", "auctioned", "trade_cost", "baseline"),
    *("co2_per_km", "days_a_year"),
}

# Those that hold a table for each name.
NAMED_SECTIONS: dict[str, type[Section]] = {
    "groups": Group,
    "modes": TravelMode,
    "nests": Nest,
    "rules": Rule,
}
SECTIONS: dict[str, type[Section]] = {
    "choice": ChoiceSection,
    "roads": RoadsSection,
    "search": SearchSection,
    "policy": PolicySection,
    "equity": EquitySection,
    "report": ReportSection,
}


def stated_format(data: Mapping[str, Any] | Settings | None) -> int:
    """The format by which to read the tables, even if the settings are wrong in other ways."""
    stated = data.get("format") if isinstance(data, Mapping) else getattr(data, "format", None)
    with suppress(ValueError):
        if (version := as_count(stated)) in FORMATS:
            return int(version)
    return FORMAT


def parse_settings(data: Mapping[str, Any] | Settings, place: Callable[[str], str] = str) -> Settings:
    """Checked settings. `place` turns a dotted key into the words that say where it was written."""
    given = data.as_dict() if isinstance(data, Settings) else data
    if not isinstance(given, Mapping):
        raise InputError(f"the settings must be a mapping shaped as scenario.toml, not {type(data).__name__}")
    try:
        settings = Settings.model_validate(dict(given), context=_known_names(given))
        version: object = settings.format
    except ValidationError as error:
        version = given.get("format", FORMAT)
        if not isinstance(version, int) or version <= max(FORMATS):
            raise InputError(_explain(detail, place) for detail in error.errors()) from None
    if version not in FORMATS:
        raise InputError(
            f"{place('format')}: this parkpermit reads formats 1 and 2, not {version}; "
            "upgrade parkpermit if a newer one wrote the scenario"
        )
    return settings


def _known_names(given: Mapping[str, Any]) -> dict[str, list[object]]:
    def own(section: str) -> tuple[object, ...]:
        names = given.get(section)
        return as_words(list(names)) if isinstance(names, Mapping | list | tuple) else ()

    return {"modes": [*MODES, *own("modes"), OUTSIDE], "policies": [*BUILT_IN_POLICIES, *own("policies")]}


def _known_keys(groups: tuple[str, ...]) -> list[str]:
    keys = list(Settings.model_fields)
    keys += [f"{name}.{key}" for name, section in SECTIONS.items() for key in section.model_fields]
    return keys + [f"groups.{name}.{key}" for name in groups for key in Group.model_fields]


_NEEDS = {
    "groups": "every group needs value_of_time, internal and modes",
    "nests": "every nest lists its modes",
    "rules": 'say what the rule bites, with on = "trip", "lot" or "link"',
}


def _explain(detail: Any, place: Callable[[str], str]) -> str:
    path = [part for part in detail["loc"] if isinstance(part, str) and part != "[key]"]
    key, value, kind = ".".join(path), detail["input"], detail["type"]
    if kind == "extra_forbidden":
        section = (NAMED_SECTIONS | SECTIONS).get(path[0], Settings)
        # A key under the wrong heading is better told where it belongs than what it resembles.
        elsewhere = [known for known in _known_keys(("NAME",)) if known.split(".")[-1] == path[-1]]
        nearby = [".".join([*path[:-1], name]) for name in section.model_fields]
        if elsewhere and (path[0] == "groups" or path[0] not in NAMED_SECTIONS):
            return f"{place(key)}: unknown key; did you mean '{elsewhere[0]}'?"
        near = get_close_matches(path[-1].lower(), section.model_fields, n=1)
        remedy = (
            suggest(".".join([*path[:-1], near[0]]), nearby) if near else suggest("", section.model_fields)
        )
        return f"{place(key)}: unknown key; {remedy}"
    if key == "groups":
        return f"{place(key)}: no group is defined; add [groups.NAME] with value_of_time, internal and modes"
    if kind == "missing":
        return f"{place(key)}: it is missing; {_NEEDS[path[0]]}"
    if kind == "literal_error":
        choices = re.findall(r"'(\w+)'", detail["ctx"]["expected"])
        return f"{place(key)}: {quoted(value)} is not known; {suggest(str(value), choices)}"
    if kind == "model_type":
        return f"{place(key)}: {quoted(value)} should be a section; write [{key}] with its keys below"
    return f"{place(key)}: {fault_of(detail)}"

"""The settings of a scenario, shaped as scenario.toml, and their dotted overrides."""

import re
import tomllib
from collections.abc import Callable, Mapping
from contextlib import suppress
from difflib import get_close_matches
from typing import Annotated, Any, Literal, get_args, get_type_hints

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
)

from parkpermit.errors import InputError, suggest
from parkpermit.scenarios.reading.log import quoted
from parkpermit.scenarios.setting_types import (
    NUMBERS,
    Amount,
    Count,
    Flag,
    FrozenDict,
    Label,
    Positive,
    Signed,
    Word,
    as_count,
    as_modes,
    as_penalties,
    fault_of,
)

FORMAT = 1  # of a scenario that states none
FORMATS = (1, 2)


Mode = Literal["transit", "booked", "cruise", "drive", "outside"]
PolicyKind = Literal["none", "booking", "permits", "optimum"]
MODES: tuple[Mode, ...] = ("transit", "booked", "cruise", "drive")
POLICIES: tuple[PolicyKind, ...] = ("none", "booking", "permits")  # the optimum is their yardstick


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


class Group(_Section):
    value_of_time: Positive
    internal: Flag
    modes: Annotated[tuple[Mode, ...], BeforeValidator(as_modes)]
    outside_cost: Amount | None = None
    mode_penalty: Annotated[dict[Mode, Signed], BeforeValidator(as_penalties), AfterValidator(FrozenDict)] = (
        Field(default_factory=FrozenDict)
    )


class ChoiceSection(_Section):
    mode_scale: Positive | None = None
    route_scale: Positive | None = None
    cruise_scale: Positive | None = None
    cruise_prior: Annotated[Literal["paths", "random_walk"], Word] = "paths"
    routes: Annotated[Literal["efficient", "all"], Word] = "efficient"
    cruising: Annotated[Literal["circling", "direct"], Word] = "circling"
    lot_scale: Positive | None = None
    walk_weight: Positive = 1.0
    search_weight: Positive = 1.0


class RoadsSection(_Section):
    bpr_alpha: Amount = 0.15
    bpr_power: Amount = 4.0


class SearchSection(_Section):
    eta: Amount | None = None
    power: Amount | None = None
    scan_minutes: Positive = 0.1


class PolicySection(_Section):
    kind: Annotated[PolicyKind, Word] = "none"
    permits: Count | None = None
    booking_fee: Amount | None = None
    shared_spaces: Count | None = None
    holders_may_cruise: Flag = False
    permit_span: Annotated[Literal["period", "day"], Word] = "period"
    price_floor: Amount = 0.0
    price_ceiling: Amount | None = None
    auctioned: Count = 0
    trade_cost: Amount = 0.0


class EquitySection(_Section):
    measure: Label = "gini"
    basis: Annotated[Literal["cost", "benefit", "surplus"], Word] = "cost"
    sharing: Annotated[Literal["fixed", "rotating"], Word] = "fixed"
    aversion: Positive | None = None


class Settings(_Section):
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

    def as_dict(self) -> dict[str, Any]:
        """Plain nested values, as scenario.toml holds them."""
        data = self.model_dump(mode="json", exclude_none=True)
        for name, keys in _WRITTEN_ONLY_IF_SET.items():
            for key in keys:
                if data[name][key] == SECTIONS[name].model_fields[key].default:
                    del data[name][key]
        for group in data["groups"].values():
            if not group["mode_penalty"]:
                del group["mode_penalty"]
        return data


# Version 0.1 knows none of these. Left out at their defaults, they change no stored fingerprint,
# and it can still read a scenario that does not use them.
_WRITTEN_ONLY_IF_SET = {
    "choice": ("cruising", "walk_weight", "search_weight"),
    "search": ("scan_minutes",),
    "policy": ("permit_span", "price_floor", "auctioned", "trade_cost"),
}


SECTIONS: dict[str, type[_Section]] = {
    "choice": ChoiceSection,
    "roads": RoadsSection,
    "search": SearchSection,
    "policy": PolicySection,
    "equity": EquitySection,
}


def parse_value(text: str) -> object:
    """A value typed on the command line: as TOML reads it, or else the text itself."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()
    return value if isinstance(value, str | int | float | list | dict) else text.strip()


def parse_assignment(text: str) -> tuple[str, object]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{quoted(text)} is not KEY=VALUE; write a name, an equals sign and a value")
    return key.strip(), parse_value(value)


def key_path(key: str) -> list[str]:
    """The steps of a dotted key. A group's name may itself hold dots."""
    parts = key.split(".")
    if parts[0] != "groups" or len(parts) <= 3:
        return parts
    tail = 2 if parts[-2] == "mode_penalty" else 1
    return ["groups", ".".join(parts[1:-tail]), *parts[-tail:]]


def stated_format(data: Mapping[str, Any] | Settings | None) -> int:
    """The format by which to read the tables, even if the settings are wrong in other ways."""
    stated = data.get("format") if isinstance(data, Mapping) else getattr(data, "format", None)
    with suppress(ValueError):
        if (version := as_count(stated)) in FORMATS:
            return int(version)
    return FORMAT


def override(data: Mapping[str, Any], changes: Mapping[str, object]) -> dict[str, Any]:
    """A copy of nested settings with dotted keys set. `None` takes a key out, so its default holds."""
    changed = dict(data)
    for key, value in changes.items():
        *path, last = key_path(str(key))
        section = changed
        for part in path:
            inner = section.get(part)
            inner = inner.model_dump() if isinstance(inner, BaseModel) else inner
            section[part] = dict(inner) if isinstance(inner, Mapping) else {}
            section = section[part]
        if value is None and (last in section or key in _known_keys(()) or last == "mode_penalty"):
            section.pop(last, None)
        else:
            section[last] = value
    return changed


def dotted_keys(data: Mapping[str, Any], prefix: str = "") -> dict[str, object]:
    """Nested settings as the dotted keys that `override` takes."""
    flat: dict[str, object] = {}
    for key, value in data.items():
        flat |= dotted_keys(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {prefix + key: value}
    return flat


def parse_settings(data: Mapping[str, Any] | Settings, place: Callable[[str], str] = str) -> Settings:
    """Checked settings. `place` turns a dotted key into the words that say where it was written."""
    given = data.as_dict() if isinstance(data, Settings) else data
    if not isinstance(given, Mapping):
        raise InputError(f"the settings must be a mapping shaped as scenario.toml, not {type(data).__name__}")
    try:
        settings = Settings.model_validate(dict(given))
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


def numeric_keys(settings: Settings) -> dict[str, str]:
    """Every setting that takes a number, with the kind of number."""
    sections = SECTIONS | {f"groups.{name}": Group for name in settings.groups}
    keys = {
        f"{prefix}.{name}": kind
        for prefix, section in sections.items()
        for name, hint in get_type_hints(section, include_extras=True).items()
        for kind, number in NUMBERS.items()
        if hint is number or number in get_args(hint)
    }
    for name, group in settings.groups.items():
        keys |= {f"groups.{name}.mode_penalty.{mode}": "number" for mode in group.modes}
    return keys


def _known_keys(groups: tuple[str, ...]) -> list[str]:
    keys = list(Settings.model_fields)
    keys += [f"{name}.{key}" for name, section in SECTIONS.items() for key in section.model_fields]
    return keys + [f"groups.{name}.{key}" for name in groups for key in Group.model_fields]


def _explain(detail: Any, place: Callable[[str], str]) -> str:
    path = [part for part in detail["loc"] if isinstance(part, str) and part != "[key]"]
    key, value, kind = ".".join(path), detail["input"], detail["type"]
    if kind == "extra_forbidden":
        section = Group if path[0] == "groups" else SECTIONS.get(path[0], Settings)
        # A key under the wrong heading is better told where it belongs than what it resembles.
        elsewhere = [known for known in _known_keys(("NAME",)) if known.split(".")[-1] == path[-1]]
        nearby = [".".join([*path[:-1], name]) for name in section.model_fields]
        if elsewhere:
            return f"{place(key)}: unknown key; did you mean '{elsewhere[0]}'?"
        near = get_close_matches(path[-1].lower(), section.model_fields, n=1)
        remedy = (
            suggest(".".join([*path[:-1], near[0]]), nearby) if near else suggest("", section.model_fields)
        )
        return f"{place(key)}: unknown key; {remedy}"
    if key == "groups":
        return f"{place(key)}: no group is defined; add [groups.NAME] with value_of_time, internal and modes"
    if kind == "missing":
        return f"{place(key)}: it is missing; every group needs value_of_time, internal and modes"
    if kind == "literal_error":
        choices = re.findall(r"'(\w+)'", detail["ctx"]["expected"])
        return f"{place(key)}: {quoted(value)} is not known; {suggest(str(value), choices)}"
    if kind == "model_type":
        return f"{place(key)}: {quoted(value)} should be a section; write [{key}] with its keys below"
    return f"{place(key)}: {fault_of(detail)}"

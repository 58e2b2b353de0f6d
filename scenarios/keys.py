"""What a key stands for, be it a setting (`policy.permits`) or table cells (`lots.kerb.fee`).

Sweeps, batches, calibration and searches ask here before they start, and then call `Scenario.with_settings`.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from parkpermit.errors import InputError, suggest
from parkpermit.scenarios.cell_keys import Cells, is_cell_key, parse_cell, split_keys
from parkpermit.scenarios.dotted import dotted_keys, key_path, override
from parkpermit.scenarios.named_columns import rules_naming
from parkpermit.scenarios.reading.log import quoted
from parkpermit.scenarios.rules import ALL_THAT_IS_GIVEN
from parkpermit.scenarios.scenario import Scenario
from parkpermit.scenarios.setting_numbers import numeric_keys
from parkpermit.scenarios.settings import NAMED_SECTIONS, parse_settings

__all__ = ["Key", "check", "describe", "expand_each", "is_cell_key", "split_keys"]

_POLICIES_THAT_READ = {
    "policy.holders_may_cruise": ("permits", "assigned"),
    "policy.permit_span": ("permits",),
    "policy.price_floor": ("permits",),
    "policy.price_ceiling": ("permits",),
    "policy.auctioned": ("permits",),
    "policy.trade_cost": ("permits",),
    "policy.booking_fee": ("booking",),
    "policy.shared_spaces": ("booking",),
    "lots.permit_rate": ("permits", "assigned"),
    "links.permit_rate": ("permits",),
}
_ALLOCATION = ("policy.permits", "demand.permits")  # which the user's own policies read too


@dataclass(frozen=True)
class Key:
    """A key that takes a number.

    Attributes:
        name: The dotted key.
        value: Its value now: 1 for a factor, and the mean for cells that differ. It is None if the key is not
            set and no number holds in its place, as for a price ceiling, a lot without a limit,
            or an infinite scale.
        whole: Whether it takes whole numbers only.
        low: The lower bound: 0, or minus infinity.
        high: The upper bound. Bounds that depend on other keys, such as a floor's ceiling, are not included.
        positive: Whether it must stay strictly above 0, as a scale must.
        uniform: Whether setting the key to `value` leaves the model as it is. It does not where cells differ.
        smooth: Whether the model follows small changes. It does not where the key is whole, or is a factor
            on whole cells, which are rounded.
    """

    name: str
    value: float | None
    whole: bool
    low: float
    high: float
    positive: bool
    uniform: bool
    smooth: bool


def describe(scenario: Scenario, key: str) -> Key:
    """The current value and the natural bounds of a key that takes a number.

    Args:
        scenario: The scenario whose settings and tables the key refers to.
        key: A setting, such as `choice.mode_scale`, or cells, such as `demand.visitor.users.factor`.

    Raises:
        InputError: The key matches nothing, or takes no number.
    """
    if not is_cell_key(key):
        kind, value, uniform = _setting(scenario, key)
        return _key(key, kind, value, uniform, smooth=kind != "count")
    cells = scenario._parts.cells.find(key)
    if not cells.column.numeric:
        raise InputError(
            f"{key}: only conditions name this column; sweep over its values, or choose another key"
        )
    values, kind = scenario._parts.cells.values(cells), cells.column.kind
    if cells.factor:
        if not np.nansum(np.abs(values)):
            raise InputError(
                f"{key}: every one of these cells is blank or 0, so a factor changes nothing; "
                f"use {key.removesuffix('.factor')}"
            )
        return _key(key, cells.kind, 1.0, True, smooth=kind != "count")
    return _key(key, kind, *_typical(values), smooth=kind != "count")


def check(scenario: Scenario, key: str, value: object) -> None:
    """Raise an `InputError` if the key is unknown or cannot take the value, whatever other keys are set to.

    Args:
        scenario: The scenario whose settings and tables the key refers to.
        key: Any setting, or a key for cells.
        value: The value to try.
    """
    if is_cell_key(key):
        parse_cell(scenario._parts.cells.find(key), value)
    else:
        parse_settings(override(scenario.settings.as_dict(), {key: value}))


def compounding(scenario: Scenario, varied: Iterable[str]) -> list[str]:
    """A notice for each of the varied keys that has multiplied this scenario's cells already."""
    return [
        f"{key} was set on this scenario, and is varied on top of that, so the two factors multiply; "
        "to measure it from the files' numbers, leave it unset."
        for key in varied
        if key in scenario._parts.factors
    ]


def expand_each(scenario: Scenario, key: str) -> list[str]:
    """A key for each row, if the key's WHO is `each` or `each:WHO`; or else the key alone.

    Args:
        scenario: The scenario whose tables the key refers to.
        key: Such as `lots.each.fee`, `lot_periods.each:public.hourly_fee` or `links.each:road.charge`.
    """
    if not is_cell_key(key):
        return [key]
    finder = scenario._parts.cells
    cells = finder.find(key)
    return finder.key_for_each(cells) if cells.rows.each else [key]


def places(scenario: Scenario, key: str) -> tuple[str, str, np.ndarray]:
    """The table, column and rows of a key for cells. Those of `lot_periods` are given as rows of `lots`."""
    finder = scenario._parts.cells
    cells = finder.find(key)
    if cells.table != "lot_periods":
        return cells.table, cells.column.name, cells.rows.numbers
    pairs = cells.rows.numbers if cells.rows.on_grid else finder.rows.grid_places[cells.rows.numbers]
    return "lots", cells.column.name, pairs // len(finder.rows.periods)


def policies_that_read(key: str, scenario: Scenario | None = None) -> tuple[str, ...] | None:
    """The policies under which the key has an effect; None if it has one under any.

    Without the scenario, its rules and its own policies are not known.
    """
    table, *steps = key.removesuffix(".factor").split(".")
    name = f"{table}.{steps[-1]}" if is_cell_key(key) and steps else key
    own = scenario.settings.policies if scenario else ()
    readers = ("permits", "assigned", *own) if name in _ALLOCATION else _POLICIES_THAT_READ.get(name)
    if scenario is None:
        return readers
    if table == "rules" and steps and steps[0] in scenario.settings.rules:
        return scenario.settings.rules[steps[0]].policy or None
    return (
        _with_those_of_rules(scenario, scenario._parts.cells.find(key), readers)
        if is_cell_key(key)
        else readers
    )


def _with_those_of_rules(
    scenario: Scenario, cells: Cells, readers: tuple[str, ...] | None
) -> tuple[str, ...] | None:
    settings, tables, label = scenario.settings, scenario._parts.tables.checked, cells.column.name
    is_lot_size = cells.table == "lots" and label == tables["lots"].label(settings.choice.lot_size or "")
    if is_lot_size or (readers is None and label in tables[cells.table].typed):
        return None
    rules = rules_naming(settings, tables, cells.table, label)
    if any(not rule.policy for rule in rules):
        return None
    return tuple(dict.fromkeys([*(readers or ()), *(policy for rule in rules for policy in rule.policy)]))


def policy_that_reads(key: str, scenario: Scenario | None = None) -> str | None:
    """The policy to solve for the key to have an effect; None if any will do.

    It is the scenario's own, if that policy or its baseline reads the key.
    """
    readers = policies_that_read(key, scenario)
    if readers is None:
        return None
    policy = scenario.settings.policy if scenario else None
    return policy.kind if policy and {policy.kind, policy.baseline} & set(readers) else readers[0]


def changes_the_baseline(key: str, scenario: Scenario | None = None) -> bool:
    """Whether the key also moves the equilibrium from which gains are counted, by default that of `none`."""
    if key == "policy.kind" or key.startswith(("equity.", "report.")):
        return False
    readers = policies_that_read(key, scenario)
    return readers is None or (scenario.settings.policy.baseline if scenario else "none") in readers


def _key(name: str, kind: str, value: float | None, uniform: bool, smooth: bool) -> Key:
    whole = kind == "count"
    value = round(value) if whole and value is not None else value
    return Key(
        name,
        value,
        whole,
        -math.inf if kind == "number" else 0.0,
        math.inf,
        kind in ("positive", "scale"),
        uniform,
        smooth,
    )


def _typical(values: np.ndarray) -> tuple[float | None, bool]:
    given = values[np.isfinite(values)]
    if not len(given):
        return None, True
    if (values == given[0]).all():
        return float(given[0]), True
    return float(given.mean()), False


def _setting(scenario: Scenario, key: str) -> tuple[str, float | None, bool]:
    """The kind of number, its value, and whether that holds in every row."""
    settings, path = scenario.settings, key_path(key)
    kinds = numeric_keys(settings)
    # A parameter that is not set has its curve's or its variant's default, which only the model knows.
    is_parameter = len(path) == 3 and (
        path[:2] in (["roads", "parameters"], ["search", "parameters"])
        or (
            path[0] == "variants"
            and path[1] in settings.variants
            and path[2] not in settings.variants[path[1]]
        )
    )
    if key not in kinds and not is_parameter:
        raise InputError(f"{key}: {_why_no_number(scenario, key)}")
    value: object = settings
    for step in path:
        value = value.get(step) if isinstance(value, dict) else getattr(value, step)
    return kinds.get(key, "number"), *_in_force(scenario, path, value)


def _in_force(scenario: Scenario, path: list[str], value: object) -> tuple[float | None, bool]:
    key = ".".join(path)
    if isinstance(value, int | float):
        return (value if math.isfinite(value) else None), True
    if isinstance(value, str) and value != ALL_THAT_IS_GIVEN:
        table, column = scenario.settings.rules[path[1]].number_columns()[path[2]]
        raise InputError(
            f"{key}: it names a column; use {table}.all.{column}.factor, or {table}.each.{column}"
        )
    if key == "policy.permits":
        return scenario.issued_permits, True
    if path[-2] == "mode_penalty":
        return 0.0, True
    is_nest = path[0] == "nests"
    if is_nest and scenario.settings.choice.lot_scale is not None:
        return _setting(scenario, "choice.lot_scale")[1:]
    if is_nest or key in ("choice.lot_scale", "choice.time_scale"):
        finder, column = scenario._parts.cells, "mode_scale" if key == "choice.time_scale" else "route_scale"
        return _typical(finder.values(finder.find(f"demand.all.{column}")))
    return None, True


def _why_no_number(scenario: Scenario, key: str) -> str:
    settings, path = scenario.settings, key_path(key)
    if path[0] in (*NAMED_SECTIONS, "variants") and len(path) > 2:
        names = getattr(settings, path[0])
        if path[1] not in names:
            remedy = suggest(path[1], names) if names else f"declare it with [{path[0]}.{path[1]}]"
            return f"the settings have no {path[0].removesuffix('s')} {quoted(path[1])}; {remedy}"
    numeric = numeric_keys(settings)
    if path[0] == "rules" and len(path) > 2:
        own = [name for name in numeric if name.startswith(f"rules.{path[1]}.")]
        return f"it is no number of this rule; {suggest(key, own) if own else 'a ban has none'}"
    if key in dotted_keys(settings.model_dump()):
        return "it takes no number; sweep over its values, or choose another key"
    if path[0] == "groups" and path[2:3] == ["mode_penalty"] and len(path) == 4:
        return f"the group has no mode {quoted(path[3])}; {suggest(path[3], settings.groups[path[1]].modes)}"
    return f"unknown key; {suggest(key, numeric)}"

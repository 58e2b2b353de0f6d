"""What a key stands for, be it a setting (`policy.permits`) or table cells (`lots.kerb.fee`).

Sweeps, batches, calibration and searches ask here before they start, and then call `Scenario.with_settings`.
"""

import math
from dataclasses import dataclass

import numpy as np

from parkpermit.errors import InputError, suggest
from parkpermit.scenarios.cell_keys import find_cells, is_cell_key, parse_cell, split_keys, values_in_force
from parkpermit.scenarios.reading.columns import Table
from parkpermit.scenarios.reading.log import quoted
from parkpermit.scenarios.scenario import Scenario
from parkpermit.scenarios.settings import dotted_keys, key_path, numeric_keys, override, parse_settings

__all__ = ["Key", "check", "describe", "is_cell_key", "split_keys"]

_POLICY_THAT_READS = {
    "policy.permits": "permits",
    "policy.holders_may_cruise": "permits",
    "policy.permit_span": "permits",
    "policy.price_floor": "permits",
    "policy.price_ceiling": "permits",
    "policy.auctioned": "permits",
    "policy.trade_cost": "permits",
    "policy.booking_fee": "booking",
    "policy.shared_spaces": "booking",
}


@dataclass(frozen=True)
class Key:
    """A key that takes a number.

    Attributes:
        name: The dotted key.
        value: Its value now: 1 for a factor, and the mean for cells that differ. It is None if the key is not
            set and no number holds in its place, as for a price ceiling or a lot without a limit.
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
    tables, settings = _tables(scenario), scenario.settings
    cells = find_cells(key, tables, settings.format)
    values, kind = values_in_force(cells, tables, settings), cells.column.kind
    if cells.factor:
        if not np.nansum(values):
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
        parse_cell(find_cells(key, _tables(scenario), scenario.settings.format), value)
    else:
        parse_settings(override(scenario.settings.as_dict(), {key: value}))


def policy_that_reads(key: str) -> str | None:
    """The one policy under which the key has an effect; None if it has one under any."""
    if is_cell_key(key) and key.removesuffix(".factor").endswith((".permit_rate", ".permits")):
        return "permits"
    return _POLICY_THAT_READS.get(key)


def changes_the_baseline(key: str) -> bool:
    """Whether the key also moves the equilibrium with no sharing, from which gains are counted."""
    return not key.startswith(("policy.", "equity.")) and policy_that_reads(key) is None


def _tables(scenario: Scenario) -> dict[str, Table]:
    return scenario._parts.tables.with_allocation(scenario._parts.given_permits)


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
    given = values[~np.isnan(values)]
    if not len(given):
        return None, True
    if (values == given[0]).all():
        return float(given[0]), True
    return float(given.mean()), False


def _setting(scenario: Scenario, key: str) -> tuple[str, float | None, bool]:
    settings = scenario.settings
    kinds, values = numeric_keys(settings), dotted_keys(settings.model_dump())
    if key not in kinds:
        path = key_path(key)
        if key in values:
            raise InputError(f"{key}: it takes no number; sweep over its values, or choose another key")
        if path[0] == "groups" and len(path) > 2 and path[1] not in settings.groups:
            raise InputError(
                f"{key}: there is no group {quoted(path[1])}; {suggest(path[1], settings.groups)}"
            )
        if path[0] == "groups" and path[2:3] == ["mode_penalty"] and len(path) == 4:
            modes = settings.groups[path[1]].modes
            raise InputError(f"{key}: the group has no mode {quoted(path[3])}; {suggest(path[3], modes)}")
        raise InputError(f"{key}: unknown key; {suggest(key, kinds)}")
    value = values.get(key, 0.0)  # only a mode's penalty can be absent
    if value is None and key == "policy.permits":
        value = scenario.issued_permits
    if value is None and key == "choice.lot_scale":
        rows = find_cells("demand.all.route_scale", _tables(scenario), settings.format)
        return kinds[key], *_typical(values_in_force(rows, _tables(scenario), settings))
    return kinds[key], value, True  # type: ignore[return-value]

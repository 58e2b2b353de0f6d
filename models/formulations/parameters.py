"""The scenario's numbers as mutable `Param`s, each one setting or one column, and the way back from them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from parkpermit.errors import InputError, some_of
from parkpermit.models.formulations.components import has, set_of
from parkpermit.models.formulations.kinds import Key, Model
from parkpermit.models.formulations.layout import ModelIndex
from parkpermit.models.parking.policies import BOOKING_FEE
from parkpermit.scenarios import Scenario

_OF_POLICY = {
    "permits": ("permits", "price_floor", "price_ceiling", "trade_cost"),
    "booking": ("shared_spaces", "booking_fee"),
}
_BUILT_IN_COSTS = {BOOKING_FEE: "booking_fee", "permits.trade_cost": "trade_cost"}


class Cell(NamedTuple):
    """A number of the scenario: a setting, or a row of a table's column."""

    value: float
    name: str
    table: str | None = None
    row: int = 0


def add_parameters(model: Model) -> None:
    """permits, price_floor, price_ceiling, trade_cost; or shared_spaces, booking_fee

    value_of_time[group], users[row], holders[row], fare[from, to], fee[lot], hourly_fee[lot], spaces[lot]
    period_spaces[lot, period], period_hourly_fee[lot, period]: where lot_periods.csv gives them
    rule_NAME_cost, rule_NAME_limit: where they are numbers
    """
    whole = {"value_of_time": model.groups, "users": model.demand_rows, "fare": model.links}
    whole |= dict.fromkeys(("fee", "hourly_fee"), model.lots)
    for name, cells in _cells(model.layout):
        values = {key: cell.value for key, cell in cells.items()}
        index = () if None in cells else (whole[name] if name in whole else set_of(cells, 1),)
        model.add_component(name, pyo.Param(*index, initialize=values, mutable=True, within=pyo.Reals))


def in_period(model: Model, name: str, lot: str, *period: str) -> Any:
    """A lot's `spaces` or `hourly_fee`: that of the period if it has one, or else the lot's own."""
    key = (lot, *(period or model.layout.problem.network.periods))
    given = model.component(f"period_{name}")
    return given[key] if given is not None and key in given else model.component(name)[lot]


def class_size(model: Model, who: Key) -> Any:
    """The holders of a row, or the rest of its people."""
    row, status = who
    holders = model.holders[row] if has(model, "holders") and row in model.holders else 0
    return holders if status == "holder" else model.users[row] - holders


def cost_parameter(layout: ModelIndex, rule: str) -> str:
    """The name of the `Param` of a rule's cost. It has one unless the cost is a column."""
    return _BUILT_IN_COSTS.get(rule, f"{layout.stems[rule]}_cost")


def changed_cells(model: Model) -> dict[str, Cell]:
    """With their new values, by the names of their `Param`s."""
    changed = {}
    for name, cells in _cells(model.layout):
        given = model.component(name)
        for key, cell in cells.items() if getattr(given, "ctype", None) is pyo.Param else ():
            if (value := pyo.value(given[key])) != cell.value:
                changed[given[key].name] = cell._replace(value=value)
    return changed


def changed_scenario(model: Model) -> Scenario | None:
    """The scenario that the model's `Param`s now state; None if they are as they were made."""
    scenario, changed = model.layout.problem.scenario, changed_cells(model)
    if not changed:
        return None
    try:
        return _with_cells(scenario, list(changed.values()))
    except InputError as error:
        raise InputError(f"The changed {some_of(changed)} gives no valid scenario. {error}") from None


def _with_cells(scenario: Scenario, cells: list[Cell]) -> Scenario:
    tables: dict[str, Any] = {}
    allocation = scenario.permits.astype(float)
    for cell in cells:
        if cell.name == "permits":
            allocation[cell.row] = cell.value
        elif cell.table:
            frame = tables.get(cell.table, getattr(scenario, cell.table)).astype({cell.name: float})
            frame.loc[frame.index[cell.row], cell.name] = cell.value
            tables[cell.table] = frame
    reallocated = (allocation != scenario.permits).any()
    scenario = scenario.replace(**tables) if tables else scenario
    scenario = scenario.with_permits(allocation) if reallocated else scenario
    return scenario.with_settings(
        {c.name: None if c.value == np.inf else c.value for c in cells if not c.table}
    )


def _cells(layout: ModelIndex) -> Iterator[tuple[str, dict[Any, Cell]]]:
    scenario, names = layout.problem.scenario, layout.names
    policy, groups = scenario.settings.policy, scenario.settings.groups

    def column(table: str, name: str, keys: list[Any], given: Any = None) -> dict[Any, Cell]:
        values = (scenario.column(table, name) if given is None else given).tolist()
        return {key: Cell(values[n], name, table, n) for n, key in enumerate(keys) if np.isfinite(values[n])}

    unset = {"permits": scenario.issued_permits, "price_ceiling": np.inf}
    for name in _OF_POLICY.get(policy.kind, ()):
        value = unset.get(name, 0.0) if getattr(policy, name) is None else getattr(policy, name)
        yield name, {None: Cell(value, f"policy.{name}")}
    for name, rule in scenario.settings.rules.items():
        for key in ("cost", "limit") if name in layout.stems else ():
            if isinstance(number := getattr(rule, key), int | float):
                yield f"{layout.stems[name]}_{key}", {None: Cell(number, f"rules.{name}.{key}")}
    yield (
        "value_of_time",
        {g: Cell(groups[g].value_of_time, f"groups.{g}.value_of_time") for g in names.groups},
    )
    yield "users", column("demand", "users", names.rows)
    if layout.problem.policy.has_holders:
        held = np.where(layout.problem.network.rows.internal, scenario.permits, np.nan)
        yield "holders", column("demand", "permits", names.rows, held)
    yield "fare", column("links", "fare", names.links)
    yield "fee", column("lots", "fee", names.lots)
    yield "spaces", column("lots", "spaces", names.lots)
    if scenario.settings.format > 1:
        yield "hourly_fee", column("lots", "hourly_fee", names.lots)
        keys = list(zip(*(scenario.column("lot_periods", name) for name in ("lot", "period")), strict=True))
        for name in ("spaces", "hourly_fee"):
            if cells := column("lot_periods", name, keys):
                yield f"period_{name}", cells

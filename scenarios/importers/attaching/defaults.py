"""What `attach` writes where the settings are silent. docs/towns.md gives the reasons."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from parkpermit.scenarios.dotted import dotted_keys, override
from parkpermit.scenarios.importers.attaching.road_map import RoadMap
from parkpermit.scenarios.importers.geometry import distances
from parkpermit.scenarios.reading.columns import Table
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.scenarios.scenario import Scenario
from parkpermit.scenarios.settings import Settings

SCALES_PER_MINUTE = {"mode_scale": 0.04, "lot_scale": 0.08, "route_scale": 1.0}
_CRUISE_SCALE = 0.5
_ROW_SCALES = ("mode_scale", "route_scale", "cruise_scale")
_CAR_MODES = ("booked", "cruise")
_NEST, _SIZE, _MAXSTAY = "nests.car", "choice.lot_size", "rules.maxstay"
_STAY_RULE = {"on": "lot", "where": {"hours_over": "maxstay"}, "ban": True}


def split_refusals(changes: Mapping[str, object]) -> tuple[dict[str, object], set[str]]:
    """The changes, and the defaults that they turn down: by `false`, None, or an empty value."""
    kept, refused = dict(changes), set()
    for default in (_NEST, _SIZE, _MAXSTAY):
        section, name = default.split(".")
        whole = kept.get(section, {name: True})
        if isinstance(whole, Mapping) and _says_no(whole.get(name, True)):
            kept[section] = {key: value for key, value in whole.items() if key != name}
            refused.add(default)
        elif section == "nests" and _says_no(whole):
            kept[section] = {}
            refused.add(default)
        elif _says_no(kept.get(default, True)):
            del kept[default]
            refused.add(default)
    return kept, refused


def _says_no(value: object) -> bool:
    return value is None or value is False or value in ("", {})


def with_car_nest(data: Mapping[str, Any], refused: set[str]) -> dict[str, Any]:
    """On settings that are not checked yet, since `nests.car.scale` alone would not pass."""
    nests = data.get("nests", {})
    if _NEST in refused or circles(data) or not isinstance(nests, Mapping):
        return dict(data)
    listed = [str(modes).lower() for key, modes in dotted_keys(nests).items() if key.endswith(".modes")]
    if "car.modes" in dotted_keys(nests) or any(mode in modes for mode in _CAR_MODES for modes in listed):
        return dict(data)
    return override(data, {f"{_NEST}.modes": list(_CAR_MODES)})


def circles(data: Mapping[str, Any]) -> bool:
    choice = data.get("choice")
    return not isinstance(choice, Mapping) or str(choice.get("cruising")).strip().lower() != "direct"


def scales(
    settings: Settings, network: Scenario, changes: Mapping[str, object], rows: pd.DataFrame, log: InputLog
) -> dict[str, object]:
    """Scales per minute, unless some scale is given per unit of currency. `rows` is the added demand."""
    stated = {key for key, value in dotted_keys(changes).items() if value is not None}
    of_network = network.settings.choice
    gives_scales = (
        any(key.endswith("scale") for key in stated)
        or rows[list(_ROW_SCALES)].notna().any(axis=None)
        or (of_network.mode_scale, of_network.lot_scale, of_network.cruise_scale) != (None, None, None)
    )
    in_currency = settings.choice.scales_per == "currency" and (gives_scales or "choice.scales_per" in stated)
    if in_currency or all(group.modes == ("drive",) for group in settings.groups.values()):
        return {}
    wanted = SCALES_PER_MINUTE | (
        {"cruise_scale": _CRUISE_SCALE} if settings.choice.cruising != "direct" else {}
    )
    unset = {
        name: value
        for name, value in wanted.items()
        if f"choice.{name}" not in stated
        and (of_network.scales_per != "minute" or getattr(settings.choice, name) is None)
    }
    if unset:
        log.notices.append(
            f"set {', '.join(f'{name} = {value:g}' for name, value in unset.items())} per minute, as none "
            "was given; they come from other towns, so fit them to counts where you can"
        )
    return {f"choice.{name}": value for name, value in (unset | {"scales_per": "minute"}).items()}


def own_demand(network: Scenario, settings: Settings) -> pd.DataFrame:
    """The network's own demand, which keeps its scales where the study has others, or another unit."""
    demand, before, after = network.demand, network.settings.choice, settings.choice
    converts = before.scales_per != after.scales_per
    if before.route_scale is not None and (converts or after.route_scale != before.route_scale):
        demand["route_scale"] = demand["route_scale"].fillna(before.route_scale)
    if converts:
        a_minute = demand["group"].map({n: g.value_of_time / 60 for n, g in network.settings.groups.items()})
        factor = a_minute if after.scales_per == "minute" else 1 / a_minute
        demand[list(_ROW_SCALES)] = demand[list(_ROW_SCALES)].mul(factor.astype(float), axis=0)
    return demand


def lot_size(settings: Settings, refused: set[str]) -> dict[str, object]:
    wanted = _SIZE not in refused and settings.choice.cruising == "direct" and not settings.choice.lot_size
    return {_SIZE: "lot_size"} if wanted else {}


def with_sizes(lots: Table, lot_periods: pd.DataFrame) -> Table:
    """A lot's size is its spaces today, and stays so when a study changes them."""
    if lots.label("lot_size") is not None:
        return lots
    spaces = lots.frame["spaces"]
    when_open = lots.frame["lot"].map(lot_periods.groupby("lot")["spaces"].max()).astype(float)
    size = spaces.mask(spaces == 0, when_open)
    return lots.with_column("lot_size", size.where(size > 0).to_numpy())


def maxstay(
    settings: Settings, refused: set[str], lots: Table, periods: pd.DataFrame, log: InputLog
) -> dict[str, object]:
    column = lots.label("maxstay")
    if column is None or _MAXSTAY in refused or "maxstay" in settings.rules:
        return {}
    hours = lots.numbers(column, log)
    if np.isnan(hours).all():
        return {}
    spaces = lots.frame["spaces"]
    shortest = periods["hours"].min() if len(periods) else 1.0
    if (closed := hours < shortest).any():
        log.notices.append(
            f"{closed.sum():,} lot(s) with {spaces[closed].sum():,.0f} spaces allow less than the shortest "
            f"period, {shortest:g} h, so the rule maxstay lets nobody park there; give shorter --periods, "
            "or set rules.maxstay = false"
        )
    if len(periods) < 2 and (open_to_all := (hours >= shortest) & (hours < 8)).any():
        log.notices.append(
            f"{open_to_all.sum():,} lot(s) with {spaces[open_to_all].sum():,.0f} spaces have a maxstay below "
            f"a working day, and are open to all, as every stay here counts as {shortest:g} h; "
            "give --periods and each row's `until`, or remove those lots if everybody stays long"
        )
    return {_MAXSTAY: _STAY_RULE}


def with_kilometres(links: Table, nodes: pd.DataFrame, roads: RoadMap, log: InputLog) -> Table:
    """`km` from `metres` where it is blank. A road with neither is as long as the line between its ends."""

    def numbers(name: str) -> pd.Series:
        label = links.label(name)
        return pd.Series(np.nan if label is None else links.numbers(label, log), links.frame.index, float)

    km = numbers("km").fillna((numbers("metres") / 1000).round(5))
    if (unknown := km.isna() & (links.frame["mode"] == "road")).any():
        placed = nodes.drop_duplicates("node").set_index("node")
        tails, heads = (roads.locate(placed.reindex(links.frame[end][unknown])) for end in ("from", "to"))
        km[unknown] = (distances(tails, heads) / 1000).round(5)
        log.note_count(
            unknown & km.notna(),
            "{n} road link(s) have no `metres` or `km`, so their km is the straight line",
        )
        log.note_count(
            unknown & km.isna(), "{n} road link(s) have no length and no coordinates, so their km is blank"
        )
    return links.with_column(links.label("km") or "km", km.to_numpy())

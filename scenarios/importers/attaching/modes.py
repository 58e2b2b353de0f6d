"""What `attach` can add beside driving and transit: walking, cycling, park-and-ride, and a running cost."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from parkpermit.errors import InputError, some_of
from parkpermit.scenarios.dotted import override
from parkpermit.scenarios.importers.attaching.links import ACCESS_KMH
from parkpermit.scenarios.importers.attaching.road_map import RoadMap
from parkpermit.scenarios.importers.geometry import DETOUR, METRES_A_MINUTE, WALKING_KMH, distances
from parkpermit.scenarios.reading.cells import FLAGS
from parkpermit.scenarios.reading.columns import Table
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.scenarios.settings import Settings, TravelMode

PARK_RIDE = "park_ride"


@dataclass(frozen=True)
class _OwnPower:
    link_mode: str  # not `walk`, which would let the mode `transit` go all the way on foot
    kmh: float
    most_metres: float
    penalty_minutes: float


_OWN_POWER = {
    "walking": _OwnPower("foot", WALKING_KMH, 3000.0, 0.0),
    "cycling": _OwnPower("cycle", 15.0, 12_000.0, 60.0),
}
_DEFINITIONS = {name: {"links": [way.link_mode]} for name, way in _OWN_POWER.items()} | {
    PARK_RIDE: {"lots": [PARK_RIDE], "onward": ["transit"]}
}


def declared(data: Mapping[str, Any], asked: Collection[str]) -> dict[str, Any]:
    """Settings, not checked yet, with the modes that were asked for."""
    own = data.get("modes", {})
    new = [name for name in asked if isinstance(own, Mapping) and name not in own]
    return override(data, {f"modes.{name}": _DEFINITIONS[name] for name in new})


def offered(
    settings: Settings, asked: Collection[str], groups: list[str], log: InputLog
) -> dict[str, object]:
    """A mode goes to the groups that list it; if none does, to each of `groups` that could use it."""
    modes = {name: list(settings.groups[name].modes) for name in groups}
    changes: dict[str, object] = {}
    for mode in asked:
        if settings.modes[mode] != TravelMode.model_validate(_DEFINITIONS[mode]):
            raise InputError(
                f"[modes.{mode}] in the settings is not the mode that attach adds; "
                "rename it, or drop the option"
            )
        users = [name for name, group in settings.groups.items() if mode in group.modes]
        if not users:
            users = [name for name in groups if mode != PARK_RIDE or {"booked", "cruise"} & set(modes[name])]
            for name in users:
                modes[name].append(mode)
                changes[f"groups.{name}.modes"] = modes[name]
        if not users:
            raise InputError(f"no group could use the mode {mode}; give the groups with --settings")
        minutes = _OWN_POWER[mode].penalty_minutes if mode in _OWN_POWER else 0
        unset = [name for name in users if minutes and mode not in settings.groups[name].mode_penalty]
        for name in unset:
            changes[f"groups.{name}.mode_penalty.{mode}"] = settings.groups[name].value_of_time * minutes / 60
        penalty = f", with a mode_penalty worth {minutes:g} minutes as a start" if unset else ""
        log.notices.append(f"the mode {mode} is open to {some_of(users)}{penalty}")
    return changes


def running_cost(settings: Settings, cost: float | None, through: list[str]) -> dict[str, object]:
    """The groups of `through` traffic are left out, as their costs are minutes and not money."""
    if cost is None:
        return {}
    if "running_cost" in settings.rules:
        raise InputError("the settings have [rules.running_cost] already; drop that, or --running-cost")
    rule = {"on": "link", "where": {"link_mode": "road"}, "cost": cost, "rate": "km", "account": "loss"}
    if through:
        rule["unless"] = {"group": through}
    return {"rules.running_cost": rule}


def own_power_links(
    asked: Collection[str], starts: pd.DataFrame, places: pd.DataFrame, roads: RoadMap, log: InputLog
) -> list[pd.DataFrame]:
    """For each mode, a link from each start (node, x, y) to each destination within its reach."""
    ways = {name: way for name, way in _OWN_POWER.items() if name in asked}
    if not ways:
        return []
    if starts.empty:
        raise InputError(
            f"--{next(iter(ways))} has no origin to start from; give --people, --origins or --demand"
        )
    start, end = (index.ravel() for index in np.indices((len(starts), len(places))))
    straight = distances(roads.locate(starts)[start], roads.locate(places)[end])
    metres, most = DETOUR * straight, max(way.most_metres for way in ways.values())
    if roads.paths is not None and (near := straight <= most).any():
        here, there = starts[["x", "y"]].to_numpy()[start[near]], places[["x", "y"]].to_numpy()[end[near]]
        along = roads.paths.walks(here, there, np.minimum(most, 3 * straight[near] + 1000))
        metres[near] = np.where(np.isnan(along), metres[near], along)
    pairs = pd.DataFrame(
        {"from": starts["node"].to_numpy()[start], "to": places["destination"].to_numpy()[end]}
    )
    pairs = pairs.assign(metres=metres.round(-1))[pairs["from"] != pairs["to"]]
    made = []
    for name, way in ways.items():
        links = pairs[pairs["metres"] <= way.most_metres]
        made.append(
            links.assign(mode=way.link_mode, minutes=links["metres"] / (way.kmh * METRES_A_MINUTE["km/h"]))
        )
        if links.empty:
            log.notices.append(
                f"no origin is within {way.most_metres / 1000:g} km of a destination, so nobody uses {name}"
            )
    return made


def split_park_and_ride(
    lots: Table, places: pd.DataFrame, roads: RoadMap, walk_limit: float, settings: Settings, asked: bool
) -> tuple[Table, Table]:
    """The lots from which people walk, and those from which they ride on.

    A public lot that is marked `park_ride` stays an ordinary one if a destination is within a walk.
    """
    from scipy.spatial import KDTree

    frame, modes = lots.frame, settings.travel_modes.values()
    walked = {kind for mode in modes if "walk" in mode.onward for kind in mode.lots}
    ridden = {kind for mode in modes if "transit" in mode.onward for kind in mode.lots} - walked
    if asked and (column := lots.label(PARK_RIDE)) is not None:
        words = frame[column].fillna("").astype(str).str.strip().str.lower()
        marked = (words != "") & words.map(FLAGS).ne(False) & (frame["kind"] != "booked")
        far = KDTree(roads.locate(places)).query(roads.locate(frame))[0] > frame["walk_limit"].fillna(
            walk_limit
        )
        frame = frame.assign(kind=frame["kind"].mask(marked & far, PARK_RIDE))
    remote = frame["kind"].isin(ridden).to_numpy()
    if asked and not remote.any():
        raise InputError(
            f"--park-and-ride finds no lot for it in {lots.source.name}; write yes in the column park_ride "
            f"of a public lot beyond a walk from the destinations, or give a lot the kind {PARK_RIDE}"
        )
    if remote.all():
        raise InputError(f"{lots.source.name} has only lots to ride on from; add one that people walk from")
    near, far_off = (
        Table(
            frame[rows].reset_index(drop=True),
            replace(lots.source, labels=lots.source.labels[rows]),
            lots.typed,
        )
        for rows in (~remote, remote)
    )
    return near, far_off


def join_park_and_ride(lots: Table, roads: RoadMap, road_limit: float, log: InputLog) -> pd.DataFrame:
    """The drives into the lots."""
    roads.check_on_map(lots, "lot", road_limit, log)
    log.raise_errors()
    drives = roads.join(lots.frame, "lot")
    why = "no street leads to it; move it to its entrance, or remove it"
    log.flag(lots.source, "lot", np.isinf(drives["metres"].to_numpy(float)), why)
    log.raise_errors()
    log.notices.append(
        f"{len(drives):,} lot(s) with {lots.frame['spaces'].sum():,.0f} spaces are for park-and-ride: "
        f"{some_of(lots.frame['lot'], 3)}"
    )
    return drives.assign(mode="road", minutes=drives["metres"] / (ACCESS_KMH * METRES_A_MINUTE["km/h"]))

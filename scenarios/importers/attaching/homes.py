"""Groups people into origins, and joins those to the roads. An origin lies at a junction, never at a home."""

import heapq
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from parkpermit.errors import InputError
from parkpermit.scenarios.importers.attaching.gates import Approaches, compass
from parkpermit.scenarios.importers.attaching.links import ACCESS_KMH
from parkpermit.scenarios.importers.attaching.people import metres_from_roads
from parkpermit.scenarios.importers.geometry import DETOUR, METRES, METRES_A_MINUTE, linestring
from parkpermit.scenarios.reading.columns import Table
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.scenarios.settings import Settings

_METRES_A_MINUTE_DRIVEN = 500.0  # so that neighbours whom a river parts count as far apart
_SHORT_TRIP = 1000.0  # metres
_CLOSE_ENOUGH = 100.0  # metres: people who are no more spread than this are not split
_GATES_EACH, _GATE_SLACK_MINUTES = 3, 5.0
# What is computed from homes is rounded to these metres, so that no home can be worked out from it.
_ACCESS_STEP, _BEYOND_STEP, _START_STEP = 50.0, 1000.0, 250.0

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Grouping:
    most_origins: int
    road_limit: float
    home_limit: float
    beyond_speed: float


@dataclass(frozen=True)
class Homes:
    """`origins` has each origin's place on the map. `starts` has where its walks begin, and is not kept."""

    origins: pd.DataFrame
    starts: pd.DataFrame
    links: pd.DataFrame
    demand: Table


def group_people(
    people: Table, view: Approaches, settings: Settings, options: Grouping, taken: set[str], log: InputLog
) -> Homes:
    roads = view.roads
    off_road = metres_from_roads(people, roads, options.road_limit, options.home_limit, log)
    counted = (people.frame["users"] > 0).to_numpy()
    if not counted.any():
        raise InputError(f"{people.source.name} has nobody in it; give some row more than 0 people")
    frame, labels = people.frame[counted].reset_index(drop=True), people.source.labels[counted]
    users, homes = frame["users"].to_numpy(), view.flatten(frame[["x", "y"]].to_numpy())
    beyond = (off_road[counted] > options.road_limit) & ~view.encloses(homes)

    joined = roads.join(frame[~beyond].assign(origin=""), "origin").reindex(frame.index)
    roads.note_crossings(frame[~beyond], joined[~beyond], log)
    junction = pd.Index(roads.names).get_indexer(pd.Index(joined["from"]))
    access = joined["metres"].to_numpy(float)
    driven = np.nan_to_num(view.minutes[junction], posinf=0) * _METRES_A_MINUTE_DRIVEN
    places = np.column_stack([view.plane[junction], driven])
    places[beyond] = np.column_stack([homes, np.zeros(len(homes))])[beyond]
    # People without a car live where transit serves them, so they get origins of their own.
    drives = frame["group"].map({name: _drives(settings, name) for name in settings.groups}).to_numpy(bool)
    masks = [where & how for where in (beyond, ~beyond) for how in (drives, ~drives)]
    sorts = [np.flatnonzero(mask) for mask in masks if mask.any()]
    parts = _split(sorts, places, users, view.destinations, options.most_origins)

    gates = view.gates() if beyond.any() else np.empty(0, np.intp)
    origin, origins, starts, links = np.empty(len(frame), object), [], [], []
    numbers: Counter[str] = Counter()
    middles = [_middle(rows, places, users) for rows in parts]
    for at in np.lexsort((*places[middles].T, np.hypot(*places[middles, :2].T))):
        rows, middle = parts[at], middles[at]
        stem = f"{'beyond' if beyond[middle] else 'area'} {compass(places[middle])}"
        while (name := f"{stem} {numbers[stem] + 1}") in taken:
            numbers[stem] += 1
        numbers[stem] += 1
        if beyond[middle]:
            ways = _ways_in(homes[rows], users[rows], gates, view, options.beyond_speed)
            start = _blurred(frame.loc[middle, ["x", "y"]].to_numpy(float), roads.unit)
        else:
            metres = _rounded(np.average(access[rows], weights=users[rows]), _ACCESS_STEP)
            ways = pd.DataFrame({"node": [junction[middle]], "metres": metres, "kmh": ACCESS_KMH})
            start = roads.coordinates[junction[middle]]
        origin[rows] = name
        origins.append((name, *roads.coordinates[ways["node"].iloc[0]]))
        starts.append((name, *start))
        links.append(ways.assign(origin=name))

    ways = pd.concat(links, ignore_index=True)
    drives_in = pd.DataFrame({"from": ways["origin"], "to": roads.names[ways["node"]], "mode": "road"})
    drives_in["minutes"] = ways["metres"] / (ways["kmh"] * METRES_A_MINUTE["km/h"])
    if roads.paths is not None:  # so that a map draws no line from one gate to another
        drives_in["geometry"] = [linestring(roads.coordinates[[node, node]], 7) for node in ways["node"]]
    log.notices.append(
        f"grouped the {users.sum():,.0f} people of {people.source.name} into {len(parts):,} origins"
    )
    if beyond.any():
        rest = ways[ways["origin"].isin(origin[beyond])]
        log.notices[-1] += (
            f"; {users[beyond].sum():,.0f} of them live beyond the map, and drive up to "
            f"{rest['metres'].max() / 1000:,.0f} km at {options.beyond_speed:g} km/h (--beyond-speed) to "
            f"enter it at {rest['node'].nunique()} point(s) of its main roads"
        )
    return Homes(
        pd.DataFrame(origins, columns=["origin", "x", "y"]),
        pd.DataFrame(starts, columns=["node", "x", "y"]),
        drives_in.assign(metres=ways["metres"]),
        _demand(Table(frame.assign(origin=origin), replace(people.source, labels=labels), people.typed)),
    )


def _drives(settings: Settings, group: str) -> bool:
    modes = settings.travel_modes
    return any("road" in modes[mode].links for mode in settings.groups[group].modes if mode in modes)


def _split(
    parts: list[NDArray], places: Floats, users: Floats, destinations: Floats, most: int
) -> list[NDArray]:
    """Halves the part that is most spread for the length of its trips, until there are `most`."""

    def entry(rows: NDArray) -> tuple[float, int, NDArray]:
        centre = np.average(places[rows], axis=0, weights=users[rows])
        variance = np.average(((places[rows] - centre) ** 2).sum(axis=1), weights=users[rows])
        trip = np.hypot(*(destinations - centre[:2]).T).min() + _SHORT_TRIP
        error = users[rows].sum() * variance / trip**2 if variance > _CLOSE_ENOUGH**2 else 0.0
        return -error, int(rows[0]), rows

    heap = sorted(map(entry, parts))
    while len(heap) < most and heap[0][0] < 0:
        rows = heapq.heappop(heap)[-1]
        offsets = places[rows] - np.average(places[rows], axis=0, weights=users[rows])
        longest_axis = np.linalg.eigh((offsets.T * users[rows]) @ offsets)[1][:, -1]
        ahead = offsets @ longest_axis > 0
        for half in (rows[ahead], rows[~ahead]):
            heapq.heappush(heap, entry(half))
    return [rows for _, _, rows in heap]


def _middle(rows: NDArray, places: Floats, users: Floats) -> int:
    """The member nearest to the mean, which may itself lie in a field or a river."""
    centre = np.average(places[rows], axis=0, weights=users[rows])
    apart = np.linalg.norm(places[rows] - centre, axis=1).round(3)
    return int(rows[np.lexsort((*places[rows].T, apart))[0]])


def _ways_in(homes: Floats, users: Floats, gates: NDArray, view: Approaches, kmh: float) -> pd.DataFrame:
    """The gates with the quickest whole trips, the best first. Route choice shares the cars among them."""
    straight = np.linalg.norm(homes[:, None] - view.plane[gates], axis=2)
    metres = DETOUR * np.average(straight, axis=0, weights=users)
    whole_trip = metres / (kmh * METRES_A_MINUTE["km/h"]) + view.minutes[gates]
    best = np.argsort(whole_trip, kind="stable")[:_GATES_EACH]
    best = best[whole_trip[best] <= whole_trip.min() + _GATE_SLACK_MINUTES]
    return pd.DataFrame({"node": gates[best], "metres": _rounded(metres[best], _BEYOND_STEP), "kmh": kmh})


def _rounded(metres: Floats | float, step: float) -> Floats:
    return np.maximum(np.round(np.divide(metres, step)), 1) * step


def _blurred(position: Floats, unit: str) -> Floats:
    step = _START_STEP / (111_000 if unit == "degree" else METRES[unit])
    return np.round(position / step) * step


def _demand(people: Table) -> Table:
    """One row for all who are alike. Messages call it by the first of their lines."""
    frame = people.frame.drop(columns=["x", "y"])
    alike = ["origin", *frame.columns.drop(["origin", "users", "permits"])]
    groups = frame.assign(row=frame.index).groupby(alike, dropna=False)
    rows = groups[["users", "permits"]].sum(min_count=1).join(groups["row"].min()).reset_index()
    source = replace(people.source, labels=people.source.labels[rows.pop("row")])
    return Table(rows, source, people.typed)

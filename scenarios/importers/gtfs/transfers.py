"""Where passengers can change vehicles, and how long that takes: on foot, or as transfers.txt says."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from parkpermit.scenarios.importers.gtfs.timetable import Timetable

_TIMED, _LEAST_TIME, _FORBIDDEN, _IN_SEAT = 1, 2, 3, 4
_SIDES = ("from", "to")


@dataclass(frozen=True)
class Transfers:
    """A platform is a stop, or those of its calls that a rule singles out by their route or trip."""

    platform: NDArray[np.intp]  # of each call
    stop: NDArray[np.intp]  # of each platform
    changes: pd.DataFrame  # from, to (platforms) and seconds


def find_transfers(
    timetable: Timetable, nearby: pd.DataFrame, walk: Callable[[NDArray, NDArray], NDArray]
) -> Transfers:
    """`nearby` has the pairs of stops (from, to) in walking range, and `walk` gives any pair's seconds."""
    rules = timetable.rules
    kind, least = rules["kind"], rules["least"]
    stated = np.select([kind == _FORBIDDEN, kind == _TIMED, kind == _LEAST_TIME], [np.inf, 0, least], np.nan)
    rules = _by_stop(rules.assign(seconds=stated)[kind < _IN_SEAT], timetable.stops)
    platform, platforms = _platforms(timetable, rules)

    for side in _SIDES:
        labels = {f"{side}_stop": "stop", f"{side}_route_id": "route", f"{side}_trip_id": "trip"}
        nearby = nearby.rename(columns={side: "stop"}).merge(platforms[["stop", "platform"]])
        nearby = nearby.rename(columns={"stop": f"{side}_stop", "platform": side})
        rules = _matched(rules.rename(columns=labels), platforms)
        rules = rules.rename(columns={"stop": f"{side}_stop", "platform": side})
    ranked = rules.sort_values(["rank", "seconds"], ascending=False)
    changes = pd.concat([ranked, nearby], ignore_index=True).drop_duplicates(list(_SIDES))
    seconds = changes["seconds"].to_numpy(float, copy=True)
    on_foot = changes[changes["seconds"].isna()]
    seconds[np.isnan(seconds)] = walk(on_foot["from_stop"].to_numpy(int), on_foot["to_stop"].to_numpy(int))
    changes = changes[list(_SIDES)].astype(int).assign(seconds=seconds)[np.isfinite(seconds)]
    return Transfers(platform, platforms["stop"].to_numpy(), changes)


def _by_stop(rules: pd.DataFrame, stops: pd.DataFrame) -> pd.DataFrame:
    """A station's rule for each of its stops, with the `rank` by which the most specific rule wins."""
    number = np.arange(len(stops))
    names = pd.DataFrame({"id": np.r_[stops.index, stops["station"]], "stop": np.r_[number, number]})
    names = names.assign(own=np.repeat([1, 0], len(stops)))[names["id"] != ""].astype({"id": object})
    rules = rules.assign(rank=0)
    for side in _SIDES:
        rules = rules.merge(names, left_on=f"{side}_stop_id", right_on="id")
        # The reference ranks one trip above two routes.
        named = np.select([rules[f"{side}_trip_id"] != "", rules[f"{side}_route_id"] != ""], [3, 1], 0)
        rules["rank"] += 3 * named + rules["own"]
        rules = rules.drop(columns=["id", "own"]).rename(columns={"stop": f"{side}_stop"})
    return rules


def _platforms(timetable: Timetable, rules: pd.DataFrame) -> tuple[NDArray[np.intp], pd.DataFrame]:
    """Each call's platform, and each platform's stop, route and trip: blank unless a rule names them."""
    calls, trips = timetable.calls, timetable.trips
    keys = pd.DataFrame({"stop": calls["stop"].astype(int)})
    for what, ids in (("route", trips["route_id"].to_numpy()), ("trip", trips.index.to_numpy())):
        named = pd.MultiIndex.from_arrays(
            [np.concatenate([rules[f"{side}_{part}"] for side in _SIDES]) for part in ("stop", f"{what}_id")]
        )
        own = ids[calls["trip"]]
        keys[what] = np.where(pd.MultiIndex.from_arrays([keys["stop"], own]).isin(named), own, "")
    platform = keys.groupby(list(keys), sort=False).ngroup().to_numpy().astype(np.intp)
    platforms = keys.drop_duplicates().astype({"route": object, "trip": object})
    return platform, platforms.assign(platform=np.arange(len(platforms)))


def _matched(rules: pd.DataFrame, platforms: pd.DataFrame) -> pd.DataFrame:
    """Each rule with each `platform` that its stop, route and trip cover."""
    by_trip, by_route = rules["trip"] != "", (rules["route"] != "") & (rules["trip"] == "")
    parts = (
        rules[which].merge(platforms[[*keys, "platform"]], on=keys)
        for which, keys in (
            (by_trip, ["stop", "trip"]),
            (by_route, ["stop", "route"]),
            (~by_trip & ~by_route, ["stop"]),
        )
    )
    return pd.concat(parts, ignore_index=True).drop(columns=["route", "trip"])

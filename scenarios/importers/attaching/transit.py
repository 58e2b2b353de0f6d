"""The transit links of a study, and the people whom they do not serve."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from parkpermit.errors import InputError, some_of
from parkpermit.scenarios.importers.attaching.road_map import RoadMap
from parkpermit.scenarios.importers.traffic import check_amounts
from parkpermit.scenarios.reading.columns import Table
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.scenarios.settings import Settings

Feeds = str | Path | Sequence[str | Path]


@dataclass(frozen=True)
class Journeys:
    feeds: Feeds
    date: str | datetime.date
    depart: str
    fare: float | None


def journeys_of(
    gtfs: Feeds | None,
    date: str | datetime.date | None,
    depart: str | None,
    fare: float | None,
    log: InputLog,
) -> Journeys | None:
    check_amounts({"fare": fare or 0}, "an amount", log)
    if gtfs is not None and date is not None and depart is not None:
        from parkpermit.scenarios.importers.gtfs import departure_window

        with log.gathering():  # before the slow work
            departure_window(date, depart)
        return Journeys(gtfs, date, depart, fare)
    if gtfs is not None:
        log.errors.append(
            "--gtfs needs the day and the times; add --date YYYY-MM-DD and --depart HH:MM-HH:MM"
        )
    elif (date, depart, fare) != (None, None, None):
        log.errors.append(
            "--date, --depart and --fare describe journeys by a timetable; give it as --gtfs FEED"
        )
    return None


def transit_links(
    starts: pd.DataFrame, places: pd.DataFrame, roads: RoadMap, journeys: Journeys, log: InputLog
) -> tuple[pd.DataFrame, str]:
    """The links, with `by_vehicle`, and the feeds' hours. `starts` has node, x and y."""
    from parkpermit.scenarios.importers.gtfs.door_to_door import transit_times

    if roads.unit != "degree":
        raise InputError(f"--gtfs needs longitudes and latitudes, and the network's unit is the {roads.unit}")
    if starts.empty:
        raise InputError(
            "--gtfs has no origin to start from; give --people, --origins, or --demand for groups that may "
            "take transit"
        )
    if journeys.fare is None:
        log.notices.append("transit is free, since no --fare was given")
    names = starts["node"].tolist(), places["destination"].tolist()
    times = transit_times(
        journeys.feeds,
        journeys.date,
        journeys.depart,
        starts[["x", "y"]].to_numpy(),
        places[["x", "y"]].to_numpy(),
        None if roads.paths is None else roads.paths.walks,
        names,
    )
    log.notices += times.notices
    links = pd.MultiIndex.from_product(names, names=["from", "to"]).to_frame(index=False)
    links = links.assign(mode="transit", minutes=times.minutes.ravel().round(5), fare=journeys.fare or 0.0)
    links = links.assign(by_vehicle=times.by_vehicle.ravel())
    return links[np.isfinite(links["minutes"]) & (links["from"] != links["to"])], times.hours


def without_mere_walks(
    links: pd.DataFrame, others: pd.DataFrame, lots: pd.Series, settings: Settings, log: InputLog
) -> pd.DataFrame:
    """A link on which no vehicle helps is no ride from a lot, and is not needed where people may walk."""
    all_walk = all("walking" in group.modes for group in settings.groups.values() if "transit" in group.modes)
    walks = pd.MultiIndex.from_frame(others.loc[(others["mode"] == "foot") & all_walk, ["from", "to"]])
    needless = pd.MultiIndex.from_frame(links[["from", "to"]]).isin(walks) | links["from"].isin(lots)
    needless &= ~links["by_vehicle"]
    log.note_count(needless, "{n} of the pairs that are quicker on foot need no transit link, and get none")
    return links[~needless].drop(columns="by_vehicle")


def check_served(
    demand: Table, links: pd.DataFrame, settings: Settings, hours: str | None, log: InputLog
) -> None:
    """One message about all who may take transit and have none. `hours` are the feeds', if any were given."""
    frame, modes = demand.frame, settings.travel_modes
    off_road = [name for name, mode in modes.items() if "road" not in mode.links and not mode.lots]

    def may(use: Sequence[str], other: bool = False) -> pd.Series:
        able = [n for n, group in settings.groups.items() if any((m in use) != other for m in group.modes)]
        return frame["group"].isin(able)

    served = {
        name: may([name]) & _joined(frame, links[links["mode"].isin(modes[name].links)]) for name in off_road
    }
    unserved = may(["transit"]) & ~served["transit"] & (frame["users"] > 0)
    if "walking" in served:
        unserved &= ~served["walking"]
    stranded = unserved & ~may(off_road, other=True) & ~pd.DataFrame(served).any(axis=1)
    if not unserved.any():
        return
    rows = frame[stranded if stranded.any() else unserved]
    first = rows.iloc[0]
    who = (
        f"{rows['users'].sum():,.0f} people of {some_of(rows['group'].unique())} have no journey by transit "
        f"(such as from {first['origin']} to {first['destination']}, {demand.source.place(rows.index[0])})"
    )
    source = "give --gtfs or transit --links" if hours is None else f"{hours}; try another --depart or feed"
    if not stranded.any():
        log.notices.append(f"{who}, and use their other modes; {source} if that is wrong")
        return
    message = f"{who} and no other mode, so the study cannot be solved; {source}, or give them another mode"
    # Without a timetable, the links may be about to be added by hand.
    (log.notices if hours is None else log.errors).append(message)


def _joined(demand: pd.DataFrame, links: pd.DataFrame) -> np.ndarray:
    """Whether these links lead from each row's origin to its destination."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    names = pd.Index(
        pd.concat([links["from"], links["to"], demand["origin"], demand["destination"]]).unique()
    )
    tails, heads = (names.get_indexer(pd.Index(links[end])) for end in ("from", "to"))
    origins, ends = (names.get_indexer(pd.Index(demand[end])) for end in ("origin", "destination"))
    back = csr_array((np.ones(len(links)), (heads, tails)), shape=(len(names), len(names)))
    joined = np.zeros(len(demand), dtype=bool)
    for end in np.intersect1d(ends, heads):
        joined[ends == end] = np.isin(origins[ends == end], breadth_first_order(back, end)[0])
    return joined

"""From a GTFS feed to the calls that its vehicles make in a span of time."""

from dataclasses import dataclass
from datetime import date
from itertools import chain

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from parkpermit.errors import InputError, some_of
from parkpermit.scenarios.importers.geometry import distances, positions
from parkpermit.scenarios.importers.gtfs.calendar import Calendar
from parkpermit.scenarios.importers.gtfs.files import Feed, amounts, joined, parsed, refuse, seconds, within
from parkpermit.scenarios.reading import sizes

DAY = 24 * 3600
CALLS = 20_000_000
_DAYS_AROUND = range(-3, 3)  # times may pass 24:00 by days, and a late journey ends on the next day's trips


@dataclass(frozen=True)
class Timetable:
    """`stops` has lon, lat and station, and `trips` has route_id; both are indexed by their ids.

    `calls` has a row each time a vehicle stops, in the order of each `run` of a trip. `trip` and `stop` are
    positions in those tables, `arrive` and `depart` are seconds from the date's midnight, and `board` and
    `alight` say what passengers may do.
    """

    stops: pd.DataFrame
    trips: pd.DataFrame
    calls: pd.DataFrame


def read_timetable(feed: Feed, day: date, start: int, end: int, notices: list[str]) -> Timetable:
    """The calls between the seconds `start` and `end` of `day`."""
    trips = feed.table("trips.txt", ["trip_id", "service_id"], ["route_id"]).drop_duplicates()
    refuse(trips, "trip_id", trips["trip_id"].duplicated(), "is there twice; give each trip its own id")
    if trips.empty:
        raise InputError(f"{feed.name}: trips.txt has no rows; download the feed again")
    calendar, today = Calendar(feed, trips["service_id"]), day.toordinal()
    running = {shift: calendar.services(today + shift) for shift in _DAYS_AROUND if shift * DAY <= end}
    trips = trips[trips["service_id"].isin(set(chain(*running.values())))].set_index("trip_id")
    stops = _stops(feed)
    pattern = _stop_times(feed, trips, stops, notices)
    runs = _runs(feed, trips, pattern)
    services = trips["service_id"].iloc[runs["trip"]]
    dated = pd.concat(
        runs[services.isin(active).to_numpy()].assign(day=shift) for shift, active in running.items()
    )
    dated[["shift", "first", "last"]] += DAY * dated[["day"]].to_numpy()
    wanted = dated[(dated["last"] >= start) & (dated["first"] <= end)]
    if not running[0] and not (wanted["day"] < 0).any():
        raise InputError(f"{feed.name} has no service on {day} ({day:%A}); {calendar.dates_near(today)}")
    if wanted.empty:
        own = dated[dated["day"] == 0]
        if own.empty:
            raise InputError(f"{feed.name}: stop_times.txt has no trip of {day}; download the feed again")
        raise InputError(
            f"{feed.name} has no vehicle running from {clock(start)} to {clock(end)} on {day}; that day's "
            f"service is from {clock(own['first'].min())} to {clock(own['last'].max())}, so change --depart"
        )
    sizes.refuse_above(int(wanted["calls"].sum()), CALLS, "calls at stops in the hours of travel", feed.name)
    run, rows = ranges(wanted["row"].to_numpy(), wanted["calls"].to_numpy())
    calls = pattern.iloc[rows].assign(run=run)
    calls[["arrive", "depart"]] += wanted[["shift"]].to_numpy()[run]
    calls = calls[(calls["depart"] >= start) & (calls["arrive"] <= end)]
    return Timetable(stops, trips, calls.reset_index(drop=True))


def clock(time: float) -> str:
    return f"{int(time) // 3600:02}:{int(time) // 60 % 60:02}"


def ranges(firsts: NDArray, counts: NDArray) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The ranges of `counts` numbers from `firsts` on, end to end: each number's range, and the number."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (firsts - np.cumsum(counts) + counts)[owner]


def row_of(table: pd.DataFrame, ids: pd.Series) -> NDArray[np.int32]:
    """The position of each id in the table's index; -1 if it is not there."""
    return table.index.get_indexer(pd.Index(ids)).astype(np.int32)


def _stops(feed: Feed) -> pd.DataFrame:
    rows = feed.table("stops.txt", ["stop_id", "stop_lon", "stop_lat"], ["parent_station"]).drop_duplicates()
    refuse(rows, "stop_id", rows["stop_id"].duplicated(), "is there twice; give each stop its own id")
    stops = pd.DataFrame(
        {
            "lon": parsed(rows, "stop_lon", lambda text: within(text, -180, 180), "a longitude", np.nan),
            "lat": parsed(rows, "stop_lat", lambda text: within(text, -90, 90), "a latitude", np.nan),
            "station": rows["parent_station"].to_numpy(),
        },
        pd.Index(rows["stop_id"]),
    )
    of_station = stops[["lon", "lat"]].reindex(stops["station"]).set_axis(stops.index)
    return stops.fillna(of_station).dropna()


def _stop_times(feed: Feed, trips: pd.DataFrame, stops: pd.DataFrame, notices: list[str]) -> pd.DataFrame:
    """The calls of `trips`, in order and each with its times."""
    unplaced: set[str] = set()

    def converted(piece: pd.DataFrame) -> pd.DataFrame:
        piece = piece[row_of(trips, piece["trip_id"]) >= 0]
        stop = row_of(stops, piece["stop_id"])
        unplaced.update(piece["stop_id"][stop < 0])
        return pd.DataFrame(
            {
                "trip": row_of(trips, piece["trip_id"]),
                "order": amounts(piece, "stop_sequence"),
                "stop": stop,
                "arrive": seconds(piece, "arrival_time", np.nan),
                "depart": seconds(piece, "departure_time", np.nan),
                "along": pd.to_numeric(piece["shape_dist_traveled"], errors="coerce").astype(float),
                "board": (stop >= 0) & (amounts(piece, "pickup_type", 0) != 1),
                "alight": (stop >= 0) & (amounts(piece, "drop_off_type", 0) != 1),
            }
        )

    pieces = feed.pieces(
        "stop_times.txt",
        ["trip_id", "stop_sequence", "stop_id", "arrival_time", "departure_time"],
        ["shape_dist_traveled", "pickup_type", "drop_off_type"],
    )
    calls = joined(map(converted, pieces), "stop_times.txt")
    calls = calls.iloc[np.lexsort((calls["order"], calls["trip"]))].reset_index(drop=True)
    if lost := int((calls["stop"] < 0).sum()):
        what = (
            f"{feed.name}: {lost:,} of {len(calls):,} rows of stop_times.txt are at no stop that has a "
            f"position in stops.txt ({some_of(sorted(name or 'blank' for name in unplaced), 3)})"
        )
        if lost > len(calls) / 2:
            raise InputError(f"{what}; check that the files are whole, and of one feed")
        notices.append(f"{what}, so nobody gets on or off there")
    calls = _timed(calls, stops)

    backwards = (calls["depart"] < calls["arrive"]) | (
        (calls["arrive"] < calls["depart"].shift()) & (calls["trip"].diff() == 0)
    )
    broken = calls["trip"][backwards | calls["arrive"].isna()].unique()
    if len(broken):
        what = (
            f"{feed.name}: {len(broken):,} trip(s) in stop_times.txt run backwards in time, or lack a time "
            f"at their first or last stop ({some_of(trips.index[broken], 3)})"
        )
        if len(broken) > calls["trip"].nunique() / 2:
            raise InputError(f"{what}; mend their times or their stop_sequence")
        notices.append(f"{what}, and were left out")
    return calls[~calls["trip"].isin(broken)].drop(columns=["order", "along"]).reset_index(drop=True)


def _timed(calls: pd.DataFrame, stops: pd.DataFrame) -> pd.DataFrame:
    """With blank times filled in by distance, and 00:05 after 23:55 read as 24:05."""
    calls = calls.fillna({"arrive": calls["depart"], "depart": calls["arrive"]})
    trip, given = calls["trip"], calls["arrive"].notna()
    wraps_there = calls["depart"] < calls["arrive"] - DAY / 2
    wraps_before = calls["arrive"] < calls["depart"].groupby(trip).ffill().groupby(trip).shift() - DAY / 2
    days = (wraps_before.astype(int) + wraps_there).groupby(trip).cumsum()
    calls["arrive"] += DAY * (days - wraps_there)
    calls["depart"] += DAY * days
    if given.all() or stops.empty:
        return calls

    def around(values: pd.Series) -> tuple[pd.Series, pd.Series]:
        at_timed = values.where(given).groupby(trip)
        return at_timed.ffill(), at_timed.bfill()

    def share(along: pd.Series) -> pd.Series:
        before, after = around(along)
        return ((along - before) / (after - before)).where(after > before)

    known = pd.Series(calls["stop"]).where(calls["stop"] >= 0).ffill().fillna(0).astype(int)
    points = positions(stops["lon"], stops["lat"], "degree")[known]
    straight = pd.Series(np.r_[0, distances(points[:-1], points[1:]).cumsum()])
    stated = (calls["along"].notna() & ~(calls["along"].groupby(trip).diff() < 0)).groupby(trip)
    part = share(calls["along"].where(stated.transform("all"))).fillna(share(straight)).fillna(0)
    left, right = around(calls["depart"])[0], around(calls["arrive"])[1]
    between = (left + part * (right - left)).round()
    return calls.fillna({"arrive": between, "depart": between})


def _runs(feed: Feed, trips: pd.DataFrame, pattern: pd.DataFrame) -> pd.DataFrame:
    """One row for each vehicle in a day: its rows in `pattern`, and the `shift` to add to their times."""
    ends = pattern.reset_index().groupby("trip")
    once = ends.agg(
        row=("index", "min"), calls=("index", "size"), first=("depart", "min"), last=("arrive", "max")
    )
    rows = feed.table("frequencies.txt", ["trip_id", "start_time", "end_time", "headway_secs"])
    rows = rows[np.isin(row_of(trips, rows["trip_id"]), once.index)]
    trip, headway = row_of(trips, rows["trip_id"]), amounts(rows, "headway_secs")
    start, end = seconds(rows, "start_time"), seconds(rows, "end_time")
    refuse(rows, "headway_secs", headway < 1, "is no headway; give the seconds between vehicles")
    refuse(rows, "end_time", end < start, "is before start_time; write a time after midnight as 24:30:00")
    counts = np.maximum(np.ceil((end - start) / headway), 1).astype(int)
    sizes.refuse_above(int(counts.sum()), CALLS, "vehicles in a day", "frequencies.txt")
    row, number = ranges(np.zeros_like(counts), counts)
    repeated = once.loc[trip[row]]
    repeated = repeated.assign(shift=start[row] + number * headway[row] - repeated["first"].to_numpy())
    runs = pd.concat([once.drop(trip).assign(shift=0.0), repeated]).rename_axis("trip").reset_index()
    runs[["first", "last"]] += runs[["shift"]].to_numpy()
    return runs

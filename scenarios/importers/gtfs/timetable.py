"""From a GTFS feed to the calls that its vehicles make in a span of time."""

from dataclasses import dataclass
from datetime import date
from itertools import chain

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from parkpermit.errors import InputError, some_of
from parkpermit.scenarios.importers.geometry import distances, on_earth, positions
from parkpermit.scenarios.importers.gtfs.calendar import Calendar
from parkpermit.scenarios.importers.gtfs.files import Feed, amounts, joined, parsed, refuse, seconds, within
from parkpermit.scenarios.reading import sizes

DAY = 24 * 3600
CALLS = 20_000_000
_DAYS_AROUND = range(-3, 3)  # times may pass 24:00 by days, and a late journey ends on the next day's trips
_LONGEST_WAIT = 90 * 60  # from the last departure to the first vehicle; more is taken for a mistake
_FASTEST_KMH = 400
# A row with one of these is a call on demand. The last two are the spellings of a draft that feeds still use.
_ON_DEMAND = (
    "location_id",
    "location_group_id",
    "start_pickup_drop_off_window",
    "end_pickup_drop_off_window",
    "start_pickup_dropoff_window",
    "end_pickup_dropoff_window",
)
RULE_IDS = tuple(f"{side}_{what}_id" for side in ("from", "to") for what in ("stop", "route", "trip"))


class NoVehicleError(InputError):
    """The feed is sound and current, but nothing in it runs at the time."""


@dataclass(frozen=True)
class Span:
    """Seconds from the date's midnight: people leave from `start` to `last_departure`, and ride to `end`."""

    start: int
    last_departure: int
    end: int

    def later_by(self, seconds: int) -> "Span":
        return Span(self.start + seconds, self.last_departure + seconds, self.end + seconds)


@dataclass(frozen=True)
class Timetable:
    """`stops` has lon, lat and station, and `trips` has route_id and block_id; both are indexed by their ids.

    `calls` has a row each time a vehicle stops, in the order of each `run` of a trip on its `day` of service.
    `trip` and `stop` are positions in those tables, `arrive` and `depart` are seconds from the date's
    midnight, `board` and `alight` say what passengers may do, and `is_first` and `is_last` mark a run's ends.

    `rules` has the ids of transfers.txt with `kind` and `least` seconds. `hours` says when the feed runs.
    """

    stops: pd.DataFrame
    trips: pd.DataFrame
    calls: pd.DataFrame
    rules: pd.DataFrame
    hours: str


def read_timetable(feed: Feed, day: date, span: Span, notices: list[str]) -> Timetable:
    """The calls within the span."""
    listed = feed.table("trips.txt", ["trip_id", "service_id"], ["route_id", "block_id"]).drop_duplicates()
    refuse(listed, "trip_id", listed["trip_id"].duplicated(), "is there twice; give each trip its own id")
    if listed.empty:
        raise InputError(f"{feed.name}: trips.txt has no rows; download the feed again")
    listed = listed.set_index("trip_id")
    calendar, today = Calendar(feed, listed["service_id"]), day.toordinal()
    feed.pass_over(
        "trip(s) whose service is in no calendar", listed.index[~calendar.knows(listed["service_id"])]
    )
    running = {shift: calendar.services(today + shift) for shift in _DAYS_AROUND if shift * DAY <= span.end}
    trips = listed[listed["service_id"].isin(set(chain(*running.values())))]
    stops = _stops(feed)
    pattern = _stop_times(feed, trips, listed.index, stops)
    runs = _runs(feed, trips, pattern)
    services = trips["service_id"].iloc[runs["trip"]]
    dated = pd.concat(
        runs[services.isin(active).to_numpy()].assign(day=shift) for shift, active in running.items()
    )
    dated[["shift", "first", "last"]] += DAY * dated[["day"]].to_numpy()
    wanted = dated[(dated["last"] >= span.start) & (dated["first"] <= span.end)]
    if not running[0] and not (wanted["day"] < 0).any():
        error = NoVehicleError if calendar.covers(today) else InputError
        raise error(f"{feed.name} has no service on {day} ({day:%A}); {calendar.dates_near(today)}")
    if running[0]:
        notices += calendar.doubts(today)
    own = dated[dated["day"] == 0]
    if wanted.empty and own.empty:
        raise NoVehicleError(f"{feed.name}: stop_times.txt has no trip of {day} with times at two stops")
    hours = _hours(wanted if own.empty else own)
    calls = _calls(feed, pattern, wanted, span)
    if calls.empty:
        raise NoVehicleError(
            f"{feed.name} has no vehicle running from {clock(span.start)} to {clock(span.end)} on {day}; "
            f"that day's service is {hours}, so change --depart"
        )
    if len(hasty := trips.index[_too_fast(calls, stops)]):
        notices.append(
            f"{feed.name}: {len(hasty):,} trip(s) go faster than {_FASTEST_KMH} km/h between two stops "
            f"({some_of(hasty, 3)}), and are taken as written; check their times and their stops' positions"
        )
    # The vehicles of a trip that repeats cannot all be one block's.
    repeats = np.bincount(runs["trip"], minlength=len(trips)) > 1
    trips = trips.assign(block_id=trips["block_id"].mask(repeats, ""))
    return Timetable(stops, trips, calls, _rules(feed, stops, listed), f"{feed.name} runs {hours}")


def check_hours(timetable: Timetable, day: date, span: Span, notices: list[str]) -> None:
    """People who leave long before the first vehicle would count the wait as part of their journey."""
    first = timetable.calls["depart"].min()
    if first > span.last_departure + _LONGEST_WAIT:
        raise InputError(
            f"no vehicle runs from {clock(span.start)} until {clock(first)} on {day}: "
            f"{timetable.hours}, so change --depart"
        )
    if first > span.start + 3600:
        notices.append(
            f"people who leave at {clock(span.start)} wait for the first vehicle until {clock(first)}: "
            f"{timetable.hours}; a later --depart avoids that"
        )


def _too_fast(calls: pd.DataFrame, stops: pd.DataFrame) -> NDArray[np.int32]:
    """The trips whose times no vehicle could keep, even if they were rounded by a minute."""
    placed = calls[calls["stop"] >= 0]
    points = on_earth(stops[["lon", "lat"]].to_numpy())[placed["stop"]]
    run, trip, arrive, depart = (placed[name].to_numpy() for name in ("run", "trip", "arrive", "depart"))
    reach = (arrive[1:] - depart[:-1] + 60) * _FASTEST_KMH / 3.6
    return np.unique(trip[1:][(np.diff(run) == 0) & (distances(points[:-1], points[1:]) > reach)])


def _hours(runs: pd.DataFrame) -> str:
    """When vehicles run, with the long breaks."""
    runs = runs.sort_values("first")
    after_break = runs["first"] > runs["last"].cummax().shift() + _LONGEST_WAIT
    spells = runs.groupby(after_break.cumsum().to_numpy()).agg({"first": "min", "last": "max"})
    return some_of((f"from {clock(first)} to {clock(last)}" for first, last in spells.to_numpy()), 4)


def _calls(feed: Feed, pattern: pd.DataFrame, runs: pd.DataFrame, span: Span) -> pd.DataFrame:
    sizes.refuse_above(int(runs["calls"].sum()), CALLS, "calls at stops in the hours of travel", feed.name)
    run, rows = ranges(runs["row"].to_numpy(int), runs["calls"].to_numpy(int))
    calls = pattern.iloc[rows].assign(run=run, day=runs["day"].to_numpy(np.int8)[run])
    calls = calls.assign(is_first=calls["run"].diff() != 0, is_last=calls["run"].diff(-1) != 0)
    calls[["arrive", "depart"]] += runs[["shift"]].to_numpy()[run]
    return calls[(calls["depart"] >= span.start) & (calls["arrive"] <= span.end)].reset_index(drop=True)


def _rules(feed: Feed, stops: pd.DataFrame, trips: pd.DataFrame) -> pd.DataFrame:
    rules = feed.table("transfers.txt", [], [*RULE_IDS, "transfer_type", "min_transfer_time"])
    known = {
        "stop": {*stops.index, *stops["station"]},
        "route": set(trips["route_id"]),
        "trip": set(trips.index),
    }
    unknown = pd.DataFrame({c: ~rules[c].isin(known[c.split("_")[1]] | {""}) for c in RULE_IDS}).any(axis=1)
    lines = (f"line {line}" for line in rules.index[unknown])
    feed.pass_over("rule(s) of transfers.txt that name an unknown stop, route or trip", lines)
    return rules[list(RULE_IDS)].assign(
        kind=parsed(rules, "transfer_type", tuple("012345").index, "a type from 0 to 5", 0),
        least=amounts(rules, "min_transfer_time", np.nan),
    )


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


def _stop_times(feed: Feed, trips: pd.DataFrame, listed: pd.Index, stops: pd.DataFrame) -> pd.DataFrame:
    """The timed calls of `trips`, in order. `listed` has the ids of all the feed's trips."""
    unplaced: set[str] = set()
    named: set[str] = set()
    on_demand: set[str] = set()
    flexible = [column for column in feed.header("stop_times.txt") if column in _ON_DEMAND]

    def converted(piece: pd.DataFrame) -> pd.DataFrame:
        named.update(piece["trip_id"].unique())
        piece = piece[row_of(trips, piece["trip_id"]) >= 0]
        untimed = (piece["arrival_time"] == "") & (piece["departure_time"] == "")
        called = (piece[flexible] != "").any(axis=1) & (untimed | (piece["stop_id"] == ""))
        on_demand.update(piece["trip_id"][called])
        piece = piece[~called]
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

    timed = ["stop_id", "arrival_time", "departure_time"]  # which a feed that is all on demand need not have
    required = ["trip_id", "stop_sequence", *([] if flexible else timed)]
    optional = [
        "shape_dist_traveled",
        "pickup_type",
        "drop_off_type",
        *flexible,
        *(timed if flexible else []),
    ]
    calls = joined(map(converted, feed.pieces("stop_times.txt", required, optional)), "stop_times.txt")
    feed.pass_over("trip(s) of stop_times.txt that are not in trips.txt", sorted(named.difference(listed)))
    feed.pass_over("trip(s) with no row in stop_times.txt", trips.index[~trips.index.isin(named)])
    feed.pass_over("trip(s) where they run on demand", sorted(on_demand))
    calls = calls.iloc[np.lexsort((calls["order"], calls["trip"]))].reset_index(drop=True)
    lost, names = int((calls["stop"] < 0).sum()), sorted(name or "blank" for name in unplaced)
    if lost > len(calls) / 2:
        raise InputError(
            f"{feed.name}: {lost:,} of {len(calls):,} rows of stop_times.txt are at no stop that has a "
            f"position in stops.txt ({some_of(names, 3)}); check that the files are whole, and of one feed"
        )
    feed.pass_over(f"stop(s) with no position in stops.txt, at {lost:,} call(s)", names)
    calls = calls[calls["trip"].duplicated(keep=False)].reset_index(drop=True)  # one call is no ride
    calls = _timed(calls, stops)

    backwards = (calls["depart"] < calls["arrive"]) | (
        (calls["arrive"] < calls["depart"].shift()) & (calls["trip"].diff() == 0)
    )
    broken = calls["trip"][backwards | calls["arrive"].isna()].unique()
    what = "trip(s) that run backwards in time, or lack a time at their first or last stop"
    if len(broken) > calls["trip"].nunique() / 2:
        raise InputError(
            f"{feed.name}: stop_times.txt has {len(broken):,} {what} ({some_of(trips.index[broken], 3)}); "
            "mend their times or their stop_sequence"
        )
    feed.pass_over(what, trips.index[broken])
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

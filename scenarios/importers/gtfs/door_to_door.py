"""Door-to-door minutes by public transport, from a GTFS timetable."""

import datetime as dt
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from parkpermit import progress
from parkpermit.errors import InputError, some_of
from parkpermit.notices import announce
from parkpermit.scenarios.importers import geometry
from parkpermit.scenarios.importers.gtfs.archives import opened
from parkpermit.scenarios.importers.gtfs.journeys import Journeys
from parkpermit.scenarios.importers.gtfs.merging import read_feeds
from parkpermit.scenarios.importers.gtfs.seats import staying_seated
from parkpermit.scenarios.importers.gtfs.timetable import DAY, Span, check_hours, clock
from parkpermit.scenarios.importers.gtfs.transfers import find_transfers
from parkpermit.scenarios.reading import sizes

ACCESS_METRES, TRANSFER_METRES = 2000.0, 500.0  # in a straight line
HOURS_AFTER = 4  # for which vehicles are followed after the last departure
_MOST_WALKS = 20_000_000

Points = NDArray[np.float64]
Walking = Callable[[Points, Points], ArrayLike]
Feeds = str | Path | Sequence[str | Path]


@dataclass(frozen=True)
class TransitTimes:
    """Each array has a row for each origin and a column for each destination."""

    minutes: NDArray[np.float64]
    by_vehicle: NDArray[np.bool_]  # whether a vehicle ever beats walking
    notices: list[str]
    hours: str  # when the feeds run, for messages


def transit_minutes(
    feed: Feeds,
    date: str | dt.date,
    depart: str,
    origins: ArrayLike,
    destinations: ArrayLike,
    walking: Walking | None = None,
    *,
    notices: list[str] | None = None,
    names: tuple[Sequence[str], Sequence[str]] | None = None,
) -> NDArray[np.float64]:
    """The mean, over the minutes of departure, of the time to the earliest arrival from door to door.

    Args:
        feed: A GTFS feed, as a zip file or a folder; or a list of feeds, between which people may change.
        date: The day of travel, as `YYYY-MM-DD`.
        depart: The minutes of departure, as `HH:MM-HH:MM`, without the last.
        origins: A longitude and a latitude for each origin.
        destinations: The same for each destination.
        walking: Gives the metres on foot from each row of one array of points to the same row of another:
            infinite where there is no way, and NaN where it cannot tell. There, and by default, a walk is
            1.3 times the straight line.
        notices: A list to add the notices to. Without one they are logged.
        names: What the notices call the origins, and the destinations.

    Returns:
        Minutes, with a row for each origin and a column for each destination. They are infinite for a pair
        that no vehicle serves and that is too far to walk.
    """
    times = transit_times(feed, date, depart, origins, destinations, walking, names)
    if notices is None:
        announce(times.notices)
    else:
        notices += times.notices
    return times.minutes


def transit_times(
    feed: Feeds,
    date: str | dt.date,
    depart: str,
    origins: ArrayLike,
    destinations: ArrayLike,
    walking: Walking | None,
    names: tuple[Sequence[str], Sequence[str]] | None,
) -> TransitTimes:
    """`transit_minutes`, with what else was found on the way."""
    day, departures = departure_window(date, depart)
    starts, ends = _points(origins, "origins"), _points(destinations, "destinations")
    paths = [Path(feed)] if isinstance(feed, str | Path) else [Path(one) for one in feed]
    if not paths:
        raise InputError("the list of feeds is empty; give a GTFS feed's zip file or folder")
    span = Span(int(departures[0]), int(departures[-1]), int(departures[-1]) + HOURS_AFTER * 3600)
    heard: list[str] = []
    with opened(paths) as feeds:
        timetable = read_feeds(feeds, day, span, heard)
    check_hours(timetable, day, span, heard)
    name = " with ".join(path.name for path in paths)
    with progress.stage("Finding where people can change"):
        stops, calls = timetable.stops[["lon", "lat"]].to_numpy(), timetable.calls
        served = np.unique(calls["stop"][calls["stop"] >= 0])
        _check_cover(stops[served], starts, ends, name, [timetable.hours, *heard])
        one, other = _near(stops[served], stops[served], TRANSFER_METRES)
        nearby = pd.DataFrame({"from": served[one], "to": served[other]})
        transfers = find_transfers(timetable, nearby, lambda a, b: _walk(stops[a], stops[b], walking))

    with progress.stage("Measuring walks to and from the stops"):
        usable = np.flatnonzero(transfers.stop >= 0)
        platforms = stops[transfers.stop[usable]]
        origin, first = _near(starts, platforms, ACCESS_METRES)
        destination, last = _near(ends, platforms, ACCESS_METRES)
        access = _walk(starts[origin], platforms[first], walking)
        egress = _walk(platforms[last], ends[destination], walking)
        pairs = np.repeat(starts, len(ends), axis=0), np.tile(ends, (len(starts), 1))
        on_foot = _walk(*pairs, walking).reshape(len(starts), len(ends))

    with progress.stage("Finding journeys by transit"):
        journeys = Journeys(calls, transfers, staying_seated(timetable))
        boardings = [
            journeys.boarding(usable[first[own], None], departures + access[own, None])
            for own in _rows_of(origin, len(starts))
        ]
    seconds, helped, stranded = np.empty_like(on_foot), *np.zeros((2, *on_foot.shape), bool)
    for column, own in enumerate(_rows_of(destination, len(ends))):
        with progress.stage(f"Finding journeys by transit to destination {column + 1:,} of {len(ends):,}"):
            earliest = journeys.earliest(usable[last[own]], egress[own])
            riding = (
                np.array([earliest[nodes].min(axis=0, initial=np.inf) for nodes in boardings]) - departures
            )
        seconds[:, column] = np.minimum(riding, on_foot[:, [column]]).mean(axis=1)
        helped[:, column] = (riding < on_foot[:, [column]]).any(axis=1)
        stranded[:, column] = np.isinf(riding).any(axis=1)

    too_far = _straight(*pairs).reshape(on_foot.shape) > 2 * ACCESS_METRES
    minutes = np.where(too_far & ~helped, np.inf, seconds / 60)
    when = f"on {day}, leaving from {clock(departures[0])} to {clock(departures[-1] + 60)}"
    if np.isinf(minutes).all():
        raise InputError(
            f"{name} has no journey from any origin to any destination {when}; try another --date or "
            "--depart, and check that the feed has the local services "
            f"({'; '.join([timetable.hours, *heard])})"
        )
    heard += _notices(minutes, helped, stranded, when, timetable.hours, names)
    return TransitTimes(minutes, helped, heard, timetable.hours)


def departure_window(date: str | dt.date, depart: str) -> tuple[dt.date, NDArray[np.int64]]:
    """The day, and each minute of departure in seconds from its midnight.

    Args:
        date: `YYYY-MM-DD`.
        depart: `HH:MM-HH:MM`. It may pass midnight, as `23:30-00:30` or `23:30-24:30`.
    """
    problems = []
    try:
        day = date if isinstance(date, dt.date) else dt.date.fromisoformat(str(date).strip())
    except ValueError:
        problems.append(f"--date is '{date}'; give a day of the calendar as YYYY-MM-DD, such as 2023-06-13")
    time = r"\s*([0-3]?[0-9]):([0-5][0-9])\s*"
    if found := re.fullmatch(f"{time}[-\u2013]{time}", str(depart)):
        start, end = (int(found[at]) * 3600 + int(found[at + 1]) * 60 for at in (1, 3))
        end += DAY * (end < start - DAY / 2)
    if not found or not start <= end <= start + DAY:
        problems.append(
            f"--depart is '{depart}'; give the earlier time and then the later, such as 07:30-09:00"
        )
    if problems:
        raise InputError(problems)
    return dt.date(day.year, day.month, day.day), np.arange(start, max(end, start + 60), 60)


def _points(given: ArrayLike, what: str) -> Points:
    points = np.asarray(given, dtype=float)
    if points.shape[1:] != (2,) or not len(points) or not (np.abs(points) <= (180, 90)).all():
        raise InputError(f"a timetable needs {what}, each with a longitude and a latitude in degrees")
    return points


def _straight(starts: Points, ends: Points) -> NDArray[np.float64]:
    return geometry.distances(geometry.on_earth(starts), geometry.on_earth(ends))


def _near(starts: Points, ends: Points, metres: float) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The pairs of rows that lie within `metres` of each other."""
    from scipy.spatial import KDTree

    one, other = KDTree(geometry.on_earth(starts)), KDTree(geometry.on_earth(ends))
    sizes.refuse_above(int(one.count_neighbors(other, metres)), _MOST_WALKS, "walks to stops", "the feed")
    pairs = one.sparse_distance_matrix(other, metres, output_type="ndarray")
    return pairs["i"], pairs["j"]


def _walk(starts: Points, ends: Points, walking: Walking | None) -> NDArray[np.float64]:
    """Seconds on foot from each start to its end."""
    metres = geometry.DETOUR * _straight(starts, ends)
    if walking is not None and (apart := metres > 0).any():
        measured = np.asarray(walking(starts[apart], ends[apart]), dtype=float)
        metres[apart] = np.where(np.isnan(measured), metres[apart], measured)
    return 60 * metres / (geometry.WALKING_KMH * geometry.METRES_A_MINUTE["km/h"])


def _rows_of(owner: NDArray[np.intp], owners: int) -> list[NDArray[np.intp]]:
    return np.split(np.argsort(owner), np.cumsum(np.bincount(owner, minlength=owners))[:-1])


def _check_cover(stops: Points, starts: Points, ends: Points, feed: str, known: list[str]) -> None:
    from scipy.spatial import KDTree

    for what, points in (("an origin", starts), ("a destination", ends)):
        nearest = KDTree(geometry.on_earth(stops)).query(geometry.on_earth(points))[0].min()
        if nearest > ACCESS_METRES:
            raise InputError(
                f"{feed} serves no stop within {ACCESS_METRES:,.0f} m of {what} at that time, the nearest "
                f"being {nearest / 1000:,.1f} km away; check the coordinates, and the feed's town "
                f"({'; '.join(known)})"
            )


def _notices(
    minutes: NDArray[np.float64],
    helped: NDArray[np.bool_],
    stranded: NDArray[np.bool_],
    when: str,
    hours: str,
    names: tuple[Sequence[str], Sequence[str]] | None,
) -> list[str]:
    starts, ends = (
        (list(side) for side in names)
        if names
        else (
            [f"{what} {n + 1}" for n in range(count)]
            for what, count in zip(("origin", "destination"), minutes.shape, strict=True)
        )
    )
    found = np.isfinite(minutes)
    notices = [
        f"transit {when} takes {minutes[found].min():.0f} to {minutes[found].max():.0f} minutes "
        "from door to door"
    ]
    if not helped.any():
        notices.append(
            f"no vehicle beats walking on any trip {when}; check that local services run then ({hours})"
        )
    for which, what in (
        (~found, "have no journey by transit, and so no transit link"),
        (found & ~helped, "are quicker on foot than by any vehicle, so their transit time is the walk's"),
        (
            found & helped & stranded,
            "have minutes of departure after their last vehicle, which count as walking all the way; "
            f"an earlier --depart avoids that ({hours})",
        ),
    ):
        if which.any():
            pairs = some_of((f"{starts[i]} to {ends[j]}" for i, j in np.argwhere(which)), 3)
            notices.append(f"{which.sum():,} pair(s) ({pairs}) {what}")
    return notices

"""Several feeds as one timetable, on one clock."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import pandas as pd

from parkpermit import progress
from parkpermit.errors import InputError, some_of
from parkpermit.scenarios.importers.gtfs.files import Feed
from parkpermit.scenarios.importers.gtfs.timetable import (
    RULE_IDS,
    NoVehicleError,
    Span,
    Timetable,
    read_timetable,
)


def read_feeds(feeds: Sequence[Feed], day: date, span: Span, notices: list[str]) -> Timetable:
    """A feed with no vehicle at the time is an error only if no other has one."""
    timetables, idle = [], []
    for feed, ahead in zip(feeds, _seconds_ahead(feeds, day, notices), strict=True):
        try:
            with progress.stage(f"Reading {feed.name}"):
                own = read_timetable(feed, day, span.later_by(ahead), notices)
        except NoVehicleError as error:
            idle.append(" ".join([str(error), *(f"({line})" for line in feed.summary())]))
            continue
        own.calls[["arrive", "depart"]] -= ahead
        timetables.append(own)
        notices += feed.summary()
    if not timetables:
        raise InputError(idle)
    notices += [f"one feed adds nothing: {reason}" for reason in idle]
    if len(timetables) == 1:
        return timetables[0]
    notices.append(f"read {len(feeds)} feeds as one timetable: {some_of(feed.name for feed in feeds)}")
    return _merged([_with_own_ids(own, f"{number}:") for number, own in enumerate(timetables)])


def _seconds_ahead(feeds: Sequence[Feed], day: date, notices: list[str]) -> list[int]:
    """How far each feed's clock is ahead of the first one's."""
    zones = [next(iter(f.table("agency.txt", [], ["agency_timezone"])["agency_timezone"]), "") for f in feeds]
    named = [zone for zone in zones if zone]
    if len(set(named)) < 2:
        return [0] * len(feeds)
    offsets = []
    for feed, zone in zip(feeds, zones, strict=True):
        try:
            noon = datetime.combine(day, time(12), ZoneInfo(zone or named[0]))
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(
                f"{feed.name}: agency.txt has the time zone '{zone}', which is not known; "
                "write one such as Europe/London"
            ) from None
        offsets.append(int((noon.utcoffset() or timedelta()).total_seconds()))
    if len(set(offsets)) > 1:
        notices.append(f"the feeds are in different time zones; --depart is read as the time in {named[0]}")
    return [offset - offsets[0] for offset in offsets]


def _with_own_ids(timetable: Timetable, prefix: str) -> Timetable:
    """Two feeds may use one id for different things."""

    def marked(table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
        return table.assign(**{c: table[c].where(table[c] == "", prefix + table[c]) for c in columns})

    return replace(
        timetable,
        stops=marked(timetable.stops, ["station"]).add_prefix(prefix, axis=0),
        trips=marked(timetable.trips, ["route_id", "block_id"]).add_prefix(prefix, axis=0),
        rules=marked(timetable.rules, RULE_IDS),
    )


def _merged(timetables: Sequence[Timetable]) -> Timetable:
    renumbered, stops, trips, runs = [], 0, 0, 0
    for own in timetables:
        calls = own.calls
        stop = calls["stop"].where(calls["stop"] < 0, calls["stop"] + stops)
        renumbered.append(calls.assign(stop=stop, trip=calls["trip"] + trips, run=calls["run"] + runs))
        stops, trips, runs = stops + len(own.stops), trips + len(own.trips), runs + calls["run"].max() + 1
    return Timetable(
        stops=pd.concat(own.stops for own in timetables),
        trips=pd.concat(own.trips for own in timetables),
        calls=pd.concat(renumbered, ignore_index=True),
        rules=pd.concat((own.rules for own in timetables), ignore_index=True),
        hours="; ".join(own.hours for own in timetables),
    )

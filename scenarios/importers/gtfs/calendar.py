"""Which of a GTFS feed's services run on a day. Days are ordinals, as `datetime.date` counts them."""

import re
from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from parkpermit.errors import InputError
from parkpermit.scenarios.importers.gtfs.files import Feed, parsed

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DATE = "a date such as 20230613"


class Calendar:
    """calendar.txt and calendar_dates.txt, for the services that have trips."""

    def __init__(self, feed: Feed, used: pd.Series) -> None:
        """`used` has the service of each trip."""
        self._feed, self._trips = feed, used.value_counts()
        weekly = feed.table("calendar.txt", ["service_id", "start_date", "end_date", *_WEEKDAYS])
        weekly = weekly[weekly["service_id"].isin(used)]
        self._services = weekly["service_id"].to_numpy()
        self._first, self._last = (parsed(weekly, end, _day, _DATE) for end in ("start_date", "end_date"))
        self._weekdays = [parsed(weekly, name, ("0", "1").index, "0 or 1", 0) == 1 for name in _WEEKDAYS]

        dated = feed.table("calendar_dates.txt", ["service_id", "date", "exception_type"])
        dated = dated[dated["service_id"].isin(used)]
        self._excepted = dated["service_id"].to_numpy()
        self._on = parsed(dated, "date", _day, _DATE)
        self._added = parsed(dated, "exception_type", ("2", "1").index, "1 (added) or 2 (removed)") == 1

    def services(self, day: int) -> set[str]:
        usual = self._weekdays[(day - 1) % 7] & (self._first <= day) & (day <= self._last)
        added, removed = (self._excepted[(self._on == day) & kind] for kind in (self._added, ~self._added))
        return set(self._services[usual]).difference(removed).union(added)

    def knows(self, services: pd.Series) -> pd.Series:
        return services.isin({*self._services, *self._excepted})

    def covers(self, day: int) -> bool:
        ends = self._ends()
        return bool(len(ends) and ends.min() <= day <= ends.max())

    def doubts(self, day: int) -> list[str]:
        """Notices about a day with service that the publisher does not vouch for, or with little of it."""
        name, given = self._feed.name, date.fromordinal(day)
        alike = [int(other) for other in self._days_near(day) if (other - day) % 7 == 0]
        busiest = max(alike, key=self._trips_on)
        running, most = self._trips_on(day), self._trips_on(busiest)
        thin = f"{running:,} trip(s) on {given}, against {most:,} on {given:%A} {date.fromordinal(busiest)}"
        info = self._feed.table("feed_info.txt", [], ["feed_start_date", "feed_end_date"])
        for column, side, sign in (("feed_start_date", "before", -1), ("feed_end_date", "after", 1)):
            for text in info[column][:1]:
                try:
                    limit = int(_day(text))
                except ValueError:
                    self._feed.pass_over(f"unreadable {column}", filter(None, [text]))
                    continue
                if sign * (day - limit) <= 0:
                    continue
                outside = f"{name}: {given} is {side} its {column}, {date.fromordinal(limit)}"
                if running <= most / 2:
                    raise InputError(
                        f"{outside}, and it has only {thin}; give a --date within its dates, or another feed"
                    )
                return [f"{outside}, so its publisher does not vouch for these times"]
        if running <= most / 2:
            return [f"{name} has only {thin}; check that --date is no holiday, and that the feed is current"]
        return []

    def _trips_on(self, day: int) -> int:
        return int(self._trips[list(self.services(day))].sum())

    def _ends(self) -> NDArray[np.int64]:
        return np.concatenate([self._first, self._last, self._on[self._added]]).astype(int)

    def _days_near(self, day: int) -> NDArray[np.int64]:
        """Service starts or stops within a week of a date that the feed names. The nearest come first."""
        marks = np.unique(np.concatenate([self._ends(), self._on, [day]])).astype(int)
        days = np.unique(marks[:, None] + np.arange(-7, 8))
        return days[np.argsort(np.abs(days - day), kind="stable")]

    def dates_near(self, day: int) -> str:
        """The feed's dates, and the remedy for a day without service."""
        ends = self._ends()
        nearest = next((int(other) for other in self._days_near(day) if self.services(other)), None)
        if nearest is None:
            return "its calendar gives no trip a day to run on, so download the feed again"
        first, last, near = (date.fromordinal(int(one)) for one in (ends.min(), ends.max(), nearest))
        return f"its dates are {first} to {last}, so give a --date with service, such as {near} ({near:%A})"


def _day(text: str) -> float:
    if not re.fullmatch(r"[0-9]{8}|[0-9]{4}-[0-9]{2}-[0-9]{2}", text):
        raise ValueError(text)
    return date.fromisoformat(text).toordinal()

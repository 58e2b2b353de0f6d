"""Which of a GTFS feed's services run on a day. Days are ordinals, as `datetime.date` counts them."""

import re
from datetime import date

import numpy as np
import pandas as pd

from parkpermit.scenarios.importers.gtfs.files import Feed, parsed

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DATE = "a date such as 20230613"


class Calendar:
    """calendar.txt and calendar_dates.txt, for the services that have trips."""

    def __init__(self, feed: Feed, used: pd.Series) -> None:
        weekly = feed.table("calendar.txt", ["service_id", "start_date", "end_date", *_WEEKDAYS])
        weekly = weekly[weekly["service_id"].isin(used)]
        self._services = weekly["service_id"].to_numpy()
        self._first, self._last = (parsed(weekly, end, _day, _DATE) for end in ("start_date", "end_date"))
        self._weekdays = [parsed(weekly, name, ("0", "1").index, "0 or 1", 0) == 1 for name in _WEEKDAYS]

        dated = feed.table("calendar_dates.txt", ["service_id", "date", "exception_type"])
        dated = dated[dated["service_id"].isin(used)]
        self._excepted, self._on = dated["service_id"].to_numpy(), parsed(dated, "date", _day, _DATE)
        self._added = parsed(dated, "exception_type", ("2", "1").index, "1 (added) or 2 (removed)") == 1

    def services(self, day: int) -> set[str]:
        usual = self._weekdays[(day - 1) % 7] & (self._first <= day) & (day <= self._last)
        added, removed = (self._excepted[(self._on == day) & kind] for kind in (self._added, ~self._added))
        return set(self._services[usual]).difference(removed).union(added)

    def dates_near(self, day: int) -> str:
        """The feed's dates, and the remedy for a day without service."""
        ends = np.concatenate([self._first, self._last, self._on[self._added]]).astype(int)
        # Service starts or stops within a week of a date that the feed names.
        marks = np.unique(np.concatenate([ends, self._on, [day]])).astype(int)
        days = np.unique(marks[:, None] + np.arange(-7, 8))
        days = days[np.argsort(np.abs(days - day), kind="stable")]
        nearest = next((int(other) for other in days if self.services(other)), None)
        if nearest is None:
            return "its calendar gives no trip a day to run on, so download the feed again"
        first, last, near = (date.fromordinal(int(one)) for one in (ends.min(), ends.max(), nearest))
        return f"its dates are {first} to {last}, so give a --date with service, such as {near} ({near:%A})"


def _day(text: str) -> float:
    if not re.fullmatch(r"[0-9]{8}|[0-9]{4}-[0-9]{2}-[0-9]{2}", text):
        raise ValueError(text)
    return date.fromisoformat(text).toordinal()

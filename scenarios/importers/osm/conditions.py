"""Tags that hold only at times, such as `fee:conditional=yes @ (Mo-Sa 07:00-20:00)`."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from parkpermit.errors import InputError
from parkpermit.scenarios.importers.osm.tagging import Tags, hours_in
from parkpermit.scenarios.reading.log import quoted

Week = NDArray[np.bool_]  # each minute from Monday's midnight

WORKING_HOURS = "Mo-Fr 08:00-18:00"
VARIES, UNREAD = "parkpermit:varies", "parkpermit:unread"  # tags that `Hours.settled` adds
_STAY_HOURS = 8.0  # against which a condition such as `stay > 2 hours` is tested
_DAY_MINUTES = 24 * 60
_DAYS = ("mo", "tu", "we", "th", "fr", "sa", "su")
_DAY = f"(?:{'|'.join(_DAYS)}|ph|sh)"
_DAY_RANGE = f"{_DAY}(?:-{_DAY})?"
_SPAN = r"(\d\d?)(?:[:.](\d\d))?-(\d\d?)(?:[:.](\d\d))?"
_RULE = re.compile(
    rf"(?P<joint>^|[;,])(?P<days>{_DAY_RANGE}(?:,{_DAY_RANGE})*)?"
    rf"(?P<spans>{_SPAN}(?:,{_SPAN})*)?(?P<off>off|closed)?"
)
_OF_OTHERS = re.compile(r"[a-z_:, ]+|(?:max)?(?:weight|length|height|width|axleload)\w*\s*>.*")


@lru_cache(maxsize=1024)
def week_of(text: str) -> Week | None:
    """The usual part of the syntax of opening hours. None for dates, seasons and the rest."""
    text = re.sub(r"24/7|24h", "00:00-24:00", "".join(text.lower().split()))
    rules = [rule for rule in _RULE.finditer(text) if rule[0]]
    if not rules or "".join(rule[0] for rule in rules) != text:
        return None
    days = np.zeros((7, 2 * _DAY_MINUTES), dtype=bool)  # a span may run past midnight
    for rule in (rule for rule in rules if rule[0].strip(";,")):
        chosen = _days(rule["days"] or "mo-su")
        if rule["off"] and not rule["spans"]:
            days[chosen] = False
            continue
        for hour, minute, last_hour, last_minute in re.findall(_SPAN, rule["spans"] or "0-24"):
            start, end = 60 * int(hour) + int(minute or 0), 60 * int(last_hour) + int(last_minute or 0)
            days[chosen, start : end if end > start else end + _DAY_MINUTES] = not rule["off"]
    return (days[:, :_DAY_MINUTES] | np.roll(days[:, _DAY_MINUTES:], 1, axis=0)).ravel()


def _days(text: str) -> list[int]:
    """Holidays are no days of an ordinary week."""
    chosen = []
    for ends in (part.split("-") for part in text.split(",")):
        if set(ends) <= set(_DAYS):
            start, end = _DAYS.index(ends[0]), _DAYS.index(ends[-1])
            chosen += [(start + step) % 7 for step in range((end - start) % 7 + 1)]
    return chosen


@dataclass(frozen=True)
class Hours:
    """The hours of the week that a study is about."""

    week: Week

    @classmethod
    def of(cls, text: str) -> "Hours":
        week = week_of(text) if isinstance(text, str) else None
        if week is None or not week.any():
            raise InputError(f"--hours is {quoted(text)}; give days and times, as in '{WORKING_HOURS}'")
        return cls(week)

    def share(self, times: str) -> float | None:
        """How much of these hours the times cover."""
        week = week_of(times)
        return None if week is None else float(week[self.week].mean())

    def settled(self, tags: Tags) -> Tags:
        """The tags, each with the value that holds longest in these hours."""
        timed = [key for key in tags if key.endswith(":conditional")]
        if not timed:
            return tags
        settled = dict(tags)
        for key in timed:
            plain = key.removesuffix(":conditional")
            values = [tags.get(plain, "")]
            holding = np.zeros(self.week.sum(), dtype=int)
            clauses = re.findall(r"([^@;]+(?:;[^@;]+)*?)@\s*(\([^)]*\)|[^;]*);?", tags[key])
            weeks = [_when(condition) for _, condition in clauses]
            for (value, _), week in zip(clauses, weeks, strict=True):
                if week is not None:  # of two that hold, the later counts
                    values.append(value.strip())
                    holding[week[self.week]] = values.index(value.strip())
            minutes = np.bincount(holding, minlength=len(values))
            longest = values[np.flatnonzero(minutes == minutes.max())[-1]]
            if longest:
                settled[plain] = longest
            elif plain.endswith("fee") and {value.lower() for value in values[1:]} == {"no"}:
                settled[plain] = "yes"  # a lot that is free at times charges at the others
            mark = VARIES if clauses and all(week is not None for week in weeks) else UNREAD
            settled[mark] = f"{settled.get(mark, '')} {plain}".strip()
        return settled


def _when(condition: str) -> Week | None:
    """When the condition holds for an ordinary car, whose driver stays for a working day."""
    holds = np.ones(7 * _DAY_MINUTES, dtype=bool)
    for part in re.split(r"\s+and\s+", condition.strip("() ").lower()):
        stay = re.fullmatch(r"(?:max)?stay\s*([<>])=?\s*(.+)", part)
        if (week := week_of(part)) is not None:
            holds &= week
        elif stay and (limit := hours_in(stay[2])) is not None:
            holds &= (limit < _STAY_HOURS) == (stay[1] == ">")
        elif _OF_OTHERS.fullmatch(part) and part not in ("summer", "winter"):  # such as `disabled` or `wet`
            holds[:] = False
        else:
            return None
    return holds

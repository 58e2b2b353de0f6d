"""The periods of a day: the checks of their tables, and the arrays that the model reads."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from parkpermit.errors import some_of
from parkpermit.scenarios.reading.columns import Table, if_meant, read_only
from parkpermit.scenarios.reading.log import InputLog, quoted
from parkpermit.scenarios.validation import check_known, check_unique

_CLOCK = re.compile(
    r"(?:(?P<days>1 day,|[01] days|1899-12-3[01]|1900-01-0[01]|1904-01-0[12])[ t])?"
    r"(?P<hours>\d{1,2})(?::(?P<minutes>\d\d)(?::(?P<seconds>\d\d)(?:\.0+)?)?)?\s*(?:(?P<half>[ap])\.?\s?m\.?)?"
)
_NEXT_DAY = ("1 day,", "1 days", "1900-01-01", "1904-01-02")  # how 24:00 and later come out of a workbook
_TOTALS = ("total", "totals", "sum", "grand total", "summe", "gesamt", "合计", "总计")


@dataclass(frozen=True, eq=False)
class Day:
    """The periods of a scenario, and what varies over them. Periods are numbered from 0.

    Attributes:
        names: The periods in their order. Without a periods table there is one, named `""`.
        hours: The length of each period.
        arrival: For each demand row, the period in which its people arrive.
        until: For each demand row, the last period of their stay.
        spaces: By period and lot, the spaces. It is infinite where there is no limit.
        hourly_fee: By period and lot, the fee for an hour.
    """

    names: tuple[str, ...]
    hours: NDArray[np.float64]
    arrival: NDArray[np.intp]
    until: NDArray[np.intp]
    spaces: NDArray[np.float64]
    hourly_fee: NDArray[np.float64]


def build_day(column: Callable[[str, str], NDArray]) -> Day:
    """From a checked scenario's columns."""
    names = tuple(column("periods", "period")) or ("",)
    hours = column("periods", "hours") if names != ("",) else np.ones(1)
    arrival, until = _stays(names, column("demand", "period"), column("demand", "until"))
    periods = positions(names, column("lot_periods", "period"))
    lots = positions(column("lots", "lot"), column("lot_periods", "lot"))

    def by_period(name: str) -> NDArray[np.float64]:
        values = np.repeat(column("lots", name)[None], len(names), axis=0)
        own = column("lot_periods", name)
        given = ~np.isnan(own)
        values[periods[given], lots[given]] = own[given]
        return np.where(np.isnan(values), np.inf, values)

    return Day(names, *map(read_only, (hours, arrival, until, by_period("spaces"), by_period("hourly_fee"))))


def positions(names: tuple[str, ...] | NDArray, cells: NDArray) -> NDArray[np.intp]:
    """Each cell's place among the names, or -1."""
    place = {name: number for number, name in enumerate(names)}
    (codes, distinct) = pd.factorize(cells)
    return np.array([place.get(cell, -1) for cell in distinct], np.intp)[codes]


def _stays(names: tuple[str, ...], first: NDArray, last: NDArray) -> tuple[NDArray, NDArray]:
    arrival = np.where(first == "", 0, positions(names, first))
    return arrival, np.where(last == "", arrival, positions(names, last))


def check_day(tables: Mapping[str, Table], log: InputLog) -> dict[str, Table]:
    """Check the tables that name periods, and return them with the periods table's own spelling."""
    if "periods" not in tables:
        return {}
    periods = tables["periods"]
    check_unique(periods, "period", log)
    names = tuple(periods.array("period"))
    respelt: dict[str, Table] = {}
    for name, columns in (("demand", ("period", "until")), ("lot_periods", ("period",))):
        for column in columns if name in tables else ():
            respelt[name] = table = respell(respelt.get(name, tables[name]), column, names)
            if names:
                check_known(table, column, names, f"a period of {periods.source.name}", log)
            else:
                why = "the scenario lists no periods; add periods.csv, with a row for each in the day's order"
                log.flag(table.source, column, table.array(column) != "", why)
    if "demand" in respelt and names:
        _check_stays(respelt["demand"], periods, log)
        _check_idle_periods(respelt["demand"], periods, log)
        _note_misnamed_stays(respelt["demand"], names, log)
    _note_order(periods, log)
    _note_clock_hours(periods, log)
    if "lot_periods" in respelt and "lots" in tables:
        check_lot_periods(respelt["lot_periods"], tables["lots"], log)
    return respelt


def respell(table: Table, column: str, names: tuple[str, ...]) -> Table:
    """The table with the periods' own names, where a spreadsheet wrote `08:00:00` for `8:00`."""
    cells = pd.unique(table.array(column))
    spelling = {cell: name for cell in cells if (name := period_named(cell, names)) != cell}
    if not spelling:
        return table
    return table.with_column(column, np.array([spelling.get(c, c) for c in table.array(column)], object))


def period_named(text: str, names: Collection[str]) -> str:
    """The one period that the text means, or else the text itself."""
    if not text or text in names:
        return text
    alike = [name for name in names if _meaning(name) == _meaning(text)]
    return alike[0] if len(alike) == 1 else text


@lru_cache(maxsize=4096)
def _meaning(name: str) -> object:
    """What is left of a name once a spreadsheet has taken it for a time or a number."""
    if re.fullmatch(r"[0-9]+([.,][0-9]+)?", name):
        return float(name.replace(",", "."))
    clock = _CLOCK.fullmatch(name.lower())
    if not clock:
        return name
    hours, minutes, seconds = (int(clock[part] or 0) for part in ("hours", "minutes", "seconds"))
    if clock["half"]:
        hours = hours % 12 + 12 * (clock["half"] == "p")
    return hours + 24 * (clock["days"] in _NEXT_DAY), minutes, seconds


def _check_stays(demand: Table, periods: Table, log: InputLog) -> None:
    names = tuple(periods.array("period"))
    arrival, until = _stays(names, demand.array("period"), demand.array("until"))

    def why(row: int) -> str:
        return (
            f"the stay ends in {quoted(names[until[row]])}, "
            f"before it starts in {quoted(names[arrival[row]])}; "
            f"correct it or the order of {periods.source.name}, or give a stay overnight as two rows"
        )

    log.flag(demand.source, "until", (until >= 0) & (until < arrival), why)


def _check_idle_periods(demand: Table, periods: Table, log: InputLog) -> None:
    """A stray row would add a market, in which each holder has a permit to sell at the floor."""
    names = tuple(periods.array("period"))
    arrival, until = _stays(names, demand.array("period"), demand.array("until"))
    if log.errors or not len(arrival):
        return
    starts, ends = (np.bincount(at, minlength=len(names) + 1) for at in (arrival, until + 1))
    idle = np.cumsum(starts - ends)[:-1] == 0
    totals = idle & np.array([name.lower().rstrip(":") in _TOTALS for name in names])
    log.flag(periods.source, "period", totals, "it is a row of totals; remove it")
    if idle.any():
        log.notices.append(
            f"{periods.source.place(int(np.argmax(idle)))}: nobody is present in "
            f"{some_of(quoted(names[t]) for t in np.flatnonzero(idle))}; {idle_remedy(demand)}"
        )


def idle_remedy(demand: Table) -> str:
    return f"check the columns 'period' and 'until' of {demand.source.name}"


def _note_misnamed_stays(demand: Table, names: tuple[str, ...], log: InputLog) -> None:
    """A column of the user's own that holds nothing but periods, whatever it is called."""
    unused = [column for column in ("period", "until") if (demand.array(column) == "").all()]
    for label in (label for label in demand.frame.columns if unused and label not in demand.typed):
        cells = {period_named(text, names) for text in demand.factorized(label)[1] if text}
        told = any(notice.endswith(if_meant(label)) for notice in log.notices)
        if cells and cells <= set(names) and not told:
            log.notices.append(
                f"{demand.source.name} gives nobody {' or '.join(map(quoted, unused))}, "
                f"yet another of its columns holds periods; {if_meant(label)}"
            )


def _note_clock_hours(periods: Table, log: InputLog) -> None:
    """Periods called 7:00, 8:00 and 9:00 do not last 7, 8 and 9 hours."""
    meanings = [_meaning(name) for name in periods.array("period")]
    starts = [time[0] + time[1] / 60 if isinstance(time, tuple) else time for time in meanings]
    if len(starts) > 1 and starts == periods.array("hours").tolist():
        log.notices.append(
            f"{periods.source.name}: the column 'hours' repeats the times at which the periods start; "
            "give each period's length"
        )


def _note_order(periods: Table, log: InputLog) -> None:
    """Sorted as text, 11:00 comes before 8:00."""
    names = periods.array("period")
    times = [meaning for name in names if isinstance(meaning := _meaning(name), tuple)]
    if len(times) == len(names):
        for row in [row for row in range(1, len(times)) if times[row] < times[row - 1]][:1]:
            log.notices.append(
                f"{periods.source.place(row)}: {quoted(names[row])} follows {quoted(names[row - 1])}, "
                "so it is taken for the next day; if it is not, put the rows in the day's order"
            )


def check_lot_periods(table: Table, lots: Table, log: InputLog) -> None:
    frame = table.frame
    check_known(table, "lot", lots.array("lot").tolist(), f"a lot of {lots.source.name}", log)

    def repeated(row: int) -> str:
        lot, period = frame["lot"][row], frame["period"][row]
        first = table.source.place(int(np.argmax((frame["lot"] == lot) & (frame["period"] == period))))
        return f"{quoted(lot)} in {quoted(period)} is repeated from {first}; keep one row for it"

    named = (frame["lot"] != "") & (frame["period"] != "")
    log.flag(table.source, "period", frame.duplicated(["lot", "period"]) & named, repeated)
    public = frame["lot"].isin(lots.frame["lot"][~lots.frame["kind"].isin(["booked", ""])])
    log.flag(
        table.source,
        "spaces",
        public & (frame["spaces"] > 0),
        "a public lot is either open with all its spaces or closed; give 0 or leave it blank, "
        "or make the part that closes a lot of its own",
    )

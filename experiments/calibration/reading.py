"""Reads the table of observations, and finds what each row counts in the scenario."""

from collections import defaultdict
from os import PathLike

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from parkpermit.errors import InputError, some_of, suggest
from parkpermit.experiments.calibration.observations import PLACES, Observations, Row, rows_of
from parkpermit.experiments.solving import known_policies, under_policy
from parkpermit.models.parking.network import mode_names
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.day import respell
from parkpermit.scenarios.reading.columns import Column, Table, parse_table, read_columns
from parkpermit.scenarios.reading.files import header_key
from parkpermit.scenarios.reading.log import InputLog, quoted
from parkpermit.scenarios.schema import LINK_MODES
from parkpermit.scenarios.settings import OPTIMUM
from parkpermit.scenarios.validation import check_known

# For each measure, the columns that it needs and those that it may have.
_MEASURES = {
    "flow": (("from", "to"), ("mode",)),
    "present": (("lot",), ()),
    "occupancy": (("lot",), ()),
    "search_minutes": (("lot",), ()),
    "share": (("mode",), ("group",)),
    "permit_price": ((), ()),
    "fee_elasticity": ((), ()),
}
_COLUMNS = (
    Column("measure", "choice", required=True, choices=tuple(_MEASURES)),
    Column("value", "number", required=True, mistaken=("count", "observed")),
    Column("error", "positive", required=True, mistaken=("sd", "std", "sigma", "deviation")),
    Column("period", "name", mistaken=("time", "hour")),
    *(Column(name, "name") for name in PLACES[:-1]),
)
_FRACTIONS = ("share", "occupancy")
_ERRORS_OUTSIDE = 5  # noise may carry a value this many errors beyond what is possible


class _Unfit(Exception):
    """The column of a row that is at fault, and why."""


def read_observations(given: str | PathLike[str] | pd.DataFrame, scenario: Scenario) -> Observations:
    """Raises one `InputError` with every problem in the table."""
    log = InputLog()
    modes = dict.fromkeys([*mode_names(scenario.settings), *LINK_MODES, *scenario.column("links", "mode")])
    policy = Column("policy", "choice", choices=known_policies(scenario))
    columns = (*_COLUMNS[:3], policy, *_COLUMNS[3:], Column("mode", "choice", choices=tuple(modes)))
    cells = read_columns(given, columns, log) if isinstance(given, str | PathLike) else given  # type: ignore[arg-type]
    table = respell(_parsed(cells, columns, log), "period", scenario.day.names)
    if not len(table.frame):
        raise InputError(f"{table.source.name} has no observations; give rows of measure, value and error")
    policies = table.array("policy")
    table = table.with_column("policy", np.where(policies == "", scenario.settings.policy.kind, policies))
    _check_values(table, log)
    _check_policies(table, scenario, log)
    finder = _Finder(scenario)
    known = finder.check_names(table, log)
    places: dict[tuple[str, str], dict[int, NDArray]] = defaultdict(dict)
    faults: dict[str, dict[int, str]] = defaultdict(dict)
    for index, row in enumerate(rows_of(table.frame)):
        try:
            if row["measure"] and known[index]:
                places[row["policy"], row["measure"]][index] = finder.find(row)
        except _Unfit as unfit:
            faults[unfit.args[0]][index] = unfit.args[1]
    for column, reasons in faults.items():
        log.flag(table.source, column, np.isin(np.arange(len(known)), list(reasons)), reasons.__getitem__)
    log.raise_errors()
    picks = {key: _matrix(found, (len(known), finder.size(key[1]))) for key, found in places.items()}
    return Observations(table.frame, picks, tuple(log.notices))


def _parsed(cells: pd.DataFrame, columns: tuple[Column, ...], log: InputLog) -> Table:
    """A fraction and its error may be written in per cent, with the sign."""
    per_cent = {}
    for label in cells.columns if isinstance(cells, pd.DataFrame) else ():
        texts = cells[label].astype(str).str.strip() if header_key(str(label)) in ("value", "error") else None
        if texts is not None and (signed := texts.str.fullmatch(r".+%", na=False)).any():
            cells = cells.assign(**{label: texts.str.rstrip("% ").where(signed, cells[label])})
            per_cent[header_key(label)] = signed
    table = parse_table(cells, columns, "observed", log)
    for name, signed in per_cent.items():
        rows = signed.reindex(table.source.labels, fill_value=False).to_numpy(bool)
        why = "only a share or an occupancy may be in per cent; give it in the measure's own unit"
        log.flag(table.source, name, rows & ~np.isin(table.array("measure"), _FRACTIONS), why)
        table = table.with_column(name, table.array(name) / np.where(rows, 100, 1))
    return table


def _matrix(places: dict[int, NDArray], shape: tuple[int, int]) -> sparse.csr_array:
    rows = np.repeat(list(places), [len(each) for each in places.values()])
    return sparse.csr_array((np.ones(len(rows)), (rows, np.concatenate(list(places.values())))), shape)


def _check_values(table: Table, log: InputLog) -> None:
    value, slack = table.array("value"), _ERRORS_OUTSIDE * table.array("error")
    measure, error = table.array("measure"), table.array("error")
    falls = measure == "fee_elasticity"
    log.flag(
        table.source, "value", ~falls & (value < -slack), "it is negative; correct it, or remove the row"
    )
    log.flag(table.source, "value", falls & (value > 0), "dearer fees bring fewer cars; give it a minus sign")
    is_fraction = np.isin(measure, _FRACTIONS)
    remedy = "write a fraction, or per cent with its sign, as in 62%"
    # A lot may be parked beyond its bays.
    most = 1 + np.minimum(slack, np.where(measure == "share", 0.1, 1.0))
    too_high = is_fraction & (value > most)
    log.flag(table.source, "value", too_high, lambda row: f"{value[row]:g} is far above 1; {remedy}")
    too_wide = is_fraction & (error >= 1) & ~too_high
    log.flag(
        table.source, "error", too_wide, lambda row: f"{error[row]:g} is the whole range or more; {remedy}"
    )
    if (over := is_fraction & (value > 1) & ~too_high).any():
        place = table.source.place(int(np.argmax(over)))
        log.notices.append(
            f"{place}: {value[over][0]:g} is above 1, which is 100%. If less is meant, {remedy}."
        )


def _check_policies(table: Table, scenario: Scenario, log: InputLog) -> None:
    policies = table.array("policy")
    for policy in dict.fromkeys(policies):
        try:
            under_policy(scenario, policy)
        except InputError as error:
            place = table.source.place(int(np.argmax(policies == policy)))
            log.errors += [f"{place}, column 'policy': {problem}" for problem in error.problems]


class _Finder:
    """The places of an observation among its measure's quantities, which follow the result's tables."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.periods = scenario, scenario.day.names
        self.lots = {name: index for index, name in enumerate(scenario.column("lots", "lot"))}
        self.modes = mode_names(scenario.settings)
        self.link_modes, self.groups = scenario.column("links", "mode"), scenario.column("demand", "group")
        self.links: dict[tuple[str, str], list[int]] = defaultdict(list)
        for index, ends in enumerate(
            zip(*(scenario.column("links", e) for e in ("from", "to")), strict=True)
        ):
            self.links[ends].append(index)

    def size(self, measure: str) -> int:
        periods = len(self.periods)
        sizes = {"flow": periods * len(self.link_modes), "share": len(self.modes) * len(self.groups)}
        return (sizes | {"permit_price": 1 + periods, "fee_elasticity": 1}).get(
            measure, periods * len(self.lots)
        )

    def check_names(self, table: Table, log: InputLog) -> NDArray[np.bool_]:
        """Gives the rows whose names are all known."""
        nodes = {node for ends in self.links for node in ends}
        names = {"lot": self.lots, "from": nodes, "to": nodes, "group": self.scenario.settings.groups}
        for column, known in names.items():
            what = "node" if known is nodes else column
            check_known(table, column, list(known), f"a {what} of the scenario", log)
        if self.periods == ("",):
            why = "the scenario lists no periods; leave it blank"
            log.flag(table.source, "period", table.array("period") != "", why)
        else:
            check_known(table, "period", self.periods, "a period of the scenario", log)
        lists = (names | {"period": self.periods}).items()
        return np.all([table.frame[column].isin(["", *known]) for column, known in lists], axis=0)

    def find(self, row: Row) -> NDArray:
        measure = row["measure"]
        needed, optional = _MEASURES[measure]
        for column in PLACES:
            if column in needed and not row[column]:
                raise _Unfit(column, f"it is blank, and '{measure}' needs it; fill it in")
            if row[column] and column not in needed + optional:
                raise _Unfit(column, f"'{measure}' is not counted by {column}; leave it blank")
        periods = np.flatnonzero([row["period"] in ("", name) for name in self.periods])
        finders = {
            "flow": self._links,
            "share": self._people,
            "permit_price": self._market,
            "fee_elasticity": self._fees,
        }
        return finders.get(measure, self._lot)(row, periods)

    def _links(self, row: Row, periods: NDArray) -> NDArray:
        between = f"from {quoted(row['from'])} to {quoted(row['to'])}"
        if not (links := self.links.get((row["from"], row["to"]))):
            onward = [to for start, to in self.links if start == row["from"]]
            remedy = f"its links lead to {some_of(onward)}" if onward else "no link leaves it"
            raise _Unfit("to", f"no link runs {between}; check the direction: {remedy}")
        modes = list(dict.fromkeys(self.link_modes[links]))
        mode = row["mode"] or ("road" if "road" in modes else modes[0] if len(modes) == 1 else "")
        if mode not in modes:
            raise _Unfit("mode", f"the links {between} are by {' and by '.join(modes)}; name the one counted")
        counted = [link for link in links if self.link_modes[link] == mode]
        return np.add.outer(periods * len(self.link_modes), counted).ravel()

    def _lot(self, row: Row, periods: NDArray) -> NDArray:
        if len(periods) > 1:
            raise _Unfit("period", f"a lot is counted in one period; {suggest('', self.periods)}")
        lot = self.lots[row["lot"]]
        spaces = self.scenario.day.spaces[periods[0], lot]
        if spaces == 0 and row["measure"] != "present":
            raise _Unfit("lot", f"{quoted(row['lot'])} is closed then; remove the row, or give it spaces")
        if spaces == np.inf and row["measure"] == "occupancy":
            raise _Unfit("lot", f"{quoted(row['lot'])} has no limit, and so no occupancy; count 'present'")
        return periods * len(self.lots) + lot

    def _people(self, row: Row, periods: NDArray) -> NDArray:
        groups = self.scenario.settings.groups
        named = [row["group"]] if row["group"] else list(groups)
        modes = dict.fromkeys(mode for name in named for mode in groups[name].modes)
        if row["mode"] not in modes:
            raise _Unfit("mode", f"these people have no mode '{row['mode']}'; {suggest(row['mode'], modes)}")
        rows = np.flatnonzero(np.isin(self.groups, named) & np.isin(self.scenario.day.arrival, periods))
        if not self.scenario.column("demand", "users")[rows].sum():
            raise _Unfit("group", "none of these people arrive then, so they have no share; remove the row")
        return self.modes.index(row["mode"]) * len(self.groups) + rows

    def _fees(self, row: Row, periods: NDArray) -> NDArray:
        if len(periods) < len(self.periods):
            raise _Unfit("period", "the fee elasticity is that of the whole day; leave it blank")
        if row["policy"] == OPTIMUM:
            raise _Unfit("policy", "nobody pays a fee under 'optimum'; name the policy that was observed")
        if not (self.scenario.column("lots", "fee").any() or self.scenario.day.hourly_fee.any()):
            raise _Unfit("measure", "no lot has a fee, so there is no elasticity; remove the row")
        return np.zeros(1, int)

    def _market(self, row: Row, periods: NDArray) -> NDArray:
        if row["policy"] != "permits":
            raise _Unfit("policy", f"there is no permit price under '{row['policy']}'; write permits")
        if len(periods) == len(self.periods):
            return np.zeros(1, int)
        if self.scenario.settings.policy.permit_span == "day":
            raise _Unfit("period", "there is one market for the whole day; leave it blank")
        return 1 + periods

"""A planner's least and most permits for rows and groups, turned into the space to search."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from parkpermit.errors import InputError, suggest
from parkpermit.models.arrays import Flags, Ints
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.permits import internal_rows
from parkpermit.solvers.allocation import AllocationModel
from parkpermit.surrogate.allocations.space import Space

Key = str | tuple[str, ...]  # a group, for its total; or origin, destination and group, for each such row
Range = tuple[int | None, int | None]
Limits = Mapping[Key, Range] | Iterable[str]

ROW_NAMES = ["origin", "destination", "group"]
MOST_ROWS = 3000  # searches hold arrays with an entry for each pair of rows
_PLENTY = 10**15
_FORMS = "write GROUP=LEAST:MOST or ORIGIN,DESTINATION,GROUP=LEAST:MOST, with whole numbers or blanks"


def parse_limit(text: str) -> tuple[Key, Range]:
    """`carless=10:200` limits a group's total, and `o1,*,carless=5:` each row that matches.

    Args:
        text: `GROUP=LEAST:MOST` or `ORIGIN,DESTINATION,GROUP=LEAST:MOST`. Either number may be left out.
    """
    where, _, numbers = str(text).rpartition("=")
    names = tuple(name.strip() for name in next(csv.reader([where], skipinitialspace=True), []))
    try:
        least, most = (int(number) if number.strip() else None for number in numbers.split(":"))
    except ValueError:
        names = ()
    if len(names) not in (1, 3):
        raise InputError(f"The limit '{text}' cannot be read; {_FORMS}.")
    return names[0] if len(names) == 1 else names, (least, most)


def listed(limits: Limits | None) -> list[tuple[Key, Range]]:
    if isinstance(limits, Mapping):
        return [(key, _checked(key, ends)) for key, ends in limits.items()]
    texts = [limits] if isinstance(limits, str) else limits or ()
    return [(key, _checked(key, ends)) for key, ends in map(parse_limit, texts)]


def row_names(scenario: Scenario) -> pd.DataFrame:
    """The names and users of the internal demand rows, indexed by their places in the table."""
    demand = scenario.demand.reset_index(drop=True)
    periods = ["period", "until"] if len(scenario.periods) > 1 else []
    return demand.loc[internal_rows(demand, scenario.settings), [*ROW_NAMES, "users", *periods]]


def require_matches(scenario: Scenario, limits: Sequence[tuple[Key, Range]]) -> None:
    """What can be told without a solve: that there are rows to search, and that each limit names some."""
    rows = row_names(scenario)
    if not len(rows):
        raise InputError("No demand row belongs to an internal group, so there is nobody to give permits to.")
    if len(rows) > MOST_ROWS:
        raise InputError(
            f"There are {len(rows):,} internal demand rows, and a search takes at most {MOST_ROWS:,}; "
            "merge origins into larger zones."
        )
    for key, _ in limits:
        _matching(rows, key)


def space_of(model: AllocationModel, limits: Sequence[tuple[Key, Range]]) -> Space:
    """Raises `InputError` unless some allocation keeps all the limits."""
    require_matches(model.scenario, limits)
    demand = model.scenario.demand.iloc[model.rows]
    lower, upper = np.zeros(len(demand), np.int64), model.room.astype(np.int64)
    by_group: dict[str, tuple[int, int]] = {}
    for key, (least, most) in limits:
        rows = _matching(demand, key)
        low, high = min(least or 0, _PLENTY), _PLENTY if most is None else min(most, _PLENTY)
        if isinstance(key, str):
            earlier = by_group.get(key, (low, high))
            by_group[key] = max(low, earlier[0]), min(high, earlier[1])
        else:
            lower[rows], upper[rows] = np.maximum(lower[rows], low), np.minimum(upper[rows], high)
    problems = [
        f"{model.scenario.place('demand', model.rows[row])} must get at least {lower[row]} permits, but can "
        f"hold at most {upper[row]}; ease its limits."
        for row in np.flatnonzero(lower > upper)
    ]
    if problems:
        raise InputError(problems)
    return _with_blocks(demand, lower, upper, model.total, by_group)


def _with_blocks(
    demand: pd.DataFrame, lower: Ints, upper: Ints, total: int, by_group: dict[str, tuple[int, int]]
) -> Space:
    block, names = pd.factorize(demand["group"].where(demand["group"].isin(by_group), ""))
    least, most = (np.bincount(block, ends).astype(np.int64) for ends in (lower, upper))
    for index, name in enumerate(names):
        low, high = by_group.get(name, (least[index], most[index]))
        least[index], most[index] = max(low, least[index]), min(high, most[index])
        if least[index] > most[index]:
            raise InputError(
                f"Group '{name}' must get at least {least[index]} permits, but can get at most "
                f"{most[index]}; ease its limits, or those of its rows."
            )
    if not least.sum() <= total <= most.sum():
        raise InputError(
            f"The limits allow from {least.sum()} to {most.sum()} permits in all, but {total} are issued; "
            "ease them, or change policy.permits."
        )
    return Space(lower, upper, total, block, least, most)


def _checked(key: Key, ends: Range) -> Range:
    def whole(end: object) -> bool:
        return end is None or (isinstance(end, Real) and float(end) >= 0 and float(end).is_integer())

    if not (isinstance(ends, tuple | list) and len(ends) == 2 and all(map(whole, ends))):
        raise InputError(f"The limit on {key!r} is {ends!r}; give a least and a most, whole and at least 0.")
    least, most = (None if end is None else int(end) for end in ends)
    if least is not None and most is not None and least > most:
        raise InputError(f"The limit on {key!r} has a least of {least}, above its most of {most}.")
    return least, most


def _matching(demand: pd.DataFrame, key: Key) -> Flags:
    if not isinstance(key, str) and not (isinstance(key, tuple) and len(key) == 3):
        raise InputError(f"The limit on {key!r} must name a group, or an origin, a destination and a group.")
    rows = np.ones(len(demand), bool)
    for column, name in [("group", key)] if isinstance(key, str) else zip(ROW_NAMES, key, strict=True):
        if name != "*" or isinstance(key, str):
            known = demand[column][rows].unique()
            rows &= (demand[column] == name).to_numpy()
            if not rows.any():
                raise InputError(
                    f"The limit on {key!r} matches no internal demand row: there is none with the {column} "
                    f"'{name}'; {suggest(str(name), known)}"
                )
    return rows

"""A result's summary as one row of a table, as sweeps and batches list it."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from parkpermit.solvers.quantities import QUANTITIES, RELEASED_ROWS, SUMMARY_0_1, SUMMARY_0_2

_ADDED_IN_0_2 = (*SUMMARY_0_2, "mode_flows.outside", "rule_evaluations", "design.")
_NEWEST = ("revenue_from.", "prices.", "undefined")


def scalars(summary: Mapping[str, Any]) -> dict[str, Any]:
    """A summary as one row of a table: its single values, people by mode, revenue by source and prices."""
    row = {key: value for key, value in summary.items() if not isinstance(value, Mapping | list | tuple)}
    row.pop("format", None)
    for family in ("mode_flows", "revenue_from", "prices"):
        row.pop(family, None)  # it is None where it is not known
        row |= {f"{family}.{name}": value for name, value in (summary.get(family) or {}).items()}
    return row | undefined_column([summary])


def undefined_column(summaries: Iterable[Mapping[str, Any]]) -> dict[str, str]:
    """The column `undefined`, where changed models leave figures blank."""
    changed = (summary.get("undefined") or {} for summary in summaries if summary.get("changed_model"))
    reasons = dict.fromkeys(reason for undefined in changed for reason in undefined.values())
    return {"undefined": "; ".join(reasons)} if reasons else {}


def all_alike(rows: np.ndarray) -> bool:
    """Whether every row of figures is the first, as far as a solve can tell."""
    return bool(np.allclose(rows, rows[0], rtol=1e-7, atol=1e-7, equal_nan=True))


def is_a_later_row(name: str) -> bool:
    """Whether it is a quantity that the comparisons of 0.2 did not have."""
    return name in QUANTITIES and all(name != row.name for row in RELEASED_ROWS)


def released_first(columns: Iterable[str]) -> list[str]:
    """Scripts may read a table of `scalars` by position, so newer columns go last."""

    def age(column: str) -> tuple[bool, bool]:
        is_a_later_quantity = column in QUANTITIES and column not in (*SUMMARY_0_1, *SUMMARY_0_2)
        under_a_policy = column.partition(".")[2]
        is_later = is_a_later_quantity or is_a_later_row(under_a_policy) or column.startswith(_NEWEST)
        return is_later, column.startswith(_ADDED_IN_0_2)

    return sorted(columns, key=age)

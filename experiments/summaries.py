"""A result's summary as one row of a table, as sweeps and batches list it."""

from collections.abc import Iterable, Mapping
from typing import Any

_AFTER_VERSION_0_1 = (
    "surplus",
    "rationing",
    "social_welfare",
    "cruise_",
    "gini_absolute",
    "mode_flows.outside",
    "rule_evaluations",
    "design.",
)


def scalars(summary: Mapping[str, Any]) -> dict[str, Any]:
    """A summary as one row of a table: its single values, and the people in each mode."""
    row = {key: value for key, value in summary.items() if not isinstance(value, Mapping | list | tuple)}
    row.pop("format", None)
    return row | {f"mode_flows.{mode}": flow for mode, flow in summary.get("mode_flows", {}).items()}


def released_first(columns: Iterable[str]) -> list[str]:
    """Scripts may read a table of `scalars` by position, so newer columns go last."""
    return sorted(columns, key=lambda name: name.startswith(_AFTER_VERSION_0_1))

"""Before and after a result is written: whether its folder will do, and its summary as a row of a table."""

import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from parkpermit.scenarios import InputError, guards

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


def require_usable(out: Path) -> None:
    """Refuses, before any work, a folder that results could not or should not go into."""
    guards.refuse_scenario_folder(out)
    try:
        home = next(folder for folder in (out.resolve(), *out.resolve().parents) if folder.exists())
        with tempfile.TemporaryFile(dir=home):
            pass
    except (OSError, RuntimeError) as error:  # RuntimeError: a loop of links
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{out} cannot be written ({reason}); give another folder") from None


def scalars(summary: Mapping[str, Any]) -> dict[str, Any]:
    """A summary as one row of a table: its single values, and the people in each mode."""
    row = {key: value for key, value in summary.items() if not isinstance(value, Mapping | list | tuple)}
    row.pop("format", None)
    return row | {f"mode_flows.{mode}": flow for mode, flow in summary.get("mode_flows", {}).items()}


def released_first(columns: Iterable[str]) -> list[str]:
    """Scripts may read a table of `scalars` by position, so newer columns go last."""
    return sorted(columns, key=lambda name: name.startswith(_AFTER_VERSION_0_1))

"""What `optimize` returns when keys are varied."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from parkpermit import storage
from parkpermit.surrogate.result import SearchResult


@dataclass(frozen=True, eq=False, repr=False)
class DesignResult(SearchResult):
    """The best design found, which is never proven to be the best of all.

    Attributes:
        ranges: The low and the high end of each key.
        own_design: The scenario's own value of each key; None if it is not set, or if its cells differ.
        requirements: One line each: the `requirement`, its `quantity`, and that one's `value` at the design.
        allocate: The objective for which the allocation was optimised at each design, if any.
    """

    ranges: Mapping[str, tuple[float, float]]
    own_design: Mapping[str, float | None]
    requirements: pd.DataFrame
    allocate: str | None

    def summary(self) -> dict[str, Any]:
        """The contents of summary.json: the best design's equilibrium, the design, and the search."""
        met = dict(zip(self.requirements["requirement"], self.requirements["value"], strict=True))
        return super().summary() | {
            "design": dict(self.design),
            "ranges": {key: list(ends) for key, ends in self.ranges.items()},
            "requirements": storage.plain(met),
            "allocate": self.allocate,
        }

    def write(self, folder: str | PathLike[str]) -> None:
        """Users want `save`.

        Args:
            folder: One that the caller is staging.
        """
        super().write(folder)
        self.scenario.save(Path(folder, "scenario"))

    def _headlines(self) -> list[tuple[str, float]]:
        return [*self.design.items(), *super()._headlines()]

    def __repr__(self) -> str:
        return (
            f"DesignResult(design={dict(self.design)}, objective={self.objective!r}, value={self.value:.6g}, "
            f"evaluations={self.evaluations})"
        )

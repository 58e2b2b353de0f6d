"""What `optimize` returns when keys are varied."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from parkpermit.solvers import Result
from parkpermit.surrogate.result import SearchResult


@dataclass(frozen=True, eq=False, repr=False)
class DesignResult(SearchResult):
    """The best design found, which is never proven to be the best of all.

    Attributes:
        ranges: The low and the high end of each key.
        own_design: The scenario's own value of each key; None if it is not set, or if its cells differ.
        requirements: One line each: the `requirement`, its `quantity`, and that one's `value` at the design.
        allocate: The objective for which the allocation was optimised at each design, if any.
        efficiency: The design's gain in social welfare over the scenario as given, as a share of the
            optimum's. The local methods work it out; where they cannot, a notice says why.
        over_given: `result` with its gains measured from the scenario as given, where the design also
            moves the baseline. The report's first screen shows it.
    """

    ranges: Mapping[str, tuple[float, float]]
    own_design: Mapping[str, float | None]
    requirements: pd.DataFrame
    allocate: str | None
    efficiency: float | None = None
    over_given: Result | None = None

    def findings(self) -> dict[str, Any]:
        """Those of any search, and the design."""
        return super().findings() | {
            "design": dict(self.design),
            "ranges": {key: list(ends) for key, ends in self.ranges.items()},
            "requirements": dict(
                zip(self.requirements["requirement"], self.requirements["value"], strict=True)
            ),
            "allocate": self.allocate,
            "efficiency": self.efficiency,
        }

    def parts(self) -> dict[str, Any]:
        """The scenario with the best design."""
        return {"scenario": self.scenario}

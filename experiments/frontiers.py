"""The frontier between equity and welfare, as the command line shows and saves it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from parkpermit.results import BaseResult
from parkpermit.scenarios import Scenario


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(BaseResult):
    scenario: Scenario
    table: pd.DataFrame  # as `surrogate.frontier` returns it
    options: Mapping[str, Any]

    @property
    def points(self) -> pd.Index:
        return pd.RangeIndex(1, len(self.table) + 1, name="point")

    @property
    def permits(self) -> pd.DataFrame:
        """A column for each point, by the place of each internal row in the demand."""
        held = self.table.filter(regex=r"^permits_\d+$").set_axis(self.points).T
        return held.rename(index=lambda name: int(name.removeprefix("permits_")))

    def findings(self) -> dict[str, Any]:
        return {"points": self.table.to_dict("records"), "options": self.options}

    def tables(self) -> dict[str, pd.DataFrame]:
        names = self.scenario.demand.iloc[self.permits.index][["origin", "destination", "group", "users"]]
        return {
            "frontier": self.table.set_axis(self.points).reset_index(),
            "allocations": names.join(self.permits.add_prefix("point_")),
        }

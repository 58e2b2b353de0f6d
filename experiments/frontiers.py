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

    def findings(self) -> dict[str, Any]:
        return {"points": self.table.to_dict("records"), "options": self.options}

    def tables(self) -> dict[str, pd.DataFrame]:
        permits = self.table.filter(regex=r"^permits_\d+$").set_axis(self.points).T
        rows = [int(name.removeprefix("permits_")) for name in permits.index]
        names = self.scenario.demand.iloc[rows][["origin", "destination", "group", "users"]]
        return {
            "frontier": self.table.set_axis(self.points).reset_index(),
            "allocations": names.join(permits.set_axis(rows).add_prefix("point_")),
        }

"""The frontier between equity and welfare, as the command line shows and saves it."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from parkpermit import storage
from parkpermit.experiments.failures import CONVERGED
from parkpermit.scenarios import Scenario

FRONTIER_FORMAT = 1


@dataclass(frozen=True, eq=False)
class Frontier:
    scenario: Scenario
    table: pd.DataFrame  # as `surrogate.frontier` returns it
    options: Mapping[str, Any]

    @property
    def points(self) -> pd.Index:
        return pd.RangeIndex(1, len(self.table) + 1, name="point")

    def summary(self) -> dict[str, Any]:
        return {
            "format": FRONTIER_FORMAT,
            "status": CONVERGED,
            "scenario": self.scenario.settings.name,
            "points": self.table.to_dict("records"),
            "options": dict(self.options),
            "input_hash": self.scenario.fingerprint,
            "settings": self.scenario.settings.model_dump(mode="json"),
            "versions": {"parkpermit": version("parkpermit")},
        }

    def write(self, folder: Path) -> None:
        storage.write_json(folder / "summary.json", self.summary())
        storage.write_table(self.table.set_axis(self.points).reset_index(), folder / "frontier.csv")
        permits = self.table.filter(regex=r"^permits_\d+$").set_axis(self.points).T
        rows = [int(name.removeprefix("permits_")) for name in permits.index]
        names = self.scenario.demand.iloc[rows][["origin", "destination", "group", "users"]]
        storage.write_table(
            names.join(permits.set_axis(rows).add_prefix("point_")), folder / "allocations.csv"
        )

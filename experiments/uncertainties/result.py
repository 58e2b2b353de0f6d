"""What `uncertainty` returns, and its files."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from parkpermit.errors import InputError
from parkpermit.experiments.calibration.result import ESTIMATES
from parkpermit.experiments.uncertainties import statistics
from parkpermit.failures import CONVERGED, PARTIAL
from parkpermit.results import BaseResult
from parkpermit.scenarios import Scenario
from parkpermit.solvers.quantities import READINGS

_HEADLINES = (*READINGS, "efficiency", "welfare", "revenue", "equity", "permit_price", "street_occupancy")
_FEW_DRAWS = 20


@dataclass(frozen=True, eq=False, repr=False)
class Uncertainty(BaseResult):
    """The policies at many draws. Each statistic counts the draws that it rests on, and fills none in.

    Attributes:
        scenario: The scenario as it was given.
        keys: How each `key` was drawn.
        draws: A row for each draw and policy: the keys, `status`, the measures, and a failure's `reason`.
        seed: That of the draws.
        run_notices: The notices of the input and of the solves.
        against: The scenario from which gains are measured, if it is another.
    """

    scenario: Scenario
    keys: pd.DataFrame
    draws: pd.DataFrame
    seed: int
    run_notices: tuple[str, ...]
    against: Scenario | None = None

    @staticmethod
    def refuse_folder(folder: Path) -> None:
        """Bands must not take the place of the calibration that they may come from.

        Args:
            folder: Where they would be saved.
        """
        if (folder / ESTIMATES).exists():
            raise InputError(f"{folder} holds a calibration, which would be replaced; give another folder")

    @property
    def policies(self) -> list[str]:
        """Those that were solved at each draw."""
        return list(dict.fromkeys(self.draws["policy"]))

    @cached_property
    def drawn(self) -> pd.DataFrame:
        """The keys' values, with a row for each draw."""
        return self.draws.drop_duplicates("draw").set_index("draw")[self.keys["key"].tolist()]

    @cached_property
    def values(self) -> dict[str, pd.DataFrame]:
        """For each measure, a row for each draw and a column for each policy. NaN where there is none."""
        measures = self.draws.loc[:, "status":].columns.drop(["status", "cause", "reason"])
        table = self.draws.set_index(["draw", "policy"])
        return {name: table[name].unstack()[self.policies] for name in measures}

    @cached_property
    def bands(self) -> pd.DataFrame:
        """For each `policy` and `measure`, the percentiles `p05`, `p50` and `p95` over its `draws`."""
        return statistics.bands(self.values)

    @cached_property
    def differences(self) -> pd.DataFrame:
        """The bands of one policy less another, such as `permits - booking`, and the share `above_zero`."""
        return statistics.differences(self.values)

    @cached_property
    def wins(self) -> pd.DataFrame:
        """For each `policy` and each `measure` that has a better end, the `share` of draws that it wins."""
        return statistics.wins(self.values)

    @cached_property
    def influence(self) -> pd.DataFrame:
        """For each band and `key`, the `share` of the variance that the key explains alone."""
        return statistics.influence(self.values, self.drawn)

    @property
    def failures(self) -> pd.DataFrame:
        """The rows of `draws` that have no result."""
        failed = self.draws[self.draws["status"] != CONVERGED]
        return failed[["draw", *self.drawn, "policy", "cause", "reason"]]

    @property
    def notices(self) -> tuple[str, ...]:
        """What a reader of the bands should know."""
        count, failed, notices = len(self.drawn), self.failures["draw"].nunique(), []
        if failed:
            counts = self.failures["policy"].value_counts(sort=False)
            by_policy = ", ".join(f"{number:,} under {policy}" for policy, number in counts.items())
            notices.append(
                f"{failed:,} of {count:,} draws failed ({by_policy}). "
                "The bands describe only the others, and so leave out what may be the worst cases."
            )
        if count < _FEW_DRAWS:
            notices.append(f"{count} draws are too few for a 5th and a 95th percentile; use 64 or more.")
        return (*notices, *self.run_notices)

    def headlines(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows of the measures that people read first, in that order.

        Args:
            table: `bands`, `differences` or `influence`.
        """
        return pd.concat([table[table["measure"] == name] for name in _HEADLINES], ignore_index=True)

    def findings(self) -> dict[str, Any]:
        """The draws, and the bands of the headlines."""
        failed = self.failures["draw"].nunique()
        return {
            "status": PARTIAL if failed else CONVERGED,
            "draws": len(self.drawn),
            "failed": failed,
            "failed_by_policy": {name: (self.failures["policy"] == name).sum() for name in self.policies},
            "seed": self.seed,
            "keys": self.keys.to_dict("records"),
            "bands": self.headlines(self.bands).to_dict("records"),
            "differences": self.headlines(self.differences).to_dict("records"),
            "wins": self.wins.to_dict("records"),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """Its CSV files, by name."""
        return {name: getattr(self, name) for name in ("draws", "bands", "differences", "wins", "influence")}

    def overview(self) -> pd.DataFrame:
        """The bands of the headlines."""
        return self.headlines(self.bands)

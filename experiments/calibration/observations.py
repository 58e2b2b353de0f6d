"""What was counted, and the same quantities read off an equilibrium."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from parkpermit.models.arrays import Floats
from parkpermit.solvers import Result

PLACES = ("lot", "from", "to", "group", "mode")

Row = Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Observations:
    """`picks` has a matrix for each policy and measure, which adds up `_quantities` for each observation."""

    frame: pd.DataFrame
    picks: Mapping[tuple[str, str], sparse.csr_array]
    notices: tuple[str, ...]

    @property
    def policies(self) -> list[str]:
        return list(dict.fromkeys(self.frame["policy"]))

    def modelled(self, results: Mapping[str, Result]) -> Floats:
        """What the model gives for each observation, from a result for each of `policies`."""
        values = np.zeros(len(self.frame))
        for (policy, measure), pick in self.picks.items():
            quantities = _quantities(results[policy], measure)
            if measure == "share":  # of the people as they are now, for a key may change their number
                by_mode = quantities.reshape(-1, len(results[policy].scenario.column("demand", "users")))
                everybody = np.tile(by_mode.sum(axis=0), len(by_mode))
                people = pick @ everybody
                values += (pick @ quantities) / np.where(people > 0, people, 1.0)
            else:
                values += pick @ quantities
        return values

    @cached_property
    def names(self) -> list[str]:
        several = len(self.policies) > 1
        return [_name(row) + f" under {row['policy']}" * several for row in rows_of(self.frame)]


def _quantities(result: Result, measure: str) -> Floats:
    if measure == "flow":
        return result.links["flow"].to_numpy(float)
    if measure == "permit_price":  # their sum, then each period's
        prices = np.zeros(len(result.scenario.day.names))
        if len(prices) > 1:
            prices[: len(result.markets)] = result.markets["price"]
        return np.array([result.permit_price, *prices], float)
    if measure == "share":  # people by mode, then by demand row; `classes` would solve the baseline
        return result.equilibrium.accounts.mode_users.sum(axis=1).T.ravel()
    return result.lots[measure].to_numpy(float)


def rows_of(frame: pd.DataFrame) -> list[Row]:
    texts = ("measure", "policy", "period", *PLACES)
    return [dict(zip(texts, cells, strict=True)) for cells in frame[list(texts)].to_numpy(object)]


def _name(row: Row) -> str:
    return {
        "flow": "flow from {from} to {to}",
        "present": "cars present at {lot}",
        "occupancy": "occupancy of {lot}",
        "search_minutes": "search minutes at {lot}",
        "share": "{mode} share of " + ("{group}" if row["group"] else "everybody"),
        "permit_price": "permit price",
    }[row["measure"]].format_map(row) + f" in {row['period']}" * bool(row["period"])

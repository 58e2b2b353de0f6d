"""What was counted, and the same quantities read off an equilibrium."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from parkpermit.models.arrays import Floats, Ints, totals
from parkpermit.models.parking.policies import PERMITS
from parkpermit.solvers import Result
from parkpermit.solvers.derivatives.seeds import Seeds, of_column, of_trips

PLACES: tuple[str, ...] = ("lot", "from", "to", "group", "mode")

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
        return np.sum([self.under(policy, results[policy]) for policy in self.policies], axis=0)

    def under(self, policy: str, result: Result) -> Floats:
        """0 for the observations under other policies."""
        values = np.zeros(len(self.frame))
        for measure, pick in self._picks_under(policy).items():
            quantities = _quantities(result, measure)
            if measure == "share":
                people = pick @ _everybody(result, quantities)
                values += (pick @ quantities) / np.where(people > 0, people, 1.0)
            else:
                values += pick @ quantities
        return values

    def seeds(self, policy: str, result: Result, rows: Ints) -> Iterator[Seeds] | None:
        """Of these observations, which are under the policy. None if one of them has none."""
        picks, measures = self._picks_under(policy), self.frame["measure"].to_numpy()
        if "fee_elasticity" in picks:
            return None
        return (_seeds(result, measures[row], _row(picks[measures[row]], row)) for row in rows)

    def _picks_under(self, policy: str) -> dict[str, sparse.csr_array]:
        return {measure: pick for (under, measure), pick in self.picks.items() if under == policy}

    @cached_property
    def names(self) -> list[str]:
        several = len(self.policies) > 1
        return [
            f"{_name(row)} under {row['policy']}" if several else _name(row) for row in rows_of(self.frame)
        ]


def _quantities(result: Result, measure: str) -> Floats:
    if measure == "flow":
        return result.links["flow"].to_numpy(float)
    if measure == "permit_price":  # their sum, then each period's
        prices, accounts = np.zeros(len(result.scenario.day.names)), result.equilibrium.accounts
        market = accounts.built_in_market(PERMITS)
        prices[: len(market)] = accounts.prices[market]
        return np.array([result.permit_price, *prices], float)
    if measure == "fee_elasticity":
        return np.array([result.fee_elasticity], float)
    if measure == "share":  # people by mode, then by demand row; `classes` would solve the baseline
        return result.equilibrium.accounts.mode_users.sum(axis=1).T.ravel()
    return result.lots[measure].to_numpy(float)


def _everybody(result: Result, by_mode: Floats) -> Floats:
    """The people of each entry's demand row as they are now, for a key may change their number."""
    people = by_mode.reshape(-1, len(result.scenario.column("demand", "users")))
    return np.tile(people.sum(axis=0), len(people))


def _row(matrix: sparse.csr_array, row: int) -> Floats:
    entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return totals(matrix.indices[entries], matrix.data[entries], matrix.shape[1])


def _seeds(result: Result, measure: str, weights: Floats) -> Seeds:
    """Of a weighted sum of `_quantities`."""
    problem = result.equilibrium.problem
    if measure == "permit_price":
        market = result.equilibrium.accounts.built_in_market(PERMITS)
        by_limit = np.zeros(len(problem.limits))
        by_limit[market] = weights[0] + weights[1 : 1 + len(market)]
        return Seeds(prices=by_limit)
    if measure == "share":
        by_mode = _quantities(result, measure)
        people = weights @ _everybody(result, by_mode) or 1.0
        counted = weights.reshape(-1, len(problem.users)).T
        share = weights @ by_mode / people
        return of_trips(problem, (counted - share * counted.sum(axis=1, keepdims=True)) / people)
    return of_column(problem, "links" if measure == "flow" else "lots", measure, weights)


def rows_of(frame: pd.DataFrame) -> list[Row]:
    texts = ("measure", "policy", "period", *PLACES)
    return [dict(zip(texts, cells, strict=True)) for cells in frame[list(texts)].to_numpy(object)]


def _name(row: Row) -> str:
    name = {
        "flow": "flow from {from} to {to}",
        "present": "cars present at {lot}",
        "occupancy": "occupancy of {lot}",
        "search_minutes": "search minutes at {lot}",
        "share": "{mode} share of " + ("{group}" if row["group"] else "everybody"),
        "permit_price": "permit price",
        "fee_elasticity": "fee elasticity",
    }[row["measure"]].format_map(row)
    return f"{name} in {row['period']}" if row["period"] else name

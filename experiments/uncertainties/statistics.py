"""Bands, differences, wins and influence, from each measure's values by draw and policy."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.polynomial import legendre

from parkpermit.models.arrays import Floats
from parkpermit.solvers.quantities import MONEY, QUANTITIES, READINGS

BOTH = "social_welfare_both"  # a win under both readings of rationing
_FIRST_CONTESTS = (*READINGS, "surplus", "welfare", "revenue", "total_cost", "equity")
_SAID_BY_OTHERS = ("gini", "social_cost")  # by `equity`, and by `social_welfare`
_NOISE = 1e-7
_FEWEST_FOR_INFLUENCE = 8
_BAND = ["policy", "measure", "p05", "p50", "p95", "draws"]

Values = Mapping[str, pd.DataFrame]  # for each measure, a row for each draw and a column for each policy


def bands(values: Values) -> pd.DataFrame:
    return _by_policy([_band(*each) for each in _own(values)], _BAND)


def differences(values: Values) -> pd.DataFrame:
    """Taken draw by draw, so that what moves both policies alike cancels. A solver's noise counts as 0."""
    rows = []
    for pair, measure, gaps in _paired(values):
        real = gaps.where(gaps.abs() > _noise(values, measure), 0.0)
        rows.append((*_band(pair, measure, real), float((real > 0).mean())))
    return _by_policy(rows, [*_BAND, "above_zero"])


def wins(values: Values) -> pd.DataFrame:
    """Over the draws in which every rival has a value. Policies that tie share the draw."""
    best = {}
    senses = {name: QUANTITIES[name].sense for name in (*_FIRST_CONTESTS, *QUANTITIES) if name in values}
    for measure in (name for name, sense in senses.items() if sense and name not in _SAID_BY_OTHERS):
        rivals = values[measure].drop(columns="optimum", errors="ignore")  # the yardstick is no rival
        scores = rivals.dropna(axis="columns", how="all").dropna() * (1 if senses[measure] == "max" else -1)
        if len(scores) and len(scores.columns) > 1:
            best[measure] = scores.ge(scores.max(axis="columns") - _noise(values, measure), axis="index")
    if set(READINGS) <= set(best):
        best = {BOTH: best[READINGS[0]] & best[READINGS[1]]} | best
    rows = [
        (policy, measure, share, len(won))
        for measure, won in best.items()
        for policy, share in won.div(won.sum(axis="columns").clip(lower=1), axis="index").mean().items()
    ]
    return pd.DataFrame(rows, columns=["policy", "measure", "share", "draws"])


def influence(values: Values, keys: pd.DataFrame) -> pd.DataFrame:
    """For each measure that varies, its keys from the most influential down."""
    rows, all_ranks = [], keys.rank()
    noise = {measure: _noise(values, measure) for measure in values}
    for policy, measure, outcome in (*_own(values), *_paired(values)):
        if len(outcome) >= _FEWEST_FOR_INFLUENCE and np.ptp(outcome.to_numpy()) > noise[measure]:
            ranks = (all_ranks if len(outcome) == len(keys) else keys.loc[outcome.index].rank()).to_numpy()
            numbers, standing = outcome.to_numpy(), outcome.rank().to_numpy()
            shares = [_explained(column, numbers) for column in ranks.T]
            slopes = [_correlation(column, standing) for column in ranks.T]
            order = np.lexsort((-np.abs(slopes), -np.array(shares)))
            rows += [(policy, measure, keys.columns[at], shares[at], slopes[at]) for at in order]
    return _by_policy(rows, ["policy", "measure", "key", "share", "rank_correlation"])


def _explained(ranks: Floats, outcome: Floats) -> float:
    """Sobol's first-order index, as the adjusted R-squared of a polynomial in the key's rank.

    That needs no solves beyond the draws, and takes keys that are correlated.
    """
    count = len(ranks)
    degree = min(round(count ** (1 / 3)), 10)
    basis = legendre.legvander(2 * ranks / (count + 1) - 1, degree)
    centred = outcome - outcome.mean()
    coefficients, _, rank, _ = np.linalg.lstsq(basis, centred, rcond=None)
    unexplained = np.sum((centred - basis @ coefficients) ** 2) / (count - rank)
    return max(float(1 - unexplained / centred.var(ddof=1)), 0.0)


def _correlation(one: Floats, other: Floats) -> float:
    return float(np.corrcoef(one, other)[0, 1]) if np.ptp(one) else 0.0


def _own(values: Values) -> Iterator[tuple[str, str, pd.Series]]:
    for measure, table in values.items():
        for policy, column in table.items():
            if len(known := column.dropna()):
                yield str(policy), measure, known


def _paired(values: Values) -> Iterator[tuple[str, str, pd.Series]]:
    for measure, table in values.items():
        for first, second in combinations(table.columns, 2):
            if len(gaps := (table[second] - table[first]).dropna()):
                yield f"{second} - {first}", measure, gaps


def _band(policy: str, measure: str, outcome: pd.Series) -> tuple[object, ...]:
    """Each draw stands at the middle of its share of the probability, as evenly spread points do."""
    return policy, measure, *np.quantile(outcome, [0.05, 0.5, 0.95], method="hazen"), len(outcome)


def _noise(values: Values, measure: str) -> float:
    """A gap that the solves cannot tell from none. A welfare is a difference of total costs."""
    quantity = QUANTITIES.get(measure)
    is_a_total = quantity and quantity.unit == MONEY and (quantity.gain or quantity.sense)
    like = [measure, "total_cost"] if is_a_total else [measure]
    return _NOISE * max(1.0, *(np.nanmax(np.abs(values[name].to_numpy())) for name in like if name in values))


def _by_policy(rows: Sequence[tuple[object, ...]], columns: list[str]) -> pd.DataFrame:
    order = list(dict.fromkeys(row[0] for row in sorted(rows, key=lambda row: row[1] != "total_cost")))
    return pd.DataFrame(sorted(rows, key=lambda row: order.index(row[0])), columns=columns)

"""The paper's claims, each judged from our results by a stated rule."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from parkpermit.experiments.reports.tabular import Table
from parkpermit.experiments.study.findings import METHOD_NAMES, SIGNS, Findings, carless

HOLDS, FAILS, UNDECIDED = "holds", "does not hold", "undecided"
MARGIN = 0.01  # a smaller relative difference is no difference
SIGNIFICANCE = 0.05
_UNTOLD = "Undecided: a value is missing, or the replications do not tell."


class Claim(NamedTuple):
    claim: str
    verdict: str
    rule: str
    evidence: str


def below(one: float, other: float) -> bool:
    return one < other - MARGIN * max(abs(one), abs(other))


def rises(values: np.ndarray) -> bool:
    """Ends above its start, and no step falls by more than the margin of the whole range."""
    return below(values[0], values[-1]) and bool((np.diff(values) >= -MARGIN * np.ptp(values)).all())


def u_shaped(values: np.ndarray) -> bool:
    lowest = int(values.argmin())
    return rises(values[lowest::-1]) and rises(values[lowest:])


def sign_test(lead: pd.Series) -> tuple[str, int, int]:
    """Whether leads are more often positive than chance explains; with the wins and the losses."""
    from scipy.stats import binom

    wins, losses = int((lead > 0).sum()), int((lead < 0).sum())

    def telling(count: int) -> bool:
        return bool(binom.sf(count - 1, wins + losses, 0.5) < SIGNIFICANCE)

    never_ahead = not wins and 0.5 ** lead.count() < SIGNIFICANCE  # ties too can refute
    return HOLDS if telling(wins) else FAILS if telling(losses) or never_ahead else UNDECIDED, wins, losses


def _verdict(holds: bool, *evidence: float | np.ndarray) -> str:
    return UNDECIDED if np.isnan(np.hstack(evidence)).any() else HOLDS if holds else FAILS


def policy_claims(table: pd.DataFrame) -> Iterator[Claim]:
    """`table` is a comparison's."""
    rows = dict(zip(table.index, table.to_numpy(float), strict=True))
    none, booking, permits = rows["street_occupancy_with_overflow"]
    yield Claim(
        "Sharing relieves street parking",
        _verdict(below(booking, none) and below(permits, none), none, booking, permits),
        "Street and overflow cars over street spaces are fewer under both policies than with no sharing",
        f"{none:.2f} with no sharing, {booking:.2f} under booking, {permits:.2f} under permits",
    )
    for claim, rule, row, sign, form in (
        ("welfare", "Welfare is higher", rows["welfare"], 1, ",.0f"),
        (
            "welfare, if lost revenue counts (our test)",
            "Welfare plus the change in revenue is higher",
            rows["welfare"] + rows["revenue_change"],
            1,
            ",.0f",
        ),
        ("equity", "The Gini of cost is lower", rows["gini"], -1, ".3f"),
        (
            "equity, by the paper's measure",
            "Gini-within of benefit is lower",
            rows["gini_within_of_benefit"],
            -1,
            ".3f",
        ),
    ):
        _, booking, permits = row
        yield Claim(
            f"Permits beat booking on {claim}",
            _verdict(below(sign * booking, sign * permits), booking, permits),
            rule,
            f"{permits:{form}} against {booking:{form}}",
        )


def sweep_claims(equity: pd.DataFrame, welfare: pd.DataFrame) -> Iterator[Claim]:
    """The tables of two sweeps over the number of permits, each re-optimised for its objective."""
    permits = equity.iloc[:, 0].to_numpy()
    for claim, objective, column, sign, form in (
        ("The price falls with more permits", "welfare", welfare["permit_price"], -1, ".2f"),
        ("Welfare rises with more permits", "welfare", welfare["welfare"], 1, ",.0f"),
        (
            "Under the fairest allocation, the price rises with more permits",
            "equity",
            equity["permit_price"],
            1,
            ".2f",
        ),
    ):
        values = column.to_numpy(float)
        yield Claim(
            claim,
            _verdict(rises(sign * values), values),
            f"Optimised for {objective}, it ends {'higher' if sign > 0 else 'lower'}; no step goes back",
            f"{values[0]:{form}} at {permits[0]:,} permits, {values[-1]:{form}} at {permits[-1]:,}",
        )
    values = equity["equity"].to_numpy(float)
    lowest = int(np.nan_to_num(values, nan=np.inf).argmin())
    marks = sorted({0, int(values[: lowest + 1].argmax()), lowest, len(values) - 1})
    evidence = ", ".join(f"{values[at]:.3f} at {permits[at]:,}" for at in marks)
    yield Claim(
        "The Gini is lowest at a middling number of permits",
        _verdict(below(values[lowest], values[[0, -1]].min()), values),
        "Optimised for equity, its lowest point is below both ends",
        evidence,
    )
    yield Claim(
        "The Gini is U-shaped",
        _verdict(u_shaped(values), values),
        "Optimised for equity, it only falls before that point, and only rises after it",
        evidence,
    )


def _allocation_claims(findings: Findings) -> Iterator[Claim]:
    (fair, share), (efficient, _) = (carless(findings.best(o).scenario) for o in ("equity", "welfare"))
    pro_rata = share * findings.scenario.total_permits
    for claim, other, name in (
        ("", pro_rata, "pro rata"),
        (" more than welfare does", efficient, "the best for welfare"),
    ):
        yield Claim(
            f"Equity favours the carless{claim}",
            _verdict(below(other, fair), other, fair),
            f"The fairest allocation found gives them more permits than {name}",
            f"{fair:,} against {other:,.0f}",
        )


def kriging_claim(claim: str, quality: str, scores: pd.DataFrame) -> Claim:
    """`scores` has a row for each seed and a column for each method; more is better."""
    scores = scores.reindex(columns=["kriging", "rbf", "ga"])
    tests = {rival: sign_test(scores["kriging"] - scores[rival]) for rival in ("rbf", "ga")}
    verdicts = {verdict for verdict, *_ in tests.values()}
    return Claim(
        claim,
        FAILS if FAILS in verdicts else UNDECIDED if UNDECIDED in verdicts else HOLDS,
        f"Seed by seed it is {quality} than each, by a one-sided sign test at {SIGNIFICANCE:.0%}. The claim "
        f"fails if either is {quality} by that test, or if it is never ahead of one in five seeds or more",
        "; ".join(
            f"won {wins} and lost {lost} against {METHOD_NAMES[r]}" for r, (_, wins, lost) in tests.items()
        ),
    )


def _search_claims(findings: Findings) -> Iterator[Claim]:
    for name, sign in SIGNS.items():
        # Rounded, so that two searches that end at one allocation tie.
        yield kriging_claim(
            f"Kriging beats RBF and GA on {name}", "better", sign * findings.by_seed(name).round(6)
        )
    seconds = findings.by_seed("welfare", "search_seconds")
    yield kriging_claim("Kriging takes less time than RBF and GA", "quicker", -seconds)


def _table(title: str, claims: Iterable[Claim], note: str) -> Table:
    note = f"The verdicts are about our reconstruction, not about the paper's own network. {note}"
    return Table(title, pd.DataFrame(claims).rename(columns=str.capitalize), note)


def search_claims_table(findings: Findings) -> Table:
    return _table("The paper's claims on its search", _search_claims(findings), _UNTOLD)


def claims_table(findings: Findings) -> Table:
    """Each claim with its verdict, rule and evidence.

    Args:
        findings: Without replications, the claims on the searches are left out.
    """
    claims = [
        *policy_claims(findings.comparison.table),
        *sweep_claims(findings.sweeps["equity"].table, findings.sweeps["welfare"].table),
        *_allocation_claims(findings),
        *(_search_claims(findings) if len(findings.runs) else ()),
    ]
    note = f"Outside the sign tests, a difference under {MARGIN:.0%} counts as none. {_UNTOLD}"
    return _table("The paper's claims on the reconstruction", claims, note)

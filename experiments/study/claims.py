"""The paper's claims, each judged from our results by a stated rule."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from parkpermit.experiments.reports.tabular import TitledTable
from parkpermit.experiments.study.findings import METHOD_NAMES, SIGNS, Findings, carless
from parkpermit.experiments.verdicts import DEPENDS
from parkpermit.scenarios import Scenario
from parkpermit.solvers import Result
from parkpermit.solvers.quantities import READINGS

HOLDS, FAILS, UNDECIDED = "holds", "does not hold", "undecided"
MARGIN = 0.01  # a smaller relative difference is no difference
SIGNIFICANCE = 0.05
_ROUNDING = 1e-8  # relative: two searches that end at one allocation differ by less

_BOTH = "both where rationing is waste and where it is free"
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


def lead_of(one: ArrayLike, other: ArrayLike) -> np.ndarray:
    """By how much one score is higher, and 0 where that is only the solver's rounding."""
    return np.where(np.isclose(one, other, rtol=_ROUNDING, atol=0), 0.0, np.subtract(one, other))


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


def _welfare_verdict(holds: Iterable[bool], *evidence: np.ndarray) -> str:
    """`holds` has the answer under each reading of rationing."""
    verdicts = {_verdict(each, *evidence) for each in holds}
    return verdicts.pop() if len(verdicts) == 1 else DEPENDS


def policy_claims(table: pd.DataFrame) -> Iterator[Claim]:
    """`table` has a row for each measure and a column for each policy, as a comparison's does."""
    rows = dict(zip(table.index, table[["none", "booking", "permits"]].to_numpy(float), strict=True))
    none, booking, permits = rows["street_occupancy_with_overflow"]
    yield Claim(
        "Sharing relieves street parking",
        _verdict(below(booking, none) and below(permits, none), none, booking, permits),
        "Street and overflow cars over street spaces are fewer under both policies than with no sharing",
        f"{none:.2f} with no sharing, {booking:.2f} under booking, {permits:.2f} under permits",
    )
    welfare = np.array([rows[name] for name in (*READINGS, "welfare")])
    for claim, worse, better in (
        ("Booking beats no sharing", 0, 1),
        ("Permits beat no sharing", 0, 2),
        ("Permits beat booking", 1, 2),
    ):
        pairs = welfare[:, [worse, better]]
        waste, free, papers = (
            f"{high:z,.0f} against {low:z,.0f}" if worse else f"{high:z,.0f}" for low, high in pairs
        )
        yield Claim(
            f"{claim} on welfare",
            _welfare_verdict((below(*pair) for pair in pairs[:2]), *pairs[:2]),
            f"Social welfare is higher, {_BOTH}",
            f"{waste} if rationing is waste; {free} if it is free; {papers} by the paper's measure",
        )
    for claim, rule, row in (
        ("equity", "The Gini of cost is lower", "gini"),
        ("equity, by the paper's measure", "Gini-within of benefit is lower", "gini_within_of_benefit"),
    ):
        _, booking, permits = rows[row]
        yield Claim(
            f"Permits beat booking on {claim}",
            _verdict(below(permits, booking), booking, permits),
            rule,
            f"{permits:.3f} against {booking:.3f}",
        )


def sweep_claims(equity: pd.DataFrame, welfare: pd.DataFrame) -> Iterator[Claim]:
    """The tables of two sweeps over the number of permits, each re-optimised for its objective."""
    permits = equity.iloc[:, 0].to_numpy()
    for claim, objective, column, sign in (
        ("The price falls with more permits", "welfare", welfare["permit_price"], -1),
        (
            "Under the fairest allocation, the price rises with more permits",
            "equity",
            equity["permit_price"],
            1,
        ),
    ):
        values = column.to_numpy(float)
        yield Claim(
            claim,
            _verdict(rises(sign * values), values),
            f"Optimised for {objective}, it ends {'higher' if sign > 0 else 'lower'}; no step goes back",
            f"{values[0]:.2f} at {permits[0]:,} permits, {values[-1]:.2f} at {permits[-1]:,}",
        )
    readings = welfare.reindex(columns=list(READINGS)).to_numpy(float).T
    waste, free = (_course(values, permits, -values, "z,.0f") for values in readings)
    yield Claim(
        "Welfare rises with more permits",
        _welfare_verdict(map(rises, readings), *readings),
        f"Optimised for the paper's welfare, social welfare ends higher and no step goes back, {_BOTH}",
        f"{waste} if rationing is waste; {free} if it is free",
    )
    values = equity["equity"].to_numpy(float)
    evidence = _course(values, permits, values, ".3f")
    yield Claim(
        "The Gini is lowest at a middling number of permits",
        _verdict(below(values.min(), values[[0, -1]].min()), values),
        "Optimised for equity, its lowest point is below both ends",
        evidence,
    )
    yield Claim(
        "The Gini is U-shaped",
        _verdict(u_shaped(values), values),
        "Optimised for equity, it only falls before that point, and only rises after it",
        evidence,
    )


def _course(values: np.ndarray, permits: np.ndarray, losses: np.ndarray, form: str) -> str:
    """A sweep at its ends, at its best step, and at the worst before that."""
    best = int(np.nan_to_num(losses, nan=np.inf).argmin())
    marks = sorted({0, int(losses[: best + 1].argmax()), best, len(values) - 1})
    return ", ".join(f"{values[at]:{form}} at {permits[at]:,}" for at in marks)


def allocation_claims(best: Mapping[str, Scenario]) -> Iterator[Claim]:
    """`best` has the best allocation found for each objective."""
    (fair, share), (efficient, _) = carless(best["equity"]), carless(best["welfare"])
    for claim, other, name in (
        ("", share * best["equity"].total_permits, "pro rata"),
        (" more than welfare does", efficient, "the best for welfare"),
    ):
        yield Claim(
            f"Equity favours the carless{claim}",
            _verdict(below(other, fair), other, fair),
            f"The fairest allocation found gives them more permits than {name}",
            f"{fair:,} against {other:,.0f}",
        )


def rotation_claims(rotating: float, fixed: float, unshared: Result | None) -> Iterator[Claim]:
    """Our own claims, from the least inequity found with and without rotation."""
    none = np.nan if unshared is None or unshared.equity is None else unshared.equity
    for rival, other in (("the fairest fixed allocation", fixed), ("no sharing", none)):
        yield Claim(
            f"Rotation is fairer than {rival} (our claim)",
            _verdict(below(rotating, other), rotating, other),
            "The Gini of cost is lower if the people of each demand row take turns with its permits",
            f"{rotating:.3f} against {other:.3f}",
        )


def kriging_claim(claim: str, quality: str, scores: pd.DataFrame) -> Claim:
    """`scores` has a row for each seed and a column for each method; more is better."""
    scores = scores.reindex(columns=["kriging", "rbf", "ga"])
    tests = {
        rival: sign_test(pd.Series(lead_of(scores["kriging"], scores[rival]))) for rival in ("rbf", "ga")
    }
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
        yield kriging_claim(f"Kriging beats RBF and GA on {name}", "better", sign * findings.by_seed(name))
    seconds = findings.by_seed("welfare", "search_seconds")
    yield kriging_claim("Kriging takes less time than RBF and GA", "quicker", -seconds)


def _table(title: str, claims: Iterable[Claim], note: str) -> TitledTable:
    note = f"The verdicts are about our reconstruction, not about the paper's own network. {note}"
    return TitledTable(title, pd.DataFrame(claims).rename(columns=str.capitalize), note)


def search_claims_table(findings: Findings) -> TitledTable:
    return _table("The paper's claims on its search", _search_claims(findings), _UNTOLD)


def claims_table(findings: Findings) -> TitledTable:
    """Each claim with its verdict, rule and evidence.

    Args:
        findings: Without replications, the claims on the searches are left out.
    """
    claims = [
        *policy_claims(findings.comparison.table),
        *sweep_claims(findings.sweeps["equity"].table, findings.sweeps["welfare"].table),
        *allocation_claims({objective: findings.best(objective).scenario for objective in SIGNS}),
        *rotation_claims(
            findings.rotating.value, findings.best("equity").value, findings.comparison.results.get("none")
        ),
        *(_search_claims(findings) if len(findings.runs) else ()),
    ]
    note = (
        f"Outside the sign tests, a difference under {MARGIN:.0%} counts as none. A verdict on welfare "
        f"must hold {_BOTH}, or else it depends. {_UNTOLD}"
    )
    return _table("The paper's claims on the reconstruction", claims, note)

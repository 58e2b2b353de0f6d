"""The table of quantities as a comparison shows it: the rows of the paper's Table 3, and all the others."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from parkpermit.experiments.verdicts import welfare_noise
from parkpermit.models import bounded_by_optimum
from parkpermit.scenarios import Scenario
from parkpermit.solvers.quantities import QUANTITIES, RELEASED_ROWS

if TYPE_CHECKING:
    from parkpermit.solvers import Result

PUBLISHED_ELASTICITIES = (-1.0, -0.05)
_UNLIKE_PEOPLE = (
    "The fee elasticity is {:.2g} under '{}', outside the published range of -0.05 to -1: {}. Check the "
    "logit scales, or calibrate them. Scales per unit of money do not carry over to another currency."
)


def measures_of(result: "Result", optimum: "Result | None" = None) -> dict[str, float | None]:
    """A value for each quantity, or None. `optimum` is that of the same scenario."""
    values = {name: quantity.of(result) for name, quantity in QUANTITIES.items()}
    return values | {"efficiency": efficiency(result, optimum)}


def efficiency(result: "Result", optimum: "Result | None") -> float | None:
    """Social welfare over the optimum's. It has no value where even the optimum gains nothing."""
    if optimum is None or result.social_welfare is None or optimum.social_welfare is None:
        return None
    gains = optimum.social_welfare > 2 * welfare_noise(optimum)
    return result.social_welfare / optimum.social_welfare if gains else None


def beyond_the_optimum(scenarios: Mapping[str, Scenario]) -> dict[str, str]:
    """A notice for each of these policies whose welfare the optimum does not bound."""
    reasons = {policy: bounded_by_optimum(one) for policy, one in scenarios.items() if policy != "optimum"}
    return {
        policy: f"The optimum is no bound on '{policy}', whose efficiency may pass 1: {why}."
        for policy, why in reasons.items()
        if why
    }


def elasticity_notices(result: "Result") -> list[str]:
    """Says so if the fee elasticity is outside the published range."""
    (steepest, flattest), elasticity = PUBLISHED_ELASTICITIES, result.fee_elasticity
    if elasticity is None or steepest <= elasticity <= flattest:
        return []
    sense = "drivers answer fees more sharply than people have been seen to"
    if elasticity > flattest:
        sense = "fees hardly move cars here, as when the lots are full or drivers have no other choice"
    return [_UNLIKE_PEOPLE.format(elasticity, result.policy, sense)]


def rows_to_show(table: pd.DataFrame, scenario: Scenario) -> list[str]:
    """The keys of a table of measures in the order for reading, less those that would say nothing."""
    equity = scenario.settings.equity
    is_a_gini_of_cost = equity.measure in ("gini", "gini-absolute") and equity.basis == "cost"
    repeated = "equity" if is_a_gini_of_cost and equity.sharing == "fixed" else None
    filled = [QUANTITIES[name] for name in table.dropna(how="all").index]
    keys = []
    for row in RELEASED_ROWS:
        if not row.after and row.name != repeated:
            keys += [row.name, *(other.name for other in filled if other.after == row.name)]
    return keys


def label_of(key: str, result: "Result") -> str:
    return QUANTITIES[key].heading(result.scenario)


def formatted(value: float | None, decimals: int) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:z,.{decimals}f}"

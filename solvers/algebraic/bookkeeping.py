"""What the package can know of a changed model's costs, revenue, prices and logsums.

The scenario *explains* an answer if, at its loads and prices, people who face only its costs choose
its flows and have its logsums. Then the usual accounts hold. Otherwise people also answer to something of the
user's, and only `model.account` can say whether that is paid, lost, a taste or rationing.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parkpermit.errors import InputError, some_of, suggest
from parkpermit.models.arrays import Floats, totals
from parkpermit.models.formulations import Model
from parkpermit.models.parking.solution import Bookkeeping
from parkpermit.solvers.check import measure
from parkpermit.solvers.equilibrium import Equilibrium

ACCOUNTS = ("revenue", "loss", "taste", "rationing")
_LEEWAY = 10  # times the tolerance: the model was checked on its own terms, and not on these


class Doubts(NamedTuple):
    """What an answer's duals may not mean, each with the reason."""

    prices: dict[int, str]  # by the problem's limit
    logsums: str | None
    operators_costs: str | None


def account_of(model: Model) -> str | None:
    account = getattr(model, "account", None)
    if account is not None and not (isinstance(account, str) and account in ACCOUNTS):
        raise InputError(f"model.account is '{account}'; {suggest(str(account), ACCOUNTS)}")
    return account


def books_of_tolls(found: Equilibrium, account: str | None) -> Bookkeeping:
    """The duals of constraints on links are shadow prices, unless the model says otherwise."""
    problem, toll = found.problem, found.solution.link_toll
    if toll is None:
        return Bookkeeping()
    on_legs = problem.per_person(toll)
    return Bookkeeping(
        account=account or "rationing", added=problem.at_classes(found.loading.expected(on_legs))
    )


def books_as_written(
    found: Equilibrium, doubts: Doubts, account: str | None, changes: list[str], tolerance: float
) -> Bookkeeping:
    unknown = {"logsum": doubts.logsums} if doubts.logsums else {}
    if doubts.operators_costs:
        unknown["revenue"] = doubts.operators_costs
    by_scenario = measure(found.problem, replace(found.solution, added_residual=0.0))
    if by_scenario and _explains(by_scenario, found, doubts, tolerance):
        is_equilibrium = not unknown and by_scenario.residual <= _LEEWAY * tolerance
        return Bookkeeping(unknown=unknown, is_the_scenarios=is_equilibrium)
    if doubts.prices:
        unknown["prices"] = list(doubts.prices.values())[-1]  # of a market, if any is in doubt
    if account and not (doubts.logsums or doubts.prices):
        return Bookkeeping(unknown=unknown, account=account, added=_unexplained(found))
    unexplained = (
        f"people's choices answer to your changes ({some_of(changes)}), and only you know whether "
        f"they pay for those; set model.account to one of {some_of(ACCOUNTS)}, or state a rule"
    )
    reason = doubts.logsums or unknown.get("prices") or unexplained
    unknown = dict.fromkeys(("cost", "revenue", "rationing"), reason) | unknown
    return Bookkeeping(unknown=unknown, unknown_prices=tuple(doubts.prices))


def _explains(by_scenario: Equilibrium, found: Equilibrium, doubts: Doubts, tolerance: float) -> bool:
    problem = found.problem
    same_flows = np.abs(by_scenario.arc_flow - found.arc_flow).max(initial=0.0) <= _LEEWAY * tolerance
    takes_cheapest = (by_scenario.relative_gap or 0.0) <= 1e-3 * tolerance
    difference = problem.arrivals @ np.abs(by_scenario.loading.logsum - found.loading.logsum)
    same_logsums = difference <= tolerance * problem.resources.per_minute * problem.users.sum()
    return bool(same_flows and takes_cheapest and (same_logsums or doubts.logsums))


def _unexplained(found: Equilibrium) -> Floats:
    """For each class, its logsum less what the scenario's costs and the spread of its choices account for."""
    problem, loading = found.problem, found.loading
    chain = problem.chain
    entropy = np.log(np.maximum(loading.chance, 1e-300)) / chain.arc_scale
    by_arc = problem.leg_cost(found.unknowns, found.solution.tolls)[chain.leg] + chain.prior + entropy
    by_state = totals(chain.tail, loading.chance * by_arc, chain.states)
    return problem.at_classes(loading.logsum - loading.accumulate(by_state))

"""A policy is a set of rules. The built-in ones are written here as a user would write them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from parkpermit.scenarios import Scenario
from parkpermit.scenarios.rules import Rule
from parkpermit.scenarios.settings import OPTIMUM, WITHOUT_HOLDERS

PERMITS, SHARED_SPACES = "permits", "shared_spaces"  # the built-in markets
# The other built-in rules have a dot in their names, which no user's rule may have.
BOOKING_FEE, NO_GUESTS, HOLDERS_DO_NOT_CRUISE = "guests.fee", "guests.banned", "holders.no_cruising"


@dataclass(frozen=True)
class Policy:
    kind: str
    rules: dict[str, Rule]  # its own, and those of the scenario that exist under it
    built_in: frozenset[str]  # the names of those that the user did not write

    @property
    def has_holders(self) -> bool:
        return self.kind not in WITHOUT_HOLDERS

    def of_sort(self, *sorts: str) -> dict[str, Rule]:
        return {name: rule for name, rule in self.rules.items() if rule.sort in sorts}


def policy_rules(scenario: Scenario) -> dict[str, Rule]:
    """Every rule of the scenario's policy, by name: the built-in ones, and then the scenario's own.

    Under `optimum` they are given as written; it then takes out what is paid, and makes every price money.

    Args:
        scenario: The scenario, under its own policy.
    """
    return policy_of(scenario).rules


def policy_of(scenario: Scenario, kind: str | None = None) -> Policy:
    kind = kind or scenario.settings.policy.kind
    written = _BUILT_IN[kind](scenario) if kind in _BUILT_IN else {}
    built_in = {name: Rule(policy=(kind,), **keys) for name, keys in written.items()}
    own = {name: rule for name, rule in scenario.settings.rules.items() if rule.exists_under(kind)}
    return Policy(kind, built_in | own, frozenset(built_in))


def bounded_by_optimum(scenario: Scenario) -> str | None:
    """Why the optimum is no bound on the social welfare of the scenario's policy; None if it is one.

    Args:
        scenario: The scenario, under its own policy.
    """
    policy = policy_of(scenario)
    reasons = [
        f"the optimum puts no toll on what variant '{name}' adds" for name in scenario.settings.variants
    ]
    for name, rule in scenario.settings.rules.items():
        is_transfer = rule.sort == "cost" and rule.account == "revenue"
        limit = scenario.settings.rules.get(rule.takes_from or name, rule)
        in_policy, in_optimum = name in policy.rules, rule.exists_under(OPTIMUM)
        if is_transfer:
            continue
        if in_optimum and not in_policy and limit.ceiling is None:
            reasons.append(f"the optimum has rule '{name}', which the policy has not")
        elif in_policy and not in_optimum and rule.sort == "cost" and _may_be_a_gain(rule):
            reasons.append(f"rule '{name}' may be a gain that the optimum lacks")
        elif in_policy and rule.on == "link" and not in_optimum and (rule.ban or rule.limit == 0):
            reasons.append(f"rule '{name}' gives the policy other routes than the optimum's")
    return "; ".join(reasons) or None


def _may_be_a_gain(rule: Rule) -> bool:
    return isinstance(rule.cost, str) or (rule.cost or 0.0) < 0


Written = dict[str, dict[str, Any]]


def _none(scenario: Scenario) -> Written:
    return {NO_GUESTS: {"on": "lot", "where": {"guest": True}, "ban": True}}


def _booking(scenario: Scenario) -> Written:
    policy, guests = scenario.settings.policy, {"on": "lot", "where": {"guest": True}}
    return {
        BOOKING_FEE: guests | {"cost": policy.booking_fee or 0.0},
        SHARED_SPACES: guests | {"limit": policy.shared_spaces or 0, "price": "shadow"},
    }


def _permits(scenario: Scenario) -> Written:
    policy = scenario.settings.policy
    rules: Written = {
        PERMITS: {
            "on": "lot",
            "rate": "permit_rate",
            "limit": scenario.issued_permits,
            "price": "paid",
            "span": policy.permit_span,
            "floor": policy.price_floor,
            "ceiling": policy.price_ceiling,
            "given": 1,
            "given_to": {"holder": True},
        }
    }
    if (scenario.column("links", "permit_rate") > 0).any():
        rules["permits.on_links"] = {"on": "link", "rate": "permit_rate", "takes_from": PERMITS}
    if policy.trade_cost:
        buyers = {"mode": "booked", "holder": False}
        rules["permits.trade_cost"] = {
            "on": "trip",
            "where": buyers,
            "cost": policy.trade_cost,
            "account": "loss",
        }
    return rules | _holders_stay_in(scenario)


def _assigned(scenario: Scenario) -> Written:
    rate, kind = (scenario.column("lots", column) for column in ("permit_rate", "kind"))
    reserved = scenario.column("lots", "lot")[np.where(np.isnan(rate), kind == "booked", rate > 0)].tolist()
    only_holders = {"on": "lot", "where": {"lot": reserved}, "unless": {"holder": True}, "ban": True}
    return (
        _none(scenario)
        | ({"holders.reserved": only_holders} if reserved else {})
        | _holders_stay_in(scenario)
    )


def _holders_stay_in(scenario: Scenario) -> Written:
    ban = {"on": "trip", "where": {"holder": True, "mode": "cruise"}, "ban": True}
    return {} if scenario.settings.policy.holders_may_cruise else {HOLDERS_DO_NOT_CRUISE: ban}


_BUILT_IN = {"none": _none, "booking": _booking, "permits": _permits, "assigned": _assigned}

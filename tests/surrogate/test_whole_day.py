"""The searches under direct cruising, periods and the rules of the market, against enumeration."""

from contextlib import suppress
from functools import cache
from itertools import product

import numpy as np
import pytest

from parkpermit.errors import NoEquilibriumError
from parkpermit.solvers import solve
from parkpermit.solvers.allocation import AllocationModel
from parkpermit.solvers.derivatives.seeds import frozen_inequity_gradient
from parkpermit.surrogate import frontier
from parkpermit.surrogate.methods.exchange.frozen import FrozenEquity
from tests.cases import case
from tests.surrogate.small import search

RULES = {
    "plain": {},
    "free": {"policy.holders_may_cruise": True, "policy.auctioned": 1, "policy.price_ceiling": 9},
    "trade cost": {"policy.holders_may_cruise": True, "policy.trade_cost": 2, "policy.permit_span": "day"},
}


def small_block(rules, **equity):
    """Four internal rows of 5, 2, 2 and 4 people, over four periods."""
    block = case("block", policy__permits=5)
    demand = block.demand.assign(users=[5, 2, 2, 4, 1, 4, 2, 4], permits=np.nan)
    small = block.replace(demand=demand, lots=block.lots.assign(spaces=[4, 4, 2, 3, np.nan]))
    return small.with_settings(RULES[rules] | {f"equity.{key}": value for key, value in equity.items()})


@cache
def all_results(rules):
    scenario = small_block(rules)
    first = solve(scenario, "reduced")
    points = [p for p in product(range(6), range(3), range(3), range(5)) if sum(p) == scenario.total_permits]
    results = []
    for point in points:
        with suppress(NoEquilibriumError):  # residents who hold every permit can neither cruise nor sell
            results.append(solve(scenario.with_permits([*point, 0, 0, 0, 0]), "reduced", start=first))
    return results


@pytest.mark.parametrize("rules", ["plain", "trade cost"])
@pytest.mark.parametrize("name", ["welfare", "surplus", "social_welfare", "social_welfare_free_rationing"])
def test_exchange_finds_the_most_of_each_welfare(rules, name):
    values = [getattr(result, name) for result in all_results(rules)]
    found = search(small_block(rules), name, "exchange")
    assert np.ptp(values) > 0.01 and found.value == pytest.approx(max(values), rel=1e-6)
    assert found.evaluations < len(values) and not any("constant" in notice for notice in found.notices)


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("sharing", ["fixed", "rotating"])
@pytest.mark.parametrize(("measure", "basis"), [("gini-absolute", "cost"), ("gini", "surplus")])
def test_exchange_finds_the_fairest_and_proves_it_only_if_holders_choose_as_others_do(
    rules, sharing, measure, basis
):
    found = search(small_block(rules, measure=measure, basis=basis, sharing=sharing), method="exchange")
    least = min(result.measure(measure, basis, sharing) for result in all_results(rules))
    assert found.value == pytest.approx(least, rel=1e-5)
    assert found.bound == (found.value if rules == "free" else None)


@pytest.mark.parametrize("method", ["kriging", "rbf", "ga", "perturbation"])
def test_a_black_box_keeps_the_auctioned_permits_out_of_the_allocation(method):
    found = search(small_block("free", measure="gini-absolute"), method=method, extras=True)
    assert found.value == pytest.approx(min(each.measure("gini-absolute") for each in all_results("free")))
    assert found.scenario.total_permits == 4 and found.scenario.issued_permits == 5
    assert found.allocations["period"].tolist() == ["morning", "midday", "morning", "evening"]


@pytest.mark.parametrize("sharing", ["fixed", "rotating"])
@pytest.mark.parametrize(
    ("measure", "basis"), [("gini", "cost"), ("gini-within", "benefit"), ("gini-absolute", "surplus")]
)
def test_the_slope_of_a_gini_in_costs_is_that_of_differences(measure, basis, sharing):
    model = AllocationModel(
        case("block", equity__measure=measure, equity__basis=basis, equity__sharing=sharing)
    )
    accounts = model.reference.accounts
    slope = FrozenEquity(model, accounts.cost[model.rows]).by_cost(model.given)
    assert slope == pytest.approx(frozen_inequity_gradient(accounts)[1][model.rows], abs=1e-7)


def test_the_frontier_runs_between_the_best_of_each():
    table = frontier(small_block("plain", measure="gini-absolute", basis="surplus"), points=3)
    results = all_results("plain")
    assert table["welfare"].max() == pytest.approx(max(each.welfare for each in results))
    assert table["equity"].min() == pytest.approx(min(r.measure("gini-absolute", "surplus") for r in results))


def test_rules_are_counted_apart_from_the_steps_of_exchange():
    found = search(case("corner"), "welfare", "exchange", extras=True)
    assert found.history["stage"].tolist() == ["rule"] * 4 + ["search"] * (found.evaluations - 4)
    assert found.summary()["rule_evaluations"] == 4 and search(case("corner"), budget=3).rule_evaluations == 0


def test_social_cost_differs_from_social_welfare_by_what_no_sharing_costs():
    found = search(case("block"), "social_cost", budget=4, vary="policy.permits=80:140")
    assert np.ptp(found.history["value"]) > 1
    assert np.ptp(found.history["value"] + found.history["social_welfare"]) < 1e-6

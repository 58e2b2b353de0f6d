"""Searches under any policy with holders, and from any baseline, against plain solves of all allocations."""

import pytest

from parkpermit.errors import InputError
from parkpermit.experiments.cli import main
from parkpermit.scenarios import load
from parkpermit.solvers import solve
from tests.cases import DATA, case
from tests.surrogate.small import search

DIRECT = {"format": 2, "choice.cruising": "direct"}
OWN_MARKET = {
    "policies.ours": {},
    "policy.kind": "ours",
    "rules.market": {
        "policy": "ours",
        "on": "lot",
        "where": {"kind": "booked"},
        "limit": "given",
        "price": "paid",
        "given": 1,
        "given_to": {"holder": True},
    },
}
UNEQUAL = {
    "rules.grant": {
        "policy": "ours",
        "on": "trip",
        "where": {"holder": True, "group": "car_owner"},
        "cost": -2,
    }
}


def corner(**more):
    """With 30 permits, so that two rows have 31 allocations."""
    return load(DATA / "corner", DIRECT | more).with_permits([20, 10, 0])


def everything(scenario, against=None):
    return [solve(scenario.with_permits([n, 30 - n, 0]), "reduced", against=against) for n in range(31)]


def said(found, words):
    return any(words in notice for notice in found.notices)


@pytest.mark.parametrize("objective", ["equity", "welfare"])
@pytest.mark.parametrize("policy", [{"policy.kind": "assigned"}, OWN_MARKET, OWN_MARKET | UNEQUAL])
def test_exchange_finds_the_best_allocation_under_any_policy_with_holders(policy, objective):
    scenario = corner(**policy)
    found, values = (
        search(scenario, objective, "exchange"),
        [r.quantity(objective) for r in everything(scenario)],
    )
    assert found.result.policy == policy["policy.kind"] and not said(found, "not the scenario's own")
    assert found.value == pytest.approx((max if found.maximize else min)(values), rel=1e-6)
    assert (found.bound is not None) == (policy is OWN_MARKET and objective == "equity")
    assert said(found, "Welfare is constant") == (max(values) - min(values) < 1e-3)


@pytest.mark.parametrize(
    ("objective", "formulation"), [("welfare", None), ("equity", None), ("welfare", "convex")]
)
def test_the_baseline_keeps_the_given_permits_and_has_no_proof(objective, formulation):
    settings = {"policy.baseline": "assigned", "equity.basis": "benefit", "equity.measure": "gini-absolute"}
    scenario = corner(**settings, **{"policy.holders_may_cruise": objective == "equity"})
    found = search(scenario, objective, "exchange", formulation=formulation)
    today = scenario.with_settings({"policy.kind": "assigned"})
    values = [result.quantity(objective) for result in everything(scenario, today)]
    assert found.value == pytest.approx((max if found.maximize else min)(values), rel=1e-5)
    assert found.bound is None and said(found, "with the permits as given")


@pytest.mark.parametrize("allocate", [None, "welfare"])
def test_a_design_moves_its_fees_into_the_baseline_but_not_its_permits(allocate):
    scenario = corner(**{"policy.baseline": "assigned"})
    found = search(
        scenario, "welfare", budget=3, vary=["policy.permits=40:60", "lots.kerb.fee=1:9"], allocate=allocate
    )
    before = scenario.with_settings(
        {"policy.kind": "assigned", "lots.kerb.fee": found.design["lots.kerb.fee"]}
    )
    assert found.value == pytest.approx(solve(before, "reduced").total_cost - found.result.total_cost)


def test_another_scenario_is_left_as_it_is_and_tells_checkpoints_apart(tmp_path):
    scenario, how = case("corner", policy__kind="none"), {"budget": 4, "checkpoint": tmp_path / "c"}
    before = solve(scenario, "reduced")
    with pytest.raises(InputError, match="--against"):
        search(scenario, "welfare", vary="lots.kerb.fee=1:9")
    for vary in ("lots.kerb.fee=1:9", None):
        found = search(scenario, "welfare", vary=vary, against=scenario, **how)
        assert found.value == pytest.approx(before.total_cost - found.result.total_cost)
        assert not said(found, "making the baseline worse")
    other = search(scenario, "welfare", against=scenario.with_settings({"lots.kerb.fee": 0}), **how)
    assert said(other, "starts afresh") and other.value != pytest.approx(found.value)
    with pytest.raises(InputError, match="other people"):
        search(scenario, "welfare", vary="lots.kerb.fee=1:9", against=load(DATA / "block"))


def test_a_factor_that_is_both_set_and_varied_counts_once(tmp_path):
    key = "lots.kerb.fee.factor"
    how = f"--set {key}=2 --vary {key}=0.5:1.1 --objective max:total_cost --budget 8 --no-verify --no-report"
    assert main(["optimize", str(DATA / "corner"), *how.split(), "--out", str(tmp_path)]) == 0
    fees = (
        each.lots.set_index("lot").loc["kerb", "fee"]
        for each in (load(tmp_path / "scenario"), case("corner"))
    )
    assert 0.5 <= next(fees) / next(fees) <= 1.1 + 1e-9

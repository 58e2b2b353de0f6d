"""Direct cruising, periods, market rules and the optimum, against the answers of a separate solver."""

import json

import numpy as np
import pandas as pd
import pytest

from parkpermit.scenarios import load, random_day
from parkpermit.solvers import SolverSettings, solve
from parkpermit.solvers.algebraic.backends.discovery import survey
from tests.cases import DATA, FORMULATIONS, small, unless_quick

IPOPTS = [backend.name for backend in survey() if backend.takes_ipopt_options]
RUNS = [
    pytest.param(name, run, id=f"{name}-{number}")
    for name in ("corner", "block", "day-grid")
    for number, run in enumerate(json.loads((DATA / name / "expected-extensions.json").read_text()))
]
TOTALS = "total_cost revenue rationing welfare surplus social_welfare social_welfare_free_rationing"


def assert_matches(result, want):
    """Flows to 0.01 people, and prices and costs per person to 0.001."""
    for key in ("permit_price", "booking_shadow_price", "gini"):
        assert getattr(result, key) == pytest.approx(want[key], abs=1e-3), key
    assert result.markets["price"].tolist() == pytest.approx(want["market_prices"], abs=1e-3)
    for key in TOTALS.split():
        assert getattr(result, key) == pytest.approx(want[key], abs=1e-5 * want["total_cost"]), key
    assert {"outside": 0, **result.mode_flows} == pytest.approx(want["mode_flows"], abs=0.01)
    periods = list(want["periods"].values())
    assert list(result.lots["period"].unique()) == list(want["periods"])
    for table, column, key, tolerance in (
        (result.links, "flow", "link_flows", 0.01),
        (result.lots, "visits", "visits", 0.01),
        (result.lots, "present", "present", 0.01),
        (result.lots, "search_minutes", "search_minutes", 1e-3),
    ):
        theirs = np.concatenate([period[key] for period in periods])
        assert table[column].to_numpy() == pytest.approx(theirs, abs=tolerance), key
    over_the_day = result.lots["shadow_price"].to_numpy().reshape(len(periods), -1).sum(axis=0)
    assert over_the_day == pytest.approx(np.sum([p["shadow_prices"] for p in periods], axis=0), abs=1e-3)
    for ours, theirs in zip(result.classes.to_dict("records"), want["classes"], strict=True):
        for key, value in theirs.items():
            per_person = key in ("cost", "logsum", "benefit", "surplus")
            assert ours[key] == pytest.approx(value, abs=1e-3 if per_person else 0.01), key


@pytest.mark.parametrize("jacobian", ["dense", "matrix-free"])
@pytest.mark.parametrize(("name", "run"), RUNS)
def test_reduced_gives_the_expected_answer(name, run, jacobian):
    solver = SolverSettings("newton", {"jacobian": jacobian})
    assert_matches(solve(load(DATA / name, run["set"]), solver=solver), run)


# One run for each rule. PARKPERMIT_ALL_PAIRS=1 takes them all, and some minutes.
QUICK = {
    "convex": ("corner-3", "corner-7", "corner-10", "block-1", "block-3", "block-5", "block-8", "block-9"),
    "complementarity": ("corner-3", "corner-11", "block-5", "block-8", "block-9"),
    "gap": ("corner-11", "block-5", "block-7", "block-8"),
}


@pytest.mark.parametrize(
    ("formulation", "solver", "name", "run"),
    [
        pytest.param(
            formulation,
            solver,
            *each.values,
            id=f"{formulation}-{solver}-{each.id}",
            marks=unless_quick(each.id in (quick if solver == "ipopt" else ("block-5",))),
        )
        for formulation, quick in QUICK.items()
        for solver in IPOPTS
        for each in RUNS
    ],
)
def test_the_pyomo_models_give_the_expected_answer(formulation, solver, name, run):
    assert_matches(solve(load(DATA / name, run["set"]), formulation, solver), run)


@pytest.mark.parametrize(
    ("formulation", "seed"), [*(("convex", seed) for seed in range(4)), ("complementarity", 4), ("gap", 5)]
)
def test_the_pyomo_models_agree_with_reduced_on_random_days(formulation, seed):
    ours, theirs = (solve(random_day(seed), name) for name in (formulation, "reduced"))
    assert ours.links["flow"].tolist() == pytest.approx(theirs.links["flow"].tolist(), abs=0.01)
    assert ours.markets["price"].tolist() == pytest.approx(theirs.markets["price"].tolist(), abs=1e-3)


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("policy", ["none", "booking", "permits", "optimum"])
@pytest.mark.parametrize("name", ["corner", "block"])
def test_nobody_travels(name, policy, formulation):
    scenario = load(DATA / name, {"policy.kind": policy, "policy.permits": 0})
    result = solve(scenario.replace(demand=scenario.demand.assign(users=0, permits=0)), formulation)
    assert result.summary()["total_cost"] == result.links["flow"].sum() == result.lots["present"].sum() == 0


def test_a_day_with_no_lots():
    scenario = small(
        [("a", "b", "road", 1, 10)], [("a", "b", "guests", 20)], format=2, choice__cruising="direct"
    )
    result = solve(
        scenario.replace(periods=pd.DataFrame({"period": ["am", "pm"], "hours": [2, 1]})), "reduced"
    )
    assert result.links["minutes"].tolist() == pytest.approx([1.15, 1])
    assert result.lots.empty


@pytest.mark.parametrize("dense_parking", [0, 400])
@pytest.mark.parametrize(("name", "run"), [run for run in RUNS if run.id[:-2] in ("block", "day-grid")][::2])
def test_the_method_for_towns_gives_the_expected_answer(name, run, dense_parking, monkeypatch):
    monkeypatch.setattr("parkpermit.solvers.response._MOST_DENSE_WITHOUT_ROUTES", dense_parking)
    for module in ("response", "newton.run"):
        monkeypatch.setattr(f"parkpermit.solvers.{module}.is_small", lambda problem: not problem.chain.routes)
    assert_matches(solve(load(DATA / name, run["set"]), "reduced"), run)


@pytest.mark.parametrize(
    "change",
    [{"lots.kerb.fee": 3}, {"choice.route_scale": 3}, {"policy.kind": "booking"}, {"lots.deck.spaces": 30}],
)
def test_a_warm_start_keeps_the_routes_and_leaves_no_trace(change):
    scenario = load(DATA / "block")
    start, changed = solve(scenario, "reduced"), scenario.with_settings(change)
    warm, cold = solve(changed, "reduced", start=start), solve(changed, "reduced")
    assert warm.equilibrium.problem.chain.routes is start.equilibrium.problem.chain.routes
    for table in ("links", "lots", "classes", "markets"):
        pd.testing.assert_frame_equal(getattr(warm, table), getattr(cold, table), atol=1e-5)

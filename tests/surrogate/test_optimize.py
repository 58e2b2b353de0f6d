import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from parkpermit.errors import InputError, SolverError
from parkpermit.models import equity
from parkpermit.models.parking.times import CostFunctions
from parkpermit.scenarios import load
from parkpermit.solvers import solve
from parkpermit.solvers.allocation import AllocationModel
from parkpermit.surrogate import (
    Space,
    objectives,
    optimize,
    register_method,
    register_objective,
    verification,
)
from parkpermit.surrogate.methods import genetic, metamodels, registry, surfaces
from tests.cases import case
from tests.surrogate.small import district, permits_of, search

BLACK_BOXES = ["kriging", "rbf", "ga"]
METHODS = [*BLACK_BOXES, "exchange"]


def said(found, words):
    return any(words in notice for notice in found.notices)


def test_methods_share_their_first_points_and_solve_none_twice():
    scenario = district(0, users=60)
    runs = [permits_of(search(scenario, method=method, budget=70, seed=4).history) for method in BLACK_BOXES]
    for points in runs:
        assert np.array_equal(points[:20], runs[0][:20]) and len(np.unique(points, axis=0)) == 70
    assert runs[0][0].tolist() == scenario.permits[scenario.demand["group"].str.startswith("car")].tolist()
    assert not np.array_equal(permits_of(search(scenario, budget=20, seed=5).history), runs[0][:20])


@pytest.mark.parametrize(("method", "within"), [("kriging", 3), ("rbf", 3), ("ga", 15)])
def test_each_method_closes_on_a_known_optimum(method, within):
    scenario = district(0, users=200, policy__permits=300)
    target = np.zeros(len(scenario.permits))
    target[scenario.demand["group"].str.startswith("car")] = [100, 20, 110, 70]
    found = search(scenario, lambda result: ((result.scenario.permits - target) ** 2).sum(), method, 140)
    assert found.history["best"][19] > within**2 >= found.value


def test_kriging_reaches_the_best_known_gini_on_grid():
    assert search(case("grid"), budget=400).value <= 1.01 * 0.394773


@pytest.mark.parametrize("method", BLACK_BOXES)
def test_a_small_space_is_tried_whole_and_no_further(method):
    found = search(case("corner"), "welfare", method)
    assert sorted(found.history["permits_0"]) == list(range(10, 61)) and said(found, "only 51 allocations")
    assert (
        found.value == found.history["value"].max() == found.history["best"].iloc[-1] == found.result.welfare
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("permits", [0, 150])
def test_one_allocation_takes_one_solve(method, permits):
    found = search(case("corner", policy__permits=permits), method=method, extras=True)
    assert found.evaluations == 1 and said(found, "only one allocation")


@pytest.mark.parametrize("method", METHODS)
def test_constant_welfare_is_said_in_words(method):
    found = search(district(3, users=60, policy__holders_may_cruise=True), "welfare", method, 65)
    assert said(found, "Welfare is constant") and np.ptp(found.history["value"]) < 1e-5


@pytest.mark.parametrize("method", BLACK_BOXES)
def test_a_constant_objective_and_crowded_points_break_no_fit(method):
    scenario = district(0, users=20_000)
    assert said(search(scenario, lambda result: 1.0, method, 45), "is constant")

    space = Space(np.zeros(3, int), np.full(3, 10**7), 10**7, np.zeros(3, int), *[np.array([10**7])] * 2)
    rng, surface = (
        np.random.default_rng(0),
        {"kriging": surfaces.Kriging, "rbf": surfaces.RadialBasis}.get(method),
    )
    searcher = metamodels.Metamodel(space, rng, surface) if surface else genetic.Genetic(space, rng)
    searcher.tell(np.array([[k, 5 * 10**6 - k, 5 * 10**6] for k in range(20)]), np.sin(np.arange(20.0)))
    assert np.isfinite(searcher.ask(5)).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_failed_solve_is_recorded_and_the_rest_go_on(method, monkeypatch):
    solved = AllocationModel.evaluate

    def unreliable(model, permits):
        if permits[0] % 3 == 0:
            raise SolverError("it stalled")
        return solved(model, permits)

    monkeypatch.setattr(AllocationModel, "evaluate", unreliable)
    found = search(district(0, users=60), method=method, budget=45, extras=True)
    failed = found.history["permits_1"] % 3 == 0
    assert failed.any() and ((found.history["status"] == "failed") == failed).all()
    assert set(found.history["reason"][failed]) == {"it stalled"} and said(found, "it stalled")
    assert found.value == found.history["value"].min()


def test_undefined_allocations_rank_last():
    found = search(case("corner"), lambda r: None if r.scenario.permits[0] < 30 else r.scenario.permits[0])
    assert found.value == 30 and (found.history["status"] == "undefined").sum() == 20


def test_an_objective_that_is_never_defined_names_those_that_are():
    with pytest.raises(InputError, match=r"undefined for all 25 .* work: gini, gini-within, kolm"):
        search(case("grid", equity__measure="theil", equity__basis="benefit", policy__permits=100), budget=25)


def test_welfare_is_refused_at_once_without_an_equilibrium_to_compare_with():
    corner = case("corner")
    scenario = corner.replace(
        lots=corner.lots.assign(spaces=np.where(corner.lots["kind"] == "booked", 200, 20))
    )
    with pytest.raises(InputError, match=r"undefined for every allocation.*without sharing"):
        search(scenario, "welfare")
    assert search(scenario, budget=5, extras=True).result.welfare is None


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "krigging"}, InputError, "did you mean 'kriging'"),
        ({"objective": "fairness"}, InputError, "gini, equity"),
        ({"budget": 0, "seed": -1}, InputError, "2 problems"),
        ({"jobs": 0}, InputError, "jobs is 0"),
        ({"objective": lambda result: 1, "method": "exchange"}, InputError, "equity or welfare only"),
        ({"objective": lambda result: result.nothing}, InputError, "All 20 .* AttributeError"),
        ({"formulation": "convx"}, InputError, "did you mean 'convex'"),
        ({"formulation": "reduced", "solver": "ipopt"}, InputError, "cannot solve"),
        ({"solver": "no-such-solver"}, SolverError, "no-such-solver"),
    ],
)
def test_bad_arguments_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        search(case("corner"), **options)


def test_a_method_and_an_objective_of_ones_own(monkeypatch):
    monkeypatch.setattr(objectives, "OBJECTIVES", dict(objectives.OBJECTIVES))
    monkeypatch.setattr(registry, "METHODS", dict(registry.METHODS))
    told = []

    class Once:
        def __init__(self, space, rng):
            self.points = [[[12.2, 300.0], [12.2, 300.0]], []]

        def tell(self, points, losses):
            told.append((points, losses))

        def ask(self, count):
            return self.points.pop(0)

    register_method("once", Once)
    register_objective("revenue", lambda result: result.revenue, maximize=True)
    found = search(case("corner"), "revenue", "once")
    assert found.evaluations == 22 == found.history["permits_0"].nunique()
    assert np.concatenate([losses for _, losses in told]).tolist() == (-found.history["value"]).tolist()
    assert (told[1][0].sum(axis=1) == 100).all() and found.value == found.history["value"].max()
    with pytest.raises(InputError, match="built-in"):
        register_method("exchange", Once)


def test_jobs_change_nothing_even_for_a_registered_measure(monkeypatch):
    monkeypatch.setitem(
        equity.MEASURES, "spread", lambda people: people.average(abs(people.values - people.mean))
    )
    scenario = district(0, users=60, equity__measure="spread")
    for method in ("kriging", "exchange"):
        one, two = (search(scenario, method=method, budget=50, jobs=jobs).history for jobs in (1, 2))
        pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_the_baselines_are_the_usual_rules():
    found = search(case("corner"), "welfare", budget=1, extras=True)
    rules = {
        "as given": [30, 70],
        "pro rata": [40, 60],
        "car owners first": [10, 90],
        "carless first": [60, 40],
    }
    for (rule, permits), value in zip(rules.items(), found.baselines["value"], strict=True):
        assert found.allocations[rule].tolist() == permits
        assert value == pytest.approx(solve(found.scenario.with_permits([*permits, 0]), "reduced").welfare)
    assert found.evaluations == 1 and said(found, "does better than this search")


def test_the_files_repeat_the_result(tmp_path, capsys):
    scenario = case("corner", policy__kind="none")
    found = optimize(scenario, budget=25, progress=True)
    shown = capsys.readouterr()
    assert "25/25" in shown.err and not shown.out
    found.save(tmp_path / "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["policy"] == "permits" and summary["bound"] is None
    assert summary["evaluations"] == len(pd.read_csv(tmp_path / "out/history.csv")) == 25
    assert summary["verification"]["status"] == "agrees" and summary["verification"]["solver"] == "ipopt"
    scenario.save(tmp_path / "copy")
    with pytest.raises(InputError, match="holds a scenario"):
        found.save(tmp_path / "copy")
    (tmp_path / "out/demand.csv").replace(tmp_path / "copy/demand.csv")
    again = solve(load(tmp_path / "copy", {"policy.kind": "permits"}), "reduced")
    assert again.gini == pytest.approx(summary["value"]) and "took turns" in found._repr_html_()


def test_a_second_solve_that_disagrees_is_an_error(monkeypatch):
    def elsewhere(scenario, *arguments, **options):
        return solve(scenario.with_settings({"search.eta": 2.5}), "reduced")

    monkeypatch.setattr(verification, "solve", elsewhere)
    with pytest.raises(SolverError, match="disagree"):
        search(case("corner"), budget=2, verify=True)


def test_other_formulations_and_functions_are_used_throughout():
    functions = replace(
        CostFunctions(), road_minutes=lambda flow, roads: roads.minutes * (1 + flow / roads.capacity)
    )
    reduced, convex = (
        search(
            case("corner"), method="exchange", budget=3, functions=functions, formulation=name, verify=True
        )
        for name in (None, "convex")
    )
    assert (reduced.result.formulation, convex.result.formulation) == ("reduced", "convex")
    assert convex.history["value"].tolist() == pytest.approx(reduced.history["value"].tolist(), abs=1e-5)
    assert reduced.verification["status"] == convex.verification["status"] == "agrees"
    assert abs(reduced.value - search(case("corner"), method="exchange", budget=3).value) > 1e-3

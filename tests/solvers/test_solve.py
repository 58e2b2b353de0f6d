"""The way in and the way out: choosing a solver, starts, the check and the saved result."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from parkpermit.errors import InputError, SolverError
from parkpermit.models import CostFunctions
from parkpermit.solvers import SolverSettings, solve
from parkpermit.solvers.allocation import AllocationModel
from parkpermit.solvers.check import check
from tests.cases import assert_expected, case, small


@pytest.fixture(scope="module")
def corner():
    return solve(case("corner"), "reduced")


def shifted(solution, changes):
    unknowns = solution.unknowns.copy()
    unknowns[list(changes)] += list(changes.values())
    return replace(solution, unknowns=unknowns)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda s: shifted(s, {-1: 0.01}),  # the permit price
        lambda s: shifted(s, {-2: 0.01}),  # a public lot's shadow price
        lambda s: shifted(s, {-4: 1, -1: -1}),  # from the market to a lot with room
        lambda s: shifted(s, {-5: 0.01}),  # a lot's visits
        lambda s: shifted(s, {-1: np.nan}),
        lambda s: replace(s, link_flow=s.link_flow + 0.01 * (np.arange(22) == 21)),
        lambda s: replace(s, tolls=np.full(len(s.unknowns) - 4, 1e-2)),
        lambda s: replace(s, added_residual=0.01),
    ],
)
def test_the_check_refuses_an_answer_that_is_slightly_wrong(corner, spoil):
    problem, solution = corner.equilibrium.problem, corner.equilibrium.solution
    assert check(problem, solution, 1e-3, "any").residual < 1e-6
    with pytest.raises(SolverError, match="did not reach an equilibrium"):
        check(problem, spoil(solution), 1e-3, "any")


@pytest.mark.parametrize(
    ("settings", "status"),
    [
        (SolverSettings("newton", {"max_iter": 2}), "iteration limit"),
        (SolverSettings("newton", time_limit=1e-9), "time limit"),
    ],
)
def test_a_limit_is_never_a_result(settings, status):
    with pytest.raises(SolverError, match=status):
        solve(case("grid"), solver=settings)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve(case("corner"), "convex", "newton"), "cannot solve formulation"),
        (lambda: solve(case("corner"), "reduced", "ipopt"), "cannot solve formulation"),
        (lambda: solve(case("corner"), "reduce"), "did you mean 'reduced'"),
        (lambda: solve(case("corner"), solver=SolverSettings("newton", {"maxiter": 3})), "takes max_iter"),
        (lambda: solve("corner"), r"from load\(\)"),
        (lambda: SolverSettings(tolerance=0), "above 0"),
        (lambda: solve(case("grid"), "reduced", start=solve(case("corner"), "reduced")), "other links"),
    ],
)
def test_bad_usage(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_warm_start_gives_the_same_answer_in_fewer_steps():
    scenario = case("grid")
    first, other = solve(scenario, "reduced"), scenario.with_settings({"policy.permits": 2500})
    cold, warm = solve(other, "reduced"), solve(other, "reduced", start=first)
    assert warm.statistics["iterations"] < cold.statistics["iterations"]
    assert (warm.permit_price, warm.welfare) == pytest.approx((cold.permit_price, cold.welfare))


@pytest.mark.parametrize(
    "settings", [{"policy__kind": "none"}, {"policy__permits": 0}, {"choice__route_scale": 9}]
)
def test_a_start_from_another_scenario_leaves_no_trace(settings):
    assert_expected(
        solve(case("corner"), "reduced", start=solve(case("corner", **settings), "reduced")), "corner"
    )


def test_a_start_in_which_nobody_of_a_row_could_cruise():
    scenario = case("corner")
    start = solve(scenario.with_permits(np.array([10, 90, 0])), "reduced")
    assert_expected(solve(scenario, "reduced", start=start), "corner")


def test_allocations_are_evaluated_alike_in_any_order_and_process():
    model = AllocationModel(case("corner"))
    first = model.evaluate(np.array([55, 45])).unknowns
    model.evaluate(np.array([10, 90]))
    assert np.array_equal(pickle.loads(pickle.dumps(model)).evaluate(np.array([55, 45])).unknowns, first)
    assert_expected(model.result(model.given), "corner")


def test_a_road_function_of_ones_own():
    scenario = small([("a", "b", "road", 10, 20), ("a", "b", "road", 15)], [("a", "b", "guests", 20)])
    linear = CostFunctions(road_minutes=lambda flow, roads: roads.minutes * (1 + flow / roads.capacity))
    assert solve(scenario, "reduced", functions=linear).links["flow"].tolist() == pytest.approx([10, 10])
    with pytest.raises(InputError, match="falls as use grows"):
        solve(scenario, "reduced", functions=CostFunctions(road_minutes=lambda flow, roads: 1 / (1 + flow)))


def test_a_saved_result(corner, tmp_path):
    corner.save(tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["format"], summary["status"], summary["solver"]) == (1, "converged", "newton")
    assert (summary["permit_price"], summary["booking_shadow_price"]) == (corner.permit_price, None)
    saved = pd.read_csv(tmp_path / "out" / "links.csv", converters={"flow": float})
    assert saved["flow"].tolist() == corner.links["flow"].tolist()
    case("corner").save(tmp_path / "scenario")
    with pytest.raises(InputError, match="scenario"):
        corner.save(tmp_path / "scenario")

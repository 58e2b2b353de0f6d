"""Derivatives against finite differences of whole solves."""

from dataclasses import replace

import numpy as np
import pytest

from parkpermit.errors import InputError
from parkpermit.models.equilibrium.loading import Loading
from parkpermit.models.parking.compiling import compile_problem
from parkpermit.solvers import SolverSettings, solve
from parkpermit.solvers.check import check
from parkpermit.solvers.derivatives.allocation import MEASURES
from parkpermit.solvers.newton.reduced import solve_reduced
from parkpermit.solvers.response import response_at
from tests.cases import case

STEP = 0.01


def quantities(result, holders, permits):
    """Price, welfare and equity with fractions of a permit added, which no scenario can express."""
    problem = result.equilibrium.problem
    size = problem.limits.size + permits * (problem.limit_places.name == "permits")
    problem = replace(
        problem, users=problem.users + np.outer(holders, [-1, 1]), limits=replace(problem.limits, size=size)
    )
    moved = check(problem, solve_reduced(problem, SolverSettings(tolerance=1e-6)), 1e-6, "newton")
    accounts = replace(moved, baseline=result.equilibrium.baseline).accounts
    social = accounts.total(accounts.surplus), accounts.social_welfare, accounts.social_welfare_free_rationing
    return np.array([accounts.permit_price, accounts.welfare, accounts.inequity(), *social])


def difference(result, holders, permits):
    return (
        quantities(result, STEP * holders, STEP * permits)
        - quantities(result, -STEP * holders, -STEP * permits)
    ) / (2 * STEP)


@pytest.mark.parametrize(
    ("name", "settings", "dense_entries"),
    [
        ("corner", {}, 10**9),
        ("corner", {"equity__measure": "atkinson", "groups__external__value_of_time": 35}, 0),
        ("corner", {"equity__measure": "kolm", "equity__basis": "benefit"}, 10**9),
        ("grid", {"equity__sharing": "rotating"}, 0),
        ("grid-mixed", {"equity__measure": "gini-within"}, 10**9),
        ("block", {"policy__trade_cost": 2, "equity__basis": "surplus"}, 10**9),
        ("block", {"policy__price_floor": 1.5, "policy__price_ceiling": 9, "policy__auctioned": 25}, 0),
        ("day-grid", {"equity__measure": "gini-absolute"}, 0),
    ],
)
def test_sensitivities(name, settings, dense_entries, monkeypatch):
    monkeypatch.setattr("parkpermit.solvers.response._MOST_DENSE_ENTRIES", dense_entries)
    result = solve(case(name, **settings), "reduced")
    found, permits = result.sensitivities(), result.scenario.permits
    for row in (0, 1):
        exact = found.allocation.loc[row, list(MEASURES)].tolist()
        assert exact == pytest.approx(difference(result, np.eye(len(permits))[row], 0), rel=1e-3, abs=1e-8)
    assert found.market_size.tolist() == pytest.approx(difference(result, 0 * permits, 1), rel=1e-3)
    assert found.permits.tolist() == pytest.approx(difference(result, permits / permits.sum(), 1), rel=1e-3)


def test_a_slack_market_has_a_price_that_does_not_move():
    result = solve(case("corner", policy__permits=140, groups__external__modes=["cruise"]), "reduced")
    assert result.sensitivities().permits["permit_price"] == 0


def test_sensitivities_need_a_permit_market():
    with pytest.raises(InputError, match="policy 'permits'"):
        solve(case("corner", policy__kind="none"), "reduced").sensitivities()


@pytest.mark.parametrize("kind", ["dense", "matrix-free", "parking"])
@pytest.mark.parametrize("name", ["grid-mixed", "day-grid"])
def test_the_jacobian_of_the_loading(name, kind, monkeypatch):
    problem = compile_problem(case(name, choice__cruise_prior="random_walk"))
    if kind == "parking":
        monkeypatch.setattr("parkpermit.solvers.response._MOST_DENSE_WITHOUT_ROUTES", 0)
        problem = problem.upper(problem.load(np.zeros(problem.resources.count)))
    resources, delays, rng = problem.resources, problem.delays, np.random.default_rng(0)
    unknowns = np.append(
        delays.size * rng.uniform(0.5, 1, len(delays)), rng.uniform(0, 3, len(problem.limits))
    )
    change = 1e-6 * unknowns * rng.normal(size=len(unknowns))

    def load(at):
        return Loading(problem.chain, problem.leg_cost(at))

    loading, loads = load(unknowns), unknowns[resources.loads]
    response = response_at(problem, loading, loading.flows(problem.arrivals), kind == "dense")
    per_effective = resources.worth * delays.slope(loads) / delays.effective_per_load(loads)
    rise = change * np.append(per_effective, np.ones(len(problem.limits)))
    less, more = (
        resources.uses @ problem.chain.by_leg(load(unknowns + sign * change).flows(problem.arrivals))
        for sign in (1, -1)
    )
    assert response.fall(rise) == pytest.approx((more - less) / 2, rel=1e-4, abs=1e-9)
    assert change @ response.fall(rise) == pytest.approx(rise @ response.fall(change, transposed=True))
    for transposed in (False, True):
        slope = rng.uniform(0.1, 1, len(unknowns))
        solved = response.balance(unknowns, slope, np.ones(len(unknowns)), transposed=transposed)
        assert solved / slope + response.fall(solved, transposed) == pytest.approx(unknowns, abs=1e-6)


@pytest.mark.parametrize("formulation", ["reduced", "convex"])
def test_a_row_in_which_everybody_holds_a_permit(formulation):
    before, after = (solve(case("corner").with_permits([10 + n, 90 - n, 0]), formulation) for n in (0, 1))
    slopes = before.sensitivities().allocation["welfare"]
    assert after.welfare - before.welfare == pytest.approx(slopes[0] - slopes[1], rel=0.01)
    assert slopes[0] - slopes[1] < -0.5

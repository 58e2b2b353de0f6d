"""The allocation as a decision in one program, against solves of single allocations."""

import pyomo.environ as pyo
import pytest

from parkpermit.errors import InputError, SolverError
from parkpermit.models import build, equity
from parkpermit.models.formulations.values import start_at
from parkpermit.scenarios import load
from parkpermit.solvers import solve
from parkpermit.surrogate import optimize
from parkpermit.surrogate.methods.mpec.objectives import TOTALS, inequity
from tests.cases import DATA, case

QUIETLY = {"method": "mpec", "verify": False, "extras": False}


def at_equilibrium(scenario):
    result, model = solve(scenario, "reduced"), build(scenario, allocation="variable")
    start_at(model, result.equilibrium.unknowns)
    return model, result


def test_with_the_holders_fixed_it_is_that_allocations_equilibrium():
    scenario = load(DATA / "block", {"policy.trade_cost": 1, "policy.price_floor": 1.5})
    model = build(scenario, allocation="variable")
    model.permit_total.deactivate()
    for variable, holders in zip(model.holders.values(), (100, 5, 10, 10), strict=True):
        variable.fix(holders)
    result = solve(model, as_written=True)
    theirs = solve(scenario.with_permits([100, 5, 10, 10, 0, 0, 0, 0]), "reduced").classes
    assert result.classes["cost"].tolist() == pytest.approx(theirs["cost"].tolist(), abs=1e-4)
    for name, column in (("class_size", "users"), ("class_cost", "cost"), ("class_logsum", "logsum")):
        stated = sorted(map(pyo.value, model.component(name).values()))
        assert stated == pytest.approx(sorted(theirs[column]), abs=1e-4)


def test_an_empty_class_can_be_filled_and_the_total_changed():
    model = build(case("corner").with_permits([60, 0, 0]), allocation="variable")
    model.goal = pyo.Objective(expr=model.total_cost)
    model.permits = 80
    with pytest.raises(InputError, match="as_written=True"):
        solve(model)
    assert list(solve(model, as_written=True).variables.values()) == pytest.approx([0, 80], abs=1e-4)


def test_the_totals_change_as_the_results_do():
    scenario = load(DATA / "block", {"policy.auctioned": 25})
    allocations = [65, 10, 10, 15, 0, 0, 0, 0], [5, 15, 19, 61, 0, 0, 0, 0]
    (one, first), (other, second) = (at_equilibrium(scenario.with_permits(each)) for each in allocations)
    for name, total in TOTALS.items():
        change = second.quantity(name) - first.quantity(name)
        assert abs(change) > 0.1
        assert pyo.value(total(other) - total(one)) == pytest.approx(change, abs=0.01), name


@pytest.mark.parametrize(
    ("basis", "sharing"), [("cost", "fixed"), ("benefit", "rotating"), ("surplus", "fixed")]
)
def test_the_measures_are_the_packages_own(basis, sharing):
    model, result = at_equilibrium(case("corner", equity__basis=basis, equity__sharing=sharing))
    accounts = result.equilibrium.accounts
    positive = ("theil", "atkinson", "log-variance") if basis == "cost" else ()
    for name in ("gini", "gini-within", "gini-absolute", "kolm", *positive):
        stated = inequity(model, result.equilibrium, equity.MEASURES[name])
        assert pyo.value(stated) == pytest.approx(accounts.inequity(name), rel=0.01), name
        model.del_component("unit_value_is")
        model.del_component("unit_value")


@pytest.mark.parametrize(
    ("objective", "settings"), [("equity", {"equity__sharing": "rotating"}), ("welfare", {})]
)
def test_it_finds_the_best_of_all_allocations(objective, settings):
    scenario = case("corner", **settings)
    everything = optimize(scenario, objective, "ga", verify=False, extras=False)
    assert "all were tried" in " ".join(everything.notices)
    found = optimize(scenario, objective, budget=1, **QUIETLY)
    assert found.value == pytest.approx(everything.value, rel=1e-6)
    assert found.bound is None and "local optimum" in " ".join(found.notices)


def test_it_keeps_to_the_planners_limits():
    scenario, limits = load(DATA / "block"), ["resident=30:40", "town,office,staff=:70"]
    found = optimize(scenario, "welfare", budget=1, limits=limits, **QUIETLY)
    best = optimize(scenario, "welfare", "exchange", limits=limits, verify=False, extras=False)
    assert found.scenario.permits.tolist() == best.scenario.permits.tolist()


def test_a_program_that_is_not_solved_gives_no_allocation(monkeypatch):
    def gives_up(*_, **__):
        raise SolverError("Its own reason.")

    monkeypatch.setattr("parkpermit.surrogate.methods.mpec.allocations.solve_model", gives_up)
    with pytest.raises(SolverError, match=r"none of its starts\. Its own reason"):
        optimize(case("corner"), **QUIETLY)


def test_what_it_cannot_state_is_refused(monkeypatch):
    with pytest.raises(InputError, match="can state only"):
        optimize(case("corner"), lambda result: result.revenue, **QUIETLY)
    monkeypatch.setitem(equity.MEASURES, "range", lambda people: people.values.max() - people.values.min())
    with pytest.raises(InputError, match="your own measure 'range'"):
        optimize(case("corner", equity__measure="range"), **QUIETLY)
    with pytest.raises(InputError, match="Use formulation 'complementarity'"):
        build(case("corner"), "convex", allocation="variable")
    with pytest.raises(InputError, match="no allocation to choose"):
        build(case("corner", policy__kind="none"), allocation="variable")

"""The allocation as a decision in one program, against solves of single allocations."""

import pyomo.environ as pyo
import pytest

from parkpermit.errors import InputError, SolverError
from parkpermit.models import build, equity
from parkpermit.models.formulations.values import start_at
from parkpermit.scenarios import load
from parkpermit.solvers import solve
from parkpermit.surrogate import optimize
from parkpermit.surrogate.methods.mpec.objectives import TOTALS, add_totals, stated
from tests.cases import DATA, case

QUIETLY = {"method": "mpec", "verify": False, "extras": False}


def at_equilibrium(scenario):
    result, model = solve(scenario, "reduced"), build(scenario, allocation="variable")
    start_at(model, result.equilibrium.unknowns)
    add_totals(model)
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
        assert abs(change) > 0.1 or name in ("rationing", "permit_price")
        assert pyo.value(total(other) - total(one)) == pytest.approx(change, abs=0.01), name


@pytest.mark.parametrize(
    ("basis", "sharing"),
    [("cost", "fixed"), ("benefit", "rotating"), ("surplus", "fixed"), ("income", "fixed")],
)
def test_the_measures_are_the_packages_own(basis, sharing):
    positive = ("theil", "atkinson", "log-variance") if basis == "cost" else ()
    incomes = {"groups__carless__income": 60, "groups__car_owner__income": 200}
    for name in ("gini", "gini-within", "gini-absolute", "kolm", *positive):
        scenario = case(
            "corner", equity__basis=basis, equity__sharing=sharing, equity__measure=name, **incomes
        )
        model, result = at_equilibrium(scenario)
        for quantity in ("equity", "gini"):
            value = pyo.value(stated(model, result.equilibrium, quantity))
            assert value == pytest.approx(result.quantity(quantity), rel=0.01), name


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


@pytest.mark.parametrize(
    ("objective", "vary", "require"),
    [
        ("social_cost", "lots.kerb.fee=0:30", None),
        ("revenue", "lots.staff.fee.factor=0:8", "permit_price>=2"),
        ("welfare", "policy.permits=60:110", "gini<=0.23"),
        ("min:total_cost", "links.home>gate.charge=0:9", None),
    ],
)
def test_a_key_as_a_variable_does_as_well_as_kriging(objective, vary, require):
    corner = case("corner", format=2, choice__cruising="direct", lots__staff__fee=1)
    scenario = corner.replace(links=corner.links.assign(charge=1.0)).with_settings(
        {"rules.toll": {"on": "link", "cost": "charge", "where": {"link_mode": "road"}}}
    )
    vary = vary.replace("home>gate", "{}>{}".format(*corner.links.query("mode == 'road'").iloc[0, :2]))
    found = optimize(scenario, objective, vary=vary, require=require, starts=1, **QUIETLY)
    tried = optimize(
        scenario, objective, "kriging", 20, vary=vary, require=require, verify=False, extras=False
    )
    assert found.value == pytest.approx(tried.value, rel=1e-3) and found.evaluations <= 5
    assert found.value != found.history["value"][0] and "local optimum" in " ".join(found.notices)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": "choice.mode_scale=0.1:0.5"}, "cannot make choice.mode_scale a variable"),
        ({"vary": "links.road.capacity.factor=1:2"}, "cannot make"),
        ({"vary": "lots.kerb.spaces=20:90"}, "cannot make"),
        ({"vary": "lots.kerb.fee=0:9", "objective": "welfare"}, "one equilibrium only"),
        ({"vary": "lots.kerb.fee=0:9", "require": "cruise_road_minutes<=9"}, "can state only"),
    ],
)
def test_a_design_that_it_cannot_state_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        optimize(case("corner"), **{"objective": "revenue"} | QUIETLY | options)

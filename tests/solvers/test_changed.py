"""Variants: models with added constraints, and registered formulations."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

from parkpermit.models import build, formulations, register_formulation
from parkpermit.models.formulations import convex
from parkpermit.scenarios import InputError, SolverError
from parkpermit.solvers import solve
from parkpermit.solvers.algebraic.backends.discovery import survey
from tests.cases import assert_expected, case, edited, small

TWO_ROADS = [
    ("home", "a", "road", 4),
    ("a", "shop", "road", 6),
    ("home", "b", "road", 5),
    ("b", "shop", "road", 6),
]


def two_roads():
    return build(small(TWO_ROADS, [("home", "shop", "guests", 100)]))


@pytest.mark.parametrize("solver", [backend.name for backend in survey()])
@pytest.mark.parametrize(
    ("rule", "cars"),
    [
        (lambda x: x <= 40, 40),
        (lambda x: -0.001 * x >= -0.04, 40),
        (lambda x: x**2 <= 1600, 40),
        (lambda x: x == 40, 40),
        (lambda x: (10, x, 40), 40),
        (lambda x: x >= 90, 90),
        (lambda x: x <= 99, 100 / (1 + math.exp(-1))),
    ],
)
def test_the_toll_that_holds_a_logit_to_a_cap(rule, cars, solver):
    model = two_roads()
    model.cap = pyo.Constraint(expr=rule(model.link_flow["home", "a"]))
    result = solve(model, solver=solver)
    assert result.changed and result.summary()["changed_model"]
    assert result.links["flow"][0] == pytest.approx(cars, abs=1e-4)
    assert result.links["toll"].tolist() == pytest.approx(
        [1 + math.log((100 - cars) / cars), 0, 0, 0], abs=1e-5
    )


@pytest.mark.parametrize("value_of_time", [20, 45])
def test_the_dual_charged_as_a_fare_gives_the_same_flows(value_of_time):
    scenario = case("corner", groups__external__value_of_time=value_of_time)
    model = build(scenario)
    most = 0.8 * solve(scenario, "reduced").lots["visits"][1]
    model.cap = pyo.Constraint(expr=model.visits["kerb"] <= most)
    capped = solve(model)
    toll = -model.dual[model.cap]
    assert toll > 0.1 and capped.lots["visits"][1] == pytest.approx(most, abs=1e-4)
    tolled = solve(edited(scenario, "links", "to == 'kerb'", fare=toll), "reduced")
    assert capped.links["flow"].tolist() == pytest.approx(tolled.links["flow"].tolist(), abs=1e-3)
    assert capped.permit_price == pytest.approx(tolled.permit_price, abs=1e-4)


@pytest.mark.filterwarnings("error:Graph has negative weights")
def test_a_subsidy_inside_the_cruising_zone():
    model = build(case("corner"))
    model.floor = pyo.Constraint(expr=model.link_flow["a", "kerb"] >= 70)
    result = solve(model)
    assert result.links["flow"][6] == pytest.approx(70, abs=1e-4) and result.links["toll"][6] < -1


def test_a_model_can_be_cloned_changed_and_solved_again():
    original = two_roads()
    model = original.clone()
    model.most = pyo.Param(mutable=True, initialize=40)
    model.rules = pyo.Block()
    model.rules.caps = pyo.ConstraintList()
    model.rules.caps.add(model.link_flow["home", "a"] <= model.most)
    for model.most.value in (40, 20):
        assert solve(model).links["flow"][0] == pytest.approx(model.most.value, abs=1e-4)
    model.rules.deactivate()
    assert not solve(model).changed and not solve(original).changed


def test_closing_a_street():
    model = two_roads()
    model.closed = pyo.Constraint(expr=model.link_flow["home", "a"] == 0)
    assert solve(model).links["flow"].tolist() == pytest.approx([0, 0, 100, 100], abs=1e-4)


def test_constraints_that_cannot_be_met():
    model = two_roads()
    model.cap = pyo.Constraint(expr=model.link_flow["home", "a"] + model.link_flow["home", "b"] <= 90)
    with pytest.raises(
        SolverError, match=r"no point that meets the model's constraints.*Infeasible.*contradiction in cap"
    ):
        solve(model)


@pytest.mark.parametrize("solver", [backend.name for backend in survey()])
def test_a_constraint_on_a_link_that_nobody_can_use(solver):
    model = build(small([*TWO_ROADS, ("shop", "home", "road", 1)], [("home", "shop", "guests", 100)]))
    model.cap = pyo.Constraint(expr=model.link_flow["shop", "home"] <= 5)
    assert solve(model, solver=solver).links["toll"].abs().max() == 0
    model.floor = pyo.Constraint(expr=model.link_flow["shop", "home"] >= 5)
    with pytest.raises(SolverError):
        solve(model, solver=solver)


def add(name, make):
    return lambda model: model.add_component(name, make(model))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.link_flow["a", "kerb"].setub(500), "own link_flow.*kerb"),
        (lambda m: m.link_flow["a", "kerb"].fix(21), "own link_flow.*kerb"),
        (lambda m: m.lot_limit["staff"].deactivate(), "own lot_limit.*staff"),
        (lambda m: m.lot_limit["staff"].set_value(m.parked["staff"] <= 111), "own lot_limit.*staff"),
        (lambda m: m.del_component("permit_market"), "own permit_market"),
        (lambda m: m.potential.set_value(m.potential.expr + 1e-9 * m.link_flow["a", "b"]), "own potential"),
        (lambda m: m.potential.set_sense(pyo.maximize), "own potential"),
        (lambda m: m.entropy.set_value(2 * m.entropy.expr), "own entropy"),
        (add("extra", lambda m: pyo.Var()), "extra is no constraint"),
        (add("goal", lambda m: pyo.Objective(expr=m.visits["kerb"])), "goal is no constraint"),
        (add("cap", lambda m: pyo.Constraint(expr=sum(m.lot_flow.values()) <= 500)), "cap uses lot_flow"),
        (
            add(
                "either",
                lambda m: Complementarity(expr=complements(m.visits["kerb"] >= 0, m.visits["far"] >= 0)),
            ),
            "either is no constraint",
        ),
    ],
)
def test_any_other_change_is_refused(change, message):
    model = build(case("corner"))
    change(model)
    with pytest.raises(InputError, match=message):
        solve(model)


@pytest.mark.parametrize("formulation", ["complementarity", "gap"])
def test_added_constraints_need_the_convex_model(formulation):
    model = build(case("corner"), formulation)
    model.cap = pyo.Constraint(expr=model.visits["kerb"] <= 21)
    with pytest.raises(InputError, match="convex"):
        solve(model)


def test_a_model_from_elsewhere_is_refused():
    with pytest.raises(InputError, match="did not come from build"):
        solve(pyo.ConcreteModel())


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setattr(formulations, "_registered", {})


def test_a_registered_formulation_is_solved_and_checked(registry):
    def wrong(problem):
        model = convex.formulate(problem)
        model.entropy.set_value(1.01 * model.entropy.expr)
        return model

    register_formulation("same", convex.formulate)
    register_formulation("wrong", wrong)
    register_formulation("empty", lambda problem: pyo.ConcreteModel())
    assert_expected(solve(case("corner"), "same"), "corner")
    assert solve(build(case("corner"), "same")).formulation == "same"
    with pytest.raises(SolverError, match="residual"):
        solve(case("corner"), "wrong")
    with pytest.raises(InputError, match="flow_model"):
        solve(case("corner"), "empty")
    with pytest.raises(InputError, match="package's own"):
        register_formulation("reduced", wrong)


@pytest.mark.parametrize(("most", "loose"), [(100, True), (95, False)])
def test_a_constraint_that_repeats_the_market_is_pointed_out(most, loose):
    model = build(case("corner"))
    model.cap = pyo.Constraint(expr=model.parked["staff"] <= most)
    assert any("Other tolls" in notice for notice in solve(model).notices) == loose

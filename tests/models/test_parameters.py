"""The Pyomo models as mathematics: their sets, and `Param`s that can be changed and solved again."""

import io

import pyomo.environ as pyo
import pytest

from parkpermit.errors import InputError
from parkpermit.models import build
from parkpermit.scenarios import load
from parkpermit.solvers import solve
from tests.cases import DATA, case, edited

ALGEBRAIC = ("convex", "complementarity", "gap")
CARLESS, STAFF = "carless home to office", "staff town to office in morning until afternoon"


def assert_same(result, scenario):
    reference = solve(scenario, "reduced")
    assert result.scenario == scenario and not result.changed
    assert result.links["flow"].tolist() == pytest.approx(reference.links["flow"].tolist(), abs=1e-3)
    for column in ("users", "cost", "benefit"):
        assert result.classes[column].tolist() == pytest.approx(reference.classes[column].tolist(), abs=1e-3)
    assert result.revenue == pytest.approx(reference.revenue, abs=0.01)


@pytest.mark.parametrize("formulation", ALGEBRAIC)
@pytest.mark.parametrize(("name", "period"), [("corner", 0), ("block", 1)])
def test_sets_have_dimensions_and_a_period_only_over_a_day(name, period, formulation):
    model = build(load(DATA / name), formulation)
    widths = {"mode_flow": 3, "lot_flow": 3, "route_flow": 3, "flow_conservation": 2}
    widths |= {
        "link_flow": 2 + period,
        "parked": 1 + period,
        "lot_limit": 1 + period,
        "permit_market": period,
    }
    assert {name: model.component(name).dim() for name in widths} == widths


def test_the_market_can_be_read():
    model, printed = build(case("corner")), io.StringIO()
    model.permit_market.pprint(printed)
    assert printed.getvalue().split()[-5:] == ["permits_used", ":", "permits", ":", "True"]
    assert model.permits.value == 100


@pytest.mark.parametrize(
    ("name", "formulation", "parameter", "key", "value", "setting"),
    [
        *(("corner", each, "permits", None, 80, "policy.permits") for each in ALGEBRAIC),
        # The groups cease to share their routes.
        *(
            ("corner", each, "value_of_time", "external", 45, "groups.external.value_of_time")
            for each in ALGEBRAIC
        ),
        ("corner", "convex", "spaces", "kerb", 12, "lots.kerb.spaces"),
        ("corner", "convex", "spaces", "kerb", 0, "lots.kerb.spaces"),
        ("corner", "gap", "fee", "kerb", 7.5, "lots.kerb.fee"),
        ("corner", "convex", "price_ceiling", None, 3, "policy.price_ceiling"),
        ("corner", "gap", "price_floor", None, 14, "policy.price_floor"),
        ("block", "convex", "spaces", "deck", 30, "lots.deck.spaces"),
        ("block", "convex", "period_spaces", ("office_lot", "evening"), 30, "lot_periods.office_lot.spaces"),
        ("block", "complementarity", "hourly_fee", "deck", 2, "lots.deck.hourly_fee"),
    ],
)
def test_a_changed_param_is_the_changed_scenario(name, formulation, parameter, key, value, setting):
    scenario = load(DATA / name)
    model = build(scenario, formulation)
    handle, before = model.component(parameter)[key], model.component(parameter)[key].value
    handle.value = value
    assert_same(solve(model), scenario.with_settings({setting: value}))
    handle.value = before
    assert solve(model).permit_price == pytest.approx(solve(scenario, "reduced").permit_price, abs=1e-4)


def test_changed_people_and_holders():
    model = build(load(DATA / "block"))
    model.users[STAFF], model.holders[STAFF] = 100, 50
    result = solve(model)
    assert result.classes["users"].tolist()[:2] == [50, 50]
    assert model.permits.value == 110 and result.markets["limit"].tolist() == [110] * 4


def test_params_are_in_the_equations_for_a_solver_of_ones_own():
    scenario = load(DATA / "corner", {"choice.cruising": "direct"})
    model = build(scenario)
    model.permits, model.fee["kerb"] = 90, 5
    for row in model.holders:
        model.holders[row] = 0.9 * model.holders[row].value
    pyo.SolverFactory("ipopt_embedded").solve(model, options={"bound_relax_factor": 0.0})
    changed = scenario.with_settings({"policy.permits": 90, "lots.kerb.fee": 5})
    assert -model.dual[model.permit_market] == pytest.approx(solve(changed, "reduced").permit_price, abs=1e-4)


def test_the_users_own_changes_outlive_a_changed_param():
    def capped(model):
        model.cap = pyo.Constraint(expr=model.visits["kerb"] <= 15)
        return model

    model, changed = capped(build(case("corner"))), case("corner", groups__external__value_of_time=45)
    model.value_of_time["external"] = 45
    assert solve(model).duals == pytest.approx(solve(capped(build(changed))).duals, abs=1e-4)

    model = build(case("corner"))
    model.potential.expr += 3 * model.parked["kerb"]
    model.value_of_time["external"] = 45
    fare = edited(changed, "links", "`from` == 'kerb' and mode == 'walk'", fare=3.0)
    result = solve(model, as_written=True)
    assert result.permit_price == pytest.approx(solve(fare, "reduced").permit_price, abs=1e-4)
    with pytest.raises(InputError, match="own potential"):
        solve(model)


def test_a_change_that_cannot_be_carried_over_is_refused_and_harms_nothing():
    model = build(case("corner"))
    model.potential.expr += model.route_flow["cruise to shop", "kerb", "shop"]
    model.value_of_time["car_owner"], before = 45, model.value_of_time["car_owner"].value
    with pytest.raises(InputError, match="route_flow other keys"):
        solve(model, as_written=True)
    model.value_of_time["car_owner"] = before
    assert solve(model, as_written=True).changed


@pytest.mark.parametrize(
    ("parameter", "key", "value"),
    [
        ("permits", None, 10.5),
        ("spaces", "kerb", -1),
        ("value_of_time", "external", 0),
        ("holders", CARLESS, 1e4),
    ],
)
def test_a_value_that_no_scenario_could_have(parameter, key, value):
    model = build(case("corner"))
    model.component(parameter)[key] = value
    with pytest.raises(InputError, match=f"The changed {parameter}.* gives no valid scenario"):
        solve(model)

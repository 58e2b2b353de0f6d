"""Models solved as their users wrote them, and models that have no answer."""

import json
import math
import pickle
import re

import pyomo.environ as pyo
import pytest

from parkpermit.errors import InputError, SolverError
from parkpermit.models import build, formulations, register_formulation
from parkpermit.models.formulations import complementarity, convex
from parkpermit.solvers import SolverSettings, solve
from parkpermit.solvers.algebraic.backends.discovery import survey
from tests.cases import assert_expected, case, edited, small

SOLVERS = [backend.name for backend in survey() if backend.takes_ipopt_options]
ROADS = [
    ("home", "a", "road", 4),
    ("a", "shop", "road", 6),
    ("home", "b", "road", 5),
    ("b", "shop", "road", 6),
]


def two_roads(formulation="convex"):
    return build(small(ROADS, [("home", "shop", "guests", 100)]), formulation)


def booked(model, *classes):
    return sum(flow for key, flow in model.mode_flow.items() if key[-2] in classes and key[-1] == "booked")


def with_a_cost_of_trading(scenario):
    model = build(scenario)
    model.potential.expr += 2 * booked(model, "non_holder")
    return model


@pytest.mark.parametrize("formulation", ["convex", "complementarity", "gap"])
def test_an_unchanged_model_gives_the_usual_tables(formulation):
    assert_expected(solve(build(case("corner"), formulation), as_written=True), "corner")


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_cost_of_trading(solver, tmp_path):
    result = solve(with_a_cost_of_trading(case("corner")), solver=solver, as_written=True)
    assert result.permit_price == pytest.approx(11.008555, abs=1e-5)
    assert result.mode_flows["booked"] == pytest.approx(100, abs=1e-4)
    assert pickle.loads(pickle.dumps(result)).classes.equals(result.classes)
    result.save(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["changed_model"] and "changed model (potential)" in " ".join(summary["notices"])
    assert summary["total_cost"] is None and "model.account" in summary["undefined"]["total_cost"]


def test_without_the_flag_the_refusal_points_to_it():
    with pytest.raises(InputError, match="as_written=True"):
        solve(with_a_cost_of_trading(case("corner")))
    with pytest.raises(InputError, match="build"):
        solve(case("corner"), as_written=True)


def test_several_values_of_time_are_still_corrected():
    scenario = case("corner", groups__external__value_of_time=45)
    model = build(scenario)
    model.potential.expr += 3 * model.parked["kerb"]
    result = solve(model, as_written=True)
    fare = edited(scenario, "links", "`from` == 'kerb' and mode == 'walk'", fare=3.0)
    reference = solve(fare, "reduced")
    assert result.statistics["solver_runs"] > 2
    assert result.links["flow"].tolist() == pytest.approx(reference.links["flow"].tolist(), abs=1e-3)
    assert result.classes["logsum"].tolist() == pytest.approx(reference.classes["logsum"].tolist(), abs=1e-4)


def test_a_fixed_price_is_the_market_that_clears_at_it():
    cleared = solve(case("corner", policy__permits=100), "reduced")
    model = build(case("corner"), "complementarity")
    model.permit_market.deactivate()
    model.permit_price.fix(cleared.permit_price)
    assert_expected(solve(model, as_written=True), "corner")
    model.permit_price.fix(14)
    dearer = solve(model, as_written=True)
    assert dearer.permit_price == 14 and dearer.mode_flows["booked"] < 99


@pytest.mark.parametrize(("factor", "sense"), [(1, pyo.minimize), (1e-9, pyo.minimize), (-1e6, pyo.maximize)])
def test_a_new_variable_and_its_dual_at_any_scale(factor, sense):
    # Each car above 40 on the quicker road costs 0.5, so the logit sees a difference of 1 - 0.5.
    model = two_roads()
    model.excess = pyo.Var(within=pyo.NonNegativeReals)
    model.cap = pyo.Constraint(expr=model.link_flow["home", "a"] <= 40 + model.excess)
    model.potential.deactivate()
    model.goal = pyo.Objective(expr=factor * (model.potential.expr + 0.5 * model.excess), sense=sense)
    result = solve(model, as_written=True)
    assert result.variables == {"excess": pytest.approx(100 / (1 + math.exp(-0.5)) - 40, abs=1e-4)}
    assert result.duals == {"cap": pytest.approx(-0.5 * factor, rel=1e-5)}
    assert result.summary()["duals"] == result.duals
    assert result.classes["logsum"].isna().all() == (factor != 1)  # it is no cost in currency


@pytest.mark.parametrize(
    "restated", [lambda body, size: size - body >= 0, lambda body, size: body / size <= 1]
)
def test_prices_and_logsums_do_not_depend_on_how_a_row_is_written(restated):
    model = build(case("corner"))
    for row in [model.permit_market, *model.lot_limit.values()]:
        row.set_value(restated(row.body, row.ub))
    for row in model.flow_conservation.values():
        row.set_value(2 * (row.ub - row.body) == 0)
    result = solve(model, as_written=True)
    assert_expected(result, "corner")
    assert result.social_welfare == pytest.approx(953.592, abs=1e-2)


def test_a_price_in_units_of_the_users_own_is_not_reported():
    model = build(case("corner"))
    model.permit_market.set_value(100 - booked(model, "holder", "non_holder") >= 0)
    model.potential.expr *= 10
    result = solve(model, as_written=True)
    assert abs(result.duals["permit_market"]) == pytest.approx(120.88197, abs=1e-3)
    assert (
        result.permit_price is None
        and "permit_market is stated in terms of your own" in result.undefined["permit_price"]
    )


def test_a_deleted_limit_stays_deleted():
    model = build(case("corner"))
    del model.lot_limit["kerb"]
    result = solve(model, as_written=True)
    assert "kerb" not in model.lot_limit and result.permit_price == pytest.approx(9.114512, abs=1e-4)


def test_no_start_moves_a_fixed_variable():
    model = two_roads("gap")
    flow = next(flow for key, flow in model.route_flow.items() if key[1:] == ("home", "a"))
    flow.fix(10)  # the logit gives 73
    with pytest.raises(SolverError, match="contradiction in route_flow"):
        solve(model, as_written=True)
    assert flow.value == 10


def test_the_tables_follow_an_objective_that_is_no_logit():
    model = two_roads()
    model.potential.deactivate()
    model.goal = pyo.Objective(expr=(model.link_flow["home", "a"] - 25) ** 2)
    result = solve(model, as_written=True)
    assert result.links["flow"].tolist() == pytest.approx([25, 25, 75, 75], abs=1e-3)
    assert result.total_cost is None and result.classes["logsum"].isna().all()


def test_an_objective_beside_complementarity_conditions():
    def takings(price):
        model = build(case("corner"), "complementarity")
        model.permit_market.deactivate()
        if price is None:
            model.permit_price.setub(30)
            sold = booked(model, "holder", "non_holder")
            model.takings = pyo.Objective(expr=model.permit_price * sold, sense=pyo.maximize)
        else:
            model.permit_price.fix(price)
        result = solve(model, as_written=True)
        return result.permit_price * result.mode_flows["booked"], result.permit_price

    most, price = takings(None)
    assert most > max(takings(price - 0.05)[0], takings(price + 0.05)[0])


def test_whole_numbers_by_a_solver_that_gives_no_duals():
    pytest.importorskip("pyscipopt")
    model = two_roads()
    model.lanes = pyo.Var(within=pyo.Integers, bounds=(0, 9), initialize=1)
    model.cap = pyo.Constraint(expr=model.link_flow["home", "a"] <= 20 * model.lanes)
    model.potential.expr += 10 * model.lanes
    for solver in SOLVERS:
        with pytest.raises(SolverError, match="discrete variable lanes"):
            solve(model, solver=solver, as_written=True)
    result = solve(model, solver="scip_direct", as_written=True)
    assert result.variables["lanes"] == pytest.approx(3)
    assert "whole numbers (lanes) are the solver's choice" in " ".join(result.notices)
    assert all(flow.ub is None for flow in model.route_flow.values())  # SCIP's bounds are taken off again
    assert result.duals["cap"] == pytest.approx(math.log(60 / 40) - 1, abs=1e-4)


def test_a_feasible_point_that_is_not_optimal_is_no_result():
    loose = dict.fromkeys(("tol", "dual_inf_tol", "compl_inf_tol"), 1e9)
    with pytest.raises(SolverError, match=r"misses optimality.*Solve_Succeeded"):
        model = two_roads()
        model.potential.expr += model.link_flow["home", "a"]
        solve(model, solver=SolverSettings("ipopt_embedded", loose), as_written=True)


def contradictory(problem):
    model = complementarity.formulate(problem)
    model.dear = pyo.Constraint(expr=model.permit_price == 999)
    model.flat = pyo.ConstraintList()
    for logsum in model.logsum.values():
        model.flat.add(logsum == -5)
    return model


def impossible(problem):
    model = convex.formulate(problem)
    model.spare = pyo.Var(bounds=(0, 1))
    model.far = pyo.Constraint(expr=model.spare >= 2)  # the flows alone could pass for the equilibrium
    return model


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("builder", "reason"),
    [
        (contradictory, r"(?i)own status: .*degrees.?of.?freedom.*Deactivate one equation.*'mine'"),
        (impossible, r"(?i)own status: .*infeasib.*contradiction in formulation 'mine'"),
    ],
)
def test_a_registered_formulation_with_no_solution(builder, reason, solver, monkeypatch, capfd):
    monkeypatch.setattr(formulations, "_registered", {})
    register_formulation("mine", builder)
    with pytest.raises(SolverError, match=reason):
        solve(case("corner"), "mine", solver)
    assert capfd.readouterr() == ("", "")


def test_a_cap_that_cannot_be_met_gives_no_misleading_figure():
    model = build(small(ROADS[:2], [("home", "shop", "guests", 60)]))
    model.cap = pyo.Constraint(expr=model.link_flow["home", "a"] <= 10)
    with pytest.raises(SolverError, match=r"(?i)^\D*own status: .*infeasib.*contradiction in cap\D*$"):
        solve(model)


@pytest.mark.parametrize(
    ("formulation", "change", "message"),
    [
        ("complementarity", lambda m: m.permit_price.fix(14), "contradiction in permit_price"),
        ("complementarity", lambda m: m.permit_market.deactivate(), "1 more free variables"),
        ("convex", lambda m: m.potential.deactivate(), "no objective"),
        ("gap", lambda m: m.flow_conservation[m.classes.first()].deactivate(), "1 more free variables"),
    ],
)
def test_too_many_conditions_or_too_few(formulation, change, message):
    model = build(case("corner"), formulation)
    change(model)
    with pytest.raises(SolverError, match=message):
        solve(model, solver="ipopt_embedded", as_written=True)


def test_an_unbounded_objective():
    model = two_roads()
    model.gift = pyo.Var(initialize=0)
    model.potential.expr -= model.gift
    with pytest.raises(SolverError, match=r"unbounded.*Bound the variables"):
        solve(model, as_written=True)


def test_prices_that_are_one_choice_of_many_are_pointed_out():
    scenario = case("corner", policy__permits=110)  # as many as the booked spaces
    result = solve(with_a_cost_of_trading(scenario), as_written=True)
    usual = solve(scenario.with_settings({"policy.trade_cost": 2}), "reduced").permit_price
    (named,) = re.findall(r"Other prices.* market price of ([\d.]+\d)", " ".join(result.notices))
    assert float(named) == pytest.approx(usual, abs=1e-3)
    assert "Other prices" not in " ".join(
        solve(with_a_cost_of_trading(case("corner")), as_written=True).notices
    )


def test_a_chosen_allocation_is_an_equilibrium_of_the_scenario_and_has_its_gains():
    scenario = case("corner")
    model = build(scenario, allocation="variable")
    for holders, given in zip(model.holders.values(), scenario.permits[:2].tolist(), strict=True):
        holders.bounds = given, given
    model.permit_total.deactivate()
    model.goal = pyo.Objective(expr=model.total_cost)
    result = solve(model, as_written=True)
    assert_expected(result, "corner")
    assert pyo.value(model.total_cost) == pytest.approx(result.total_cost, rel=1e-6)


def test_a_rule_that_is_only_to_read_cannot_be_changed_in_silence():
    model = build(case("corner", rules__levy={"on": "lot", "cost": 1}))
    model.rule_levy.set_value(0)
    with pytest.raises(InputError, match="rule_levy is only there to be read"):
        solve(model, as_written=True)


@pytest.mark.parametrize("formulation", ["convex", "complementarity"])
def test_a_day_as_written_has_the_tables_of_its_scenario(formulation):
    scenario = case("block")
    result, usual = solve(build(scenario, formulation), as_written=True), solve(scenario, "reduced")
    for table, columns in (
        ("classes", ["users", "booked", "cost", "logsum"]),
        ("lots", ["present", "search_minutes"]),
    ):
        ours, theirs = (getattr(found, table)[columns].to_numpy() for found in (result, usual))
        assert ours == pytest.approx(theirs, abs=2e-3)
    assert result.social_welfare == pytest.approx(usual.social_welfare, abs=0.05)

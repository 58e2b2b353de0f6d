"""One suite over every formulation and every solver that is here.

Set PARKPERMIT_ALL_PAIRS=1 to run the larger cases in every combination, which takes some minutes.
"""

from importlib.util import find_spec

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity

from parkpermit.models import CostFunctions, build, formulations
from parkpermit.models.formulations.curves import forms_of
from parkpermit.models.parking.compiling import compile_problem
from parkpermit.scenarios import InputError, import_tntp
from parkpermit.scenarios.synthetic import grid_district, random_district
from parkpermit.solvers import solve
from parkpermit.solvers.algebraic.backends.discovery import survey
from tests.cases import (
    CASES,
    POLICIES,
    assert_expected,
    case,
    expected,
    public_data,
    small,
    unless_quick,
    with_rows,
)

ALGEBRAIC = ("convex", "complementarity", "gap")
SOLVERS = [backend.name for backend in survey()]
PAIRS = [(formulation, solver) for formulation in ALGEBRAIC for solver in SOLVERS] + [("reduced", "newton")]
SAMPLE = {
    ("grid", "permits", "complementarity", "ipopt"),
    ("grid-mixed", "booking", "gap", "ipopt"),
    ("grid", "permits", "convex", "pounce"),
}


def combinations():
    for name in CASES:
        for policy in POLICIES:
            for pair in PAIRS:
                quick = name == "corner" or pair in (("convex", "ipopt"), ("reduced", "newton"))
                marks = unless_quick(quick or (name, policy, *pair) in SAMPLE)
                yield pytest.param(name, policy, *pair, marks=marks)


def test_the_suite_sees_the_solvers_that_are_installed():
    assert SOLVERS[0] == "ipopt"
    assert "pounce" in SOLVERS or not find_spec("pyomo_pounce")


@pytest.mark.parametrize(("name", "policy", "formulation", "solver"), list(combinations()))
def test_the_answer_of_a_separate_solver(name, policy, formulation, solver):
    result = solve(case(name, policy__kind=policy), formulation, solver)
    assert (result.formulation, result.solver, result.changed) == (formulation, solver, False)
    assert_expected(result, name)


def assert_same(result, reference):
    assert result.links["flow"].tolist() == pytest.approx(reference.links["flow"].tolist(), abs=0.01)
    assert result.equilibrium.unknowns[-1] == pytest.approx(reference.equilibrium.unknowns[-1], abs=1e-3)
    prices = [found.lots["shadow_price"].tolist() for found in (result, reference)]
    assert prices[0] == pytest.approx(prices[1], abs=1e-3)


@pytest.mark.parametrize(("formulation", "solver"), PAIRS[:-1])
def test_agreement_on_random_districts(formulation, solver):
    # 354 needs many corrections: its drivers' values of time are far apart, and its scales sharp.
    many = (*range(20), 354) if formulation == "convex" else range(6)
    for seed in many if solver == "ipopt" else (1, 3):
        scenario = random_district(seed)
        assert_same(solve(scenario, formulation, solver), solve(scenario, "reduced"))


def test_sioux_falls_gives_the_flows_of_ngev_mte():
    network = import_tntp(*(public_data(f"data/tntp/SiouxFalls_{part}.tntp") for part in ("net", "trips")))
    result = solve(network.with_settings({"choice.routes": "all"}), "convex", "ipopt")
    theirs = pd.read_csv(public_data("data/tntp/SiouxFalls_logit_scale1.csv"))["flow"]
    assert result.links["flow"].tolist() == pytest.approx(theirs.tolist(), rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("formulation", ["complementarity", "gap"])
def test_a_disturbed_model_comes_back_by_itself(formulation, seed):
    model = build(case("corner"), formulation)
    solve(model)
    rng = np.random.default_rng(seed)
    for variable in model.component_data_objects(pyo.Var):
        if not variable.fixed:
            variable.value *= rng.uniform(0.9, 1.1)
    model.permit_price.value = 16
    result = solve(model)
    statistics = result.statistics
    assert statistics["start"].startswith("given")
    assert statistics["iterations"] - statistics["start_iterations"] > 5
    assert_expected(result, "corner")
    assert model.permit_price.value == pytest.approx(result.permit_price, abs=1e-6)


@pytest.mark.parametrize("formulation", ALGEBRAIC)
def test_a_start_from_another_policy(formulation):
    result = solve(
        case("corner"), formulation, start=solve(case("corner", policy__kind="booking"), "reduced")
    )
    assert result.statistics["start"].startswith("given")
    assert_expected(result, "corner")


@pytest.mark.parametrize("formulation", ALGEBRAIC)
def test_no_formulation_leans_on_newton(formulation, monkeypatch):
    monkeypatch.delattr("parkpermit.solvers.baseline.solve_reduced")
    assert_expected(solve(case("corner", policy__kind="none"), formulation), "corner")


def test_a_model_reads_in_the_users_names():
    model = build(with_rows(case("corner"), "links", ("a", "b", "road", 3)))
    result = solve(model)
    flows = result.links["flow"]
    assert model.link_flow["home", "a"].value == pytest.approx(flows[0])
    assert [model.link_flow["a", "b", k].value for k in (1, 2)] == pytest.approx(flows.iloc[[2, -1]].tolist())
    assert model.mode_flow["carless home to office", "holder", "transit"].value > 0
    assert ("cruise to shop", "kerb", "shop") in model.route_flow
    assert -model.dual[model.permit_market] == pytest.approx(result.permit_price)
    assert -model.dual[model.lot_limit["kerb"]] == pytest.approx(result.lots["shadow_price"][1])


def test_markets_are_declared_as_complementarity_conditions():
    model = build(case("corner", policy__kind="booking"), "complementarity")
    solve(model)
    assert model.booking_market.ctype is model.lot_limit.ctype is Complementarity
    price = expected("corner", "booking")["booking_shadow_price"]
    assert model.booking_shadow_price.value == pytest.approx(price, abs=1e-4)


def conical(flow, roads):
    room = 4 * (1 - flow / roads.capacity)
    return roads.minutes * (2 + np.sqrt(room**2 + (7 / 6) ** 2) - room - 7 / 6)


def kinked(visits, lots):
    return lots.search_minutes * (1 + 8 * np.maximum(visits / lots.spaces - 0.85, 0))


@pytest.mark.parametrize("formulation", ALGEBRAIC)
def test_functions_of_ones_own(formulation):
    functions = CostFunctions(road_minutes=conical, search_minutes=kinked)
    result = solve(case("corner"), formulation, functions=functions)
    assert_same(result, solve(case("corner"), "reduced", functions=functions))
    assert abs(result.permit_price - expected("corner", "permits")["permit_price"]) > 0.1


@pytest.mark.parametrize("functions", [CostFunctions(), CostFunctions(conical, kinked)])
def test_curves_follow_their_functions_and_integrals_their_curves(functions):
    problem = compile_problem(case("corner"), functions)
    delays = problem.delays
    for number, curve in enumerate(forms_of(delays, list(range(len(delays))))):
        for use in (0.1, 0.6, 1.0, 2.0):
            load = use * delays.size[number]
            assert curve.minutes(1.01 * load) >= curve.minutes(load)  # so the program is convex
            if not functions.replaced():  # a kink has no close fit, and is left to the corrections
                assert curve.minutes(load) == pytest.approx(
                    delays.minutes(use * delays.size)[number], rel=0.1
                )
            slope = (curve.integral(load + 1e-3) - curve.integral(load - 1e-3)) / 2e-3
            assert slope == pytest.approx(curve.minutes(load), rel=1e-6)


@pytest.mark.parametrize("formulation", ALGEBRAIC)
def test_a_model_too_large_is_refused_before_it_is_built(formulation, monkeypatch):
    scenario = grid_district(100, 100, origins=12, sites=8)
    monkeypatch.delattr("parkpermit.models.formulations.flows.ModelIndex")
    limit = f"{formulations.MOST_FLOWS[formulation]:,}"
    for attempt in (build, solve):
        with pytest.raises(InputError, match=f"limit is {limit}. Use formulation 'reduced'"):
            attempt(scenario, formulation)


@pytest.mark.parametrize(
    ("formulation", "message"), [("convexx", "did you mean 'convex'"), ("reduced", "no Pyomo model")]
)
def test_a_formulation_that_cannot_be_built(formulation, message):
    with pytest.raises(InputError, match=message):
        build(case("corner"), formulation)


@pytest.mark.parametrize(
    "minutes", [lambda flow, roads: 5.0, lambda flow: flow, lambda flow, roads: float(flow)]
)
def test_a_function_that_cannot_be_used_is_named(minutes):
    with pytest.raises(InputError, match=r"road_minutes=.*return an array"):
        solve(case("corner"), functions=CostFunctions(road_minutes=minutes))


def test_a_thousand_congested_roads_do_not_overflow_the_stack():
    roads = [(f"n{number}", f"n{number + 1}", "road", 1, 200) for number in range(1100)]
    model = build(small(roads, [("n0", "n1100", "guests", 100)]))
    assert len(model.delays) == 1100

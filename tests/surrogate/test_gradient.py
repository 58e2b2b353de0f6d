"""The gradient method, against the optimum, root finders, and derivative-free searches on plain solves."""

import json

import numpy as np
import pytest
from scipy.optimize import brentq, minimize

from parkpermit.errors import InputError, NoEquilibriumError
from parkpermit.experiments.cli import main
from parkpermit.scenarios import load
from parkpermit.solvers import solve
from parkpermit.surrogate.designs.probes import Prober
from tests.cases import DATA, case
from tests.surrogate.small import search

FEES = ["lots.kerb.fee=0:4", "lots.staff.fee=0:4"]


def descend(scenario, objective="social_cost", **options):
    return search(scenario, objective, "gradient", **{"starts": 1} | options)


def at(scenario, design):
    return solve(scenario.with_settings(design), "reduced")


def said(found, words):
    return any(words in notice for notice in found.notices)


def test_with_free_roads_and_no_fares_a_fee_for_each_lot_reaches_the_optimum():
    open_to_all = {"policy.kind": "booking", "policy.booking_fee": 0, "policy.shared_spaces": 1000}
    free = {"roads.bpr_alpha": 0, "links.all.fare": 0, "lots.all.spaces.factor": 0.6}
    scenario = load(DATA / "corner", {"format": 2, "choice.cruising": "direct", **open_to_all, **free})
    found = descend(scenario, vary="lots.each.fee=0:60", extras=True)
    given, optimum = at(scenario, {}), at(scenario, {"policy.kind": "optimum"})
    most = given.quantity("social_cost") - optimum.quantity("social_cost")
    assert (optimum.lots["occupancy"] > 0.99999).any()  # so the answer is on a kink
    assert given.quantity("social_cost") - at(scenario, found.design).quantity("social_cost") > 0.999 * most
    assert found.efficiency == pytest.approx(1, abs=1e-3) and said(found, "% of the optimum's")
    assert said(found, "local") and found.value == found.history["best"].iloc[-1]


def test_a_function_of_ones_own_ends_where_nelder_and_mead_do():
    def objective(result):
        return result.total_cost - 1.5 * result.revenue + 0.01 * result.mode_flows["transit"] ** 2

    corner, keys = case("corner"), ["lots.kerb.fee", "lots.staff.fee"]
    found = descend(corner, objective, vary=FEES)
    start = np.array(list(found.design.values()))
    polished = minimize(
        lambda fees: objective(at(corner, dict(zip(keys, fees, strict=True)))),
        start,
        method="Nelder-Mead",
        bounds=[(0, 4)] * 2,
        options={"maxfev": 40},
    )
    assert found.value == pytest.approx(polished.fun, rel=1e-6) and found.value < objective(at(corner, {}))


def test_a_factor_from_zero_on_a_key_that_varies_too_ends_where_the_key_alone_does():
    plain = descend(case("corner"), vary="lots.kerb.fee=0:20")
    both = descend(case("corner"), vary=["lots.kerb.fee=1:2", "lots.kerb.fee.factor=0:20"], budget=25)
    assert np.prod(list(both.design.values())) == pytest.approx(plain.design["lots.kerb.fee"], rel=0.01)


def test_a_requirement_binds_where_a_root_finder_says():
    corner, key = case("corner"), "lots.staff.fee"
    price = at(corner, {key: 3.0}).permit_price
    found = descend(corner, "revenue", vary={key: (0, 8)}, require=f"permit_price>={price}")
    root = brentq(lambda fee: at(corner, {key: fee}).permit_price - price, 0, 8, xtol=1e-6)
    assert found.design[key] == pytest.approx(root, abs=1e-3) and found.result.permit_price >= price


def test_a_requirement_that_none_meets_is_an_error_with_the_nearest_miss():
    with pytest.raises(NoEquilibriumError, match=r"meets revenue>=1000000. The nearest is lots.staff.fee=5,"):
        descend(case("corner"), vary="lots.staff.fee=0:5", require="revenue>=1e6")


def test_a_key_that_moves_nothing_is_named_and_stays():
    corner = case(
        "corner",
        groups__nobody__value_of_time=7,
        groups__nobody__modes=["transit"],
        groups__nobody__internal=False,
    )
    found = descend(corner, "revenue", vary=[FEES[0], "groups.nobody.value_of_time=1:90"], starts=3)
    assert found.design["groups.nobody.value_of_time"] == 7
    assert said(found, "depended on groups.nobody.value_of_time,") and said(found, "of 3 starts")


def test_a_stopped_search_resumes_and_a_larger_budget_goes_on(tmp_path, monkeypatch):
    corner, how = (
        case("corner"),
        {"vary": "lots.deck.fee=0:20", "checkpoint": tmp_path / "c", "require": "gini<=0.5"},
    )
    unbroken, solved, solve_probe = descend(corner, **how | {"checkpoint": None}), [], Prober.solve

    def interrupted(*arguments):
        solved.append(arguments)
        if len(solved) == 7:
            raise KeyboardInterrupt
        return solve_probe(*arguments)

    monkeypatch.setattr(Prober, "solve", interrupted)
    short = descend(corner, budget=6, **how)
    assert short.evaluations <= 6 and said(short, "cut the search short") and not said(short, "local optimum")
    with pytest.raises(KeyboardInterrupt):
        descend(corner, **how)
    resumed = descend(corner, **how)
    assert said(resumed, "7 of the") and resumed.value == pytest.approx(unbroken.value, rel=1e-7)


def test_it_is_chosen_for_many_real_keys_unless_kriging_has_begun(tmp_path):
    block, many = load(DATA / "block"), "lot_periods.each.hourly_fee=0:3"
    how = {"objective": "social_cost", "budget": 3}
    assert search(block, vary=many, **how).method == "gradient"
    assert search(block, vary=[many, "policy.permits=60:90"], **how).method == "kriging"
    assert search(block, vary=FEES[0], **how).method == "kriging"
    search(block, vary=many, method="kriging", checkpoint=tmp_path / "c", **how)
    assert said(search(block, vary=many, checkpoint=tmp_path / "c", **how), "3 of the 3")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": [*FEES, "policy.permits=40:90"]}, "policy.permits can only move in whole steps"),
        ({"vary": "lots.kerb.spaces.factor=1:2"}, "whole steps"),
        ({"vary": FEES, "allocate": "equity"}, "Leave out --allocate"),
        ({"vary": FEES, "starts": 0}, "starts is 0"),
        ({"vary": FEES, "starts": 2, "method": "rbf"}, "takes no starts"),
        ({}, "add the keys"),
    ],
)
def test_what_it_cannot_do_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        search(case("corner"), **{"method": "gradient"} | options)


def test_the_command_writes_the_design_and_a_report(tmp_path):
    how = "--vary lots.each.fee=0:20 --method gradient --objective social_cost --starts 1 --budget 12"
    assert main(["optimize", str(DATA / "corner"), *how.split(), "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    again = solve(load(tmp_path / "scenario"), "reduced")
    assert summary["value"] == pytest.approx(again.quantity("social_cost")) and 0 < summary["efficiency"] <= 1
    assert summary["verification"]["status"] == "agrees" and "lots.far.fee" in summary["design"]
    assert "local" in (tmp_path / "report.html").read_text()

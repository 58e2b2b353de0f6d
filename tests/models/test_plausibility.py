"""Answers that no planner would believe get a notice, and a solve that fails names its cause."""

import math

import pytest

from parkpermit.errors import SolverError
from parkpermit.scenarios import load, random_district
from parkpermit.solvers import solve
from tests.cases import case, small


def said(scenario):
    return " ".join(solve(scenario, "reduced").notices)


def block_with_a_loop(minutes):
    links = [("home", "a", "road", 3), ("a", "lot", "road", 1), ("lot", "a", "road", minutes)]
    links.append(("lot", "shop", "walk", 1))
    return small(
        links, [("home", "shop", "guests", 10)], [("lot", "overflow", None, 0, 0.5)], modes=["cruise"]
    )


def test_the_figures_of_a_cruising_driver_are_those_of_a_geometric_series():
    result = solve(block_with_a_loop(0.5), "reduced")
    visits = 1 / (1 - math.exp(-2))
    assert result.cruise_lots_visited == pytest.approx(visits)
    assert result.cruise_search_minutes == pytest.approx(0.5 * visits)
    assert result.cruise_road_minutes == pytest.approx(3 + visits + 0.5 * (visits - 1))
    assert not result.notices


def test_nobody_cruises():
    result = solve(small([("a", "b", "road", 1)], [("a", "b", "guests", 5)]), "reduced")
    assert result.summary()["cruise_road_minutes"] is None


def test_cars_that_circle_for_hours():
    scenario = block_with_a_loop(0.5).with_settings({"choice.cruise_scale": 0.01})
    assert "visits 50.5 lots" in said(scenario) and '"direct"' in said(scenario)
    assert not said(scenario.with_settings({"choice.cruising": "direct"}))


def test_circling_on_a_street_map():
    settings = {"choice.cruising": "circling", "choice.cruise_prior": "random_walk", "choice.cruise_scale": 2}
    assert "circle on a street map" in said(
        load("newport", settings | {"nests": {}, "search.eta": 2, "search.power": 3})
    )


def test_a_search_of_hours():
    lots, links = [("lot", "street", 10)], [("home", "lot", "road", 1), ("lot", "shop", "walk", 1)]
    scenario = small(
        links, [("home", "shop", "guests", 9.99)], lots, modes=["cruise"], choice__cruising="direct"
    )
    assert "searches for 100 minutes" in said(scenario)


@pytest.mark.parametrize(("fees", "noticed"), [((0, 20), True), ((0, 0), False), ((1, 21), False)])
def test_a_queue_for_a_free_lot_beside_an_empty_paid_one(fees, noticed):
    lots = [("yard", "street", 50, fees[0]), ("deck", "garage", 200, fees[1])]
    links = [link for lot, *_ in lots for link in (("home", lot, "road", 1), (lot, "shop", "walk", 1))]
    scenario = small(
        links, [("home", "shop", "guests", 80)], lots, modes=["cruise"], choice__cruising="direct"
    )
    assert ("at free public lots such as 'yard'" in said(scenario)) == noticed


def test_a_road_far_over_its_capacity():
    assert "'a' to 'b' (95 minutes)" in said(small([("a", "b", "road", 1, 10)], [("a", "b", "guests", 50)]))


def test_costs_of_both_signs_point_to_the_absolute_gini():
    assert "gini-absolute" in said(case("block"))
    assert "gini-absolute" not in said(case("block", policy__kind="none"))


@pytest.mark.parametrize("seed", [None, 1872])  # the last point of that district has no finite costs
def test_a_stall_from_cheap_circling_names_it_and_a_remedy_that_works(seed):
    scenario = random_district(seed) if seed else case("newton-stalls")
    with pytest.raises(SolverError, match=r'circling that is too cheap.*choice.cruising = "direct"'):
        solve(scenario, "reduced")
    assert solve(scenario.with_settings({"choice.cruising": "direct"}), "reduced").residual < 1e-3

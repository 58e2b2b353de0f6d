"""Gradients in keys, against differences of whole solves."""

import pickle

import numpy as np
import pytest

from parkpermit.errors import InputError
from parkpermit.scenarios import load
from parkpermit.solvers import register_quantity, solve
from parkpermit.solvers.derivatives.gradient import Slopes
from parkpermit.solvers.quantities import QUANTITIES
from tests.cases import DATA, case, small
from tests.solvers.differences import FINE, differences, every_quantity

LOTS = "lots.each.fee lots.each.search_minutes lot_periods.each:deck.hourly_fee lots.each.size"
LINKS = "links.each:transit.fare links.town>a.minutes links.kerb>shops.minutes links.each.capacity"
PEOPLE = "demand.each:nurse.users demand.each:visitor.mode_scale demand.visitor.outside_cost"


def campus(variant, **settings):
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    return load(DATA / "campus", settings, with_files=[DATA / "campus" / "variants" / f"{variant}.toml"])


def assert_right(result, quantities, names, **how):
    ours = [result.gradient(quantity, names) for quantity in quantities]
    functions = [(lambda r, q=q: r.quantity(q)) if isinstance(q, str) else q for q in quantities]
    theirs = np.array([differences(result, functions, key, **how) for key in ours[0].index]).T
    assert np.abs(theirs).max() > 1e-3
    for found, wanted, function in zip(ours, theirs, functions, strict=True):
        noise = 1e-5 * np.abs(wanted).max() + 1e-6 * abs(function(result)) + 1e-7
        assert found.to_dict() == pytest.approx(
            dict(zip(found.index, wanted, strict=True)), rel=1e-3, abs=noise
        ), found.name


@pytest.fixture
def steps_forward(monkeypatch):
    """The keys that took a linear solve of their own."""
    taken, forward = [], Slopes._forward
    monkeypatch.setattr(Slopes, "_forward", lambda *given: taken.append(given[-1].key) or forward(*given))
    return taken


@pytest.mark.parametrize(
    ("variant", "settings", "names"),
    [
        (
            "permits",
            {},
            "lots.deck.fee lots.kerb.search_minutes lots.far.size lots.college_lot.permit_rate "
            "links.stop>centre.fare links.town>a.capacity links.kerb>shops.minutes demand.nurse#1.users "
            "demand.visitor.mode_scale choice.route_scale groups.nurse.value_of_time",
        ),
        ("permits", {"policy__price_floor": 9}, "policy.price_floor policy.trade_cost"),
        ("booking", {"equity__basis": "surplus"}, "policy.booking_fee lots.hospital_lot.fee"),
        (
            "everything",
            {},
            "rules.levy.cost rules.south.limit lots.kerb.dislike links.stop>centre.seats links.town>a.most "
            "links.town>b.km lot_periods.kerb@late.hourly_fee groups.nurse.mode_penalty.bike",
        ),
        ("distance-credits", {}, "links.town>a.km demand.doctor#1.users rules.credits.given"),
        ("against-assigned", {"equity__basis": "benefit"}, "lots.deck.fee demand.doctor#2.users"),
    ],
)
def test_on_the_campus(variant, settings, names):
    result = solve(campus(variant, **settings), "reduced", FINE)
    assert_right(result, ["social_welfare_free_rationing", "welfare", "revenue", "equity"], names.split())


@pytest.mark.parametrize(
    ("name", "key"), [("campus", "demand.nurse#1.users"), ("block", "lots.kerb.search_minutes")]
)
def test_every_quantity(name, key):
    result = solve(case(name), "reduced", FINE)
    assert_right(result, every_quantity(result), [key])


@pytest.mark.parametrize(
    ("name", "settings", "names", "dense_entries"),
    [
        ("day-grid", {}, "lot_periods.public@am.hourly_fee links.road.capacity.factor", 0),
        ("corner", {}, "lots.kerb.fee lots.deck.search_minutes choice.cruise_scale", 10**9),
        ("corner", {"policy__permits": 110}, "lots.all.fee.factor", 10**9),  # as many as the booked spaces
    ],
)
def test_a_day_and_circling(name, settings, names, dense_entries, monkeypatch):
    monkeypatch.setattr("parkpermit.solvers.response._MOST_DENSE_ENTRIES", dense_entries)
    result = solve(case(name, **settings), "reduced", FINE)
    quantities = ["social_welfare", "permit_price", "cruise_search_minutes", "cruise_road_minutes"]
    assert_right(result, quantities, names.split())


def test_keys_that_are_nudged_together_keep_their_own_slopes():
    result = solve(campus("everything"), "reduced", FINE)
    together = result.gradient("social_welfare", ["lot_periods.each.hourly_fee", "links.each.capacity"])
    for key in (
        "lot_periods.deck@peak.hourly_fee",
        "lot_periods.far@day.hourly_fee",
        "links.town>b.capacity",
    ):
        wanted = differences(result, [lambda solved: solved.social_welfare], key).item()
        assert together[key] == pytest.approx(wanted, rel=1e-3)


def test_a_gini_of_no_gains_does_not_move():
    assert solve(campus("none"), "reduced").gradient("gini_of_benefit", "lots.deck.fee").item() == 0


def test_the_optimum():
    result = solve(campus("optimum-with-rules"), "reduced", FINE)
    assert_right(result, ["social_welfare", "revenue"], ["lots.deck.fee", "links.town>b.capacity"])


def test_keys_for_cells_share_one_linear_solve(steps_forward):
    result = solve(campus("everything"), "reduced")
    names = [*f"{LOTS} {LINKS} {PEOPLE}".split(), "lot_periods.each.hourly_fee", "links.each.seats"]
    for quantity in ("social_welfare", "gini", "street_occupancy", "mode_flows.bike"):
        assert len(result.gradient(quantity, names)) > 50
    assert steps_forward == []


def test_functions_of_a_result(steps_forward):
    def mixed(result):
        building = 0.01 * (result.scenario.links["capacity"] ** 2).sum()
        return result.social_welfare - building + result.revenue * result.mode_flows["bike"] / 100

    def of_tables(result):
        lots, links = result.lots, result.links
        return links["flow"] @ links["minutes"] + 1e3 * ((lots["occupancy"] - 0.85) ** 2).sum()

    result = solve(campus("permits"), "reduced", FINE)
    names = ["links.town>a.capacity", "links.a>b.capacity", "lots.deck.fee"]
    assert_right(result, [mixed, of_tables], names)
    steps_forward.clear()
    for function in (mixed, of_tables):
        result.gradient(function, ["links.each.capacity", "lots.each.fee"])
    assert steps_forward == []
    of_others = [
        "fee_elasticity",
        lambda r: r.classes["benefit"].min(),
        lambda r: r.baseline.vehicles - r.measure("theil"),
    ]
    assert_right(result, of_others, ["lots.deck.fee", "links.town>a.capacity"])


def test_a_registered_quantity(monkeypatch):
    monkeypatch.setitem(QUANTITIES, "per_car", None)
    register_quantity("per_car", lambda result: result.revenue / result.vehicles)
    result = solve(campus("permits"), "reduced", FINE)
    assert_right(result, ["per_car", lambda r: r.quantity("per_car") ** 2], ["lots.deck.fee", "lots.far.fee"])


def test_another_scenario_stays_as_it_is():
    before = solve(campus("none"), "reduced", FINE)
    result = solve(campus("permits"), "reduced", FINE, against=before)
    assert_right(
        result, ["social_welfare", "gini_of_benefit"], ["lots.deck.fee", "choice.lot_scale"], against=before
    )
    with pytest.raises(InputError, match="same people"):
        result.gradient("welfare", "demand.nurse#1.users")


def test_a_fare_that_would_make_another_link_efficient():
    links = [
        ("o", "a", "road", 1),
        ("o", "b", "road", 1),
        ("a", "b", "road", 1),
        ("a", "d", "road", 2),
        ("b", "d", "road", 2),
    ]
    result = solve(small(links, [("o", "d", "guests", 100)], policy__kind="none"), "reduced")
    # Half of the people pay, and with the scale of 1 a quarter change their route for each unit.
    assert result.gradient("social_cost", "links.a>d.fare").item() == pytest.approx(0, abs=1e-3)
    for function in (lambda r: r.links["flow"][3], lambda r: r.equilibrium.solution.link_flow[3]):
        assert result.gradient(function, "links.a>d.fare").item() == pytest.approx(-25, rel=1e-4)


def test_an_elasticity():
    result = solve(campus("none", lots__all__hourly_fee=0), "reduced")
    charging = result.lots["lot"].isin(["college_lot", "deck", "far"])
    found = result.elasticity(lambda r: r.lots["parked"][charging].sum(), "lots.all.fee.factor")
    assert found == pytest.approx(result.fee_elasticity, rel=1e-4)
    assert found < -0.01
    assert result.elasticity("welfare", "lots.deck.fee") is None
    assert pickle.loads(pickle.dumps(result)).revenue == pytest.approx(result.revenue)


def test_an_elasticity_in_a_whole_number_is_that_of_one_more(caplog):
    scenario = campus("permits")
    result, more = (solve(scenario.with_settings({"lots.kerb.spaces": n}), "reduced") for n in (25, 26))
    expected = (more.permit_price / result.permit_price - 1) * 25
    assert result.elasticity("permit_price", "lots.kerb.spaces") == pytest.approx(expected, rel=1e-4)
    assert expected < -0.01 and "raising lots.kerb.spaces to 26" in caplog.text


@pytest.mark.parametrize(
    ("settings", "quantity", "key", "message"),
    [
        ({}, "revenue", "lots.deck.spaces", "whole steps"),
        ({}, "revenue", "policy.permits", "whole steps"),
        ({}, "revenue", "lots.all.fee", "cells differ"),
        ({}, "revenue", "policy.price_ceiling", "no finite value"),
        ({}, "revenu", "lots.deck.fee", "'revenue'"),
        ({}, "booking_shadow_price", "lots.deck.fee", "only the policy 'booking'"),
        ({}, lambda result: None, "lots.deck.fee", "no finite number"),
        ({"choice__route_scale": "inf"}, "revenue", "lots.deck.fee", "infinite scale"),
        ({"policy__kind": "assigned"}, "revenue", "lots.deck.permit_rate", "jumps"),
    ],
)
def test_where_there_is_no_derivative(settings, quantity, key, message):
    with pytest.raises(InputError, match=message):
        solve(campus("permits", **settings), "reduced").gradient(quantity, key)

"""Gradients in keys, against differences of whole solves."""

import pickle

import numpy as np
import pytest

from parkpermit.errors import InputError
from parkpermit.scenarios import keys, load
from parkpermit.solvers import SolverSettings, register_quantity, solve
from parkpermit.solvers.derivatives.gradient import Slopes
from parkpermit.solvers.quantities import QUANTITIES
from tests.cases import DATA, case, small

FINE = SolverSettings("newton", tolerance=1e-7)
LOTS = "lots.each.fee lots.each.search_minutes lot_periods.each:deck.hourly_fee lots.each.size"
LINKS = "links.each:transit.fare links.town>a.minutes links.kerb>shops.minutes links.each.capacity"
PEOPLE = "demand.each:nurse.users demand.each:visitor.mode_scale demand.visitor.outside_cost"
SETTINGS = "choice.lot_scale choice.route_scale groups.nurse.value_of_time choice.search_weight"


def campus(variant, **settings):
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    return load(DATA / "campus", settings, with_files=[DATA / "campus" / "variants" / f"{variant}.toml"])


def differences(result, functions, key, step=1e-4, **how):
    """Of the second order, and on one side, so that a key may be at 0."""
    value = keys.describe(result.scenario, key).value
    step *= value or 1
    solved = (
        solve(
            result.scenario.with_settings({key: value + steps * step}), "reduced", FINE, start=result, **how
        )
        for steps in (1, 2)
    )
    values = np.array([[function(one) for function in functions] for one in (result, *solved)])
    return np.array([-3, 4, -1]) @ values / (2 * step)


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


def every_quantity(result):
    names = [*(name for name in QUANTITIES if name != "fee_elasticity"), "mode_flows.transit"]
    return [name for name in names if result.quantity(name) is not None]


@pytest.fixture
def steps_forward(monkeypatch):
    """The keys that took a linear solve of their own."""
    taken, forward = [], Slopes._forward
    monkeypatch.setattr(Slopes, "_forward", lambda *given: taken.append(given[-1].key) or forward(*given))
    return taken


@pytest.mark.parametrize(
    ("variant", "settings", "names"),
    [
        ("permits", {}, f"{LOTS} {LINKS} {PEOPLE} {SETTINGS} lots.college_lot.permit_rate"),
        ("permits", {"policy__price_floor": 9}, "policy.price_floor policy.trade_cost lots.college_lot.fee"),
        (
            "booking",
            {"equity__basis": "surplus"},
            "policy.booking_fee lots.each:booked.fee demand.nurse#1.users",
        ),
        (
            "everything",
            {},
            "rules.levy.cost rules.south.limit rules.gate.capacity rules.north.given lots.each.dislike "
            "links.each.seats links.each.most links.town>b.km periods.late.hours groups.nurse.late_cost "
            "choice.time_scale lot_periods.kerb@late.hourly_fee modes.carpool.occupancy",
        ),
        (
            "distance-credits",
            {},
            "links.town>a.km links.b>deck.km demand.each:doctor.users rules.credits.given",
        ),
        ("against-assigned", {"equity__basis": "benefit"}, "lots.deck.fee demand.each:doctor.users"),
    ],
)
def test_every_quantity_on_the_campus(variant, settings, names):
    result = solve(campus(variant, **settings), "reduced", FINE)
    assert_right(result, every_quantity(result), names.split())


@pytest.mark.parametrize("dense_entries", [10**9, 0])
@pytest.mark.parametrize(
    ("name", "names"),
    [
        ("day-grid", "lot_periods.public@am.hourly_fee links.road.capacity.factor demand.all.users.factor"),
        ("corner", "lots.each.fee lots.each.search_minutes search.eta choice.cruise_scale"),
    ],
)
def test_a_day_and_circling(name, names, dense_entries, monkeypatch):
    monkeypatch.setattr("parkpermit.solvers.response._MOST_DENSE_ENTRIES", dense_entries)
    result = solve(case(name), "reduced", FINE)
    quantities = ["social_welfare", "welfare", "permit_price", "cruise_search_minutes", "cruise_road_minutes"]
    assert_right(result, quantities, names.split())


def test_the_optimum():
    result = solve(campus("optimum-with-rules"), "reduced", FINE)
    assert_right(result, ["social_welfare", "revenue"], ["lots.deck.fee", "links.town>b.capacity"])


def test_keys_for_cells_share_one_linear_solve(steps_forward):
    result = solve(campus("everything"), "reduced")
    names = [*f"{LOTS} {LINKS} {PEOPLE}".split(), "lot_periods.each.hourly_fee", "links.each.seats"]
    for quantity in every_quantity(result):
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
    names = ["links.each.capacity", "lots.each.fee", "links.each:transit.fare"]
    assert_right(result, [mixed, of_tables], names)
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

"""Named curves: their slopes and integrals by differences, and equilibria by their formulas."""

import numpy as np
import pytest
from scipy.integrate import quad

from parkpermit import CostFunctions, InputError, NoEquilibriumError, register_curve, solve
from parkpermit.models.equilibrium.curves import Conical, Hyperbola, Power
from parkpermit.models.parking.times import CURVES
from tests.cases import case, small

ONE = np.ones(1)


@pytest.fixture(autouse=True)
def forget_curves():
    yield
    CURVES.clear()


def road(people, **settings):
    return small([("a", "b", "road", 10, 100)], [("a", "b", "guests", people)], **settings)


@pytest.mark.parametrize(
    "curve",
    [
        Power(90 * ONE, 2 * ONE, 3 * ONE, 4 * ONE),
        Hyperbola(90 * ONE, ONE, ONE / 2, 95 * ONE),
        Conical(90 * ONE, 2 * ONE, 4.0),
    ],
)
def test_slope_and_integral_belong_to_the_minutes(curve):
    one = curve.at(0)
    assert one.slope(70.0) == pytest.approx((one.minutes(70.001) - one.minutes(69.999)) / 0.002)
    assert one.integral(70.0) == pytest.approx(quad(one.minutes, 0, 70)[0])
    effective = 70 / (1 - 70 / curve.pole)
    assert [*curve.minutes_at(effective), *curve.slope_at(effective)] == pytest.approx(
        [one.minutes(70.0), one.slope(70.0)]
    )


def test_a_conical_road_takes_twice_as_long_at_its_capacity():
    assert solve(road(100, roads__curve="conical"), "reduced").links["minutes"][0] == pytest.approx(20)


def test_davidsons_road_has_a_pole():
    result = solve(road(80, roads__curve="davidson", roads__parameters__j=0.5), "reduced")
    assert result.links[["flow", "minutes"]].iloc[0].tolist() == pytest.approx([80, 10 * (1 + 0.5 * 80 / 20)])
    with pytest.raises(NoEquilibriumError, match=r"20 people find no room.*pole"):
        solve(road(120, roads__curve="davidson"), "reduced")


@pytest.mark.parametrize("beta", [1, 0.6])
def test_axhausens_search_keeps_a_lot_from_overfilling_with_or_without_a_price(beta):
    result = solve(case("block", search__curve="axhausen", search__parameters__beta=beta), "reduced")
    lots = result.lots.merge(
        result.scenario.lots[["lot", "search_minutes"]], on="lot", suffixes=("", "_empty")
    )
    lots = lots.query("kind != 'booked' and occupancy > 0")
    expected = lots["search_minutes_empty"] / (1 - beta * lots["occupancy"])
    assert lots["search_minutes"].tolist() == pytest.approx(expected.tolist(), rel=1e-5)
    assert lots["occupancy"].max() <= 1 + 1e-6
    assert (lots["shadow_price"].max() > 0) == (beta < 1)


def scan(cars, lots, minutes=0.1):
    return lots.search_minutes + minutes * cars / (lots.spaces - cars)


def test_a_search_time_of_ones_own_may_have_a_pole():
    usual = solve(case("block", search__scan_minutes=0.1), "reduced")
    given = solve(case("block"), "reduced", functions=CostFunctions(search_minutes=scan))
    assert given.lots["present"].tolist() == pytest.approx(usual.lots["present"].tolist(), abs=1e-3)
    register_curve("mine", scan)
    named = solve(case("block", search__curve="mine", search__parameters__minutes=0.4), "reduced")
    assert named.total_cost == pytest.approx(
        solve(case("block", search__scan_minutes=0.4), "reduced").total_cost
    )


def test_a_pole_is_found_where_it_is():
    register_curve("late", lambda flow, roads: roads.minutes / (1 - flow / (1.234 * roads.capacity)) ** 2)
    assert solve(road(120, roads__curve="late"), "reduced").links["minutes"][0] == pytest.approx(
        10 / (1 - 120 / 123.4) ** 2, rel=1e-4
    )
    with pytest.raises(NoEquilibriumError, match=r"6\.6 people"):
        solve(road(130, roads__curve="late"), "reduced")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"roads__curve": "conicle"}, "did you mean 'conical'"),
        ({"roads__curve": "conical", "roads__parameters__alpha": 1}, "above 1"),
        ({"roads__parameters__j": 1}, "no such parameter"),
        ({"roads__curve": "falling"}, "falls as use grows"),
    ],
)
def test_a_curve_that_cannot_be_used(settings, words):
    register_curve("falling", lambda flow, roads: roads.minutes * (2 + np.sin(3 * flow / roads.capacity)))
    with pytest.raises(InputError, match=words):
        solve(road(50, **settings), "reduced")

"""Awkward scenarios that have an equilibrium, in every formulation."""

import math

import numpy as np
import pytest

from parkpermit.solvers import solve
from tests.cases import FORMULATIONS, case, edited, expected, small, with_rows

pytestmark = pytest.mark.parametrize("formulation", FORMULATIONS)
CORNER = expected("corner", "permits")


def flows(result):
    return result.links["flow"].to_numpy()


def shadow_prices(result):
    return result.lots.set_index("lot")["shadow_price"]


def test_a_row_with_no_users_changes_nothing(formulation):
    result = solve(with_rows(case("corner"), "demand", ("a", "shop", "car_owner", 0)), formulation)
    assert flows(result) == pytest.approx(CORNER["link_flows"], abs=0.01)
    assert result.gini == pytest.approx(CORNER["gini"], abs=1e-4)
    assert len(result.classes) == 5


@pytest.mark.parametrize(
    ("permits", "holders"), [([10, 90, 0], [True, False, True]), ([60, 0, 0], [True, False])]
)
def test_rows_where_everybody_or_nobody_holds_a_permit(formulation, permits, holders):
    result = solve(case("corner").with_permits(np.array(permits)), formulation)
    assert result.classes["holder"].tolist() == [*holders, False]
    assert result.mode_flows["booked"] == pytest.approx(sum(permits), abs=1e-3)
    assert result.classes.query("holder")["cruise"].sum() == 0


def test_no_permits_closes_booking(formulation):
    result = solve(case("corner", policy__permits=0), formulation)
    assert result.permit_price is None and result.mode_flows["booked"] == 0
    assert "booking is closed" in " ".join(result.notices)


def test_a_lot_with_no_spaces_is_as_if_its_links_were_gone(formulation):
    scenario = case("corner", choice__cruise_prior="random_walk")
    result = solve(edited(scenario, "lots", "lot == 'kerb'", spaces=0), formulation)
    others = ~(scenario.links[["from", "to"]] == "kerb").any(axis=1)
    nodes, lots = scenario.nodes.query("node != 'kerb'"), scenario.lots.query("lot != 'kerb'")
    without = solve(scenario.replace(links=scenario.links[others], lots=lots, nodes=nodes), "reduced")
    assert flows(result)[others] == pytest.approx(flows(without), abs=0.01)
    assert not flows(result)[~others].any()
    assert math.isnan(shadow_prices(result)["kerb"])


def test_no_shared_spaces_is_no_sharing(formulation):
    result = solve(case("corner", policy__kind="booking", policy__shared_spaces=0), formulation)
    assert flows(result) == pytest.approx(expected("corner", "none")["link_flows"], abs=0.01)
    assert result.booking_shadow_price is None
    assert result.measure("gini", "benefit") == 0


def test_more_permits_than_anyone_wants_cost_exactly_nothing(formulation):
    result = solve(case("corner", policy__permits=150, groups__external__modes=["cruise"]), formulation)
    assert result.permit_price == 0
    assert shadow_prices(result)["staff"] == 0


def test_as_many_permits_as_spaces_gives_the_highest_price(formulation):
    result = solve(edited(case("corner"), "lots", "lot == 'staff'", spaces=100), formulation)
    assert result.permit_price == pytest.approx(CORNER["permit_price"], abs=1e-3)
    assert shadow_prices(result)["staff"] == 0


def two_lots(kind, users, spaces, **settings):
    links = [
        ("home", "near", "road", 1),
        ("home", "far", "road", 4),
        *((lot, "work", "walk", 1) for lot in ("near", "far")),
    ]
    lots = [("near", kind, spaces[0]), ("far", kind, spaces[1])]
    return small(
        links,
        [("home", "work", *users)],
        lots,
        modes=["booked" if kind == "booked" else "cruise"],
        **settings,
    )


@pytest.mark.parametrize("spaces", [(30, 20), (30, 60)])
def test_where_captives_take_every_permit_the_price_is_the_lowest(formulation, spaces):
    result = solve(two_lots("booked", ("staff", 50, 50), spaces, policy__kind="permits"), formulation)
    assert result.permit_price == 0
    assert shadow_prices(result).tolist() == pytest.approx([3 - math.log(30 / 20), 0], abs=1e-4)


def test_lot_prices_that_can_shift_together_are_the_lowest(formulation):
    result = solve(two_lots("street", ("guests", 50), (30, 20)), formulation)
    assert shadow_prices(result).tolist() == pytest.approx([3 - math.log(30 / 20), 0], abs=1e-4)


def test_as_many_shared_spaces_as_spaces_gives_the_highest_shadow_price(formulation):
    links = [("home", "lot", "road", 5), ("lot", "shop", "walk", 1), ("home", "shop", "transit", 20)]
    policy = {"policy__kind": "booking", "policy__booking_fee": 4, "policy__shared_spaces": 25}
    scenario = small(
        links,
        [("home", "shop", "guests", 100)],
        [("lot", "booked", 25)],
        modes=["booked", "transit"],
        **policy,
    )
    result = solve(scenario, formulation)
    assert result.booking_shadow_price == pytest.approx(20 - 10 + math.log(3) / 0.5, abs=1e-4)
    assert shadow_prices(result)["lot"] == 0


def test_a_policy_that_has_an_equilibrium_where_no_sharing_has_none(formulation):
    result = solve(edited(case("corner"), "lots", "lot == 'far'", spaces=15), formulation)
    assert result.permit_price == pytest.approx(CORNER["permit_price"], abs=1e-3)
    assert result.welfare is None and result.classes["benefit"].isna().all()
    assert "35 more spaces" in result.undefined["welfare"]


def test_a_cycle_that_only_congestion_makes_dear_enough(formulation):
    links = [
        ("home", "a", "road", 1),
        ("a", "end", "road", 1),
        ("b", "a", "road", 0),
        *[("a", "b", "road", 0.5, 20)] * 2,
    ]
    result = solve(small(links, [("home", "end", "guests", 10)], choice__routes="all"), formulation)
    circling = flows(result)[-1]
    again = 2 * math.exp(-0.5 * (1 + 0.15 * (circling / 20) ** 4))
    assert 2 * circling == pytest.approx(10 * again / (1 - again), abs=0.01)


def test_a_scale_of_fifty(formulation):
    scenario = case("corner", choice__mode_scale=50, choice__route_scale=50, choice__cruise_scale=50)
    result = solve(scenario, formulation)
    # Visitors fill the kerb and outbid the staff for every permit; the deck is what caps the price.
    assert result.lots["parked"].tolist() == pytest.approx([100, 20, 0, 0], abs=0.01)
    assert result.mode_flows["transit"] == pytest.approx(150, abs=0.01)
    assert flows(result) == pytest.approx(flows(solve(scenario, "reduced")), abs=0.01)


@pytest.mark.parametrize("rate", [1000, 0.001])
def test_another_currency(formulation, rate):
    scenario = case("corner")
    settings = {
        f"groups.{name}.value_of_time": g.value_of_time * rate for name, g in scenario.settings.groups.items()
    }
    settings |= {
        f"choice.{key}_scale": value / rate for key, value in (("mode", 0.4), ("route", 1), ("cruise", 1.5))
    }
    links, lots = scenario.links.eval(f"fare = fare * {rate}"), scenario.lots.eval(f"fee = fee * {rate}")
    result = solve(scenario.replace(links=links, lots=lots).with_settings(settings), formulation)
    assert flows(result) == pytest.approx(CORNER["link_flows"], abs=0.01)
    assert result.permit_price / rate == pytest.approx(CORNER["permit_price"], abs=1e-3)


def test_zero_minute_and_parallel_links(formulation):
    links = [
        ("zone", "a", "road", 0, 5),
        ("a", "b", "road", 2),
        ("a", "b", "road", 3),
        ("b", "end", "road", 0),
    ]
    result = solve(small(links, [("zone", "end", "guests", 10)]), formulation)
    quick = 10 / (1 + math.exp(-1))
    assert flows(result) == pytest.approx([10, quick, 10 - quick, 10], abs=1e-3)


@pytest.mark.parametrize("power", [0, 0.5])
def test_a_low_power_on_an_unused_link_and_on_a_used_one(formulation, power):
    unused = with_rows(case("corner"), "links", ("stop", "a", "road", 5, 100, 0, 0.15, power))
    assert flows(solve(unused, formulation)) == pytest.approx([*CORNER["link_flows"], 0], abs=0.01)
    links = [("a", "b", "road", 10, 25), ("a", "b", "road", 12)]
    first, second = flows(
        solve(small(links, [("a", "b", "guests", 50)], roads__bpr_power=power), formulation)
    )
    assert math.log(first / second) == pytest.approx(2 - 1.5 * (first / 25) ** power, abs=1e-4)


def test_no_route_passes_through_a_zone(formulation):
    links = [("a", "zone", "road", 1), ("zone", "b", "road", 1), ("a", "b", "road", 9)]
    demand = [("a", "b", "guests", 10), ("a", "zone", "guests", 4), ("zone", "b", "guests", 3)]
    result = solve(small(links, demand, nodes=[("zone", False)]), formulation)
    assert flows(result) == pytest.approx([4, 3, 10], abs=1e-3)


def test_rows_in_another_order_and_nodes_renamed(formulation):
    scenario = case("corner")
    names = {node: f"{99 - number:03}" for number, node in enumerate(scenario.nodes["node"])}
    tables = {
        table: getattr(scenario, table).replace(names)[::-1] for table in ("links", "lots", "demand", "nodes")
    }
    result = solve(scenario.replace(**tables), formulation)
    assert flows(result)[::-1] == pytest.approx(CORNER["link_flows"], abs=0.01)


def test_nobody_travels(formulation):
    result = solve(small([("a", "b", "road", 1, 10)], [("a", "b", "guests", 0)]), formulation)
    assert flows(result).tolist() == [0] and result.total_cost == 0 and result.gini is None


@pytest.mark.parametrize("scale", [1, 5, 30])
def test_a_lot_that_its_natural_users_fill_exactly(formulation, scale):
    """The yard saves 50 people 20 each, and 200 others 4. The few who leave it equal the few who come."""
    roads = [("a", "yard", 1), ("a", "far", 21), ("b", "yard", 1), ("b", "far", 5)]
    links = [(tail, head, "road", minutes) for tail, head, minutes in roads]
    links += [(lot, "office", "walk", 1) for lot in ("yard", "far")]
    demand = [("a", "office", "staff", 50), ("b", "office", "staff", 200)]
    lots = [("yard", "booked", 50), ("far", "booked")]
    result = solve(small(links, demand, lots, modes=("booked",), choice__route_scale=scale), formulation)
    assert shadow_prices(result)["yard"] == pytest.approx(12 + math.log(200 / 50) / (2 * scale), abs=1e-3)
    assert any("barely depend on the shadow prices of 'yard'" in n for n in result.notices) == (scale > 1)


@pytest.mark.parametrize("policy", [{"policy__permits": 50}, {"policy__kind": "booking"}])
def test_a_market_that_is_filled_exactly_has_one_price(formulation, policy):
    scenario = case(
        "corner", **policy, choice__mode_scale=10, choice__route_scale=10, choice__cruise_scale=10
    )
    ours, other = (
        solve(scenario, formulation),
        solve(scenario, "convex" if formulation == "reduced" else "reduced"),
    )
    assert ours.equilibrium.unknowns[-4:] == pytest.approx(other.equilibrium.unknowns[-4:], abs=1e-5)
    assert ours.gini == pytest.approx(other.gini, abs=1e-6)

"""What is refused before any solver starts, and the notices."""

import math
import tracemalloc
from itertools import pairwise

import pandas as pd
import pytest

from parkpermit.errors import InputError, NoEquilibriumError
from parkpermit.models import diagnose
from parkpermit.solvers import solve
from tests.cases import FORMULATIONS, case, edited, small, with_rows


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_more_cars_than_spaces(formulation):
    scenario = edited(case("corner", policy__kind="none"), "lots", "lot == 'far'", spaces=15)
    with pytest.raises(NoEquilibriumError, match=r"35 more spaces.*120 drivers to 'shop'.*'kerb' \(20\)"):
        solve(scenario, formulation)


def test_the_shortfall_names_only_the_destinations_that_share_it():
    links = [("h", lot, "road", 1) for lot in "pq"] + [(*pair, "walk", 1) for pair in ("px", "py", "qz")]
    demand = [("h", "x", "guests", 8), ("h", "y", "guests", 7), ("h", "z", "guests", 5)]
    with pytest.raises(
        NoEquilibriumError, match=r"5 more spaces.*15 drivers to 'x' \(8\), 'y' \(7\) have"
    ) as error:
        diagnose(small(links, demand, [("p", "street", 10), ("q", "street", 9)], modes=["cruise"]))
    assert "'q'" not in str(error.value)


def test_too_few_permits_for_those_who_must_book():
    with pytest.raises(NoEquilibriumError, match=r"20 more spaces.*'shop'.*permits"):
        diagnose(case("corner", groups__external__modes=["booked"]))


def test_no_finite_price_when_captives_take_everything_that_others_want_too():
    roomy = edited(case("corner"), "lots", "lot == 'staff'", spaces=200)
    with pytest.raises(NoEquilibriumError, match=r"'shop'.*exactly fill.*permits"):
        diagnose(roomy.with_settings({"groups.external.modes": ["booked"], "policy.permits": 120}))


def test_people_who_can_only_book_under_a_policy_that_bars_them():
    with pytest.raises(NoEquilibriumError, match=r"120 more spaces.*'shop'.*line 4.*'none'"):
        diagnose(case("corner", groups__external__modes=["booked"], policy__kind="none"))


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_a_row_with_no_route_names_where_the_network_breaks(formulation):
    scenario = case("corner")
    with pytest.raises(
        InputError, match=r"line 2: no route from 'home' to 'office'.*'stop'.*only from 'centre'"
    ):
        solve(scenario.replace(links=scenario.links.query("mode != 'transit'")), formulation)


def test_holders_who_could_only_cruise():
    with pytest.raises(InputError, match=r"line 3.*holders may not cruise"):
        diagnose(case("corner", groups__car_owner__modes=["cruise"]))


def test_a_mode_with_no_route_is_a_notice():
    scenario = case("corner", groups__external__modes=["drive", "cruise"])
    assert "Mode 'drive' has no route for 'external' from 'home' to 'shop' (demand.csv line 4)" in " ".join(
        diagnose(scenario)
    )
    assert solve(scenario, "reduced").mode_flows["drive"] == 0


def test_a_mode_scale_above_a_lower_one_is_a_notice():
    assert not diagnose(case("corner"))
    assert "random utility" in " ".join(diagnose(case("corner", choice__mode_scale=1.2)))


def test_a_lot_outside_the_zone_that_nobody_heads_for_is_named():
    scenario = edited(case("corner"), "nodes", "node == 'far'", cruising=False)
    assert "No cruising driver can reach 'far'" in " ".join(diagnose(scenario))


def loops(count, minutes, **settings):
    """Loops that all pass node `a`; their spectral radius is 1 when a loop costs ln(count)."""
    links = [("home", "a", "road", 1), ("a", "lot", "road", 1), ("lot", "shop", "walk", 1)]
    links += [
        link for n in range(count) for link in (("a", f"b{n}", "road", minutes), (f"b{n}", "a", "road", 0))
    ]
    return small(links, [("home", "shop", "guests", 10)], [("lot", "overflow")], modes=["cruise"], **settings)


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize(("count", "minutes"), [(1, 0.0), (3, math.log(3) - 1e-3)])
def test_circling_that_is_too_cheap(formulation, count, minutes):
    with pytest.raises(NoEquilibriumError, match=r"circling among .*'b0'.*random_walk") as error:
        solve(loops(count, minutes), formulation)
    assert "'a'" in str(error.value) and "'home'" not in str(error.value)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_circling_that_is_only_just_dear_enough(formulation):
    again = 3 * math.exp(-1.2)
    result = solve(loops(3, 1.2), formulation)
    assert result.links["flow"].iloc[-1] == pytest.approx(10 * again / (1 - again) / 3, abs=1e-3)


def test_a_random_walk_keeps_free_circling_finite():
    result = solve(loops(3, 0.0, choice__cruise_prior="random_walk"), "reduced")
    assert result.links["flow"].iloc[-1] == pytest.approx(10)


def test_a_cheap_cycle_that_nobody_can_reach_does_no_harm():
    island = [("x", "y", "road", 0), ("y", "x", "road", 0), ("y", "a", "road", 1)]
    assert solve(with_rows(case("corner"), "links", *island), "reduced").permit_price == pytest.approx(
        12.088197
    )


def test_search_time_is_bounded_and_so_cannot_cure_every_cycle():
    def through_lots(search_minutes):
        links = [("home", "a", "road", 1)]
        for lot in "pq":
            links += [("a", lot, "road", 0), (lot, "a", "road", 0), (lot, "shop", "walk", 1)]
        lots = [(lot, "street", 20, 0, search_minutes) for lot in "pq"]
        return small(links, [("home", "shop", "guests", 10)], lots, modes=["cruise"])

    # Full lots triple the search time, and two loops need ln 2 = 0.693.
    with pytest.raises(NoEquilibriumError, match="circling"):
        diagnose(through_lots(0.23))
    lots = solve(through_lots(0.25), "reduced").lots
    again = 2 * math.exp(-lots.loc[0, "search_minutes"])
    assert lots["visits"].sum() == pytest.approx(10 / (1 - again))


def test_all_routes_with_a_cycle_that_costs_nothing():
    links = [("a", "b", "road", 0, 10), ("b", "a", "road", 0, 10), ("b", "c", "road", 1)]
    with pytest.raises(NoEquilibriumError, match=r"'a'.*routes = \"efficient\""):
        diagnose(small(links, [("a", "c", "guests", 5)], choice__routes="all"))


def test_a_network_with_no_demand():
    scenario = small([("a", "b", "road", 1)], [("a", "b", "guests", 5)])
    with pytest.raises(InputError, match="has no rows"):
        diagnose(scenario.replace(demand=scenario.demand[:0]))


def test_a_model_past_the_size_limit_is_refused_before_it_is_built():
    stops = [f"s{number}" for number in range(10_002)]
    links = [(tail, head, "road", 1) for tail, head in pairwise(stops)]
    scenario = small(links, [("s0", stop, "guests", 1) for stop in stops[1:]])
    tracemalloc.start()
    with pytest.raises(InputError, match=r"limit is 100,000,000.*Merge destinations"):
        diagnose(scenario)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * 2**20


def test_holders_who_cannot_sell_are_told_what_would_help():
    scenario = case("corner", groups__car_owner__modes=["booked", "cruise"]).with_permits([0, 50, 0])
    with pytest.raises(NoEquilibriumError, match="holders_may_cruise"):
        diagnose(scenario)
    assert solve(scenario.with_settings({"policy.holders_may_cruise": True}), "reduced").permit_price > 0


def day_of(demand, lots, modes, periods=("early", "late"), **settings):
    """Everybody drives from `home` to a lot, and walks to `shop`; staff may also stay away."""
    links = [link for lot, *_ in lots for link in (("home", lot, "road", 1), (lot, "shop", "walk", 1))]
    scenario = small(links, [("home", "shop", "guests", 1)], lots, modes=modes, choice__cruising="direct")
    staff = {"groups.staff.modes": [*modes, "outside"], "groups.staff.outside_cost": 40}
    return scenario.with_settings({"format": 2} | staff | settings).replace(
        periods=pd.DataFrame({"period": periods}),
        demand=pd.DataFrame(demand, columns=["group", "users", "period", "until"]).assign(
            origin="home", destination="shop"
        ),
    )


def test_a_shortfall_names_each_period_and_its_spaces():
    demand = [("guests", 14, "a", "b"), ("guests", 10, "b", "c"), ("guests", 13, "c", "c")]
    with pytest.raises(
        NoEquilibriumError, match=r"4 more spaces are needed in period 'b', and 3 in period 'c'"
    ):
        diagnose(day_of(demand, [("kerb", "street", 20)], ["cruise"], periods=["a", "b", "c"]))


def test_a_public_lot_cannot_be_filled_to_its_last_space_under_direct_cruising():
    with pytest.raises(NoEquilibriumError, match=r"exactly fill lot 'kerb' in period 'late'"):
        diagnose(day_of([("guests", 20, "late", "late")], [("kerb", "street", 20)], ["cruise"]))


@pytest.mark.parametrize("formulation", ["reduced", None])
def test_early_arrivals_who_could_stay_away_still_crowd_out_later_ones(formulation):
    demand, lots = [("staff", 15, "early", "late"), ("guests", 10, "late", "late")], [("kerb", "street", 20)]
    scenario = day_of(demand, lots, ["cruise"])
    diagnose(scenario)  # everybody could fit
    with pytest.raises(NoEquilibriumError, match=r"about 5 more spaces.*first come.*'kerb' in period 'late'"):
        solve(scenario, formulation)


def test_road_credits_that_even_the_thriftiest_route_exhausts():
    links = [("a", "b", "road", 1), ("a", "c", "road", 2), ("c", "b", "road", 2)]
    scenario = small(links, [("a", "b", "staff", 10, 10)], policy__kind="permits", format=2)
    rated = scenario.links.assign(minutes=[3, 1, 1], permit_rate=[3, 1, 0.25])
    with pytest.raises(NoEquilibriumError, match=r"2 more.*the policy's permits \(10\)"):
        diagnose(scenario.replace(links=rated))
    assert not diagnose(scenario.replace(links=rated).with_settings({"policy.price_ceiling": 5}))
    enough = scenario.replace(links=rated.assign(permit_rate=[3, 0.5, 0.25]))
    assert solve(enough, "reduced").markets.loc[0, "used"] == pytest.approx(10)


def test_a_shortfall_that_the_zone_causes_names_the_zone():
    scenario = edited(case("corner", policy__kind="none"), "nodes", "node == 'far'", cruising=False)
    with pytest.raises(NoEquilibriumError, match=r"more spaces.*reach 'far'.*cruising zone"):
        diagnose(scenario)

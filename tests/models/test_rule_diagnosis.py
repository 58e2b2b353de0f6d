"""A rule never does nothing in silence, and one that leaves people no way is named."""

import pytest

from parkpermit import InputError, NoEquilibriumError, load, solve
from parkpermit.models import diagnose
from tests.cases import case, small

ROADS = [("a", "b", "road", 10), ("a", "c", "road", 6), ("c", "b", "road", 6)]


def drivers(**rules):
    return small(ROADS, [("a", "b", "guests", 30), ("a", "b", "staff", 20)], rules=rules)


def test_a_ban_that_leaves_no_way_is_named_with_its_people():
    harmless = {"on": "link", "where": {"to": "c", "group": "staff"}, "ban": True}
    wall = {"on": "link", "where": {"to": "b", "group": "guests"}, "ban": True}
    with pytest.raises(
        InputError, match=r"Rule 'wall' leaves 30 people no way.*'guests' from 'a' to 'b'.*unless"
    ):
        solve(drivers(harmless=harmless, wall=wall))


def test_bans_that_do_so_only_together_are_both_named():
    one, other = ({"on": "link", "where": {"from": "a", "to": end}, "ban": True} for end in "bc")
    with pytest.raises(InputError, match="Rules 'one', 'other' leave 50 people"):
        solve(drivers(one=one, other=other))


def test_a_ban_opens_the_detour_and_a_large_cost_says_that_it_does_not():
    links = [("a", "b", "road", 10), ("a", "c", "road", 1), ("c", "b", "road", 11)]
    direct = {"on": "link", "where": {"from": "a", "to": "b"}}
    banned, charged = (
        solve(small(links, [("a", "b", "guests", 30)], rules={"x": direct | sort}), "reduced")
        for sort in ({"ban": True}, {"cost": 50})
    )
    assert banned.links["flow"].tolist() == pytest.approx([0, 30, 30])
    assert charged.links["flow"].tolist() == pytest.approx([30, 0, 0])
    assert "rule 'x'" in charged.notices[0] and "opens no detour" in charged.notices[0]


@pytest.mark.parametrize(
    "sort", [{"ban": True}, {"cost": 1}, {"delay": 1, "capacity": 9}, {"limit": 5, "price": "paid"}]
)
def test_a_rule_that_bites_nobody_gets_a_notice(sort):
    idle = {"on": "link", "where": {"from": "c", "to": "c"}} | sort
    assert "Rule 'idle' bites nobody" in " ".join(diagnose(drivers(idle=idle)))
    assert "bites nobody" not in " ".join(diagnose(drivers(busy=idle | {"where": {"from": "c"}})))


def test_a_limit_of_zero_closes_what_it_bites():
    result = solve(drivers(shut={"on": "link", "where": {"to": "c"}, "limit": 0, "price": "paid"}), "reduced")
    assert result.links["flow"].tolist() == pytest.approx([50, 0, 0])
    assert result.limits.empty and "limit of 0" in result.notices[0]


def test_a_shortfall_counts_every_way_round_a_limit():
    direct = {"on": "link", "where": {"from": "a", "to": "b"}, "limit": 20, "price": "shadow"}
    detour = {"on": "link", "where": {"from": "c"}, "limit": 25, "price": "shadow"}
    with pytest.raises(NoEquilibriumError, match=r"5 people find no room.*'direct'.*'detour'"):
        solve(drivers(direct=direct, detour=detour))
    assert solve(drivers(direct=direct, detour=detour | {"limit": 31}), "reduced").links["flow"][
        0
    ] == pytest.approx(20)


def test_one_lots_absurd_search_gets_a_notice():
    links = [
        ("a", "near", "road", 1),
        ("near", "b", "walk", 1),
        ("a", "far", "road", 1),
        ("far", "b", "walk", 40),
    ]
    lots = [("near", "street", 10, 1, 0), ("far", "overflow", None, 0, 0)]
    scenario = small(links, [("a", "b", "guests", 100)], lots, modes=["cruise"], choice__cruising="direct")
    assert "nobody would make, at lot 'near' (3" in solve(scenario, "reduced").notices[0]


def test_a_town_can_still_be_switched_to_circling(caplog):
    assert not load("newport", {"choice.cruising": "circling", "choice.cruise_scale": 8}).settings.nests
    assert "nests.car is left out" in caplog.text
    with pytest.raises(InputError, match="circling"):
        case("corner", nests__car={"modes": ["booked", "cruise"]})


def test_endless_circling_on_the_way_to_a_banned_lot_harms_nobody():
    links = [
        ("a", "b", "transit", 9),
        ("a", "c", "road", 0),
        ("c", "a", "road", 0),
        ("c", "lot", "road", 1),
        ("lot", "b", "walk", 1),
    ]
    scenario = small(
        links,
        [("a", "b", "guests", 30)],
        [("lot", "booked")],
        modes=["transit", "booked"],
        choice__routes="all",
    )
    assert solve(scenario, "reduced").mode_flows["transit"] == pytest.approx(30)
    with pytest.raises(NoEquilibriumError, match="circling"):
        solve(scenario.with_settings({"policy.kind": "optimum"}), "reduced")

"""What must hold whatever the modes and rules, on seeded scenarios. PARKPERMIT_SEEDS=N tries N of each."""

import os
from math import inf

import numpy as np
import pytest

from parkpermit.scenarios import random_rules
from parkpermit.solvers import solve

pytestmark = pytest.mark.parametrize("seed", range(int(os.environ.get("PARKPERMIT_SEEDS", "3"))))
GAINS = ("welfare", "surplus", "social_welfare", "social_welfare_free_rationing")
SCALES = ("mode_scale", "time_scale", "lot_scale", "route_scale", "cruise_scale")


def drawn(seed, keep=lambda rule: True, circling=None):
    """A scenario with those of its rules that `keep` takes, and its settings to edit.

    Everybody can stay away, so that it has an equilibrium.
    """
    scenario = random_rules(seed, circling=circling)
    settings = scenario.settings.as_dict()
    for group in settings["groups"].values():
        group["modes"] = list(dict.fromkeys([*group["modes"], "outside"]))

    def spares_those_who_stay_away(rule):
        return rule["on"] != "trip" or "outside" not in rule["where"].get("mode", "outside")

    rules = {name: rule for name, rule in settings["rules"].items() if spares_those_who_stay_away(rule)}
    rules = {name: rule for name, rule in rules.items() if keep(rule)}
    settings["rules"] = {name: rule for name, rule in rules.items() if rule.get("takes_from", name) in rules}
    return scenario.replace(settings=settings), settings


def under_all_policies(rule):
    return not rule.get("policy")


def solved(scenario, settings=None, **tables):
    return solve(scenario.replace(settings=settings, **tables), "reduced")


def assert_same_flows(result, other):
    assert result.links["flow"].tolist() == pytest.approx(other.links["flow"].tolist(), abs=2e-3)
    assert result.lots["present"].tolist() == pytest.approx(other.lots["present"].tolist(), abs=2e-3)


def social_cost(result):
    """With rationing free, which is the reading that favours a policy."""
    return result.classes["users"] @ result.classes["logsum"] - result.revenue - result.rationing


def test_what_people_bear_beyond_their_time_is_somebody_s_revenue(seed):
    def moves_money_only(rule):
        return "delay" not in rule and rule.get("price") != "queue" and rule.get("account") != "loss"

    scenario, settings = drawn(seed, moves_money_only)
    for group in settings["groups"].values():  # so that the tables of links and lots give the worth of time
        group |= {"value_of_time": 30, "outside_cost": 25, "early_cost": 0, "late_cost": 0}
    for mode in settings.get("modes", {}).values():
        mode["occupancy"] = 1
    settings["policy"]["trade_cost"] = 0
    settings["choice"] |= {"walk_weight": 1, "search_weight": 1}
    result = solved(scenario, settings, demand=scenario.demand.assign(outside_cost=np.nan))
    minutes = (result.links["flow"] * result.links["minutes"]).sum()
    minutes += (result.lots["visits"] * result.lots["search_minutes"]).sum()
    money = result.total_cost - 0.5 * minutes - 25 * result.mode_flows["outside"]
    assert sum(result.revenue_from.values()) == pytest.approx(money, rel=1e-6, abs=0.05)
    assert result.revenue == pytest.approx(money, rel=1e-6, abs=0.05)


def rules_of(kind, policy):
    guests, buyers = {"on": "lot", "where": {"guest": True}}, {"holder": False, "mode": "booked"}
    no_cruising = {"on": "trip", "where": {"holder": True, "mode": "cruise"}, "ban": True}
    holders_book = [] if policy.holders_may_cruise else [no_cruising]
    market = {
        "on": "lot",
        "rate": "needs",
        "limit": policy.permits,
        "price": "paid",
        "span": policy.permit_span,
    }
    market |= {"floor": policy.price_floor, "ceiling": policy.price_ceiling}
    return {
        "none": [guests | {"ban": True}],
        "booking": [
            guests | {"cost": policy.booking_fee},
            guests | {"limit": policy.shared_spaces, "price": "shadow"},
        ],
        "assigned": [
            guests | {"ban": True},
            {"on": "lot", "where": {"holder": False}, "unless": {"needs": 0}, "ban": True},
            *holders_book,
        ],
        "permits": [
            market | {"given": 1, "given_to": {"holder": True}},
            {"on": "link", "rate": "permit_rate", "takes_from": "own0"},
            {"on": "trip", "where": buyers, "cost": policy.trade_cost, "account": "loss"},
            *holders_book,
        ],
    }[kind]


@pytest.mark.parametrize("kind", ["none", "booking", "assigned", "permits"])
def test_a_built_in_policy_equals_the_same_written_by_a_user(seed, kind):
    scenario, settings = drawn(seed, under_all_policies)
    policy, lots = scenario.settings.policy, scenario.lots
    lots["needs"] = lots["permit_rate"].fillna((lots["kind"] == "booked") * 1.0)
    settings["policy"] |= {"kind": kind, "baseline": "none"}
    built_in = solved(scenario, settings)
    if kind == "permits":
        settings["policy"] |= {"permits": policy.permits - policy.auctioned, "auctioned": 0}
    settings["policy"]["kind"] = "scheme"
    settings["rules"] |= {
        f"own{n}": rule | {"policy": "scheme"} for n, rule in enumerate(rules_of(kind, policy))
    }
    written = solved(scenario, settings, lots=lots)
    assert_same_flows(written, built_in)
    for name in ("total_cost", "revenue", "rationing", *GAINS):
        assert getattr(written, name) == pytest.approx(getattr(built_in, name), rel=1e-5, abs=0.05), name


@pytest.mark.parametrize("by", ["baseline", "against"])
def test_a_policy_measured_against_itself_gains_nothing(seed, by):
    scenario, _ = drawn(seed)
    if by == "against":
        result = solve(scenario, "reduced", against=scenario)
    else:
        result = solved(scenario.with_settings({"policy.baseline": scenario.settings.policy.kind}))
    assert abs(result.classes[["benefit", "surplus"]].to_numpy(float)).max() < 1e-6
    assert [getattr(result, name) for name in GAINS] == pytest.approx([0] * len(GAINS), abs=1e-3)


def test_no_policy_beats_the_optimum(seed):
    def leaves_the_bound(rule):  # a policy's own charges and markets only move money
        moves_money = "cost" in rule and rule.get("account", "revenue") == "revenue"
        return under_all_policies(rule) or (
            "optimum" not in rule["policy"] and (moves_money or "limit" in rule)
        )

    scenario, _ = drawn(seed, leaves_the_bound, circling=False)
    least = social_cost(solved(scenario.with_settings({"policy.kind": "optimum"})))
    for kind in ("none", "booking", "permits", "assigned", "scheme"):
        assert social_cost(solved(scenario.with_settings({"policy.kind": kind}))) > least - 0.01, kind


def test_a_shift_that_is_too_dear_changes_nothing(seed):
    scenario, settings = drawn(seed, circling=False)
    results = []
    for hours in (0, 4):
        for group in settings["groups"].values():
            group |= {"shift_hours": hours, "early_cost": 2000, "late_cost": 2000}
        results.append(solved(scenario, settings))
    assert_same_flows(*results)
    assert results[0].classes["logsum"].tolist() == pytest.approx(
        results[1].classes["logsum"].tolist(), abs=1e-3
    )


def test_flows_at_growing_route_scales_approach_those_at_inf(seed):
    scenario, settings = drawn(seed, circling=False)
    settings["choice"] |= {"routes": "all", "lot_scale": settings["choice"]["mode_scale"]}
    demand = scenario.demand.assign(route_scale=np.nan)

    def links_at(scale):
        settings["choice"]["route_scale"] = scale
        return solved(scenario, settings, demand=demand).links

    sharp = links_at(inf)
    busy = sharp["vc"] >= min(0.2, sharp["vc"].max())  # where time hardly rises, flows are hardly unique
    far, near = (abs(links_at(scale)["flow"] - sharp["flow"])[busy].max() for scale in (10, 1000))
    assert near < max(far / 5, 0.01)


def test_a_queue_and_a_market_of_the_same_size_leave_no_queue(seed):
    scenario, settings = drawn(seed, lambda rule: False, circling=False)
    periods = scenario.periods.assign(hours=1)
    links = solved(scenario, periods=periods).links.query("mode == 'road'")
    busiest = links.loc[links["flow"].idxmax()]
    bottleneck = {"on": "link", "where": {"from": busiest["from"], "to": busiest["to"]}}
    bottleneck["limit"] = 0.7 * busiest["flow"]
    settings["policy"]["kind"] = settings["policy"]["kind"].replace("optimum", "none")  # it has no queues

    def prices(*sorts):
        settings["rules"] = {f"{sort}_rule": bottleneck | {"price": sort} for sort in sorts}
        result = solved(scenario, settings, periods=periods)
        return result, result.limits.groupby("rule")["price"].sum()

    (market, alone), (both, together) = prices("paid"), prices("queue", "paid")
    assert together["queue_rule"] == pytest.approx(0, abs=1e-5)
    assert together["paid_rule"] == pytest.approx(alone["paid_rule"], abs=1e-3)
    assert_same_flows(both, market)


def test_a_lot_s_kind_changes_nothing_but_search_and_access_under_a_car_nest(seed):
    scenario, settings = drawn(seed, lambda rule: False, circling=False)
    settings["policy"]["kind"] = "scheme"  # everybody has access
    settings["choice"]["lot_size"] = "size"
    settings["nests"] = {"car": {"modes": ["booked", "cruise"]}}
    settings.get("modes", {}).get("carpool", {})["lots"] = ["booked", "street"]
    for group in settings["groups"].values():
        group["mode_penalty"] = {}
    lots = scenario.lots
    renamed = lots["kind"] == "street"
    lots.loc[renamed, "spaces"] = np.nan  # and nobody searches
    before = scenario.replace(settings=settings, lots=lots, lot_periods=scenario.lot_periods[:0])
    after = before.replace(lots=lots.assign(kind=lots["kind"].mask(renamed, "booked")))
    result = solve(after, "reduced", against=before)
    assert result.mode_flows["booked"] > solved(before).mode_flows["booked"]
    assert_same_flows(result, solved(before))
    assert abs(result.classes["surplus"]).max() < 1e-4


def test_spaces_that_stay_empty_gain_nothing_under_lot_size(seed):
    scenario, settings = drawn(seed, circling=False)
    settings["choice"]["lot_size"] = "size"
    lots, enough = scenario.lots, np.ceil(scenario.demand["users"].sum())
    before, after = (
        scenario.replace(
            settings=settings, lots=lots.assign(spaces=lots["spaces"].mask(lots["kind"] == "booked", spaces))
        )
        for spaces in (enough, 5 * enough)
    )
    result = solve(after, "reduced", against=before)
    assert_same_flows(result, solved(before))
    assert result.social_welfare == pytest.approx(0, abs=0.01)


def test_all_money_times_10_000_leaves_every_flow_the_same(seed):
    (scenario, settings), factor = drawn(seed), 10_000

    def multiply(section, keys, by=factor):
        section |= {key: section[key] * by for key in keys if isinstance(section.get(key), int | float)}

    for group in settings["groups"].values():
        multiply(group, ("value_of_time", "outside_cost", "early_cost", "late_cost"))
        multiply(group.get("mode_penalty", {}), group["modes"])
    multiply(settings["policy"], ("booking_fee", "price_floor", "price_ceiling", "trade_cost"))
    for rule in settings["rules"].values():
        multiply(rule, ("cost", "floor", "ceiling"))
    tables = {name: getattr(scenario, name) for name in ("links", "lots", "demand", "lot_periods")}
    for table in tables.values():
        for column in {"fare", "fee", "hourly_fee", "outside_cost", "charge"} & set(table):
            table[column] = table[column].replace("", np.nan).astype(float) * factor
    if settings["choice"].get("scales_per") != "minute":
        multiply(settings["choice"], SCALES, 1 / factor)
        for nest in settings.get("nests", {}).values():
            multiply(nest, ["scale"], 1 / factor)
        tables["demand"]["route_scale"] /= factor
    dear, plain = solved(scenario, settings, **tables), solved(scenario)
    assert_same_flows(dear, plain)
    assert dear.total_cost / factor == pytest.approx(plain.total_cost, rel=1e-5)

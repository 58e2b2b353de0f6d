"""Rules, curves and infinite scales in the Pyomo formulations."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import parkpermit as pp
from parkpermit.models.parking.times import CURVES
from tests.cases import DATA, FORMULATIONS, case, public_data, unless_quick

ALGEBRAIC = FORMULATIONS[1:]
CAMPUS = json.loads((DATA / "campus" / "expected-rules.json").read_text())
TOTALS = ("total_cost", "revenue", "rationing", "welfare", "surplus", "social_welfare")


def campus(variant, settings=None):
    return pp.load(DATA / "campus", settings, with_files=[DATA / "campus" / "variants" / f"{variant}.toml"])


def pairings(cases, quick):
    """Every case by `convex`, and the quick ones by the other two."""
    return [
        pytest.param(each, formulation, marks=unless_quick(formulation == "convex" or each in quick))
        for each in cases
        for formulation in ALGEBRAIC
    ]


@pytest.mark.parametrize(("variant", "formulation"), pairings(CAMPUS, ("everything", "optimum-with-rules")))
def test_the_answer_of_a_separate_solver(variant, formulation):
    result, want = pp.solve(campus(variant), formulation), CAMPUS[variant]
    assert result.links["flow"].tolist() == pytest.approx(want["link_flows"], abs=0.01)
    assert {mode: result.mode_flows[mode] for mode in want["mode_flows"]} == pytest.approx(
        want["mode_flows"], abs=0.01
    )
    assert result.limits.groupby("rule")["price"].sum().to_dict() == pytest.approx(want["prices"], abs=1e-3)
    for name in TOTALS:
        assert result.quantity(name) == pytest.approx(want[name], abs=1e-5 * want["total_cost"]), name


@pytest.mark.parametrize("formulation", ALGEBRAIC)
def test_every_rule_is_a_component_that_prints(formulation):
    scenario = campus("everything")
    model, printed = pp.build(scenario, formulation), {}
    for name in scenario.settings.rules:
        model.component(f"rule_{name}").pprint(stream := io.StringIO())
        printed[name] = stream.getvalue()
    assert "rule_south_used - rule_south_sales" in printed["south"]
    assert "rule_levy_cost*route_flow[" in printed["levy"] and "x = 0" in printed["bus_gate"]
    assert "rule_crowding_load[stop,centre,peak]" in printed["crowding"]


def test_a_mode_is_found_in_mode_flow_whichever_step_chooses_it():
    model = pp.build(campus("permits"))
    result = pp.solve(model)
    booked = sum(flow.value for (_, _, mode), flow in model.mode_flow.items() if mode == "booked")
    assert booked == pytest.approx(CAMPUS["permits"]["mode_flows"]["booked"], abs=0.01)
    parked = [model.parked[lot, period].expr() for lot, period in result.lots[["lot", "period"]].to_numpy()]
    assert parked == pytest.approx(result.lots["parked"].tolist(), abs=1e-3)


def test_the_numbers_of_rules_are_params():
    model = pp.build(campus("everything"))
    model.rule_south_limit, model.rule_levy_cost = 30, 1
    same = pp.solve(campus("everything", {"rules.south.limit": 30, "rules.levy.cost": 1}), "reduced")
    result = pp.solve(model)
    assert result.scenario == same.scenario
    assert result.limits["price"].tolist() == pytest.approx(same.limits["price"].tolist(), abs=1e-3)


def test_rules_whose_components_would_clash():
    cap = {"on": "lot", "where": {"lot": "kerb"}, "limit": 10, "price": "paid"}
    rules = {"time": cap, "time_used": cap | {"limit": 99}, "time-used": {"on": "lot", "cost": 1}}
    scenario = case("corner", rules=rules)
    prices = [pp.solve(scenario, name).limits["price"].tolist() for name in ("complementarity", "reduced")]
    assert prices[0] == pytest.approx(prices[1], abs=1e-3)


def steep(cars, lots):
    return lots.search_minutes / (1 - cars / lots.spaces) ** 2


def logarithmic(flow, roads):
    return roads.minutes * (1 - np.log(1 - flow / (2 * roads.capacity)))


@pytest.mark.parametrize("formulation", ALGEBRAIC)
@pytest.mark.parametrize("policy", ["permits", "optimum"])
@pytest.mark.parametrize(
    "curves",
    [
        {"roads.curve": "davidson", "search.curve": "axhausen"},
        {"roads.curve": "conical", "search.curve": "axhausen", "search.parameters.beta": 0.9},
        {"roads.curve": "logarithmic", "search.curve": "steep"},
    ],
    ids=lambda curves: curves["roads.curve"],
)
def test_curves_with_and_without_poles(curves, policy, formulation, request):
    request.addfinalizer(CURVES.clear)
    pp.register_curve("steep", steep)
    pp.register_curve("logarithmic", logarithmic)
    scenario = pp.load(DATA / "block", curves | {"policy.kind": policy})
    result, reference = pp.solve(scenario, formulation), pp.solve(scenario, "reduced")
    assert result.links["flow"].tolist() == pytest.approx(reference.links["flow"].tolist(), abs=0.01)
    assert result.total_cost == pytest.approx(reference.total_cost, rel=1e-5)


def wardrop(links, demand, **settings):
    """A minute costs 1."""
    group = {"value_of_time": 60, "internal": False, "modes": ["drive"]}
    base = {"format": 2, "groups": {"all": group}, "choice": {"route_scale": np.inf}}
    links = links.astype({"from": str, "to": str}).assign(mode="road")
    demand = demand.astype({"origin": str, "destination": str}).rename(columns={"trips": "users"})
    return pp.Scenario(base, links, demand.assign(group="all")).with_settings(settings)


def classic(name, **columns):
    links, demand = (
        pd.read_csv(public_data(f"data/classics/{name}/{table}.csv")) for table in ("links", "demand")
    )
    return links.assign(**columns), demand


def total_time(result):
    assert result.relative_gap <= 1e-8
    return result.links["flow"] @ result.links["minutes"]


@pytest.mark.parametrize("formulation", ALGEBRAIC)
@pytest.mark.parametrize(
    ("name", "policy", "time"),
    [
        ("braess", "none", 552),
        ("braess", "optimum", 498),
        ("hearn-ramana-9", "none", 2455.8699),
        ("hearn-ramana-9", "optimum", 2253.9179),
    ],
)
def test_classic_networks(name, policy, time, formulation):
    result = pp.solve(wardrop(*classic(name), **{"policy.kind": policy}), formulation)
    assert total_time(result) == pytest.approx(time, rel=2e-7)
    assert result.statistics["start"] == ("free flow" if formulation == "convex" else "convex")


@pytest.mark.parametrize("formulation", ALGEBRAIC)
def test_credits_at_the_optimal_tolls_give_the_optimum_at_a_price_of_1(formulation):
    best = pp.solve(wardrop(*classic("hearn-ramana-9"), **{"policy.kind": "optimum"}), "convex").links
    rule = {"on": "link", "rate": "credits", "limit": best["toll"] @ best["flow"], "price": "paid"}
    result = pp.solve(
        wardrop(*classic("hearn-ramana-9", credits=best["toll"]), rules={"credits": rule}), formulation
    )
    assert total_time(result) == pytest.approx(2253.9179, rel=2e-7)
    assert result.limits["price"].tolist() == pytest.approx([1], rel=1e-6)


@pytest.mark.parametrize("formulation", ALGEBRAIC)
def test_hard_limits_and_their_prices(formulation):
    rule = {"on": "link", "limit": "capacity", "price": "shadow"}
    result = pp.solve(wardrop(*classic("nguyen-dupuis-limits"), rules={"most": rule}), formulation)
    assert total_time(result) == pytest.approx(60610, rel=1e-7)
    prices = result.limits.set_index(["from", "to"])["price"]
    assert [prices["5", "6"], prices["6", "10"]] == pytest.approx([6, 3], rel=1e-6)


@pytest.mark.parametrize("formulation", ALGEBRAIC)
def test_vickreys_bottleneck(formulation):
    # 6,000 people pass at 3,000 an hour, and each bears 2 * 0.5 * 2 / (0.5 + 2) = 0.8.
    width, slots = 0.05, [f"t{number}" for number in range(60)]
    group = {"value_of_time": 1, "internal": False, "modes": ["drive"], "shift_hours": 3}
    settings = {
        "format": 2,
        "groups": {"all": group | {"early_cost": 0.5, "late_cost": 2}},
        "choice": {"route_scale": np.inf, "time_scale": np.inf},
        "rules": {"bridge": {"on": "link", "limit": 3000, "price": "queue"}},
    }
    scenario = pp.Scenario(
        settings,
        pd.DataFrame([{"from": "home", "to": "work", "mode": "road", "minutes": 0}]),
        pd.DataFrame(
            [{"origin": "home", "destination": "work", "group": "all", "users": 6000, "period": "t42"}]
        ),
        periods=pd.DataFrame({"period": slots, "hours": width}),
    )
    result = pp.solve(scenario, formulation)
    assert result.relative_gap <= 1e-8 and result.total_cost / 6000 == pytest.approx(0.8, abs=0.5 * width)
    assert result.limits["price"].max() == pytest.approx(48, abs=60 * 0.5 * width)


@pytest.mark.parametrize(
    ("sharp", "formulation"),
    pairings(["route_scale", "lot_scale", "time_scale", "mode_scale"], ["time_scale"]),
)
def test_an_infinite_scale_at_any_step(sharp, formulation):
    scenario = campus("bridge-and-shifts", {f"choice.{sharp}": np.inf})
    result, reference = pp.solve(scenario, formulation), pp.solve(scenario, "reduced")
    assert result.relative_gap <= 1e-8
    assert result.classes["logsum"].tolist() == pytest.approx(reference.classes["logsum"].tolist(), abs=1e-3)

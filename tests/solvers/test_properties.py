"""What holds at every equilibrium, on seeded random districts."""

import numpy as np
import pandas as pd
import pytest

from parkpermit.scenarios.synthetic import random_district
from parkpermit.solvers import SolverSettings, solve

SEEDS = range(2000, 2025)
MODES = ["transit", "booked", "cruise", "drive"]


@pytest.fixture(scope="module", params=SEEDS)
def solved(request):
    scenario = random_district(request.param)
    return scenario, solve(scenario, "reduced")


def test_people_are_conserved(solved):
    scenario, result = solved
    links, demand = result.links, scenario.demand
    gains = [links.groupby("to")["flow"], demand.groupby("origin")["users"]]
    losses = [links.groupby("from")["flow"], demand.groupby("destination")["users"]]
    net = pd.concat([*(x.sum() for x in gains), *(-x.sum() for x in losses)]).groupby(level=0).sum()
    assert net.abs().max() < 1e-3
    assert result.classes[MODES].sum(axis=1).tolist() == pytest.approx(result.classes["users"].tolist())


def test_limits_are_kept_and_markets_clear(solved):
    scenario, result = solved
    room = (scenario.lots["spaces"] - result.lots["parked"]).fillna(np.inf).tolist()
    prices = result.lots["shadow_price"].tolist()
    if result.policy == "permits":
        room.append(scenario.total_permits - result.mode_flows["booked"])
        prices.append(result.permit_price)
    if result.policy == "booking":
        room.append(
            scenario.settings.policy.shared_spaces
            - result.classes.query("group == 'external'")["booked"].sum()
        )
        prices.append(result.booking_shadow_price)
    for left, price in zip(room, prices, strict=True):
        assert left > -1e-3 and price >= 0
        assert price == 0 or left < 1e-3


def test_permits_only_move_money_between_people(solved):
    scenario, result = solved
    same = scenario.with_settings({f"groups.{name}.value_of_time": 30 for name in scenario.settings.groups})
    result = solve(same, "reduced")
    minutes = (
        result.links["flow"] @ result.links["minutes"] + result.lots["visits"] @ result.lots["search_minutes"]
    )
    assert result.total_cost == pytest.approx(minutes / 2 + result.revenue, rel=1e-7)


def test_order_names_and_currency_do_not_matter(solved):
    scenario, result = solved
    rng, rate = np.random.default_rng(0), 250
    names = dict(zip(scenario.nodes["node"], map(str, rng.permutation(1000)), strict=False))
    tables = {
        name: getattr(scenario, name).replace(names).sample(frac=1, random_state=1)
        for name in ("links", "lots", "demand", "nodes")
    }
    tables["links"]["fare"] *= rate
    tables["lots"]["fee"] *= rate
    settings = {
        f"groups.{name}.value_of_time": g.value_of_time * rate for name, g in scenario.settings.groups.items()
    }
    settings["policy.booking_fee"] = scenario.settings.policy.booking_fee * rate
    for key in ("mode_scale", "route_scale", "cruise_scale"):
        settings[f"choice.{key}"] = getattr(scenario.settings.choice, key) / rate
    other = solve(scenario.replace(**tables).with_settings(settings), "reduced")
    assert other.links["flow"].tolist() == pytest.approx(
        result.links["flow"][tables["links"].index].tolist(), abs=1e-3
    )
    assert other.gini == pytest.approx(result.gini, abs=1e-5)


def test_the_matrix_free_solver_agrees_with_the_dense_one(solved):
    scenario, result = solved
    other = solve(scenario, solver=SolverSettings("newton", {"jacobian": "matrix-free"}))
    assert other.links["flow"].tolist() == pytest.approx(result.links["flow"].tolist(), abs=1e-3)

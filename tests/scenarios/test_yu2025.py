"""The bundled reconstruction holds what the paper publishes."""

import pytest

from parkpermit.scenarios import load
from parkpermit.solvers import solve
from tools import build_yu2025

# Table 2, by destination: holders and non-holders without a car, then with one.
TABLE_2 = {
    "d1": (95, 45, 110, 50),
    "d2": (210, 40, 340, 20),
    "d3": (45, 65, 140, 20),
    "d4": (90, 10, 120, 40),
    "d5": (40, 110, 110, 50),
}


def test_lots_are_table_1():
    lots = load("yu2025").lots.groupby("kind")
    assert lots["spaces"].agg(list).drop("overflow").to_dict() == {
        "booked": [100, 190, 860, 580, 220, 80, 300, 400, 160, 110],
        "street": [50, 70, 40, 60, 80],
        "garage": [400, 500, 300],
    }
    assert lots.get_group("overflow")["spaces"].isna().all()
    assert lots["fee"].agg(set).to_dict() == {"booked": {0}, "street": {20}, "garage": {20}, "overflow": {20}}


@pytest.mark.parametrize(("origin", "epsilon"), [("o1", 0.1), ("o2", 1.0)])
def test_demand_is_table_2(origin, epsilon):
    demand = load("yu2025").demand.query("origin == @origin")
    assert len(demand) == 13
    rows = demand.set_index(["group", "destination"])
    for place, published in TABLE_2.items():
        pair = [rows.loc[group, place] for group in ("carless", "car_owner")]
        assert tuple(n for row in pair for n in (row.permits, row.users - row.permits)) == published
    assert rows.loc["external", "users"].to_dict() == {"d6": 250, "d7": 550, "d8": 450}
    assert set(demand.query("group != 'carless'")["cruise_scale"]) == {epsilon}


def test_settings_are_the_papers():
    scenario = load("yu2025")
    settings = scenario.settings
    values = {name: group.value_of_time for name, group in settings.groups.items()}
    assert values == {"carless": 15, "car_owner": 20, "external": 20}
    policy = settings.policy
    assert (policy.permits, policy.booking_fee, policy.shared_spaces) == (2600, 20, 600)
    assert "reconstruction" in settings.name
    assert not scenario.notices
    assert scenario.nodes[["x", "y"]].notna().all(axis=None)


def test_fitted_figures_come_near_table_3():
    result = solve(load("yu2025"), "reduced")
    people = result.classes.groupby("group").sum(numeric_only=True)
    assert result.permit_price == pytest.approx(11.96, abs=0.01)
    assert people.loc["external", "booked"] == pytest.approx(647, abs=1)
    assert people.loc["car_owner", "transit"] / 2000 == pytest.approx(0.021, abs=0.002)


def test_the_script_builds_the_bundle(tmp_path):
    build_yu2025.write(build_yu2025.Fitted(), tmp_path)
    assert load(tmp_path) == load("yu2025")

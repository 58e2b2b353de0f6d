import json

import pandas as pd
import pytest

from parkpermit.experiments import compare
from parkpermit.scenarios import InputError, NoEquilibriumError, SolverError
from parkpermit.solvers import SolverSettings
from tests.cases import POLICIES, case, expected


@pytest.fixture(scope="module")
def corner():
    return compare(case("corner"), "reduced")


def without_overflow(scenario):
    """70 public spaces for 120 visitors: they fit only if they may book."""
    links, lots = scenario.links, scenario.lots
    links = links[(links["from"] != "far") & (links["to"] != "far")]
    return scenario.replace(links=links, lots=lots[lots["lot"] != "far"])


def gini_by_pairs(classes, value, within):
    pairs = [(a, b) for a in classes for b in classes if not within or a["holder"] == b["holder"]]
    people = sum(c["users"] for c in classes)
    mean = sum(c["users"] * c[value] for c in classes) / people
    return sum(a["users"] * b["users"] * abs(a[value] - b[value]) for a, b in pairs) / (
        2 * people**2 * abs(mean)
    )


@pytest.mark.parametrize("policy", POLICIES)
def test_every_row_follows_from_a_separate_solvers_answer(corner, policy):
    want, unshared = expected("corner", policy), expected("corner", "none")
    parked, classes = want["parked"], want["classes"]
    for each in classes:
        each["benefit"] = unshared["classes"][each["row"]]["cost"] - each["cost"]
    internal, owners, external = ([c for c in classes if c["row"] in rows] for rows in ((0, 1), (1,), (2,)))
    capacity = case("corner").links["capacity"]
    rows = {
        "street_occupancy": parked["kerb"] / 20,
        "street_occupancy_with_overflow": (parked["kerb"] + parked["far"]) / 20,
        "garage_occupancy": parked["deck"] / 50,
        "booked_occupancy": parked["staff"] / 110,
        "overflow_cars": parked["far"],
        "shared_spaces": external[0].get("booked", 0),
        "highest_vc": (want["link_flows"] / capacity).max(),
        "internal_transit_share": sum(c["transit"] for c in internal) / 150,
        "car_owner_transit_share": sum(c["transit"] for c in owners) / 90,
        "car_owner_cruise_share": sum(c.get("cruise", 0) for c in owners) / 90,
        "total_cost": want["total_cost"],
        "welfare_external": sum(c["users"] * c["benefit"] for c in external),
        "welfare_internal": sum(c["users"] * c["benefit"] for c in internal),
        "welfare": want["welfare"],
        "revenue_change": want["revenue"] - unshared["revenue"],
        "revenue": want["revenue"],
        "gini": want["gini"],
        "gini_within": gini_by_pairs(internal, "cost", within=True),
        "gini_of_benefit": 0 if policy == "none" else gini_by_pairs(internal, "benefit", within=False),
        "gini_within_of_benefit": 0 if policy == "none" else gini_by_pairs(internal, "benefit", within=True),
        "equity": want["gini"],
        "price": 10 if policy == "booking" else want["permit_price"],
        "booking_shadow_price": want["booking_shadow_price"],
    }
    mean_cost = sum(c["users"] * c["cost"] for c in internal) / 150
    rows["gini_absolute"] = gini_by_pairs(internal, "cost", within=False) * mean_cost
    table = corner.summary()["table"][policy]
    assert {key: table[key] for key in rows} == pytest.approx(rows, abs=1e-3)


def test_the_gini_rows_ignore_the_scenarios_own_equity_settings(corner):
    other = compare(case("corner", equity__measure="kolm", equity__sharing="rotating"), "reduced")
    pd.testing.assert_frame_equal(other.table.drop("equity"), corner.table.drop("equity"))
    assert "kolm of cost, rotating sharing (CNY)" in other.formatted().index


def test_a_policy_without_equilibrium_costs_only_its_own_column():
    compared = compare(without_overflow(case("corner", policy__shared_spaces=60)), "reduced")
    assert list(compared.results) == ["booking", "permits"]
    assert isinstance(compared.failures["none"], NoEquilibriumError)
    assert compared.table["none"].isna().all()
    assert compared.table.loc[["welfare", "welfare_internal", "revenue_change"]].isna().all(axis=None)
    assert compared.table.loc["price", "permits"] > 0
    assert compared.summary()["policies"]["none"]["cause"] == "no_equilibrium"


def test_a_policy_without_its_settings_says_which_it_lacks():
    scenario = case("corner", policy__kind="none", policy__booking_fee=None, policy__permits=None)
    compared = compare(scenario.replace(demand=scenario.demand.drop(columns="permits")), "reduced")
    assert list(compared.results) == ["none"]
    assert "policy.booking_fee" in str(compared.failures["booking"])
    assert "policy.permits" in str(compared.failures["permits"])


def test_no_result_at_all_is_an_error():
    with pytest.raises(SolverError):
        compare(case("corner"), solver=SolverSettings("newton", {"max_iter": 1}))


def test_names_stay_text_in_a_notebook():
    page = compare(case("corner", currency="<b>"), "reduced")._repr_html_()
    assert "&lt;b&gt;" in page
    assert "<b>" not in page


def test_saving_again_removes_what_is_superseded_and_nothing_else(corner, tmp_path):
    corner.save(tmp_path)
    table = pd.read_csv(tmp_path / "comparison.csv", index_col="measure")
    pd.testing.assert_frame_equal(table[list(POLICIES)], corner.table, rtol=1e-14)
    assert json.loads((tmp_path / "booking" / "summary.json").read_text())["policy"] == "booking"
    (tmp_path / "booking" / "lots.csv").write_text("edited")
    (tmp_path / "notes.txt").write_text("mine")
    compare(case("corner", policy__booking_fee=None), "reduced").save(tmp_path)
    assert [path.name for path in (tmp_path / "booking").iterdir()] == ["lots.csv"]
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_scenario_in_a_policys_folder_is_not_overwritten(corner, tmp_path):
    corner.scenario.save(tmp_path / "permits")
    with pytest.raises(InputError, match="holds a scenario"):
        corner.save(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["permits"]

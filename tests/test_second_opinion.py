"""The package against a solver that shares no code with it, and that solver against a third one's answers."""

import ast
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

from parkpermit.models.equilibrium.loading import Loading
from parkpermit.scenarios import NoEquilibriumError, random_day, random_district, random_rules
from parkpermit.solvers import solve
from tests import confirming, second_opinion
from tests.cases import DATA, case, edited, small, unless_quick
from tests.confirming import GAINS, TOTALS, assert_confirmed, confirm, has_no_equilibrium
from tests.second_opinion import Model, accounts, shift_to_preferred_prices, why_no_equilibrium

CAMPUS = json.loads((DATA / "campus" / "expected-rules.json").read_text())
QUICK = ("booking", "against-assigned", "distance-credits", "optimum-with-rules", "everything")


def circling_day(seed):
    return random_day(seed, periods=1).with_settings({"choice.cruising": "circling"})


def district(seed):
    return random_district(seed, (0.2, 2))


def prices(answer, rule):
    return [
        price for key, price in zip(answer.model.resources, answer.state[0], strict=True) if key[0] == rule
    ]


def assert_accounts(folder, settings, expected):
    answer = second_opinion.solve(Model(folder, settings))
    baseline = {"policy.kind": answer.model.town.policy.get("baseline", "none")}
    found = accounts(answer, second_opinion.solve(Model(folder, settings, baseline)))
    for name in (*TOTALS, *GAINS):
        assert getattr(found, name) == pytest.approx(expected[name], abs=1e-3), name
    for mode, people in expected["mode_flows"].items():
        assert found.mode_flows[mode] == pytest.approx(people, abs=1e-4), mode
    return answer, found


def test_the_second_opinion_imports_nothing_of_ours():
    files = Path(second_opinion.__file__).parent.glob("*.py")
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text()))]
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom) and node.level != 1]
    modules = [node.module for node in imports]
    modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert "numpy" in modules and not any(node.level for node in imports)
    assert not {module.split(".")[0] for module in modules} & {"parkpermit", "tests"}


@pytest.mark.parametrize(("name", "number"), [*(("corner", n) for n in (1, 3, 4, 5, 6, 7)), ("block", 5)])
def test_the_second_opinion_finds_the_stored_answers(name, number):
    run = json.loads((DATA / name / "expected-extensions.json").read_text())[number]
    answer, found = assert_accounts(DATA / name, run["set"], run)
    flows = [period["link_flows"] for period in run["periods"].values()]
    assert found.links == pytest.approx(np.array(flows), abs=1e-4)
    markets = prices(answer, "permits") + prices(answer, "shared_spaces")
    assert markets == pytest.approx(run["market_prices"], abs=1e-5)


@pytest.mark.parametrize("name", [pytest.param(name, marks=unless_quick(name in QUICK)) for name in CAMPUS])
def test_the_second_opinion_finds_the_stored_answers_with_rules(name):
    variant = tomllib.loads((DATA / "campus" / "variants" / f"{name}.toml").read_text())
    answer, found = assert_accounts(DATA / "campus", variant, CAMPUS[name])
    assert found.links.ravel() == pytest.approx(CAMPUS[name]["link_flows"], abs=1e-4)
    assert found.present.ravel() == pytest.approx(CAMPUS[name]["present"], abs=1e-4)
    for rule, total in CAMPUS[name]["prices"].items():
        assert sum(prices(answer, rule)) == pytest.approx(total, abs=1e-5), rule


@pytest.mark.parametrize(
    ("kind", "spaces", "more", "reason"),
    [
        ("booked", 10, {}, None),
        ("booked", 9, {}, "the limits leave no room"),
        ("garage", 11, {}, None),
        ("garage", 10, {}, "the limits leave no room"),  # the search for the last space has no end
        ("garage", 0, {}, "somebody has no way to go"),
        (
            "booked",
            10,
            {"rules.cap": {"on": "link", "limit": 19, "price": "paid"}},
            "the limits leave no room",
        ),
        ("booked", 10, {"rules.cap": {"on": "link", "limit": 19, "price": "paid", "ceiling": 5}}, None),
    ],
)
def test_the_proof_that_ten_cars_cannot_park(tmp_path, kind, spaces, more, reason):
    links, demand = [("a", "lot", "road", 1), ("lot", "b", "walk", 1)], [("a", "b", "staff", 10)]
    settings = {"modes": ("booked", "cruise"), "choice__cruising": "direct"}
    small(links, demand, [("lot", kind, spaces)], **settings).save(tmp_path)
    assert why_no_equilibrium(Model(tmp_path, more)) == reason


def test_the_second_opinion_sees_prices_that_should_not_be_reported(tmp_path):
    links, demand = (
        [("a", "lot", "road", 1), ("lot", "b", "walk", 1), ("a", "b", "transit", 9)],
        [("a", "b", "staff", 10, 4)],
    )
    scenario = small(
        links, demand, [("lot", "booked", 4)], modes=("booked", "transit"), policy__kind="permits"
    )
    price = assert_confirmed(scenario, tmp_path).permit_price
    capped = scenario.with_settings({"rules.cap": {"on": "lot", "limit": 4, "price": "shadow"}})
    assert assert_confirmed(capped, tmp_path / "capped").permit_price == pytest.approx(price)
    on_the_lot = {("permits", "", None): price - 1, ("spaces", "", "lot"): 1}  # the same flows
    answer = second_opinion.solve(Model(tmp_path), on_the_lot, start=on_the_lot)
    assert abs(answer.gap).max() < 1e-4
    assert shift_to_preferred_prices(answer) == pytest.approx(
        {"queues": 0, "paid": 1, "shadow": 0, "rest": -1}, abs=1e-5
    )


@pytest.mark.parametrize(("scale", "reason"), [(0.34, "circling is too cheap"), (0.35, None)])
def test_the_proof_that_people_circle_for_ever(tmp_path, scale, reason):
    # Two cycles of two minutes through one node: their weights add up to 1 at a scale of ln(2) / 2.
    links = [(*ends, "road", 1) for ends in ("ab", "ba", "ac", "ca", "ad")]
    small(links, [("a", "d", "staff", 10)], choice__routes="all", choice__route_scale=scale).save(tmp_path)
    assert why_no_equilibrium(Model(tmp_path)) == reason


@pytest.mark.parametrize(
    ("draw", "seeds"),
    [(random_rules, range(16)), (random_day, range(8)), (circling_day, range(6)), (district, range(3))],
)
def test_random_scenarios_are_confirmed_or_rightly_refused(tmp_path, draw, seeds):
    refused = [seed for seed in seeds if not confirm(draw(seed), tmp_path / str(seed))]
    assert len(refused) <= len(seeds) / 3


@pytest.mark.parametrize("seed", (100, 101, 103))
def test_both_solvers_reach_the_same_answer_from_nothing(tmp_path, seed):
    result = assert_confirmed(random_day(seed).with_settings({"policy.kind": "permits"}), tmp_path)
    answer = second_opinion.solve(Model(tmp_path))
    assert result.links["flow"].to_numpy() == pytest.approx(accounts(answer).links.ravel(), abs=1e-3)
    if answer.unique:
        assert result.markets["price"].tolist() == pytest.approx(prices(answer, "permits"), abs=1e-3)


def test_a_refusal_because_early_arrivals_take_the_spaces_is_confirmed(tmp_path):
    assert confirm(random_rules(223), tmp_path) is None
    assert why_no_equilibrium(Model(tmp_path)) is None  # they would all fit


def test_a_wrong_refusal_is_seen(tmp_path, monkeypatch):
    full = edited(case("corner", policy__kind="none"), "lots", "lot == 'far'", spaces=1)
    assert confirm(full, tmp_path / "full") is None

    def refuse(*_):
        raise NoEquilibriumError("too few spaces")

    assert not has_no_equilibrium(case("block"), tmp_path / "block")
    monkeypatch.setattr(confirming, "solve", refuse)
    with pytest.raises(AssertionError, match="refused, but there is an equilibrium"):
        confirm(case("corner"), tmp_path / "sound")


@pytest.mark.parametrize("draw", [random_day, circling_day])
def test_an_error_of_5_percent_in_the_loading_passes_the_check_and_fails_here(tmp_path, monkeypatch, draw):
    sound = Loading.__init__
    monkeypatch.setattr(
        Loading, "__init__", lambda self, chain, cost, *a, **k: sound(self, chain, 1.05 * cost, *a, **k)
    )
    assert solve(draw(0), "reduced").residual < 1e-3
    with pytest.raises(AssertionError, match="the second solver differs"):
        assert_confirmed(draw(0), tmp_path)

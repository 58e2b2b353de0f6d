"""The package against a solver that shares no code with it, and that solver against a third one's answers."""

import ast
import json
from pathlib import Path

import numpy as np
import pytest

from parkpermit.models.choice.loading import Loading
from parkpermit.scenarios import NoEquilibriumError, random_day, random_district
from parkpermit.solvers import solve
from tests import second_opinion
from tests.cases import DATA
from tests.second_opinion import Model, accounts


def runs(name):
    return json.loads((DATA / name / "expected-extensions.json").read_text())


def by_period(run, name):
    return np.array([period[name] for period in run["periods"].values()], float)


def response_to(name, run):
    columns = (by_period(run, key) for key in ("link_flows", "visits", "search_minutes", "shadow_prices"))
    return Model(DATA / name, run["set"]).at(*columns, run["market_prices"])


def test_the_second_opinion_imports_nothing_of_ours():
    nodes = list(ast.walk(ast.parse(Path(second_opinion.__file__).read_text())))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert not {module.split(".")[0] for module in modules} & {"parkpermit", "tests"}


@pytest.mark.parametrize(("name", "number"), [*(("corner", n) for n in (1, 3, 4, 5, 6, 7, 10)), ("block", 3)])
def test_the_second_opinion_finds_the_stored_answers(name, number):
    run = runs(name)[number]
    answer = Model(DATA / name, run["set"]).solve()
    assert answer.flow[0] == pytest.approx(by_period(run, "link_flows"), abs=1e-4)
    assert answer.state["price"][0] == pytest.approx(run["market_prices"], abs=1e-5)
    assert answer.state["shadow_price"][0] == pytest.approx(
        np.nan_to_num(by_period(run, "shadow_prices")), abs=1e-5
    )


@pytest.mark.parametrize("name", ["block", "day-grid"])
def test_the_second_opinion_reproduces_the_stored_accounts(name):
    baseline = response_to(name, runs(name)[0])
    for run in runs(name):
        if run["set"].get("policy.kind") != "optimum":  # its tolls are not stored
            answer = response_to(name, run)
            assert abs(answer.gap).max() < 0.01
            for key, value in accounts(answer, baseline).items():
                assert value == pytest.approx(run.get(key, 0), abs=1e-6 * run["total_cost"]), key


def response(folder, result):
    """What the second opinion's people choose at the package's times, tolls and prices."""
    periods = len(result.scenario.day.names)

    def of(frame, name):
        return frame[name].fillna(0).to_numpy(float).reshape(periods, -1) if name in frame else 0.0

    return Model(folder, {"policy.kind": result.policy}).at(
        of(result.links, "flow"),
        *(of(result.lots, name) for name in ("visits", "search_minutes", "shadow_price")),
        result.markets["price"].to_numpy(),
        of(result.links, "toll"),
        of(result.lots, "toll"),
    )


def assert_confirmed(scenario, folder):
    """The package's answer is an equilibrium of the second opinion's model too, with the same accounts."""
    scenario.save(folder)
    result = solve(scenario, "reduced")
    answer = response(folder, result)
    assert abs(answer.gap).max(initial=0) < 1e-3, "the second opinion chooses otherwise"
    assert result.links["flow"].to_numpy() == pytest.approx(answer.flow.ravel(), abs=1e-3)
    assert result.lots["present"].to_numpy() == pytest.approx(answer.present.ravel(), abs=1e-3)
    assert result.markets["used"].to_numpy() == pytest.approx(answer.used.ravel(), abs=1e-3)
    assert len(result.classes) == len(answer.classes)
    for ours in result.classes.to_dict("records"):
        theirs = answer.classes[ours["row"], ours["holder"]]
        expected = {mode: theirs.users * share[0] for mode, share in theirs.shares.items()}
        expected |= {"users": theirs.users, "cost": theirs.cost[0], "logsum": theirs.logsum[0]}
        assert {key: ours[key] for key in expected} == pytest.approx(expected, abs=1e-3)
    if result.surplus is not None:
        baseline = response(folder, solve(scenario.with_settings({"policy.kind": "none"}), "reduced"))
        totals = accounts(answer, baseline)
        assert {key: getattr(result, key) for key in totals} == pytest.approx(totals, rel=1e-5, abs=0.01)
    return result


def circling_day(seed):
    return random_day(seed, periods=1).with_settings({"choice.cruising": "circling"})


def district(seed):
    return random_district(seed, (0.2, 2))


@pytest.mark.parametrize(
    ("draw", "seeds"), [(random_day, range(30)), (circling_day, range(6)), (district, range(3))]
)
def test_random_scenarios_are_confirmed(tmp_path, draw, seeds):
    refused = []
    for seed in seeds:
        try:
            assert_confirmed(draw(seed), tmp_path / str(seed))
        except NoEquilibriumError:
            refused.append(seed)
            with pytest.raises((ArithmeticError, LookupError)):
                Model(tmp_path / str(seed)).solve(steps=25)
    assert len(refused) <= len(seeds) / 3


@pytest.mark.parametrize("seed", (100, 101, 103))
def test_both_solvers_reach_the_same_answer_from_nothing(tmp_path, seed):
    result = assert_confirmed(random_day(seed), tmp_path)
    answer = Model(tmp_path).solve()
    assert result.links["flow"].to_numpy() == pytest.approx(answer.flow.ravel(), abs=1e-3)
    if answer.unique:
        assert result.markets["price"].to_numpy() == pytest.approx(answer.state["price"][0], abs=1e-3)


@pytest.mark.parametrize("draw", [random_day, circling_day])
def test_an_error_of_5_percent_in_the_loading_passes_the_check_and_fails_here(tmp_path, monkeypatch, draw):
    sound = Loading.__init__
    monkeypatch.setattr(
        Loading, "__init__", lambda self, chain, cost, *a, **k: sound(self, chain, 1.05 * cost, *a, **k)
    )
    assert solve(draw(0), "reduced").residual < 1e-3
    with pytest.raises(AssertionError, match="the second opinion chooses otherwise"):
        assert_confirmed(draw(0), tmp_path)

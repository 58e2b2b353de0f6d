"""The package against a solver that shares no code with it, and that solver against a third one's answers."""

import ast
import json
from pathlib import Path

import numpy as np
import pytest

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


@pytest.mark.parametrize(("name", "number"), [*(("corner", n) for n in range(12)), ("block", 3)])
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

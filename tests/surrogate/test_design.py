import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from parkpermit.errors import InputError, NoEquilibriumError
from parkpermit.experiments.cli import main
from parkpermit.scenarios import load
from parkpermit.solvers import solve
from parkpermit.surrogate.designs import evaluation
from tests.cases import DATA, case
from tests.surrogate.small import search

TWO_KEYS = ["policy.permits=40:110", "lots.staff.fee=0:30"]


def at(scenario, design):
    return solve(scenario.with_settings(design), "reduced")


def said(found, words):
    return any(words in notice for notice in found.notices)


def test_a_whole_and_a_real_key_come_to_a_known_optimum_at_a_kink():
    def distance(result):
        fee = result.scenario.lots["fee"][0]
        return abs(result.scenario.total_permits - 73) / 10 + (fee - 4.2) ** 2

    found = search(case("corner"), distance, budget=45, vary=TWO_KEYS)
    assert found.design == {"policy.permits": 73, "lots.staff.fee": pytest.approx(4.2, abs=0.1)}
    assert isinstance(found.design["policy.permits"], int) and found.evaluations == 45
    assert not found.history.duplicated(list(found.design)).any()


def test_a_requirement_binds_where_a_root_finder_says():
    corner, key = case("corner"), "lots.staff.fee"
    price = at(corner, {key: 3.0}).permit_price
    found = search(corner, "revenue", budget=20, vary={key: (0, 8)}, require=f"permit_price>={price}")
    root = brentq(lambda fee: at(corner, {key: fee}).permit_price - price, 0, 8, xtol=1e-4)
    assert found.design[key] == pytest.approx(root, abs=0.01) and found.result.permit_price >= price
    assert found.value == found.history["best"].iloc[-1] < found.history["value"].max()


@pytest.mark.parametrize("method", ["kriging", "rbf", "ga", "perturbation"])
def test_a_few_whole_values_are_all_tried(method):
    corner = case("corner")
    found = search(corner, "welfare", method, vary={"policy.permits": (95, 104)})
    assert sorted(found.history["policy.permits"]) == list(range(95, 105)) and said(found, "only 10 designs")
    assert found.value == pytest.approx(at(corner, found.design).welfare) == found.history["value"].max()


def test_designs_with_no_equilibrium_rank_last_and_the_edge_is_found():
    corner = case("corner")
    tight = corner.replace(lots=corner.lots.assign(spaces=[110, 20, 50, 60]))  # 120 visitors must park
    unshared = tight.with_settings({"policy.kind": "none"})
    found = search(unshared, lambda r: r.scenario.lots["spaces"][3], budget=16, vary="lots.far.spaces=1:80")
    assert found.value in (50, 51) and said(found, "failed, and rank last")
    assert (found.history["lots.far.spaces"][found.history["status"] == "failed"] <= 50).all()
    with pytest.raises(NoEquilibriumError, match="None of the 8 designs tried could be solved"):
        search(unshared, "total_cost", budget=8, vary="lots.far.spaces=1:40")


def test_a_requirement_that_none_meets_is_an_error_with_the_nearest_miss():
    with pytest.raises(NoEquilibriumError, match=r"meets revenue>=1000000. The nearest is lots.staff.fee=5,"):
        search(case("corner"), budget=9, vary="lots.staff.fee=0:5", require="revenue>=1e6")


def test_the_allocation_is_optimised_at_each_design():
    corner, how = case("corner"), {"budget": 3, "vary": "policy.permits=80:110"}
    scaled, optimised = search(corner, **how), search(corner, allocate="equity", **how)
    assert (optimised.history["value"] < scaled.history["value"]).all()
    alone = search(corner.with_settings(optimised.design), budget=60)
    assert optimised.value == pytest.approx(alone.value, rel=1e-6)


def test_it_resumes_and_does_not_depend_on_jobs(tmp_path, monkeypatch):
    corner, how = case("corner"), {"budget": 14, "vary": TWO_KEYS, "require": "gini<=0.3"}
    unbroken = search(corner, "revenue", jobs=2, **how)
    solved, result = [], evaluation.DesignEvaluator.result

    def interrupted(evaluator, point):
        solved.append(point)
        if len(solved) == 12:
            raise KeyboardInterrupt
        return result(evaluator, point)

    monkeypatch.setattr(evaluation.DesignEvaluator, "result", interrupted)
    with pytest.raises(KeyboardInterrupt):
        search(corner, "revenue", checkpoint=tmp_path / "c", **how)
    resumed = search(corner, "revenue", checkpoint=tmp_path / "c", **how)
    pd.testing.assert_frame_equal(resumed.history, unbroken.history, check_exact=True)
    assert said(resumed, "11 of the 14") and len(solved) == 12 + 3 + 1
    other = search(corner, "revenue", budget=2, vary=TWO_KEYS[::-1], checkpoint=tmp_path / "c")
    assert said(other, "starts afresh")


def test_it_stops_by_itself_and_names_an_end_of_a_range():
    found = search(case("corner"), "revenue", "perturbation", vary="lots.staff.fee=0:2")
    assert found.evaluations < 100 and said(found, "upper end of its range, 2;")


def test_the_policy_follows_the_keys_and_a_moving_baseline_is_named():
    found = search(case("corner"), "welfare", budget=2, vary=["policy.booking_fee=0:9", "lots.kerb.fee=1:9"])
    assert found.result.policy == "booking" and said(found, "not the scenario's own")
    assert said(found, "with the same lots.kerb.fee")
    rates = case("block", policy__kind="booking")
    assert search(rates, budget=2, vary="lots.booked.permit_rate=1:2").result.policy == "permits"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": "policy.permits=90:40"}, "reversed; write 40:90"),
        ({"vary": "policy.permit=40:90"}, "did you mean 'policy.permits'"),
        ({"vary": "lots.nowhere.fee=0:1"}, "nowhere"),
        ({"vary": "policy.kind=0:1"}, "takes no number"),
        ({"vary": "policy.permits"}, "=LOW:HIGH"),
        ({"vary": "policy.permits=4:4"}, "one value"),
        ({"vary": "policy.permits=4.5:9"}, "whole"),
        ({"vary": {"lots.kerb.fee": (0, np.inf)}}, "both ends"),
        ({"vary": "choice.mode_scale=0:1"}, "above 0"),
        ({"vary": "policy.permits=40:9000"}, "cannot reach 9000"),
        ({"vary": ["lots.kerb.fee=2:1", "nothing=0:1"]}, "2 problems"),
        ({"vary": ["lots.kerb.fee=0:1"] * 2}, "twice"),
        ({"vary": []}, "no key"),
        ({"vary": ["policy.permits=4:9", "policy.booking_fee=0:1"]}, "no effect under the policy 'permits'"),
        ({"vary": TWO_KEYS, "require": "gini<0.2<1"}, "cannot be read"),
        ({"vary": TWO_KEYS, "require": "ginni<=0.2"}, "did you mean 'gini'"),
        ({"vary": TWO_KEYS, "require": ["gini<=0.2", "gini>=0.3"]}, "no room"),
        ({"vary": TWO_KEYS, "objective": "permit_price"}, "min:permit_price"),
        ({"vary": TWO_KEYS, "method": "exchange"}, "allocations only"),
        ({"vary": TWO_KEYS, "limits": "carless=1:"}, "add --allocate"),
        ({"vary": TWO_KEYS, "limits": "nobody=1:", "allocate": "equity"}, "matches no"),
        ({"require": "gini<=0.2"}, "add the keys"),
    ],
)
def test_bad_input_is_refused_before_any_solve(options, message, monkeypatch):
    monkeypatch.setattr(evaluation, "solve", lambda *_, **__: pytest.fail("a solve began"))
    with pytest.raises(InputError, match=message):
        search(case("corner"), **options)


def test_the_command_writes_the_design_its_scenario_and_a_report(tmp_path, capsys):
    keys = [word for key in TWO_KEYS for word in ("--vary", key)]
    how = ["--objective", "revenue", "--require", "gini<=0.3", "--budget", 11, "--out", tmp_path]
    command = [str(word) for word in ("optimize", DATA / "corner", *keys, *how)]
    assert (
        main([*command, "--no-report", "--no-verify"]) == main(command) == 0
    )  # the second replaces the first
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["value"] == pytest.approx(at(case("corner"), summary["design"]).revenue)
    assert summary["value"] == pytest.approx(solve(load(tmp_path / "scenario"), "reduced").revenue)
    assert summary["gini"] <= 0.3 and summary["verification"]["status"] == "agrees"
    assert (
        "lots.staff.fee" in capsys.readouterr().out
        and "Every design tried" in (tmp_path / "report.html").read_text()
    )

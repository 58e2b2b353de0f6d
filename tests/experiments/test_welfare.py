"""Welfare, verdicts, the optimum and the day in what users see, against a separate solver's answers."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from parkpermit import InputError, compare, solve, sweep
from parkpermit.experiments.cli import main
from parkpermit.experiments.reports import contents
from parkpermit.experiments.reports.periods import period_number
from parkpermit.experiments.verdicts import Verdict
from parkpermit.solvers import baseline
from tests.cases import DATA, case

POLICIES = ("none", "booking", "permits", "optimum")
WELFARE = ["welfare", "surplus", "rationing", "social_welfare", "social_welfare_free_rationing"]


@cache
def runs(name):
    listed = json.loads((DATA / name / "expected-extensions.json").read_text())
    return {json.dumps(run["set"]): run for run in listed}


def answer(name, key, value):
    return runs(name)[json.dumps({key: value})]


def by_period(policy, column):
    return np.array([period[column] for period in answer("block", "policy.kind", policy)["periods"].values()])


@pytest.fixture(scope="module")
def block():
    return compare(case("block"), "reduced", optimum=True)


@pytest.mark.parametrize(
    ("gains", "word"),
    [
        ((5, 2), "better"),
        ((-5, -2), "worse"),
        ((0.1, -0.1), "the same"),
        ((5, -2), "it depends"),
        ((5, 0.1), "it depends"),
        ((None, None), "undefined"),
    ],
)
def test_a_verdict_needs_both_readings(gains, word):
    assert Verdict(*gains, noise=0.5).word == word


@pytest.mark.parametrize("policy", POLICIES)
def test_the_measures_of_a_day(block, policy):
    want, best = (answer("block", "policy.kind", kind) for kind in (policy, "optimum"))
    column, present, hours = block.table[policy], by_period(policy, "present"), np.array([3, 4, 2, 4])
    assert column[WELFARE].tolist() == pytest.approx([want[name] for name in WELFARE], abs=0.05)
    assert column["efficiency"] == pytest.approx(want["social_welfare"] / best["social_welfare"], abs=1e-5)
    assert column["outside"] == pytest.approx(want["mode_flows"]["outside"], abs=0.01)
    # The garage is closed in the evening, and the office's lot then has 60 of its 80 spaces.
    assert column["garage_occupancy"] == pytest.approx(hours @ present[:, 3] / (45 * 9), abs=1e-4)
    assert column["booked_occupancy"] == pytest.approx(
        hours @ present[:, :2].sum(axis=1) / (150 * 9 + 130 * 4), abs=1e-4
    )


def test_a_policy_wins_only_under_both_readings(block):
    assert (block.verdict, set(block.verdicts["verdict"])) == ("permits", {"better"})
    # With one market for the day, permits give 1,753 and 342, and booking 390 and 1,032.
    daily = compare(case("block", policy__permit_span="day"), "reduced")
    assert daily.verdicts["verdict"].tolist() == ["better", "better", "it depends"]
    assert daily.summary()["verdict"] == "it depends"
    assert "waste, it is highest under 'permits'; if rationing is free, under 'booking'" in daily.conclusion
    assert daily.table.loc["efficiency"].isna().all()


def test_policies_that_change_nothing_are_level():
    compared = compare(case("corner", policy__shared_spaces=0, policy__permits=0), "reduced")
    assert compared.verdicts["verdict"].tolist() == ["the same", "worse", "worse"]
    assert "under 'none', 'booking', which are level" in compared.conclusion


def test_a_sweep_ranks_its_steps_only_against_one_baseline():
    swept = sweep(case("corner"), "policy.price_ceiling", [3, 100])
    want = [answer("corner", "policy.price_ceiling", 3), answer("corner", "policy.kind", "permits")]
    for name in WELFARE:
        assert swept.table[name].tolist() == pytest.approx([run[name] for run in want], abs=0.05)
    assert swept.verdict == "it depends"
    assert list(swept.table).index("reason") < list(swept.table).index("surplus")
    assert sweep(case("corner"), "policy.trade_cost", [2, 0]).verdict == "policy.trade_cost=0"
    assert "does not rank the steps" in sweep(case("corner"), "lots.deck.fee", [1, 9]).conclusion


def test_each_step_of_a_sweep_has_its_own_baseline():
    corner = case("corner")
    warm = sweep(corner, "lots.deck.fee", [30, float(corner.lots.set_index("lot")["fee"]["deck"])])
    want = answer("corner", "policy.kind", "permits")
    assert warm.table.loc[1, WELFARE].tolist() == pytest.approx([want[name] for name in WELFARE], abs=0.05)


def test_the_day_in_tables_and_figures(block):
    want, figures = answer("block", "policy.kind", "permits"), block.plot()
    day = contents.day_table(block.results["permits"]).frame
    assert day["Price (EUR)"].tolist() == pytest.approx(want["market_prices"], abs=1e-3)
    assert day["Garages"].tolist() == pytest.approx(
        [*by_period("permits", "present")[:3, 3] / 45, np.nan], abs=1e-3, nan_ok=True
    )
    (line,) = (line for line in figures["day"].axes[-1].lines if line.get_label() == "Permit")
    assert line.get_xdata().tolist() == [0, 3, 3, 7, 7, 9, 9, 13]
    assert line.get_ydata()[::2].tolist() == pytest.approx(want["market_prices"], abs=1e-3)
    first, third = figures["occupancy"].axes[0], figures["occupancy"].axes[2]
    row = [label.get_text() for label in first.get_yticklabels()].index("office_lot")
    assert third.collections[0].get_array()[row].tolist() == pytest.approx(
        by_period("permits", "present")[:, 0] / [80, 80, 80, 60], abs=1e-3
    )


def test_the_map_is_of_the_fullest_period_or_the_chosen_one(block):
    fullest = block.scenario.day.names[sum(by_period(p, "present").sum(axis=1) for p in POLICIES).argmax()]
    assert block.plot()["network"].axes[0].get_title("left").endswith(fullest)
    far = by_period("none", "present")[2, 4]
    assert f"{far:.0f} cars" in [text.get_text() for text in block.plot("afternoon")["network"].axes[0].texts]
    with pytest.raises(InputError, match="did you mean 'evening'"):
        block.plot("evenin")


@pytest.mark.parametrize(
    "settings", [{"equity__measure": "gini-absolute"}, {"equity__basis": "cost", "policy__price_floor": 9}]
)
def test_gains_that_nearly_cancel_get_an_absolute_lorenz_curve(settings):
    result = solve(case("block", **settings), "reduced")
    curve = result.plot_lorenz().lines[0]
    assert "absolute Gini" in curve.get_label()
    area = np.trapezoid(curve.get_ydata(), curve.get_xdata())
    assert -2 * area == pytest.approx(result.measure("gini-absolute"))


@pytest.mark.parametrize("may", [False, True])
def test_a_table_says_when_holders_are_kept_out_of_public_lots(block, may):
    notes = contents.notes_on(block.table, case("block", policy__holders_may_cruise=may))
    assert (contents.HOLDERS_NOTE in notes) != may


def test_a_period_to_map_may_be_spelt_as_in_any_table():
    day = case("corner", format=2).replace(periods=pd.DataFrame({"period": ["8:00"]}))
    assert period_number(day, "08:00:00") == 0


def test_the_command_writes_the_optimum_and_the_day(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    words = ["compare", str(DATA / "block"), "--optimum", "--formulation", "reduced", "--out", str(tmp_path)]
    assert main([*words, "--period", "night"]) == 2
    assert not list(tmp_path.iterdir())
    assert main([*words, "--period", "evening"]) == 0
    printed = capsys.readouterr().out
    assert max(map(len, printed.splitlines())) <= 80
    assert "Verdict on welfare" in printed and "Shadow price, on top of the booking fee" in printed
    assert "A Gini can pass 1" in " ".join(printed.split())
    table = pd.read_csv(tmp_path / "comparison.csv", index_col="measure")
    assert list(table) == ["none", "booking", "permits", "label", "optimum"]
    summary = json.loads((tmp_path / "summary.json").read_text())
    ours, best = (answer("block", "policy.kind", kind)["social_welfare"] for kind in ("permits", "optimum"))
    assert summary["policies"]["permits"]["efficiency"] == pytest.approx(ours / best, abs=1e-5)
    assert list(pd.read_csv(tmp_path / "permits/markets.csv"))[:4] == ["period", "price", "used", "limit"]
    assert "toll" in pd.read_csv(tmp_path / "optimum/links.csv")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(
        words in page for words in ("in the period &#39;evening&#39;", 'href="map.html"', "Social optimum")
    )


def test_no_policy_beats_the_optimum_and_a_worse_optimum_gets_a_notice():
    compared = compare(case("corner", policy__price_ceiling=3), "reduced", optimum=True)
    assert compared.table.loc["social_welfare_free_rationing"].idxmax() == "optimum"
    assert "optimum" not in " ".join(compared.notices)
    local = replace(compared, results={**compared.results, "optimum": compared.results["none"]})
    assert "higher under 'permits' than at the optimum that was found" in " ".join(local.notices)


def test_no_sharing_is_solved_once(monkeypatch):
    solved, solve_reduced = [], baseline.solve_reduced

    def counted(problem, settings, start):
        solved.append((problem.policy.kind, start is not None))
        return solve_reduced(problem, settings, start)

    monkeypatch.setattr(baseline, "solve_reduced", counted)
    compare(case("corner"), "reduced", optimum=True).summary()
    assert solved == [("none", False), ("booking", True), ("permits", True), ("optimum", True)]

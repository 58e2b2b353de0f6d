import json

import numpy as np
import pandas as pd
import pytest

import parkpermit
from parkpermit.errors import InputError, NoEquilibriumError
from parkpermit.experiments import calibrate, compare, uncertainty
from parkpermit.experiments.cli import main
from parkpermit.experiments.uncertainties import job, statistics
from parkpermit.scenarios import load
from tests.cases import DATA, case, small
from tests.experiments.running import CORNER, stamps


def one_road():
    """The total cost is the people times the minutes."""
    return small([("a", "b", "road", 10)], [("a", "b", "staff", 100)])


def row_of(table, policy, measure):
    return table.set_index(["policy", "measure"]).sort_index().loc[policy, measure]


def test_the_band_of_a_cost_that_is_linear_in_a_uniform_key():
    found = parkpermit.uncertainty(one_road(), "links.road.minutes=10:20", draws=64, policies="none")
    band = row_of(found.bands, "none", "total_cost")
    assert band[["p05", "p50", "p95", "draws"]].tolist() == pytest.approx(
        [1050, 1500, 1950, 64], abs=1000 / 64
    )


def test_each_draw_is_a_comparison_and_the_tables_follow_from_the_draws():
    block, ranges = case("block"), {"choice.mode_scale": (0.2, 0.8), "policy.permits": (60, 160)}
    found = uncertainty(block, ranges, draws=16)
    keys = found.drawn.to_dict("records")[5]
    assert type(keys["policy.permits"]) is int
    for policy, result in compare(block.with_settings(keys), "reduced").results.items():
        assert found.values["social_welfare"].loc[6, policy] == pytest.approx(result.social_welfare, abs=1e-3)
    welfare = found.draws.pivot(index="draw", columns="policy", values="social_welfare")
    gaps = welfare["permits"] - welfare["booking"]
    lead = row_of(found.differences, "permits - booking", "social_welfare")
    assert (lead["p50"], lead["above_zero"]) == (pytest.approx(gaps.median()), (gaps > 0).mean())
    share = (welfare.idxmax(axis="columns") == "permits").mean()
    assert row_of(found.wins, "permits", "social_welfare")["share"] == share
    price = found.influence.query("policy == 'permits' and measure == 'permit_price'").iloc[0]
    assert (price["key"], price["rank_correlation"] < -0.5) == ("policy.permits", True)


def test_influence_gives_the_known_indices_of_the_ishigami_function():
    x = pd.DataFrame(np.random.default_rng(0).uniform(-np.pi, np.pi, (4096, 3)), columns=["a", "b", "c"])
    y = np.sin(x["a"]) * (1 + 0.1 * x["c"] ** 4) + 7 * np.sin(x["b"]) ** 2
    shares = statistics.influence({"y": y.to_frame("none")}, x).set_index("key")["share"]
    assert shares.to_dict() == pytest.approx({"b": 0.442, "a": 0.314, "c": 0}, abs=0.025)


def test_a_win_needs_both_readings_and_a_tie_is_shared():
    def table(booking, permits):
        return pd.DataFrame({"none": 0.0, "booking": booking, "permits": permits, "optimum": 99.0})

    values = {
        "social_welfare": table([1, 1, 2, 1, 1], [2, 2, 2, 3, np.nan]),
        "social_welfare_free_rationing": table([1, 3, 2, 1, 1], [2, 2, 2, 3, np.nan]),
    }
    wins = statistics.wins(values).set_index(["measure", "policy"])
    assert wins.loc["social_welfare", "share"].to_dict() == {"none": 0, "booking": 0.125, "permits": 0.875}
    assert wins.loc["social_welfare_both", "share"].to_dict() == {
        "none": 0,
        "booking": 0.125,
        "permits": 0.625,
    }
    assert set(wins["draws"]) == {4}


@pytest.fixture(scope="module")
def fitted():
    """A factor and a scale, on two roads: their estimates are correlated."""
    links = [("a", "b", "road", 10), ("a", "c", "road", 6), ("c", "b", "road", 6)]
    scenario = small(links, [("a", "b", "staff", 100)], choice__routes="all")
    observed = pd.DataFrame(
        {"measure": "flow", "from": "a", "to": ["b", "c"], "value": [105, 45], "error": [2, 5]}
    )
    return calibrate(scenario, observed, ["demand.staff.users.factor", "choice.route_scale"])


def test_draws_follow_a_calibration_s_covariance_and_its_factor_counts_once(fitted, tmp_path):
    fitted.save(tmp_path)
    before = uncertainty(fitted.original, estimates=fitted, draws=128, policies="none")
    assert before.drawn.median().to_dict() == pytest.approx(fitted.values, rel=0.01)
    assert before.drawn.cov().to_numpy() == pytest.approx(fitted.covariance.to_numpy(), rel=0.12)
    after = uncertainty(load(tmp_path / "scenario"), estimates=tmp_path, draws=4, policies="none")
    people = 100 * before.drawn["demand.staff.users.factor"][:4]
    for found in (before, after):
        assert found.draws["mode_flows.drive"][:4].tolist() == pytest.approx(people.tolist())


def test_draws_keep_to_a_calibration_s_bounds(fitted):
    bounded = calibrate(fitted.original, fitted.fit, ["demand.staff.users.factor=1:1.45"])
    drawn = uncertainty(fitted.original, estimates=bounded, draws=16, policies="none").drawn
    assert drawn.nunique().item() == 16 and drawn.max().item() < 1.45


def test_a_key_with_no_standard_error_needs_a_range(fitted):
    loose = calibrate(fitted.original, fitted.fit, ["demand.staff.users.factor", "choice.mode_scale"])
    with pytest.raises(InputError, match=r"--vary choice\.mode_scale=LOW:HIGH"):
        uncertainty(loose.scenario, estimates=loose)
    found = uncertainty(loose.scenario, "choice.mode_scale=1:2", estimates=loose, draws=2)
    assert found.keys["distribution"].tolist() == ["uniform", "normal"]
    assert any("'booking' is left out" in notice for notice in found.notices)


def test_a_calibration_is_neither_replaced_nor_misread(fitted, tmp_path):
    fitted.save(tmp_path)
    with pytest.raises(InputError, match="holds a calibration"):
        uncertainty(fitted.scenario, estimates=tmp_path, checkpoint=tmp_path)
    covariance = pd.read_csv(tmp_path / "covariance.csv")
    covariance.iloc[0, 2] = covariance.iloc[1, 1] = 1.0
    covariance.to_csv(tmp_path / "covariance.csv", index=False)
    with pytest.raises(InputError, match="positive definite"):
        uncertainty(fitted.scenario, estimates=tmp_path)


def test_failed_draws_are_counted_and_shown_and_not_filled_in(tmp_path, capsys):
    links, lots = [("a", "kerb", "road", 5), ("kerb", "b", "walk", 2)], [("kerb", "street", 100, 0, 1)]
    crowded = small(links, [("a", "b", "staff", 60)], lots, modes=("cruise",))
    crowded.save(tmp_path / "town")
    out = tmp_path / "out"
    command = ["uncertainty", str(tmp_path / "town"), "--vary", "demand.all.users=40:120", "--policy", "none"]
    assert main([*command, "--draws", "16", "--out", str(out)]) == 5
    draws, bands = pd.read_csv(out / "draws.csv"), pd.read_csv(out / "bands.csv")
    too_many = draws["demand.all.users"] > 100
    assert too_many.sum() == 4 and (draws["status"] == "failed").equals(too_many)
    assert draws["total_cost"].isna().equals(too_many) and set(draws["cause"].dropna()) == {"no_equilibrium"}
    assert list(bands.columns[:5]) == ["policy", "measure", "p05", "p50", "p95"] and set(bands["draws"]) == {
        12
    }
    assert json.loads((out / "summary.json").read_text())["failed"] == 4
    assert "4 of 16 draws" in capsys.readouterr().err
    assert "4 of 16 draws failed" in (out / "report.html").read_text(encoding="utf-8")
    assert (out / "figures" / "failures.png").exists()
    with pytest.raises(NoEquilibriumError):
        uncertainty(crowded, "demand.all.users=110:120", draws=2, policies="none")


def test_a_difference_that_is_only_the_solvers_noise_is_0():
    full = pd.DataFrame({"none": [1.0, 1 + 2e-9, 1 - 1e-9], "permits": [1 + 1e-9, 1.0, 1 + 2e-9]})
    found = statistics.differences({"street_occupancy": full})
    assert found[["p05", "p50", "p95", "above_zero"]].to_numpy().tolist() == [[0, 0, 0, 0]]


def test_notices_that_differ_only_in_their_numbers_are_given_once():
    found = uncertainty(case("corner"), "lots.far.spaces=10:45", draws=4, policies="permits")
    (notice,) = [notice for notice in found.notices if "more spaces are needed" in notice]
    assert notice.startswith("In 4 of the draws, for example: ")


def test_it_resumes_and_extends_and_workers_give_the_same_digits(tmp_path):
    def run(out, draws, *more):
        command = ["uncertainty", CORNER, "--vary", "lots.all.fee.factor=0.5:2", "--no-report", "--json"]
        assert main([*command, "--draws", str(draws), "--out", str(tmp_path / out), *more]) == 0
        return (tmp_path / out / "draws.csv").read_text()

    run("one", 3)
    first = stamps(tmp_path / "one")
    assert run("one", 6) == run("two", 6, "--jobs", "2")
    assert len(first) == 3 and first.items() < stamps(tmp_path / "one").items()
    changed = ("--set", "choice.mode_scale=0.9")
    assert run("one", 2, *changed) == run("three", 2, *changed) != run("one", 2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--vary choice.mode_scale=2:1", "reversed"),
        ("--vary choice.mode_scale", "both ends"),
        ("--vary lots.kreb.fee=1:2", "did you mean 'kerb'"),
        ("--vary policy.permits=1.5:9", "not a whole number"),
        ("--vary lots.far.fee=1:2 --vary lots.far.fee=1:3", "given twice"),
        ("--vary lots.far.fee=1:2 --draws 0", "draws is 0"),
        ("--vary lots.far.fee=1:2 --policy permit", "did you mean 'permits'"),
        ("--estimates nowhere", "has no estimates.csv"),
        ("", "nothing is uncertain"),
    ],
)
def test_bad_input_is_refused_before_any_solve(tmp_path, monkeypatch, capsys, options, words):
    monkeypatch.delattr(job.DrawJob, "do")
    assert main(["uncertainty", str(DATA / "block"), *options.split(), "--out", str(tmp_path / "out")]) == 2
    assert words in capsys.readouterr().err
    assert not (tmp_path / "out").exists()

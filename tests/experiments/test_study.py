import tomllib

import numpy as np
import pandas as pd
import pytest

import run_experiments
from benchmarks import claims as over_districts
from parkpermit.experiments import run_batch, study
from parkpermit.experiments.study import claims, published
from parkpermit.experiments.study.claims import FAILS, HOLDS, UNDECIDED
from parkpermit.experiments.study.command import parse_options
from parkpermit.experiments.study.findings import carless
from parkpermit.experiments.sweeps import parse_values
from parkpermit.experiments.verdicts import DEPENDS
from parkpermit.scenarios import InputError, load


def test_the_published_allocations_have_the_papers_sums():
    for objective, sums in (("equity", [1510, 1090]), ("welfare", [1795, 805])):
        assert published.allocation(objective).groupby("group").sum().tolist() == sums
    assert published.allocation("equity")["o1", "d3", "carless"] == 23


@pytest.mark.parametrize(
    ("values", "rises", "u_shaped"),
    [
        ([1, 2, 3, 3], True, False),
        ([3, 2, 1], False, False),
        ([3, 1, 2], False, True),
        ([2, 3, 1, 4], False, False),
        ([1, 1.001, 1.002], False, False),
        ([0, 100, 99.9, 200], True, False),
    ],
)
def test_shapes(values, rises, u_shaped):
    assert (claims.rises(np.array(values)), claims.u_shaped(np.array(values))) == (rises, u_shaped)


@pytest.mark.parametrize(
    ("rbf", "verdict"),
    [
        ([0] * 5, HOLDS),  # 1/32
        ([0] * 4 + [1], UNDECIDED),  # the tie leaves 1/16
        ([0] * 6 + [2] * 2, UNDECIDED),  # 37/256
        ([0] * 7 + [2], HOLDS),  # 9/256
        ([2] * 5, FAILS),
        ([1] * 5, FAILS),  # never ahead
        ([1] * 4, UNDECIDED),
        ([1 - 1e-10] * 8, FAILS),  # the solver's rounding is no lead
    ],
)
def test_the_sign_test(rbf, verdict):
    assert claims.kriging_claim("", "", pd.DataFrame({"rbf": rbf, "kriging": 1, "ga": 0})).verdict == verdict


@pytest.mark.parametrize(
    ("waste", "free", "verdict"),
    [(20, 20, HOLDS), (20, 5, DEPENDS), (5, 20, DEPENDS), (5, 10.05, FAILS), (20, np.nan, UNDECIDED)],
)
def test_policy_verdicts_follow_the_figures(waste, free, verdict):
    rows = {
        "street_occupancy_with_overflow": [2, 1, 2.5],
        "welfare": [0, 10, 99],
        "social_welfare": [0, 10, waste],
        "social_welfare_free_rationing": [0, 10, free],
        "gini": [0.2, 0.2, 0.1],
        "gini_within_of_benefit": [0, np.nan, 0.1],
    }
    found = claims.policy_claims(pd.DataFrame(rows, ["none", "booking", "permits"]).T)
    verdicts = {claim.claim: claim.verdict for claim in found}
    assert verdicts.pop("Permits beat booking on welfare") == verdict
    assert verdicts.pop("Permits beat no sharing on welfare") == (UNDECIDED if np.isnan(free) else HOLDS)
    assert list(verdicts.values()) == [FAILS, HOLDS, HOLDS, UNDECIDED]


@pytest.mark.parametrize(("free", "verdict"), [([1, 2, 3], HOLDS), ([1, 3, 2], DEPENDS)])
def test_welfare_must_rise_under_both_readings(free, verdict):
    steps = pd.DataFrame({"permits": [1, 2, 3], "social_welfare_free_rationing": free})
    steps = steps.assign(social_welfare=[1, 2, 3], permit_price=1.0, equity=0.1)
    verdicts = {claim.claim: claim.verdict for claim in claims.sweep_claims(steps, steps)}
    assert verdicts["Welfare rises with more permits"] == verdict


def test_the_carless_are_still_carless_if_they_may_stay_away():
    away = {"groups.carless.modes": ["transit", "outside"], "groups.carless.outside_cost": 50}
    assert carless(load("yu2025", away)) == (960, pytest.approx(1500 / 3500))


def test_the_batch_of_districts_judges_every_claim(tmp_path):
    batch = tomllib.loads(over_districts.BATCH.read_text(encoding="utf-8"))
    assert len(parse_values(batch["grid"]["district.seed"])) >= 100
    batch["plugins"] = [over_districts.BATCH.with_name(name) for name in batch["plugins"]]
    batch["grid"] |= {"district.seed": [1], "district.model": ["direct"]}
    batch["options"] = {"budget": 2}
    parts = run_batch(batch, tmp_path).groupby("part")
    shares = dict(row for _, runs in parts for row in over_districts.rows(runs, ["direct"]))
    assert shares["The price falls with more permits"] == "100%"
    assert shares["Under the fairest allocation, the price rises with more permits"] == "0%"
    assert shares["Kriging beats GA on equity"] == "0% (a tie 100%)"  # both end at their first points
    assert (
        over_districts.share(pd.Series([HOLDS, FAILS, DEPENDS, None])) == "25% (it depends 25%, failed 25%)"
    )


def test_workers_hand_back_results_errors_and_notices(caplog):
    with study.workers(2) as workers:
        scaled = workers.start("", load, "yu2025", {"policy.permits": 2000})
        absent = workers.start("", load, "no such scenario")
        assert scaled().total_permits == 2000 and "scaled to policy.permits" in caplog.text
        with pytest.raises(InputError):
            absent()


def test_options(tmp_path, capsys):
    full = parse_options(["--full"])
    assert (full.replications, full.budget) == (100, 600)
    assert "less than the paper's" not in str(full)
    assert "less than the paper's" in str(parse_options([]))
    with pytest.raises(SystemExit, match="2"):
        parse_options(["--budget", "0"])
    (tmp_path / "file").touch()
    assert study.run(run_experiments.main, ["--out", str(tmp_path / "file")]) == 2
    assert "is a file" in capsys.readouterr().err


def test_the_whole_study_at_a_small_size(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(run_experiments, "PERMITS", [2400, 2600, 2800])
    monkeypatch.setenv("COLUMNS", "80")
    arguments = ["--budget", "4", "--replications", "1", "--jobs", "1", "--out", str(tmp_path)]
    assert study.run(run_experiments.main, arguments) == 0
    out = capsys.readouterr().out
    assert all(out.count(f"Table {number}. ") == 1 for number in (3, 4, 5))
    assert max(len(line) for line in out.splitlines() if str(tmp_path) not in line) <= 80

    def table(name, index):
        return pd.read_csv(tmp_path / f"tables/{name}.csv", index_col=index)

    price = table("table3", "measure").loc["price"]
    assert price["permits_paper"] == 11.96
    assert price["permits_ours"] == pytest.approx(11.96, abs=0.01)
    for name in ("table4", "table5"):
        assert table(name, "group")[["kriging", "exchange", "paper"]].sum().tolist() == [2600] * 3
    assert table("allocations", "Allocation").loc["The paper's Table 4", "Permits of the carless"] == 1090
    verdicts = table("claims", "Claim")["Verdict"]
    assert verdicts["The price falls with more permits"] == HOLDS
    assert verdicts["Rotation is fairer than no sharing (our claim)"] == HOLDS
    assert "10,121 against 6,638" in table("claims", "Claim")["Evidence"]["Permits beat booking on welfare"]
    assert verdicts["Kriging beats RBF and GA on welfare"] == UNDECIDED
    assert all(
        (tmp_path / f"figures/figure{n}.{form}").exists() for n in range(2, 7) for form in ("pdf", "png")
    )
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.count("<img") == 8
    assert "a reconstruction, not a reproduction" in page

import numpy as np
import pandas as pd
import pytest

from parkpermit.experiments import sweep
from parkpermit.experiments.sweeps import parse_values
from parkpermit.scenarios import InputError
from tests.cases import POLICIES, case, expected


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.1:0.5:0.1", [0.1, 0.2, 0.3, 0.4, 0.5]),
        ("2000:2250:100", [2000, 2100, 2200]),
        ("1e3:3e3:1e3", [1000, 2000, 3000]),
        ("3:1:-1", [3, 2, 1]),
        ("5:5:1", [5]),
        ("none, permits", ["none", "permits"]),
        ("1,2.5,true", [1, 2.5, True]),
        ('["transit"],["transit","cruise"]', [["transit"], ["transit", "cruise"]]),
    ],
)
def test_values_are_exactly_those_typed(text, values):
    assert repr(parse_values(text)) == repr(values)


def test_ranges_keep_their_last_step():
    rng = np.random.default_rng(0)
    for start, step, count in rng.integers(1, 300, (200, 3)).tolist():
        text = f"{start / 100}:{(start + count * step) / 100}:{step / 100}"
        assert parse_values(text) == [(start + index * step) / 100 for index in range(count + 1)]


@pytest.mark.parametrize(
    "text",
    ["1:5", "1:5:0", "5:1:1", "1:0.5:1", "a:b:c", "1:2:3:4", "0:1e9:1", "0:inf:1", "nan:1:1", "0:1:inf"],
)
def test_a_bad_range_is_refused(text):
    with pytest.raises(InputError, match="START:STOP:STEP"):
        parse_values(text)


def test_each_step_is_that_settings_equilibrium():
    table = sweep(case("corner"), "policy.kind", POLICIES).table
    assert table["formulation"].tolist() == ["reduced"] * 3
    assert table["total_cost"].tolist() == pytest.approx(
        [expected("corner", p)["total_cost"] for p in POLICIES]
    )


def test_a_failed_step_is_a_row(tmp_path):
    sweep(case("corner"), "policy.permits", np.array([1000, 100])).save(tmp_path)
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert table[["policy.permits", "status"]].to_numpy().tolist() == [[1000, "failed"], [100, "converged"]]
    assert "150 internal people" in table["reason"][0]
    assert table["permit_price"][1] == pytest.approx(expected("corner", "permits")["permit_price"], abs=1e-3)


@pytest.mark.parametrize(
    ("key", "values", "more", "words"),
    [
        ("policy.permit", [1], {}, "did you mean 'policy.permits'"),
        ("policy.permits", [100, "many"], {}, "should be a number"),
        ("policy.permits", [], {}, "no values"),
        ("policy.permits", [1000, 2000], {}, "internal people"),
        ("policy.permits", [100], {"budget": 5}, "give an objective"),
        ("policy.permits", [100, 90], {"formulation": "convx"}, "did you mean 'convex'"),
    ],
)
def test_bad_input_is_an_error_not_a_table_of_failures(key, values, more, words):
    with pytest.raises(InputError, match=words):
        sweep(case("corner"), key, values, **more)


def test_a_setting_that_the_policy_ignores_gets_a_notice(caplog):
    sweep(case("corner"), "policy.booking_fee", [5])
    assert "no effect under the policy 'permits'" in caplog.text


def test_allocations_share_a_baseline_and_so_are_ranked():
    swept = sweep(case("corner"), "demand.carless.permits", [0, 30])
    assert swept.verdict != "undefined" and swept.conclusion.startswith("Verdict")


def test_each_step_can_be_optimised():
    scenario = case("corner")
    given = sweep(scenario, "policy.permits", [80, 100])
    best = sweep(scenario, "policy.permits", [80, 100], "equity", method="exchange", verify=False)
    assert (best.table["gini"] < given.table["gini"] - 0.01).all()
    assert best.allocations.groupby("policy.permits")["permits"].sum().to_dict() == {80: 80, 100: 100}


def test_cells_can_be_swept_and_factors_do_not_compound():
    corner = case("corner")
    swept = sweep(corner, "demand.external.users.factor", "0.5:1.5:0.5")
    assert [step.classes["users"].sum() for step in swept.steps] == [210, 270, 330]
    assert swept.table["permit_price"][1] == pytest.approx(
        expected("corner", "permits")["permit_price"], abs=1e-3
    )
    with pytest.raises(InputError, match=r"did you mean .*kerb"):
        sweep(corner, "lots.kreb.fee", [1, 2])

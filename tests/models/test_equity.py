import math

import numpy as np
import pytest

from parkpermit.errors import InputError
from parkpermit.models import People, UndefinedMeasure, register_measure
from parkpermit.models.equity import MEASURES, allocation_notices, inequity, lorenz
from parkpermit.solvers import solve
from tests.cases import case

BUILT_IN = ("gini", "gini-within", "theil", "atkinson", "log-variance", "kolm")


def people(values, weights=None, holder=None, **more):
    weights, holder = weights or [1] * len(values), holder or [False] * len(values)
    return People(np.array(values, float), np.array(weights, float), np.array(holder, bool), **more)


@pytest.mark.parametrize(
    ("measure", "sample", "value"),
    [
        ("gini", people([1, 2, 3]), 8 / 36),
        ("gini", people([0, 10], [3, 1]), 0.75),
        ("gini", people([-1, 3]), 1.0),
        ("gini", people([-1, -3]), 0.25),
        ("gini-within", people([1, 2, 5, 9], holder=[True, True, False, False]), (2 + 8) / (32 * 4.25)),
        ("theil", people([1, 3]), (0.5 * math.log(0.5) + 1.5 * math.log(1.5)) / 2),
        ("atkinson", people([1, 9]), 1 - 4 / 5),
        ("atkinson", people([1, 9], aversion=1), 1 - 3 / 5),
        ("atkinson", people([1, 9], aversion=2), 1 - 1.8 / 5),
        ("log-variance", people([1, math.e**2]), 1.0),
        ("kolm", people([0, 30], [2, 1]), 10 * math.log((2 / math.e + math.e**2) / 3)),
        ("kolm", people([0, 30], [2, 1], basis="benefit"), 10 * math.log((2 * math.e + math.e**-2) / 3)),
        ("kolm", people([0, 60_000]), 30_000 - 10 * math.log(2)),
    ],
)
def test_values_worked_by_hand(measure, sample, value):
    assert inequity(measure, sample) == pytest.approx(value)


@pytest.mark.parametrize("seed", range(5))
def test_gini_equals_its_sum_over_pairs(seed):
    rng = np.random.default_rng(seed)
    values, weights = rng.normal(3, 4, 30).round(), rng.uniform(0.1, 50, 30)
    pairs = weights @ np.abs(values[:, None] - values) @ weights
    assert inequity("gini", people(values, list(weights))) == pytest.approx(
        pairs / (2 * weights.sum() * abs(weights @ values))
    )


@pytest.mark.parametrize("measure", BUILT_IN)
@pytest.mark.parametrize("values", [[4, 4], [0, 0], [-2, -2], [1e-9, -3e-9]])
def test_equal_values_and_rounding_noise_give_zero(measure, values):
    assert inequity(measure, people(values, noise=1e-5)) == 0


@pytest.mark.parametrize(
    ("measure", "values", "reason"),
    [
        ("gini", [-2, 2 + 1e-9], "mean benefit is zero"),
        ("gini-within", [-2, 2], "mean benefit is zero"),
        ("theil", [-1, 5], "zero or negative"),
        ("atkinson", [0, 5], "zero or negative"),
        ("log-variance", [1e-12, 5], "zero or negative"),
        ("kolm", [], "no internal people"),
    ],
)
def test_an_undefined_measure_gives_its_reason(measure, values, reason):
    with pytest.raises(UndefinedMeasure, match=reason):
        inequity(measure, people(values, basis="benefit", noise=1e-5))


def test_the_area_under_the_lorenz_curve_gives_the_gini():
    sample = people([5, 1, 9], [2, 3, 1])
    shares, amounts = lorenz(sample.values, sample.weights)
    assert 1 - 2 * np.trapezoid(amounts, shares) == pytest.approx(inequity("gini", sample))


def test_rotation_gives_each_row_its_mean():
    result = solve(case("corner", equity__sharing="rotating"), "reduced")
    carless, owners = (30 * 2.911803 + 30 * 15) / 60, (70 * 7.60316 + 20 * 19.958714) / 90
    assert result.equity == pytest.approx(
        0.4 * 0.6 * (owners - carless) / (0.4 * carless + 0.6 * owners), abs=1e-5
    )
    assert result.measure("gini-within") == result.equity
    assert result.gini == pytest.approx(0.30305, abs=1e-5)


def test_a_result_reports_an_undefined_measure_as_none_with_the_reason():
    summary = solve(case("corner", equity__measure="theil", equity__basis="benefit"), "reduced").summary()
    assert summary["equity"] is None
    assert summary["undefined"] == {"equity": "some people's benefit is zero or negative"}


def test_a_measure_of_ones_own(monkeypatch):
    with pytest.raises(InputError, match="did you mean 'theil'"):
        solve(case("corner", equity__measure="thiel"), "reduced")
    with pytest.raises(InputError, match="built-in"):
        register_measure("gini", len)
    monkeypatch.setitem(MEASURES, "range", None)
    register_measure("range", lambda group: np.ptp(group.values))
    assert solve(case("corner", equity__measure="range"), "reduced").equity == pytest.approx(
        19.958714 - 2.911803
    )


@pytest.mark.parametrize("measure", ["kolm", "atkinson"])
def test_by_income_a_loss_to_the_poorest_is_worse_than_a_gain_to_the_richest(measure):
    poorer, richer = (people(values, [1, 8, 1], basis="income") for values in ([50, 90, 90], [86, 86, 126]))
    assert inequity(measure, poorer) > inequity(measure, richer)
    with pytest.raises(UndefinedMeasure, match="income less cost is zero or negative"):
        inequity("theil", people([-1, 5], basis="income"))


@pytest.mark.parametrize(
    ("owners_time", "permits", "shares"),
    [
        (60, [10, 90, 0], "100% of 'car_owner' hold a permit, and 17%"),
        (60, [40, 60, 0], ""),
        (1, [10, 90, 0], ""),
    ],
)
def test_an_allocation_that_favours_the_highest_value_of_time_gets_a_notice(owners_time, permits, shares):
    scenario = case("corner", groups__car_owner__value_of_time=owners_time, groups__carless__value_of_time=12)
    notices = list(allocation_notices(scenario.with_permits(permits + [0] * (len(scenario.demand) - 3))))
    assert len(notices) == bool(shares)
    assert all(shares in notice and 'equity.basis = "income"' in notice for notice in notices)

import numpy as np
import pytest

from parkpermit.errors import InputError
from parkpermit.models import equity
from parkpermit.scenarios import load
from parkpermit.scenarios.synthetic import grid_district
from parkpermit.solvers import solve
from parkpermit.surrogate import frontier, optimize
from tests.cases import case, public_data
from tests.surrogate.small import all_results, district, permits_of, search


@pytest.mark.parametrize("sharing", ["fixed", "rotating"])
@pytest.mark.parametrize("basis", ["cost", "benefit"])
@pytest.mark.parametrize("measure", ["gini", "gini-within", "theil", "atkinson", "log-variance", "kolm"])
def test_it_finds_the_best_of_all_equilibria(measure, basis, sharing):
    values = [result.measure(measure, basis, sharing) for result in all_results(7, False).values()]
    defined = [value for value in values if value is not None]
    scenario = district(7, equity__measure=measure, equity__basis=basis, equity__sharing=sharing)
    if defined:
        assert search(scenario, method="exchange").value == pytest.approx(min(defined), rel=1e-7)
    else:
        with pytest.raises(InputError, match="undefined for all"):
            search(scenario, method="exchange")


def test_it_finds_the_most_welfare_of_all_equilibria():
    most = max(result.welfare for result in all_results(7, False).values())
    assert search(district(7), "welfare", "exchange").value == pytest.approx(most, rel=1e-9)


def test_a_registered_measure_is_optimised(monkeypatch):
    monkeypatch.setitem(equity.MEASURES, "worst", lambda people: people.values.max() - people.mean)
    least = min(result.measure("worst") for result in all_results(7, False).values())
    assert search(district(7, equity__measure="worst"), method="exchange").value == pytest.approx(least)


def test_grid_reaches_the_best_known_gini_and_shows_what_rotation_would_do():
    found = search(case("grid"), method="exchange", extras=True)
    assert found.value <= 0.394773 and found.evaluations <= 60
    rotated = found.scenario.with_permits(found.allocations["rotation"].reindex(range(26), fill_value=0))
    assert found.rotation.gini == pytest.approx(solve(rotated, "reduced").measure("gini", sharing="rotating"))
    assert found.rotation.gini == pytest.approx(0.035, abs=0.002) == found.summary()["rotation_gini"]
    assert str(found.rotation) in found.notices and "0.395" in str(found.rotation)


def test_it_finds_the_few_allocations_at_which_a_measure_is_defined():
    found = search(case("grid", equity__measure="theil"), method="exchange", extras=True)
    assert (found.baselines["status"] == "undefined").all()
    assert found.result.people().values.min() > 0 and found.value == found.result.measure("theil")


def test_other_money_gives_the_same_gini():
    scenario = district(7, users=40, equity__sharing="rotating")
    settings = scenario.settings
    changes = {
        f"groups.{name}.value_of_time": 1000 * group.value_of_time for name, group in settings.groups.items()
    }
    changes |= {
        f"choice.{n}_scale": getattr(settings.choice, f"{n}_scale") / 1000
        for n in ("mode", "route", "cruise")
    }
    dearer = scenario.with_settings(changes).replace(
        links=scenario.links.assign(fare=1000 * scenario.links["fare"]),
        lots=scenario.lots.assign(fee=1000 * scenario.lots["fee"]),
    )
    assert search(dearer, method="exchange").value == pytest.approx(search(scenario, method="exchange").value)


def test_a_hundred_rows_beat_every_rule_and_carry_no_bound():
    scenario = grid_district(4, 3, 10, 5, users=12, settings={"policy.holders_may_cruise": True})
    found = search(scenario, method="exchange", extras=True)
    assert len(found.allocations) == 100 and found.bound is None
    assert found.rotation.gini < found.value < found.baselines["value"].min()


def test_anaheim_welfare_beats_every_rule():
    found = search(load(public_data("cases/anaheim-parking")), "welfare", "exchange", 60)
    assert found.value > found.history["value"][:4].max()


def test_the_frontier_is_that_of_all_equilibria():
    results = all_results(7, False)
    table = frontier(district(7), points=6)
    assert len(table) > 2 and (table[["equity", "welfare"]].diff()[1:] > 0).all(axis=None)
    assert table["equity"].iloc[0] == pytest.approx(min(each.equity for each in results.values()))
    assert table["welfare"].iloc[-1] == pytest.approx(max(each.welfare for each in results.values()))
    for point, gini, welfare in zip(permits_of(table), table["equity"], table["welfare"], strict=True):
        assert (results[tuple(point)].equity, results[tuple(point)].welfare) == pytest.approx((gini, welfare))
        assert gini <= min(each.equity for each in results.values() if each.welfare >= welfare) + 1e-9


def test_a_frontier_without_a_conflict_is_one_point(caplog):
    table = frontier(district(3, policy__holders_may_cruise=True))
    assert np.allclose(table["equity"], [min(each.equity for each in all_results(3, True).values())])
    assert "do not conflict" in caplog.text


@pytest.mark.parametrize("objective", ["equity", "social_welfare"])
def test_at_an_infinite_scale_it_says_what_stands_in_for_derivatives(objective):
    sharp = load("campus", {"choice.route_scale": float("inf")})
    found = optimize(sharp, objective, method="exchange", budget=8, verify=False)
    given = solve(sharp).quantity(objective)
    assert found.value < given if objective == "equity" else found.value > given
    assert found.value == pytest.approx(solve(found.scenario).quantity(objective), rel=1e-4)
    assert any("no derivatives at an infinite scale" in notice for notice in found.notices)

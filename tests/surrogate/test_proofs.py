"""The exact methods at frozen costs, against enumeration with the Gini coefficient written out."""

from types import SimpleNamespace

import numpy as np
import pytest

from parkpermit.models.equity import People
from parkpermit.surrogate.methods.exchange.frozen import FrozenEquity
from parkpermit.surrogate.methods.exchange.programs import best_rotation
from parkpermit.surrogate.methods.exchange.vertices import best_vertices
from tests.cases import case
from tests.surrogate.small import all_results, district, random_space, search


def gini(values, weights):
    pairs = weights @ np.abs(values[:, None] - values) @ weights
    return pairs / (2 * weights.sum() * abs(weights @ values))


def frozen_at(values, users, sharing):
    """Any class costs at all, with no network behind them."""
    settings = SimpleNamespace(measure="gini", basis="cost", sharing=sharing)
    accounts = SimpleNamespace(cost=values, people=lambda **_: People(values, users, users > 0, noise=1e-12))
    model = SimpleNamespace(
        scenario=SimpleNamespace(settings=SimpleNamespace(equity=settings)),
        reference=SimpleNamespace(accounts=accounts),
        rows=np.arange(len(users)),
        users=users,
        given=0 * users,
    )
    return FrozenEquity(model, values)


def random_problems(count):
    """Fractional users, limits on blocks, any currency, and means of either sign or of both."""
    rng = np.random.default_rng(5)
    for _ in range(count):
        space, points = random_space(rng, 6)
        values = rng.normal(rng.choice([-2, 0, 0, 2]), 1, (6, 2)) * rng.choice([1e-3, 1, 1e4])
        yield space, points, values, space.upper + rng.choice([0.5, 1, 3], 6)


def test_the_best_vertex_is_the_best_allocation_even_where_the_mean_changes_sign():
    changes_sign = 0
    for space, points, values, users in random_problems(200):
        weights = [np.column_stack([users - point, point]).ravel() for point in points]
        changes_sign += np.ptp(np.sign(np.array(weights) @ values.ravel())) == 2
        frozen = frozen_at(values, users, "fixed")
        best = best_vertices(frozen, space, 1)
        assert space.holds(best).all()
        assert frozen(best)[0] == pytest.approx(min(gini(values.ravel(), each) for each in weights), rel=1e-9)
    assert changes_sign > 20


def test_the_programs_give_the_best_rotation_and_a_valid_bound():
    for space, points, values, users in random_problems(80):
        means = (values[:, 0] * (users - points) + values[:, 1] * points) / users
        least = min(gini(each, users) for each in means)
        frozen = frozen_at(values, users, "rotating")
        permits, bound = best_rotation(frozen, space)
        assert space.holds(permits) and frozen(permits[None])[0] == pytest.approx(least, rel=1e-6)
        assert 0 <= bound <= least * (1 + 1e-7)


@pytest.mark.parametrize("sharing", ["fixed", "rotating"])
@pytest.mark.parametrize("basis", ["cost", "benefit"])
@pytest.mark.parametrize("least_carless", [0, 5])
def test_the_bound_meets_the_best_of_all_equilibria(basis, sharing, least_carless):
    scenario = district(3, policy__holders_may_cruise=True, equity__basis=basis, equity__sharing=sharing)
    found = search(scenario, method="exchange", limits={"carless": (least_carless, None)})
    allowed = [
        result for point, result in all_results(3, True).items() if point[0] + point[2] >= least_carless
    ]
    assert found.value == pytest.approx(
        min(each.measure("gini", basis, sharing) for each in allowed), rel=1e-7
    )
    assert found.bound == found.value and any("proven optimal" in notice for notice in found.notices)


def test_twenty_rows_are_proven_and_no_search_goes_below_the_bound():
    scenario = case("grid", policy__holders_may_cruise=True)
    found = search(scenario, method="exchange")
    assert found.bound == found.value < search(scenario, method="ga", budget=100).value


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"equity__sharing": "rotating"},
        {"policy__holders_may_cruise": True, "equity__measure": "gini-within"},
    ],
)
def test_nothing_else_is_called_optimal(settings):
    found = search(district(3, **settings), method="exchange")
    assert found.bound is None and not any("optimal" in notice for notice in found.notices)


def test_a_budget_too_small_to_solve_the_optimum_proves_nothing():
    assert search(case("grid", policy__holders_may_cruise=True), method="exchange", budget=2).bound is None

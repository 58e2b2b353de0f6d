import numpy as np
import pytest

from parkpermit.errors import InputError
from parkpermit.surrogate import parse_limit
from parkpermit.surrogate.methods.sampling import Untried, symmetric_latin_hypercube
from tests.cases import case
from tests.surrogate.small import permits_of, random_space, search


def as_set(points):
    return set(map(tuple, points))


def test_repair_and_perturbation_stay_among_the_enumerated_allocations():
    rng = np.random.default_rng(0)
    for _ in range(150):
        space, points = random_space(rng)
        wild = np.vstack([rng.normal(3, 4, (40, 5)), rng.integers(-2, 9, (40, 5)), np.full((1, 5), 1e300)])
        assert as_set(space.repair(wild)) <= as_set(points)
        assert as_set(space.perturb(points[0], 40, rng)) <= as_set(points)
        assert np.array_equal(space.repair(points), points)


def test_stand_ins_reach_every_allocation_once_and_then_end():
    rng = np.random.default_rng(1)
    for _ in range(40):
        space, points = random_space(rng)
        untried = Untried(space, rng)
        assert not untried.exhausted
        taken = list(untried.take([points[0]] * (len(points) + 3)))
        assert len(taken) == len(points) and as_set(taken) == as_set(points) and untried.exhausted


@pytest.mark.parametrize("count", [6, 19])
def test_the_design_is_latin_and_symmetric(count):
    cube = symmetric_latin_hypercube(count, 7, np.random.default_rng(0))
    assert (np.sort((cube * count).astype(int), axis=0) == np.arange(count)[:, None]).all()
    assert cube + cube[::-1] == pytest.approx(1)


def test_limits_are_read():
    assert parse_limit("carless=10:200") == ("carless", (10, 200))
    assert parse_limit(" o1, * ,carless = :5") == (("o1", "*", "carless"), (None, 5))
    assert parse_limit('"Elm St, 1",a=b,x=3:') == (("Elm St, 1", "a=b", "x"), (3, None))


@pytest.mark.parametrize("method", ["kriging", "rbf", "ga", "exchange"])
def test_every_point_and_baseline_keeps_the_limits(method):
    limits = ["carless=1100:1200", "*,*,car_owner=20:", "o1,d2,carless=:7"]
    found = search(case("grid"), method=method, budget=45, limits=limits, extras=True)
    rows = found.allocations
    points = np.vstack([permits_of(found.history), rows.loc[:, "best":].T])
    carless = (rows["group"] == "carless").to_numpy()
    assert (points.sum(axis=1) == 2600).all() and (points <= rows["users"].to_numpy()).all()
    assert np.isin(points[:, carless].sum(axis=1), range(1100, 1201)).all()
    assert points[:, ~carless].min() >= 20 and points[:, 2].max() <= 7
    assert any("breaks the limits" in notice for notice in found.notices)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        (["carless"], "cannot be read"),
        (["carless=1.5:"], "cannot be read"),
        (["home,carless=1:2"], "cannot be read"),
        (["carless=-1:"], "at least 0"),
        (["carless=9:3"], "above its most"),
        ({"carless": 5}, "a least and a most"),
        ({7: (1, 2)}, "must name a group"),
        (["carles=1:"], "did you mean 'carless'"),
        (["external=1:"], "no internal demand row"),
        (["home,office,carless=61:"], "demand.csv line 2 must get at least 61"),
        (["carless=61:"], "Group 'carless' must get at least 61"),
        (["carless=5000:"], "at least 5000"),
        (["carless=:5"], "from 0 to 95 permits in all, but 100"),
    ],
)
def test_bad_limits_are_refused(limits, message):
    with pytest.raises(InputError, match=message):
        search(case("corner"), limits=limits)

"""The known optima of classic problems, each from one start. More seeds are in a benchmark."""

import os

import pytest

from tests.cases import public_data
from tests.surrogate import classics

slow = pytest.mark.skipif(
    not os.environ.get("PARKPERMIT_SLOW"), reason="it takes long; set PARKPERMIT_SLOW=1"
)


def test_the_best_single_toll_on_nine_nodes():
    found = classics.single_toll(starts=1)
    assert found.value == pytest.approx(2361.1636, abs=1e-4)
    assert found.design["links.5>7.charge"] == pytest.approx(8, abs=0.01)
    assert found.result.relative_gap < 1e-8 and "a logit stood in" in " ".join(found.notices)


@slow
def test_tolls_on_all_links_meet_the_lower_bound_of_tap_09():
    assert classics.tap_09(starts=1).value == pytest.approx(109.13103, abs=1e-4)


@slow
@pytest.mark.parametrize(("trips", "best"), [(5, 199.6253), (10, 522.6439)])
def test_the_capacities_of_harker_and_friesz(trips, best):
    assert classics.harker_friesz(trips, starts=1).value == pytest.approx(best, abs=1e-4)


def test_three_tolls_in_sioux_falls():
    found = classics.three_tolls(public_data("data/classics/macmpec-siouxfls"), starts=1)
    assert 0.23 * found.value == pytest.approx(208.258, abs=1e-4)

"""Efficient routes against the flows of tap-sue, a program that shares no code with ours."""

import pandas as pd
import pytest

from parkpermit.scenarios import import_tntp
from parkpermit.solvers import solve
from tests.cases import public_data


@pytest.mark.parametrize("name", ["SiouxFalls", "Anaheim"])
def test_efficient_routes_give_the_flows_of_tap_sue(name):
    network = import_tntp(*(public_data(f"data/tntp/{name}_{part}.tntp") for part in ("net", "trips")))
    theirs = pd.read_csv(public_data(f"data/tntp/{name}_dial_scale1.csv"))["flow"].to_numpy()
    ours = solve(network, "reduced").links["flow"].to_numpy()
    assert ours == pytest.approx(theirs, abs=0.01)
    assert abs(ours - theirs).sum() < 1e-6 * theirs.sum()

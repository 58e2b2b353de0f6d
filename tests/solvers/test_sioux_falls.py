"""`reduced` against published flows."""

import pandas as pd
import pytest

from parkpermit.scenarios import import_tntp
from parkpermit.solvers import solve
from tests.cases import public_data


def flows(scale):
    network = import_tntp(*(public_data(f"data/tntp/SiouxFalls_{part}.tntp") for part in ("net", "trips")))
    result = solve(network.with_settings({"choice.routes": "all", "choice.route_scale": scale}), "reduced")
    return result.links["flow"].to_numpy()


def test_scale_one_gives_the_flows_of_ngev_mte():
    theirs = pd.read_csv(public_data("data/tntp/SiouxFalls_logit_scale1.csv"))["flow"]
    assert flows(1) == pytest.approx(theirs.to_numpy(), rel=1e-6)


def test_scale_fifty_is_near_the_user_equilibrium():
    best_known = pd.read_csv(public_data("data/tntp/SiouxFalls_flow.tntp"), sep=r"\s+")["Volume"]
    assert flows(50) == pytest.approx(best_known.to_numpy(), rel=0.005)


def test_circling_that_is_endless_at_free_flow_solves_once_congested():
    assert flows(0.2).sum() > flows(1).sum()

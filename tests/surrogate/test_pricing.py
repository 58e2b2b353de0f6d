"""Fees for a target occupancy, judged by the lots of a plain solve."""

import json

import numpy as np
import pytest

from parkpermit import price_for_occupancy
from parkpermit.errors import InputError
from parkpermit.experiments.cli import main
from parkpermit.scenarios import load, random_day
from parkpermit.solvers import solve
from tests.cases import DATA, case


@pytest.mark.parametrize("scenario", [load("day"), load(DATA / "block"), random_day(7)])
def test_each_public_lot_is_at_the_target_in_each_period_or_emptier_and_free(scenario):
    priced = price_for_occupancy(scenario, 0.7, verify=False)
    lots = solve(priced.scenario, "reduced").lots.assign(fee=priced.scenario.day.hourly_fee.ravel())
    public = lots[lots["kind"] != "booked"].dropna(subset="occupancy")
    charged = public["fee"] > 0
    assert charged.any() and np.allclose(public["occupancy"][charged], 0.7, atol=1e-4)
    assert (public["occupancy"] < 0.7001).all() and priced.value < 1e-4


def test_a_fee_for_the_whole_day_aims_at_the_fullest_period_and_an_end_is_named():
    block = load(DATA / "block")
    priced = price_for_occupancy(block, 0.6, "lots.kerb.fee=0:50", verify=False)
    assert priced.result.lots.query("lot == 'kerb'")["occupancy"].max() == pytest.approx(0.6, abs=1e-4)
    capped = price_for_occupancy(block, 0.6, "lots.kerb.fee=0:0.1", verify=False)
    assert capped.design == {"lots.kerb.fee": 0.1} and "fuller even at the highest" in " ".join(
        capped.notices
    )
    short = price_for_occupancy(block, 0.6, budget=3, verify=False)
    assert short.value > 0.01 and "did not settle" in " ".join(short.notices)


@pytest.mark.parametrize(
    ("occupancy", "vary", "message"),
    [
        (85, None, "such as 0.85"),
        (0.8, "policy.price_floor=0:5", "raises no lot's fee"),
        (0.8, "lots.far.fee=0:5", "none has an occupancy"),
        (0.8, ["lots.kerb.fee=0:5", "lots.kerb.hourly_fee=0:5"], "the same lot"),
    ],
)
def test_what_is_no_target_or_no_fee_is_refused(occupancy, vary, message):
    with pytest.raises(InputError, match=message):
        price_for_occupancy(case("corner", format=2), occupancy, vary)


def test_the_command_writes_the_fees_and_their_scenario(tmp_path):
    assert (
        main(["price", str(DATA / "corner"), "--occupancy", "0.8", "--no-report", "--out", str(tmp_path)])
        == 0
    )
    summary = json.loads((tmp_path / "summary.json").read_text())
    lots = solve(load(tmp_path / "scenario"), "reduced").lots.set_index("lot")
    assert lots.loc["kerb", "occupancy"] == pytest.approx(0.8, abs=1e-4)
    assert 0 < summary["efficiency"] < 1

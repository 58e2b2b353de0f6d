"""The bundled Newport: what its tutorials say of it, and that the commands still build it."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from parkpermit.scenarios import load
from parkpermit.solvers import solve
from tests.cases import public_data


@pytest.mark.parametrize(("name", "price", "search"), [("newport", 4.40, 4.4), ("newport-day", 4.00, 3.0)])
def test_the_tutorials_figures(name, price, search):
    scenario = load(name)
    assert "OpenStreetMap" in scenario.settings.credit and "synthetic" in scenario.settings.name
    result = solve(scenario)
    assert result.permit_price == pytest.approx(price, abs=0.005)
    assert result.cruise_search_minutes == pytest.approx(search, abs=0.05)


def test_the_commands_build_it_from_the_extract_and_the_feed(tmp_path):
    sources = [public_data(f"data/osm/newport/{name}") for name in ("newport.osm.pbf", "newport_gtfs.zip")]
    tool = Path(__file__).parents[2] / "tools" / "build_newport.py"
    subprocess.run([sys.executable, tool, *sources, "--out", tmp_path], check=True, capture_output=True)
    for name in ("newport", "newport-day"):
        built, bundled = load(tmp_path / name), load(name)
        assert built.settings == bundled.settings
        pd.testing.assert_frame_equal(built.demand, bundled.demand)
        same = ["lot", "kind", "fee", "label"]
        pd.testing.assert_frame_equal(built.lots[same], bundled.lots[same])
        # The bundled roads and spaces stay as they were published, while the reading of maps moves on.
        ours, theirs = solve(built, "reduced"), solve(bundled, "reduced")
        assert ours.permit_price == pytest.approx(theirs.permit_price, rel=0.03)
        assert ours.mode_flows == pytest.approx(theirs.mode_flows, rel=0.03)

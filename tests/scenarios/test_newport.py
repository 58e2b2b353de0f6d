"""The bundled Newport: what its tutorials say of it, and that the commands still build it."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from parkpermit.scenarios import load
from parkpermit.solvers import solve
from tests.cases import public_data


@pytest.mark.parametrize(("name", "price", "search"), [("newport", 5.17, 4.1), ("newport-day", 3.75, 2.8)])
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
        for table in (
            "links",
            "lots",
            "demand",
        ):  # text columns hold rounded numbers, which platforms may differ in
            ours, theirs = (
                getattr(s, table).drop(columns="metres", errors="ignore") for s in (built, bundled)
            )
            pd.testing.assert_frame_equal(ours, theirs, atol=0.01)

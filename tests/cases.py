"""Where the tests find their scenarios and the answers of a separate solver."""

import json
import os
from pathlib import Path

import pandas as pd
import pytest

from parkpermit.scenarios import Scenario, load

DATA = Path(__file__).parent / "data"
CASES = ("corner", "grid", "grid-mixed")
POLICIES = ("none", "booking", "permits")
FORMULATIONS = ("reduced", "convex", "complementarity", "gap")


def case(name, **settings):
    """A test scenario. In a setting's name `__` stands for the dot: `policy__kind="none"`."""
    return load(DATA / name, {key.replace("__", "."): value for key, value in settings.items()})


def expected(name, policy):
    return json.loads((DATA / name / "expected.json").read_text())[policy]


def unless_quick(quick):
    """The marks of a case that runs only if it is quick, or if all are asked for."""
    wanted = quick or os.environ.get("PARKPERMIT_ALL_PAIRS")
    return () if wanted else pytest.mark.skip("set PARKPERMIT_ALL_PAIRS=1 to run every pairing")


def public_data(relative):
    """A file that we may not ship, under $PARKPERMIT_DATA; the test is skipped without it."""
    root = os.environ.get("PARKPERMIT_DATA")
    if not root or not (Path(root) / relative).exists():
        pytest.skip(f"set PARKPERMIT_DATA to a folder that holds {relative}")
    return Path(root) / relative


def assert_expected(result, name):
    """Flows to 0.01 people, and prices and costs per person to 0.001."""
    want = expected(name, result.policy)
    for key in ("permit_price", "booking_shadow_price", "gini"):
        assert getattr(result, key) == pytest.approx(want[key], abs=1e-3), key
    for key in ("total_cost", "revenue", "welfare"):
        assert getattr(result, key) == pytest.approx(want[key], abs=1e-5 * want["total_cost"]), key
    if "gini_of_benefit" in want:
        assert result.measure("gini", "benefit") == pytest.approx(want["gini_of_benefit"], rel=1e-3)
    assert result.mode_flows == pytest.approx(want["mode_flows"], abs=0.01)
    assert result.links["flow"].tolist() == pytest.approx(want["link_flows"], abs=0.01)
    lots = result.lots.set_index("lot")
    assert lots["visits"].to_dict() == pytest.approx(want["visits"], abs=0.01)
    assert lots["parked"].to_dict() == pytest.approx(want["parked"], abs=0.01)
    assert lots["shadow_price"].to_dict() == pytest.approx(want["shadow_prices"], abs=1e-3)
    for ours, theirs in zip(result.classes.to_dict("records"), want["classes"], strict=True):
        for key, value in theirs.items():
            assert ours[key] == pytest.approx(
                value, abs=1e-3 if key in ("cost", "logsum", "benefit") else 0.01
            )


def edited(scenario, table, where, **values):
    """The scenario with some cells changed: `edited(s, "lots", "lot == 'far'", spaces=10)`."""
    frame = getattr(scenario, table)
    chosen = frame.query(where).index
    assert len(chosen), where
    for column, value in values.items():
        frame[column] = frame[column].where(~frame.index.isin(chosen), value)
    return scenario.replace(**{table: frame})


def with_rows(scenario, table, *rows):
    """The scenario with rows added; each gives the first columns of the table, in order."""
    frame = getattr(scenario, table)
    added = pd.DataFrame([dict(zip(frame.columns, row, strict=False)) for row in rows])
    return scenario.replace(**{table: pd.concat([frame, added], ignore_index=True)})


def small(links, demand, lots=(), nodes=None, modes=("drive",), **settings):
    """A scenario from tuples. Its groups, `staff` (internal) and `guests`, value a minute at 1."""
    groups = {"staff": True, "guests": False}
    base = {
        "groups": {
            name: {"value_of_time": 60, "internal": inside, "modes": list(modes)}
            for name, inside in groups.items()
        },
        "choice": {"mode_scale": 0.5, "route_scale": 1.0, "cruise_scale": 1.0},
        "search": {"eta": 2.0, "power": 3.0},
    }

    def frame(rows, columns):
        return pd.DataFrame([dict(zip(columns.split(), row, strict=False)) for row in rows]) if rows else None

    return Scenario(
        base,
        frame(links, "from to mode minutes capacity fare"),
        frame(demand, "origin destination group users permits"),
        frame(lots, "lot kind spaces fee search_minutes"),
        frame(nodes, "node through cruising"),
    ).with_settings({key.replace("__", "."): value for key, value in settings.items()})

"""Modes, nests, rules and policies as settings: reading, saving and laying files over them."""

import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest

import parkpermit as pp
from parkpermit.scenarios.conditions import home_of, matches, numbers

CAMPUS = Path(__file__).parents[1] / "data" / "campus"
VARIANTS = sorted((CAMPUS / "variants").glob("*.toml"))


@pytest.fixture(scope="module")
def campus():
    return pp.load(CAMPUS)


@pytest.mark.parametrize("variant", VARIANTS, ids=lambda path: path.stem)
def test_a_variant_survives_saving_and_pickling(campus, variant, tmp_path):
    scenario = pp.load(CAMPUS, with_files=[variant])
    scenario.save(tmp_path / "saved")
    assert scenario == campus.with_files(variant) == pp.load(tmp_path / "saved")
    assert pickle.loads(pickle.dumps(scenario)).settings == scenario.settings
    assert (scenario == campus) == (variant.stem == "permits")


def test_an_infinite_scale_is_saved_and_is_no_blank(campus, tmp_path):
    sharp = campus.with_settings({"choice.route_scale": math.inf, "nests.car.scale": "inf"})
    assert json.loads(json.dumps(sharp.settings.as_dict(), allow_nan=False))["nests"]["car"]["scale"] == "inf"
    rows = sharp.with_settings({"demand.nurse.mode_scale": "inf"})
    rows.save(tmp_path / "saved")
    assert sharp != rows == pp.load(tmp_path / "saved")


def test_a_later_file_replaces_conditions_whole_and_keeps_other_keys(campus, tmp_path):
    (tmp_path / "more.toml").write_text(
        '[rules.levy]\nwhere = { to = "b" }\n[variants.cap]\n[lots.deck]\nfee = 9'
    )
    scenario = campus.with_files(CAMPUS / "variants/fuel-and-levy.toml", tmp_path / "more.toml")
    levy = scenario.settings.rules["levy"]
    assert (levy.where, levy.unless, levy.cost, levy.sort) == (
        {"to": ("b",)},
        {"group": ("nurse",)},
        2.5,
        "cost",
    )
    assert scenario.settings.variants == {"cap": {}}
    assert scenario.column("lots", "fee")[3] == 9


def test_conditions_read_cells_as_spreadsheets_save_them(campus):
    lots = campus.lots.assign(
        Lit=["TRUE", "no", "", "1", "Yes", "FALSE"], floor=["2", "2.0", "", "x", "3", "2,0"]
    )
    scenario = campus.replace(lots=lots)
    assert matches(scenario, "lots", "lit", [True]).tolist() == [1, 0, 0, 1, 1, 0]
    assert matches(scenario, "lots", "lit", [False]).tolist() == [0, 1, 1, 0, 0, 1]
    assert matches(scenario, "lots", "floor", [2, "X"]).tolist() == [1, 1, 0, 1, 0, 1]
    assert matches(scenario, "lots", "spaces", [80]).tolist() == [1, 0, 0, 0, 0, 0]
    np.testing.assert_array_equal(numbers(scenario, "lots", "dislike")[1:4], [np.nan, -1, 1.5])
    assert [home_of(scenario, "lot", name) for name in ("kind", "zone", "until")] == [
        "listed",
        "lots",
        "demand",
    ]


def test_a_column_counts_once_a_setting_names_it(campus):
    moved = campus.replace(lots=campus.lots.assign(zone="north"))
    assert moved.same_table(campus, "lots")
    assert not moved.with_files(CAMPUS / "variants/crowding.toml").same_table(campus, "lots")

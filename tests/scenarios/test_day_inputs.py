"""Format 2 as users get it wrong, and as their spreadsheets save it."""

import datetime
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from parkpermit.experiments.cli import main
from parkpermit.scenarios import InputError, load, random_day
from parkpermit.scenarios.folders import copy_bundled
from tests.cases import DATA, small

PERIODS = ("morning", "midday", "afternoon", "evening")
CLOCK = ("8:00", "11:00", "15:00", "17:30")
TABLES = ("periods", "demand", "lot_periods")


@pytest.fixture
def block(tmp_path):
    return shutil.copytree(DATA / "block", tmp_path / "block")


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (
            "demand.csv",
            "10,midday",
            "10,mid-day",
            r"demand.csv line 3, column 'period'.*did you mean 'midday'",
        ),
        (
            "demand.csv",
            "morning,evening",
            "morning,night",
            r"demand.csv line 4, column 'until'.*(use one|did you)",
        ),
        (
            "demand.csv",
            "midday,evening",
            "evening,midday",
            r"demand.csv line 3, column 'until'.*before.*two rows",
        ),
        ("lot_periods.csv", "deck,evening", "deck,evenin", r"lot_periods.csv line 3.*did you mean 'evening'"),
        ("lot_periods.csv", "deck,evening", "dek,evening", r"lot_periods.csv line 3.*did you mean 'deck'"),
        ("lot_periods.csv", "deck,evening,0", "deck,evening,9", r"lot_periods.csv line 3.*give 0"),
        ("lot_periods.csv", "deck,evening", "kerb,evening", r"lot_periods.csv line 3.*repeated.*keep one"),
        ("periods.csv", "midday,4", "midday,0", r"periods.csv line 3, column 'hours'.*above 0"),
        ("periods.csv", "midday,4", "midday,4\nmidday,1", r"periods.csv line 4.*repeated.*keep one"),
        ("periods.csv", "evening,4", "evening,4\nTotal,13", r"periods.csv line 6.*totals; remove it"),
        ("lot_periods.csv", "deck,evening", "deck,EVENING", r"lot_periods.csv line 3.*mean 'evening'"),
        ("lots.csv", "1,office", "1,ofice", r"lots.csv line 2, column 'owner'.*did you mean 'office'"),
        ("lots.csv", ",1.0,2", ",-1,2", r"lots.csv line 4, column 'hourly_fee'.*give 0 or more"),
        (
            "scenario.toml",
            "booking_fee",
            "price_floor = 5\nprice_ceiling = 2\nbooking_fee",
            r"scenario.toml line \d+.*lower the floor",
        ),
        (
            "scenario.toml",
            "booking_fee",
            "auctioned = 126\nbooking_fee",
            r"scenario.toml line \d+.*auction 125 or fewer",
        ),
        (
            "scenario.toml",
            '"direct"',
            '"circling"',
            r'periods.csv line 3.*scenario.toml line \d+.*cruising = "direct"',
        ),
        (
            "scenario.toml",
            "outside_cost = 30",
            "",
            r"scenario.toml line \d+.*demand.csv line 6.*set outside_cost",
        ),
        ("scenario.toml", "{ transit =", "{ transti =", r"scenario.toml line \d+.*did you mean 'transit'"),
        ("scenario.toml", "scan_minutes = 0.1", "scan_minutes = 0", r"scenario.toml line \d+.*above 0"),
        ("scenario.toml", "format = 2", "format = 3", r"scenario.toml line 1.*upgrade"),
    ],
)
def test_bad_input_names_its_place_and_a_remedy(block, edit, capsys, file, old, new, message):
    edit(block / file, old, new)
    out = block.parent / "out"
    assert main(["solve", str(block), "--out", str(out)]) == 2
    assert re.search(message, " ".join(capsys.readouterr().err.split()))
    assert not out.exists()


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        ("policy.price_floor=3 policy.price_ceiling=1", "the setting policy.price_floor.*lower the floor"),
        ("policy.auctioned=500", "the setting policy.auctioned.*125 or fewer"),
        ("choice.cruising=circling", "^Error: periods.csv line 3.*direct. under .choice.$"),
        ("lots.krb.fee=3", "lots.krb.fee.*did you mean 'kerb'"),
        ("lots.kerb.spaces=2.5", "lots.kerb.spaces.*round it"),
    ],
)
def test_bad_values_on_the_command_line(capsys, sets, message):
    assert main(["solve", str(DATA / "block"), *(f"--set={each}" for each in sets.split())]) == 2
    assert re.search(message, " ".join(capsys.readouterr().err.split()))


def test_periods_without_their_table(block):
    (block / "periods.csv").unlink()
    with pytest.raises(InputError, match=r"demand.csv line 2.*add periods.csv"):
        load(block)


def renamed(folder, table, names):
    frame = pd.read_csv(folder / f"{table}.csv", dtype=object)
    return frame.map(lambda cell: dict(zip(PERIODS, names, strict=True)).get(cell, cell))


def assert_is_block(scenario):
    for name in ("hours", "arrival", "until", "spaces", "hourly_fee"):
        assert np.array_equal(getattr(scenario.day, name), getattr(load(DATA / "block").day, name))


@pytest.mark.parametrize("mangled", TABLES)
@pytest.mark.parametrize(
    ("typed", "saved"),
    [
        (CLOCK, ("08:00:00", "11:00:00", "15:00:00", "17:30:00")),
        (CLOCK, ("8:00:00 AM", "11:00 AM", "3:00:00\u202fPM", "5:30 pm")),
        (("8am", "12pm", "3pm", "12am"), ("08:00:00", "12:00:00", "15:00:00", "00:00:00")),
        (("08", "11", "15", "17.50"), ("8", "11.0", "15", "17.5")),
    ],
)
def test_a_time_that_a_spreadsheet_respelt_still_matches(block, mangled, typed, saved):
    for table in TABLES:
        renamed(block, table, saved if table == mangled else typed).to_csv(
            block / f"{table}.csv", index=False
        )
    assert_is_block(load(block))
    assert load(block, {f"periods.{typed[0]}.hours": 7}).day.hours[0] == 7


@pytest.mark.parametrize("mangled", TABLES)
def test_times_in_a_workbook_match_text(block, mangled):
    times = (datetime.time(8), datetime.time(11), datetime.time(15), datetime.timedelta(hours=24))
    for table in TABLES:
        frame = renamed(block, table, times if table == mangled else (*CLOCK[:3], "24:00"))
        frame.to_csv(block / f"{table}.csv", index=False)
        if table == mangled:
            book = Workbook()
            for row in (frame.columns, *frame.to_numpy()):
                book.active.append([None if pd.isna(cell) else cell for cell in row])
            book.save(block / f"{table}.xlsx")
            (block / f"{table}.csv").unlink()
    assert_is_block(load(block))


def test_a_time_that_is_no_period_is_not_matched_to_a_near_one(block):
    for table in TABLES:
        names = ("08:00:30", *CLOCK[1:]) if table == "demand" else CLOCK
        renamed(block, table, names).to_csv(block / f"{table}.csv", index=False)
    with pytest.raises(InputError, match="'08:00:30' is not a period"):
        load(block)


def test_an_idle_period_and_times_out_of_order_get_notices(block, edit):
    for table in TABLES:
        renamed(block, table, CLOCK).to_csv(block / f"{table}.csv", index=False)
    edit(block / "periods.csv", "17:30,4", "17:30,4\n6:00,2")
    idle, order = load(block).notices
    assert idle.startswith("periods.csv line 6: nobody is present in '6:00'")
    assert order.startswith("periods.csv line 6: '6:00' follows '17:30'")


def test_every_table_as_a_workbook_or_with_semicolons(block, tmp_path):
    books = shutil.copytree(block, tmp_path / "books", ignore=shutil.ignore_patterns("*.csv"))
    for path in block.glob("*.csv"):
        frame = pd.read_csv(path).rename(columns=lambda name: name.replace("_", " ").title())
        frame.to_excel(books / f"{path.stem}.xlsx", index=False, startrow=2)
        frame.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-16", lineterminator="\r\n")
    assert load(books) == load(block) == load(DATA / "block")


@pytest.mark.parametrize("seed", range(4))
def test_a_day_survives_saving(tmp_path, seed):
    day = random_day(seed)
    day.save(tmp_path / "day")
    assert load(tmp_path / "day") == day == random_day(seed) != random_day(seed + 1)


def test_format_2_can_be_switched_off_and_on_again():
    day = random_day(0, periods=1)
    plain = day.with_settings({"format": 1})
    assert not plain.day.hourly_fee.any()
    assert plain.with_settings({"format": 2}) == day


def test_init_writes_format_2(tmp_path):
    assert main(["init", str(tmp_path / "day"), "--from", "day"]) == 0
    assert load(tmp_path / "day").day.names == ("morning", "afternoon", "evening")
    assert not load(tmp_path / "day").notices
    copy_bundled("yu2025", tmp_path / "study", {"format": 2})
    assert "hourly_fee" in (tmp_path / "study" / "lots.csv").read_text()
    assert load(tmp_path / "study").settings.format == 2


def test_a_day_without_lots():
    roads = small([("a", "b", "road", 1)], [("a", "b", "staff", 5)], format=2, choice__cruising="direct")
    assert roads.replace(periods=pd.DataFrame({"period": ["am", "pm"]})).day.spaces.shape == (2, 0)


def test_a_period_keeps_the_decimals_of_its_fee_where_no_lot_has_one(block):
    pd.read_csv(block / "lots.csv").drop(columns="hourly_fee").to_csv(block / "lots.csv", index=False)
    (block / "lot_periods.csv").write_text("lot,period,hourly_fee\nkerb,evening,0.5\n")
    assert load(block).day.hourly_fee.max() == 0.5

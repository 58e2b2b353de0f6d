"""Tables and keys that are written loosely never change a result in silence."""

import pandas as pd
import pytest

import parkpermit as pp
from parkpermit.scenarios.dotted import split_assignment
from parkpermit.scenarios.folders import copy_bundled


@pytest.fixture
def day(tmp_path):
    copy_bundled("day", tmp_path / "day")
    assert not pp.load(tmp_path / "day").notices
    return tmp_path / "day"


@pytest.mark.parametrize(
    "name", ["lot-periods.csv", "Lot Periods.csv", "lotperiods.xlsx", "lot_periods (1).csv", "lot_period.tsv"]
)
def test_a_table_under_a_near_name_gets_a_notice(day, name):
    (day / "lot_periods.csv").rename(day / name)
    (notice,) = pp.load(day).notices
    assert f"if {name} is meant" in notice


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("period,start,end\nmorning,8,12\nafternoon,12,17\nevening,17,21", "taken to last 1 hour"),
        ("period,hrs\nmorning,4\nafternoon,5\nevening,4", "if 'hrs' is meant"),
        ("period,hours\nmorning,4\nafternoon,\nevening,4", "line 3: 'hours' is blank"),
        ("period,hours\nmorning,240\nafternoon,300\nevening,240", "780 hours"),
        ("period,hours\nmorning,8\nafternoon,12\nevening,17", "37 hours"),
    ],
)
def test_doubtful_hours_get_a_notice(day, text, words):
    (day / "periods.csv").write_text(text)
    (notice,) = pp.load(day).notices
    assert words in notice


def test_hours_that_repeat_the_clock_get_a_notice(day):
    scenario, clock = pp.load(day), {"morning": "6:00", "afternoon": "7:00", "evening": "8:00"}
    tables = {name: getattr(scenario, name).replace(clock) for name in ("demand", "lot_periods")}
    periods = pd.DataFrame({"period": list(clock.values()), "hours": [6, 7, 8]})
    assert "each period's length" in scenario.replace(periods=periods, **tables).notices[0]


@pytest.mark.parametrize("header", ["till", "to", "stay", "last_period", "bis"])
def test_a_column_of_periods_in_the_place_of_until_gets_a_notice(day, edit, header):
    edit(day / "demand.csv", "until", header)
    (notice,) = pp.load(day).notices
    assert f"if '{header}' is meant" in notice


def test_only_whole_people_hold_permits(day):
    scenario = pp.load(day)
    halves = scenario.replace(
        demand=scenario.demand.assign(users=1.9, permits=None),
        settings=scenario.with_settings({"policy.permits": None}).settings,
    )
    with pytest.raises(pp.InputError, match=r"only the whole people of each row can, and not all 7\.6"):
        halves.with_settings({"policy.permits": 6})


def test_a_key_tells_of_a_period_that_keeps_its_fee_of_zero(day):
    changes = {"lots.high_street.hourly_fee": 2}
    assert "'high_street' in 'evening' at 0" in pp.load(day, changes).notices[0]
    assert not pp.load(day, changes | {"lot_periods.high_street@evening.hourly_fee": 2}).notices


def test_an_error_names_the_key_that_brought_it_and_no_other(day, edit):
    with pytest.raises(pp.InputError, match=r"with demand\.staff\.users = 0: ") as caught:
        pp.load(day, {"demand.staff.users": 0, "lots.all.fee": 1})
    assert "lots.all.fee" not in str(caught.value)
    edit(day / "demand.csv", "130,60", "130,160")
    with pytest.raises(pp.InputError, match=r"^demand\.csv line 2"):
        pp.load(day, {"lots.all.fee": 1})


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("lots.a=b.fee", "0.5:2.5"),
        ("lots.a=b.fee", None),
        ("groups.x=y.modes", "a,b"),
        ("lots.p1.fee", "1.e3"),
        ("name", "a.b=c"),
    ],
)
def test_a_name_may_hold_an_equals_sign(key, value):
    assert split_assignment(key if value is None else f"{key}={value}") == (key, value)


@pytest.mark.parametrize(
    ("table", "column", "header"),
    [
        ("lots", "hourly_fee", "price/h"),
        ("lots", "hourly_fee", "tariff"),
        ("lots", "owner", "belongs to"),
        ("demand", "permits", "passes"),
        ("links", "capacity", "veh/h"),
        ("links", "fare", "ticket"),
    ],
)
def test_a_column_in_other_words_gets_a_notice(day, edit, table, column, header):
    edit(day / f"{table}.csv", column, header)
    assert f"no column '{column}', so its default holds; if '{header}' is" in " ".join(pp.load(day).notices)

"""Keys for table cells give the scenario that editing the table would give."""

import math
from pathlib import Path

import numpy as np
import pytest

from parkpermit.scenarios import InputError, keys, load

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture(scope="module")
def block():
    return load(DATA / "block")


@pytest.mark.parametrize(
    ("key", "value", "rows", "expected"),
    [
        ("lots.kerb.fee", 3, [2], [3]),
        ("lots.kerb.fee", "2,5", [2], [2.5]),
        ("lots.booked.search_minutes", np.float32(4), [0, 1], [4, 4]),
        ("lots.garage.spaces.factor", 0.8, [3], [36]),
        ("lots.all.spaces.factor", 0.5, [0, 1, 2, 3], [40, 35, 10, 23]),
        ("lots.kerb.spaces", None, [2], [np.nan]),
        ("lots.kerb.spaces", "blank", [2], [np.nan]),
        ("lots.booked.permit_rate.factor", 2, [0, 1], [2, 2]),
        ("demand.visitor.users.factor", 1.2, [4, 5, 6, 7], [30, 84, 36, 90]),
        ("demand.visitor.outside_cost.factor", 0.5, [4, 5, 6, 7], [15] * 4),
        ("demand.staff.mode_scale.factor", 2, [0, 1], [0.8, 0.8]),
        ("demand.staff.permits", 5, [0, 1], [5, 5]),
        ("links.transit.fare", 0, [11], [0]),
        ("links.transit.permit_rate", 0.05, [11], [0.05]),
        ("links.road.capacity.factor", 2, [0, 1, 2, 3], [120, 180, 100, 100]),
        ("periods.midday.hours", 2, [1], [2]),
        ("lot_periods.street.hourly_fee", 2, [0], [2]),
    ],
)
def test_a_key_equals_an_edit_of_the_table(block, tmp_path, key, value, rows, expected):
    table, _, column, *_ = key.split(".")
    frame, before = getattr(block, table), block.fingerprint
    frame[column] = frame[column].astype(float)
    frame.loc[rows, column] = expected
    edited, keyed = block.replace(**{table: frame}), block.with_settings({key: value})
    keyed.save(tmp_path / "saved")
    assert edited == keyed == load(DATA / "block", {key: value}) == load(tmp_path / "saved") != block
    for name in ("spaces", "hourly_fee", "hours"):
        assert np.array_equal(getattr(keyed.day, name), getattr(edited.day, name))
    assert np.array_equal(keyed.permits, edited.permits)
    assert block.with_settings({}).fingerprint == before


def test_untouched_tables_are_shared(block):
    changed = block.with_settings({"lots.kerb.fee": 3, "choice.mode_scale": 1})
    assert np.shares_memory(changed.column("links", "minutes"), block.column("links", "minutes"))
    assert changed.same_table(block, "demand")
    assert not changed.same_table(block, "lots")
    assert block.lots["fee"][2] == 0


def test_the_order_of_keys_plays_no_part(block):
    changes = {"lots.all.fee.factor": 2, "lots.flats_lot.fee": 5, "lots.booked.fee": 3, "lots.all.fee": 1}
    for order in (changes, dict(reversed(changes.items()))):
        assert block.with_settings(order).lots["fee"].tolist() == [6, 10, 2, 2, 2]


def test_a_lot_goes_before_a_kind_and_may_have_dots(block):
    names = {"kerb": "garage", "far": "St. Mary's"}
    renamed = block.replace(**{t: getattr(block, t).replace(names) for t in ("links", "lots", "lot_periods")})
    changed = renamed.with_settings({"lots.garage.fee": 7, "lots.St. Mary's.fee.factor": 3})
    assert changed.lots["fee"].tolist() == [0, 0, 7, 2, 9]


def test_settings_and_cells_are_checked_together(block):
    more = {"policy.permits": 300, "demand.staff.users.factor": 2}
    assert block.with_settings(more).total_permits == load(DATA / "block", more).total_permits == 300
    assert load("yu2025").with_settings({"format": 2, "lots.all.hourly_fee": 1}).day.hourly_fee.min() == 1


def test_permits_that_a_shrunken_row_cannot_hold_go_to_the_others(block):
    fewer = block.with_settings({"demand.staff.users.factor": 0.4})
    assert fewer.total_permits == 125
    assert fewer.permits[:2].tolist() == [48, 8]
    assert "fewer users than permits" in fewer.notices[-1]


def test_an_allocation_survives_a_key(block):
    allocated = block.with_permits([1, 2, 3, 4, 0, 0, 0, 0])
    assert allocated.with_settings({"demand.all.users.factor": 2}).permits[:4].tolist() == [1, 2, 3, 4]
    doubled = allocated.with_settings({"demand.staff.permits.factor": 2, "policy.permits": None})
    assert doubled.permits[:4].tolist() == [2, 4, 3, 4]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"lots.office_lot.spaces.factor": 0.5}, "set lot_periods.office_lot.spaces.factor"),
        ({"lots.kerb.fee.factor": 2}, "no effect"),
        ({"lots.all.spaces": 2, "lots.all.spaces.factor": 0.8}, "add up to 10, not 8"),
    ],
)
def test_a_surprise_gets_a_notice(block, changes, words):
    assert any(words in notice for notice in block.with_settings(changes).notices)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("lots.kreb.fee", 1, "did you mean 'kerb'"),
        ("lots.kerb.fees", 1, "did you mean 'fee'"),
        ("lots.kerb.kind", "garage", "no column of numbers"),
        ("lots.fee", 1, "TABLE.WHO.COLUMN"),
        ("lots.fee.factor", 1, "TABLE.WHO.COLUMN"),
        ("nodes.all.x", 1, "has no keys"),
        ("lots.kerb.fee", -1, "negative"),
        ("lots.kerb.fee", math.nan, "lots.kerb.fee"),
        ("lots.kerb.fee", math.inf, "lots.kerb.fee"),
        ("lots.kerb.fee", True, "should be a number"),
        ("lots.kerb.fee", "", "should be a number"),
        ("lots.kerb.fee", [1, 2], "number"),
        ("lots.kerb.spaces", 2.5, "whole number"),
        ("lots.kerb.spaces.factor", 1e9, "out of its range"),
        ("lots.far.spaces.factor", 2, "blank"),
        ("links.road.capacity.factor", 0, "above 0"),
        ("links.road.minutes", None, "cannot be blank"),
        ("demand.visitor.permits", 1, "external"),
        ("demand.staff.permits", 30, "more than its 20 users"),
        ("demand.all.users.factor", 0.1, "internal people"),
        ("lot_periods.deck.spaces", 5, "either open"),
    ],
)
def test_bad_keys_and_values_are_refused(block, key, value, words):
    for attempt in (block.with_settings, lambda changes: load(DATA / "block", changes)):
        with pytest.raises(InputError, match=words):
            attempt({key: value})


def test_format_1_has_no_keys_for_the_columns_of_format_2():
    corner = load(DATA / "corner")
    with pytest.raises(InputError, match="format = 2"):
        corner.replace(lots=corner.lots.assign(hourly_fee=1)).with_settings({"lots.all.hourly_fee": 2})


@pytest.mark.parametrize(
    ("key", "expected"),
    [
        ("choice.mode_scale", {"value": 0.4, "positive": True, "whole": False, "low": 0}),
        ("policy.permits", {"value": 125, "whole": True, "smooth": False, "positive": False}),
        ("policy.price_ceiling", {"value": None, "positive": False}),
        ("policy.price_floor", {"value": 0}),
        ("groups.staff.mode_penalty.transit", {"value": 1.5, "low": -math.inf}),
        ("groups.staff.mode_penalty.cruise", {"value": 0}),
        ("groups.visitor.outside_cost", {"value": 30}),
        ("lots.booked.spaces", {"value": 75, "whole": True, "uniform": False}),
        ("lots.far.spaces", {"value": None}),
        ("lots.all.spaces.factor", {"value": 1, "whole": False, "smooth": False}),
        ("demand.staff.route_scale", {"value": 2, "positive": True, "uniform": True}),
        ("links.road.capacity.factor", {"value": 1, "positive": True, "smooth": True}),
    ],
)
def test_describe(block, key, expected):
    described = keys.describe(block, key)
    assert {name: getattr(described, name) for name in expected} == expected


def test_describe_gives_what_holds_in_the_place_of_a_missing_setting(block):
    plain = block.with_settings({"choice.lot_scale": None, "policy.permits": None})
    assert [keys.describe(plain, key).value for key in ("choice.lot_scale", "policy.permits")] == [2, 125]


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("choice.mode_scal", "did you mean 'choice.mode_scale'"),
        ("policy.kind", "takes no number"),
        ("groups.staf.value_of_time", "did you mean 'staff'"),
        ("groups.resident.mode_penalty.transit", "no mode 'transit'"),
        ("demand.nobody.users", "no row of demand.csv"),
        ("lots.kerb.fee.factor", "changes nothing"),
    ],
)
def test_describe_refuses_a_key_that_matches_no_number(block, key, words):
    with pytest.raises(InputError, match=words):
        keys.describe(block, key)


def test_check_looks_at_one_value_alone(block):
    keys.check(block, "policy.permits", 10**6)
    keys.check(block, "demand.all.users.factor", 0.1)
    for key in ("policy.permits", "lots.kerb.spaces"):
        with pytest.raises(InputError, match="whole number"):
            keys.check(block, key, 0.5)

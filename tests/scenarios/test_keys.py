"""Keys for table cells give the scenario that editing the table would give."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from parkpermit.scenarios import InputError, keys, load
from parkpermit.scenarios.dotted import parse_assignment
from parkpermit.scenarios.ranges import read_ranges
from parkpermit.scenarios.reading.log import InputLog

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


@pytest.fixture(scope="module")
def campus():
    return load(DATA / "campus", with_files=DATA / "campus/variants/everything.toml")


@pytest.mark.parametrize(
    ("key", "value", "low"),
    [
        ("rules.levy.cost", 2.5, -math.inf),
        ("rules.south.limit", 40, 0),
        ("rules.south.floor", 0, 0),
        ("rules.north.limit", None, 0),
        ("modes.carpool.occupancy", 2, 0),
        ("nests.car.scale", 0.2, 0),
        ("roads.parameters.alpha", None, -math.inf),
        ("links.town>a.km", 6.6, 0),
        ("lots.kerb.dislike", -1, -math.inf),
        ("lots.kerb.size", 25, 0),
        ("lot_periods.deck@peak.hourly_fee", 0.4, 0),
    ],
)
def test_the_numbers_of_rules_and_their_columns_are_keys(campus, key, value, low):
    described = keys.describe(campus, key)
    assert (described.value, described.low) == (value, low)
    assert keys.describe(campus.with_settings({key: 7}), key).value == 7


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("rules.levvy.cost", "did you mean 'levy'"),
        ("rules.levy.limit", "no number of this rule"),
        ("rules.fuel.rate", "links.all.km.factor"),
        ("links.town>c.km", "did you mean 'town>"),
        ("lots.deck.zone", "only conditions"),
        ("lot_periods.deck@peek.hourly_fee", "did you mean 'peak'"),
        ("lot_periods.deck.hourly_fee", "deck@early"),
    ],
)
def test_a_key_that_misses_a_rule_or_a_row_gets_a_remedy(campus, key, words):
    with pytest.raises(InputError, match=words):
        keys.describe(campus, key)


def test_a_column_is_no_key_until_a_setting_names_it(campus):
    assert campus.with_settings({"lots.deck.zone": "north"}).lots["zone"][3] == "north"
    with pytest.raises(InputError, match="no setting names the column 'km'"):
        load(DATA / "campus", {"links.all.km": 1})


def test_each_passes_over_blanks_that_have_no_default(campus):
    assert keys.expand_each(campus, "links.each.most") == ["links.town>a.most"]
    assert keys.expand_each(campus, "lots.each:booked.fee") == [
        "lots.hospital_lot.fee",
        "lots.college_lot.fee",
    ]
    assert len(keys.expand_each(campus, "lots.each.spaces")) == 5
    assert len(keys.expand_each(campus, "lot_periods.each:public.hourly_fee")) == 4 * 4


@pytest.mark.parametrize(
    "key", ["lots.each.fee", "links.each.fare", "demand.each.users", "periods.each.hours"]
)
def test_each_key_sets_one_row_whatever_the_rows_are_called(block, key):
    table, _, column = key.split(".")
    tables = {
        t: getattr(block, t).replace({"far": "all", "kerb": "a=b.c#2"})
        for t in ("links", "lots", "lot_periods")
    }
    odd = block.replace(**tables | {"links": pd.concat([tables["links"], tables["links"][:2]])})
    values = {name: 200 + row for row, name in enumerate(keys.expand_each(odd, key))}
    typed = dict(parse_assignment(f"{name}={value}.0") for name, value in values.items())
    assert odd.with_settings(typed).column(table, column).tolist() == list(values.values())


def test_a_lot_called_each_keeps_its_meaning(block):
    named = block.replace(**{t: getattr(block, t).replace({"far": "each"}) for t in ("links", "lots")})
    assert keys.expand_each(named, "lots.each.fee") == ["lots.each.fee"]
    assert named.with_settings({"lots.each.fee": 9}).lots["fee"].tolist() == [0, 0, 0, 2, 9]


def test_a_fee_for_every_lot_and_period_adds_the_rows_that_it_needs(block, tmp_path):
    names = keys.expand_each(block, "lot_periods.each.hourly_fee")
    assert [keys.describe(block, name).value for name in names] == block.day.hourly_fee.T.ravel().tolist()
    changes = {name: number / 4 for number, name in enumerate(names)}
    priced = block.with_settings(changes)
    assert priced.day.hourly_fee.T.ravel().tolist() == list(changes.values())
    assert np.array_equal(priced.day.spaces, block.day.spaces)
    priced.save(tmp_path / "saved")
    assert priced == block.with_settings(dict(reversed(changes.items()))) == load(tmp_path / "saved")


def test_a_factor_in_one_period_multiplies_the_lots_new_fee(campus):
    changed = campus.with_settings({"lot_periods.deck@peak.hourly_fee.factor": 2, "lots.deck.hourly_fee": 3})
    assert changed.day.hourly_fee[:, 3].tolist() == [3, 6, 3, 3]


def test_a_keys_own_range_goes_before_that_of_each(block):
    ranges = read_ranges(block, ["lots.deck.fee=0:3", "lots.each.fee=0:9"], InputLog(), need_ends=True)
    assert sorted(each.high for each in ranges) == [3, 9, 9, 9, 9]


@pytest.mark.parametrize(
    ("key", "readers", "moves_assigned"),
    [
        ("policy.permits", ("permits", "assigned", "sites"), True),
        ("policy.trade_cost", ("permits",), False),
        ("lots.deck.permit_rate", ("permits", "assigned"), True),
        ("links.road.permit_rate", ("permits",), False),
        ("rules.levy.cost", ("sites",), False),
        ("rules.fuel.cost", None, True),
        ("links.all.seats.factor", ("booking",), False),
        ("lots.deck.size", None, True),
    ],
)
def test_who_reads_a_key(campus, key, readers, moves_assigned):
    scenario = campus.with_settings({"policy.baseline": "assigned", "rules.crowding.policy": "booking"})
    assert keys.policies_that_read(key, scenario) == readers
    assert keys.changes_the_baseline(key, scenario) == moves_assigned


def test_only_the_permit_market_has_an_auction(campus):
    kinds = ("permits", "assigned", "sites")
    held = [
        campus.with_settings({"policy.kind": kind, "policy.auctioned": 20}).total_permits for kind in kinds
    ]
    assert held == [80, 100, 100]

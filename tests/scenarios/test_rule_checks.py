"""A rule, mode or nest that makes no sense is refused by its name, and one without effect gets a notice."""

import math
import random
import shutil
import tomllib
from contextlib import suppress

import pytest
import tomli_w

import parkpermit as pp
from parkpermit.scenarios.rules import Rule
from parkpermit.scenarios.settings import parse_settings
from tests.cases import DATA

CAMPUS = DATA / "campus"


@pytest.fixture(scope="module")
def campus():
    return pp.load(CAMPUS, {"policies.sites": {}})


def problems(scenario, changes):
    with pytest.raises(pp.InputError) as caught:
        scenario.with_settings(changes)
    return caught.value.problems


BAN, MARKET = {"ban": True}, {"limit": 10, "price": "paid"}


@pytest.mark.parametrize(
    ("on", "rule", "words"),
    [
        ("lot", {}, "does nothing"),
        ("lots", BAN, "did you mean 'lot'"),
        ("lot", {"ban": True, "cost": 0}, "has ban and cost"),
        ("lot", {"cots": 1}, "did you mean 'rules.r.cost'"),
        ("lot", BAN | {"rate": 2}, "not with ban"),
        ("lot", {"cost": 1, "capacity": 5}, "goes with delay"),
        ("lot", {"cost": 1, "ceiling": 0}, "goes with limit"),
        ("lot", {"delay": 1}, "a delay needs it"),
        ("lot", {"delay": -1, "capacity": 5}, "negative"),
        ("lot", {"limit": 5}, "a limit needs it"),
        ("lot", {"limit": 5, "price": "shadow", "floor": 1}, "only a market"),
        ("lot", {"limit": "given", "price": "queue"}, "only a market"),
        ("lot", {"limit": "givn", "price": "paid"}, "did you mean 'given'"),
        ("lot", {"limit": 5, "price": "queue", "span": "day"}, "per hour"),
        ("lot", MARKET | {"floor": 3, "ceiling": 2}, "above the ceiling"),
        ("lot", MARKET | {"limit": "size", "given": 1}, "each lot its own"),
        ("lot", MARKET | {"given": 1, "given_to": {"mode": "bike"}}, "before they choose"),
        ("lot", MARKET | {"given": 1, "given_to": {"zone": "north"}}, "no condition on a trip"),
        ("lot", MARKET | {"given": 1, "given_to": {"holder": True}}, "add policy"),
        ("lot", BAN | {"unless": {"holder": True}}, "add policy"),
        ("lot", BAN | {"policy": "site"}, "did you mean 'sites'"),
        ("lot", {"takes_from": "permit"}, "did you mean 'permits'"),
        ("lot", {"takes_from": "permits"}, 'policy = ["permits"]'),
        ("lot", {"takes_from": "r"}, "no shared limit"),
        ("lot", {"cost": "dislke"}, "did you mean 'dislike'"),
        ("lot", {"cost": "km"}, "links.csv cannot be used here"),
        ("lot", {"cost": "kind"}, "holds no numbers"),
        ("lot", {"cost": 1, "rate": "dislike"}, "lots.csv line 4, column 'dislike': -1 is negative"),
        ("lot", BAN | {"where": {"zon": "north"}}, "did you mean 'zone'"),
        ("lot", BAN | {"where": {"zone": "nrth"}}, "did you mean 'north'"),
        ("lot", BAN | {"where": {"zone": []}}, "lists no value"),
        ("lot", BAN | {"where": {"hours_over": "maxstay"}}, "did you mean 'max_stay'"),
        ("lot", BAN | {"where": {"hours_over": [1, 2]}}, "one number"),
        ("lot", BAN | {"where": {"lot": "dek"}}, "did you mean 'deck'"),
        ("lot", BAN | {"where": {"kind": "staton"}}, "did you mean 'station'"),
        ("lot", BAN | {"where": {"guest": "sometimes"}}, "true or false"),
        ("trip", BAN | {"where": {"lot": "deck"}}, 'on = "lot"'),
        ("trip", BAN | {"where": {"group": ["doctor", "nurses"]}}, "did you mean 'nurse'"),
        ("trip", BAN | {"where": {"mode": "carpol"}}, "did you mean 'carpool'"),
        ("trip", BAN | {"where": {"mode": "car"}}, "nest's modes"),
        ("trip", BAN | {"where": {"period": "peek"}}, "did you mean 'peak'"),
        ("trip", BAN | {"where": {"origin": "twon"}}, "did you mean 'town'"),
        ("link", BAN | {"where": {"mode": "road"}}, 'link_mode = "road"'),
        ("link", BAN | {"where": {"link_mode": "bik"}}, "did you mean 'bike'"),
        ("link", BAN | {"unless": {"from": "vilage"}}, "did you mean 'village'"),
    ],
)
def test_a_bad_rule_is_named_with_a_remedy(campus, on, rule, words):
    (problem,) = problems(campus, {"rules.r": {"on": on, **rule}})
    assert problem.startswith("rules.r")
    assert words in problem


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rules.fees": {"on": "lot", "cost": 1}}, "a source of revenue"),
        ({"rules.permits": {"on": "lot", "cost": 1}}, "a built-in market"),
        ({"rules.r": {"on": "lot", "cost": "zone"}}, "rules.r.cost takes its numbers from lots.csv line 2"),
        ({"modes.cruise.occupancy": 2}, "a built-in mode"),
        ({"modes.cost": {}}, "a column of classes.csv"),
        ({"policies.assigned": {}}, "a built-in policy"),
        ({"policy.baseline": "asigned"}, "did you mean 'assigned'"),
        ({"policy.baseline": "booking", "policy.booking_fee": None}, "the booking policy needs it"),
        ({"groups.nurse.modes": ["bikes"]}, "did you mean 'bike'"),
        ({"modes.carpool.lots": ["garge"]}, "did you mean 'garage'"),
        ({"modes.bike.onward": ["transit"]}, "goes all the way"),
        ({"nests.other.modes": ["bike", "carpool"]}, "in the nest 'car' too"),
        ({"nests.other.modes": ["outside"]}, "in no nest"),
        ({"choice.cruising": "circling"}, "nests.car: circling drivers"),
        ({"choice.lot_size": "sise"}, "did you mean 'size'"),
        ({"groups.nurse.early_cost": -1}, "negative"),
        ({"groups.nurse.shift_hours": 1, "groups.nurse.early_cost": 1}, "late_cost: it is missing"),
        ({"equity.basis": "income", "groups.doctor.income": 300}, "groups.nurse.income: it is missing"),
    ],
)
def test_bad_modes_nests_and_names_are_refused(campus, changes, words):
    assert any(words in problem for problem in problems(campus, changes))


def test_an_error_names_the_file_that_was_laid_over(tmp_path):
    (tmp_path / "levy.toml").write_text('\n[rules.levy]\non = "link"\nwhere = { group = "nurce" }\ndelay = 1')
    with pytest.raises(pp.InputError) as caught:
        pp.load(CAMPUS, with_files=[tmp_path / "levy.toml"])
    places = [problem.partition(":")[0] for problem in caught.value.problems]
    assert places == ["levy.toml line 2, rules.levy.capacity", "levy.toml line 4, rules.levy.where"]
    with pytest.raises(pp.InputError, match=r"nowhere\.toml"):
        pp.load(CAMPUS, with_files=[tmp_path / "nowhere.toml"])


SHIFT = {"groups.nurse.early_cost": 5, "groups.nurse.late_cost": 9}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (SHIFT | {"groups.nurse.shift_hours": 0.5}, "raise it to 0.75"),
        (SHIFT, "set groups.nurse.shift_hours"),
        ({"modes.taxi": {}}, "no group has the mode 'taxi'"),
        ({"modes.park_ride.onward": "walk"}, "nobody can go on from 'station'"),
        ({"links.transit.capacity": 50}, "and a delay"),
        ({"policy.trade_cost": 1, "links.road.permit_rate": 0.1}, "not on those who buy road credits"),
        ({"rules.r": {"on": "lot", "limit": "given", "price": "paid"}}, "its limit is 0"),
        ({"rules.r": {"on": "link", "cost": 1, "unless": {"from": "village", "to": "a"}}}, "never holds"),
    ],
)
def test_what_has_no_effect_gets_a_notice_that_outlives_an_allocation(campus, changes, words):
    (notice,) = campus.with_settings(changes).with_permits(campus.permits).notices
    assert words in notice


def test_sound_rules_get_no_notice(campus):
    crowding = {"on": "link", "where": {"link_mode": "transit"}, "delay": 2, "capacity": "capacity"}
    assert not campus.with_settings({"links.transit.capacity": 50, "rules.crowding": crowding}).notices
    assert not campus.with_files(CAMPUS / "variants/everything.toml").notices
    charged = campus.replace(links=campus.links.rename(columns={"fare": "charge"}))
    assert charged.notices
    assert not charged.with_settings({"rules.r": {"on": "link", "cost": "charge"}}).notices


def test_without_lots_periods_and_shifts_need_no_direct_cruising(campus):
    group = {
        "value_of_time": 9,
        "internal": True,
        "modes": ["drive"],
        "shift_hours": 1,
        "early_cost": 1,
        "late_cost": 2,
    }
    settings = {"format": 2, "groups": {"nurse": group}, "choice": {"route_scale": "inf"}}
    links = campus.links.query("mode == 'road'").replace({"a": "hospital"})
    scenario = {"links": links, "demand": campus.demand[2:4], "periods": campus.periods}
    with pytest.raises(pp.InputError, match="mode_scale: it is missing"):
        pp.Scenario(settings, **scenario)
    settings["choice"]["time_scale"] = 1
    assert pp.Scenario(settings, **scenario).settings.choice.cruising == "circling"
    one_period = pp.Scenario(settings, links, campus.demand[2:4].drop(columns=["period", "until"]))
    assert any("has one period" in notice for notice in one_period.notices)


def test_a_modes_name_has_no_case(campus):
    bike = campus.with_settings({"modes.Bike.occupancy": 2}).settings.modes["bike"]
    assert (bike.links, bike.occupancy) == (("bike",), 2)


@pytest.mark.parametrize("table", ["links", "lots", "demand", "periods"])
def test_rules_over_a_table_that_cannot_be_read_add_no_error(tmp_path, table):
    folder = shutil.copytree(CAMPUS, tmp_path / "campus")
    (folder / f"{table}.csv").write_text("one,two\n1,2\n")
    with pytest.raises(pp.InputError) as caught:
        pp.load(folder, with_files=[CAMPUS / "variants/everything.toml"])
    assert all(problem.startswith(f"{table}.csv") for problem in caught.value.problems)


def test_any_value_of_any_new_setting_is_refused_or_survives_saving(campus):
    scenario, rng = campus.with_files(CAMPUS / "variants/everything.toml"), random.Random(0)
    names = [f"rules.{name}.{key}" for name in ("north", "levy", "gate") for key in Rule.model_fields]
    names += ["rules", "rules.levy", "modes", "modes.bike", "modes.bike.lots", "nests", "nests.car.modes"]
    names += [
        "policies",
        "policies.x",
        "variants",
        "variants.x",
        "variants.x.y",
        "roads.parameters",
        "report",
    ]
    values = [None, True, 0, -1, 2.5, math.inf, math.nan, "", "km", "given", [], ["a"], [[1]], {}, {"a": {}}]
    values += [{"zone": 1}, {"permits": 30}, {"hours_over": "x"}, {"until": "day"}, {"": ""}]
    for trial in range(300):
        with suppress(pp.InputError):
            changed = scenario.with_settings({rng.choice(names): rng.choice(values)})
            text = tomli_w.dumps(changed.settings.as_dict())
            assert parse_settings(tomllib.loads(text)) == changed.settings, trial

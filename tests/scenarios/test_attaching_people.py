"""`attach` with a list of addresses, and the defaults and modes that it adds."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest

from benchmarks.addresses import forecast
from parkpermit.experiments.cli import main
from parkpermit.scenarios import InputError, attach, import_osm, load
from parkpermit.solvers import solve
from tests.cases import public_data
from tests.scenarios import test_attaching
from tests.scenarios.maps import Map, lonlat, places
from tests.scenarios.test_gtfs import files_of, zipped

WORK = places("destination", work=(0, 20))
LOTS = places("lot", deck=(30, 10), yard=(-30, 10), edge=(3000, 10)).assign(
    kind=["garage", "booked", "street"], spaces=[200, 50, 80], fee=[4, 0, 0], park_ride=["yes", "no", "bus"]
)
STAFF = {"groups.staff": {"value_of_time": 12, "internal": True, "modes": ["booked", "cruise"]}}
RIDERS = {"groups.staff": STAFF["groups.staff"] | {"modes": ["transit", "booked", "cruise"]}}
SCALES = {"choice.mode_scale": 0.5, "choice.route_scale": 8}


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """A grid of 6 km. A main road crosses it from west to east, and another leaves it to the north."""
    drawn, steps = Map(), range(-3000, 3001, 500)
    for fixed, (one, other) in itertools.product(steps, itertools.pairwise(steps)):
        drawn.way([(one, fixed), (other, fixed)], f"highway={'primary' if fixed == 0 else 'residential'}")
        north = fixed == 0 and one >= 0
        drawn.way([(fixed, one), (fixed, other)], f"highway={'primary' if north else 'residential'}")
    return import_osm(drawn.write(tmp_path_factory.mktemp("town")))


def living(*homes, **columns):
    return pd.DataFrame([lonlat(*home) for home in homes], columns=["lon", "lat"]).assign(**columns)


def study(town, people=None, lots=LOTS, settings=STAFF, **options):
    people = living((1010, 10)) if people is None else people
    return attach(town, lots, WORK, people=people, settings=settings, **options)


def said(scenario):
    return "\n".join(scenario.notices)


def bus(folder):
    """From the east end of the main road to the middle, in 6 minutes."""
    stops = "stop_id,stop_lon,stop_lat\nA,{},{}\nB,{},{}".format(*lonlat(3000, 0), *lonlat(0, 0))
    feed = zipped(folder / "bus.zip", files_of({"t": "A 8:01:00,B 8:07:00"}, stops=stops))
    return {"gtfs": feed, "date": "2024-03-05", "depart": "08:00-08:01", "fare": 2}


def test_grouping_keeps_people_permits_and_distances_whatever_their_order(town):
    rng = np.random.default_rng(0)
    homes = rng.uniform(-3000, 3000, (600, 2))
    people = living(*homes, permit=rng.choice(["yes", "no", ""], 600), users=rng.integers(1, 4, 600))
    made = study(town, people, most_origins=25)
    demand = made.demand
    assert len(demand) == 25 and demand["users"].sum() == people["users"].sum()
    assert made.total_permits == people["users"] @ (people["permit"] == "yes")
    at = made.nodes.set_index("node").loc[demand["origin"], ["x", "y"]].to_numpy()
    assert {tuple(point) for point in at} <= {tuple(p) for p in town.network.nodes[["x", "y"]].to_numpy()}
    blocks = np.abs((at - lonlat(0, 0)) / (np.array(lonlat(1, 1)) - lonlat(0, 0))).sum(axis=1)
    assert np.average(blocks, weights=demand["users"]) == pytest.approx(
        np.average(np.abs(homes).sum(axis=1), weights=people["users"]), rel=0.04
    )
    pd.testing.assert_frame_equal(study(town, people[::-1], most_origins=25).demand, demand)


def test_people_beyond_the_map_enter_by_a_main_road_with_the_rest_of_their_trip(town):
    made = study(town, living((23_000, 0), (2500, 13_000), (1000, 1000)), beyond_speed=60)
    position = made.nodes.set_index("node")[["x", "y"]]
    east, north = (made.links[made.links["from"] == f"beyond {side} 1"].iloc[0] for side in "EN")
    assert position.loc[east["to"]].tolist() == pytest.approx(lonlat(3000, 0))
    assert position.loc[north["to"]].tolist() == pytest.approx(lonlat(0, 3000))  # not the nearer side street
    assert [east["km"], east["minutes"], north["km"]] == pytest.approx([1.3 * 20, 26, 13])
    assert "2 of them live beyond the map" in said(made)


def test_nobody_enters_by_a_road_along_the_shore(tmp_path):
    drawn = Map()
    for north in range(-3000, 3000, 500):
        drawn.way([(-100, north), (-100, north + 500)], "highway=primary")
    drawn.way([(-100, 0), (0, 0), (3000, 0)], "highway=residential")
    made = study(import_osm(drawn.write(tmp_path)), living((-9000, 1000)), LOTS[:2])
    gates = made.nodes.set_index("node").loc[made.links["to"][made.links["from"] == "beyond W 1"]]
    assert gates["y"].tolist() == pytest.approx([lonlat(0, north)[1] for north in (3000, -3000)])


def test_people_on_a_projected_network_without_classes_of_road():
    people = test_attaching.table("users", [(5, 11_600, 0), (2, 390, 30)])
    made = test_attaching.study(people=people, settings=STAFF)
    drives = made.links[made.links["from"].isin(made.demand.query("group == 'staff'")["origin"])]
    assert drives[["to", "km"]].to_numpy().tolist()[:2] == [["b", 0.05], ["e", 13]]
    assert made.links["km"][0] == 0.4 and "their km is the straight line" in said(made)


def test_no_output_holds_an_address(town, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    town.save("roads")
    people = living((1037, 211), (9123, 4567), name=["A. Secret", "B. Secret"], grade=["high", "low"]).round(
        6
    )
    people.assign(address="7 Secret Lane").to_excel("people.xlsx", index=False)
    LOTS.to_csv("lots.csv", index=False)
    WORK.to_csv("work.csv", index=False)
    (tmp_path / "study.toml").write_text(
        '[groups.staff]\nvalue_of_time = 12\ninternal = true\nmodes = ["cruise"]\n'
        '[rules.levy]\non = "trip"\nwhere = { grade = "high" }\ncost = 1\n'
    )
    command = (
        "attach roads --lots lots.csv --destinations work.csv --people people.xlsx --settings study.toml"
    )
    assert main([*command.split(), "--cycling", "--out", "study"]) == 0
    written = "".join(path.read_text("utf-8") for path in (tmp_path / "study").iterdir())
    written += "".join(capsys.readouterr())
    assert "Secret" not in written and "are in no output: name, address" in " ".join(written.split())
    numbers = np.array(re.findall(r"\d+\.\d+", written), float)
    assert np.abs(numbers[:, None] - people[["lon", "lat"]].to_numpy().ravel()).min() > 1e-4
    assert sorted(load("study").demand["grade"]) == ["high", "low"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lon": [10.01, 60.0], "lat": [60.0, 10.01]}, "row 1, column 'lon': .* look swapped"),
        ({"lon": [10.01, 0], "lat": [60.0, 0]}, "row 1, .* km from the map; .*--home-limit"),
        ({"lat": [60.0, None]}, "row 1, column 'lat': it is blank"),
        ({"lon": ["n/a", "10.01"]}, "row 0, column 'lon': 'n/a' is not a number"),
        ({"group": ["staff", "staf"]}, "row 1, column 'group'.*did you mean 'staff'"),
        ({"destination": ["work", "wrok"]}, "row 1, column 'destination'"),
        ({"population": [3, None]}, "row 1, column 'population': it is blank"),
        ({"users": [0, 0]}, "has nobody in it"),
        ({"permits": [2, 0]}, "row 0, column 'permits': it is more than"),
    ],
)
def test_mistakes_in_a_list_name_their_row(town, change, message):
    with pytest.raises(InputError, match=message):
        study(town, living((500, 0), (1000, 0)).assign(**change))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"most_origins": 0}, "--most-origins is 0"),
        ({"beyond_speed": 0}, "--beyond-speed is 0"),
        ({"running_cost": -1}, "--running-cost is -1"),
        ({"demand": living((0, 0))}, "give such a list as --people"),
        ({"settings": STAFF | {"groups.guest": STAFF["groups.staff"]}}, "gives no group"),
        ({"park_and_ride": True, "lots": LOTS[:2]}, "finds no lot"),
        ({"cycling": True, "settings": STAFF | {"modes.cycling.occupancy": 2}}, "is not the mode that"),
    ],
)
def test_options_that_cannot_be_followed(town, options, message):
    with pytest.raises(InputError, match=message):
        study(town, **options)


def test_a_message_names_the_header_that_the_file_has(town, tmp_path):
    (tmp_path / "origins.csv").write_text("origin,lon,lat\nStow Hill,n/a,51.5845\n")
    with pytest.raises(InputError, match="line 2, column 'lon'"):
        study(town, origins=tmp_path / "origins.csv")


def test_the_defaults_for_a_town(town):
    made = study(town, lots=LOTS.assign(maxstay=[2, None, None], label=["Deck", "Yard", ""]))
    settings = made.settings
    assert settings.nests["car"].modes == ("booked", "cruise") and settings.choice.scales_per == "minute"
    assert settings.rules["maxstay"].as_dict() == {
        "on": "lot",
        "where": {"hours_over": "maxstay"},
        "ban": True,
    }
    assert made.with_settings({"lots.deck.spaces": 900}).lots[settings.choice.lot_size].tolist() == [
        200,
        50,
        80,
    ]
    assert made.lots["label"][0] == "Deck" and "every stay here counts as 1 h" in said(made)
    assert made.links["km"].tolist() == pytest.approx(
        (made.links["metres"].astype(float) / 1000).tolist(), abs=1e-5
    )
    assert not study(town).settings.rules


@pytest.mark.parametrize(
    "refusal",
    [
        {"nests.car": False, "choice.lot_size": False, "rules.maxstay": False},
        {"nests": {}, "choice": {"lot_size": ""}, "rules": {"maxstay": None}},
        '[choice]\nlot_size = ""\n[nests]\n[rules]\nmaxstay = false',
        {"choice.cruising": "circling", "rules.maxstay": None},
    ],
)
def test_settings_can_turn_the_defaults_down(town, tmp_path, refusal):
    if isinstance(refusal, str):
        (tmp_path / "plain.toml").write_text(refusal)
        refusal = tmp_path / "plain.toml"
    made = study(town, lots=LOTS.assign(maxstay=2), settings=[STAFF, refusal])
    assert not (made.settings.nests or made.settings.rules or made.settings.choice.lot_size)
    assert "lot_size" not in made.lots


def test_what_the_user_gives_stands(town):
    own = study(town, lots=LOTS.assign(lot_size=7), settings=STAFF | SCALES | {"nests.car.scale": 2})
    choice = own.settings.choice
    assert (choice.scales_per, choice.mode_scale, choice.lot_scale) == ("currency", 0.5, None)
    assert own.settings.nests["car"].scale == 2 and set(own.lots["lot_size"]) == {7}
    choice = study(
        town, settings=STAFF | {"choice.scales_per": "minute", "choice.mode_scale": 0.02}
    ).settings.choice
    assert (choice.mode_scale, choice.lot_scale) == (0.02, 0.08)
    assert list(study(town, settings=STAFF | {"nests.motor.modes": ["Cruise", "booked"]}).settings.nests) == [
        "motor"
    ]


def test_through_traffic_keeps_its_choices_under_scales_per_minute():
    network = test_attaching.street().with_settings(
        {"groups.traffic.value_of_time": 15, "choice.route_scale": 2}
    )
    lots = test_attaching.table("lot kind", [("kerb", "street", 800, 100)])
    made = attach(network, lots, test_attaching.table("destination", [("shop", 900, 100)]), settings=STAFF)
    assert made.settings.choice.scales_per == "minute" and made.demand["route_scale"].item() == 2 * 15 / 60


def test_walking_cycling_and_a_running_cost(town):
    people = living((1000, 500), (3000, 3000), (30_000, 0))
    made = study(town, people, walking=True, cycling=True, running_cost=0.2)
    foot, cycle = (made.links[made.links["mode"] == mode] for mode in ("foot", "cycle"))
    assert foot["minutes"].tolist() == pytest.approx([1500 / 80], abs=0.3)
    assert cycle["minutes"].tolist() == pytest.approx([1500 / 250, 6000 / 250], abs=0.1)
    groups, rule = made.settings.groups, made.settings.rules["running_cost"]
    assert groups["staff"].modes == ("booked", "cruise", "walking", "cycling")
    assert groups["staff"].mode_penalty == {"cycling": 12} and groups["traffic"].modes == ("drive",)
    assert (rule.cost, rule.rate, rule.account, rule.unless) == (0.2, "km", "loss", {})
    busy = test_attaching.study(settings=STAFF, running_cost=0.2)
    assert busy.settings.rules["running_cost"].unless == {"group": ("traffic",)}
    keen = {"groups.keen": {"value_of_time": 9, "internal": True, "modes": ["cycling"]}}
    made = study(town, people[:1].assign(group="keen"), settings=STAFF | keen, cycling=True)
    assert "cycling" not in made.settings.groups["staff"].modes


def test_park_and_ride(town, tmp_path):
    made = study(town, living((20_000, 0)), park_and_ride=True, **bus(tmp_path))
    assert made.lots["kind"].tolist() == ["garage", "booked", "park_ride"]
    ride = made.links[made.links["from"] == "edge"].squeeze()
    assert [ride["to"], ride["mode"], ride["fare"]] == ["work", "transit", 2]
    assert ride["minutes"] == pytest.approx(7 + 20 / 80, abs=0.05)
    assert "park_ride" in made.settings.groups["staff"].modes
    assert "no transit leads on from these lots" in said(study(town, park_and_ride=True))


def test_people_whom_transit_does_not_serve_get_one_message(town, tmp_path):
    people = living((3000, 0), *[(-20_000, 1000 * north) for north in range(21)])
    carless = {"groups.staff": STAFF["groups.staff"] | {"modes": ["transit"]}}
    assert "22 people of staff have no journey by transit" in said(study(town, people, settings=carless))
    assert "21 people of staff" in said(study(town, people, settings=RIDERS, **bus(tmp_path)))
    with pytest.raises(InputError, match=r"21 people .* no other mode.* runs from 08:01 to 08:07") as caught:
        study(town, people, settings=carless, **bus(tmp_path))
    assert len(caught.value.problems) == 1


def test_every_mode_is_used_and_the_unit_of_money_moves_nobody(town, tmp_path):
    def solved(money):
        group = RIDERS["groups.staff"] | {"value_of_time": 12 * money}
        options = bus(tmp_path) | {"fare": 2 * money, "running_cost": 0.2 * money}
        people, lots = (
            living((1000, 0), (3000, 0), (9000, 500), users=60),
            LOTS.assign(fee=LOTS["fee"] * money),
        )
        modes = {"walking": True, "cycling": True, "park_and_ride": True}
        return solve(study(town, people, lots, {"groups.staff": group}, **options, **modes), "reduced")

    one, other = solved(1), solved(10_000)
    assert {mode for mode, people in one.mode_flows.items() if people < 1} == {"drive", "outside"}
    assert other.links["flow"].tolist() == pytest.approx(one.links["flow"].tolist(), abs=1e-4)


def test_long_stays_keep_out_of_a_lot_with_a_limit(town):
    people = living((1000, 0), (1000, 0), users=[30, 10], period="am", until=["pm", "am"])
    day = {"periods": pd.DataFrame({"period": ["am", "pm"], "hours": [2, 6]})}
    lots = solve(study(town, people, LOTS[:2].assign(maxstay=[2, None]), **day), "reduced").lots
    deck = lots[lots["lot"] == "deck"]["parked"].tolist()
    assert 1 < deck[0] < 10 and deck[1] == 0


def test_the_defaults_answer_fees_as_people_do_on_a_real_map():
    found = forecast(public_data("data/osm/herrenberg/herrenberg.osm.pbf").parent)
    assert -1 < found["with the map's free lots"] < found["fee elasticity"] < -0.05
    assert found["flows move by"] < 1e-4


def test_yes_gives_a_permit_to_everybody_in_a_row(town):
    zones = living(*[(1000, 0)] * 5, people=[40, 30, 2.5, 1, 7], permit=["yes", "1", "Y", "x", "-"])
    assert study(town, zones).total_permits == 40 + 1 + 2 + 1


@pytest.mark.parametrize(("header", "meant"), [("headcount", "users"), ("Has permit?", "permits")])
def test_a_column_under_another_name_is_asked_about(town, header, meant):
    made = study(town, living((1000, 0), **{header: 1}))
    assert f"no column '{meant}', so its default holds; if '{header}' is meant" in said(made)


def test_positions_that_a_geocoder_or_a_spreadsheet_has_spoilt(town):
    homes = [(100 * n - 2000, 70 * n) for n in range(40)]
    assert not re.search("position", said(study(town, living(*homes))))
    assert "12 of the 52 people have this" in said(study(town, living(*homes, *[(50_000, 0)] * 12)))
    assert "more than two decimals" in said(study(town, living(*homes).round(2)))
    with pytest.raises(InputError, match="not in degrees"):
        study(town, pd.DataFrame({"x": [555_776], "y": [6_651_832]}))


def test_that_some_live_too_far_to_walk_is_no_notice(town):
    def notices(*homes):
        made = study(town, living(*homes), settings=STAFF | {"policy.kind": "none"}, walking=True)
        return " ".join(solve(made, "reduced").notices)

    assert "'walking' has no route" not in notices((1000, 0), (3000, 3000))
    assert "'walking' has no route" in notices((3000, 3000))


def test_lots_can_be_replaced_by_a_table_that_knows_nothing_of_the_defaults(town):
    made = study(town, lots=LOTS[:2].assign(maxstay=[9, None]))
    own = made.lots[["lot", "kind", "spaces"]].assign(spaces=[900, 50])
    kept = made.replace(lots=own).lots
    assert (kept["lot_size"].tolist(), kept["maxstay"][0]) == ([200, 50], 9)
    links = pd.concat([made.links, made.links.replace("deck", "new").query("`from` == 'new' or to == 'new'")])
    for before in (own, made.lots):
        lots = pd.concat([before, pd.DataFrame([{"lot": "new", "kind": "garage", "spaces": 400}])])
        assert made.replace(lots=lots, links=links).lots["lot_size"].tolist() == [200, 50, 400]
    assert "'lot_size' is blank for 'new'" in said(
        made.replace(settings=made.settings, lots=lots, links=links)
    )

"""`attach` on maps with paths, with timetables, over a day, and under each model of cruising."""

import itertools
import math
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import floyd_warshall

from parkpermit.experiments.cli import main
from parkpermit.scenarios import InputError, attach, import_gmns, import_osm, load
from parkpermit.solvers import solve
from tests.cases import DATA
from tests.scenarios.maps import Map, lonlat, places

SHOP = places("destination", shop=(400, -10))
WORKERS = {
    "groups.worker": {"value_of_time": 12, "internal": True, "modes": ["transit", "booked", "cruise"]},
    "choice.mode_scale": 1,
}


def banks(folder, barrier="waterway=river"):
    """Two streets, 100 m apart, with a barrier between them and one bridge at their west ends."""
    drawn = Map()
    drawn.way([(0, 0), (600, 0)], "highway=residential")
    drawn.way([(600, 0), (6000, 0)], "highway=primary")
    drawn.way([(0, 100), (450, 100)], "highway=residential")
    drawn.way([(0, 0), (0, 100)], "highway=residential bridge=yes")
    drawn.way([(-500, 20), (900, 20)], barrier)
    drawn.node((500, -10), "amenity=parking capacity=30 name=near")
    drawn.node((400, 30), "amenity=parking capacity=40 name=over access=private")
    drawn.node((5000, 10), "amenity=parking name=far")
    return import_osm(drawn.write(folder))


def metres(scenario, mode):
    links = scenario.links.query("mode == @mode")
    return {(a.split()[0], b.split()[0]): m for a, b, m in links[["from", "to", "metres"]].to_numpy()}


@pytest.mark.parametrize("barrier", ["waterway=river", "railway=rail"])
def test_walks_and_entrances_go_round_by_the_bridge(tmp_path, barrier):
    town = banks(tmp_path, barrier)
    study = attach(town, town.parking, SHOP, walk_limit=1200)
    wanted = {("near", "shop"): 10 + 100 + 10, ("over", "shop"): 70 + 400 + 100 + 400 + 10}
    assert metres(study, "walk") == pytest.approx(wanted, abs=0.5)
    assert metres(study, "road")["5", "over"] == pytest.approx(
        50 + 70, abs=0.5
    )  # the nearer street is across
    assert len(study.lots) == 2 and "left out 1 of the map's lots" in "".join(study.notices)
    assert len(attach(town, town.parking.rename(columns=str.upper), SHOP, walk_limit=1200).lots) == 2
    assert list(metres(attach(town, town.parking, SHOP), "walk")) == [("near", "shop")]
    assert "straight lines" in "".join(attach(town.network, town.parking, SHOP).notices)


def test_walks_are_the_shortest_on_a_grid_with_streets_missing(tmp_path):
    rng, drawn = np.random.default_rng(0), Map()
    corners = list(itertools.product(range(-1500, 1501, 300), repeat=2))
    lengths = np.zeros((len(corners),) * 2)
    for (i, a), (j, b) in itertools.combinations(enumerate(corners), 2):
        if math.dist(a, b) == 300 and (a[1] == b[1] or a[0] == 0 or rng.random() < 0.3):
            drawn.way([a, b], "highway=residential")
            lengths[i, j] = 300
    shortest, town = floyd_warshall(lengths, directed=False), import_osm(drawn.write(tmp_path))
    lots, ends = np.split(rng.permutation(len(corners))[:60], [40])
    study = attach(
        town,
        places("lot", **{f"L{i}": corners[i] for i in lots}).assign(kind="street", spaces=5),
        places("destination", **{f"D{j}": corners[j] for j in ends}),
        walk_limit=1600,
    )
    wanted = {(f"L{i}", f"D{j}"): shortest[i, j] for i in lots for j in ends if shortest[i, j] <= 1600}
    assert len(wanted) > 100 and metres(study, "walk") == pytest.approx(wanted, rel=2e-3)


def feed(folder):
    """A bus from the east end to the shop, in 10 minutes, every 10 minutes."""
    files = {
        "agency": "agency_name,agency_url,agency_timezone\nBus,https://example.org,UTC",
        "stops": "stop_id,stop_lon,stop_lat\neast,{},{}\nshop,{},{}".format(
            *lonlat(6000, 0), *lonlat(470, 0)
        ),
        "routes": "route_id,route_type\n1,3",
        "trips": "route_id,service_id,trip_id\n1,day,t",
        "calendar_dates": "service_id,date,exception_type\nday,20240605,1",
        "stop_times": "trip_id,arrival_time,departure_time,stop_id,stop_sequence\n"
        "t,7:00:00,7:00:00,east,1\nt,7:10:00,7:10:00,shop,2",
        "frequencies": "trip_id,start_time,end_time,headway_secs,exact_times\nt,7:00:00,10:00:00,600,1",
    }
    with zipfile.ZipFile(folder / "feed.zip", "w") as archive:
        for name, text in files.items():
            archive.writestr(f"{name}.txt", text + "\n")


def test_the_commands_with_a_timetable(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    banks(tmp_path).save("roads")
    feed(tmp_path)
    SHOP.to_csv("shop.csv", index=False)
    places("origin", home=(6000, 0)).to_csv("homes.csv", index=False)
    places("origin", home=(6000, 3000)).to_csv("lost.csv", index=False)
    start = "attach roads --lots roads/parking.csv --destinations shop.csv --out study --gtfs feed.zip"
    for rest, message in [
        ("--origins homes.csv", "add --date"),
        ("--origins homes.csv --date 2024-06-06 --depart 08:00-09:00", "2024-06-05"),
        ("--origins lost.csv --date 2024-06-05 --depart 08:00-09:00", "lost.csv line 2"),
        ("--date 2024-06-05 --depart 08:00-09:00", "no origin"),
    ]:
        assert main(f"{start} {rest}".split()) == 2
        assert message in capsys.readouterr().err and not (tmp_path / "study").exists()
    rest = "--origins homes.csv --date 2024-06-05 --depart 08:00-09:00 --fare 2 --set lots.street.fee=3"
    assert main(f"{start} {rest}".split()) == 0
    study = load("study")
    bus = study.links.query("mode == 'transit'")
    assert bus[["from", "to", "fare"]].to_numpy().tolist() == [["home", "shop", 2]]
    assert bus["minutes"].item() == pytest.approx(5 + 10 + 80 / 80, abs=0.55)
    assert study.lots["fee"].tolist() == [3] and "OpenStreetMap" in study.settings.credit


def test_a_lot_moved_off_the_map_is_refused(tmp_path):
    town = banks(tmp_path)
    with pytest.raises(InputError, match=r"'far \d+' is [\d,]+ m from the nearest junction"):
        attach(town, town.parking.assign(lat=[60, 60, 61]), SHOP)


def test_a_lot_with_no_limit_gets_a_notice(tmp_path):
    town = banks(tmp_path)
    study = attach(town, town.parking.assign(spaces=[None, 40, 5]), SHOP, walk_limit=1200)
    assert "any number of cars can park, at: near" in "".join(study.notices)


def test_a_day(tmp_path):
    town = banks(tmp_path)
    near, over, far = town.parking["lot"]
    stay = {"origin": ["3"], "destination": "shop", "group": "worker", "users": 10, "until": "pm"}
    options = {
        "demand": pd.DataFrame(stay),
        "periods": pd.DataFrame({"period": ["am", "pm"], "hours": [2, 5]}),
        "lot_periods": pd.DataFrame({"lot": [over, far], "period": "pm", "spaces": [7, 0]}),
        "settings": WORKERS,
        "walk_limit": 1200,
    }
    lots = town.parking.assign(owner=["", "shop", ""], hourly_fee=["1,5", "", ""])
    study = attach(town, lots, SHOP, **options)
    assert study.settings.format == 2 and study.day.until.tolist() == [1]
    assert study.day.spaces.tolist() == [[30, 40], [30, 7]] and study.day.hourly_fee[0].tolist() == [1.5, 0]
    study.save(tmp_path / "day")
    again = attach(
        tmp_path / "day", places("lot", new=(300, 0)).assign(kind="street"), places("id", inn=(300, 5))
    )
    assert again.lots["lot"].tolist() == [near, over, "new"] and again.day.spaces[1, 1] == 7
    with pytest.raises(InputError, match="lots row 1, column 'owner'"):
        attach(town, lots.assign(owner=["", "shpo", ""]), SHOP, **options)
    peak = attach(town, lots, SHOP, walk_limit=1200)
    assert peak.settings.format == 1 and "format = 2" in "".join(peak.notices)


def fault(name, people="people.csv", **options):
    folder = DATA / "faults" / name
    tables = {table: folder / f"{table}.csv" for table in ("lots", "destinations", "origins")}
    options["settings"] = [str(folder / "study.toml"), options.get("settings", {})]
    return attach(import_gmns(folder / "net"), demand=folder / people, **tables, **options)


@pytest.mark.parametrize(
    ("options", "cruising"),
    [
        ({}, "direct"),
        ({"cruising_radius": 500}, "circling"),
        ({"settings": {"choice.cruise_prior": "paths"}}, "circling"),
        ({"settings": {"choice.cruising": "circling"}}, "circling"),
        ({"settings": {"choice.cruising": "direct"}, "cruising_radius": 500}, "direct"),
    ],
)
def test_which_cruising_is_written(options, cruising):
    assert fault("one-way-lot-cut-off", **options).settings.choice.cruising == cruising


@pytest.mark.parametrize("radius", [0, 500])
def test_circling_drivers_can_reach_every_public_lot(radius):
    parked = solve(fault("one-way-lot-cut-off", cruising_radius=radius), "reduced").lots["parked"]
    assert parked.tolist() == pytest.approx([30, 70], abs=0.01)
    parked = solve(fault("overflow-out-of-reach", cruising_radius=radius), "reduced").lots["parked"]
    assert parked.sum() == pytest.approx(100)
    bus = DATA / "faults" / "overflow-out-of-reach" / "bus.csv"
    study = fault("overflow-out-of-reach", "people_bus.csv", links=bus, cruising_radius=radius)
    assert solve(study, "reduced").classes.query("origin == 'east'")["transit"].item() == pytest.approx(
        1.3, abs=0.2
    )


def test_arguments_of_the_wrong_kind(tmp_path):
    town = banks(tmp_path)
    (tmp_path / "study.toml").write_text("[policy]\nkind = 'permit'\n")
    for options, message in [
        ({"settings": str(tmp_path / "study.toml")}, "study.toml line 2"),
        ({"settings": "absent.toml"}, "absent.toml"),
        ({"settings": 3}, "TOML file or a mapping"),
        ({"walk_limit": "far"}, "--walk-limit is 'far'"),
        ({"walk_limit": None}, "--walk-limit is None"),
        ({"origins": [1]}, "must be a pandas DataFrame"),
        ({"fare": 2}, "give it as --gtfs"),
    ]:
        with pytest.raises(InputError, match=message):
            attach(town, town.parking, SHOP, **options)
    with pytest.raises(InputError, match="the network must be"):
        attach(town.parking, town.parking, SHOP)


def test_an_origin_joins_no_service_road_and_a_long_drive_gets_a_notice(tmp_path):
    drawn = Map()
    drawn.way([(0, 0), (400, 0)], "highway=residential")
    drawn.way([(0, 0), (0, 100)], "highway=service")
    town, lots = import_osm(drawn.write(tmp_path)), places("lot", kerb=(390, 0)).assign(kind="street")
    study = attach(town, lots, SHOP, origins=places("origin", yard=(0, 110), farm=(0, 800)), settings=WORKERS)
    drives = metres(study, "road")
    assert [drives["yard", "1"], drives["farm", "1"]] == pytest.approx([110, 800], abs=0.5)
    assert "km/h: farm (800 m)" in "".join(study.notices)

"""`import osm`, on small maps whose tags have the meanings that the OpenStreetMap wiki gives them."""

import osmium
import pandas as pd
import pytest

from parkpermit.experiments.cli import main
from parkpermit.scenarios import InputError, import_osm, load
from parkpermit.scenarios.importers.osm import files, formats
from tests.cases import public_data
from tests.scenarios.maps import Map, box, lonlat

THERE, BACK = ("2", "3"), ("3", "2")


@pytest.fixture
def town():
    drawn = Map()
    drawn.way([(-100, 0), (0, 0)], "highway=residential")
    return drawn


def street(town, folder, tags, metres=1000):
    """Imports the town with a street from node 2 to node 3, and gives its links and the parking."""
    way = town.way([(0, 0), (0, metres)], tags if "highway=" in tags else f"highway=residential {tags}")
    found = import_osm(town.write(folder))
    links = found.network.links
    return links[links["osm_id"] == str(way)].set_index(["from", "to"]), found.parking


@pytest.mark.parametrize(
    ("tags", "directions"),
    [
        ("", [THERE, BACK]),
        ("oneway=yes", [THERE]),
        ("oneway=-1", [BACK]),
        ("oneway=alternating", [THERE, BACK]),
        ("oneway=reversible", []),
        ("junction=roundabout", [THERE]),
        ("highway=motorway", [THERE]),
        ("highway=motorway oneway=no", [THERE, BACK]),
        ("oneway=yes oneway:bicycle=no", [THERE]),
        ("access=no bus=yes", []),
        ("motor_vehicle=no psv=designated", []),
        ("vehicle=no", []),
        ("access=private", []),
        ("access=no motorcar=yes", [THERE, BACK]),
        ("access=yes motorcar=no", []),
        ("motor_vehicle=destination", [THERE, BACK]),
        ("motor_vehicle:backward=no", [THERE]),
        ("highway=busway", []),
        ("highway=pedestrian", []),
        ("highway=construction", []),
        ("highway=service service=parking_aisle", []),
    ],
)
def test_where_cars_may_go(town, tmp_path, tags, directions):
    assert street(town, tmp_path, tags)[0].index.tolist() == directions


@pytest.mark.parametrize(
    ("tags", "kmh", "capacities"),
    [
        ("maxspeed=60 lanes=4", [60, 60], [1200, 1200]),
        ("maxspeed=30~mph lanes=3 lanes:forward=2", [48.28, 48.28], [1200, 600]),
        ("maxspeed=10~knots lanes=1", [18.52, 18.52], [600, 600]),
        ("maxspeed=50 maxspeed:backward=20 lanes=4 lanes:psv:forward=1", [50, 20], [600, 1200]),
        ("maxspeed=IT:urban lanes=3 oneway=yes", [50], [1800]),
        ("maxspeed=signals lanes=many", [30, 30], [600, 600]),
        ("maxspeed=0 lanes=0 highway=primary", [50, 50], [1200, 1200]),
    ],
)
def test_speeds_and_lanes(town, tmp_path, tags, kmh, capacities):
    links, _ = street(town, tmp_path, tags)
    assert (60 / links["minutes"]).tolist() == pytest.approx(kmh, rel=1e-3)
    assert links["capacity"].tolist() == capacities


def test_links_run_between_junctions_and_stop_at_bollards_and_gaps(town, tmp_path):
    town.way([(0, 0), (300, 0), (300, 400), (300, 500)], "highway=tertiary name=Mill~Lane")
    town.way([(300, 400), (400, 400), (410, 400), (500, 400)], "highway=residential")
    town.way([(0, 0), (0, -50), (0, -60), (0, -70)], "highway=residential")
    town.node((410, 400), "barrier=bollard")
    town.missing.add((0, -60))
    network = import_osm(town.write(tmp_path)).network
    links = network.links[::2]
    assert links["metres"].tolist() == pytest.approx([100, 700, 100, 100, 50], abs=0.2)
    assert links["name"].tolist()[1:3] == ["Mill Lane"] * 2
    assert network.nodes.set_index("node").loc["4", ["lon", "lat"]].tolist() == pytest.approx(
        lonlat(300, 400)
    )
    assert "OpenStreetMap" in network.settings.credit and "1 way(s) run off" in "".join(network.notices)


def test_car_parks(town, tmp_path):
    town.node((5, 5), "amenity=parking capacity=12 fee=no name=Chapel")
    town.node((25, 5), "amenity=parking")
    town.node((45, 5), "amenity=parking access=no")
    town.way(box(0, 100, 50, 20), "amenity=parking access=private")
    town.node((20, 110), "amenity=parking")  # the same lot again
    town.way(box(0, 200, 60, 50), "amenity=parking parking=multi-storey building:levels=3 charge=2.50~EUR")
    town.way(box(0, 300, 60, 50), "amenity=parking fee=yes")
    town.missing.add((60, 350))
    outer = box(0, 400, 100, 50)
    halves = town.way(outer[:3]), town.way(outer[:1:-1])
    hole = town.way(box(10, 410, 50, 20))
    town.relation(dict.fromkeys(halves, "outer") | {hole: "inner"}, "type=multipolygon amenity=parking")
    found = import_osm(town.write(tmp_path), fee=4)
    lots = found.parking
    assert "nothing of a fee at 2 public" in "".join(found.network.notices)
    assert lots[["kind", "spaces", "spaces_from", "fee"]].fillna({"fee": -1}).to_numpy().tolist() == [
        ["street", 12, "tag", 0],
        ["street", 20, "guess", -1],
        ["booked", 1000 / 25, "area", -1],
        ["garage", 3 * 3000 / 30, "area", 2.5],
        ["street", 20, "guess", 4],
        ["street", 4000 / 25, "area", -1],
    ]
    assert lots["lot"][0] == "Chapel 3"
    assert lots.loc[2, ["lon", "lat"]].tolist() == pytest.approx(lonlat(25, 110), abs=1e-6)


def test_a_car_park_whose_location_is_underground_is_a_garage(town, tmp_path):
    town.node((10, 10), "amenity=parking location=underground")
    assert import_osm(town.write(tmp_path)).parking[["kind", "spaces"]].to_numpy().tolist() == [
        ["garage", 200]
    ]


@pytest.mark.parametrize(
    ("tags", "spaces"),
    [
        ("parking:both=lane", {"street": 40}),
        ("parking:both=lane parking:left=no", {"street": 20}),
        ("parking:right=street_side parking:right:orientation=perpendicular", {"street": 48}),
        ("parking:both=lane parking:both:capacity=7", {"street": 14}),
        ("parking:both=lane parking:left:access=private", {"street": 20, "booked": 20}),
        ("parking:both=lane parking:both:restriction=loading_only", {}),
        ("parking:both=separate", {}),
        ("parking:lane:both=parallel", {"street": 40}),
        ("parking:lane:left=perpendicular parking:lane:right=no_stopping", {"street": 48}),
        ("parking:lane:left=parallel parking:condition:left=residents", {"booked": 20}),
        ("parking:lane:both=no_parking", {}),
    ],
)
def test_kerbs_under_both_schemes(town, tmp_path, tags, spaces):
    lots = street(town, tmp_path, tags, metres=120)[1]
    assert lots.groupby("kind")["spaces"].sum().to_dict() == spaces


def packed(path):
    with osmium.SimpleWriter(str(path.with_suffix(".osm.pbf"))) as writer:
        for found in osmium.FileProcessor(str(path)):
            writer.add(found)
    return path.with_suffix(".osm.pbf")


def test_the_command_reads_both_formats_and_clips(town, tmp_path):
    town.way([(0, 0), (400, 0), (2000, 0)], "highway=primary")
    town.node((1900, 10), "amenity=parking")
    plain = town.write(tmp_path)
    for name, path in (("plain", plain), ("packed", packed(plain))):
        assert main(["import", "osm", str(path), "--out", str(tmp_path / name)]) == 0
    assert load(tmp_path / "plain") == load(tmp_path / "packed") == import_osm(plain).network
    assert len(pd.read_csv(tmp_path / "packed" / "parking.csv")) == 1
    near = [
        "import",
        "osm",
        str(plain),
        "--around",
        "10,60",
        "--radius",
        "500",
        "--out",
        str(tmp_path / "near"),
    ]
    assert main(near) == 0 and pd.read_csv(tmp_path / "near" / "parking.csv").empty
    assert load(tmp_path / "near").nodes["node"].tolist() == ["1", "2", "3"]
    assert main(near) == 2  # an edited parking.csv is never lost


@pytest.mark.parametrize("share", [0, 0.3, 0.6, 0.98])
def test_a_truncated_map_is_refused_and_nothing_is_written(town, tmp_path, capsys, share):
    plain = town.write(tmp_path)
    for path in (packed(plain), plain):
        path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
        assert main(["import", "osm", str(path), "--out", str(tmp_path / "out")]) == 2
        assert "download it again" in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"around": (60, 10), "radius": 500}, "LON,LAT in that order"),
        ({"around": "10;60", "radius": 500}, "give a longitude and a latitude"),
        ({"radius": 500}, "go together"),
        ({"around": (10, 60), "radius": -1}, "--radius is -1"),
    ],
)
def test_refusals(town, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        import_osm(town.write(tmp_path), **options)


@pytest.mark.parametrize(("module", "limit"), [(formats, "MOST_XML_BYTES"), (files, "MOST_POINTS")])
def test_limits_of_size(town, tmp_path, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 1)
    with pytest.raises(InputError, match="more than the limit"):
        import_osm(town.write(tmp_path))


def test_a_real_clipped_extract():
    found = import_osm(public_data("data/osm/helsinki/Helsinki.osm.pbf"))
    links = found.network.links
    assert {"Mannerheimintie", "Kaivokatu"} <= set(links["name"])
    assert (links["metres"] / links["minutes"] * 0.06).median() == pytest.approx(
        30, abs=0.5
    )  # the centre's limit
    assert (found.parking["spaces_from"] == "kerb").sum() > 50

"""The many ways in which mappers and their tools write one thing."""

import gzip
import json
from xml.etree import ElementTree

import osmium
import pandas as pd
import pytest

from parkpermit.scenarios import InputError, attach, import_osm
from tests.scenarios.maps import Map, box, lonlat, places

GARAGE = box(100, 20, 50, 30)  # 50 spaces on each level


@pytest.fixture
def town():
    drawn = Map()
    drawn.way([(0, 0), (600, 0)], "highway=residential name=Mill~Lane maxspeed=30")
    return drawn


def parking(town, folder, *columns, **options):
    table = import_osm(town.write(folder), **options).parking[list(columns)].astype(object)
    return table.where(table.notna(), None).to_numpy().tolist()


@pytest.mark.parametrize(
    ("tags", "column", "value"),
    [
        ("capacity=1.200", "spaces", 1200),
        ("capacity=1'200", "spaces", 1200),
        ("capacity=many", "check", "spaces from area; fee unknown; tag not understood"),
        ("capacity=100 capacity:disabled=4 capacity:charging=6", "spaces", 90),
        ("capacity=100 capacity:disabled=4 capacity:charging=6", "charging_spaces", 6),
        ("capacity=100 capacity:disabled=yes", "spaces", 100),
        ("capacity=100 capacity:hgv=30", "reserved_spaces", 30),
        ("capacity=100 capacity:car=70 capacity:hgv=30", "spaces", 70),
        ("maxstay=120~minutes", "maxstay", 2),
        ("maxstay=1~h~30~min", "maxstay", 1.5),
        ("maxstay=01:30", "maxstay", 1.5),
        ("maxstay=2~days", "maxstay", 48),
        ("maxstay=90", "maxstay", 1.5),
        ("maxstay=24", "maxstay", 24),
        ("parking=garage_boxes", "kind", "booked"),
        ("parking=carports access=customers", "kind", "street"),
        ("capacity=9 charge=2~EUR/hour", "check", "fee is for one hour"),
        ("capacity=9 charge=8~EUR/day", "check", ""),
        ("capacity=9 fee=no opening_hours=Mo-Sa~10:00-20:00", "check", "terms vary"),
        ("capacity=9 fee=no opening_hours=Mo-Sa~07:00-20:00", "check", ""),
        ("maxstay=unlimited", "maxstay", None),
        ("maxstay:conditional=2~hours~@~(Mo-Fr~08:00-18:00;~Sa~08:00-13:00)", "maxstay", 2),
        ("maxstay:conditional=2~hours~@~(Sa,Su)", "maxstay", None),
        ("park_ride=train", "park_ride", "yes"),
        ("park_ride=no", "park_ride", "no"),
        ("fee=yes fee:conditional=no~@~(Mo-Sa~18:00-08:00;~Su;~PH)", "paid", "yes"),
        ("fee:conditional=no~@~(Su)", "paid", "yes"),
        ("fee=yes fee:conditional=no~@~(Mo-Fr)", "paid", "no"),
        ("fee=no fee:conditional=yes~@~(stay~>~2~hours)", "paid", "yes"),
        ("fee=yes fee:conditional=no~@~(stay~<~30~minutes);~no~@~disabled", "paid", "yes"),
        ("fee=no fee:conditional=yes~@~(May-Sep)", "check", "spaces from area; tag not understood"),
        ("fee=Sa-Su~10:00-18:00", "paid", "no"),
        ("charge:conditional=3~EUR~@~Mo-Fr~7:00-19:00;~1~EUR~@~Sa", "fee", 3),
        ("access:conditional=private~@~(Mo-Fr~06:00-17:00)", "kind", "booked"),
        ("access=residents;customers", "kind", "street"),
        ("access=clergy", "kind", "booked"),
        ("parking=underground level=-3--1", "spaces", 150),
        ("parking=multi-storey building:levels=0 building:levels:underground=2", "spaces", 100),
        ("parking=rooftop building=retail building:levels=5", "spaces", 50),
        ("name=Corn~Exchange", "label", "Corn Exchange"),
        ("parking=underground", "label", "Mill Lane garage"),
    ],
)
def test_what_a_lots_tags_say(town, tmp_path, tags, column, value):
    town.way(GARAGE, f"amenity=parking {tags}")
    assert parking(town, tmp_path, column) == [[value]]


@pytest.mark.parametrize(
    "tags",
    [
        "disused=yes",
        "abandoned=yes",
        "opening_hours=Sa-Su",
        "opening_hours=17:00-07:00",
        "bus=designated",
        "capacity:disabled=only",
    ],
)
def test_what_is_no_lot_is_counted(town, tmp_path, tags):
    town.way(GARAGE, f"amenity=parking {tags}")
    found = import_osm(town.write(tmp_path))
    assert found.parking.empty and "left out 1 lot(s)" in found.network.notices[0]


DRAWINGS = {
    "outline": lambda town, tags: town.way(
        box(99, 19, 52, 32), f"amenity=parking parking=multi-storey {tags}"
    ),
    "building": lambda town, tags: town.way(GARAGE, f"building=parking {tags}"),
    "node": lambda town, tags: town.node((120, 30), f"amenity=parking parking=multi-storey {tags}"),
    "door": lambda town, tags: town.node((100, 20), f"amenity=parking_entrance parking=multi-storey {tags}"),
    "ramp": lambda town, tags: town.node((160, 15), f"amenity=parking_entrance {tags}"),
}


@pytest.mark.parametrize("counted", DRAWINGS)
@pytest.mark.parametrize("other", DRAWINGS)
def test_a_garage_that_is_drawn_in_two_ways_counts_once(town, tmp_path, counted, other):
    if other != counted:
        DRAWINGS[other](town, "")
    DRAWINGS[counted](town, "capacity=321")
    assert parking(town, tmp_path, "kind", "spaces") == [["garage", 321]]


def test_neighbours_stay_apart(town, tmp_path):
    town.way(GARAGE, "amenity=parking parking=surface capacity=50")
    town.node((120, 30), "amenity=parking_entrance parking=underground capacity=80")  # below that lot
    town.node((130, 30), "amenity=parking_entrance parking=underground access=foot")
    town.node((150, 60), "amenity=parking_entrance parking=underground capacity=90 access=private")
    town.node((500, 30), "amenity=parking_entrance")
    assert parking(town, tmp_path, "kind", "spaces") == [["garage", 80], ["booked", 90], ["street", 50]]


def test_a_garage_under_a_car_park_and_entrances_with_names_of_their_own(town, tmp_path):
    town.way(GARAGE, "amenity=parking capacity=30")
    town.node((120, 30), "amenity=parking_entrance parking=underground capacity=400 name=North")
    town.node((120, -30), "amenity=parking_entrance parking=underground capacity=400 name=South")
    found = import_osm(town.write(tmp_path))
    assert found.parking["spaces"].tolist() == [400, 30] and "1 entrance(s)" in found.network.notices[0]


def test_a_lot_within_another_takes_its_ground(town, tmp_path):
    town.way(box(0, 20, 100, 50), "amenity=parking")
    town.way(box(10, 30, 50, 20), "amenity=parking access=private")
    assert parking(town, tmp_path, "kind", "spaces") == [["street", 160], ["booked", 40]]


def test_a_site_shares_its_terms_and_its_capacity(town, tmp_path):
    parts = [town.way(box(0, 20, 50, 20), "amenity=parking capacity=10 access=yes")]
    parts += [town.way(box(100 * size, 20, 50 * size, 20), "amenity=parking") for size in (1, 2)]
    town.relation(dict.fromkeys(parts, ""), "type=site site=parking access=private capacity=100")
    assert parking(town, tmp_path, "kind", "spaces") == [["street", 10], ["booked", 30], ["booked", 60]]


def test_a_multipolygon_with_its_tags_on_the_outer_way(town, tmp_path):
    rings = {
        town.way(box(0, 20, 100, 50), "amenity=parking"): "outer",
        town.way(box(10, 30, 50, 20)): "inner",
    }
    town.relation(rings, "type=multipolygon")
    assert parking(town, tmp_path, "spaces") == [[160]]


def test_bays_as_a_line_and_one_by_one(town, tmp_path):
    town.way([(0, 5), (120, 5)], "amenity=parking parking=street_side")
    town.way(box(0, 100, 50, 20), "amenity=parking")
    town.way(box(1, 101, 3, 5), "amenity=parking_space parking_space=disabled")
    for east in (300, 312, 306, 303, 309):
        town.way(box(east, 50, 2.5, 5), "amenity=parking_space")
    found = parking(town, tmp_path, "spaces", "spaces_from", "disabled_spaces")
    assert found == [[20, "kerb", 0], [39, "area", 1], [5, "bays", 0]]


@pytest.mark.parametrize(
    ("tags", "lots"),
    [
        ("parking:left=lane", [[10, None]]),  # half of it is drawn apart
        ("parking:right=lane parking:right:maxstay=2~h", [[20, 2]]),
        ("parking:right=lane parking:right:restriction:conditional=no_stopping~@~(07:00-19:00)", []),
        (
            "parking:right=lane parking:right:restriction:conditional=no_stopping~@~(22:00-06:00)",
            [[20, None]],
        ),
        (
            "parking:lane:right=parallel parking:condition:right=disc parking:condition:right:maxstay=1~h",
            [[20, 1]],
        ),
        (
            "parking:lane:right=parallel parking:condition:right=no_parking "
            "parking:condition:right:time_interval=Su~6-9 parking:condition:right:default=free",
            [[20, None]],
        ),
    ],
)
def test_kerbs(town, tmp_path, tags, lots):
    town.way([(0, 200), (120, 200)], f"highway=residential {tags}")
    town.way(box(0, 204, 60, 2), "amenity=parking parking=street_side")
    assert parking(town, tmp_path, "spaces", "maxstay")[1:] == lots


def test_the_summary_puts_the_largest_first(town, tmp_path):
    for east in range(8):
        town.node((100 * east, 30), "amenity=parking parking=underground access=private")
    for east in range(4):
        town.way(box(200 * east, 100, 100 + east * 10, 50), "amenity=parking fee=no")
    summary, _ = import_osm(town.write(tmp_path)).network.notices
    _, by_area, guessed, _, *to_check = summary.splitlines()
    assert by_area.startswith("  920 spaces: 4 lot(s)") and guessed.startswith("  320 spaces: 8 lot(s)")
    assert [int(line.split()[0]) for line in to_check] == [260, 240, 220, 200] + [40] * 6
    assert "Mill Lane car park" in to_check[1]


def test_labels_and_limits_reach_the_study(town, tmp_path):
    town.way(GARAGE, "amenity=parking maxstay=2~hours capacity:disabled=3")
    found = import_osm(town.write(tmp_path))
    (lot,) = attach(found, found.parking, places("destination", shop=(300, 5))).lots.to_dict("records")
    assert (lot["label"], float(lot["maxstay"]), int(lot["disabled_spaces"])) == ("Mill Lane car park", 2, 3)


@pytest.mark.parametrize(
    ("tags", "lanes"),
    [
        ("lanes=3 busway:right=lane", [1, 1]),
        ("lanes=4 busway:right=lane", [1, 2]),
        ("lanes=4 busway=lane", [1, 1]),
        ("lanes=6 lanes:bus=2", [2, 2]),
        ("lanes=5 bus:lanes:forward=||designated", [2, 2]),
        ("lanes=3 oneway=yes busway=opposite_lane", [2]),
        ("lanes=3 oneway=yes busway:left=opposite_lane lanes:psv=1", [2]),
        ("lanes=3 oneway=-1 motor_vehicle:lanes=yes|yes|no", [2]),
        ("lanes=2 oneway=yes psv:lanes=yes|yes", [2]),
        ("lanes=2 oneway=yes bus:lanes=|designated motor_vehicle:lanes=yes|yes", [2]),
        ("lanes=2 oneway=yes lanes:psv:conditional=1~@~(Mo-Fr~07:00-19:00)", [1]),
        ("lanes=2 oneway=yes bicycle:lanes=|designated| vehicle:lanes=yes|no|yes", [2]),
    ],
)
def test_lanes(town, tmp_path, tags, lanes):
    town.way([(0, 0), (0, 500)], f"highway=residential {tags}")
    assert (import_osm(town.write(tmp_path)).network.links["capacity"][2:] / 600).tolist() == lanes


def test_clockwise_roundabouts_put_the_left_bus_lane_forward(town, tmp_path):
    town.way([(0, 0), (0, 500)], "highway=residential lanes=4 busway:left=lane")
    town.way(box(600, 0, 20, 20)[::-1], "highway=residential junction=roundabout")
    assert import_osm(town.write(tmp_path)).network.links["capacity"][2:4].tolist() == [600, 1200]


@pytest.mark.parametrize(
    ("tags", "kmh"),
    [
        ("zone:maxspeed=DE:20", 20),
        ("source:maxspeed=DE:zone:20", 20),
        ("maxspeed:type=GB:zone20", 32.19),
        ("maxspeed=signals maxspeed:type=AT:urban", 50),
        ("maxspeed=80 maxspeed:motorcar=60", 60),
        ("maxspeed=50 maxspeed:conditional=20~@~(Mo-Fr~07:00-17:00);~10~@~wet", 20),
    ],
)
def test_speeds(town, tmp_path, tags, kmh):
    town.way([(0, 0), (0, 1000)], f"highway=residential {tags}")
    assert 60 / import_osm(town.write(tmp_path)).network.links["minutes"][2] == pytest.approx(kmh, rel=1e-3)


def block():
    """Streets round 600 by 400 m."""
    drawn, corners = Map(), box(0, 0, 600, 400)
    for side in range(4):
        drawn.way(corners[side : side + 2], "highway=residential")
    return drawn


def joined(drawn, folder, lot, place, **options):
    own = places("lot", L=lot).assign(kind="street", spaces=9)
    found = import_osm(drawn.write(folder))
    return found, attach(found, own, places("destination", D=place), **{"walk_limit": 3000} | options)


@pytest.mark.parametrize("as_line", [False, True])
@pytest.mark.parametrize(
    ("tags", "cars", "walkers"),
    [
        ("barrier=gate", True, True),
        ("barrier=bollard", False, True),
        ("barrier=bollard motor_vehicle=yes", True, True),
        ("barrier=lift_gate access=private", False, True),
        ("barrier=gate locked=yes", False, False),
        ("barrier=gate access=private", False, False),
        ("barrier=gate access=no foot=yes", False, True),
        ("barrier=gate foot=no", True, False),
        ("barrier=gate access:conditional=no~@~(22:00-06:00)", True, True),
    ],
)
def test_one_rule_for_roads_entrances_and_walks(tmp_path, tags, cars, walkers, as_line):
    drawn = block()
    street = drawn.way([(0, 0), (30, 20), (600, 400)], "highway=residential")
    drawn.way([(28, 23), (30, 20), (32, 17)], tags) if as_line else drawn.node((30, 20), tags)
    found, study = joined(drawn, tmp_path, (150, 100), (-5, -5))
    links = study.links
    assert (str(street) in set(found.network.links["osm_id"])) == cars
    assert (links.query("to == 'L'")["metres"].item() < 200) == cars
    assert (links.query("mode == 'walk'")["metres"].item() < 200) == walkers


def test_a_private_gate_lets_cars_into_its_own_lot(town, tmp_path):
    town.way([(0, 0), (0, 20), (0, 100), (500, 100)], "highway=service service=driveway")
    town.node((0, 20), "barrier=gate access=private")
    _, study = joined(town, tmp_path, (500, 100), (0, -5))
    assert study.links.query("to == 'L' or mode == 'walk'")["metres"].tolist() == pytest.approx(
        [600, 605], abs=1
    )


def test_a_booked_lot_takes_the_short_way_through_a_private_gate(tmp_path):
    drawn = block()
    drawn.way([(0, 0), (30, 20), (600, 400)], "highway=service")
    drawn.node((30, 20), "barrier=lift_gate access=private")
    own = places("lot", staff=(150, 100), public=(150, 100)).assign(kind=["booked", "street"], spaces=9)
    study = attach(import_osm(drawn.write(tmp_path)), own, places("destination", D=(160, 100)))
    assert study.links.query("to in ['staff', 'public']")["metres"].tolist() == pytest.approx(
        [180, 541], abs=1
    )


@pytest.mark.parametrize("as_relation", [False, True])
@pytest.mark.parametrize(
    ("between", "straight"),
    [
        ("leisure=park", True),
        ("building=roof", True),
        ("building=yes", False),
        ("barrier=fence", False),
        ("natural=water", False),
        ("landuse=basin", False),
    ],
)
def test_a_walk_across_a_block(tmp_path, between, straight, as_relation):
    drawn = block()
    hospital = box(280, 270, 40, 30)
    if as_relation:
        halves = drawn.way(hospital[:3]), drawn.way(hospital[2:])
        drawn.relation(dict.fromkeys(halves, "outer"), "type=multipolygon building=hospital")
        drawn.relation({drawn.way(box(200, 190, 200, 20)): "outer"}, f"type=multipolygon {between}")
    else:
        drawn.way(hospital, "building=hospital")
        drawn.way(box(200, 190, 200, 20), between)
    walk = joined(drawn, tmp_path, (300, 125), (300, 278))[1].links.query("mode == 'walk'")
    assert walk["metres"].item() == pytest.approx(153 if straight else 125 + 1000 + 122, abs=0.5)


def test_a_fence_turns_a_lot_to_another_street_unless_it_shuts_it_in(tmp_path):
    metres = []
    for fence in ([(20, 10), (590, 10)], box(10, 10, 60, 60)):
        drawn = block()
        drawn.way(fence, "barrier=fence")
        metres += (
            joined(drawn, tmp_path, (60, 20), (400, -5))[1].links.query("mode == 'walk'")["metres"].tolist()
        )
    assert metres == pytest.approx([60 + 20 + 405, 20 + 345], abs=0.5)


def test_a_walk_of_ones_own_serves_a_lot(tmp_path):
    walk = pd.DataFrame({"from": ["L"], "to": "D", "mode": "walk", "minutes": 2})
    _, study = joined(block(), tmp_path, (300, 10), (300, 390), walk_limit=100, links=walk)
    assert "walking limit" not in "".join(study.notices)


def as_overpass(path, geom):
    """The map as Overpass's JSON: by `out geom`, or else by `out center; >; out skel qt`."""
    root = ElementTree.parse(path).getroot()
    at = {int(n.get("id")): {key: float(n.get(key)) for key in ("lon", "lat")} for n in root.iter("node")}
    refs = {int(way.get("id")): [int(nd.get("ref")) for nd in way.iter("nd")] for way in root.iter("way")}
    skeletons, tagged = [], []
    for found in root:
        number, tags = int(found.get("id")), {tag.get("k"): tag.get("v") for tag in found.iter("tag")}
        members = [m.attrib | {"ref": int(m.get("ref"))} for m in found.iter("member")]
        own = {"node": at.get(number), "way": {"nodes": refs.get(number)}, "relation": {"members": members}}
        skeletons.append({"type": found.tag, "id": number} | own[found.tag])
        tagged += [skeletons[-1] | {"tags": tags}] if tags else []
    if not geom:
        tagged = [element | {"center": at[1]} if element["type"] == "way" else element for element in tagged]
        return tagged + skeletons[::-1]
    for way in [e for e in tagged if e["type"] == "way"] + [m for e in tagged for m in e.get("members", [])]:
        way["geometry"] = [at[ref] for ref in refs[way.get("id") or way["ref"]]]
    return tagged


@pytest.mark.parametrize("form", ["geom", "skel", "merged", "drafts", "located"])
def test_every_form_of_file_gives_the_same_town(town, tmp_path, form):
    town.node((50, 10), "amenity=parking capacity=12")
    town.way([(600, 0), (600, 100), (600, 300)], "highway=primary")
    town.node((600, 100), "barrier=bollard")
    town.relation({town.way(GARAGE): "outer"}, "type=multipolygon amenity=parking")
    plain, other = town.write(tmp_path), tmp_path / "other.pbf"
    lines = plain.read_text().splitlines()
    if form in ("geom", "skel"):
        other.write_bytes(
            gzip.compress(json.dumps({"elements": as_overpass(plain, form == "geom")}).encode())
        )
    elif form == "merged":  # with an older extract, in which a node lay elsewhere
        older = [line.replace('lat="60.0000000"', 'lat="60.1"') for line in lines[1:]]
        other.write_text(
            "\n".join([line.replace('version="1"', 'version="2"') for line in lines[:-1]] + older)
        )
    elif form == "drafts":
        other.write_text("\n".join(lines).replace(' id="', ' id="-').replace(' ref="', ' ref="-'))
    else:
        with osmium.SimpleWriter(osmium.io.File(str(other), "pbf,locations_on_ways=true")) as writer:
            for found in osmium.FileProcessor(plain).with_locations():
                if found.tags or not found.is_node():
                    writer.add(found)
    expected, found = import_osm(plain), import_osm(other)
    assert found.network.links["minutes"].tolist() == expected.network.links["minutes"].tolist() != []
    assert found.parking["spaces"].tolist() == expected.parking["spaces"].tolist() == [12, 60]


def test_lots_by_their_centres(town, tmp_path):
    centre = '<center lon="{}" lat="{}"/>'.format(*lonlat(50, 50))
    town.others.append(
        f'<way id="7">{centre}<nd ref="91"/><nd ref="92"/><tag k="amenity" v="parking"/></way>'
    )
    assert parking(town, tmp_path, "spaces_from", "lat") == [["guess", pytest.approx(lonlat(50, 50)[1])]]


ROAD = '<nd ref="1"/><nd ref="2"/><tag k="highway" v="primary"/>'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f'<osm version="0.6"><way id="1"><center lat="1" lon="1"/>{ROAD}</way></osm>', "out center"),
        (f'<osm version="0.6"><way id="1">{ROAD}</way></osm>', "not the nodes"),
        ('{"elements": [], "remark": "runtime error: Query ran out of memory"}', "incomplete"),
        ('{"elements": [{"type": "node"', "cut short"),
        ('{"type": "FeatureCollection", "features": []}', "GeoJSON"),
        ('{"rows": 1}', "not Overpass's"),
        ('<?xml version="1.0"?><osmChange version="0.6"/>', "list of changes"),
        ("<!DOCTYPE html><html>Too many requests</html>", "web page"),
        ("@id\t@lat\n1\t60", "table from Overpass"),
        ("PK\x03\x04", "archive"),
    ],
)
def test_other_files_are_named_for_what_they_are(tmp_path, text, message):
    (tmp_path / "map.osm").write_text(text)
    with pytest.raises(InputError, match=message):
        import_osm(tmp_path / "map.osm")


def test_hours_that_cannot_be_read(town, tmp_path):
    with pytest.raises(InputError, match="--hours is 'mornings'"):
        import_osm(town.write(tmp_path), hours="mornings")

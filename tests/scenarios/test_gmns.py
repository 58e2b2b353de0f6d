import pytest

from parkpermit.experiments.cli import main
from parkpermit.scenarios import InputError, import_gmns, load
from parkpermit.solvers import solve
from tests.cases import public_data

# Junctions 1,000 m apart on the equator.
NODES = "node_id,x_coord,y_coord,zone_id\n" + "".join(
    f"{node},{node * 0.00898315:.8f},0,{zone}\n" for node, zone in enumerate(["", "7", "", "8", "8"])
)
HEADER = "from_node_id,to_node_id,directed,length,free_speed,lanes,capacity,allowed_uses"
LINKS = f"{HEADER}\n1,2,false,1,30,2,900,auto\n2,3,,1,60,,800,ALL\n2,4,1,2,60,1,,\n"
CONFIG = "long_length,speed\nkilometer,kph\n"


@pytest.fixture
def gmns(tmp_path):
    def write(node=NODES, link=LINKS, config=CONFIG, **others):
        for name, text in {"node": node, "link": link, "config": config, **others}.items():
            if text:
                (tmp_path / f"{name}.csv").write_text(text)
        return tmp_path

    return write


def rows(frame, *columns):
    return frame[list(columns)].fillna(-1).to_numpy().tolist()


def test_directions_times_and_capacities(gmns):
    scenario = import_gmns(gmns())
    assert rows(scenario.links.round(9), "from", "to", "minutes", "capacity") == [
        ["1", "2", 2, 1800],
        ["2", "1", 2, 1800],
        ["2", "3", 1, 800],
        ["2", "4", 2, -1],
    ]
    assert scenario.nodes["x"][0] == 0.00898315
    said = "\n".join(scenario.notices)
    assert "1 link(s) leave `directed` blank" in said and "dropped 1 node(s)" in said


def test_uses(gmns):
    uses = ["sov", '"WALK, BIKE"', "bike", "bus", "private", "walk;auto", "loop"]
    link = HEADER + "".join(f"\n1,2,1,1,30,1,900,{use}" for use in uses)
    groups = 'use_group,uses\nprivate,"small, taxi"\nsmall,car\nloop,loop\n'
    scenario = import_gmns(gmns(link=link, use_group=groups))
    assert rows(scenario.links.round(9), "mode", "minutes") == [
        ["road", 2],
        ["walk", 12.5],
        ["road", 2],
        ["road", 2],
    ]
    assert "dropped 3 link(s) for neither cars nor walking (bike, bus, loop)" in scenario.notices


@pytest.mark.parametrize(("length", "minutes"), [(1000, 2), (1, 2), (3281, 2 / 1.609), (0.6214, 2 / 1.609)])
def test_units_follow_from_the_map_where_none_are_declared(gmns, length, minutes):
    folder = gmns(link=f"{HEADER}\n1,2,1,{length},30,1,900,", config="")
    assert import_gmns(folder).links["minutes"][0] == pytest.approx(minutes, rel=1e-3)


def test_wrong_or_unknowable_units_stop_the_import(gmns):
    projected = "node_id,x_coord,y_coord\n1,5000,0\n2,6000,0\n"
    link = f"{HEADER}\n1,2,1,1000,30,1,900,"
    with pytest.raises(InputError, match="give --length-unit metre or km"):
        import_gmns(gmns(projected, link, config=""))
    folder = gmns(projected, link, "short_length,long_length,speed\nfoot,mile,mph\n")
    with pytest.raises(InputError, match="takes 2,000 minutes; give --length-unit foot"):
        import_gmns(folder)
    assert import_gmns(folder, length_unit="ft").links["minutes"][0] == pytest.approx(1000 / 5280 * 2)
    with pytest.raises(InputError, match=r"1\.609 times as long as the line.*--length-unit km"):
        import_gmns(gmns(config="long_length,speed\nmile,mph\n"))


def test_what_osm2gmns_writes(gmns):
    link = (
        "link_id,osm_way_id,from_node_id,to_node_id,directed,geometry,length,facility_type,free_speed,lanes,"
        'capacity,allowed_uses\n1,9,1,2,1,"LINESTRING (0 0, 1 1)",1000,primary,48,2,3600,auto;bike;walk\n'
        "2,9,2,3,1,,1000,residential,,,,auto\n"
    )
    folder = gmns(link=link, config="")
    assert rows(import_gmns(folder).links.round(9), "minutes", "capacity") == [[1.25, 3600], [2, -1]]
    assert import_gmns(folder, capacity_per="lane").links["capacity"][0] == 7200


def test_raw_openstreetmap_tags_and_missing_values(gmns):
    link = f"{HEADER}\n1,2,1,1.609344,30 mph,\"['2', '3']\",900,NaN\n2,3,1,,60,NaN,NaN,\n3,4,1,1,60,1,1,\n"
    link += "0,1,1,1,60,1,1,\n"
    assert rows(import_gmns(gmns(link=link)).links.round(5), "minutes", "capacity")[:2] == [
        [2, 1800],
        [1, -1],
    ]


def test_a_zone_of_several_nodes_gets_a_centroid(gmns):
    scenario = import_gmns(
        gmns(NODES.replace(",7", ",7.0"), demand="o_zone_id,d_zone_id,volume\n7,8,10\n8,8,1\n")
    )
    assert rows(scenario.demand, "origin", "destination", "users") == [["1", "zone 8", 10]]
    assert rows(scenario.nodes, "node", "through")[-1] == ["zone 8", False]
    flow = solve(scenario, "reduced").links["flow"]
    assert flow[0] == pytest.approx(10) and flow[2] + flow[3] == pytest.approx(10)


def test_zones_numbered_as_their_nodes(gmns):
    node = "node_id,zone_id\n1,1\n2,1\n3,3\n4,3\n"
    folder = gmns(node, demand="orig_taz,dest_taz,total\n1,3,10\n")
    scenario = import_gmns(folder)
    assert rows(scenario.demand, "origin", "destination") == [["1", "3"]]
    assert scenario.nodes["through"].tolist() == [False, True, False, True]
    assert import_gmns(folder, through_zones=True).nodes["through"].all()


def test_trips_between_nodes(gmns):
    scenario = import_gmns(gmns(demand="o_node_id,d_node_id,volume\n2,4,5\n"))
    assert rows(scenario.demand, "origin", "destination", "users") == [["2", "4", 5]]


def test_faults_name_the_sources_place(gmns):
    with pytest.raises(InputError, match=r"link\.csv line 4, column 'to_node_id': '9' is not a node"):
        import_gmns(gmns(link=LINKS.replace("2,4,", "2,9,")))
    with pytest.raises(InputError, match=r"demand\.csv line 2, column 'destination': '99' is not a zone"):
        import_gmns(gmns(demand="o_zone_id,d_zone_id,volume\n7,99,1\n"))


def test_the_command_spares_its_input(gmns, capsys):
    folder = gmns(demand="o_zone_id,d_zone_id,volume\n7,8,10\n")
    assert main(["import", "gmns", str(folder), "--out", str(folder)]) == 2
    assert "already holds demand.csv" in capsys.readouterr().err
    assert main(["import", "gmns", str(folder), "--out", str(folder / "out")]) == 0
    assert load(folder / "out") == import_gmns(folder)


def test_lima():
    with pytest.raises(InputError, match="--length-unit foot"):
        import_gmns(public_data("data/gmns/lima"))
    scenario = import_gmns(public_data("data/gmns/lima"), length_unit="foot")
    assert len(scenario.links) == 6095 and scenario.demand["users"].sum() == 32041 - 2476
    assert scenario.links["minutes"][0] == pytest.approx(277 / 5280 / 25 * 60)


def test_arlington():
    links = import_gmns(public_data("data/gmns/arlington")).links
    assert links["mode"].value_counts().to_dict() == {"walk": 4 + 2 * 13, "road": 10}

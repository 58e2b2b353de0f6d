import sys

import openpyxl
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
    with pytest.raises(
        InputError, match=r"demand\.csv line 2, column 'd_zone_id': '99' is not a zone.*of: 7"
    ):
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


ENDS = "from_node_id,to_node_id"


@pytest.mark.parametrize("name", ["VDF_fftt1", "BPR_fftt1", "vdf_fftt", "free_flow_time"])
def test_a_stated_free_flow_time_wins(gmns, name):
    link = f"{ENDS},length,free_speed,{name}\n1,2,1,30,12\n2,3,1,30,\n3,4,1,signals,0\n0,1,1,30,2\n"
    assert import_gmns(gmns(link=link)).links["minutes"].round(9).tolist() == [12, 2, 0, 2]


def test_stated_times_that_are_placeholders_seconds_or_unread(gmns):
    link = f"{ENDS},length,free_speed,vdf_fftt\n1,2,1,30,0\n2,3,1,60,0\n"
    assert import_gmns(gmns(link=link)).links["minutes"].round(9).tolist() == [2, 1]
    link = f"{ENDS},length,free_speed,vdf_fftt,VDF_fftt1\n1,2,1,30,,5\n"
    assert import_gmns(gmns(link=link)).links["minutes"].round(9).tolist() == [5]
    with pytest.raises(InputError, match="so they are seconds"):
        import_gmns(gmns(link=f"{ENDS},length,free_speed,free_flow_time\n1,2,1,30,120\n"))
    scenario = import_gmns(gmns(link=f"{ENDS},length,free_speed,travel_time\n1,2,1,30,120\n"))
    assert any("travel_time is not used" in notice for notice in scenario.notices)


def test_stated_times_need_no_unit_of_length(gmns):
    folder = gmns("node_id\n1\n2\n", f"{ENDS},length,VDF_fftt1\n1,2,6,7\n", config="")
    assert rows(import_gmns(folder).links, "minutes") == [[7]]


def test_the_delay_functions_own_capacity_and_shape_win(gmns):
    link = (
        f"{ENDS},length,lanes,capacity,BPR_cap1,BPR_alpha1,BPR_beta1\n1,2,1,2,900,1500,0.5,2\n2,3,1,2,900\n"
    )
    links = import_gmns(gmns(link=link)).links
    assert rows(links, "capacity", "bpr_alpha", "bpr_power") == [[1500, 0.5, 2], [1800, -1, -1]]
    assert import_gmns(gmns(link=link), capacity_per="lane").links["capacity"][0] == 1800


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        ("vdf_length_mi", 2.0387),
        ("length_km", 3.281),
        ("vdf_fftt", 3.281),
        ("geometry", '"LINESTRING (0.00898 0, 0.00898 0.01031, 0.01797 0.01031, 0.01797 0)"'),
    ],
)
def test_any_column_that_can_tell_the_unit_outweighs_the_straight_line(gmns, column, cell):
    """A winding road of 3,281 m between junctions 3,281 feet apart."""
    link = f"{ENDS},length,free_speed,{column}\n1,2,3281,60,{cell}\n2,3,3281,60,\n"
    links = import_gmns(gmns(link=link, config="")).links
    assert rows(links.round(3), "minutes", "metres") == [[3.281, 3281]] * 2


def test_declared_units_are_checked_against_the_other_columns(gmns):
    link = f"{ENDS},length,free_speed,vdf_free_speed_mph\n1,2,1,30,30\n"
    with pytest.raises(InputError, match=r"vdf_free_speed_mph says mph; give --speed-unit mph \(or km/h"):
        import_gmns(gmns(link=link))
    assert import_gmns(gmns(link=link), speed_unit="km/h").links["minutes"][0] == pytest.approx(2)


def test_what_aequilibrae_writes(gmns):
    link = (
        f"link_id,{ENDS},directed,dir_flag,length,lanes,capacity,allowed_uses\n1,1,2,0,1,1,2,1800,ct\n"
        "2,2,3,1,1,1,2,900,tbwc\n3,3,4,1,1,1,,,wb\n4,0,1,1,1,1,1,500,T\n1,2,1,1,-1,1,1,700,ct\n"
    )
    uses = "use,mode_id\ncar,c\ntransit,t\nwalk,w\nbicycle,b\ntrucks,T\n"
    assert import_gmns(gmns(link=link)).links["mode"].tolist() == ["road", "road", "walk", "road"]
    assert rows(
        import_gmns(gmns(link=link, use_definition=uses)).links, "from", "to", "mode", "capacity"
    ) == [
        ["1", "2", "road", 1800],
        ["2", "3", "road", 900],
        ["3", "4", "walk", -1],
        ["2", "1", "road", 700],
    ]
    own = gmns(
        link=f"{ENDS},length,allowed_uses\n1,2,1,xy\n2,3,1,x\n3,4,1,c\n",
        use_definition="use,mode_id\nauto,x\nbus,y\nbike,c",
    )
    assert import_gmns(own).links["from"].tolist() == ["1", "2"]


@pytest.mark.parametrize("uses", ["pkw", "pkw;walk", "bike"])
def test_losing_most_of_the_roads_is_an_error(gmns, uses):
    link = f"{ENDS},length,allowed_uses\n1,2,1,auto\n2,3,1,{uses}\n3,4,1,{uses}\n"
    with pytest.raises(InputError, match=r"2 of 3 links would be .*use_group\.csv"):
        import_gmns(gmns(link=link))
    mended = gmns(link=link, use_group="use_group,uses\npkw,car\nbike,car\n")
    assert import_gmns(mended).links["mode"].tolist() == ["road"] * 3


def test_the_standards_own_names_win(gmns):
    node = "node_id,X,Y,x_coord,y_coord,zone_id\n1,1000,500,11,48,1\n2,3441,500,11.01,48,2\n"
    demand = "origin,destination,o_zone_id,d_zone_id,volume\nMill,Quay,1,2,5\n"
    scenario = import_gmns(gmns(node, f"{ENDS},length\n1,2,0.745\n", demand=demand))
    assert rows(scenario.nodes, "x", "y") == [[11, 48], [11.01, 48]]
    assert rows(scenario.demand, "origin", "destination", "users") == [["1", "2", 5]]


def test_what_is_not_used_is_not_checked(gmns):
    link = (
        f"{HEADER},toll,dir_flag\n1,2,1,1,30,2;3,,auto,yes,forward\n2,3,1,1,30,1,900,auto,no\n"
        "3,4,1,1,slow,?,-1,walk\n4,99,maybe,far,slow,,,bike\n"
    )
    scenario = import_gmns(gmns(link=link))
    assert scenario.links["minutes"].round(9).tolist() == [2, 2, 12.5]
    assert any("dropped the tolls of 1 link" in notice for notice in scenario.notices)
    with pytest.raises(InputError, match=r"link\.csv line 2, column 'toll': 'yes' is not a number"):
        import_gmns(gmns(link=link), toll_weight=1)


TWO_WAY = f"{ENDS},directed,length\n1,2,0,1\n2,3,0,1\n"
ZONES = "node_id\n1\n2\n3\n"
TRIPS = [["1", "2", 1.5], ["1", "3", 4], ["3", "1", 7]]


@pytest.mark.parametrize(
    "demand",
    [
        "o_zone_id,d_zone_id,volume\n1,2,1.5\n1,3,4\n2,3,\n3,1,7\n",
        ",1,2,3\n1,0,1.5,4\n2,0,0,\n3,7,0,0\n",
        "zone_id;2;3;1;Total\n1.0;1,5;4;0;5,5\n3.0;0;0;7;7\n2.0;0;-;0;0\nTotal;1,5;4;7;12,5\n",
        '"1","2","3"\n"1",0,1.5,4\n"2",0,0,NA\n"3",7,0,0\n',
    ],
)
def test_trip_tables_with_blanks_and_as_matrices(gmns, demand):
    scenario = import_gmns(gmns(ZONES, TWO_WAY, demand=demand))
    assert rows(scenario.demand, "origin", "destination", "users") == TRIPS
    assert "skipped 1 pair(s) of demand.csv whose volume is blank" in scenario.notices


def test_a_matrix_of_many_zones_in_a_workbook(gmns):
    zones = range(1, 261)
    link = f"{ENDS},length\n" + "".join(f"{zone},{zone + 1},1\n" for zone in zones[:-1])
    folder = gmns("node_id\n" + "\n".join(map(str, zones)), link)
    book = openpyxl.Workbook()
    for row in [[None, *zones], [1, *[0] * 259, 2.5], *([zone] for zone in zones[1:])]:
        book.active.append(row)
    book.save(folder / "demand.xlsx")
    assert rows(import_gmns(folder).demand, "origin", "destination", "users") == [["1", "260", 2.5]]


@pytest.mark.parametrize(
    ("demand", "message"),
    [
        (",1,2,3\n1,0,1,4\n2,0,0,0\n", "2 rows and 3 columns"),
        (",1,2\n1,0,1\n2,many,0\n", "line 3, column 'volume': 'many' is not a number"),
        ("o_zone_id,d_zone_id,volume\n1,2,\n", "every 'volume' is blank"),
    ],
)
def test_bad_trip_tables(gmns, demand, message):
    with pytest.raises(InputError, match=message):
        import_gmns(gmns(ZONES, TWO_WAY, demand=demand))


def test_open_matrix(gmns, monkeypatch):
    h5py = pytest.importorskip("h5py")
    folder = gmns(ZONES, TWO_WAY)
    path = folder / "demand.omx"
    with h5py.File(path, "w") as file:
        file["data/car"], file["lookup/taz"] = [[0, 1.5, 4], [0, 0, 0], [7, 0, 0]], [1, 2, 3]
    assert rows(import_gmns(folder).demand, "origin", "destination", "users") == TRIPS
    with h5py.File(path, "a") as file:
        file["data/van"], file["lookup/taz"][:] = [[0, 9, 0], [0, 0, 0], [0, 0, 0]], [3, 1, 2]
    with pytest.raises(InputError, match="matrices car, van; choose one"):
        import_gmns(folder)
    assert rows(import_gmns(folder, f"{path}:van").demand, "origin", "destination", "users") == [
        ["3", "1", 9]
    ]
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="is damaged"):
        import_gmns(folder)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"Open Matrix \(OMX\) file; to read it, run `pip install h5py`"):
        import_gmns(folder)

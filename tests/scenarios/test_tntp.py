import json
import shutil

import pytest

from parkpermit.experiments.cli import main
from parkpermit.scenarios import InputError, import_tntp, load
from parkpermit.solvers import solve
from tests.cases import DATA, public_data


@pytest.fixture
def toy(tmp_path):
    shutil.copytree(DATA / "tntp", tmp_path / "toy")
    return [tmp_path / "toy" / f"Toy_{part}.tntp" for part in ("net", "trips", "node")]


def test_what_is_kept_and_what_is_said(toy):
    scenario = import_tntp(*toy)
    assert scenario.settings.name == "Toy" and scenario.settings.choice.route_scale == 1
    assert scenario.links.iloc[3, :8].tolist() == ["4", "5", "road", 6, 100, 0, 0.5, 2]
    assert scenario.demand[["origin", "destination", "users"]].to_numpy().tolist() == [
        ["1", "2", 100],
        ["1", "3", 20.5],
        ["3", "2", 3],
    ]
    assert scenario.nodes["through"].tolist() == [False, False, False, True, True]
    assert scenario.nodes.iloc[1, :3].tolist() == ["2", 200, -2.5]
    said = "\n".join(scenario.notices)
    for part in (
        "states <NUMBER OF LINKS> 8, but its rows hold 7",
        "dropped 1 link(s) that are closed",
        "dropped the tolls of 1 link",
        "dropped 7.00 trips in 1 pair(s) that stay within a zone",
        "dropped 4.00 trips in 1 pair(s) that no road joins",
    ):
        assert part in said
    assert "TOTAL OD FLOW" not in said


def test_no_route_passes_through_a_zone(toy):
    flow = solve(import_tntp(*toy), "reduced").links["flow"]
    assert flow[[1, 2]].tolist() == pytest.approx([20.5, 3]) and flow[3] + flow[4] == pytest.approx(100)


def test_weights_and_time_unit(toy, edit):
    links = import_tntp(*toy, toll_weight=0.02, distance_weight=0.04, time_unit="hours").links
    assert links["fare"][3] == pytest.approx(1.08) and links["minutes"][3] == 360
    edit(toy[0], "<END", "<TOLL FACTOR> 0.1\n<END")
    assert import_tntp(*toy).links["fare"][3] == pytest.approx(5)
    assert import_tntp(*toy, toll_weight=0).links["fare"][3] == 0


def test_a_column_that_is_no_toll_is_not_charged(toy, edit):
    edit(toy[0], "toll\tlink_type", "critical_speed\tlanes")
    edit(toy[0], "<END", "<ORIGINAL HEADER>~ from to capacity (per lane)\n<END")
    links = import_tntp(*toy, toll_weight=1).links
    assert links["fare"].sum() == 0 and links["capacity"][0] == 27000


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\t;", ";"),
        ("\t;", ""),
        ("\t", "  "),
        ("init_node\tterm_node", "Init node \tTerm node "),
        ("~\tinit", "~ links from init"),
        ("<END OF METADATA>\n", ""),
        ("1\t4\t9000\t0.5\t0\t", "1\t4\t9e+003\t0.50\t0.0E+00\t"),
    ],
)
def test_spellings_in_the_collection(toy, edit, old, new):
    clean = import_tntp(*toy)
    edit(toy[0], old, new)
    assert import_tntp(*toy) == clean


@pytest.mark.parametrize("time", ["inf", ""])
def test_a_connector_whose_time_was_divided_by_zero(toy, edit, time):
    edit(toy[0], "5\t2\t9000\t0.5\t0\t", f"5\t2\t9000\t0.0\t{time}\t")
    assert import_tntp(*toy).links.iloc[5, :4].tolist() == ["5", "2", "road", 0]


def test_other_files_of_coordinates(toy, tmp_path):
    clean = import_tntp(*toy)
    points = [
        {"properties": {"id": node}, "geometry": {"coordinates": [node * 100, -node - 0.5]}}
        for node in range(1, 6)
    ]
    files = {
        "points.geojson": json.dumps({"features": points}),
        "bare.tntp": toy[2].read_text().partition("\n")[2],
        "table.csv": "lat,lon,id\n" + "".join(f"{-node - 0.5},{node * 100},{node}\n" for node in range(1, 6)),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
        assert import_tntp(*toy[:2], tmp_path / name) == clean


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (0, "\t100\t2\t6", "\t100\t2\t-6", "Toy_net.tntp line 12, column 'time': '-6' is negative"),
        (0, "\t200\t3\t8\t0.15\t4\t20\t0\t1", "\t200\t3\t8", "line 13: it has 5 fields"),
        (0, "\t200\t3\t8", "\t200\t8", "line 13: it has 9 fields"),
        (0, "NODE> 4", "NODE> four", "<FIRST THRU NODE> is 'four'"),
        (1, "20.5", "20,5", "Toy_trips.tntp line 7: '3 : 20,5' cannot be read"),
        (1, "Origin 1\n", "", "line 5"),
        (1, "2 : 1.0e", "9 : 1.0e", "most trips have no route"),
        (2, "2\t200", "1\t200", "'1' is repeated"),
    ],
)
def test_faults_name_their_line(toy, edit, file, old, new, message):
    edit(toy[file], old, new)
    with pytest.raises(InputError, match=message):
        import_tntp(*toy)


def test_files_given_in_the_wrong_order(toy):
    with pytest.raises(InputError, match=r"(?s)give the trip table.*give the network file"):
        import_tntp(toy[1], toy[0])


def test_the_command(toy, tmp_path, capsys):
    command = [
        "import",
        "tntp",
        str(toy[0]),
        "--trips",
        str(toy[1]),
        "--out",
        str(tmp_path / "out"),
        "--json",
    ]
    assert main([*command, "--set", "choice.routes=all"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["links"] == 6 and printed.err.count("stay within a zone") == 1
    assert load(tmp_path / "out") == import_tntp(*toy[:2]).with_settings({"choice.routes": "all"})
    assert main(command) == 2


@pytest.mark.parametrize(
    ("name", "links", "trips", "zones"),
    [("SiouxFalls", 76, 360600, 0), ("Anaheim", 914, 104694.4, 38), ("ChicagoSketch", 2950, 1137493.44, 0)],
)
def test_public_networks(name, links, trips, zones):
    scenario = import_tntp(*(public_data(f"data/tntp/{name}_{part}.tntp") for part in ("net", "trips")))
    assert len(scenario.links) == links and (~scenario.nodes["through"]).sum() == zones
    assert scenario.demand["users"].sum() == pytest.approx(trips)


def test_chicago_sketch_has_its_published_costs():
    from benchmarks.validation import published

    links = import_tntp(
        public_data("data/tntp/ChicagoSketch_net.tntp"), toll_weight=0.02, distance_weight=0.04
    ).links
    flow, cost = published(public_data("data/tntp/ChicagoSketch_flow.tntp"))
    ours = links["minutes"] * (1 + links["bpr_alpha"] * (flow / links["capacity"]) ** links["bpr_power"])
    assert (ours + links["fare"]).to_numpy() == pytest.approx(cost, rel=1e-9)

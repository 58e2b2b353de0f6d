"""Synthetic maps on which tools that read OpenStreetMap have gone wrong, each with its right outcome."""

import pandas as pd
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from parkpermit.experiments.cli import main
from parkpermit.scenarios import attach, import_osm, load
from tests.cases import DATA

MAPS = DATA / "faults" / "maps"


def town(name, **options):
    return import_osm(MAPS / name / "map.osm", **options)


def lots(name, *columns, **options):
    return town(name, **options).parking[list(columns)].to_numpy().tolist()


def study(name, **options):
    found, folder = town(name), MAPS / name
    return attach(
        found, found.parking, folder / "destinations.csv", settings=folder / "study.toml", **options
    )


def test_no_link_passes_a_locked_gate_a_log_or_a_rail():
    assert town("barriers-passed").network.links["metres"].tolist() == pytest.approx([100] * 16, abs=0.5)


def test_bays_on_the_street_and_drawn_beside_it_count_once():
    found = town("bays-counted-twice")
    assert found.parking[["lot", "spaces"]].to_numpy().tolist() == [["car park 102", 20]]
    assert "20 spaces: left out 1 stretch(es) of kerb" in found.network.notices[0]


def test_bus_lanes():
    assert town("bus-lanes").network.links["capacity"].tolist() == [2400, 1200, 1200, 2400]


def test_a_lot_that_charges_by_day():
    assert lots("conditional-fee", "fee", "paid", fee=3) == [[2, "yes"], [3, "yes"]]
    assert lots("conditional-fee", "fee", "paid", fee=3, hours="Su 10:00-16:00") == [[0, "no"], [0, "no"]]


def test_no_entrance_passes_a_bollard():
    (entrance,) = study("drive-through-bollard").links.query("to == 'car park 6'").to_dict("records")
    assert (entrance["from"], entrance["metres"]) == ("3", pytest.approx(408, abs=1))


def test_cars_take_the_ferry():
    roads = study("ferry", origins=MAPS / "ferry" / "origins.csv").links.query("mode == 'road'")
    names = pd.Index(sorted({*roads["from"], *roads["to"]}))
    graph = csr_array((roads["minutes"], (names.get_indexer(roads["from"]), names.get_indexer(roads["to"]))))
    streets = (70 + 50 + 300) / 500
    minutes = dijkstra(graph, indices=names.get_loc("O"))[names.get_loc("car park 10")]
    assert minutes == pytest.approx(15 + streets + (5 + 8) / 250, abs=0.02)


def test_an_origin_beyond_a_ferry_for_walkers_gets_a_notice(tmp_path):
    folder = MAPS / "ferry"
    text = (folder / "map.osm").read_text().replace('k="motor_vehicle"', 'k="foot"')
    (tmp_path / "map.osm").write_text(text)
    found = import_osm(tmp_path / "map.osm")
    made = attach(found, found.parking, folder / "destinations.csv", origins=folder / "origins.csv")
    assert "1 origin(s) are joined straight across water" in "".join(made.notices)


def test_garages_by_entrance_site_and_building():
    assert sorted(lots("garage-by-entrance", "spaces", "kind")) == [
        [30, "street"],
        [200, "garage"],
        [250, "garage"],
        [400, "garage"],
    ]


def test_levels_below_ground():
    assert lots("garage-levels", "spaces") == [[250], [150], [250]]


def test_a_history_gives_the_map_as_it_is_now():
    found = town("history-file")
    assert found.parking["spaces"].tolist() == [45]
    assert found.network.links["minutes"].tolist() == pytest.approx([1.5], abs=1e-3)


def test_what_an_editor_deleted_is_gone():
    found = town("josm-deleted")
    assert len(found.network.links) == 2 and found.parking.empty
    assert "3 object(s) that were deleted" in found.network.notices[0]


def test_who_may_park_at_a_kerb():
    assert lots("kerb-access", "osm_id", "kind", "spaces") == [[102, "booked", 40], [104, "booked", 40]]


def test_forms_of_maxspeed():
    assert town("maxspeed-forms").network.links["minutes"].tolist() == pytest.approx([6, 2, 2], abs=1e-3)


def test_merged_extracts_repeat_no_lot():
    assert lots("merged-extract-node-twice", "spaces") == [[300]]


def test_overpass_with_positions_on_the_ways(tmp_path):
    assert (
        main(["import", "osm", str(MAPS / "overpass-out-geom" / "map.osm"), "--out", str(tmp_path / "a")])
        == 0
    )
    assert load(tmp_path / "a").links["minutes"].tolist() == pytest.approx([1, 1], abs=1e-3)


def test_a_download_that_timed_out_is_refused(tmp_path, capsys):
    assert (
        main(["import", "osm", str(MAPS / "overpass-timeout" / "map.osm"), "--out", str(tmp_path / "a")]) == 2
    )
    assert "incomplete" in capsys.readouterr().err and not (tmp_path / "a").exists()


def test_members_of_a_relation_keep_their_tags():
    found = town("relation-drops-member-tags").parking
    assert found[["kind", "spaces"]].to_numpy().tolist() == [["garage", 300], ["booked", 90], ["booked", 60]]
    assert found["fee"][0] == 4 and found["label"].tolist()[:2] == ["Clinic", "Clinic (2)"]


def test_reserved_lots_are_not_public():
    assert lots("reserved-lots-public", "kind", "spaces") == [["booked", 200], ["booked", 50]]


@pytest.mark.parametrize(
    ("name", "minutes"),
    [("square-as-multipolygon", 4.45), ("walk-through-locked-gate", 22.7), ("water-as-multipolygon", 23.35)],
)
def test_walks(name, minutes):
    walks = study(name, walk_limit=2500).links.query("mode == 'walk'")
    assert walks["minutes"].tolist() == pytest.approx([minutes], abs=0.01)

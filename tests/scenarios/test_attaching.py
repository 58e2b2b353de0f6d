import math

import pandas as pd
import pytest

from parkpermit.experiments.cli import main
from parkpermit.scenarios import InputError, Scenario, attach, load
from parkpermit.scenarios.importers.geometry import distances, positions
from parkpermit.solvers import solve

# A degree's length at 60 degrees north, from published tables of the WGS 84 ellipsoid.
EAST, NORTH = 55_800, 111_412
MAPS = {
    "metre": lambda east, north: (500_000 + east, 4_000_000 + north),
    "foot": lambda east, north: (east / 0.3048, north / 0.3048),
    "degree": lambda east, north: (10 + east / EAST, 60 + north / NORTH),
}


def table(columns, rows, unit="metre"):
    return pd.DataFrame(
        [(*row[:-2], *MAPS[unit](*row[-2:])) for row in rows], columns=[*columns.split(), "x", "y"]
    )


def street(unit="metre"):
    """Junctions a to e, 400 m apart at 48 km/h, beside a zone and an island that lots must not join."""
    places = [(name, True, 400 * at, 0) for at, name in enumerate("abcde")]
    places += [("zone", False, 800, 90), ("island", True, 1200, -70), ("reef", True, 1600, -70)]
    pairs = ["ab", "bc", "cd", "de", ("zone", "a"), ("island", "reef")]
    links = pd.DataFrame([way for a, b in pairs for way in ((a, b), (b, a))], columns=["from", "to"])
    demand = pd.DataFrame({"origin": ["zone"], "destination": "e", "group": "traffic", "users": 10})
    settings = {
        "groups": {"traffic": {"value_of_time": 60, "internal": False, "modes": ["drive"]}},
        "choice": {"route_scale": 1},
    }
    return Scenario(
        settings, links.assign(mode="road", minutes=0.5), demand, nodes=table("node through", places, unit)
    )


def study(unit="metre", lots=None, **options):
    lots = lots or [
        ("kerb", "street", 20, 800, 100),
        ("yard", "booked", 50, 1200, -60),
        ("far", "overflow", None, 0, 30),
    ]
    places = table("destination", [("shop", 1100, 100)], unit)
    return attach(street(unit), table("lot kind spaces", lots, unit), places, **options)


@pytest.mark.parametrize("unit", MAPS)
def test_the_same_study_in_any_coordinates(unit):
    scenario = study(unit)
    made = scenario.links[12:]
    assert made[["from", "to", "mode"]].to_numpy().tolist() == [
        ["c", "kerb", "road"],
        ["d", "yard", "road"],
        ["a", "far", "road"],
        ["kerb", "c", "road"],
        ["kerb", "shop", "walk"],
        ["yard", "shop", "walk"],
    ]
    wanted = [100 / 250, 60 / 250, 30 / 250, 100 / 250, 1.3 * 300 / 80, 1.3 * math.hypot(100, 160) / 80]
    assert made["minutes"].tolist() == pytest.approx(wanted, rel=1e-3)
    assert set(scenario.nodes.query("cruising")["node"]) == {"a", "c", "d", "kerb", "far"}
    said = "\n".join(scenario.notices)
    assert f"took the {unit} as the unit" in said and "stay empty: far" in said


def test_distances_across_the_date_line():
    west, east = positions([179.999, -179.999], [60, 60], "degree")
    assert distances(west, east) == pytest.approx(0.002 * EAST, rel=1e-4)


def test_demand_and_settings_make_it_solvable_and_through_traffic_keeps_its_scale():
    settings = {
        "groups.guests": {"value_of_time": 20, "internal": False, "modes": ["cruise"]},
        "choice.cruise_scale": 1,
        "choice.route_scale": 4,
    }
    demand = pd.DataFrame({"origin": ["home"], "destination": "shop", "group": "guests", "users": 30})
    origins = table("origin", [("home", 1700, 0)])
    scenario = study(demand=demand, origins=origins, settings=settings, walk_limit=1200)
    assert scenario.demand["route_scale"].fillna(0).tolist() == [1, 0]
    parked = solve(scenario, "reduced").lots["parked"]
    assert parked.sum() == pytest.approx(30) and parked[0] <= 20.001


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lots": [("kerb", "street", 20, 800, 5000)]}, "'kerb' is 5,000 m from the nearest junction"),
        ({"lots": [("a", "street", 20, 800, 10)]}, "has this name already"),
        ({"lots": [("shop", "street", 20, 800, 10)]}, "has this name already"),
        ({"walk_limit": 100}, "the nearest being 189 m away"),
        ({"walk_limit": math.nan}, "--walk-limit is nan"),
        ({"coordinates": "degrees"}, "no longitude and latitude"),
        ({"coordinates": "yard"}, "the unit 'yard' is not known"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        study(**options)


def test_swapped_or_missing_coordinates():
    lots = table("lot kind", [("kerb", "street", 800, 100)], "degree")
    places = table("destination", [("shop", 800, 200)], "degree")
    network = street("degree")
    with pytest.raises(InputError, match="look swapped"):
        attach(network, lots.rename(columns={"x": "lat", "y": "lon"}), places)
    with pytest.raises(InputError, match="no road junction with coordinates"):
        attach(network.replace(nodes=network.nodes[["node"]]), lots, places)


def test_a_unit_that_cannot_be_told_is_asked_for():
    network = street()
    fast = network.replace(links=network.links.assign(minutes=0.2))  # 120 km/h in metres, 37 in feet
    with pytest.raises(InputError, match="give --coordinates"):
        attach(
            fast,
            table("lot kind", [("kerb", "street", 800, 100)]),
            table("destination", [("shop", 800, 200)]),
        )


def test_the_commands(tmp_path, monkeypatch, capsys, edit):
    monkeypatch.chdir(tmp_path)
    assert main(["init", "case"]) == 0 and load("case") == load("yu2025")
    assert main(["init", "case"]) == main(["init", "other", "--from", "nothing"]) == 2
    assert (
        main(["init", "town", "--from", "tutorial"])
        == main(["import", "gmns", "town", "--out", "roads"])
        == 0
    )
    command = (
        "attach roads --lots town/lots.csv --destinations town/destinations.csv --origins town/origins.csv "
        "--demand town/people.csv --links town/transit.csv --settings town/study.toml --out"
    )
    assert main([*command.split(), "study", "--set", "policy.permits=300"]) == 0
    assert load("study").total_permits == 300 and len(load("study").lots) == 6
    edit(tmp_path / "town" / "people.csv", "east,market", "east,markt")
    assert main([*command.split(), "spoilt"]) == 2
    assert "people.csv line 11, column 'destination'" in capsys.readouterr().err
    assert not (tmp_path / "spoilt").exists()


def test_a_stretched_map_is_scaled_to_the_roads_lengths(monkeypatch):
    monkeypatch.setitem(MAPS, "mercator", lambda east, north: (1e6 + 1.5 * east, 6e6 + 1.5 * north))

    def walk(unit, **options):
        roads = street(unit)
        lots, places = table("lot kind", [("yard", "booked", 800, 100)], unit), [("shop", 1100, 500)]
        roads = roads.replace(links=roads.links.assign(metres=400))
        links = attach(roads, lots, table("destination", places, unit), walk_limit=550, **options).links
        return links.query("mode == 'walk'")["metres"].item()

    assert walk("mercator") == pytest.approx(1.3 * 500)
    with pytest.raises(InputError, match="give another --coordinates"):
        walk("degree", coordinates="metre")


def test_through_traffic_that_falls_into_the_first_period_gets_a_notice():
    day, hour = (study(periods=pd.DataFrame({"period": names})) for names in (["am", "pm"], ["am"]))
    assert day.day.arrival.tolist() == [0]
    assert "1 demand row(s) name no period" in " ".join(day.notices)
    assert "name no period" not in " ".join(hour.notices)

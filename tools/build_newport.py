"""Builds the bundled `newport` and `newport-day` with `import osm` and `attach`.

    python tools/build_newport.py newport.osm.pbf newport_gtfs.zip --out DIR

The streets, lots and paths are OpenStreetMap's (June 2023), and the bus times come from the timetable for
13 June 2023. Both files are in the tests of github.com/datasciencecampus/transport-network-performance.
The people, the fees and who owns which lot are synthetic, and are all stated here.

The bundled tables keep the roads, walks and spaces with which they were first published, so that stored
counts and keys still fit them. A new build has the same lots and people, and results within a few percent.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from parkpermit.experiments.cli import main
from parkpermit.scenarios.importers.geometry import distances, positions

HEADER = """\
# Streets, lots and walks: © OpenStreetMap contributors, under the Open Database License 1.0
# (https://www.openstreetmap.org/copyright). These tables are derived from that map, under the same licence.
# Bus times are computed from the UK Bus Open Data Service's timetable for 13 June 2023.
# The people, the fees, the scales and who owns which lot are synthetic: this is no forecast for Newport.
"""
# Where trips enter the map, and their share of everybody.
ORIGINS = {
    "Chepstow Road": (-2.9600, 51.5883, 0.20),
    "Spytty Road": (-2.9620, 51.5752, 0.20),
    "Caerleon Road": (-2.9832, 51.5954, 0.15),
    "Risca Road": (-3.0278, 51.5842, 0.15),
    "Cardiff Road": (-3.0212, 51.5682, 0.20),
    "Maesglas": (-3.0089, 51.5656, 0.10),
}
SITES = {
    "Royal Gwent Hospital": (-2.9975, 51.5803),
    "Civic Centre": (-3.0060, 51.5888),
    "University": (-2.9912, 51.5859),
}
SHOPS = {"Friars Walk": (-2.9937, 51.5867)}
FLATS = {"Rodney Road flats": (-2.9888, 51.5878), "Stow Hill flats": (-2.9980, 51.5862)}
OWNED_WITHIN = 300  # metres: a private lot belongs to the nearest site, and the others are not in the study


def group(value_of_time, internal, *modes, **more):
    return {"value_of_time": value_of_time, "internal": internal, "modes": list(modes), **more}


CHOICE = {"mode_scale": 0.5, "route_scale": 8, "lot_scale": 1.5, "walk_weight": 1.5, "search_weight": 1.5}
PEAK = {
    "name": "Newport (synthetic people)",
    "groups": {
        "carless": group(10, True, "transit"),
        "car_owner": group(14, True, "transit", "booked", "cruise"),
        "visitor": group(14, False, "transit", "booked", "cruise", mode_penalty={"transit": 4}),
    },
    "policy": {"kind": "permits", "booking_fee": 3, "shared_spaces": 300},
}
# destination, group, people, and the share of them who hold a permit
PEAK_PEOPLE = [
    ("Royal Gwent Hospital", "carless", 250, 0.1),
    ("Royal Gwent Hospital", "car_owner", 750, 0.75),
    ("Royal Gwent Hospital", "visitor", 350, 0),
    ("Civic Centre", "carless", 150, 0.1),
    ("Civic Centre", "car_owner", 450, 0.75),
    ("Civic Centre", "visitor", 150, 0),
    ("University", "carless", 150, 0.1),
    ("University", "car_owner", 350, 0.75),
    ("University", "visitor", 200, 0),
    ("Friars Walk", "visitor", 1900, 0),
]
PEAK_FEES = {"fee": {"street": 3.0, "garage": 4.0}}

DAY = {
    "name": "Newport over a day (synthetic people)",
    "groups": {
        "worker": group(14, True, "transit", "booked", "cruise"),
        "resident": group(14, True, "booked", "cruise"),
        "shopper": group(14, False, "transit", "booked", "cruise", "outside")
        | {"outside_cost": 12, "mode_penalty": {"transit": 4}},
    },
    "policy": {"kind": "permits", "booking_fee": 2, "shared_spaces": 600, "holders_may_cruise": True},
    "equity": {"measure": "gini-absolute", "basis": "surplus"},
}
PERIODS = {"morning": 3, "midday": 4, "afternoon": 3, "evening": 4}  # hours, from 7:00
# as above, then the first and the last period of the stay
DAY_PEOPLE = [
    ("Royal Gwent Hospital", "worker", 650, 0.6, "morning", "afternoon"),
    ("Royal Gwent Hospital", "worker", 150, 0.6, "evening", "evening"),
    ("Civic Centre", "worker", 550, 0.6, "morning", "afternoon"),
    ("University", "worker", 550, 0.6, "morning", "afternoon"),
    ("Rodney Road flats", "resident", 250, 1, "morning", "evening"),
    ("Rodney Road flats", "resident", 450, 1, "evening", "evening"),
    ("Stow Hill flats", "resident", 150, 1, "morning", "evening"),
    ("Stow Hill flats", "resident", 350, 1, "evening", "evening"),
    ("Friars Walk", "shopper", 600, 0, "morning", "morning"),
    ("Friars Walk", "shopper", 2300, 0, "midday", "midday"),
    ("Friars Walk", "shopper", 1800, 0, "afternoon", "afternoon"),
    ("Friars Walk", "shopper", 1300, 0, "evening", "evening"),
]
DAY_FEES = {"hourly_fee": {"street": 0.6, "garage": 0.8}}


def run(*arguments):
    if code := main([str(argument) for argument in arguments]):
        raise SystemExit(code)


def places(column, named):
    return pd.DataFrame([(name, *row[:2]) for name, row in named.items()], columns=[column, "lon", "lat"])


def people(rows):
    columns = ["origin", "destination", "group", "users", "permits", "period", "until"]
    spread = [
        (origin, destination, name, round(users * share), round(users * share * holders), *stay)
        for origin, (_, _, share) in ORIGINS.items()
        for destination, name, users, holders, *stay in rows
    ]
    return pd.DataFrame(spread, columns=columns[: len(spread[0])])


def inventory(parking, owners, fees):
    """The edits that a planner would make to parking.csv, from local knowledge."""
    lots = pd.read_csv(parking)
    sites = positions(*np.transpose(list(owners.values())), "degree")
    metres = distances(positions(lots["lon"], lots["lat"], "degree")[:, None], sites)
    private = lots["kind"] == "booked"
    lots["owner"] = np.where(private, np.array(list(owners))[metres.argmin(axis=1)], "")
    lots["fee"] = 0.0
    for column, by_kind in fees.items():
        lots[column] = lots["kind"].map(by_kind).fillna(0.0)
    shops_own = (lots["access"] == "customers") & (lots["paid"] != "yes")
    lots = lots[~shops_own & (~private | (metres.min(axis=1) <= OWNED_WITHIN))]
    kept = [
        "lot",
        "kind",
        "spaces",
        "lon",
        "lat",
        "search_minutes",
        "owner",
        "spaces_from",
        "osm_id",
        "label",
    ]
    return lots[[*kept, "fee", *(column for column in fees if column != "fee")]]


def build(name, roads, feed, settings, tables, out):
    work = roads.parent / name
    work.mkdir()
    options = []
    for option, table in tables.items():
        table.to_csv(work / f"{option}.csv", index=False)
        options += [f"--{option}", work / f"{option}.csv"]
    (work / "study.toml").write_text(tomli_w.dumps(settings | {"currency": "GBP", "choice": CHOICE}))
    transit = ["--gtfs", feed, "--date", "2023-06-13", "--depart", "07:30-08:30", "--fare", 2]
    study = work / "study"
    run(
        "attach",
        roads,
        *options,
        *transit,
        "--settings",
        work / "study.toml",
        "--walk-limit",
        700,
        "--out",
        study,
    )
    written = study / "scenario.toml"
    written.write_text(HEADER + written.read_text("utf-8"), "utf-8")
    shutil.copytree(study, out / name, dirs_exist_ok=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("extract")
    parser.add_argument("feed")
    parser.add_argument("--out", type=Path, required=True)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        roads = Path(scratch) / "roads"
        run("import", "osm", given.extract, "--around", "-2.995,51.583", "--radius", 2700, "--out", roads)
        origins = places("origin", ORIGINS)
        peak = {
            "lots": inventory(roads / "parking.csv", SITES, PEAK_FEES).drop(columns="owner"),
            "destinations": places("destination", SITES | SHOPS),
            "origins": origins,
            "demand": people(PEAK_PEOPLE),
        }
        build("newport", roads, given.feed, PEAK, peak, given.out)
        day = {
            "lots": inventory(roads / "parking.csv", SITES | FLATS, DAY_FEES),
            "destinations": places("destination", SITES | SHOPS | FLATS),
            "origins": origins,
            "demand": people(DAY_PEOPLE),
            "periods": pd.DataFrame(PERIODS.items(), columns=["period", "hours"]),
        }
        build("newport-day", roads, given.feed, DAY, day, given.out)

"""From a spreadsheet of synthetic addresses to a report, with commands alone; and what the defaults forecast.

    python -m benchmarks.addresses [TOWN]... [--people N] [--forecast] [--keep DIR]

The towns are in $PARKPERMIT_DATA/data/osm, and the default is Newport with 5,000 people. The target is about
a minute and under 2 GB. `--forecast` gives instead, for every town, the shares and the fee elasticity under
the default scales, and how far the flows move when all money is multiplied by 10,000.
"""

import argparse
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

import parkpermit as pp
from benchmarks.timing import print_table
from benchmarks.towns import measured
from parkpermit.notices import unannounced


@dataclass(frozen=True)
class Place:
    """Money is in the town's currency, and is synthetic."""

    sites: dict[str, tuple[float, float]]
    people: int
    value_of_time: float
    fee: float
    fare: float
    running_cost: float
    date: str | None = None
    depart: str | None = None


TOWNS = {
    "newport": Place(
        {"hospital": (-2.9975, 51.5803), "civic centre": (-3.0060, 51.5888), "shops": (-2.9937, 51.5867)},
        people=3000,
        value_of_time=14,
        fee=4,
        fare=2,
        running_cost=0.15,
        date="2023-06-13",
        depart="07:30-08:30",
    ),
    "helsinki": Place(
        {"station": (24.9414, 60.1700), "university": (24.9495, 60.1695)},
        people=2000,
        value_of_time=18,
        fee=12,
        fare=3,
        running_cost=0.15,
        date="2022-02-22",
        depart="07:30-08:30",
    ),
    "herrenberg": Place(
        {"market": (8.8700, 48.5965), "station": (8.8630, 48.5940)},
        people=1000,
        value_of_time=16,
        fee=4,
        fare=3,
        running_cost=0.15,
    ),
    "porto-alegre": Place(
        {"hospital": (-51.2215, -30.0310), "university": (-51.2190, -30.0335)},
        people=400,  # the map shows only 339 spaces within a walk
        value_of_time=25,
        fee=15,
        fare=4.5,
        running_cost=0.6,
        date="2019-05-13",
        depart="13:00-14:00",
    ),
}
WALK_LIMIT = 700


def addresses(place: Place, junctions: pd.DataFrame, count: int, seed: int = 0) -> pd.DataFrame:
    """Two thirds live by a junction of the map, and the others some way from the first site."""
    rng = np.random.default_rng(seed)
    centre = np.array(next(iter(place.sites.values())))
    degrees_a_km = np.array([1 / np.cos(np.radians(centre[1])), 1]) / 111.2
    homes = junctions[["x", "y"]].to_numpy()[rng.integers(len(junctions), size=count)]
    homes = homes + rng.normal(0, 0.03, (count, 2)) * degrees_a_km
    bearing, km = rng.uniform(0, 2 * np.pi, count), 2 + rng.gamma(2, 4, count)
    outer = centre + km[:, None] * np.column_stack([np.cos(bearing), np.sin(bearing)]) * degrees_a_km
    homes = np.where(rng.random((count, 1)) < 2 / 3, homes, outer).round(6)
    staff = rng.random(count) < 0.5
    return pd.DataFrame(
        {
            "address": [f"{number} Synthetic Street" for number in range(count)],
            "lon": homes[:, 0],
            "lat": homes[:, 1],
            "destination": rng.choice(list(place.sites), count),
            "group": np.where(staff, "staff", "visitor"),
            "permit": np.where(staff & (rng.random(count) < 0.4), "yes", "no"),
        }
    )


def settings(place: Place, money: float = 1) -> dict[str, Any]:
    group = {"value_of_time": place.value_of_time * money, "modes": ["booked", "cruise"]}
    if place.date:
        group["modes"] = ["transit", "booked", "cruise"]
    return {
        "groups": {"staff": group | {"internal": True}, "visitor": group | {"internal": False}},
        "policy": {"booking_fee": place.fee * money, "shared_spaces": 100, "holders_may_cruise": True},
    }


def sites(place: Place) -> pd.DataFrame:
    return pd.DataFrame(
        [(name, *at) for name, at in place.sites.items()], columns=["destination", "lon", "lat"]
    )


def steps(folder: Path, count: int, work: Path) -> Iterator[tuple[object, ...]]:
    place = TOWNS[folder.name]
    work.mkdir(parents=True)
    study = settings(place)
    study["policy"]["kind"] = "permits"
    (work / "study.toml").write_text(tomli_w.dumps(study))
    sites(place).to_csv(work / "sites.csv", index=False)
    attach: list[object] = ["attach", "roads", "--lots", "roads/parking.csv", "--destinations", "sites.csv"]
    attach += ["--people", "people.xlsx", "--settings", "study.toml", "--walk-limit", WALK_LIMIT]
    attach += ["--walking", "--cycling", "--running-cost", place.running_cost, "--out", "study"]
    if place.date:
        attach += ["--gtfs", next(folder.glob("*.zip")), "--date", place.date, "--depart", place.depart]
        attach += ["--fare", place.fare]
    commands: list[list[object]] = [
        ["import", "osm", next(folder.glob("*.pbf")), "--fee", place.fee, "--out", "roads"],
        attach,
        ["compare", "study", "--out", "comparison"],
    ]
    total = 0.0
    for command in commands:
        if command is attach:
            junctions = pd.read_csv(work / "roads" / "nodes.csv")
            addresses(place, junctions, count).to_excel(work / "people.xlsx", index=False)
        seconds, megabytes = measured(command, work)
        total += seconds
        yield folder.name, command[0], f"{seconds:.1f}", f"{total:.1f}", f"{megabytes:.0f}"


def study_of(folder: Path, town: Any, money: float = 1) -> pp.Scenario:
    """Every public lot charges the town's fee, since the maps seldom give one."""
    place = TOWNS[folder.name]
    lots = town.parking.assign(fee=place.fee * money * (town.parking["kind"] != "booked"))
    transit: dict[str, Any] = {}
    if place.date:
        transit = {"gtfs": next(folder.glob("*.zip")), "date": place.date, "depart": place.depart}
        transit["fare"] = place.fare * money
    return pp.attach(
        town,
        lots,
        sites(place),
        people=addresses(place, town.network.nodes, place.people),
        settings=settings(place, money),
        walk_limit=WALK_LIMIT,
        walking=True,
        cycling=True,
        running_cost=place.running_cost * money,
        **transit,
    )


def forecast(folder: Path) -> dict[str, float]:
    """Shares of all people, the fee elasticity, and the largest change in a flow under other money."""
    with unannounced():
        town = pp.import_osm(next(folder.glob("*.pbf")))
        result, other = (pp.solve(study_of(folder, town, money), "reduced") for money in (1, 10_000))
        lots = result.scenario.lots
        as_mapped = result.scenario.replace(lots=lots.assign(fee=lots["fee"].where(lots["paid"] == "yes", 0)))
        some_free = pp.solve(as_mapped, "reduced")
    flows = pd.Series(result.mode_flows)
    shares = flows / flows.sum()
    return {
        "car": shares["booked"] + shares["cruise"],
        **shares[["transit", "walking", "cycling"]],
        "search minutes": result.cruise_search_minutes,
        "fee elasticity": result.fee_elasticity,
        "with the map's free lots": some_free.fee_elasticity,
        "flows move by": (result.links["flow"] - other.links["flow"]).abs().max(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("towns", nargs="*", metavar="TOWN", help=", ".join(TOWNS))
    parser.add_argument("--people", type=int, default=5000)
    parser.add_argument("--forecast", action="store_true")
    parser.add_argument("--keep", type=Path)
    given = parser.parse_args()
    data = Path(os.environ.get("PARKPERMIT_DATA", ""), "data", "osm").resolve()
    folders = [data / name for name in given.towns or (TOWNS if given.forecast else ["newport"])]
    if missing := [
        str(folder) for folder in folders if folder.name not in TOWNS or not any(folder.glob("*.pbf"))
    ]:
        raise SystemExit(f"no known town's extract in {', '.join(missing)}; set PARKPERMIT_DATA")
    if given.forecast:
        found = {folder.name: forecast(folder) for folder in folders}
        rows = [(name, *(f"{value:.3g}" for value in row.values())) for name, row in found.items()]
        print_table(["town", *next(iter(found.values()))], rows)
        return
    with tempfile.TemporaryDirectory() as scratch:
        out = given.keep or Path(scratch)
        timed = (row for folder in folders for row in steps(folder, given.people, out / folder.name))
        print_table(["town", "command", "seconds", "so far", "peak MB"], timed)


if __name__ == "__main__":
    main()

"""A town from its map and timetable to a report, with commands alone: time and memory.

    python -m benchmarks.towns [FOLDER[=YYYY-MM-DD]]... [--budget N] [--keep DIR]

A folder holds an extract (*.pbf), origins.csv, and destinations.csv with the columns `staff` and `visitors`.
With a date, its feed (*.zip) gives the transit links. By default the towns are Newport and Helsinki, in
$PARKPERMIT_DATA/data/osm. The people and fees are synthetic. `--budget 0` leaves out `optimize`.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.timing import print_table

DATES = {"newport": "2023-06-13", "helsinki": "2022-02-22"}
STUDY = """\
[groups]
carless = { value_of_time = 10, internal = true, modes = ["transit"] }
car_owner = { value_of_time = 14, internal = true, modes = ["transit", "booked", "cruise"] }
visitor = { value_of_time = 14, internal = false, modes = ["booked", "cruise"] }
[choice]
mode_scale = 0.5
route_scale = 8
lot_scale = 1.5
[policy]
kind = "permits"
booking_fee = 3
shared_spaces = 100
holders_may_cruise = true
"""


def people(folder: Path, transit: bool) -> pd.DataFrame:
    """Spread evenly over the origins. A quarter of the staff have no car, if there is a bus to take."""
    places, origins = pd.read_csv(folder / "destinations.csv"), pd.read_csv(folder / "origins.csv")
    staff, carless = places["staff"], 0.25 * transit
    groups = {"carless": carless * staff, "car_owner": (1 - carless) * staff, "visitor": places["visitors"]}
    rows = pd.DataFrame(groups).set_axis(places["destination"]).stack().rename_axis(["destination", "group"])
    table = origins[["origin"]].merge(
        (rows / len(origins)).round().rename("users").reset_index(), how="cross"
    )
    holders = table["group"].map({"carless": 0.1, "car_owner": 0.4, "visitor": 0})
    return table.assign(permits=(table["users"] * holders).round())[table["users"] > 0]


def measured(arguments: list[object], work: Path) -> tuple[float, float]:
    """The seconds and the peak megabytes of one command."""
    began, log = time.perf_counter(), work / f"{arguments[0]}.log"
    with log.open("w") as output:
        command = [sys.executable, "-m", "parkpermit.experiments.cli", *map(str, arguments)]
        process = subprocess.Popen(command, cwd=work, stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{work.name}: {arguments[0]} ended in exit {process.returncode}\n{log.read_text()}")
    return time.perf_counter() - began, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 1024)


def steps(folder: Path, date: str, work: Path, budget: int) -> Iterator[tuple[object, ...]]:
    work.mkdir(parents=True)
    people(folder, bool(date)).to_csv(work / "people.csv", index=False)
    (work / "study.toml").write_text(STUDY)
    attach: list[object] = ["attach", "roads", "--lots", "roads/parking.csv", "--demand", "people.csv"]
    attach += ["--destinations", folder / "destinations.csv", "--origins", folder / "origins.csv"]
    if date:
        attach += [
            "--gtfs",
            next(folder.glob("*.zip")),
            "--date",
            date,
            "--depart",
            "07:30-08:30",
            "--fare",
            2,
        ]
    commands: list[list[object]] = [
        ["import", "osm", next(folder.glob("*.pbf")), "--fee", 4, "--out", "roads"],
        [*attach, "--settings", "study.toml", "--walk-limit", 700, "--out", "study"],
        ["compare", "study", "--out", "comparison"],
    ]
    if budget:
        commands.append(["optimize", "study", "--method", "exchange", "--budget", budget, "--out", "fairest"])
    total = 0.0
    for command in commands:
        seconds, megabytes = measured(command, work)
        total += seconds
        yield folder.name, command[0], f"{seconds:.1f}", f"{total:.1f}", f"{megabytes:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("towns", nargs="*")
    parser.add_argument("--budget", type=int, default=30)
    parser.add_argument("--keep", type=Path)
    given = parser.parse_args()
    data = Path(os.environ.get("PARKPERMIT_DATA", ""), "data", "osm")
    named = [town.partition("=")[::2] for town in given.towns] or [(data / n, d) for n, d in DATES.items()]
    towns = {Path(folder).resolve(): date for folder, date in named}
    if missing := [str(folder) for folder in towns if not any(folder.glob("*.pbf"))]:
        raise SystemExit(f"no extract in {', '.join(missing)}; name a town's folder, or set PARKPERMIT_DATA")
    with tempfile.TemporaryDirectory() as scratch:
        out = given.keep or Path(scratch)
        rows = (
            row for town, date in towns.items() for row in steps(town, date, out / town.name, given.budget)
        )
        print_table(["town", "command", "seconds", "so far", "peak MB"], rows)


if __name__ == "__main__":
    main()

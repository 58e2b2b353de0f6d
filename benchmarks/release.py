"""The present code beside version 0.2, which this installs from the repository's history.

python -m benchmarks.release --data FOLDER [--rounds 3] [--only cold|warm|growth]

Each time runs from the loaded scenario to the checked result, on one core and with at most 6 GB of address
space. The two sides of a pair take turns, and each keeps its best median.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.timing import print_table, shown, verdict

RELEASE = "5598c3a"
ROOT = Path(__file__).parents[1]
Row = tuple[str, str, str, str, str]


class Side(NamedTuple):
    what: str
    scenario: str
    repeats: int
    released: bool = False


class Bench:
    def __init__(self, folder: Path, data: Path, rounds: int, commit: str = RELEASE) -> None:
        self.folder, self.data, self.rounds = folder, data, rounds
        self.source, self.installed = folder / "source", folder / "installed"
        subprocess.run(["git", "clone", "-q", "--no-checkout", ROOT, self.source], check=True)
        subprocess.run(["git", "-C", self.source, "checkout", "-q", commit], check=True)
        install = ["-m", "pip", "install", "-q", "--no-deps", "--target", self.installed, self.source]
        subprocess.run([sys.executable, *install], check=True)

    def environment(self, released: bool) -> dict[str, str]:
        return os.environ | ({"PYTHONPATH": str(self.installed)} if released else {})

    def measure(self, side: Side) -> dict[str, float]:
        day = self.source / "scenarios" / "bundled" / "newport-day"
        command = [
            "-m",
            "benchmarks.release_work",
            side.what,
            side.scenario,
            self.data,
            day,
            str(side.repeats),
        ]
        done = subprocess.run(
            [sys.executable, *command],
            cwd=ROOT,
            env=self.environment(side.released),
            stdout=subprocess.PIPE,
            check=True,
        )
        found = json.loads(done.stdout)
        if Path(found["file"]).is_relative_to(self.installed) != side.released:
            raise SystemExit(f"The wrong version ran: {found['file']}")
        return found

    def pair(self, ours: Side, theirs: Side) -> list[dict[str, float]]:
        runs = [(self.measure(ours), self.measure(theirs)) for _ in range(self.rounds if ours.repeats else 1)]
        return [min(side, key=lambda run: run["seconds"]) for side in zip(*runs, strict=True)]

    def faster(self, work: str, ours: Side, against: str, theirs: Side, target: float | None) -> Row:
        one, other = (side["seconds"] for side in self.pair(ours, theirs))
        met = "" if target is None else f"{target:g}: {verdict(other / one >= target)}"
        return work, shown(one), f"{against}: {shown(other)}", f"{other / one:.2f} times as fast", met

    def growth(self, work: str, large: str, small: str, most: float) -> Row:
        sides = self.pair(Side("solve", large, 1), Side("solve", small, 3))
        ratio = sides[0]["seconds"] / sides[1]["seconds"]
        sizes = [f"{shown(side['seconds'])}, {side['megabytes']:.0f} MB" for side in sides]
        return work, sizes[0], sizes[1], f"{ratio:.1f} times the time", f"{most:g}: {verdict(ratio <= most)}"


def cold_rows(bench: Bench) -> Iterator[Row]:
    for name, repeats in (("grid", 61), ("newport", 11), ("newport-day", 7), ("ChicagoSketch", 3)):
        ours = Side("solve", name, repeats)
        yield bench.faster(name, ours, "0.2", ours._replace(released=True), 1)


def warm_rows(bench: Bench) -> Iterator[Row]:
    for change in ("fee", "scale"):
        warm, cold = Side(change, "newport", 15), Side("solve", "newport", 7)
        yield bench.faster(f"newport, warm, after a new {change}", warm, "cold", cold, None)


def growth_rows(bench: Bench) -> Iterator[Row]:
    ours = Side("solve", "origins:83", 0)
    yield bench.faster("newport-day in 5,976 rows", ours, "0.2", ours._replace(released=True), 3)
    yield bench.growth("5,760 rows against 576", "origins:80", "origins:8", 11)
    yield bench.growth("96 periods against 24", "periods:24", "periods:6", 5)


PARTS = {"cold": cold_rows, "warm": warm_rows, "growth": growth_rows}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    data = os.environ.get("PARKPERMIT_DATA")
    parser.add_argument(
        "--data", type=Path, default=data, required=not data, help="holds cases/newport and data/tntp"
    )
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", choices=PARTS)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder).resolve(), arguments.data.resolve(), arguments.rounds)
        parts = [PARTS[arguments.only]] if arguments.only else PARTS.values()
        print_table(
            ("work", "now", "against", "ratio", "target"), (row for part in parts for row in part(bench))
        )


if __name__ == "__main__":
    main()

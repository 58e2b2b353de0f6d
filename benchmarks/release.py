"""The present code beside version 0.1, which this installs from the repository's history.

python -m benchmarks.release --data FOLDER [--rounds 3] [--skip-study]

Each time runs from the loaded scenario to the checked result, on one core. The two sides of a pair take
turns, and each keeps its best median.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.timing import print_table, shown, verdict

RELEASE = "529cb5c"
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
        # An editable install of the present code would win over a package that has no __init__.py.
        (self.installed / "parkpermit" / "__init__.py").touch()

    def environment(self, released: bool) -> dict[str, str]:
        return os.environ | ({"PYTHONPATH": str(self.installed)} if released else {})

    def measure(self, side: Side) -> dict[str, float]:
        command = ["-m", "benchmarks.release_work", side.what, side.scenario, self.data, str(side.repeats)]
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

    def growth(self, work: str, scenario: str, most: float) -> Row:
        large, small = self.pair(Side("solve", scenario, 3), Side("solve", "direct", 5))
        ratios = [large[key] / small[key] for key in ("seconds", "megabytes")]
        sizes = [f"{shown(side['seconds'])}, {side['megabytes']:.0f} MB" for side in (large, small)]
        ratio = "{:.1f} times the time, {:.1f} the memory".format(*ratios)
        return work, sizes[0], f"as it is: {sizes[1]}", ratio, f"{most:g}: {verdict(max(ratios) <= most)}"

    def study(self, released: bool) -> tuple[float, float]:
        """Seconds until Table 3 is on screen, and in all, on every core."""
        script = (self.source if released else ROOT) / "run_experiments.py"
        command = [sys.executable, "-u", script, "--out", self.folder / f"study-{released}"]
        began, first = time.perf_counter(), 0.0
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
        with subprocess.Popen(command, cwd=self.folder, env=self.environment(released), **streams) as run:
            for line in run.stdout:
                if not first and "Table 3" in line:
                    first = time.perf_counter() - began
        if run.returncode:
            raise SystemExit(f"{script} failed")
        return first, time.perf_counter() - began


def rows(bench: Bench, study: bool) -> Iterator[Row]:
    cold, old = Side("solve", "direct", 7), "0.1, circling"
    gains = Side("gains", "circling", 1, released=True)
    yield bench.faster("newport, direct, cold, with its gains", Side("gains", "direct", 7), old, gains, 2)
    for change in ("fee", "scale"):
        yield bench.faster(
            f"newport, warm, after a new {change}", Side(change, "direct", 15), "cold", cold, 5
        )
    exchange = Side("exchange", "direct", 0), old, Side("exchange", "circling", 0, released=True)
    yield bench.faster("newport, `exchange`", *exchange, 4)
    yield bench.growth("newport over four periods", "periods", 5)
    yield bench.growth("newport with ten times the lots", "lots", 12)
    for name, repeats, target in (
        ("grid", 31, 1),
        ("ChicagoSketch", 2, 1),
        ("SiouxFalls", 31, None),
        ("circling", 1, None),
    ):
        ours = Side("gains", name, repeats)
        work = "newport, circling" if name == "circling" else name
        yield bench.faster(f"{work}, with its gains", ours, "0.1", ours._replace(released=True), target)
    if study:
        (first, whole), (old_first, old_whole) = bench.study(False), bench.study(True)
        yield (
            "run_experiments.py, until Table 3",
            shown(first),
            f"0.1: {shown(old_first)}",
            "",
            f"15 s: {verdict(first <= 15)}",
        )
        ratio = old_whole / whole
        yield (
            "the same, in all",
            shown(whole),
            f"0.1: {shown(old_whole)}",
            f"{ratio:.2f} times as fast",
            f"2: {verdict(ratio >= 2)}",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    data = os.environ.get("PARKPERMIT_DATA")
    parser.add_argument(
        "--data", type=Path, default=data, required=not data, help="holds cases/newport and data/tntp"
    )
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument(
        "--skip-study", action="store_true", help="leave out run_experiments.py, which takes minutes"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder).resolve(), arguments.data.resolve(), arguments.rounds)
        print_table(("work", "now", "against", "ratio", "target"), rows(bench, not arguments.skip_study))


if __name__ == "__main__":
    main()

"""What a batch costs beyond its runs: `python -m benchmarks.batch`. Needs two idle cores.

Each figure is of a whole `parkpermit run` process, from its start to its end. Inside a run is what the same
work takes by hand: changing the settings, solving, and writing the run's four files. Outside is all else:
starting Python, checking the batch file, handing out runs, their records and runs.csv.
"""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from benchmarks.timing import CASES, print_table, verdict

SEARCHES = """
scenario = "yu2025"
command = "optimize"
[options]
verify = false
[grid]
seed = "1:{runs}:1"
"""
# Every run has settings of its own, which is the most work that checking a batch can take.
SMALL_SOLVES = """
scenario = '{scenario}'
command = "solve"
[options]
formulation = "reduced"
[grid]
"groups.external.value_of_time" = "20.01:{last:.2f}:0.01"
"""


class Measured(NamedTuple):
    seconds: float
    inside: float
    megabytes: float


def measure(batch: str, jobs: int = 1) -> Measured:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "batch.toml").write_text(batch)
        command = [sys.executable, "-m", "parkpermit.experiments.cli", "run", "batch.toml", "--out", "out"]
        began = time.perf_counter()
        process = subprocess.Popen(
            [*command, "--jobs", str(jobs)], cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        if status:
            raise SystemExit(f"This batch ended in exit {os.waitstatus_to_exitcode(status)}:\n{batch}")
        with Path(folder, "out", "runs.csv").open() as table:  # no pandas: a child's peak starts at ours
            inside = sum(float(row["run_seconds"]) for row in csv.DictReader(table))
    return Measured(seconds, inside, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))


def small_solves(runs: int) -> str:
    return SMALL_SOLVES.format(scenario=CASES / "corner", last=20 + runs / 100)


def side_by_side(batch: str) -> float:
    """The seconds of two separate batches at once: what the machine's two cores give with no pool at all."""
    with ThreadPoolExecutor(2) as pool:
        return max(each.seconds for each in pool.map(measure, [batch, batch]))


def pairs(batch: str) -> list[tuple[Measured, Measured]]:
    """One worker and then two, three times over, from the least gain to the most."""
    measured = [(measure(batch, 1), measure(batch, 2)) for _ in range(3)]
    return sorted(measured, key=lambda pair: pair[0].seconds / pair[1].seconds)


def throughput_row(work: str, measured: list[tuple[Measured, Measured]]) -> tuple[str, str, str, str]:
    least, median, most = (one.seconds / two.seconds for one, two in measured)
    return (
        f"{work}: one worker, two workers",
        ", ".join(f"{each.seconds:.1f} s" for each in measured[1]),
        f"{median:.2f} (of three, from {least:.2f} to {most:.2f})",
        f"at least 1.7: {verdict(median >= 1.7)}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000, help="small solves")
    parser.add_argument("--searches", type=int, default=12)
    given = parser.parse_args()
    runs, fewer = given.runs, given.runs // 5
    small, searches = pairs(small_solves(runs)), pairs(SEARCHES.format(runs=given.searches))
    few, one = measure(small_solves(fewer)), small[1][0]

    outside, growth = 1 - one.inside / one.seconds, one.megabytes / few.megabytes
    halves = side_by_side(small_solves(runs // 2))
    rows = [
        throughput_row(f"{runs:,} small solves", small),
        ("the same as two separate processes", f"{halves:.1f} s", f"{one.seconds / halves:.2f}", ""),
        throughput_row(f"{given.searches} searches of 600 solves on yu2025", searches),
        (
            f"{runs:,} small solves, one worker: outside the runs, in all",
            f"{one.seconds - one.inside:.1f} s, {one.seconds:.1f} s",
            f"{outside:.1%}",
            f"under 10%: {verdict(outside < 0.1)}",
        ),
        (
            f"peak memory: {fewer:,} small solves, {runs:,}",
            f"{few.megabytes:.0f} MB, {one.megabytes:.0f} MB",
            f"{growth:.2f}",
            f"under 1.05: {verdict(growth < 1.05)}",
        ),
    ]
    print_table(("work", "measured", "ratio", "target"), rows)


if __name__ == "__main__":
    main()

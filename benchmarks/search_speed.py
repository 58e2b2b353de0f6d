"""The time and memory of whole searches, on one core: python -m benchmarks.search_speed

Each is the default call in a fresh process, with its imports, baselines, rotation and second solve.
With $PARKPERMIT_DATA set, `exchange` also runs on cases/anaheim-parking there.
"""

import logging
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.search import BUDGET, city_folder
from benchmarks.timing import (
    CASES,
    in_fresh_process,
    median_seconds,
    peak_megabytes,
    print_table,
    use_one_core,
    verdict,
)
from parkpermit.scenarios import load
from parkpermit.solvers import solve
from parkpermit.surrogate import SearchResult, optimize

GRID = CASES / "grid"


def timed_search(folder: Path, objective: str, method: str) -> tuple[float, float, float, int, str]:
    logging.getLogger("parkpermit").setLevel(logging.ERROR)
    scenario, began = load(folder), time.perf_counter()
    found: SearchResult = optimize(scenario, objective, method, BUDGET)
    seconds = time.perf_counter() - began
    return seconds, found.search_seconds, peak_megabytes(), found.evaluations, found.verification["status"]


def rows() -> Iterator[list[object]]:
    grid = load(GRID)
    convex = median_seconds(lambda: solve(grid, "convex"), 5)
    runs = [(GRID, "equity", "kriging"), (GRID, "welfare", "kriging"), (GRID, "equity", "exchange")]
    runs += [(city, "equity", "exchange")] if (city := city_folder()) else []
    for folder, objective, method in runs:
        seconds, searching, megabytes, solves, second = in_fresh_process(
            timed_search, folder, objective, method
        )
        target = ""
        if method == "kriging":
            ratio = BUDGET * convex / seconds
            target = (
                f"{ratio:.0f} times as fast as {BUDGET} convex solves of {convex:.2f} s; "
                f"20 times, under 1 GB: {verdict(ratio >= 20 and megabytes < 1024)}"
            )
        elif folder != GRID:
            target = f"under 10 minutes: {verdict(seconds < 600)}"
        figures = [solves, f"{searching:.1f} s", f"{seconds:.1f} s", f"{megabytes:.0f} MB"]
        yield [f"{method}, {objective}, {folder.name}", *figures, second, target]


if __name__ == "__main__":
    use_one_core()
    print_table(["search", "solves", "searching", "whole call", "memory", "second solve", "target"], rows())

"""The time of an equilibrium against our own `convex` and against two peers, side by side on one core.

python -m benchmarks.speed [--tntp FOLDER] [--ngev CLONE] [--parking SCENARIO]

Our times are of the whole call to `solve`: compiling, solving and the check.
"""

import argparse
import logging
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Iterator
from importlib.util import find_spec
from itertools import cycle
from pathlib import Path

import numpy as np

from benchmarks import peers
from benchmarks.timing import (
    CASES,
    in_fresh_process,
    median_seconds,
    peak_megabytes,
    print_table,
    shown,
    use_one_core,
    verdict,
)
from parkpermit.scenarios import Scenario, import_tntp, load
from parkpermit.scenarios.permits import apportion
from parkpermit.scenarios.synthetic import grid_district
from parkpermit.solvers import solve

Row = tuple[str, str, str, str, str]


def ratio_row(work: str, ours: float, peer: str, theirs: float, target: float) -> Row:
    met = verdict(theirs / ours >= target)
    return (
        work,
        shown(ours),
        f"{peer}: {shown(theirs)}",
        f"{theirs / ours:.3g} times as fast",
        f"{target}: {met}",
    )


def skipped(work: str, reason: str) -> Row:
    return work, "", "", "", f"skipped: {reason}"


def time_and_memory(scenario: Scenario, formulation: str) -> tuple[float, float]:
    """In a fresh process, so that the time includes the solver's imports and the memory is its own."""
    logging.disable(logging.WARNING)
    began = time.perf_counter()
    solve(scenario, formulation)
    return time.perf_counter() - began, peak_megabytes()


def grid_rows() -> Iterator[Row]:
    grid = load(CASES / "grid")
    convex = median_seconds(lambda: solve(grid, "convex"), 5)
    _, memory = in_fresh_process(time_and_memory, grid, "convex")
    yield (
        "grid, `convex`",
        f"{shown(convex)}, {memory:.0f} MB",
        "",
        "",
        f"2 s, 1 GB: {verdict(convex <= 2 and memory < 1024)}",
    )
    yield ratio_row("grid, cold", median_seconds(lambda: solve(grid, "reduced"), 21), "`convex`", convex, 10)

    rng, start = np.random.default_rng(0), solve(grid, "reduced")
    room = grid.demand["users"].to_numpy(int) * (grid.demand["group"] != "external").to_numpy()
    others = cycle([apportion(room * rng.random(len(room)), grid.total_permits, room) for _ in range(100)])
    warm = median_seconds(lambda: solve(grid.with_permits(next(others)), "reduced", start=start), 100)
    yield ratio_row("grid, a random new allocation, warm", warm, "`convex`", convex, 50)
    start = solve(grid, "convex")
    convex = median_seconds(lambda: solve(grid.with_permits(next(others)), "convex", start=start), 5)
    yield ratio_row("the same", warm, "`convex`, also warm", convex, 50)


def process_rows() -> Iterator[Row]:
    def seconds(*arguments: str) -> float:
        command = [str(Path(sys.executable).with_name("parkpermit")), *arguments]
        return median_seconds(lambda: subprocess.run(command, check=True, capture_output=True), 5)

    reduced, convex = (
        seconds("solve", str(CASES / "grid"), "--formulation", name) for name in ("reduced", "convex")
    )
    yield (
        "grid, whole process",
        shown(reduced),
        f"`convex`: {shown(convex)}",
        f"{convex / reduced:.3g} times as fast",
        "",
    )
    yield "`--help`, whole process", shown(seconds("--help")), "", "", ""


def imported(folder: Path, name: str) -> Scenario:
    return import_tntp(folder / f"{name}_net.tntp", folder / f"{name}_trips.tntp")


def sioux_falls_rows(tntp: Path | None, clone: Path | None) -> Iterator[Row]:
    work = "Sioux Falls, all routes, scale 1"
    if not (tntp and clone):
        yield skipped(work, "give --tntp and --ngev")
        return
    scenario = imported(tntp, "SiouxFalls").with_settings({"choice.routes": "all"})
    exact = solve(scenario, "reduced").links["flow"].to_numpy()
    runs = [peers.ngev_mte(clone, scenario, exact, 1e-4) for _ in range(3)]
    np.testing.assert_allclose(runs[0][1], exact, rtol=1e-4)
    ours = median_seconds(lambda: solve(scenario, "reduced"), 21)
    yield ratio_row(work, ours, "ngev-mte to 1e-4", float(np.median([seconds for seconds, _ in runs])), 20)


def chicago_rows(tntp: Path | None) -> Iterator[Row]:
    work = "Chicago-Sketch, efficient routes, scale 1"
    if not (tntp and find_spec("aequilibrae")):
        yield skipped(work, "give --tntp, and install the `peers` extra")
        return
    scenario = imported(tntp, "ChicagoSketch")
    ours, memory = in_fresh_process(time_and_memory, scenario, "reduced")
    yield ratio_row(work, ours, "AequilibraE to a gap of 1e-5", peers.aequilibrae(scenario, 1e-5)[0], 1)
    yield "the same, memory", f"{memory:.0f} MB", "", "", f"2 GB: {verdict(memory < 2048)}"


def parking_rows(folder: Path | None) -> Iterator[Row]:
    if not folder:
        yield skipped("a city with parking", "give --parking")
        return
    for policy in ("none", "booking", "permits"):
        seconds, memory = in_fresh_process(time_and_memory, load(folder, {"policy.kind": policy}), "reduced")
        met = verdict(seconds <= 30 and memory < 2048)
        yield f"{folder.name}, `{policy}`", f"{shown(seconds)}, {memory:.0f} MB", "", "", f"30 s, 2 GB: {met}"


def growth_rows() -> Iterator[Row]:
    def measured(scenario: Scenario) -> tuple[float, float, str]:
        seconds = median_seconds(lambda: solve(scenario, "reduced"), 3)
        tracemalloc.start()
        solve(scenario, "reduced")
        memory = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        return seconds, memory, f"{len(scenario.links):,} links, {len(scenario.demand):,} rows"

    # The same people and destinations, spread over ten times the streets and origins.
    small = measured(grid_district(16, 16, origins=20, sites=4, users=50))
    large = measured(grid_district(52, 52, origins=200, sites=4, users=5))
    time_ratio, memory_ratio = large[0] / small[0], large[1] / small[1]
    yield (
        f"a synthetic district of {large[2]}",
        f"{shown(large[0])}, {large[1]:.0f} MB allocated",
        f"one of {small[2]}: {shown(small[0])}, {small[1]:.0f} MB",
        f"{time_ratio:.3g} times the time, {memory_ratio:.3g} the memory",
        f"15: {verdict(max(time_ratio, memory_ratio) <= 15)}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tntp", type=Path, help="a folder with the SiouxFalls and ChicagoSketch TNTP files")
    parser.add_argument("--ngev", type=Path, help="a clone of github.com/yuki-oyama/ngev-mte")
    parser.add_argument("--parking", type=Path, help="a large scenario with lots, to solve under each policy")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    use_one_core()
    parts = (
        grid_rows(),
        process_rows(),
        sioux_falls_rows(arguments.tntp, arguments.ngev),
        chicago_rows(arguments.tntp),
        parking_rows(arguments.parking),
        growth_rows(),
    )
    print_table(("work", "ours", "against", "ratio", "target"), (row for part in parts for row in part))


if __name__ == "__main__":
    main()

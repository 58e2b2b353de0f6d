"""Wardrop's user equilibrium beside AequilibraE, on one core and to the same relative gap; and a bottleneck.

python -m benchmarks.wardrop --data FOLDER [--gap 1e-6] [NETWORK...]
"""

import argparse
import logging
import os
import time
import tracemalloc
from collections.abc import Iterator
from math import inf
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import peers
from benchmarks.timing import median_seconds, print_table, shown, use_one_core, verdict
from parkpermit import Scenario, import_tntp, solve

NETWORKS = ("SiouxFalls", "Anaheim", "ChicagoSketch")


def network_row(folder: Path, name: str, gap: float) -> tuple[str, ...]:
    scenario = import_tntp(folder / f"{name}_net.tntp", folder / f"{name}_trips.tntp")
    scenario = scenario.with_settings({"choice.route_scale": inf, "links.all.fare": 0})
    repeats = 1 if len(scenario.demand) > 10_000 else 3
    theirs, their_flow = min(
        (peers.aequilibrae(scenario, gap) for _ in range(repeats)), key=lambda run: run[0]
    )
    ours = inf
    for _ in range(repeats):
        began = time.perf_counter()
        flow = solve(scenario, "reduced", gap=gap).links["flow"].to_numpy()
        ours = min(ours, time.perf_counter() - began)
    tracemalloc.start()
    solve(scenario, "reduced", gap=gap)
    megabytes = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    apart = np.abs(flow - their_flow).sum() / flow.sum()
    met = verdict(ours < theirs and megabytes < 2048)
    return (
        name,
        shown(ours),
        f"{megabytes:.0f} MB",
        shown(theirs),
        f"{theirs / ours:.1f}",
        f"{apart:.0e}",
        met,
    )


def bottleneck(slots: int) -> Scenario:
    staff = {"value_of_time": 1, "internal": True, "modes": ["drive"]}
    staff |= {"shift_hours": 3, "early_cost": 0.5, "late_cost": 2}
    return Scenario(
        {
            "format": 2,
            "groups": {"staff": staff},
            "choice": {"mode_scale": inf, "route_scale": inf},
            "rules": {"bottleneck": {"on": "link", "limit": 3000, "price": "queue"}},
        },
        pd.DataFrame([{"from": "home", "to": "work", "mode": "road", "minutes": 0}]),
        pd.DataFrame(
            [{"origin": "home", "destination": "work", "group": "staff", "users": 6000, "period": "t220"}]
        ),
        periods=pd.DataFrame({"period": [f"t{slot}" for slot in range(slots)], "hours": 3 / slots}),
    )


def rows(folder: Path, names: list[str], gap: float) -> Iterator[tuple[str, ...]]:
    for name in names:
        yield network_row(folder, name, gap)
    scenario = bottleneck(300)
    yield "a bottleneck of 300 slots, to 1e-8", shown(median_seconds(lambda: solve(scenario), 3)), *[""] * 5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    data = os.environ.get("PARKPERMIT_DATA")
    parser.add_argument("networks", nargs="*", default=NETWORKS)
    parser.add_argument("--data", type=Path, default=data, required=not data, help="holds data/tntp")
    parser.add_argument("--gap", type=float, default=1e-6)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    use_one_core()
    headings = "network", "ours", "our arrays", "AequilibraE", "times as fast", "flows apart", "faster"
    print_table(headings, rows(arguments.data / "data" / "tntp", arguments.networks, arguments.gap))


if __name__ == "__main__":
    main()

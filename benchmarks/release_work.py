"""One measurement for `benchmarks.release`, under whichever parkpermit is first on the path.

It uses only what version 0.2 offers, and both versions get that release's `newport-day`.
"""

import json
import logging
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from benchmarks.timing import CASES, median_seconds, use_one_core
from parkpermit.scenarios import Scenario, import_tntp, load
from parkpermit.solvers import solve

CHANGES = {"fee": {"lots.garage.fee.factor": 1.25}, "scale": {"choice.route_scale": 3.3}}
MOST_BYTES = 6 * 2**30


def over_more_origins(day: Scenario, copies: int) -> Scenario:
    """The same people from so many times the origins: seeded junctions, each with an old origin's transit."""
    links, demand = day.links, day.demand
    roads = links[(links["mode"] == "road") & ~links["to"].isin(day.lots["lot"])]
    ends, nodes = pd.factorize(pd.concat([roads["from"], roads["to"]]))
    graph = sparse.csr_array((np.ones(len(roads)), tuple(ends.reshape(2, -1))), (len(nodes),) * 2)
    part = csgraph.connected_components(graph, connection="strong")[1]
    junctions = nodes[(part == np.bincount(part).argmax()) & (np.diff(graph.indptr) >= 3)]
    origins = demand["origin"].unique()
    drawn = np.random.default_rng(0).choice(junctions, (copies, len(origins)), replace=False)
    rides = links[(links["mode"] == "transit") & links["from"].isin(origins)]
    rows, added = [], []
    for number, places in enumerate(drawn):
        names = {origin: f"{origin} {number}" for origin in origins}
        rows.append(demand.assign(origin=demand["origin"].map(names), users=demand["users"] / copies))
        added.append(
            pd.DataFrame({"from": list(names.values()), "to": places, "mode": "road", "minutes": 5.0})
        )
        added.append(rides.assign(**{"from": rides["from"].map(names)}))
    return _with_people(day, pd.concat(rows), links=pd.concat([links, *added], ignore_index=True))


def over_more_periods(day: Scenario, parts: int) -> Scenario:
    """Each period is cut into parts. People arrive evenly over them, and stay as long as before."""
    periods, demand = day.periods, day.demand
    cut = pd.DataFrame(
        [
            (f"{name} {part}", hours / parts)
            for name, hours in periods[["period", "hours"]].values
            for part in range(parts)
        ],
        columns=["period", "hours"],
    )
    rows = [
        demand.assign(
            period=demand["period"] + f" {part}",
            until=demand["until"] + f" {part}",
            users=demand["users"] / parts,
        )
        for part in range(parts)
    ]
    return _with_people(day, pd.concat(rows), periods=cut)


def _with_people(day: Scenario, demand: pd.DataFrame, **tables: pd.DataFrame) -> Scenario:
    """Fractions of people cannot hold the permits, so the operator sells as many. No flow changes by that."""
    sold = {"policy.permits": day.total_permits, "policy.auctioned": day.total_permits}
    return day.with_settings(sold).replace(demand=demand.assign(permits=0).reset_index(drop=True), **tables)


def scenario_named(name: str, data: Path, day: Path) -> Scenario:
    kind, _, size = name.partition(":")
    if kind in ("origins", "periods"):
        return (over_more_origins if kind == "origins" else over_more_periods)(load(day), int(size))
    if name == "newport-day":
        return load(day)
    if name == "grid":
        return load(CASES / "grid")
    if name == "newport":
        return load(data / "cases" / "newport", {"choice.cruising": "direct"})
    return import_tntp(*(data / "data" / "tntp" / f"{name}_{part}.tntp" for part in ("net", "trips")))


def work_named(what: str, scenario: Scenario) -> Callable[[], object]:
    if what in CHANGES:
        start, changed = solve(scenario, "reduced"), scenario.with_settings(CHANGES[what])
        return lambda: solve(changed, "reduced", start=start)
    return lambda: solve(scenario, "reduced")


def main(what: str, name: str, data: str, day: str, repeats: str) -> None:
    logging.disable(logging.WARNING)
    use_one_core()
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    work = work_named(what, scenario_named(name, Path(data), Path(day)))
    if int(repeats):
        seconds = median_seconds(work, int(repeats))
    else:
        began = time.perf_counter()
        work()
        seconds = time.perf_counter() - began
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps({"seconds": seconds, "megabytes": megabytes, "file": solve.__code__.co_filename}))


if __name__ == "__main__":
    main(*sys.argv[1:])

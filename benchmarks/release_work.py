"""One measurement for `benchmarks.release`, under whichever parkpermit is first on the path.

It uses only what version 0.1 offers, until it is asked for work that only later versions can do.
"""

import json
import logging
import math
import sys
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from benchmarks.timing import CASES, median_seconds, use_one_core
from parkpermit.scenarios import Scenario, import_tntp, load
from parkpermit.solvers import solve
from parkpermit.surrogate import optimize

CHANGES = {"fee": {"lots.garage.fee.factor": 1.25}, "scale": {"choice.route_scale": 3.3}}


def over_four_periods(town: Scenario) -> Scenario:
    """The same people arrive in each period. Half of the internal rows stay for the next period too."""
    names, demand = ["one", "two", "three", "four"], town.demand
    internal = [name for name, group in town.settings.groups.items() if group.internal]
    stays = demand["group"].isin(internal) & (demand.index % 4 < 2)
    rows = [
        demand.assign(period=name, until=stays.map({True: names[min(number + 1, 3)], False: name}))
        for number, name in enumerate(names)
    ]
    day = town.with_settings({"format": 2, "policy.permits": town.total_permits})
    return day.replace(periods=pd.DataFrame({"period": names}), demand=pd.concat(rows, ignore_index=True))


def with_ten_times_the_lots(town: Scenario) -> Scenario:
    """Every lot is cut into ten, each with its own links."""
    lots, links = town.lots, town.links
    touching = links["from"].isin(lots["lot"]) | links["to"].isin(lots["lot"])
    parts, part_links = [], [links[~touching]]
    for part in range(10):
        names = {lot: f"{lot} part {part}" for lot in lots["lot"]}
        spaces = lots["spaces"].map(lambda whole: math.ceil(whole / 10), na_action="ignore")
        parts.append(lots.assign(lot=lots["lot"].map(names), spaces=spaces))
        own = links[touching]
        part_links.append(own.assign(**{end: own[end].replace(names) for end in ("from", "to")}))
    nodes = town.nodes[~town.nodes["node"].isin(lots["lot"])]
    lots, links = (pd.concat(tables, ignore_index=True) for tables in (parts, part_links))
    return town.replace(lots=lots, links=links, nodes=nodes)


def scenario_named(name: str, data: Path) -> Scenario:
    if name == "grid":
        return load(CASES / "grid")
    if name in ("ChicagoSketch", "SiouxFalls"):
        return import_tntp(*(data / "data" / "tntp" / f"{name}_{part}.tntp" for part in ("net", "trips")))
    if name == "circling":
        return load(data / "cases" / "newport")
    town = load(data / "cases" / "newport", {"choice.cruising": "direct"})
    return {"periods": over_four_periods, "lots": with_ten_times_the_lots}.get(name, lambda same: same)(town)


def work_named(what: str, scenario: Scenario) -> Callable[[], object]:
    if what == "exchange":
        return lambda: optimize(scenario, method="exchange")
    if what in CHANGES:
        start, changed = solve(scenario, "reduced"), scenario.with_settings(CHANGES[what])
        return lambda: solve(changed, "reduced", start=start)
    if what == "gains":  # version 0.1 solves without sharing at once, and later versions when asked
        return lambda: solve(scenario, "reduced").welfare
    return lambda: solve(scenario, "reduced")


def main(what: str, name: str, data: str, repeats: str) -> None:
    logging.disable(logging.WARNING)
    use_one_core()
    work = work_named(what, scenario_named(name, Path(data)))
    if int(repeats):
        seconds = median_seconds(work, int(repeats))
    else:
        began = time.perf_counter()
        work()
        seconds = time.perf_counter() - began
    if what == "solve":
        tracemalloc.start()
        work()
    megabytes = tracemalloc.get_traced_memory()[1] / 2**20
    print(json.dumps({"seconds": seconds, "megabytes": megabytes, "file": solve.__code__.co_filename}))


if __name__ == "__main__":
    main(*sys.argv[1:])

"""A fee for every public lot and period: `gradient` beside Kriging in the same time, and a target occupancy.

    python -m benchmarks.design_fees           the bundled `day`, with 60 solves
    python -m benchmarks.design_fees --full    `newport-day`: about five minutes

Each search runs in a fresh process. Kriging is stopped once it has had the time that `gradient` took.
"""

import argparse
import logging
import time
from contextlib import suppress
from typing import NamedTuple

from benchmarks.timing import in_fresh_process, peak_megabytes, print_table, shown, verdict
from parkpermit import Result, load, optimize, price_for_occupancy, solve

FEES = "lot_periods.each:public.hourly_fee=0:5"
MOST_SECONDS, MOST_MEGABYTES = 120, 2000


class Outcome(NamedTuple):
    social_cost: float
    solves: int
    seconds: float
    megabytes: float


def designed(name: str, method: str, seconds: float = 0.0) -> Outcome:
    logging.getLogger("parkpermit").setLevel(logging.ERROR)
    scenario, began = load(name), time.perf_counter()
    costs = []

    def until_time_is_up(result: Result) -> float:
        if costs and time.perf_counter() - began > seconds:
            raise KeyboardInterrupt
        costs.append(result.quantity("social_cost"))
        return costs[-1]

    if method == "kriging":
        with suppress(KeyboardInterrupt):
            optimize(scenario, until_time_is_up, method, budget=10**6, vary=FEES, verify=False)
        return Outcome(min(costs), len(costs), time.perf_counter() - began, peak_megabytes())
    if method == "gradient":
        budget = 60 if name == "day" else None
        found = optimize(scenario, "social_cost", method, budget, vary=FEES, verify=False)
    else:
        found = price_for_occupancy(scenario, 0.85, FEES, verify=False)
    cost = found.result.quantity("social_cost")
    return Outcome(cost, found.evaluations, time.perf_counter() - began, peak_megabytes())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--full", action="store_true")
    name = "newport-day" if parser.parse_args().full else "day"
    logging.getLogger("parkpermit").setLevel(logging.ERROR)
    given, least = (
        solve(load(name, changes), "reduced").quantity("social_cost")
        for changes in ({}, {"policy.kind": "optimum"})
    )
    ours = in_fresh_process(designed, name, "gradient")
    kriging = in_fresh_process(designed, name, "kriging", ours.seconds)
    outcomes = {
        "gradient": ours,
        "kriging": kriging,
        "85% occupancy": in_fresh_process(designed, name, "price"),
    }
    print_table(
        ["method", "solves", "time", "memory", "gain in social welfare", "of the optimum's"],
        (
            [
                method,
                each.solves,
                shown(each.seconds),
                f"{each.megabytes:.0f} MB",
                f"{given - each.social_cost:,.1f}",
                f"{(given - each.social_cost) / (given - least):.1%}",
            ]
            for method, each in outcomes.items()
        ),
    )
    print(f"\nBeats Kriging in the same time: {verdict(ours.social_cost < kriging.social_cost)}")
    within = ours.seconds <= MOST_SECONDS and ours.megabytes <= MOST_MEGABYTES
    print(f"Within {MOST_SECONDS} s and {MOST_MEGABYTES} MB: {verdict(within)}")


if __name__ == "__main__":
    main()

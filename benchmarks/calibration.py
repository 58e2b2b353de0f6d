"""Whether `calibrate`'s intervals cover the truth, and what ten keys on a real town cost.

python -m benchmarks.calibration [coverage] [town] [--repetitions 200] [--keys 10] [--jobs 2]
"""

import argparse
import logging
import time

import pandas as pd
from joblib import Parallel, delayed

from benchmarks.timing import CASES, in_fresh_process, peak_megabytes, print_table, verdict
from parkpermit.experiments import calibrate
from parkpermit.scenarios import Scenario, keys, load
from parkpermit.solvers import solve
from tests.experiments.counting import counts_of, with_noise

ON_THE_BLOCK = {
    "choice.mode_scale": 0.25,
    "choice.lot_scale": 1.3,
    "groups.staff.mode_penalty.transit": -0.7,
    "groups.visitor.outside_cost": 22.0,
}
# The truth is the town's own value times this, or for a value of 0, this less 1.
IN_THE_TOWN = {
    "choice.mode_scale": 0.7,
    "choice.lot_scale": 1.4,
    "choice.route_scale": 0.75,
    "choice.walk_weight": 1.3,
    "search.scan_minutes": 1.6,
    "groups.car_owner.mode_penalty.transit": 2.0,
    "groups.visitor.mode_penalty.transit": 0.7,
    "demand.visitor.users.factor": 1.15,
    "demand.car_owner.users.factor": 1.1,
    "lots.garage.fee.factor": 0.8,
}


def repetition(scenario: Scenario, counts: pd.DataFrame, seed: int) -> pd.DataFrame:
    """A key with no standard error counts as not covered."""
    logging.getLogger("parkpermit").setLevel(logging.ERROR)
    found = calibrate(scenario, with_noise(counts, seed), list(ON_THE_BLOCK))
    estimates, truth = found.estimates.set_index("key"), pd.Series(ON_THE_BLOCK)
    covered = truth.between(estimates["lower95"], estimates["upper95"])
    symmetric = (estimates["value"] - truth).abs() <= 1.96 * estimates["std_error"]
    return pd.DataFrame({"covered": covered, "symmetric": symmetric, "converged": found.converged})


def coverage(repetitions: int, jobs: int) -> None:
    block = load(CASES / "block")
    counts = counts_of(solve(block.with_settings(ON_THE_BLOCK), "reduced"))
    fits = Parallel(jobs)(delayed(repetition)(block, counts, seed) for seed in range(repetitions))
    shares = sum(fit.astype(int) for fit in fits) / repetitions
    print(f"{repetitions} fits to {len(counts)} noisy counts; {shares['converged'].iloc[0]:.1%} converged.")
    print_table(
        ["key", "within lower95 and upper95", "within 1.96 standard errors", "both 90 to 99%"],
        [
            (key, *(f"{share:.1%}" for share in both), verdict(both.between(0.9, 0.99).all()))
            for key, both in shares[["covered", "symmetric"]].iterrows()
        ],
    )


def fit_the_town(name: str, count: int) -> list[object]:
    logging.getLogger("parkpermit").setLevel(logging.ERROR)
    scenario, truth = load(name), {}
    for key, factor in list(IN_THE_TOWN.items())[:count]:
        value = keys.describe(scenario, key).value
        truth[key] = value * factor if value else factor - 1
    counts = with_noise(counts_of(solve(scenario.with_settings(truth), "reduced"), 100, least_flow=50), 0)
    began = time.perf_counter()
    found = calibrate(scenario, counts, list(truth))
    seconds, megabytes = time.perf_counter() - began, peak_megabytes()
    errors = (found.estimates["value"] - list(truth.values())) / found.estimates["std_error"]
    fit = f"{found.chi_square:.0f} on {found.degrees_of_freedom}", f"{errors.abs().max(skipna=False):.1f}"
    met = verdict(found.converged and seconds <= 120 and megabytes < 2000)
    return [
        name,
        len(truth),
        len(counts),
        len(found.history),
        *fit,
        f"{seconds:.0f}",
        f"{megabytes:.0f}",
        met,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["coverage", "town"])
    parser.add_argument("--repetitions", type=int, default=200)
    parser.add_argument("--keys", type=int, default=len(IN_THE_TOWN))
    parser.add_argument("--town", default="newport", help="a scenario with the groups of newport")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    if "coverage" in given.parts:
        coverage(given.repetitions, given.jobs)
    if "town" in given.parts:
        header = ["town", "keys", "counts", "trials", "chi-square", "worst error, in standard errors"]
        row = in_fresh_process(fit_the_town, given.town, given.keys)
        print_table([*header, "seconds", "peak MB", "2 minutes and 2 GB"], [row])


if __name__ == "__main__":
    main()

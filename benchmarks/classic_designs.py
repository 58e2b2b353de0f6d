"""`gradient` on problems of tolls and network design with known optima, from several seeds.

    python -m benchmarks.classic_designs           the single toll, from one seed
    python -m benchmarks.classic_designs --full    all problems, from ten seeds each: over an hour

Sioux Falls needs PARKPERMIT_DATA. `--seeds`, `--starts` and `--only` make a run shorter.
"""

import argparse
import logging
import os
import statistics
from functools import partial
from pathlib import Path

from benchmarks.timing import print_table, verdict
from tests.surrogate import classics

WITHIN = 1e-4
PROBLEMS = {
    "single-toll": (classics.single_toll, 2361.1636),
    "tap-09": (classics.tap_09, 109.13103),
    "harker-friesz": (partial(classics.harker_friesz, 5), 199.6253),
    "harker-friesz-high": (partial(classics.harker_friesz, 10), 522.6439),
}
if data := os.environ.get("PARKPERMIT_DATA"):
    PROBLEMS["sioux-falls"] = (
        partial(classics.three_tolls, Path(data, "data", "classics", "macmpec-siouxfls")),
        208.25797,
    )


def row(name: str, seeds: int, starts: int | None) -> list[object]:
    search, known = PROBLEMS[name]
    runs = [search(seed=seed, starts=starts) for seed in range(seeds)]
    values = [run.value * (0.23 if name == "sioux-falls" else 1) for run in runs]
    reached = sum(abs(value - known) <= WITHIN for value in values)
    worst, solves = (
        max(values, key=lambda value: abs(value - known)),
        statistics.median(run.evaluations for run in runs),
    )
    return [name, known, f"{worst:.5f}", solves, f"{reached} of {seeds}: {verdict(reached >= 0.9 * seeds)}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--full", action="store_true")
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--starts", type=int)
    parser.add_argument("--only", nargs="+", choices=PROBLEMS)
    given = parser.parse_args()
    logging.getLogger("parkpermit").setLevel(logging.ERROR)
    names, seeds = (
        given.only or (PROBLEMS if given.full else ["single-toll"]),
        given.seeds or (10 if given.full else 1),
    )
    print_table(
        ["problem", "known optimum", "worst run", "median solves", "reached it"],
        (row(name, seeds, given.starts) for name in names),
    )


if __name__ == "__main__":
    main()

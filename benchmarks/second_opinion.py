"""Counts how often the tests' independent solver confirms an answer, or proves that a refusal is right.

python -m benchmarks.second_opinion [--seeds 120] [--first 0] [--only rules] [--formulation F] [--jobs 1]

`--only rules --seeds 2000` is the full test of modes, nests, shifts and rules. Every scenario that is neither
confirmed nor rightly refused is listed with its seed. The exit code is 1 if an answer or a refusal is wrong.
"""

import argparse
import logging
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from joblib import Parallel, delayed

from benchmarks.timing import print_table
from parkpermit.scenarios import Scenario, SolverError, random_day, random_rules
from tests.confirming import confirm
from tests.test_second_opinion import circling_day, district

DRAWS = {"rules": random_rules, "days": random_day, "circling-days": circling_day, "districts": district}
ENDS = CONFIRMED, REFUSED, UNSOLVED, UNJUDGED, WRONG = (
    "confirmed",
    "rightly refused",
    "exit 4",
    "not judged",  # the second solver did not find the loads of the rules' delays
    "wrong",
)


class Verdict(NamedTuple):
    end: str
    cause: str = ""


def verdict(draw: Callable[[int], Scenario], seed: int, formulation: str) -> Verdict:
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        try:
            return Verdict(CONFIRMED if confirm(draw(seed), Path(scratch), formulation) else REFUSED)
        except SolverError as error:
            return Verdict(UNSOLVED, str(error))
        except Exception as error:  # a disagreement, or a crash
            unjudged = isinstance(error, ArithmeticError) and "second opinion" in str(error)
            return Verdict(UNJUDGED if unjudged else WRONG, f"{type(error).__name__}: {error}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=120, help="of each family")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--only", choices=DRAWS)
    parser.add_argument("--formulation", default="reduced")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    seeds, rows, wrong = range(arguments.first, arguments.first + arguments.seeds), [], 0
    for name in [arguments.only] if arguments.only else DRAWS:
        work = (delayed(verdict)(DRAWS[name], seed, arguments.formulation) for seed in seeds)
        counts = Counter[str]()
        for seed, found in zip(seeds, Parallel(arguments.jobs, return_as="generator")(work), strict=True):
            counts[found.end] += 1
            if found.cause:
                print(f"{name}, seed {seed}, {found.end}: {' '.join(found.cause.split())[:300]}", flush=True)
        right = (counts[CONFIRMED] + counts[REFUSED]) / len(seeds)
        rows.append((name, *(counts[end] for end in ENDS), f"{right:.2%}"))
        wrong += counts[WRONG]
    print_table(("scenarios", *ENDS, "confirmed or rightly refused"), rows)
    return 1 if wrong else 0


if __name__ == "__main__":
    sys.exit(main())

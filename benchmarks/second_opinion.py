"""Counts how often the tests' independent solver confirms `reduced` on seeded random scenarios.

python -m benchmarks.second_opinion --seeds 120
"""

import argparse
import tempfile
import warnings
from collections import Counter
from pathlib import Path

from parkpermit.notices import unannounced
from parkpermit.scenarios import InputError, NoEquilibriumError, Scenario, SolverError, random_day
from tests.second_opinion import Model
from tests.test_second_opinion import assert_confirmed, circling_day, district


def verdict(scenario: Scenario) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        try:
            assert_confirmed(scenario, Path(scratch))
        except AssertionError:
            return "DISAGREES"
        except SolverError:
            return "not solved"
        except (NoEquilibriumError, InputError):  # too few spaces, or no route
            try:
                answer = Model(Path(scratch)).solve()
            except (ArithmeticError, LookupError):
                return "neither finds an equilibrium"
            if not answer.unique:  # as when a market clears only in the limit of an endless price
                return "refused, and the second solver's prices are not determined (look at these)"
            return "REFUSED, BUT THE SECOND SOLVER HAS AN ANSWER"
    return "confirmed"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seeds", type=int, default=120, help="random days; a quarter as many of each other kind"
    )
    seeds = parser.parse_args().seeds
    warnings.simplefilter("ignore", RuntimeWarning)  # the second solver overflows where there is no answer
    for draw, count in ((random_day, seeds), (circling_day, seeds // 4), (district, seeds // 4)):
        with unannounced():
            verdicts = [verdict(draw(seed)) for seed in range(count)]
        for outcome, times in Counter(verdicts).most_common():
            which = [seed for seed, found in enumerate(verdicts) if found == outcome and found != "confirmed"]
            print(f"{draw.__name__}: {times} of {count} {outcome}", *which, flush=True)


if __name__ == "__main__":
    main()

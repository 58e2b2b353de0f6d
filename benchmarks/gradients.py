"""What a gradient in many keys costs beside a warm solve, and whether it is right on random rules.

python -m benchmarks.gradients [speed] [random] [--key lot_periods.each:public.hourly_fee] [--seeds 10]
"""

import argparse
import logging
import statistics
import time

import numpy as np

from benchmarks.timing import print_table, shown, use_one_core, verdict
from parkpermit.errors import InputError, ParkPermitError
from parkpermit.scenarios import keys, load, random_rules
from parkpermit.solvers import solve
from parkpermit.solvers.derivatives.gradient import why_no_derivatives
from tests.solvers.differences import FINE, differences, every_quantity

COLUMNS = ("lots.each.fee", "lots.each.search_minutes", "links.each.capacity", "demand.each.users")


def speed(town: str, key: str) -> None:
    """The solve and the gradient both include the baseline."""
    scenario = load(town)
    names, result, rounds = keys.expand_each(scenario, key), solve(scenario, "reduced"), []
    for number in range(1, 5):
        changed = scenario.with_settings(dict.fromkeys(names, 0.2 + 0.05 * number))
        times = [time.process_time()]
        result = solve(changed, "reduced", start=result)
        result.quantity("social_welfare")
        times.append(time.process_time())
        for quantity in ("social_welfare", "revenue"):
            result.gradient(quantity, names)
            times.append(time.process_time())
        rounds.append(np.diff(times))
    warm, first, further = (statistics.median(column) for column in zip(*rounds[1:], strict=True))
    print_table(
        ["town", "keys", "warm solve", "gradient", "a further quantity's", "in solves", "at most 2"],
        [
            (
                town,
                len(names),
                *map(shown, (warm, first, further)),
                f"{first / warm:.1f}",
                verdict(first <= 2 * warm),
            )
        ],
    )


def on_a_seed(seed: int) -> list[object]:
    """Every quantity, in one key of each column and in a scale."""
    try:
        result = solve(random_rules(seed), "reduced", FINE)
    except ParkPermitError:
        return [seed, 0, "", "it has no equilibrium"]
    if reason := why_no_derivatives(result.equilibrium):
        return [seed, 0, "", f"it has none {reason}"]
    random, quantities, misses = np.random.default_rng(seed), every_quantity(result), {}
    functions = [lambda solved, name=name: solved.quantity(name) for name in quantities]
    levels = np.abs([function(result) for function in functions])
    for column in (*COLUMNS, "choice.mode_scale"):
        try:
            key = str(random.choice(keys.expand_each(result.scenario, column)))
        except InputError:
            continue
        try:
            ours = np.array([result.gradient(name, key).item() for name in quantities])
        except ParkPermitError as error:
            return [seed, len(misses), "", f"refused: {error}"]
        theirs, size = differences(result, functions, key), keys.describe(result.scenario, key).value or 1
        relative = np.abs(ours - theirs) / (np.abs(theirs) + (1e-3 * levels + 1e-3) / size)
        misses |= {f"{name} in {key}": miss for name, miss in zip(quantities, relative, strict=True)}
    worst = max(misses, key=misses.__getitem__)
    return [seed, len(misses), f"{misses[worst]:.1e}", worst]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["speed", "random"])
    parser.add_argument("--town", default="newport-day")
    parser.add_argument("--key", default="lot_periods.each:public.hourly_fee")
    parser.add_argument("--seeds", type=int, default=10)
    given = parser.parse_args()
    logging.getLogger("parkpermit").setLevel(logging.ERROR)
    if "random" in given.parts:
        print_table(
            ["seed", "derivatives", "worst relative miss", "where"], map(on_a_seed, range(given.seeds))
        )
    if "speed" in given.parts:
        use_one_core()
        speed(given.town, given.key)


if __name__ == "__main__":
    main()

"""How good the searches' allocations are, beside pySOT's DYCORS and pymoo's GA. Nothing here is timed.

    python -m benchmarks.search           one seed on one scenario
    python -m benchmarks.search --full    ten seeds on three: about half an hour

Each finished run is kept in --out, so an interrupted benchmark resumes. Empty it after changing a method.
With $PARKPERMIT_DATA set, `exchange` also runs on cases/anaheim-parking there.
"""

import argparse
import json
import logging
import os
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.search_peers import PEERS, BlackBox
from benchmarks.timing import CASES, print_table, verdict
from parkpermit.scenarios import Scenario, load
from parkpermit.storage import write_json
from parkpermit.surrogate import optimize

BUDGET, EXCHANGE_BUDGET = 600, 60
METHODS = ("exchange", "mpec", "kriging", "rbf", "ga", "perturbation", *PEERS)
SIGNS = {"equity": 1, "welfare": -1}
TIE = 1e-9  # relative: values this close differ by the equilibrium's rounding alone


class Run(NamedTuple):
    losses: np.ndarray  # the least after each solve
    rules: int  # how many of the first solves were the usual rules, and no steps of the method


def run_of(scenario: Scenario, objective: str, method: str, seed: int, out: Path) -> Run:
    seed = 0 if method == "mpec" else seed  # it draws no random numbers
    path = out / f"{scenario.fingerprint[:12]}-{objective}-{method}-{seed}.2.json"
    if not path.exists():
        if method in PEERS:
            box = BlackBox(scenario, objective, BUDGET)
            PEERS[method](box, seed)
            values, rules = [each.value for each in box.cache.history], 0
        else:
            budget = EXCHANGE_BUDGET if method == "exchange" else BUDGET
            found = optimize(scenario, objective, method, budget, seed, verify=False, extras=False)
            values, rules = found.history["value"].tolist(), found.rule_evaluations
        write_json(path, {"format": 2, "values": values, "rules": rules})
    kept = json.loads(path.read_text())
    return Run(np.fmin.accumulate(SIGNS[objective] * np.array(kept["values"], float)), kept["rules"])


def no_worse(loss: float, other: float) -> bool:
    return loss <= other + TIE * abs(other)


def arrival(run: Run, best: float) -> float:
    """How many of its own solves it took to reach the best known value."""
    if not no_worse(run.losses[-1], best):
        return np.inf
    return max(int(np.argmax(no_worse(run.losses, best))) + 1 - run.rules, 0)


def quality_rows(runs: dict[str, list[Run]], objective: str) -> Iterator[list[object]]:
    best = min(run.losses[-1] for each in runs.values() for run in each)
    for method, each in runs.items():
        finals = np.array([run.losses[-1] for run in each])
        arrivals = [arrival(run, best) for run in each]
        shown = [
            f"{SIGNS[objective] * loss:.{6 if objective == 'equity' else 3}f}"
            for loss in (np.median(finals), finals.max())
        ]
        reached, needed = f"{np.isfinite(arrivals).sum()} of {len(each)}", np.median(arrivals)
        rules, most = max(run.rules for run in each), max(len(run.losses) - run.rules for run in each)
        steps = "" if np.isinf(needed) else f"{needed:.0f}" if needed else "0: a rule is best"
        yield [method, *shown, reached, rules, steps, most]


def target_rows(runs: dict[str, list[Run]], objective: str) -> list[object]:
    finals = {method: np.array([run.losses[-1] for run in each]) for method, each in runs.items()}
    median = {method: float(np.median(each)) for method, each in finals.items()}
    best = min(each.min() for each in finals.values())
    ahead = no_worse(median["kriging"], median["rbf"]), no_worse(median["rbf"], median["kriging"])
    return [
        verdict(all(no_worse(median["kriging"], median[peer]) for peer in PEERS)),
        verdict(median["kriging"] <= 1.01 * best) if objective == "equity" else "",
        verdict(no_worse(finals["exchange"].max(), best)),
        "tie" if all(ahead) else "Kriging" if ahead[0] else "RBF",
    ]


def city_folder(name: str = "anaheim-parking") -> Path | None:
    folder = Path(os.environ.get("PARKPERMIT_DATA", ""), "cases", name)
    return folder if folder.is_dir() else None


def city_rows(folder: Path) -> Iterator[list[object]]:
    for objective, sign in SIGNS.items():
        found = optimize(load(folder), objective, "exchange", EXCHANGE_BUDGET, verify=False)
        rules = found.baselines["value"]
        beats = verdict(bool((sign * found.value < sign * rules).all()))
        yield [
            objective,
            f"{found.value:.6g}",
            found.evaluations,
            *(f"{value:.6g}" for value in rules),
            beats,
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--full", action="store_true")
    parser.add_argument("--out", type=Path, default=Path("results/search-benchmark"))
    arguments = parser.parse_args()
    logging.getLogger("parkpermit").setLevel(logging.ERROR)
    names, seeds = (("yu2025", "grid", "grid-mixed"), range(10)) if arguments.full else (("grid",), range(1))

    quality, targets = [], []
    for name, objective in product(names, SIGNS):
        scenario = load(name if name == "yu2025" else CASES / name)
        runs = {m: [run_of(scenario, objective, m, seed, arguments.out) for seed in seeds] for m in METHODS}
        quality += [[name, objective, *row] for row in quality_rows(runs, objective)]
        targets.append([name, objective, *target_rows(runs, objective)])
    columns = ["method", "median", "worst", "runs at the best known", "rules solved first"]
    columns += ["own solves to it, median", "own solves, most"]
    print_table(["scenario", "objective", *columns], quality)
    print()
    columns = ["kriging no worse than peers", "within 1% of the best Gini", "every exchange run is best"]
    print_table(["scenario", "objective", *columns, "Kriging or RBF"], targets)

    print()
    if city := city_folder():
        rules = ["as given", "pro rata", "car owners first", "carless first"]
        print_table(["anaheim-parking", "exchange", "solves", *rules, "beats every rule"], city_rows(city))
    else:
        print(
            "anaheim-parking was skipped: set PARKPERMIT_DATA to a folder that holds cases/anaheim-parking."
        )


if __name__ == "__main__":
    main()

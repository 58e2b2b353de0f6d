"""The case study of Yu, Gao, Song and Du (2025), on a reconstruction of its district.

Run `python run_experiments.py`, or add --help for its options. Copy this file to start a study of your own.
"""

from functools import partial

from parkpermit.experiments import compare, run_batch, study, sweep
from parkpermit.scenarios import load
from parkpermit.surrogate import frontier, optimize

OBJECTIVES = ["equity", "welfare"]
METHODS = ["kriging", "rbf", "ga", "exchange"]
PERMITS = range(2000, 2801, 50)


def main(options: study.Options) -> None:
    scenario = load("yu2025")
    budget, short_budget = options.budget, min(options.budget, 60)  # exchange needs few solves

    # Table 3 and Figure 4: the three policies, by Pyomo and Ipopt.
    comparison = compare(scenario)

    # Tables 4 and 5: the paper's search, and ours. Then the fairest allocation if people take turns.
    kriging = {
        goal: optimize(scenario, goal, "kriging", budget, progress=True, extras=False) for goal in OBJECTIVES
    }
    exchange = {goal: optimize(scenario, goal, "exchange", short_budget) for goal in OBJECTIVES}
    taking_turns = scenario.with_settings({"equity.sharing": "rotating"})
    rotating = optimize(taking_turns, "equity", "exchange", short_budget)

    # Figures 5 and 6: the best allocation of each number of permits.
    quick_sweep = partial(sweep, method="exchange", budget=short_budget, verify=False)
    sweeps = {
        goal: quick_sweep(scenario, "policy.permits", PERMITS, goal, progress=True) for goal in OBJECTIVES
    }
    trade_off = frontier(scenario, budget=short_budget, progress=True)

    # Figure 3: every search from the same seeds. Finished runs are kept, so this resumes.
    batch = {
        "scenario": scenario,
        "command": "optimize",
        "options": {"budget": budget, "verify": False, "extras": False},
        "grid": {"seed": range(options.replications), "objective": OBJECTIVES, "method": METHODS},
    }
    runs = run_batch(batch, options.batch, options.jobs, progress=True)

    study.publish(study.Findings(comparison, kriging, exchange, rotating, sweeps, trade_off, runs), options)


if __name__ == "__main__":
    raise SystemExit(study.run(main))

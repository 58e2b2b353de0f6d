"""The case study of Yu, Gao, Song and Du (2025), on a reconstruction of its district.

Run `python run_experiments.py`, or add --help for its options. Copy this file to start a study of your own.
"""

from dataclasses import replace
from functools import partial

from parkpermit.experiments import compare, run_batch, study, sweep
from parkpermit.scenarios import load
from parkpermit.surrogate import frontier, optimize

OBJECTIVES = ["equity", "welfare"]
METHODS = ["kriging", "rbf", "ga", "exchange"]
PERMITS = range(2000, 2801, 50)


def main(plan: study.StudyPlan) -> None:
    scenario = load("yu2025")
    taking_turns = scenario.with_settings({"equity.sharing": "rotating"})
    short_budget = min(plan.budget, 60)  # exchange needs few solves
    by_kriging = partial(optimize, method="kriging", budget=plan.budget, extras=False)
    by_exchange = partial(optimize, method="exchange", budget=short_budget)
    over_permits = partial(
        sweep, scenario, "policy.permits", PERMITS, method="exchange", budget=short_budget, verify=False
    )

    with study.workers(plan.jobs, plan.scheduler) as workers:
        # Each `start` gives a function that waits for the result. They go in the order of the tables.
        start = workers.start
        by_paper = {goal: start(f"Kriging for {goal}", by_kriging, scenario, goal) for goal in OBJECTIVES}
        by_ours = {goal: start(f"Exchange for {goal}", by_exchange, scenario, goal) for goal in OBJECTIVES}
        rotating = start("Exchange for rotation", by_exchange, taking_turns, "equity")
        steps = {
            goal: start(f"Each number of permits, for {goal}", over_permits, goal) for goal in OBJECTIVES
        }
        trade_off = start("The frontier", frontier, scenario, budget=short_budget)

        # Table 3 and Figure 4: the three policies, by Pyomo and Ipopt.
        comparison = compare(scenario, "convex")
        study.show(study.table_3(comparison))

        # Tables 4 and 5: the paper's search, and ours. Then the fairest allocation if people take turns.
        kriging, exchange = {}, {}
        for goal in OBJECTIVES:
            kriging[goal], exchange[goal] = by_paper[goal](), by_ours[goal]()
            study.show(study.allocation_table(kriging[goal], exchange[goal]))
        study.show(study.allocations_compared(kriging, exchange, rotating()))

        # Figures 5 and 6: the best allocation of each number of permits.
        sweeps = {goal: steps[goal]() for goal in OBJECTIVES}
        findings = study.Findings(comparison, kriging, exchange, rotating(), sweeps, trade_off())
        study.show(study.claims_table(findings))

    # Figure 3: every search from the same seeds. Finished runs are kept, so this resumes.
    batch = {
        "scenario": scenario,
        "command": "optimize",
        "options": {"budget": plan.budget, "verify": False, "extras": False},
        "grid": {"seed": range(plan.replications), "objective": OBJECTIVES, "method": METHODS},
    }
    runs = run_batch(batch, plan.batch, plan.jobs, plan.scheduler, progress=True)
    study.publish(replace(findings, runs=runs), plan, searches_only=True)


if __name__ == "__main__":
    raise SystemExit(study.run(main))

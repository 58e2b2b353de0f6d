"""The command `sweep`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from parkpermit.experiments.cli import common, searches

if TYPE_CHECKING:
    from parkpermit.solvers import SolverSettings


def register(app: typer.Typer) -> None:
    app.command()(sweep)


def _search_options(
    method: searches.Method = None,
    budget: searches.Budget = None,
    seed: searches.Seed = None,
    limits: searches.Limits = None,
    verify: searches.Verify = None,
) -> dict[str, Any]:
    return common.given(method=method, budget=budget, seed=seed, limits=limits, verify=verify)


@common.options(search=_search_options, settings=common.solver_settings)
def sweep(
    *,
    scenario: common.ScenarioName,
    over: Annotated[
        list[str],
        Option(metavar="KEY=VALUES", help="A key, and START:STOP:STEP (with STOP) or A,B,C."),
    ],
    against: common.Against = None,
    objective: Annotated[
        str | None, Option(metavar="NAME", help="Re-optimise the allocation at each step: equity or welfare.")
    ] = None,
    search: dict[str, Any],
    jobs: common.Jobs = 1,
    scheduler: common.Scheduler = None,
    checkpoint: Annotated[
        Path | None,
        Option(metavar="DIR", help="Keep finished work here, and resume; with no objective, --out serves."),
    ] = None,
    policy: common.Policy = None,
    sets: common.Sets = None,
    formulation: common.Formulation = None,
    settings: "SolverSettings",
    plugins: common.Plugins = None,
    out: common.Out = None,
    report: common.Report = None,
    as_json: common.AsJson = False,
) -> None:
    """Solve at each value of one setting or key for cells."""
    from parkpermit import experiments
    from parkpermit.experiments.sweeps import load_for, parse_values
    from parkpermit.scenarios import InputError
    from parkpermit.scenarios.dotted import split_assignment

    key, text = split_assignment(over[0])
    if len(set(over)) > 1 or not key or not text:
        raise InputError(
            "Give --over once, as KEY=START:STOP:STEP or KEY=A,B,C; `parkpermit run` varies several keys"
        )
    with common.working(out, report):
        common.load_plugins(plugins)
        values = parse_values(text)
        changes, files = common.changes_from(sets, policy, varied=[key])
        swept = experiments.sweep(
            load_for(scenario, changes, {key: values[0]}, files),
            key,
            values,
            objective,
            formulation=formulation,
            solver=settings,
            progress=True,
            against=common.load_against(against),
            jobs=jobs,
            scheduler=scheduler,
            checkpoint=checkpoint or (None if objective else out),
            **search,
        )
    common.present(swept, out, as_json, report)
    reasons = {step: str(error) for step, error in swept.failures.items()}
    common.end_with_failures(reasons, len(swept.steps), "steps")

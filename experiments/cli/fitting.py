"""The commands `calibrate` and `uncertainty`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from parkpermit.experiments.cli import common
from parkpermit.failures import SOME_FAILED

if TYPE_CHECKING:
    from parkpermit.solvers import SolverSettings


def register(app: typer.Typer) -> None:
    for command in (calibrate, uncertainty):
        app.command()(command)


@common.options(settings=common.solver_settings)
def calibrate(
    *,
    scenario: common.ScenarioName,
    observed: Annotated[
        Path, Option(metavar="FILE", help="The counts: a table of measure, value, error, and where.")
    ],
    free: Annotated[
        list[str],
        Option(metavar="KEY[=LOW:HIGH]", help="A setting or cells to fit, with bounds if any. Repeatable."),
    ],
    budget: Annotated[int, Option(metavar="N", help="The most trials.")] = 200,
    policy: common.Policy = None,
    sets: common.Sets = None,
    formulation: common.Formulation = None,
    settings: "SolverSettings",
    plugins: common.Plugins = None,
    out: common.Out = None,
    report: common.Report = None,
    as_json: common.AsJson = False,
) -> None:
    """Fit keys to counts, with standard errors.

    The fit starts from the scenario's own values. A count that names no policy is of the scenario's.
    """
    from parkpermit import experiments

    with common.working(out, report):
        loaded = common.load_scenario(scenario, sets, plugins, policy, varied=free)
        found = experiments.calibrate(
            loaded, observed, free, budget=budget, formulation=formulation, solver=settings
        )
    common.present(found, out, as_json, report)
    if not found.converged:
        raise typer.Exit(SOME_FAILED)


@common.options(settings=common.solver_settings)
def uncertainty(
    *,
    scenario: common.ScenarioName,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=LOW:HIGH", help="A setting or cells to draw uniformly. Repeatable."),
    ] = None,
    estimates: Annotated[
        Path | None, Option(metavar="DIR", help="Draw the keys of this calibration from its covariance.")
    ] = None,
    draws: Annotated[int, Option(metavar="N", help="How many; a power of 2 is best.")] = 128,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same draws.")] = 0,
    policies: common.Policies = None,
    against: common.Against = None,
    jobs: common.Jobs = 1,
    scheduler: common.Scheduler = None,
    sets: common.Sets = None,
    formulation: common.Formulation = None,
    settings: "SolverSettings",
    plugins: common.Plugins = None,
    out: common.Out = None,
    report: common.Report = None,
    as_json: common.AsJson = False,
) -> None:
    """Put error bars on each policy's results.

    Start it again with the same --out to resume, or to add draws: finished ones are kept.
    """
    from parkpermit import experiments

    with common.working(out, report):
        found = experiments.uncertainty(
            common.load_scenario(scenario, sets, plugins, varied=vary),
            vary,
            estimates=estimates,
            draws=draws,
            seed=seed,
            policies=policies,
            formulation=formulation,
            solver=settings,
            jobs=jobs,
            scheduler=scheduler,
            plugins=plugins or (),
            checkpoint=out,
            progress=True,
            against=common.load_against(against),
        )
    common.present(found, out, as_json, report)
    first = found.failures.drop_duplicates("draw")[["draw", "policy", "reason"]].to_numpy()
    common.end_with_failures({f"draw {draw} ({kind})": why for draw, kind, why in first}, draws, "draws")

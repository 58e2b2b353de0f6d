"""The commands `optimize`, `price` and `frontier`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from parkpermit.experiments.cli import common

if TYPE_CHECKING:
    from parkpermit.solvers import SolverSettings

Method = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="kriging, gradient, exchange, mpec, rbf, ga or perturbation. By default kriging, or "
        "gradient for more than six real keys.",
    ),
]
Budget = Annotated[
    int | None,
    Option(metavar="N", help="The most solves in a search; 600 by default, and 2,000 for gradient."),
]
Seed = Annotated[int | None, Option(metavar="N", help="Of the search's random numbers; 0 by default.")]
Jobs = Annotated[int | None, Option(metavar="N", help="Processes that share a search; -1 for every core.")]
Limits = Annotated[
    list[str] | None,
    Option(
        "--limit",
        metavar="WHO=LEAST:MOST",
        help="Permits of a group in all (carless=100:400), or of each row that matches "
        "ORIGIN,DESTINATION,GROUP (*,*,carless=10:). Repeatable.",
    ),
]
Verify = Annotated[
    bool | None,
    Option("--verify/--no-verify", help="Solve the best point once more, by Ipopt. On by default."),
]


def register(app: typer.Typer) -> None:
    for command in (optimize, price, frontier):
        app.command()(command)


def _search_options(
    method: Method = None,
    budget: Budget = None,
    seed: Seed = None,
    jobs: Jobs = None,
    limits: Limits = None,
    verify: Verify = None,
) -> dict[str, Any]:
    return common.given(method=method, budget=budget, seed=seed, jobs=jobs, limits=limits, verify=verify)


@common.options(search=_search_options, settings=common.solver_settings)
def optimize(
    *,
    scenario: common.ScenarioName,
    objective: Annotated[
        str,
        Option(
            metavar="NAME",
            help="equity, welfare, surplus, social_welfare, social_welfare_free_rationing, revenue, "
            "social_cost, or min: or max: before any number of the summary.",
        ),
    ] = "equity",
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=LOW:HIGH", help="Search over this setting or these table cells. Repeatable."),
    ] = None,
    require: Annotated[
        list[str] | None,
        Option(metavar="CONDITION", help='What a design must meet, as in "gini<=0.2". Repeatable.'),
    ] = None,
    allocate: Annotated[
        str | None,
        Option(metavar="NAME", help="Optimise the allocation at each design too: equity or welfare."),
    ] = None,
    starts: Annotated[
        int | None, Option(metavar="N", help="From how many designs gradient or mpec descends.")
    ] = None,
    search: dict[str, Any],
    checkpoint: Annotated[
        Path | None, Option(metavar="FILE", help="Keep finished solves here, and resume from them.")
    ] = None,
    scheduler: common.Scheduler = None,
    against: common.Against = None,
    policy: common.Policy = None,
    sets: common.Sets = None,
    formulation: common.Formulation = None,
    settings: "SolverSettings",
    plugins: common.Plugins = None,
    out: common.Out = None,
    report: common.Report = None,
    period: common.Period = None,
    as_json: common.AsJson = False,
) -> None:
    """Search for the best allocation of permits, or with --vary for the best design."""
    from parkpermit import surrogate

    search |= common.given(
        checkpoint=checkpoint,
        vary=vary or None,
        require=require,
        allocate=allocate,
        scheduler=scheduler,
        starts=starts,
    )
    with common.working(out, report):
        loaded = common.load_scenario(scenario, sets, plugins, policy, varied=vary)
        common.require_period(loaded, period)
        search |= common.given(against=common.load_against(against))
        best = surrogate.optimize(
            loaded, objective, formulation=formulation, solver=settings, progress=True, **search
        )
    common.present(best, out, as_json, report, period)


@common.options(settings=common.solver_settings)
def price(
    *,
    scenario: common.ScenarioName,
    occupancy: Annotated[float, Option(metavar="SHARE", help="The share of spaces to fill.")] = 0.85,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=LOW:HIGH", help="The fees to set; by default each public lot's in each period."),
    ] = None,
    budget: Annotated[int | None, Option(metavar="N", help="The most solves; 300 by default.")] = None,
    verify: Verify = None,
    against: common.Against = None,
    policy: common.Policy = None,
    sets: common.Sets = None,
    formulation: common.Formulation = None,
    settings: "SolverSettings",
    plugins: common.Plugins = None,
    out: common.Out = None,
    report: common.Report = None,
    period: common.Period = None,
    as_json: common.AsJson = False,
) -> None:
    """Set the fees that hold lots at a target occupancy."""
    from parkpermit import surrogate

    with common.working(out, report):
        loaded = common.load_scenario(scenario, sets, plugins, policy, varied=vary)
        common.require_period(loaded, period)
        how = common.given(
            vary=vary or None, budget=budget, verify=verify, against=common.load_against(against)
        )
        priced = surrogate.price_for_occupancy(
            loaded, occupancy, formulation=formulation, solver=settings, progress=True, **how
        )
    common.present(priced, out, as_json, report, period)


@common.options(settings=common.solver_settings)
def frontier(
    *,
    scenario: common.ScenarioName,
    points: Annotated[int | None, Option(metavar="N", help="The most allocations; 9 by default.")] = None,
    budget: Annotated[int | None, Option(metavar="N", help="Solves for each point; 60 by default.")] = None,
    limits: Limits = None,
    sets: common.Sets = None,
    formulation: common.Formulation = None,
    settings: "SolverSettings",
    plugins: common.Plugins = None,
    out: common.Out = None,
    report: common.Report = None,
    as_json: common.AsJson = False,
) -> None:
    """Trace the trade-off between equity and welfare."""
    from parkpermit import surrogate
    from parkpermit.experiments.frontiers import Frontier

    search = common.given(points=points, budget=budget, limits=limits)
    with common.working(out, report):
        loaded = common.load_scenario(scenario, sets, plugins)
        table = surrogate.frontier(loaded, formulation=formulation, solver=settings, progress=True, **search)
    found = Frontier(loaded, table, search | {"formulation": formulation, "solver": vars(settings)})
    common.present(found, out, as_json, report)

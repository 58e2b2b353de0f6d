"""The commands `solvers`, `export` and `table`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from parkpermit.experiments.cli import common
from parkpermit.experiments.reports.terminal import say, say_json, say_pairs, tell

if TYPE_CHECKING:
    from parkpermit.solvers import SolverSettings


def register(app: typer.Typer) -> None:
    for command in (solvers, export, table):
        app.command()(command)


def solvers(plugins: common.Plugins = None, as_json: common.AsJson = False) -> None:
    """Show the solvers found, where, and what each can solve."""
    from parkpermit.models.formulations import REDUCED, algebraic_formulations
    from parkpermit.notices import announce
    from parkpermit.solvers.algebraic.backends.discovery import HOW_TO_GET, survey
    from parkpermit.solvers.settings import NEWTON

    with common.working():
        common.load_plugins(plugins)
        backends = survey()
        announce(notice for backend in backends for notice in backend.notices)
        found = {backend.name: (backend.source, algebraic_formulations()) for backend in backends}
    found[NEWTON] = "part of parkpermit", [REDUCED]
    if as_json:
        listed = [{"name": name, "source": source, "solves": can} for name, (source, can) in found.items()]
        say_json({"format": 1, "solvers": listed})
        return
    for name, (source, can) in found.items():
        say(name)
        say_pairs({"in use": source, "solves": ", ".join(can)})
    for name in HOW_TO_GET.keys() - found.keys():
        say(f"{name} is not installed. {HOW_TO_GET[name]}")
    say("--solver also takes any other name that Pyomo knows, or the path of an AMPL-style executable.")


@common.options(settings=common.solver_settings)
def export(
    *,
    scenario: common.ScenarioName,
    file: Annotated[Path, Argument(metavar="FILE", help="The file to write: NAME.nl or NAME.gms.")],
    policy: common.Policy = None,
    sets: common.Sets = None,
    formulation: Annotated[
        str | None,
        Option("--formulation", metavar="NAME", help="convex (the default), complementarity or gap."),
    ] = None,
    keep_pairs: Annotated[
        bool,
        Option("--keep-pairs", help="Write complementarity as a square system with its pairs, for PATH."),
    ] = False,
    at_equilibrium: Annotated[
        bool, Option("--at-equilibrium", help="Start at the equilibrium, even if that takes a solve.")
    ] = False,
    settings: "SolverSettings",
    plugins: common.Plugins = None,
    as_json: common.AsJson = False,
) -> None:
    """Write the algebraic model for AMPL solvers or GAMS.

    A model that needs corrections to be exact is solved for them first. The names of a .nl file's variables
    and constraints go beside it, in NAME.col and NAME.row.
    """
    from parkpermit.solvers.algebraic.export import export as write_model

    formulation = formulation or ("complementarity" if keep_pairs else "convex")
    with common.working():
        loaded = common.load_scenario(scenario, sets, plugins, policy)
        files = write_model(
            loaded, file, formulation, settings, keep_pairs=keep_pairs, at_equilibrium=at_equilibrium
        )
    if as_json:
        say_json({"format": 1, "formulation": formulation, "files": list(map(str, files))})
    tell(f"Wrote {', '.join(map(str, files))}")


def table(
    scenario: common.ScenarioName,
    policy: common.Policy = None,
    sets: common.Sets = None,
    formulations: Annotated[
        list[str] | None, Option("--formulation", metavar="NAME", help="Repeatable. By default, all.")
    ] = None,
    names: Annotated[
        list[str] | None,
        Option("--solver", metavar="NAME", help="Repeatable. By default, all that are found."),
    ] = None,
    time_limit: common.TimeLimit = None,
    tolerance: common.Tolerance = None,
    gap: common.Gap = None,
    solver_log: common.SolverLog = False,
    plugins: common.Plugins = None,
    out: common.Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Tabulate formulations by solvers on one scenario.

    Shows variables, constraints, iterations, seconds, residual and price. --out gets CSV and LaTeX.
    """
    from parkpermit.experiments.reports.tabular import show
    from parkpermit.experiments.solver_table import solver_table

    with common.working(out):
        settings = common.solver_settings(None, None, time_limit, tolerance, solver_log, gap)
        loaded = common.load_scenario(scenario, sets, plugins, policy)
        found = solver_table(loaded, formulations or (), names or (), settings, progress=True)
    if out is not None:
        found.save(out)
        tell(f"Saved in {out}")
    if as_json:
        say_json(found.summary())
    else:
        show(found.formatted(), found.title)
    common.end_with_failures(found.failures, len(found.table), "solves")

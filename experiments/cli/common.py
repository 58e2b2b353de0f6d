"""The options that commands share, and the steps before and after their work."""

import inspect
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from parkpermit.experiments.reports.terminal import say_json, tell
from parkpermit.failures import SOME_FAILED, listed
from parkpermit.progress import stage, status_lines

if TYPE_CHECKING:
    from parkpermit.scenarios import Scenario
    from parkpermit.solvers import SolverSettings

ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="A scenario's folder, or a bundled one's name (yu2025, newport).")
]
Sets = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a setting or table cells, as in policy.permits=2400 or lots.garage.fee=3. Repeatable.",
    ),
]
Policy = Annotated[str | None, Option("--policy", metavar="KIND", help="none, booking, permits or optimum.")]
Out = Annotated[Path | None, Option("--out", metavar="DIR", help="Write the results into this folder.")]
AsJson = Annotated[bool, Option("--json", help="Print the summary as JSON, and nothing else.")]
Report = Annotated[
    bool | None,
    Option(
        "--report/--no-report",
        help="Add report.html, maps, LaTeX tables and figures to --out. On by default, except for solve.",
    ),
]
Period = Annotated[
    str | None,
    Option("--period", metavar="NAME", help="The period that the report maps; by default the fullest."),
]
Plugins = Annotated[
    list[str] | None,
    Option(
        "--plugin",
        metavar="FILE",
        help="A Python file that registers your own measures, formulations or methods. Repeatable.",
    ),
]
Formulation = Annotated[
    str | None,
    Option(
        "--formulation",
        metavar="NAME",
        help="convex, complementarity, gap or reduced. By default it goes by the size.",
    ),
]
Solver = Annotated[
    str | None,
    Option("--solver", metavar="NAME", help="ipopt, pounce, newton, a name that Pyomo knows, or a path."),
]
SolverOptions = Annotated[
    list[str] | None, Option("--solver-option", metavar="KEY=VALUE", help="Passed to the solver. Repeatable.")
]
TimeLimit = Annotated[float | None, Option("--time-limit", metavar="SECONDS", help="For each solve.")]
Tolerance = Annotated[
    float | None,
    Option("--tolerance", metavar="PEOPLE", help="The largest residual accepted; 0.001 by default."),
]
SolverLog = Annotated[bool, Option("--solver-log", help="Show the solver's own log on standard error.")]


def assignments(texts: Sequence[str] | None) -> dict[str, object]:
    from parkpermit.scenarios.settings import parse_assignment

    return dict(map(parse_assignment, texts or ()))


def load_scenario(
    name: str, sets: Sequence[str] | None, plugins: Sequence[str] | None = None, policy: str | None = None
) -> "Scenario":
    from parkpermit.scenarios import load

    load_plugins(plugins)
    with stage("Reading the scenario"):
        return load(name, settings_from(sets, policy))


def settings_from(sets: Sequence[str] | None, policy: str | None) -> dict[str, object]:
    from parkpermit.scenarios import InputError

    settings = assignments(sets)
    if policy is not None and settings.setdefault("policy.kind", policy) != policy:
        raise InputError("--policy and --set policy.kind name different policies; give only one of them")
    return settings


def load_plugins(names: Sequence[str] | None) -> None:
    if names:
        from parkpermit.execution.plugins import activate, read_plugin

        activate(tuple(map(read_plugin, names)))


def solver_settings(
    solver: Solver = None,
    solver_options: SolverOptions = None,
    time_limit: TimeLimit = None,
    tolerance: Tolerance = None,
    solver_log: SolverLog = False,
) -> "SolverSettings":
    from parkpermit.solvers import SolverSettings

    tolerance = SolverSettings.tolerance if tolerance is None else tolerance
    return SolverSettings(solver, assignments(solver_options), time_limit, tolerance, solver_log)


def options(**groups: Callable[..., object]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Shares options among commands: a named parameter gives way to those of the function that makes it."""
    members = {name: inspect.signature(make).parameters for name, make in groups.items()}

    def expand(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def expanded(**given: Any) -> None:
            made = {name: groups[name](**{key: given.pop(key) for key in members[name]}) for name in groups}
            command(**given, **made)

        parameters = [
            member.replace(kind=member.KEYWORD_ONLY)
            for name, own in inspect.signature(command).parameters.items()
            for member in members.get(name, {name: own}).values()
        ]
        vars(expanded)["__signature__"] = inspect.Signature(parameters)
        expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return expanded

    return expand


@contextmanager
def working(out: Path | None = None, report: bool | None = None) -> Iterator[None]:
    """Refuses an unusable `--out` before the work, shows that the work goes on, and keeps it off stdout."""
    from parkpermit.scenarios import InputError
    from parkpermit.scenarios.guards import require_usable

    if out is not None:
        require_usable(out)
    elif report:
        raise InputError("--report and --period need a folder to write the report into; add --out DIR")
    with redirect_stdout(sys.stderr), status_lines("Working"):
        yield


def require_period(scenario: "Scenario", period: str | None) -> None:
    """Refuses an unknown `--period` before the work."""
    from parkpermit.experiments.reports.periods import period_number

    if period is not None:
        period_number(scenario, period)


def present(
    found: Any, out: Path | None, as_json: bool, report: bool | None, period: str | None = None
) -> None:
    """Saves first and prints second, so that a closed pipe loses nothing."""
    from parkpermit.experiments.reports.kinds import view_of
    from parkpermit.experiments.reports.saving import save

    with redirect_stdout(sys.stderr), status_lines("Summing up" if out is None else "Saving"):
        summary = found.summary()  # which may solve without sharing, and so take a while
        if out is not None:
            save(found, out, report is not False, period)
    if as_json:
        say_json(summary)
    else:
        view_of(found).show()
    if out is not None:
        tell(f"Saved in {out}" + (f"; open {out / 'report.html'}" if report is not False else ""))


def end_with_failures(reasons: Mapping[str, str], total: int, what: str) -> None:
    """Names the parts that have no result, and ends with the exit code that says there are some."""
    if reasons:
        tell(f"{len(reasons):,} of {total:,} {what} gave no result:")
        for line in listed(reasons):
            tell(f"- {line}")
        raise typer.Exit(SOME_FAILED)

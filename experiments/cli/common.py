"""The options that commands share, and the steps before and after their work."""

import inspect
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from parkpermit.errors import InputError
from parkpermit.experiments.reports.terminal import say_json, tell
from parkpermit.failures import SOME_FAILED, listed
from parkpermit.notices import announce
from parkpermit.progress import stage, status_lines

if TYPE_CHECKING:
    from parkpermit.scenarios import Scenario
    from parkpermit.solvers import SolverSettings

ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="A scenario's folder, or a bundled one's name (yu2025, newport).")
]
SetOptions = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a setting or table cells, as in policy.permits=2400 or lots.garage.fee=3. Repeatable.",
    ),
]
WithFiles = Annotated[
    list[Path] | None,
    Option("--with", metavar="FILE", help="Lay a TOML file of settings over the scenario's. Repeatable."),
]
_POLICIES = "none, booking, permits, assigned, optimum or one of the scenario's own"
Policy = Annotated[str | None, Option("--policy", metavar="KIND", help=f"{_POLICIES}.")]
Policies = Annotated[
    list[str] | None,
    Option("--policy", "--policies", metavar="KIND", help=f"Solve only these: {_POLICIES}. Repeatable."),
]
Against = Annotated[
    str | None,
    Option("--against", metavar="SCENARIO", help="Measure gains from this scenario, under its own policy."),
]
Jobs = Annotated[int, Option(metavar="N", help="Worker processes here; -1 for one on each core.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Send the work to this Dask scheduler's workers.")
]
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
Gap = Annotated[
    float | None,
    Option("--gap", metavar="SHARE", help="The relative gap accepted at an infinite scale; 1e-8 by default."),
]
SolverLog = Annotated[bool, Option("--solver-log", help="Show the solver's own log on standard error.")]


@dataclass(frozen=True)
class Changes:
    """What a command's parameter `sets` holds."""

    sets: SetOptions = None
    with_files: WithFiles = None


Sets = Changes | None


def assignments(texts: Sequence[str] | None) -> dict[str, object]:
    from parkpermit.scenarios.dotted import parse_assignment

    pairs = list(map(parse_assignment, texts or ()))
    last = dict(pairs)
    overruled = [(key, value) for key, value in pairs if value != last[key]]
    announce(f"{key} is set to {value} and then to {last[key]}, which holds." for key, value in overruled)
    return last


def changes_from(
    sets: Sets, policy: str | None = None, varied: Sequence[str] | None = None
) -> tuple[dict[str, object], list[Path]]:
    """The settings and the files for `load`. `varied` has the command's own `KEY=RANGE`s."""
    from parkpermit.scenarios.dotted import split_assignment

    sets = sets or Changes()
    settings, files = assignments(sets.sets), sets.with_files or []
    if policy is not None and settings.setdefault("policy.kind", policy) != policy:
        raise InputError("--policy and --set policy.kind name different policies; give only one of them")
    factors = [key for key, _ in map(split_assignment, varied or ()) if key.endswith(".factor")]
    fixed = _laid(files) | settings if factors else {}
    for key in filter(fixed.__contains__, factors):
        announce([f"{key} is varied, so its set value, {fixed[key]}, is left out: the two would multiply."])
        settings[key] = 1
    return settings, files


def settings_from(sets: Sets) -> dict[str, object]:
    """All as dotted keys, for a command that makes a scenario."""
    settings, files = changes_from(sets)
    return _laid(files) | settings


def _laid(files: Sequence[Path]) -> dict[str, object]:
    from parkpermit.scenarios.overlays import read_overlays

    return read_overlays(files).changes


def load_scenario(
    name: str,
    sets: Sets,
    plugins: Sequence[str] | None = None,
    policy: str | None = None,
    varied: Sequence[str] | None = None,
) -> "Scenario":
    from parkpermit.scenarios import load

    load_plugins(plugins)
    with stage("Reading the scenario"):
        return load(name, *changes_from(sets, policy, varied))


def load_against(name: str | None) -> "Scenario | None":
    """As its files have it: `--set` and `--with` say what differs from it."""
    from parkpermit.scenarios import load

    try:
        with stage("Reading the scenario to measure gains from"):
            return None if name is None else load(name)
    except InputError as error:
        raise InputError(f"--against: {problem}" for problem in error.problems) from None


def load_plugins(names: Sequence[str] | None) -> None:
    if names:
        from parkpermit.execution.plugins import activate, read_plugin

        activate(tuple(map(read_plugin, names)))


def given(**options: Any) -> dict[str, Any]:
    """The rest keep the defaults of the function that takes them."""
    return {name: value for name, value in options.items() if value is not None}


def solver_settings(
    solver: Solver = None,
    solver_options: SolverOptions = None,
    time_limit: TimeLimit = None,
    tolerance: Tolerance = None,
    solver_log: SolverLog = False,
    gap: Gap = None,
) -> "SolverSettings":
    from parkpermit.solvers import SolverSettings

    tolerance = SolverSettings.tolerance if tolerance is None else tolerance
    gap = SolverSettings.gap if gap is None else gap
    return SolverSettings(solver, assignments(solver_options), time_limit, tolerance, solver_log, gap)


def options(**groups: Callable[..., object]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Shares options among commands: a named parameter gives way to those of the function that makes it."""
    members = {name: inspect.signature(make).parameters for name, make in groups.items()}

    def expand(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def expanded(**values: Any) -> None:
            made = {name: groups[name](**{key: values.pop(key) for key in members[name]}) for name in groups}
            command(**values, **made)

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

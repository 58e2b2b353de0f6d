"""Reads a batch file and checks all of it, before the first run."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from parkpermit import storage
from parkpermit.errors import some_of, suggest
from parkpermit.execution.plugins import Plugin, activate, code_marks, read_plugin
from parkpermit.execution.store import digest
from parkpermit.experiments.batch.commands import COMMANDS, command_from, is_setting, settings_in
from parkpermit.experiments.batch.districts import DISTRICT_KEY, DISTRICTS, arguments_in, make_district
from parkpermit.experiments.sweeps import load_for, parse_values
from parkpermit.notices import announce, unannounced
from parkpermit.scenarios import InputError, Scenario, keys
from parkpermit.scenarios.dotted import dotted_keys, split_assignment
from parkpermit.scenarios.folders import BUNDLED, bundled_names
from parkpermit.scenarios.overlays import read_overlays
from parkpermit.scenarios.reading.log import InputLog, quoted
from parkpermit.scenarios.reading.settings_file import read_toml
from parkpermit.scenarios.schema import SETTINGS_FILE
from parkpermit.solvers.arguments import require_scenario
from parkpermit.solvers.baseline import matching_rows
from parkpermit.solvers.result import revision_for

BATCH_FORMAT = 1
MOST_RUNS = 100_000
_MOST_PROBLEMS = 30
_KEYS = ("format", "scenario", "command", "plugins", "with", "against", "options", "grid")
_WITH = "with"

Place = Callable[[str], str]


@dataclass(frozen=True)
class Plan:
    scenario: Scenario  # before any run's settings; of a district, the first run's
    district: str | None
    command: str
    plugins: tuple[Plugin, ...]
    fixed: dict[str, Any]
    grid: dict[str, list[Any]]
    laid: dict[str, Any] = field(default_factory=dict)  # the keys of the files that every run has
    laid_by_grid: dict[str, dict[str, Any]] = field(default_factory=dict)  # for each value of `grid.with`
    against: Scenario | None = None
    names: tuple[str, ...] = ()  # of each run, from everything that its result depends on

    def choices(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """All of a run's options and settings, with its files spelt out."""
        return _choices(self.laid, self.laid_by_grid, self.fixed, point)

    def runs(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Each run's name, and its values of the grid's keys. The last key varies fastest."""
        return zip(self.names, _points(self.grid), strict=True)


def read_plan(
    batch: str | PathLike[str] | Mapping[str, Any],
    settings: Mapping[str, object],
    prepare: Callable[[int], None],
    with_files: Iterable[str | Path] = (),
    against: Scenario | None = None,
) -> Plan:
    """`settings` change the scenario as the file's own options do, and come before them.

    `prepare` gets the number of runs before the slow part, in which each combination is checked.
    """
    data, home, place = _contents(batch)
    if data.get("format", BATCH_FORMAT) != BATCH_FORMAT:
        raise InputError(
            f"{place('format')}: this parkpermit reads format {BATCH_FORMAT}, not {data['format']}; "
            "upgrade parkpermit if the batch was written for a newer one"
        )
    problems = InputLog()
    problems.errors += [f"{place(key)}: unknown key; {_home_of(key)}" for key in data if key not in _KEYS]
    plugins: tuple[Plugin, ...] = ()
    with _at(place("plugins"), problems):
        named = data.get("plugins", [])
        plugins = tuple(read_plugin(str(n), home) for n in (named if isinstance(named, list) else [named]))
        activate(plugins)
    command = str(data.get("command", ""))
    if command not in COMMANDS:
        fault = f"{quoted(command)} is not known" if command else "it is missing"
        problems.errors.append(f"{place('command')}: {fault}; {suggest(command, COMMANDS)}")
    fixed = _section(data, "options", place, problems) | dict(settings)
    grid = _grid(_section(data, "grid", place, problems), place, problems)
    # These two may stand at the top or among the options.
    files, other = (fixed.pop(key, data.get(key)) for key in (_WITH, "against"))
    laid, laid_by_grid = dict[str, Any](), dict[str, dict[str, Any]]()
    with _at(place(_WITH), problems):
        laid = _laid(files or [], home) | _laid(with_files, Path())
    for value in grid.get(_WITH, ()):
        with _at(place(f"grid.{_WITH}"), problems):
            laid_by_grid[str(value)] = _laid(value, home)
    with _at(place("against"), problems):
        against = _scenario(other, home, {}) if against is None and other is not None else against
        if against is not None:
            require_scenario(against, "against")
    announce(f"{key} is both an option and in the grid; the grid holds." for key in grid if key in fixed)
    fixed = {key: _anchored(key, value, home) for key, value in fixed.items() if key not in grid}
    grid = {key: [_anchored(key, value, home) for value in values] for key, values in grid.items()}

    def where(key: str) -> str:
        return place(f"grid.{key}") if key in grid else key if key in settings else place(f"options.{key}")

    given, scenario = data.get("scenario"), None
    first = _choices(laid, laid_by_grid, fixed, next(_points(grid)))
    district = (
        given if isinstance(given, str) and given in DISTRICTS and not _is_folder(given, home) else None
    )
    with _at(place("scenario"), problems):
        scenario = make_district(district, first) if district else _scenario(given, home, settings_in(first))
    whole = None
    with suppress(InputError), unannounced():
        whole = scenario and scenario.with_settings(settings_in(first))
    for key, values in ({key: [value] for key, value in fixed.items()} | grid).items():
        # A key may belong to a rule that other keys make. If they do not, the first run's check says why.
        needs_others = (
            whole is None and is_setting(key) and (laid or laid_by_grid or key.startswith("rules."))
        )
        for value in () if key == _WITH or needs_others else values:
            with _at(where(key), problems):
                _check_alone(key, value, command, whole or scenario, district)
                if command == "optimize" and "vary" not in first:
                    _require_permits(settings_in({key: value}))
    _raise_distinct(problems)
    given_keys = [*laid, *(key for keys_laid in laid_by_grid.values() for key in keys_laid), *fixed, *grid]
    varied = {key for vary in grid.get("vary", [fixed.get("vary")]) for key in _varied_factors(vary)}
    announce(
        f"{key} is varied, so its set value is left out: the two would multiply."
        for key in sorted(varied.intersection(given_keys))
    )
    assert scenario is not None
    prepare(math.prod(map(len, grid.values())))
    plan = Plan(scenario, district, command, plugins, fixed, grid, laid, laid_by_grid, against)
    with unannounced():
        return replace(plan, names=_name_runs(plan, where))


def _choices(
    laid: dict[str, Any], laid_by_grid: dict[str, Any], fixed: dict[str, Any], point: Mapping[str, Any]
) -> dict[str, Any]:
    own = {key: value for key, value in point.items() if key != _WITH}
    choices = laid | laid_by_grid.get(str(point.get(_WITH)), {}) | fixed | own
    varied = _varied_factors(choices.get("vary"))
    return {key: value for key, value in choices.items() if key not in varied}


def _varied_factors(vary: object) -> set[str]:
    texts = vary if isinstance(vary, list | tuple) else [vary]
    named = (split_assignment(text)[0] for text in texts if isinstance(text, str))
    return {key for key in named if key.endswith(".factor")}


def _laid(files: Any, home: Path) -> dict[str, Any]:
    """The keys of one file of settings, or of several. An empty name stands for none."""
    is_one = isinstance(files, str) or not isinstance(files, Iterable)
    paths = [home / Path(str(name)).expanduser() for name in ([files] if is_one else files) if name != ""]
    changes = read_overlays(paths).changes
    if others := [key for key in changes if not is_setting(key)]:
        raise InputError(f"{some_of(others)}: no setting of a scenario; put an option under [options]")
    return storage.plain(changes, infinity="inf")


def _contents(batch: str | PathLike[str] | Mapping[str, Any]) -> tuple[Mapping[str, Any], Path, Place]:
    if isinstance(batch, Mapping):
        return batch, Path(), str
    path, notices = Path(batch), list[str]()
    if not path.is_file():
        raise InputError(f"{path} is not a file; give the path of a batch file, such as study.toml")
    toml = read_toml(path, notices)
    announce(notices)
    return toml.data, path.parent, toml.place


def _home_of(key: str) -> str:
    is_option = any(key in command.model_fields for command in COMMANDS.values())
    belongs_below = is_option or is_setting(key) or f"{key}.".startswith(DISTRICT_KEY)
    return "put it under [options] or [grid]" if belongs_below else suggest(key, _KEYS)


@contextmanager
def _at(place: str, problems: InputLog) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        problems.errors += [f"{place}: {problem}" for problem in error.problems]


def _raise_distinct(problems: InputLog) -> None:
    if problems.errors:
        raise InputError(list(dict.fromkeys(problems.errors))[:_MOST_PROBLEMS])


def _section(data: Mapping[str, Any], name: str, place: Place, problems: InputLog) -> dict[str, Any]:
    """A section with dotted keys, whether or not they were written in quotes."""
    if not isinstance(section := data.get(name, {}), Mapping):
        problems.errors.append(f"{place(name)}: it should be a section; write [{name}] with its keys below")
        return {}
    flat = dotted_keys(section)
    return {key: storage.plain(list(v) if isinstance(v, range) else v, "inf") for key, v in flat.items()}


def _grid(section: dict[str, Any], place: Place, problems: InputLog) -> dict[str, list[Any]]:
    grid = {}
    for key, given in section.items():
        with _at(place(f"grid.{key}"), problems):
            if given == []:
                raise InputError("the list is empty; give at least one value, or take the key out")
            values = parse_values(given) if isinstance(given, str) else given
            grid[key] = values if isinstance(values, list) else [values]
    if (count := math.prod(map(len, grid.values()))) > MOST_RUNS:
        raise InputError(
            f"{place('grid')}: {count:,} runs are more than the limit of {MOST_RUNS:,}; split it"
        )
    return grid


def _points(grid: Mapping[str, list[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(grid, values, strict=True)) for values in product(*grid.values()))


def _anchored(key: str, value: Any, home: Path) -> Any:
    """A solver's path is relative to the batch file, as the scenario's is."""
    is_path = key == "solver" and isinstance(value, str) and Path(value).name != value
    return str((home / Path(value).expanduser()).absolute()) if is_path else value


def _scenario(given: object, home: Path, first_settings: Mapping[str, Any]) -> Scenario:
    if isinstance(given, Scenario):
        return given
    if hasattr(given, "component_objects"):
        require_scenario(given)
    if not isinstance(given, str | PathLike):
        raise InputError('give a folder, relative to the batch file, or a bundled name: scenario = "yu2025"')
    is_bundled = given in bundled_names() and not _is_folder(given, home)
    path = BUNDLED / given if is_bundled else home / Path(given).expanduser()
    return load_for(path, {}, first_settings)


def _is_folder(name: str | PathLike[str], home: Path) -> bool:
    """A user's own scenario comes before one of ours with the same name."""
    return (home / name / SETTINGS_FILE).exists()


def _check_alone(key: str, value: Any, command: str, scenario: Scenario | None, district: str | None) -> None:
    """What is wrong with one value, whatever the others are."""
    if key.startswith(DISTRICT_KEY):
        if not district:
            raise InputError(f"it needs a synthetic scenario; {suggest('', DISTRICTS)}")
    elif not is_setting(key):
        if command in COMMANDS:
            command_from(command, {key: value}).check()
    elif scenario is not None:
        try:
            keys.check(scenario, *settings_in({key: value}).popitem())
        except InputError as error:
            raise InputError(problem.removeprefix(f"{key}: ") for problem in error.problems) from None


def _require_permits(settings: Mapping[str, Any]) -> None:
    if settings.get("policy.kind", "permits") != "permits":
        raise InputError("a search is always under the policy 'permits'; take the other policies out")


class _Input(NamedTuple):
    code: str
    fingerprint: str
    settings: dict[str, Any]


def _name_runs(plan: Plan, where: Place) -> tuple[str, ...]:
    """Checks each combination against the scenario's tables on the way."""
    plugins = [plugin.text for plugin in plan.plugins]
    other = [plan.against.fingerprint] if plan.against else []
    other_settings = plan.against and plan.against.settings.as_dict()
    problems, names = InputLog(), []
    inputs: dict[str, _Input] = {}
    for point in _points(plan.grid):
        choices = plan.choices(point)
        settings = settings_in(choices)
        command = command_from(plan.command, choices, plan.against)
        try:
            seen = digest(settings, arguments_in(choices), command.model_dump(include=command.NEED_SCENARIO))
            if seen not in inputs:
                scenario = make_district(plan.district, choices) if plan.district else plan.scenario
                changed = scenario.with_settings(settings)
                command.check_on(changed)
                if plan.against:
                    matching_rows(changed, plan.against)
                code = digest(revision_for(*command._policies_solved(changed)), plan.command, plugins)
                inputs[seen] = _Input(code, changed.fingerprint, changed.settings.as_dict())
            given, options = inputs[seen], command.model_dump(exclude_defaults=True)
            named = given.settings, other_settings, options, plan.command, plan.district
            marks = code_marks(*named, plugins=plan.plugins)
            names.append(digest(given.code, given.fingerprint, options, *other, *marks))
        except InputError as error:
            problems.errors += [_placed(problem, choices, where) for problem in error.problems]
            if len(set(problems.errors)) >= _MOST_PROBLEMS:
                break
    _raise_distinct(problems)
    return tuple(names)


def _placed(problem: str, choices: Mapping[str, Any], where: Place) -> str:
    """A problem with the place in the batch file of the key that it is about."""
    key, _, fault = problem.partition(": ")
    if key in choices:
        return f"{where(key)}: {fault}"
    return f"{where('limits')}: {problem}" if "limit" in problem and "limits" in choices else problem

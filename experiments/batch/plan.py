"""Reads a batch file and checks all of it, before the first run."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

from parkpermit import storage
from parkpermit.errors import suggest
from parkpermit.execution.plugins import Plugin, activate, code_marks, read_plugin
from parkpermit.execution.store import digest
from parkpermit.experiments.batch.commands import COMMANDS, command_from, is_setting, settings_in
from parkpermit.experiments.batch.districts import DISTRICT_KEY, DISTRICTS, arguments_in, make_district
from parkpermit.experiments.sweeps import load_for, parse_values
from parkpermit.notices import announce, unannounced
from parkpermit.scenarios import InputError, Scenario, keys
from parkpermit.scenarios.folders import BUNDLED, bundled_names
from parkpermit.scenarios.reading.log import InputLog, quoted
from parkpermit.scenarios.reading.settings_file import read_toml
from parkpermit.scenarios.schema import SETTINGS_FILE
from parkpermit.scenarios.settings import dotted_keys
from parkpermit.solvers.result import MODEL_REVISION

BATCH_FORMAT = 1
MOST_RUNS = 100_000
_MOST_PROBLEMS = 30
_KEYS = ("format", "scenario", "command", "plugins", "options", "grid")

Place = Callable[[str], str]


@dataclass(frozen=True)
class Plan:
    scenario: Scenario  # before any run's settings; of a district, the first run's
    district: str | None
    command: str
    plugins: tuple[Plugin, ...]
    fixed: dict[str, Any]
    grid: dict[str, list[Any]]
    names: tuple[str, ...] = ()  # of each run, from everything that its result depends on

    def runs(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Each run's name, and its values of the grid's keys. The last key varies fastest."""
        return zip(self.names, _points(self.grid), strict=True)


def read_plan(
    batch: str | PathLike[str] | Mapping[str, Any],
    settings: Mapping[str, object],
    prepare: Callable[[int], None],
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
    announce(f"{key} is both an option and in the grid; the grid holds." for key in grid if key in fixed)
    fixed = {key: _anchored(key, value, home) for key, value in fixed.items() if key not in grid}
    grid = {key: [_anchored(key, value, home) for value in values] for key, values in grid.items()}

    def where(key: str) -> str:
        return place(f"grid.{key}") if key in grid else key if key in settings else place(f"options.{key}")

    given, first, scenario = data.get("scenario"), fixed | next(_points(grid)), None
    district = (
        given if isinstance(given, str) and given in DISTRICTS and not _is_folder(given, home) else None
    )
    with _at(place("scenario"), problems):
        scenario = make_district(district, first) if district else _scenario(given, home, settings_in(first))
    for key, values in ({key: [value] for key, value in fixed.items()} | grid).items():
        for value in values:
            with _at(where(key), problems):
                _check_alone(key, value, command, scenario, district)
                if command == "optimize" and "vary" not in first:
                    _require_permits(settings_in({key: value}))
    _raise_distinct(problems)
    assert scenario is not None
    prepare(math.prod(map(len, grid.values())))
    plan = Plan(scenario, district, command, plugins, fixed, grid)
    with unannounced():
        return replace(plan, names=_name_runs(plan, where))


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
    return {key: storage.plain(list(v) if isinstance(v, range) else v) for key, v in flat.items()}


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
    if not isinstance(given, str | PathLike):
        raise InputError('give a folder, relative to the batch file, or a bundled name: scenario = "yu2025"')
    is_bundled = given in bundled_names() and not _is_folder(given, home)
    path = BUNDLED / given if is_bundled else home / Path(given).expanduser()
    # Each run applies its own factors, which would multiply any that were applied here.
    return load_for(path, {}, {k: v for k, v in first_settings.items() if not k.endswith(".factor")})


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


def _name_runs(plan: Plan, where: Place) -> tuple[str, ...]:
    """Checks each combination against the scenario's tables on the way."""
    code = digest(MODEL_REVISION, plan.command, [plugin.text for plugin in plan.plugins])
    problems, names = InputLog(), []
    inputs: dict[str, tuple[str, dict[str, Any]]] = {}  # the fingerprint and the settings
    for point in _points(plan.grid):
        choices = plan.fixed | point
        settings, command = settings_in(choices), command_from(plan.command, choices)
        try:
            seen = digest(settings, arguments_in(choices), command.model_dump(include=command.NEED_SCENARIO))
            if seen not in inputs:
                scenario = make_district(plan.district, choices) if plan.district else plan.scenario
                changed = scenario.with_settings(settings)
                command.check_on(changed)
                inputs[seen] = changed.fingerprint, changed.settings.as_dict()
            (fingerprint, all_settings), options = inputs[seen], command.model_dump(exclude_defaults=True)
            marks = code_marks(all_settings, options, plan.command, plan.district, plugins=plan.plugins)
            names.append(digest(code, fingerprint, options, *marks))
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

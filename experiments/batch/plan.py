"""Reads a batch file and checks all of it, before the first run."""

import hashlib
import json
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

from parkpermit import storage
from parkpermit.errors import suggest
from parkpermit.experiments.batch.options import COMMANDS, is_setting, options_in, settings_in
from parkpermit.experiments.plugins import Plugin, activate, read_plugin
from parkpermit.experiments.sweeps import load_for, parse_values
from parkpermit.notices import announce, unannounced
from parkpermit.scenarios import InputError, Scenario
from parkpermit.scenarios.folders import BUNDLED, bundled_names
from parkpermit.scenarios.reading.log import InputLog, quoted
from parkpermit.scenarios.reading.settings_file import read_toml
from parkpermit.scenarios.schema import SETTINGS_FILE
from parkpermit.scenarios.settings import dotted_keys, override, parse_settings
from parkpermit.solvers.result import MODEL_REVISION

BATCH_FORMAT = 1
MOST_RUNS = 100_000
_MOST_PROBLEMS = 30
_KEYS = ("format", "scenario", "command", "plugins", "options", "grid")

Place = Callable[[str], str]


@dataclass(frozen=True)
class Plan:
    scenario: Scenario
    command: str
    plugins: tuple[Plugin, ...]
    fixed: dict[str, Any]
    grid: dict[str, list[Any]]
    names: list[str]  # of each run, from everything that its result depends on

    def runs(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Each run's name, and its values of the grid's keys. The last key varies fastest."""
        return zip(self.names, _points(self.grid), strict=True)


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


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
    command = str(data.get("command", ""))
    if command not in COMMANDS:
        fault = f"{quoted(command)} is not known" if command else "it is missing"
        problems.errors.append(f"{place('command')}: {fault}; {suggest(command, COMMANDS)}")
    plugins: tuple[Plugin, ...] = ()
    with _at(place("plugins"), problems):
        named = data.get("plugins", [])
        plugins = tuple(read_plugin(str(n), home) for n in (named if isinstance(named, list) else [named]))
        activate(plugins)
    fixed = _section(data, "options", place, problems) | dict(settings)
    grid = _grid(_section(data, "grid", place, problems), place, problems)
    announce(f"{key} is both an option and in the grid; the grid holds." for key in grid if key in fixed)
    fixed = {key: _anchored(key, value, home) for key, value in fixed.items() if key not in grid}
    grid = {key: [_anchored(key, value, home) for value in values] for key, values in grid.items()}

    def where(key: str) -> str:
        return place(f"grid.{key}") if key in grid else key if key in settings else place(f"options.{key}")

    scenario = None
    with _at(place("scenario"), problems):
        scenario = _scenario(data.get("scenario"), home, settings_in(fixed | next(_points(grid))))
    for key, values in ({key: [value] for key, value in fixed.items()} | grid).items():
        for value in values:
            with _at(where(key), problems):
                _check_alone(key, value, command, scenario)
    _raise_distinct(problems)
    assert scenario is not None
    prepare(math.prod(map(len, grid.values())))
    with unannounced():
        names = _name_runs(scenario, command, plugins, fixed, grid, where)
    return Plan(scenario, command, plugins, fixed, grid, names)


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
    belongs_below = is_setting(key) or any(key in options.model_fields for options in COMMANDS.values())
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
    path = home / Path(given).expanduser()
    if given in bundled_names() and not (path / SETTINGS_FILE).exists():
        path = BUNDLED / given
    return load_for(path, {}, first_settings)


def _check_alone(key: str, value: Any, command: str, scenario: Scenario | None) -> None:
    """What is wrong with one value, whatever the others are."""
    if not is_setting(key):
        if command in COMMANDS:
            options_in(command, {key: value}).check()
    elif command == "optimize" and settings_in({key: value}).get("policy.kind", "permits") != "permits":
        raise InputError("a search is always under the policy 'permits'; take the other policies out")
    elif scenario is not None:
        try:
            parse_settings(override(scenario.settings.as_dict(), settings_in({key: value})))
        except InputError as error:
            raise InputError(problem.removeprefix(f"{key}: ") for problem in error.problems) from None


def _name_runs(
    scenario: Scenario,
    command: str,
    plugins: tuple[Plugin, ...],
    fixed: dict[str, Any],
    grid: dict[str, list[Any]],
    where: Place,
) -> list[str]:
    """Checks each combination against the scenario's tables on the way."""
    code = digest(MODEL_REVISION, command, [plugin.source for plugin in plugins])
    problems, names = InputLog(), []
    fingerprints: dict[str, str] = {}
    for point in _points(grid):
        choices = fixed | point
        settings, options = settings_in(choices), options_in(command, choices)
        try:
            if (seen := digest(settings, getattr(options, "limits", None))) not in fingerprints:
                changed = scenario.with_settings(settings)
                options.check_on(changed)
                fingerprints[seen] = changed.fingerprint
            names.append(digest(code, fingerprints[seen], options.model_dump(exclude_defaults=True)))
        except InputError as error:
            for problem in error.problems:
                key, _, fault = problem.partition(": ")
                if key not in choices:
                    key, fault = "limits" if "limit" in problem and "limits" in choices else "", problem
                problems.errors.append(f"{where(key)}: {fault}" if key else fault)
            if len(set(problems.errors)) >= _MOST_PROBLEMS:
                break
    _raise_distinct(problems)
    return names

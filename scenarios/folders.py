"""Scenarios on disk: a user's folder, or one that ships with the package."""

import os
import re
import shutil
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path

import pandas as pd

from parkpermit.errors import InputError, suggest
from parkpermit.scenarios.cell_keys import split_keys
from parkpermit.scenarios.dotted import changed_settings
from parkpermit.scenarios.guards import refuse_overwrite
from parkpermit.scenarios.overlays import Paths, read_overlays
from parkpermit.scenarios.reading.columns import read_columns
from parkpermit.scenarios.reading.files import find_files, find_table
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.scenarios.reading.settings_file import read_toml
from parkpermit.scenarios.scenario import Scenario
from parkpermit.scenarios.schema import ALL_TABLES, REQUIRED_TABLES, SETTINGS_FILE, TABLES_BY_FORMAT
from parkpermit.scenarios.settings import stated_format
from parkpermit.storage import staged_folder

BUNDLED = Path(__file__).parent / "bundled"


def bundled_names() -> list[str]:
    return sorted(path.parent.name for path in BUNDLED.glob(f"*/{SETTINGS_FILE}"))


def locate(scenario: str | Path) -> Path:
    """The scenario's folder. A user's own scenario comes before a bundled one of the same name."""
    path = Path(scenario).expanduser()
    if os.path.isfile(path) and path.name.lower() == SETTINGS_FILE:  # noqa: PTH113 (Path raises on a bad name)
        return path.parent
    is_folder = os.path.isdir(path)  # noqa: PTH112
    if is_folder and find_files(path, [SETTINGS_FILE]):
        return path
    if str(scenario) in bundled_names():
        return BUNDLED / scenario
    if is_folder:
        raise InputError(
            f"{path} holds no {SETTINGS_FILE}; `parkpermit init DIR` writes a scenario to start from"
        )
    raise InputError(
        f"'{scenario}' is neither a folder nor a bundled scenario; "
        f"check the path, or {suggest(str(scenario), bundled_names())}"
    )


def load(
    scenario: str | Path, settings: Mapping[str, object] | None = None, with_files: Paths = ()
) -> Scenario:
    """Read and check a scenario.

    Args:
        scenario: Its folder, or the name of a bundled one, such as `"yu2025"`.
        settings: Dotted keys to set, as for `Scenario.with_settings`: settings, and table cells.
        with_files: TOML files of settings to lay over the scenario's, in their order and before `settings`.
    """
    folder, log = locate(scenario), InputLog()
    overlay = read_overlays(with_files, log.notices)
    (laid, laid_cells), (changes, cells) = split_keys(overlay.changes), split_keys(settings or {})
    data = toml = None
    with log.gathering():
        toml = read_toml(find_files(folder, [SETTINGS_FILE])[0], log.notices)
        data = changed_settings(changed_settings({"name": folder.resolve().name} | toml.data, laid), changes)

    def place(key: str) -> str:
        was_set = any(f"{changed}.".startswith(f"{key}.") for changed in changes)
        return f"the setting {key}" if was_set or toml is None else overlay.place(key) or toml.place(key)

    tables: dict[str, pd.DataFrame | None] = {}
    schema = TABLES_BY_FORMAT[stated_format(data)]
    for name, columns in ALL_TABLES.items():
        heard = log if name in schema else InputLog()  # a file that the format does not use may hold anything
        with heard.gathering():
            path = find_table(folder, name)
            if path is None:
                _explain_absence(folder, name, heard)
            tables[name] = read_columns(path, schema.get(name, columns), heard) if path else None
    return Scenario._assemble(data, tables, log, place, laid_cells | cells)


def _explain_absence(folder: Path, name: str, log: InputLog) -> None:
    strays = [path for path in sorted(folder.iterdir()) if _table_resembled(path) == name]
    message = f"{folder} holds no {name}.csv or {name}.xlsx"
    remedy = f"if {strays[0].name} is meant, save it under one of these names" if strays else ""
    if name in REQUIRED_TABLES:
        header = ", ".join(column.name for column in ALL_TABLES[name] if column.required)
        raise InputError(f"{message}; {remedy or f'add one with the columns {header}'}")
    if strays:
        log.notices.append(f"{message}; {remedy}")


def _table_resembled(path: Path) -> str | None:
    """The table that a file is nearly named for, as are `lot-periods.csv`, `lots (1).csv` and `link.txt`."""
    stem, _, ending = path.name.lower().partition(".")
    if not {*ending.split(".")} & {"csv", "xlsx", "xlsm", "xls", "ods", "tsv", "txt"} or stem.startswith("~"):
        return None
    letters = re.sub(r"copy of|copy|v?[0-9]+|[^a-z]", "", stem)
    tables = {name.replace("_", ""): name for name in ALL_TABLES}
    near = get_close_matches(letters, tables, n=1, cutoff=0.8)
    return tables[near[0]] if near else None


def copy_bundled(name: str, out: str | Path, settings: Mapping[str, object] | None = None) -> None:
    """Write the files of a bundled scenario or of the tutorial, for a user to edit.

    Args:
        name: Such as `"yu2025"`, or `"day"` for a small example of format 2.
        out: The folder to write.
        settings: Dotted keys to set first, such as `{"format": 2}`. The files then lose their comments.
    """
    names = sorted(path.name for path in BUNDLED.iterdir() if path.is_dir())
    if name not in names:
        raise InputError(f"nothing bundled is called '{name}'; {suggest(name, names)}")
    if settings:
        if name not in bundled_names():
            raise InputError(f"'{name}' holds the files to make a scenario from; write it without settings")
        load(BUNDLED / name, settings).save(out)
        return
    with staged_folder(out, guard=refuse_overwrite) as staging:
        for path in (BUNDLED / name).iterdir():
            if path.is_file() and not (Path(out) / path.name).exists():
                shutil.copyfile(path, staging / path.name)

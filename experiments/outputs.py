"""Saves any result as a folder: whole or not at all, and with nothing left in it of an earlier result."""

import hashlib
import json
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

from parkpermit import storage
from parkpermit.errors import some_of
from parkpermit.notices import announce
from parkpermit.scenarios import InputError, guards
from parkpermit.solvers import Result

_MANIFEST, _MANIFEST_FORMAT = ".parkpermit-files.json", 1


def require_usable(out: Path) -> None:
    """Refuses, before any work, a folder that results could not or should not go into."""
    guards.refuse_scenario_folder(out)
    try:
        home = next(folder for folder in (out.resolve(), *out.resolve().parents) if folder.exists())
        with tempfile.TemporaryFile(dir=home):
            pass
    except (OSError, RuntimeError) as error:  # RuntimeError: a loop of links
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{out} cannot be written ({reason}); give another folder") from None


def save(found: Any, folder: str | PathLike[str], report: bool = False) -> None:
    """`found` is a result of any kind. With `report` it gets its page, LaTeX tables and figures."""
    out, fault = Path(folder), None
    earlier = _manifest(out)
    with storage.staged_folder(out, guard=guards.refuse_scenario_folder) as staging:
        found.write(staging)
        if report:
            from parkpermit.experiments.reports.page import write_for_people

            try:
                if hasattr(found, "write_for_people"):
                    found.write_for_people(staging)
                else:
                    write_for_people(found, staging)
            except (InputError, OSError):
                raise
            except Exception as error:  # a figure that cannot be drawn must not cost a long search
                fault = error
        paths = sorted(staging.rglob("*"))
        for inner in filter(Path.is_dir, paths):
            guards.refuse_scenario_folder(out / inner.relative_to(staging))
        files = {path.relative_to(staging).as_posix(): _digest(path) for path in paths if path.is_file()}
        kept = _keep_foreign(out, staging, files, earlier)
        if report or earlier or not isinstance(found, Result):
            storage.write_json(staging / _MANIFEST, {"format": _MANIFEST_FORMAT, "files": files})
    if kept:
        announce([f"{out} held your own files of the same names; they are now {some_of(kept)}."])
    if gone := _remove_superseded(
        out, {name: digest for name, digest in earlier.items() if name not in files}
    ):
        announce([f"The earlier result in {out} is replaced, and its other files removed: {some_of(gone)}."])
    if fault:
        raise fault


def _manifest(out: Path) -> dict[str, str]:
    """The files that an earlier save left here, each with its digest."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        manifest = json.loads((out / _MANIFEST).read_text(encoding="utf-8"))
        if manifest["format"] == _MANIFEST_FORMAT:
            return dict(manifest["files"])
    return {}


def _keep_foreign(
    out: Path, staging: Path, files: Mapping[str, str], earlier: Mapping[str, str]
) -> list[str]:
    """Copies, under new names, the files about to be replaced that a user wrote or has edited."""
    unlisted: tuple[str, ...] = ()  # a plain result has no manifest
    with suppress(OSError, ValueError, KeyError, TypeError):
        if "input_hash" in json.loads((out / "summary.json").read_bytes()):
            unlisted = ("summary.json", "links.csv", "lots.csv", "classes.csv")
    kept = []
    for name, digest in files.items():
        path = Path(name)
        if (
            name not in unlisted
            and (out / name).is_file()
            and _digest(out / name) not in (digest, earlier.get(name))
        ):
            copies = (path.with_stem(f"{path.stem}-kept-{number}") for number in count(1))
            copy = next(copy for copy in copies if not (out / copy).exists())
            shutil.copy2(out / name, staging / copy)
            kept.append(copy.as_posix())
    return kept


def _remove_superseded(out: Path, files: Mapping[str, str]) -> list[str]:
    """An old report beside new numbers would mislead. A file that its user has edited stays."""
    removed = []
    for name, digest in files.items():
        path = out / name
        with suppress(OSError):
            if out.resolve() in path.resolve().parents and _digest(path) == digest:
                path.unlink()
                removed.append(name)
                path.parent.rmdir()  # only if that was its last file
    return removed


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def scalars(summary: Mapping[str, Any]) -> dict[str, Any]:
    """A summary as one row of a table: its single values, and the people in each mode."""
    row = {key: value for key, value in summary.items() if not isinstance(value, Mapping | list | tuple)}
    row.pop("format", None)
    return row | {f"mode_flows.{mode}": flow for mode, flow in summary.get("mode_flows", {}).items()}

"""Writing that loses nothing: a file, or a folder's worth of files, lands whole or not at all."""

import json
import math
import os
import shutil
import sys
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd

from parkpermit.errors import InputError
from parkpermit.text import escape

_PARTIAL, EARLIER = ".parkpermit-partial-", ".parkpermit-earlier-"
# These go last and leave first, so that even after a kill a folder that has one is complete.
_SEALS = ("summary.json", "scenario.toml")


def write_table(frame: pd.DataFrame, path: str | Path) -> None:
    """CSV at full precision, in which no text is a formula to a spreadsheet."""
    safe = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufmM":
            cells = frame.iloc[:, position].to_numpy(dtype=object)
            safe.isetitem(
                position, pd.array([escape(c) if isinstance(c, str) else c for c in cells], dtype=object)
            )
    header = [escape(str(name)) for name in frame.columns]
    text = safe.to_csv(index=False, header=header, lineterminator="\n")
    # Excel takes a file without the mark for the local code page, and garbles names.
    write_text(path, text if text.isascii() else "\ufeff" + text)


def write_json(path: str | Path, data: object) -> None:
    write_text(path, json.dumps(plain(data), indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def plain(value: object) -> object:
    """Values as JSON can hold them: no NumPy types, and null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def write_text(path: str | Path, text: str) -> None:
    path = Path(path)
    with explained(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.parent / _hidden_name()
        try:
            with partial.open("w", encoding="utf-8", errors="replace", newline="") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())  # a full disk may show only here
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def staged_folder(out: str | Path, guard: Callable[[Path], None] | None = None) -> Iterator[Path]:
    """A scratch folder whose files all move into `out` when the block ends well. Other files there stay.

    `guard` may refuse `out`. It is asked before the work, and again while other runs are locked out.
    """
    with explained(Path(out)):
        target = Path(out).resolve()
        home = next(folder for folder in (target, *target.parents) if folder.exists())
        if not home.is_dir():
            raise InputError(f"{home} is a file; give a folder to write into")
        if guard:
            guard(Path(out))
        staging = home / _hidden_name()  # on the same disk, so that moving is only renaming
        try:
            staging.mkdir()
            yield staging
            if not target.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                with suppress(OSError):  # another run has just made it
                    staging.rename(target)
            if staging.exists():
                with _locked(target):
                    if guard:
                        guard(Path(out))
                    _exchange(staging, target)
        except InputError as error:  # name the file where the user expects it
            raise InputError(p.replace(str(staging), str(out)) for p in error.problems) from None
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def _exchange(staging: Path, target: Path) -> None:
    """Set the old files aside, move the new ones in, and undo both if anything interrupts."""
    names = [path.relative_to(staging) for path in staging.rglob("*") if not path.is_dir()]
    names.sort(key=lambda name: (name.name in _SEALS, -len(name.parts), name))
    for name in names:
        if (target / name).is_dir():
            raise InputError(
                f"{target / name} is a folder, where a file must go; move it, or write elsewhere"
            )
    earlier = target / _hidden_name(EARLIER)
    moves = [(target / name, earlier / name) for name in reversed(names) if os.path.lexists(target / name)]
    moves += [(staging / name, target / name) for name in names]
    begun = []
    try:
        for source, destination in moves:
            destination.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, destination))
            source.replace(destination)
    except BaseException:
        for source, destination in reversed(begun):
            if not os.path.lexists(source):
                destination.replace(source)
        shutil.rmtree(earlier, ignore_errors=True)  # not reached, and so kept, if undoing fails too
        raise
    shutil.rmtree(earlier, ignore_errors=True)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    if sys.platform == "win32":
        from filelock import FileLock

        with FileLock(folder / ".parkpermit.lock"):
            yield
    else:
        import fcntl

        handle = os.open(folder, os.O_RDONLY)  # locking the folder itself leaves no file behind
        try:
            with suppress(OSError):  # some network disks have no such locks
                fcntl.flock(handle, fcntl.LOCK_EX)
            yield
        finally:
            os.close(handle)


def _hidden_name(start: str = _PARTIAL) -> str:
    return start + uuid.uuid4().hex[:12]


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror or error}), and what was there is unchanged; "
            "free some space, close programs that have it open, or write elsewhere"
        ) from error

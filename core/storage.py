"""Writing that loses nothing: a file, or a folder's worth of files, lands whole or not at all."""

import hashlib
import json
import math
import os
import platform
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from parkpermit.errors import InputError, some_of
from parkpermit.notices import announce
from parkpermit.text import escape

_PARTIAL, EARLIER = ".parkpermit-partial-", ".parkpermit-earlier-"
# These go last and leave first, so that even after a kill a folder that has one is complete.
_SEALS = ("summary.json", "scenario.toml")
_SECONDS_TO_LOCK = 60
_MANIFEST, _MANIFEST_FORMAT = ".parkpermit-files.json", 1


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


def plain(value: object, infinity: str | None = None) -> Any:
    """Values as JSON can hold them: no NumPy types, `infinity` for that, and null for what is no number."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item, infinity) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, infinity) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return infinity if value > 0 else None
    return str(value) if isinstance(value, Path) else value


def write_text(path: str | Path, text: str) -> None:
    path = Path(path)
    with writing_to(path):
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
def staged_folder(
    out: str | Path,
    guard: Callable[[Path], None] | None = None,
    landing: Callable[[Path], AbstractContextManager[None]] = lambda staging: nullcontext(),
) -> Iterator[Path]:
    """A scratch folder whose files all move into `out` when the block ends well. Other files there stay.

    `guard` may refuse `out`. It is asked before the work, and again while other runs are locked out.
    `landing` goes around the move, inside that lock.
    """
    with writing_to(Path(out)):
        target = Path(out).resolve()
        home = next(folder for folder in (target, *target.parents) if folder.exists())
        if not home.is_dir():
            raise InputError(f"{home} is a file; give a folder to write into")
        if guard:
            guard(Path(out))
        _sweep_up(home, target.parent)
        staging = home / _hidden_name()  # on the same disk, so that moving is only renaming
        try:
            staging.mkdir()
            with _locked(staging) if sys.platform != "win32" else nullcontext():  # marks it as in use
                yield staging
                target.parent.mkdir(parents=True, exist_ok=True)
                if not target.exists():
                    with suppress(OSError), landing(staging):  # another run may just have made it
                        staging.rename(target)
                if staging.exists():
                    # A scratch folder is this run's own, and is locked by it already.
                    with nullcontext() if target.name.startswith(_PARTIAL) else _locked(target):
                        if guard:
                            guard(Path(out))
                        with landing(staging):
                            _exchange(staging, target)
        except InputError as error:  # name the file where the user expects it
            raise InputError(p.replace(str(staging), str(out)) for p in error.problems) from None
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def _sweep_up(*folders: Path) -> None:
    """Removes what killed runs of this machine left. A run at work has locked its folder before writing."""
    if sys.platform == "win32":
        return
    for left in {left for folder in folders for left in folder.glob(f"{_PARTIAL}*")}:
        with suppress(OSError):
            is_old = time.time() - left.stat().st_mtime > _SECONDS_TO_LOCK
            if left.name.partition("@")[2] in ("", _machine()) and (is_old or any(left.iterdir())):
                with _locked(left, wait=False):
                    shutil.rmtree(left)


@contextmanager
def result_folder(
    folder: str | os.PathLike[str], guard: Callable[[Path], None] | None = None
) -> Iterator[Path]:
    """A `staged_folder` for a result, which replaces an earlier result whole and keeps the user's own files.

    A manifest in the folder tells the two apart. `guard` is asked about each inner folder too, unless
    it is a scenario that the earlier result wrote, as a calibration does.
    """
    out = Path(folder)

    @contextmanager
    def landing(staging: Path) -> Iterator[None]:
        earlier = _manifest(out)  # only now: another command may have saved here meanwhile
        (staging / _MANIFEST).unlink(missing_ok=True)
        paths = {path.relative_to(staging).as_posix(): path for path in sorted(staging.rglob("*"))}
        for name, path in paths.items():
            if guard and path.is_dir() and f"{name}/scenario.toml" not in earlier:
                guard(out / name)
        files = {name: _digest(path) for name, path in paths.items() if path.is_file()}
        kept = _keep_foreign(out, staging, files, earlier)
        write_json(staging / _MANIFEST, {"format": _MANIFEST_FORMAT, "files": files})
        yield
        if kept:
            announce([f"{out} held your own files of the same names; they are now {some_of(kept)}."])
        if gone := _remove_superseded(out, {name: earlier[name] for name in earlier if name not in files}):
            announce(
                [f"The earlier result in {out} is replaced, and its other files removed: {some_of(gone)}."]
            )

    with staged_folder(out, guard, landing) as staging:
        yield staging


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
    unlisted: tuple[str, ...] = ()  # version 0.1 saved a plain result with no manifest
    with suppress(OSError, ValueError, KeyError, TypeError):
        if not earlier and "input_hash" in json.loads((out / "summary.json").read_bytes()):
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
    """An old report beside new numbers would mislead. A file that its user has edited stays.

    So does a scenario, such as a calibration's, for it may be the input of the new result.
    """
    removed = []
    for name, digest in files.items():
        path = out / name
        if Path(name).with_name("scenario.toml").as_posix() in files:
            continue
        with suppress(OSError):
            if out.resolve() in path.resolve().parents and _digest(path) == digest:
                path.unlink()
                removed.append(name)
                path.parent.rmdir()  # only if that was its last file
    return removed


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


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
def _locked(folder: Path, wait: bool = True) -> Iterator[None]:
    if sys.platform == "win32":
        from filelock import FileLock

        with FileLock(folder / ".parkpermit.lock"):
            yield
    else:
        import fcntl

        handle = os.open(folder, os.O_RDONLY)  # locking the folder itself leaves no file behind
        try:
            if wait:
                with suppress(OSError):  # some network disks have no such locks
                    fcntl.flock(handle, fcntl.LOCK_EX)
            else:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            yield
        finally:
            os.close(handle)


def _hidden_name(start: str = _PARTIAL) -> str:
    return f"{start}{uuid.uuid4().hex[:12]}@{_machine()}"


def _machine() -> str:
    """A lock may not reach from one machine to another that shares its disk."""
    return hashlib.sha256(platform.node().encode()).hexdigest()[:6]


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turns a failure of the disk into an error that names the path and a remedy."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror or error}), and what was there is unchanged; "
            "free some space, close programs that have it open, or write elsewhere"
        ) from error

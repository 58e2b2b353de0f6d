"""A folder of runs. A run's own folder is written aside and renamed, so it is there whole or not at all."""

import hashlib
import json
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from parkpermit import storage
from parkpermit.errors import InputError
from parkpermit.failures import CONVERGED, explained
from parkpermit.notices import announce

RECORD, RECORD_FORMAT = "run.json", 1
RUNS = "runs"


def digest(*parts: object) -> str:
    """A name for whatever depends on these parts alone."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


class Record(NamedTuple):
    row: Mapping[str, Any]
    notices: list[str]
    files: Mapping[str, bytes]


class Store:
    def __init__(self, out: Path) -> None:
        self.out = out.absolute()
        self.scratch = self.out / ".parkpermit-runs-partial"  # where a kill's leavings are swept up

    @contextmanager
    def opened(self) -> Iterator[None]:
        """One process at a time has the folder. The system frees the lock if its holder is killed."""
        from filelock import FileLock, Timeout

        with storage.writing_to(self.out):
            (self.out / RUNS).mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.out / ".parkpermit-runs.lock")
        try:
            lock.acquire(blocking=False)
        except Timeout:
            announce([f"Another command is at work in {self.out}; waiting for it to end."])
            lock.acquire()
        try:
            shutil.rmtree(self.scratch, ignore_errors=True)
            self.scratch.mkdir(exist_ok=True)
            yield
        except OSError as error:
            raise explained(error) from error
        finally:
            shutil.rmtree(self.scratch, ignore_errors=True)
            lock.release()

    @contextmanager
    def landing(self, name: str, under: str = RUNS) -> Iterator[Path]:
        """An empty folder that gets this name when the block ends well."""
        staging, target = self.scratch / uuid.uuid4().hex, self.out / under / name
        staging.mkdir()
        yield staging
        if target.exists():  # an earlier failure, or a damaged result
            target.rename(self.scratch / uuid.uuid4().hex)
        staging.rename(target)

    def keep(self, name: str, record: Record) -> None:
        """It needs no flush to the disk: a run whose files are damaged is done again."""
        with self.landing(name) as folder:
            for file, content in record.files.items():
                if folder.resolve() in (path := folder / file).resolve().parents:  # whatever a worker sends
                    path.parent.mkdir(parents=True, exist_ok=True)
                    path.write_bytes(content)
            sizes = {file: len(content) for file, content in record.files.items()}
            seal = {"format": RECORD_FORMAT, "row": record.row, "notices": record.notices, "bytes": sizes}
            (folder / RECORD).write_text(json.dumps(storage.plain(seal)), encoding="utf-8")

    def record(self, name: str) -> dict[str, Any] | None:
        """What a run left, unless any of its files is missing or cut short."""
        folder = self.out / RUNS / name
        try:
            record = json.loads((folder / RECORD).read_bytes())
            is_newer = record["format"] > RECORD_FORMAT
            if not is_newer:
                whole = all((folder / file).stat().st_size == size for file, size in record["bytes"].items())
                return record if whole and "status" in record["row"] else None
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return None
        raise InputError(f"{folder} was written by a newer parkpermit; upgrade, or give another folder")

    def is_finished(self, name: str) -> bool:
        record = self.record(name)
        return record is not None and record["row"]["status"] == CONVERGED

    def left_to_do(self, names: Sequence[str], what: str) -> set[str]:
        """Those of the names that are not finished. A notice counts the others, which it calls `what`."""
        pending = {name for name in names if not self.is_finished(name)}
        if done := sum(name not in pending for name in names):
            announce([f"{done:,} of {len(names):,} {what} are already done, and are kept."])
        return pending

    def count_others(self, names: Iterable[str]) -> int:
        """How many runs are here beside the named ones."""
        return len({path.name for path in (self.out / RUNS).iterdir()} - set(names))

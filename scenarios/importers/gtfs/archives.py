"""Finding the feeds in what was downloaded: folders, zip files, and either inside the other."""

import shutil
import tempfile
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from parkpermit.errors import InputError
from parkpermit.scenarios.importers.gtfs.files import UNREADABLE, Entry, Feed

_NEEDED = ("stops.txt", "trips.txt", "stop_times.txt")
_CALENDARS = ("calendar.txt", "calendar_dates.txt")
_FOLDERS_DEEP, _ZIPS_DEEP = 3, 2

Listing = dict[PurePosixPath, Entry]


@contextmanager
def opened(paths: Sequence[Path]) -> Iterator[list[Feed]]:
    """Every feed in these zip files and folders."""
    with ExitStack() as stack:
        distinct = {path.resolve(): path for path in paths}.values()
        names = [path.name for path in distinct]
        yield [
            feed
            for path in distinct
            for feed in _feeds_of(path, path.name if names.count(path.name) == 1 else str(path), stack)
        ]


def _feeds_of(path: Path, name: str, stack: ExitStack) -> list[Feed]:
    if not path.exists():
        raise InputError(f"{path} does not exist; give --gtfs a feed's zip file or folder")
    try:
        listing = _folder(path) if path.is_dir() else _archive(stack.enter_context(zipfile.ZipFile(path)))
        found = dict(_feeds_in(listing, PurePosixPath(), _ZIPS_DEEP, stack))
    except UNREADABLE as error:
        raise InputError(
            f"{path} cannot be read as a zip file or a folder ({error}); "
            "check that it is a GTFS feed, and that its download finished"
        ) from None
    for inside, files in (found or {PurePosixPath(): {}}).items():
        missing = [file for file in _NEEDED if file not in files]
        if "locations.geojson" in files and "stops.txt" in missing:  # a feed that is all on demand
            missing.remove("stops.txt")
        if not any(file in files for file in _CALENDARS):
            missing.append(" or ".join(_CALENDARS))
        if missing:
            raise InputError(
                f"{path / inside} has no {', no '.join(missing)}; "
                "give the whole GTFS feed, as it was published"
            )
    return [Feed(f"{name}/{inside}" if len(found) > 1 else name, files) for inside, files in found.items()]


def _folder(root: Path) -> Listing:
    paths = (path for depth in range(_FOLDERS_DEEP + 1) for path in root.glob("*/" * depth + "*"))
    return {
        PurePosixPath(*path.relative_to(root).parts): Entry(path.stat().st_size, partial(_binary, path))
        for path in paths
        if path.is_file()
    }


def _binary(path: Path) -> IO[bytes]:
    return path.open("rb")


def _archive(archive: zipfile.ZipFile) -> Listing:
    """Some programs on Windows write backslashes between the folders."""
    return {
        PurePosixPath(info.filename.replace("\\", "/").lstrip("/")): Entry(
            info.file_size, partial(archive.open, info)
        )
        for info in archive.infolist()
        if not info.is_dir()
    }


def _feeds_in(
    listing: Listing, inside: PurePosixPath, zips_deep: int, stack: ExitStack
) -> Iterator[tuple[PurePosixPath, dict[str, Entry]]]:
    """Each feed's place and files. What lies within a feed's own folder is not searched."""
    folders: dict[PurePosixPath, dict[str, Entry]] = defaultdict(dict)
    for path, entry in sorted(listing.items()):
        if not any(part.startswith((".", "__")) for part in path.parts):
            folders[path.parent][path.name.lower()] = entry
    feeds = {folder for folder, files in folders.items() if any(name in files for name in _NEEDED)}
    for folder, files in folders.items():
        if feeds.intersection(folder.parents):
            continue
        if folder in feeds:
            yield inside / folder, files
            continue
        for name, entry in files.items():
            if zips_deep and name.endswith(".zip"):
                entry.check_size(name)
                # A zip is read by jumping about, which is slow inside another.
                unpacked = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                with entry.open() as stream:
                    shutil.copyfileobj(stream, unpacked)
                inner = _archive(stack.enter_context(zipfile.ZipFile(unpacked)))
                yield from _feeds_in(inner, inside / folder / name, zips_deep - 1, stack)

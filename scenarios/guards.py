"""Which folders may be written into: never one whose files could be someone's input."""

import tempfile
from pathlib import Path

from parkpermit.errors import InputError, some_of
from parkpermit.scenarios.reading.files import SUFFIXES, find_files
from parkpermit.scenarios.schema import ALL_TABLES, SETTINGS_FILE
from parkpermit.storage import EARLIER, writing_to


def refuse_scenario_folder(out: str | Path) -> None:
    """Results share their file names with input tables, so they may not go where those are kept."""
    folder = Path(out)
    with writing_to(folder):
        if not folder.is_dir():
            if folder.exists():
                raise InputError(f"{out} is a file; give a folder to write into")
            return
        if find_files(folder, [SETTINGS_FILE]):
            raise InputError(
                f"{out} holds a scenario, whose tables would be overwritten; give another folder"
            )
        names = sorted(path.name.lower() for path in folder.iterdir())
        tables = [name for name in names if name in ("links.csv", "lots.csv", "demand.csv")]
        if tables and not any(name == "summary.json" or name.startswith(EARLIER) for name in names):
            raise InputError(f"{out} holds a {tables[0]} that is no earlier result; give another folder")


def require_usable(out: Path) -> None:
    """Refuses, before any work, a folder that results could not or should not go into."""
    refuse_scenario_folder(out)
    try:
        home = next(folder for folder in (out.resolve(), *out.resolve().parents) if folder.exists())
        with tempfile.TemporaryFile(dir=home):
            pass
    except (OSError, RuntimeError) as error:  # RuntimeError: a loop of links
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{out} cannot be written ({reason}); give another folder") from None


def refuse_overwrite(out: Path) -> None:
    """A new scenario may not take the place of any file that could be someone's input."""
    names = [SETTINGS_FILE, *(table + suffix for table in ALL_TABLES for suffix in SUFFIXES)]
    with writing_to(out):
        taken = find_files(out, names) if out.is_dir() else []
    if taken:
        raise InputError(f"{out} already holds {some_of(path.name for path in taken)}; give a new folder")

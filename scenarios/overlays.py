"""TOML files of settings that are laid over a scenario's own."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from parkpermit.notices import announce
from parkpermit.scenarios.dotted import dotted_keys
from parkpermit.scenarios.reading.settings_file import TomlFile, read_toml

Paths = str | Path | Iterable[str | Path]


@dataclass(frozen=True)
class Overlay:
    """The dotted keys that the files set, and the last file that set each."""

    changes: dict[str, object]
    files: dict[str, TomlFile]

    def place(self, key: str) -> str | None:
        """Where a key was written, or else the named table that lacks it; None if in none of the files."""
        steps = key.split(".")
        for part in (key, ".".join(steps[:3]), ".".join(steps[:2])):
            for changed, file in reversed(self.files.items()):
                if f"{changed}.".startswith(f"{part}."):
                    return file.place(key)
        return None


def read_overlays(paths: Paths, notices: list[str] | None = None) -> Overlay:
    """With no list for the notices, they are given at once."""
    overlay = Overlay({}, {})
    heard = [] if notices is None else notices
    for path in [paths] if isinstance(paths, str | Path) else paths:
        file = read_toml(Path(path).expanduser(), heard)
        for key, value in dotted_keys(file.data).items():
            overlay.changes[key], overlay.files[key] = value, file
    if notices is None:
        announce(heard)
    return overlay

"""Reads scenario.toml, and finds the line on which a key was written."""

import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from parkpermit.errors import InputError
from parkpermit.scenarios.reading import sizes
from parkpermit.scenarios.reading.encodings import read_text
from parkpermit.scenarios.reading.log import quoted

_TYPOGRAPHY = str.maketrans(
    {"“": '"', "”": '"', "„": '"', "\u2018": "'", "\u2019": "'", "\xa0": " ", "\u3000": " "}
)
_HEADING = re.compile(r"\s*\[([^\[\]]+)\]\s*(#.*)?")
_ASSIGNMENT = re.compile(r"\s*([^=#\[]+)=(.*)")
_MOST_MENDED = 100


@dataclass(frozen=True)
class TomlFile:
    name: str
    data: dict[str, Any]
    lines: dict[str, int]

    def place(self, key: str) -> str:
        """The key with its own line or, if it is missing, with the line of its section."""
        line = self.lines.get(key) or self.lines.get(key.rpartition(".")[0])
        return f"{self.name} line {line}, {key}" if line else f"{self.name}, {key}"


def read_toml(path: Path, notices: list[str]) -> TomlFile:
    """TOML in any encoding. A word processor's quotes are straightened, and a bare value is taken as text."""
    lines = read_text(path, notices, sizes.SETTINGS_BYTES).split("\n")
    for _ in range(_MOST_MENDED):
        try:
            return TomlFile(path.name, tomllib.loads("\n".join(lines)), _key_lines(lines))
        except (ValueError, RecursionError) as error:
            reason, _, position = str(error).partition(" (at ")
            at = re.match(r"line (\d+)", position)
            number = int(at[1]) if at else len(lines)
        mended = _mend(lines[number - 1])
        if mended == lines[number - 1] or "overwrite" in reason:
            break
        lines[number - 1] = mended
    repeated = "overwrite" in reason or "twice" in reason
    remedy = "give each key and section once" if repeated else 'write key = 1.5, key = "text" or [section]'
    raise InputError(
        f"{path.name} line {number}: {quoted(lines[number - 1])} is not TOML ({reason}); {remedy}"
    )


def _mend(line: str) -> str:
    if (straight := line.translate(_TYPOGRAPHY)) != line:
        return straight
    key, equals, value = line.partition("=")
    value = value.partition("#")[0].strip()
    # As text, `TRUE`, `0,5` and `1 200` meet the same rules as a table's cells.
    if equals and value and not re.search(r"""["'\\={}]""", value) and value.count("[") == value.count("]"):
        return f'{key}= "{value}"'
    return line


def _key_lines(lines: list[str]) -> dict[str, int]:
    found: dict[str, int] = {}
    section = ""
    for number, line in enumerate(lines, start=1):
        if heading := _HEADING.fullmatch(line):
            section = _dotted(heading[1]) + "."
            found.setdefault(section[:-1], number)
        elif assignment := _ASSIGNMENT.fullmatch(line.strip()):
            found.setdefault(section + _dotted(assignment[1]), number)
    return found


def _dotted(key: str) -> str:
    return ".".join(part.strip().strip("\"'") for part in key.split("."))

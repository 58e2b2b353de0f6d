"""Settings as dotted keys: `KEY=VALUE` as it is typed, and such keys laid over nested settings."""

import re
import tomllib
from collections.abc import Collection, Mapping
from typing import Any

from pydantic import (
    BaseModel,
)

from parkpermit.errors import InputError
from parkpermit.notices import announce
from parkpermit.scenarios.reading.log import quoted
from parkpermit.scenarios.rules import CONDITION_KEYS
from parkpermit.scenarios.schema import ALL_TABLES
from parkpermit.scenarios.settings import NAMED_SECTIONS, SECTIONS, Settings

_DECLARED_BY_A_TABLE = ("policies", "variants", "modes")  # which may be empty
_KEY_TO_ITS_LAST_WORD = re.compile(r"(.*\.(?![eE][-+]?\d)[^\W\d][^.=]*)(?:=(.*))?", re.DOTALL)


def parse_value(text: str) -> object:
    """A value typed on the command line: as TOML reads it, or else the text itself."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()
    return value if isinstance(value, str | int | float | list | dict) else text.strip()


def split_assignment(text: str) -> tuple[str, str | None]:
    """The key, and what follows its equals sign if it has one. A lot's or a group's name may hold one too."""
    holds_a_name = text.strip().partition(".")[0] in (*ALL_TABLES, "groups")
    if holds_a_name and (named := _KEY_TO_ITS_LAST_WORD.fullmatch(text)):
        return named[1].strip(), named[2]
    key, equals, value = text.partition("=")
    return key.strip(), value if equals else None


def parse_assignment(text: str) -> tuple[str, object]:
    key, value = split_assignment(text)
    if value is None or not key:
        raise InputError(f"{quoted(text)} is not KEY=VALUE; write a name, an equals sign and a value")
    return key, parse_value(value)


def key_path(key: str) -> list[str]:
    """The steps of a dotted key. A group's name may itself hold dots."""
    parts = key.split(".")
    if parts[0] != "groups" or len(parts) <= 3:
        return parts
    tail = 2 if parts[-2] == "mode_penalty" else 1
    return ["groups", ".".join(parts[1:-tail]), *parts[-tail:]]


def override(data: Mapping[str, Any], changes: Mapping[str, object]) -> dict[str, Any]:
    """A copy of nested settings with dotted keys set. `None` takes a key out, so its default holds."""
    changed = dict(data)
    for key, value in changes.items():
        *path, last = key_path(str(key))
        section = changed
        for part in path:
            if section is changed.get("modes"):  # their names have no case
                part = next((name for name in section if str(name).lower() == part.lower()), part)
            inner = section.get(part)
            inner = inner.model_dump() if isinstance(inner, BaseModel) else inner
            section[part] = dict(inner) if isinstance(inner, Mapping) else {}
            section = section[part]
        if value is None and (last in section or last in _fields_at(path)):
            section.pop(last, None)
        elif isinstance(value, Mapping) and not value and len(path) == 1 and path[0] in _DECLARED_BY_A_TABLE:
            section.setdefault(last, {})
        else:
            section[last] = value
    return changed


def changed_settings(data: Mapping[str, Any], changes: Mapping[str, object]) -> dict[str, Any]:
    """`override` for a user's keys. Towns come with a nest of cars, which a switch to circling takes out."""
    changed, nests = override(data, changes), data.get("nests")
    switches = changes.get("choice.cruising") == "circling" and not any(
        str(key).startswith("nests") for key in changes
    )
    if switches and nests == {"car": {"modes": ["booked", "cruise"]}}:
        announce(["Circling drivers are in no nest, so nests.car is left out."])
        del changed["nests"]
    return changed


def _fields_at(path: list[str]) -> Collection[str]:
    """The keys that the table at this path may hold."""
    if not path:
        return Settings.model_fields
    section = {1: SECTIONS, 2: NAMED_SECTIONS}.get(len(path), {}).get(path[0])
    return section.model_fields if section else ()


def dotted_keys(data: Mapping[str, Any], prefix: str = "") -> dict[str, object]:
    """Nested settings as the dotted keys that `override` takes. A rule's conditions stay whole."""
    flat: dict[str, object] = {}
    for key, value in data.items():
        *path, last = f"{prefix}{key}".split(".")  # a key in quotes may have dots of its own
        conditions = path[:1] == ["rules"] and len(path) == 2 and last in CONDITION_KEYS
        declares = ".".join(path) in _DECLARED_BY_A_TABLE and isinstance(value, Mapping) and not value
        if isinstance(value, Mapping) and not conditions and not declares:
            flat |= dotted_keys(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat

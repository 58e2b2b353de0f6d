"""What users have registered, so that workers can be given it and stored work can tell when it changes."""

import hashlib
import json
import pickle
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple


class Place(NamedTuple):
    module: str
    registry: str
    name: str


_BUILT_IN: dict[tuple[str, str], dict[str, Any]] = {}
_ALWAYS_READ: set[tuple[str, str]] = set()


def declare_registry(module: str, registry: str, always_read: bool = False) -> None:
    """Says that whatever this dict of that module gains from now on is a user's.

    An entry counts for the work that names it, or with `always_read` for all work.
    """
    _BUILT_IN[module, registry] = dict(_entries(module, registry))
    if always_read:
        _ALWAYS_READ.add((module, registry))


def _entries(module: str, registry: str) -> dict[str, Any]:
    return getattr(sys.modules.get(module) or import_module(module), registry)


def registered() -> dict[Place, Any]:
    return {
        Place(*home, name): entry
        for home, built_in in _BUILT_IN.items()
        for name, entry in _entries(*home).items()
        if built_in.get(name) is not entry
    }


def restore(entries: Mapping[Place, Any]) -> None:
    for place, entry in entries.items():
        _entries(place.module, place.registry)[place.name] = entry


def forget(place: Place) -> None:
    entries = _entries(place.module, place.registry)
    built_in = _BUILT_IN[place.module, place.registry]
    del entries[place.name]
    entries |= {name: entry for name, entry in built_in.items() if name == place.name}


def named_in(entries: Mapping[Place, Any], *work: object) -> dict[Place, Any]:
    """The entries that some work reads, given its settings and options as JSON can hold them."""
    text = json.dumps(work, default=str, ensure_ascii=False) if entries else ""
    return {
        place: entry
        for place, entry in entries.items()
        if place[:2] in _ALWAYS_READ or re.search(rf"(?<![\w-]){re.escape(place.name)}(?![\w-])", text)
    }


def is_users(module: object) -> bool:
    """Whether a module is a file of the user's, and no part of Python, of a library or of this package."""
    names = vars(module) if isinstance(module, ModuleType) else {}
    return is_users_file(str(names.get("__name__")), names.get("__file__"))


@cache
def is_users_file(name: str, file: str | None) -> bool:
    if not file or not file.endswith(".py") or name.partition(".")[0] == "parkpermit":
        return False
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    return not installed and not Path(file).is_relative_to(sysconfig.get_path("stdlib"))


def code_digest(thing: object) -> str:
    """Changes with a user's function as it is in memory: its code, its data, and the code that it calls."""
    return hashlib.sha256(repr(list(_marks(thing, {}))).encode()).hexdigest()[:16]


def _marks(thing: Any, seen: dict[int, Any]) -> Iterator[object]:
    if isinstance(thing, str | bytes | int | float | complex | None):
        yield thing
    elif id(thing) not in seen:
        seen[id(thing)] = thing  # kept, so that its id is not given to another
        for part in _parts(thing):
            yield from _marks(part, seen)


def _parts(thing: Any) -> list[Any]:
    """What a thing's behaviour depends on. Libraries count by name alone."""
    if isinstance(thing, ModuleType):
        return [_public(thing)] if is_users(thing) else [thing.__name__]
    if isinstance(thing, FunctionType | type) and _is_a_librarys(thing):
        closure = getattr(thing, "__closure__", None) or ()  # which may wrap a function of the user's
        return [thing.__module__, thing.__qualname__, *closure]
    if isinstance(thing, FunctionType):
        names = sorted(_names_in(thing.__code__))
        read = {name: thing.__globals__[name] for name in names if name in thing.__globals__}
        imported = [_source_of(name) for name in names if name not in read]
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, thing.__closure__, read, imported]
    if isinstance(thing, type):
        return [_public(thing), getattr(thing, "__bases__", ())]
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_consts, thing.co_names]
    if isinstance(thing, Mapping):
        return [part for item in thing.items() for part in item]
    if isinstance(thing, list | tuple | set | frozenset):
        return sorted(thing, key=repr) if isinstance(thing, set | frozenset) else list(thing)
    if isinstance(thing, partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, MethodType):
        return [thing.__func__, thing.__self__]
    for inner in ("cell_contents", "__wrapped__", "fget"):  # of a closure, a decorator, a property
        with suppress(AttributeError, ValueError):
            return [getattr(thing, inner)]
    if hasattr(thing, "to_dict") and hasattr(thing, "index"):  # pandas keeps caches in its pickles
        return [thing.to_csv()]
    if hasattr(thing, "__dict__") and _has_plain_state(thing):
        return [type(thing), vars(thing)]
    with suppress(Exception):
        return [pickle.dumps(thing)]
    return [type(thing)]


def _is_a_librarys(thing: Any) -> bool:
    module = sys.modules.get(thing.__module__)
    return module is not None and thing.__module__ != "__main__" and not is_users(module)


def _has_plain_state(thing: object) -> bool:
    """Whether it is an object of the user's or of ours, which may hold functions that no pickle shows."""
    kind = type(thing)
    return kind.__module__.partition(".")[0] == "parkpermit" or not _is_a_librarys(kind)


def _public(owner: object) -> dict[str, Any]:
    members = vars(owner).items()
    return {
        name: member
        for name, member in members
        if not name.startswith(("__", "_abc_")) or isinstance(member, FunctionType)
    }


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _source_of(name: str) -> bytes | None:
    """The text of a user's module of that name, which a function may import as it runs."""
    with suppress(ImportError, ValueError, AttributeError, OSError):
        spec = find_spec(name)
        if spec and spec.origin and is_users_file(name, spec.origin):
            return Path(spec.origin).read_bytes()
    return None

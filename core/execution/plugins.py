"""Users' own code: plugins as source that a worker can be sent, and the mark of all that some work reads."""

import ast
import sys
import traceback
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import decode_source, find_spec, resolve_name
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from parkpermit import registries
from parkpermit.errors import InputError


class Module(NamedTuple):
    """A file of the user's that a plugin imports. A folder with no `__init__.py` is one with no source."""

    name: str
    path: Path
    source: str

    @property
    def is_package(self) -> bool:
        return self.path.name == "__init__.py"

    @property
    def file_name(self) -> str:
        """Where it goes beside a copy of its plugin."""
        return self.name.replace(".", "/") + ("/__init__.py" if self.is_package else ".py")


@dataclass(frozen=True)
class Plugin:
    file_name: str
    source: str
    modules: tuple[Module, ...] = ()

    @property
    def text(self) -> str:
        """All the code that it brings."""
        return self.source + "".join(f"\0{module.name}\0{module.source}" for module in self.modules)


class _Importer:
    """Gives plugins the modules that were read with them, wherever they run."""

    def __init__(self) -> None:
        self.modules: dict[str, Module] = {}

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        if (module := self.modules.get(name)) is None:
            return None
        spec = ModuleSpec(name, self, origin=str(module.path))  # type: ignore[arg-type]
        spec.has_location = True
        spec.submodule_search_locations = [str(module.path.parent)] if module.is_package else None
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        read = self.modules[module.__name__]
        exec(compile(read.source, read.path, "exec"), vars(module))


_importer = _Importer()
_active: tuple[Plugin, ...] = ()
_their_entries: dict[registries.Place, Any] = {}


def read_plugin(name: str | Path, beside: Path = Path()) -> Plugin:
    path = beside / Path(name).expanduser()
    try:
        source, modules = decode_source(path.read_bytes()), dict[str, Module]()
        _read_imports(source, "", path.absolute().parent, modules)
    except (OSError, SyntaxError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"The plugin {path} cannot be read ({reason}); give the path of a Python file"
        ) from None
    return Plugin(path.name, source, tuple(modules.values()))


def _read_imports(source: str, package: str, folder: Path, modules: dict[str, Module]) -> None:
    for name in _imported_by(source, package):
        if name not in modules and (module := _users_module(name, folder, modules)):
            modules[name] = module
            _read_imports(
                module.source, name if module.is_package else name.rpartition(".")[0], folder, modules
            )


def _imported_by(source: str, package: str) -> Iterator[str]:
    """Every name that may be a module, each after its packages. Running the source reports its faults."""
    with suppress(SyntaxError, ImportError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [alias.name for alias in node.names]
                if isinstance(node, ast.ImportFrom):
                    parent = resolve_name("." * node.level + (node.module or ""), package)
                    names = [f"{parent}.{name}" for name in names]
                for parts in (name.split(".") for name in names):
                    yield from (".".join(parts[:count]) for count in range(1, len(parts) + 1))


def _users_module(name: str, folder: Path, modules: dict[str, Module]) -> Module | None:
    parent, _, last = name.rpartition(".")
    if name in ("parkpermit", "__main__", *sys.stdlib_module_names):
        return None
    if parent and not (parent in modules and modules[parent].is_package):
        return None
    home = modules[parent].path.parent if parent else folder
    files = [file for file in (home / last / "__init__.py", home / f"{last}.py") if file.is_file()]
    if not files and not parent and (elsewhere := _found_by_python(name)):
        if not registries.is_users_file(name, elsewhere):
            return None
        files = [Path(elsewhere)]
    if files:
        return Module(name, files[0], decode_source(files[0].read_bytes()))
    return Module(name, home / last / "__init__.py", "") if (home / last).is_dir() else None


def _found_by_python(name: str) -> str | None:
    with suppress(ImportError, ValueError):
        spec = PathFinder.find_spec(name) or (None if name in _importer.modules else find_spec(name))
        return spec.origin if spec else None
    return None


def active() -> tuple[Plugin, ...]:
    return _active


def activate(plugins: tuple[Plugin, ...]) -> None:
    """Runs the plugins, unless they are the last that this process ran and their registrations stand."""
    global _active, _their_entries
    before = registries.registered()
    if plugins == _active and all(before.get(place) is entry for place, entry in _their_entries.items()):
        return
    _active, _their_entries = (), {}
    modules = {module.name: module for plugin in plugins for module in plugin.modules}
    for name in (*_importer.modules, *modules):  # they may have changed since they were imported
        sys.modules.pop(name, None)
    _importer.modules = modules
    if modules and _importer not in sys.meta_path:
        sys.meta_path.insert(0, _importer)
    for plugin in plugins:
        _execute(plugin)
    _their_entries = {p: entry for p, entry in registries.registered().items() if before.get(p) is not entry}
    _active = plugins


def registered_elsewhere() -> dict[registries.Place, Any]:
    """What is registered, and not by the active plugins."""
    return {p: entry for p, entry in registries.registered().items() if _their_entries.get(p) is not entry}


def code_marks(*work: object, plugins: tuple[Plugin, ...] = ()) -> list[str]:
    """For the name of stored work: it changes with the user's code that the work reads.

    `work` is its settings and options, as JSON can hold them. With no such code the list is empty.
    """
    entries = registered_elsewhere() if plugins and plugins == _active else registries.registered()
    read = registries.named_in(entries, *work)
    return sorted(f"{place.name} {registries.code_digest(entry)}" for place, entry in read.items())


def _execute(plugin: Plugin) -> None:
    # Dataclasses need the module listed as it runs. Once unlisted, its functions are pickled by value.
    module = sys.modules["parkpermit_plugin"] = ModuleType("parkpermit_plugin")
    try:
        exec(compile(plugin.source, plugin.file_name, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = "".join([f" line {at.lineno}" for at in frames if at.filename == plugin.file_name][-1:])
        raise InputError(
            f"{plugin.file_name}{lines}: {type(error).__name__}: {error}; mend the plugin, or leave it out"
        ) from error
    finally:
        del sys.modules[module.__name__]

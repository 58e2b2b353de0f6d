"""Users' own registrations, as source code that can be sent to a worker."""

import sys
import traceback
from dataclasses import dataclass
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType

from parkpermit.errors import InputError


@dataclass(frozen=True)
class Plugin:
    file_name: str
    source: str


_active: tuple[Plugin, ...] = ()


def read_plugin(name: str | Path, beside: Path = Path()) -> Plugin:
    path = beside / Path(name).expanduser()
    try:
        return Plugin(path.name, decode_source(path.read_bytes()))
    except (OSError, SyntaxError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"The plugin {path} cannot be read ({reason}); give the path of a Python file"
        ) from None


def activate(plugins: tuple[Plugin, ...]) -> None:
    """Runs the plugins, unless they are the last that this process ran."""
    global _active
    if plugins != _active:
        _active = ()
        for plugin in plugins:
            _execute(plugin)
        _active = plugins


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

"""What MkDocs needs to generate the reference."""

import re
import shutil
import tempfile
import tomllib
from importlib import import_module
from pathlib import Path

from mkdocs.plugins import event_priority

ROOT = Path(__file__).parents[1]
_source = tempfile.TemporaryDirectory()


@event_priority(100)
def on_config(config):
    """mkdocstrings cannot follow setuptools' package-dir, so it reads a copy in the installed layout."""
    folders = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]["package-dir"]
    skipped = shutil.ignore_patterns("__pycache__", "bundled", "*.pyi")
    for package, folder in folders.items():
        target = Path(_source.name, *package.split("."))
        shutil.copytree(ROOT / folder, target, ignore=skipped, dirs_exist_ok=True)
    config.plugins["mkdocstrings"].config.handlers["python"]["paths"] = [_source.name]


def on_page_markdown(markdown, **_):
    """A line `::: module` stands for each function and class in that module's `__all__`, once to a page."""
    shown = set()

    def members(line):
        module = import_module(line[1])
        things = [getattr(module, name) for name in module.__all__]
        homes = dict.fromkeys(f"{one.__module__}.{one.__qualname__}" for one in things if callable(one))
        new = [f"::: {home}" for home in homes if home not in shown]
        shown.update(homes)
        return "\n\n".join([f"## `{line[1]}`", *new])

    return re.sub(r"^::: (\S+)$", members, markdown, flags=re.M)

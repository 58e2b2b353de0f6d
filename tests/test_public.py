"""The front door offers what it should, and everything in the reference documents each parameter."""

import inspect
import re
from functools import cached_property
from importlib import import_module
from pathlib import Path

import pytest
from pydantic import BaseModel

import parkpermit as pp

ROOT = Path(__file__).parents[1]
MODULES = [
    import_module(name)
    for page in sorted((ROOT / "docs" / "reference").glob("*.md"))
    for name in re.findall(r"^::: (\S+)", page.read_text("utf-8"), re.M)
]
PUBLIC = {
    getattr(module, name): f"{module.__name__}.{name}"
    for module in MODULES
    for name in module.__all__
    if callable(getattr(module, name))
}


def test_the_front_door_has_each_task():
    tasks = "load solve compare optimize frontier sweep build calibrate uncertainty run_batch attach export"
    others = "import_osm import_gmns import_tntp Scenario Result InputError"
    assert {*tasks.split(), *others.split()} <= set(pp.__all__) <= set(dir(pp))
    assert f'\nversion = "{pp.__version__}"\n' in (ROOT / "pyproject.toml").read_text("utf-8")


@pytest.mark.parametrize("name", pp.__all__)
def test_a_name_at_the_front_door_is_in_the_manual(name):
    assert getattr(pp, name) in PUBLIC
    assert f"`{name}`" in (ROOT / "docs" / "api.md").read_text("utf-8")


def described(thing):
    """The names under `Args:` and `Attributes:`, each of which must be followed by some words."""
    sections = re.findall(r"^(?:Args|Attributes):\n((?:(?: .*)?\n)+)", f"{inspect.getdoc(thing)}\n", re.M)
    return set(re.findall(r"^    \**(\w+): +\S", "".join(sections), re.M))


def parameters(thing):
    if inspect.isclass(thing):
        if issubclass(thing, BaseModel):
            return set(thing.model_fields)
        if not getattr(thing.__init__, "__module__", "").startswith(thing.__module__.partition(".")[0]):
            return set()
    return {name for name in inspect.signature(thing).parameters if name[0] != "_"} - {"self", "cls"}


def faults_of(thing):
    if not thing.__doc__ or thing.__doc__.startswith(f"{thing.__name__}("):  # a dataclass makes one up
        yield f"{thing.__qualname__} has no docstring"
    wanted = parameters(thing)
    if not inspect.isclass(thing):
        yield from (f"{thing.__qualname__} has no parameter {n}" for n in sorted(described(thing) - wanted))
    found = set().union(*map(described, (*getattr(thing, "__mro__", [thing]), thing.__init__)))
    yield from (f"{thing.__qualname__} does not describe {name}" for name in sorted(wanted - found))
    if inspect.isclass(thing):
        for name, member in inspect.getmembers(thing, inspect.isroutine):
            ours = (getattr(member, "__module__", None) or "").startswith("parkpermit")
            if ours and name[0] != "_" and name not in wanted:
                yield from faults_of(member)
        # The reference leaves out a property that has no docstring.
        for name, member in vars(thing).items():
            shown = isinstance(member, property | cached_property) and name[0] != "_"
            if shown and not (member.__doc__ or name in found):
                yield f"{thing.__qualname__}.{name} has no docstring"


@pytest.mark.parametrize("thing", PUBLIC, ids=PUBLIC.get)
def test_each_parameter_is_described(thing):
    assert list(faults_of(thing)) == []


def test_a_missing_or_stale_description_is_seen():
    def add(a, b):
        """Adds a and b.

        Args:
            a: One.
            c: Another.
        """

    def bare(): ...

    assert [fault.rpartition(".")[2] for thing in (add, bare) for fault in faults_of(thing)] == [
        "add has no parameter c",
        "add does not describe b",
        "bare has no docstring",
    ]

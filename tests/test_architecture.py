"""Imports go one way and make no circle, and the heavy libraries load only when they are needed.

Every import counts: those inside functions, those for type checking, and those made by `import_module`.
"""

import ast
import graphlib
import re
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = ("core", "scenarios", "models", "solvers", "surrogate", "experiments")
REPORTS = "experiments/reports"
LAYERS = (*FOLDERS, REPORTS, "experiments/study", "experiments/cli")

# Paths of release 0.1 that only re-export. They are for users, and the package does not import them.
RELEASED_PATHS = {
    "scenarios/errors.py",
    "solvers/export.py",
    "solvers/plots.py",
    "surrogate/limits.py",
    "experiments/figures.py",
    "experiments/report.py",
    "experiments/tables.py",
}
# `build` must register this solver with Pyomo, which then loads it by name at its first use.
SOLVER_REGISTRATION = ("core/embedded.py", "solvers/algebraic/backends/embedded.py")


class Import(NamedTuple):
    source: str
    target: str
    function: str  # the innermost one around it, or ""

    @property
    def is_the_way_down(self):
        """The base of results makes the one late call into the reports."""
        return self.function == "reports" and layer(self.source) < layer(self.target) == LAYERS.index(REPORTS)


def layer(file):
    return max(index for index, folder in enumerate(LAYERS) if file.startswith(f"{folder}/"))


def module_of(file):
    parts = Path(file.removeprefix("core/")).with_suffix("").parts
    return ".".join(("parkpermit", *parts)).removesuffix(".__init__")


def imports_in(sources):
    """The imports among these files, which are given as a mapping from path to text."""
    files = {module_of(file): file for file in sources}

    def named_by(node, module):
        if isinstance(node, ast.Import):
            return [alias.name for alias in node.names]
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            return [name if name in files else node.module for name in names]
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            if isinstance(node.args[0], ast.Constant):
                return [node.args[0].value]
            return [name for name in files if re.fullmatch(rf"{module}\.[a-z]\w*", name)]  # any of its files
        return []

    def walk(node, file, function):
        for name in named_by(node, module_of(file)):
            if name in files:
                yield Import(file, files[name], function)
        function = node.name if isinstance(node, ast.FunctionDef) else function
        for child in ast.iter_child_nodes(node):
            yield from walk(child, file, function)

    return {found for file, text in sources.items() for found in walk(ast.parse(text), file, "")}


def wrong_way(imports):
    return sorted(
        f"{one.source} imports {one.target}"
        for one in imports
        if layer(one.target) > layer(one.source)
        and not (one.is_the_way_down or one.source in RELEASED_PATHS or one[:2] == SOLVER_REGISTRATION)
    )


def circle(imports):
    """The files of a circle, if there is one. The late call into the reports is no part of one."""
    order = graphlib.TopologicalSorter()
    for one in imports:
        if not one.is_the_way_down and one[:2] != SOLVER_REGISTRATION:
            order.add(one.source, one.target)
    try:
        order.prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return []


SOURCES = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf-8")
    for folder in FOLDERS
    for path in (ROOT / folder).rglob("*.py")
}
IMPORTS = imports_in(SOURCES)


def test_a_folder_imports_only_those_above_it():
    assert len(IMPORTS) > len(SOURCES)
    assert wrong_way(IMPORTS) == []


def test_no_files_import_each_other_in_a_circle():
    assert circle(IMPORTS) == []


@pytest.mark.parametrize(
    ("file", "text", "allowed"),
    [
        ("models/a.py", "import parkpermit.solvers.b", False),
        ("models/a.py", "def f():\n from parkpermit.solvers import b", False),
        ("models/a.py", "if TYPE_CHECKING:\n from parkpermit.solvers.b import B", False),
        ("core/a.py", "import_module('parkpermit.solvers.b')", False),
        ("experiments/a.py", "from parkpermit.experiments.reports.c import C", False),
        ("experiments/a.py", "def table():\n from parkpermit.experiments.reports.c import C", False),
        ("experiments/a.py", "def reports():\n from parkpermit.experiments.reports.c import C", True),
        ("models/a.py", "def reports():\n from parkpermit.solvers.b import B", False),
        ("surrogate/a.py", "from parkpermit.solvers.b import B", True),
    ],
)
def test_a_wrong_import_is_seen(file, text, allowed):
    imports = imports_in({file: text, "solvers/b.py": "", "experiments/reports/c.py": ""})
    assert len(imports) == 1
    assert (not wrong_way(imports)) == allowed


@pytest.mark.parametrize(
    "sources",
    [
        {"models/a.py": "import parkpermit.models.b", "models/b.py": "def f():\n import parkpermit.models.a"},
        {"models/__init__.py": "import_module(name)", "models/b.py": "from parkpermit.models import f"},
    ],
)
def test_a_circle_is_seen(sources):
    assert set(circle(imports_in(sources))) == set(sources)


@pytest.mark.parametrize("file", sorted(RELEASED_PATHS))
def test_a_released_path_only_re_exports(file):
    for statement in ast.parse(SOURCES[file]).body[1:]:
        assert isinstance(statement, ast.ImportFrom) or ast.unparse(statement).startswith("__all__ = ")
    assert not [one.source for one in IMPORTS if one.target == file]


def test_every_sub_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]["packages"]
    assert set(listed) == {module_of(f"{file.rpartition('/')[0]}/__init__.py") for file in SOURCES}


def loaded_by(code):
    command = [sys.executable, "-c", f"import sys; {code}; print(*sys.modules)"]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())


def test_the_front_door_loads_nothing_until_it_is_used():
    added = loaded_by("import parkpermit") - loaded_by("pass")
    ours = {name for name in added if name.partition(".")[0] not in sys.stdlib_module_names}
    assert ours == {"parkpermit", "lazy_loader"}


def test_a_reduced_solve_loads_no_heavy_library():
    loaded = loaded_by("import parkpermit as pp; pp.solve(pp.load('yu2025'), 'reduced').summary()")
    assert not {"pyomo", "casadi", "sklearn", "matplotlib", "scipy.optimize", "joblib", "dask"} & loaded

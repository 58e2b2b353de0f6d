"""Imports point one way, and the heavy libraries load only when they are needed."""

import ast
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("scenarios", "models", "solvers", "surrogate", "experiments")


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_imports_only_those_before_it(package):
    allowed = PACKAGES[: PACKAGES.index(package) + 1]
    for path in (ROOT / package).rglob("*.py"):
        ours = {name.split(".")[1] for name in imported_modules(path) if name.startswith("parkpermit.")}
        assert ours <= set(allowed), path


def test_every_sub_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {
        path.parent.relative_to(ROOT) for package in PACKAGES for path in (ROOT / package).rglob("*.py")
    }
    assert set(listed) == {".".join(("parkpermit", *folder.parts)) for folder in folders}


def test_a_reduced_solve_loads_no_heavy_library():
    code = (
        "import sys; from parkpermit.scenarios import load; from parkpermit.solvers import solve;"
        "solve(load('yu2025'), 'reduced').summary(); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"pyomo", "casadi", "sklearn", "matplotlib", "scipy.optimize", "joblib", "dask"} & set(loaded)

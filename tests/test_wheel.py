"""The built package works away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import jedi
import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("core", "scenarios", "models", "solvers", "surrogate", "experiments")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The unpacked wheel, which must hold every file of the packages and no other."""
    tmp_path = tmp_path_factory.mktemp("wheel")
    source, site = tmp_path / "source", tmp_path / "site"
    for package in PACKAGES:
        shutil.copytree(ROOT / package, source / package, ignore=shutil.ignore_patterns("__pycache__"))
    files = (path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file())
    wanted = {f"parkpermit/{file.removeprefix('core/')}" for file in files}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source]
    subprocess.run(build, check=True, capture_output=True, cwd=tmp_path)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert wanted == {name for name in wheel.namelist() if ".dist-info/" not in name}
        wheel.extractall(site)
    return site


def test_an_editor_sees_through_the_front_door(site):
    def offered(code):
        script = jedi.Script(f"import parkpermit as pp\n{code}", project=project, environment=environment)
        return {completion.name for completion in script.complete()}

    project, environment = jedi.Project(site, sys_path=[str(site)]), jedi.InterpreterEnvironment()
    assert {"load", "solve", "calibrate", "Scenario"} <= offered("pp.")
    assert "permit_price" in offered("pp.solve(scenario).")
    assert "optimum=" in offered("pp.compare(scenario, opt")


def test_the_wheel_compares_the_policies_and_writes_a_report(site, tmp_path):
    (tmp_path / "models.py").write_text("raise SystemExit('a file of the user shadowed the package')")
    code = (
        "import sys, parkpermit.experiments.cli as cli; assert cli.__file__.startswith(sys.argv.pop());"
        "sys.exit(cli.main())"
    )
    arguments = "compare yu2025 --formulation reduced --json --out policies"
    command = [sys.executable, "-c", code, *arguments.split(), str(site)]
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["policies"]["permits"]["permit_price"] == pytest.approx(11.96, abs=0.5)
    assert "<table" in (tmp_path / "policies" / "report.html").read_text("utf-8")

"""The built package works away from the checkout."""

import json
import os
import re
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


def run(site, folder, arguments):
    code = (
        "import sys, parkpermit.experiments.cli as cli; assert cli.__file__.startswith(sys.argv.pop());"
        "sys.exit(cli.main())"
    )
    command = [sys.executable, "-c", code, *arguments.split(), str(site)]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | {"PYTHONPATH": str(site)}, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_readme_leads_from_the_wheel_to_a_report(site, tmp_path):
    (tmp_path / "models.py").write_text("raise SystemExit('a file of the user shadowed the package')")
    readme = (ROOT / "README.md").read_text("utf-8")
    name, rules = re.search(r"# file: (\S+)\n(.*?)```", readme, re.DOTALL).groups()
    (tmp_path / name).write_text(rules)
    arguments = re.search(r"^parkpermit (compare .*)$", readme, re.MULTILINE)[1]
    policies = json.loads(run(site, tmp_path, f"{arguments} --formulation reduced --json"))["policies"]
    assert policies["permits"]["permit_price"] > 0
    assert policies["credits"]["status"] == "converged"
    assert "<table" in (tmp_path / "policies" / "report.html").read_text("utf-8")


def test_the_wheel_has_the_papers_case(site, tmp_path):
    summary = json.loads(run(site, tmp_path, "solve yu2025 --policy permits --formulation reduced --json"))
    assert summary["permit_price"] == pytest.approx(11.96, abs=0.5)


@pytest.mark.skipif(not (ROOT / ".git").exists() or not shutil.which("git"), reason="needs git, and a clone")
def test_a_git_url_installs_every_committed_file(tmp_path):
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--no-index"]
    subprocess.run([*install, "--no-compile", "--target", tmp_path, f"git+{ROOT.as_uri()}"], check=True)
    listing = ["git", "ls-tree", "-r", "--name-only", "HEAD", *PACKAGES]
    committed = subprocess.check_output(listing, cwd=ROOT, text=True).splitlines()
    package = tmp_path / "parkpermit"
    installed = {path.relative_to(package).as_posix() for path in package.rglob("*") if path.is_file()}
    assert installed == {file.removeprefix("core/") for file in committed}

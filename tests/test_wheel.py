"""The built package works away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("scenarios", "models", "solvers", "surrogate", "experiments")


def test_the_wheel_holds_every_file_and_compares_the_policies(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for package in PACKAGES:
        shutil.copytree(ROOT / package, source / package, ignore=shutil.ignore_patterns("__pycache__"))
    wanted = {Path("parkpermit", path.relative_to(source)) for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source]
    subprocess.run(build, check=True, capture_output=True, cwd=tmp_path)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert wanted <= set(map(Path, wheel.namelist()))
        wheel.extractall(site)

    (tmp_path / "models.py").write_text("raise SystemExit('a file of the user shadowed the package')")
    code = (
        "import sys, parkpermit.experiments.cli as cli; assert cli.__file__.startswith(sys.argv.pop());"
        "sys.exit(cli.main())"
    )
    command = [
        sys.executable,
        "-c",
        code,
        "compare",
        "yu2025",
        "--formulation",
        "reduced",
        "--json",
        str(site),
    ]
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["policies"]["permits"]["permit_price"] == pytest.approx(11.96, abs=0.5)

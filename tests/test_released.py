"""Programs written for release 0.1 keep working, and what it stored opens whole and resumes.

tests/data/release-0.1 was written by that release itself: see release.py.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from functools import reduce
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

from parkpermit.experiments import run_batch
from parkpermit.experiments.cli import main
from parkpermit.scenarios import load, random_district
from parkpermit.solvers import solve
from parkpermit.surrogate import optimize
from tests import release
from tests.release import RECORD

RELEASED = json.loads((RECORD / "interface.json").read_text())
# How an answer was found may change. What it is may not.
METHOD = re.compile(r"seconds|residual|versions|statistics|notices|iterations|variables|constraints|nonzeros")
INTERNAL = ("Result.__init__", "Result.equilibrium", "Result.write")  # the manual called them so


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RECORD, tmp_path / "stored"))
    return Path.cwd()


def broken_calls(before, now):
    """The ways in which a call that fitted the old parameters would fail, or mean something else."""
    old, new = ({p.split()[0]: p.split(maxsplit=2)[1:] for p in listed} for listed in (before, now))
    takes_any = any(kind == "VAR_KEYWORD" for kind, _ in new.values())
    for position, (name, (kind, default)) in enumerate(old.items()):
        if kind.startswith("VAR_"):
            if kind not in [k for k, _ in new.values()]:
                yield f"no longer takes *{name}"
        elif name not in new:
            if not (takes_any and kind == "KEYWORD_ONLY"):
                yield f"lost {name}"
        elif kind != "KEYWORD_ONLY" and (new[name][0] != kind or list(new).index(name) != position):
            yield f"moved {name}"
        elif default != "required" and new[name][1] not in (default, "None"):  # None: chosen at run time
            yield f"changed the default of {name} from {default} to {new[name][1]}"
    for name, (kind, default) in new.items():
        if name not in old and default == "required" and not kind.startswith("VAR_"):
            yield f"needs {name}"


def test_the_comparison_of_parameters_sees_each_break():
    def before(a, b=1, *, c=2): ...
    def grown(a, b=1, d=0, *, c=2, e=0): ...
    def broken(b, a, d): ...

    assert not list(broken_calls(release.parameters(before), release.parameters(grown)))
    found = broken_calls(release.parameters(before), release.parameters(broken))
    assert list(found) == ["moved a", "moved b", "lost c", "needs d"]


@pytest.mark.parametrize("path", release.MODULES.split())
def test_public_names_and_arguments(path):
    module, faults = import_module(f"parkpermit.{path}"), []
    for full, before in RELEASED["names"].items():
        home, name = full.split(":")
        if home != path or name in INTERNAL:
            continue
        owner, _, member = name.partition(".")
        if not hasattr(module, owner) or (
            member and member not in ("__init__", *release.members(getattr(module, owner)))
        ):
            faults.append(f"{name} is gone")
        elif before is not None:
            function = reduce(getattr, name.split("."), module)
            faults += [f"{name} {fault}" for fault in broken_calls(before, release.parameters(function))]
    assert not faults


def test_commands_and_flags():
    now = release.command_line()
    for command, before in RELEASED["commands"].items():
        assert set(before) <= set(now[command]), command
        assert before.count("ARGUMENT") == now[command].count("ARGUMENT"), command


def assert_holds(now, before, where):
    """Every key is still there, with its value."""
    if isinstance(before, dict):
        for key, value in before.items():
            assert key in now, f"{where} lost {key}"
            if not METHOD.search(key):
                assert_holds(now[key], value, f"{where}, {key}")
    elif isinstance(before, list):
        assert len(now) == len(before), where
        for ours, theirs in zip(now, before, strict=True):
            assert_holds(ours, theirs, where)
    elif isinstance(before, float):
        assert now == pytest.approx(before, rel=1e-5, abs=1e-4, nan_ok=True), where
    else:
        assert now == before, where


def assert_same_file(now, before):
    if before.suffix == ".json":
        summary = json.loads(before.read_text())
        summary.pop("format")  # a later format may add to it
        assert_holds(json.loads(now.read_text()), summary, before.name)
    elif before.suffix == ".csv":
        ours, theirs = pd.read_csv(now), pd.read_csv(before)
        assert list(ours)[: theirs.shape[1]] == list(theirs), f"{before.name}: new columns go after the old"
        assert_holds(ours.head(len(theirs)).to_dict("list"), theirs.to_dict("list"), before.name)
        assert len(ours) == len(theirs) or before.name == "comparison.csv"  # its rows are measures
    else:
        assert now.exists()


@pytest.mark.parametrize("name", release.COMMANDS)
def test_a_command_writes_the_same_over_its_stored_result(stored, name):
    assert main([*release.COMMANDS[name].split(), "--out", f"results/{name}"]) == 0
    for before in (RECORD / "results" / name).rglob("[!.]*.*"):
        assert_same_file(stored / before.relative_to(RECORD), before)
    assert not list(stored.rglob("*-kept-*")), "the release's files were taken for the user's own"


@pytest.mark.parametrize(("name", "fingerprint"), RELEASED["fingerprints"].items())
def test_a_scenario_opens_whole(stored, name, fingerprint):
    scenario = load(name)
    scenario.save("again")
    assert scenario.fingerprint == load("again").fingerprint == fingerprint


def test_a_seed_gives_the_same_district():
    assert random_district(4).fingerprint == RELEASED["random_district"]


def test_stray_columns_are_carried_along_with_a_notice(stored):
    stray, plain = load("stray"), solve(load("corner"), "reduced")
    assert stray.lots["owner"].tolist() == ["shop", "Council", "", "shop"]
    assert stray.demand["period"].tolist() == ["late", "early", "late"]
    assert any("format = 2" in notice and "'owner'" in notice for notice in stray.notices)
    for table in ("links", "lots", "classes"):
        pd.testing.assert_frame_equal(getattr(solve(stray, "reduced"), table), getattr(plain, table))


@pytest.mark.parametrize("method", release.METHODS)
def test_a_checkpoint_is_resumed(stored, method):
    how = {"checkpoint": f"checkpoints/{method}.json", "verify": False, "extras": False}
    found, before = (
        optimize(load("district"), method=method, budget=release.BUDGET, **how),
        RELEASED["searches"][method],
    )
    count = found.evaluations  # a method may have learnt to need fewer, but may not need a new one
    assert f"{count} of the {count} evaluations came from the checkpoint." in found.notices
    assert found.value == pytest.approx(before["value"], rel=1e-6)


@pytest.mark.parametrize("name", ["solves", "searches"])
def test_a_batch_does_only_the_run_that_it_lacks(stored, name):
    out = stored / "batches" / name
    lost, *finished = (out / folder for folder in pd.read_csv(out / "runs.csv")["folder"])
    shutil.rmtree(lost)
    run_batch(f"{name}.toml", out)
    assert lost.is_dir()
    for path in (path for folder in finished for path in folder.iterdir()):
        assert path.read_bytes() == (RECORD / path.relative_to(stored)).read_bytes()
    assert_same_file(out / "runs.csv", RECORD / "batches" / name / "runs.csv")
    repeated = run_batch(finished[0] / "run.toml", "repeated")
    assert repeated["permit_price"][0] == pytest.approx(pd.read_csv(out / "runs.csv")["permit_price"][1])


@pytest.mark.parametrize("page", sorted((RECORD / "manual").iterdir()), ids=lambda page: page.stem)
def test_the_released_manual_runs(page, tmp_path):
    if page.stem != "scenarios" and not os.environ.get("PARKPERMIT_SLOW"):
        pytest.skip("the released manual takes minutes; set PARKPERMIT_SLOW=1 to run all of it")
    steps = []
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```$", page.read_text("utf-8"), re.M | re.S):
        if name := re.match(r"# file: (.*)\n", code):
            (tmp_path / name[1]).parent.mkdir(exist_ok=True)
            (tmp_path / name[1]).write_text(code[name.end() :], "utf-8")
        else:
            shell = f"__import__('subprocess').run(['bash', '-ec', {code!r}], check=True)"
            steps.append(shell if language == "sh" else code)
    (tmp_path / "page.py").write_text("\n".join(steps), "utf-8")
    path = {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
    done = subprocess.run(
        [sys.executable, "page.py"], cwd=tmp_path, env=os.environ | path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]

"""Programs written for a release keep working, and what it stored opens whole and resumes.

Each folder tests/data/release-* was written by that release itself: see release.py.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from functools import reduce
from pathlib import Path

import pandas as pd
import pytest

from parkpermit.experiments import run_batch, uncertainty
from parkpermit.experiments.cli import main
from parkpermit.scenarios import load, random_day, random_district
from parkpermit.solvers import solve
from tests import release
from tests.release import FIRST, RELEASES, SECOND

RELEASED = {version: json.loads((x.folder / "interface.json").read_text()) for version, x in RELEASES.items()}
# How an answer was found may change. What it is may not.
METHOD = re.compile(r"seconds|residual|versions|statistics|notices|iterations|variables|constraints|nonzeros")
INTERNAL = ("Result.__init__", "Result.equilibrium", "Result.write")  # the manual called them so


def for_each(listed):
    """Runs a test on each name that `listed` gives for each release."""
    pairs = [(one, name) for one in RELEASES.values() for name in listed(one)]
    ids = [f"{one.version}-{name or 'parkpermit'}" for one, name in pairs]
    return pytest.mark.parametrize(("old", "name"), pairs, ids=ids)


@pytest.fixture
def old():
    return SECOND


@pytest.fixture
def stored(old, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(old.folder, tmp_path / "stored"))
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


@for_each(lambda old: old.modules)
def test_public_names_and_arguments(old, name):
    path, module, faults = name, release.module_at(name), []
    for full, before in RELEASED[old.version]["names"].items():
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


def test_results_keep_their_attributes(stored):
    for kind, result in release.results().items():
        wanted = [name for name in RELEASED["0.2"]["attributes"][kind] if f"{kind}.{name}" not in INTERNAL]
        assert not [name for name in wanted if not hasattr(result, name)], kind


@pytest.mark.parametrize(("model", "names"), RELEASED["0.2"]["components"].items(), ids=lambda x: str(x)[:24])
def test_pyomo_models_keep_the_components_that_the_manual_named(stored, model, names):
    assert not set(names) - set(release.components(*model.split()))


@pytest.mark.parametrize("version", RELEASES)
def test_commands_and_flags(version):
    now = release.command_line()
    for command, before in RELEASED[version]["commands"].items():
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


@for_each(lambda old: old.commands)
def test_a_command_writes_the_same_over_its_stored_result(stored, old, name):
    assert main([*old.commands[name].split(), "--out", f"results/{name}"]) == 0
    for before in (old.folder / "results" / name).rglob("[!.]*.*"):
        assert_same_file(stored / before.relative_to(old.folder), before)
    assert not list(stored.rglob("*-kept-*")), "the release's files were taken for the user's own"


def test_stored_draws_are_kept_and_added_to(stored):
    how = {"estimates": "results/calibrate", "checkpoint": "results/uncertainty"}
    kept = {path: path.stat().st_mtime_ns for path in stored.glob("results/uncertainty/runs/*/*")}
    found = uncertainty(load("block"), ["lots.deck.fee=1:3"], draws=3, **how)
    assert kept and all(path.stat().st_mtime_ns == written for path, written in kept.items())
    assert len(list(stored.glob("results/uncertainty/runs/*"))) == 3
    before = pd.read_csv("results/uncertainty/draws.csv").select_dtypes("number")
    assert_holds(found.draws.head(len(before)).to_dict("list"), before.to_dict("list"), "draws")


@pytest.mark.parametrize("name", ["calibrate", "design"])
def test_a_result_s_own_scenario_opens_whole(stored, name):
    summary = json.loads(Path("results", name, "summary.json").read_text())
    scenario = load(f"results/{name}/scenario")
    if name == "design":
        assert solve(scenario, "reduced").social_welfare == pytest.approx(summary["value"], rel=1e-6)
    else:
        fitted = pd.read_csv("results/calibrate/estimates.csv")["value"][0]
        assert scenario.settings.choice.mode_scale == pytest.approx(fitted)


@for_each(lambda old: old.scenarios)
def test_a_scenario_opens_whole(stored, old, name):
    scenario = load(name)
    scenario.save("again")
    assert scenario.fingerprint == load("again").fingerprint == RELEASED[old.version]["fingerprints"][name]


def test_a_seed_gives_the_same_district():
    assert random_district(4).fingerprint == RELEASED["0.1"]["random_district"]
    assert random_day(3).fingerprint == RELEASED["0.2"]["random_day"]


@pytest.mark.parametrize("old", [FIRST])
def test_stray_columns_are_carried_along_with_a_notice(stored, old):
    stray, plain = load("stray"), solve(load("corner"), "reduced")
    assert stray.lots["owner"].tolist() == ["shop", "Council", "", "shop"]
    assert stray.demand["period"].tolist() == ["late", "early", "late"]
    assert any("format = 2" in notice and "'owner'" in notice for notice in stray.notices)
    for table in ("links", "lots", "classes"):
        pd.testing.assert_frame_equal(getattr(solve(stray, "reduced"), table), getattr(plain, table))


@for_each(lambda old: old.searches)
def test_a_checkpoint_is_resumed(stored, old, name):
    found, before = release.search(old, name), RELEASED[old.version]["searches"][name]
    count = found.evaluations  # a method may have learnt to need fewer, but may not need a new one
    assert f"{count} of the {count} evaluations came from the checkpoint." in found.notices
    assert found.value == pytest.approx(before["value"], rel=1e-6)


@for_each(lambda old: old.batches)
def test_a_batch_does_only_the_run_that_it_lacks(stored, old, name):
    out = stored / "batches" / name
    lost, *finished = (out / folder for folder in pd.read_csv(out / "runs.csv")["folder"])
    shutil.rmtree(lost)
    run_batch(f"{name}.toml", out)
    assert lost.is_dir()
    for path in (path for folder in finished for path in folder.rglob("*.*")):
        assert path.read_bytes() == (old.folder / path.relative_to(stored)).read_bytes()
    assert_same_file(out / "runs.csv", old.folder / "batches" / name / "runs.csv")
    repeated = run_batch(finished[0] / "run.toml", "repeated")
    gains = [column for column in repeated if column.rpartition(".")[2] == "welfare"]
    stored_run = pd.read_csv(out / "runs.csv").loc[1, gains]
    assert gains and repeated.loc[0, gains].tolist() == pytest.approx(stored_run.tolist(), nan_ok=True)


def test_stored_runs_of_the_optimum_are_done_again(stored):
    """Release 0.2 charged fares and fees under it."""
    resumed, fresh = (release.optimum_runs(Path(folder)) for folder in ("optimum", "fresh"))
    assert resumed == pytest.approx(fresh)
    for analysis, revenue in RELEASED["0.2"]["optimum"].items():
        assert abs(resumed[analysis] - revenue) > 1, analysis


@for_each(lambda old: sorted(page.stem for page in (old.folder / "manual").iterdir()))
def test_the_released_manual_runs(old, name, tmp_path):
    page = old.folder / "manual" / f"{name}.txt"
    if (old, name) != (FIRST, "scenarios") and not os.environ.get("PARKPERMIT_SLOW"):
        pytest.skip("the released manual takes minutes; set PARKPERMIT_SLOW=1 to run all of it")
    steps = []
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```$", page.read_text("utf-8"), re.M | re.S):
        if file := re.match(r"# file: (.*)\n", code):
            path = f"__import__('pathlib').Path({file[1].strip()!r})"
            steps.append(f"{path}.parent.mkdir(parents=True, exist_ok=True)")
            steps.append(f"{path}.write_text({code[file.end() :]!r}, 'utf-8')")
        else:
            shell = f"__import__('subprocess').run(['bash', '-ec', {code!r}], check=True)"
            steps.append(shell if language == "sh" else code)
    (tmp_path / "page.py").write_text("\n".join(steps), "utf-8")
    path = {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
    done = subprocess.run(
        [sys.executable, "page.py"], cwd=tmp_path, env=os.environ | path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]

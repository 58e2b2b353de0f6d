import json
import os
import shutil
import signal

import pandas as pd
import psutil
import pytest
from threadpoolctl import threadpool_limits

from parkpermit.experiments import run_batch
from parkpermit.experiments.cli import main
from parkpermit.scenarios import InputError
from parkpermit.scenarios.synthetic import grid_district
from tests.cases import DATA, POLICIES, case, expected
from tests.experiments.running import (
    CORNER,
    PARKPERMIT,
    process_of,
    results_in,
    stamps,
    started,
    steered_batch,
    until,
)


def solves(grid, scenario=CORNER):
    return {"scenario": scenario, "command": "solve", "options": {"formulation": "reduced"}, "grid": grid}


def unbroken(batch, folder):
    run_batch(batch, folder / "unbroken")
    return results_in(folder / "unbroken")


def test_each_combination_is_a_row_and_a_folder(tmp_path):
    table = run_batch(solves({"policy": list(POLICIES), "tolerance": [1e-3, 1e-6]}, case("corner")), tmp_path)
    assert list(table.columns[:4]) == ["run", "policy", "tolerance", "status"]
    assert table["policy"].tolist() == [policy for policy in POLICIES for _ in range(2)]
    assert table["revenue"].tolist() == pytest.approx(
        [expected("corner", p)["revenue"] for p in table["policy"]]
    )
    for row in table.itertuples():
        summary = json.loads((tmp_path / row.folder / "summary.json").read_text())
        assert (summary["revenue"], summary["solver_settings"]["tolerance"]) == (row.revenue, row.tolerance)
    assert pd.read_csv(tmp_path / "runs.csv")["revenue"].tolist() == pytest.approx(table["revenue"].tolist())


def test_every_problem_is_listed_before_anything_is_written(tmp_path):
    (tmp_path / "b.toml").write_text(
        f"scenario = '{CORNER}'\ncommand = 'solve'\nbudget = 3\n[options]\ntolerance = -1\n"
        "[grid]\n'policy.permit' = [1]\nformulation = ['reduced', 'convx']\n"
        "seed = [1]\nroads.bpr_power = []\n"
    )
    with pytest.raises(InputError) as raised:
        run_batch(tmp_path / "b.toml", tmp_path / "out")
    for words in (
        "b.toml line 3, budget: unknown key; put it under",
        "line 5, options.tolerance: '-1' should be greater than 0",
        "line 7, grid.policy.permit: unknown key; did you mean 'policy.permits'",
        "line 8, grid.formulation: Formulation 'convx' is not known; did you mean 'convex'",
        "line 9, grid.seed: it is an option of 'optimize'",
        "line 10, grid.roads.bpr_power: the list is empty",
    ):
        assert words in str(raised.value)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"grid": {"policy.permits": [100, 1000]}}, "grid.policy.permits: 1000 permits are more than"),
        ({"grid": {"equity.measure": ["gini", "mine"]}}, "'mine' is not a known measure"),
        ({"grid": {"roads.bpr_alpha": "1:1000:1", "roads.bpr_power": "1:1000:1"}}, "limit of 100,000"),
        ({"grid": 3}, "should be a section"),
        ({"format": 2}, "reads format 1, not 2"),
        ({"command": "optimise"}, "did you mean 'optimize'"),
        ({"command": "optimize", "options": {"method": "krigging"}}, "did you mean 'kriging'"),
        ({"command": "optimize", "options": {"objective": "equality"}}, "did you mean 'equity'"),
        ({"command": "optimize", "options": {"limits": "nobody=1:2"}}, "nobody"),
        ({"scenario": "nowhere"}, "neither a folder nor a bundled scenario"),
        ({"scenario": None}, "give a folder"),
        ({"grid": {"district.seed": [1]}}, "district.seed: it needs a synthetic scenario"),
        ({"scenario": "random-district", "grid": {"district.sed": [1]}}, "did you mean 'district.seed'"),
        ({"scenario": "random-district", "grid": {"district.seed": [1, -1]}}, "from district.seed = -1"),
        ({"scenario": "grid-district"}, "'columns' and 'rows'"),
        ({"plugins": ["absent.py"]}, "absent.py cannot be read"),
    ],
)
def test_a_bad_batch_is_refused(tmp_path, change, words):
    with pytest.raises(InputError, match=words):
        run_batch(solves({}) | change, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_grid_may_supply_what_the_scenario_lacks(tmp_path):
    shutil.copytree(CORNER, tmp_path / "s")
    settings = tmp_path / "s" / "scenario.toml"
    settings.write_text(settings.read_text().replace("eta = 2.0", ""))
    table = run_batch(solves({"search": {"eta": [1, 2]}}, tmp_path / "s"), tmp_path / "out")
    assert table["revenue"][1] == pytest.approx(expected("corner", "permits")["revenue"])


def test_a_failed_run_is_a_row_and_exit_5(tmp_path, capsys):
    (tmp_path / "b.toml").write_text(
        f"scenario = '{CORNER}'\ncommand = 'solve'\n[options]\nsolver = 'newton'\n"
        "[grid]\nsolver_options.max_iter = [1, 200]\n"
    )
    assert main(["run", str(tmp_path / "b.toml"), "--out", str(tmp_path / "停车 out"), "--json"]) == 5
    first, second = json.loads(capsys.readouterr().out)["runs"]
    assert (first["status"], first["cause"], first["welfare"]) == ("failed", "solver", None)
    assert (second["status"], second["reason"]) == ("converged", None)
    assert not (tmp_path / "停车 out" / first["folder"] / "links.csv").exists()


def test_only_new_damaged_or_changed_runs_are_done_again(tmp_path):
    shutil.copytree(CORNER, tmp_path / "s")
    out = tmp_path / "out"
    first = run_batch(solves({"policy.permits": [80, 90, 100]}, tmp_path / "s"), out)
    damaged = out / first["folder"][0] / "links.csv"
    whole, before = damaged.read_text(), stamps(out)
    damaged.write_text(whole[:50])
    second = run_batch(solves({"policy.permits": [100, 90, 80, 70, 70.0]}, tmp_path / "s"), out)
    assert damaged.read_text() == whole
    assert {path.parent for path in before if stamps(out)[path] != before[path]} == {damaged.parent}
    assert second["folder"].nunique() == 4

    lots = tmp_path / "s" / "lots.csv"
    lots.write_text(lots.read_text().replace("garage,50,12", "garage,50,15"))
    third = run_batch(solves({"policy.permits": [80, 90, 100]}, tmp_path / "s"), out)
    assert (third["permit_price"] > first["permit_price"] + 0.1).all()


def test_a_changed_plugin_is_changed_input_and_a_run_can_be_repeated_from_its_folder(tmp_path):
    batch, _ = steered_batch(tmp_path, runs=2)
    first = run_batch(batch, tmp_path / "out")
    plugin = tmp_path / "mine.py"
    plugin.write_text(plugin.read_text().replace("return people.aversion", "return 10 * people.aversion"))
    assert run_batch(batch, tmp_path / "out")["equity"].tolist() == [10, 20]
    plugin.unlink()
    (tmp_path / "out").rename(tmp_path / "moved")
    again = run_batch(tmp_path / "moved" / first["folder"][1] / "run.toml", tmp_path / "again")
    assert (
        again[["equity", "input_hash", "folder"]]
        .iloc[0]
        .equals(first[["equity", "input_hash", "folder"]].iloc[1])
    )


def test_a_run_has_one_numerical_thread(tmp_path):
    (tmp_path / "threads.py").write_text(
        "from parkpermit.models import register_measure\nfrom threadpoolctl import threadpool_info\n"
        "register_measure('threads', lambda _: max(pool['num_threads'] for pool in threadpool_info()))"
    )
    batch = solves({"equity.measure": ["threads"]}) | {"plugins": [tmp_path / "threads.py"]}
    with threadpool_limits(2):
        assert run_batch(batch, tmp_path / "out")["equity"].tolist() == [1]


def test_a_newer_record_is_refused(tmp_path):
    record = tmp_path / run_batch(solves({}), tmp_path)["folder"][0] / "run.json"
    record.write_text('{"format": 2}')
    with pytest.raises(InputError, match="newer parkpermit"):
        run_batch(solves({}), tmp_path)


def test_searches_do_not_depend_on_the_number_of_workers(tmp_path):
    batch = {
        "scenario": CORNER,
        "command": "optimize",
        "options": {"budget": 24, "verify": False},
        "grid": {"method": ["rbf", "ga"], "seed": range(2)},
    }
    table = run_batch(batch, tmp_path / "two", jobs=2)
    assert (table["status"] == "converged").all()
    assert (tmp_path / "two" / table["folder"][0] / "history.csv").exists()
    assert results_in(tmp_path / "two").equals(unbroken(batch, tmp_path))


@pytest.mark.parametrize(("jobs", "ending"), [(1, signal.SIGKILL), (2, signal.SIGKILL), (2, signal.SIGINT)])
def test_a_killed_batch_resumes(tmp_path, jobs, ending):
    (batch, control), out = steered_batch(tmp_path), tmp_path / "out"
    (control / "wait-4").touch()
    with started(*PARKPERMIT, "run", batch, "--out", out, "--jobs", jobs) as process:
        worker = psutil.Process(process_of(control, 4))
        until(lambda: len(list(out.glob("runs/*"))) >= 3)
        (os.killpg if ending == signal.SIGINT else os.kill)(process.pid, ending)  # Ctrl-C goes to the group
        errors = process.communicate(timeout=60)[1]  # returns once no worker holds the pipe
        until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)
    assert "Traceback" not in errors
    assert process.returncode == (130 if ending == signal.SIGINT else -signal.SIGKILL)
    assert results_in(out)["status"][3] == "pending"
    kept = stamps(out)
    (control / "wait-4").unlink()
    run_batch(batch, out)
    assert kept.items() <= stamps(out).items()
    assert results_in(out).equals(unbroken(batch, tmp_path))


@pytest.mark.parametrize("rename", [3, 13, 16, 19])
def test_a_kill_in_the_middle_of_writing_leaves_nothing_half_done(tmp_path, rename):
    """Every file lands by a rename, so the batch kills itself just before one."""
    (batch, _), out = steered_batch(tmp_path, runs=2), tmp_path / "out"
    script = (
        "import itertools, os, sys\nfrom parkpermit.experiments import run_batch\n"
        "count = itertools.count(1)\n"
        f"sys.addaudithook(lambda event, _: event == 'os.rename' and next(count) == {rename} "
        "and os.kill(os.getpid(), 9))\nrun_batch(*sys.argv[1:])"
    )
    with started(PARKPERMIT[0], "-B", "-c", script, batch, out) as process:
        assert process.wait(60) == -signal.SIGKILL
    run_batch(batch, out)
    assert results_in(out).equals(unbroken(batch, tmp_path))
    assert not list(out.rglob("*partial*"))


def test_a_run_that_kills_its_worker_fails_alone_and_is_tried_again(tmp_path):
    batch, control = steered_batch(tmp_path, runs=3)
    (control / "die-3").touch()
    table = run_batch(batch, tmp_path / "out", jobs=2)
    assert table["status"].tolist() == ["converged", "converged", "failed"]
    assert "worker died" in table["reason"][2]
    (control / "die-3").unlink()
    assert run_batch(batch, tmp_path / "out")["equity"].tolist() == [1, 2, 3]


def test_two_batches_at_once_in_one_folder_do_each_run_once(tmp_path):
    (batch, control), out = steered_batch(tmp_path, runs=3), tmp_path / "out"
    (control / "wait-2").touch()
    with started(*PARKPERMIT, "run", batch, "--out", out) as first:
        process_of(control, 2)
        with started(*PARKPERMIT, "run", batch, "--out", out) as second:
            assert "waiting" in second.stderr.readline()
            (control / "wait-2").unlink()
            assert (first.wait(60), second.wait(60)) == (0, 0)
    assert len(list(control.glob("began-*"))) == 3
    assert results_in(out)["equity"].tolist() == ["1.0", "2.0", "3.0"]


def test_a_search_is_not_listed_under_another_policy(tmp_path):
    batch = {"scenario": CORNER, "command": "optimize", "grid": {"policy": ["permits", "booking"]}}
    with pytest.raises(InputError, match=r"grid\.policy: a search is always under"):
        run_batch(batch, tmp_path / "out")


def test_a_table_that_no_batch_wrote_is_left_alone(tmp_path):
    (tmp_path / "runs.csv").write_text("mine")
    with pytest.raises(InputError, match="no batch wrote"):
        run_batch({"scenario": CORNER, "command": "solve"}, tmp_path)
    assert (tmp_path / "runs.csv").read_text() == "mine"


def test_a_comparison_is_a_row_with_a_column_for_each_policy_and_measure(tmp_path):
    batch = solves({"policy.permits": [100]}) | {"command": "compare"}
    row = run_batch(batch, tmp_path).iloc[0]
    for policy in POLICIES:
        assert row[f"{policy}.revenue"] == pytest.approx(expected("corner", policy)["revenue"])
    inner = tmp_path / row["folder"] / "booking" / "links.csv"
    whole = inner.read_text()
    inner.write_text(whole[:20])
    run_batch(batch, tmp_path)
    assert inner.read_text() == whole


def test_each_seed_makes_its_own_district_and_can_be_repeated(tmp_path):
    grid = {"district": {"columns": 2, "rows": 2, "seed": "1:2:1"}, "choice.mode_scale": [0.5]}
    table = run_batch(solves(grid, "grid-district"), tmp_path / "out")
    districts = [grid_district(2, 2, seed=seed, settings={"choice.mode_scale": 0.5}) for seed in (1, 2)]
    assert table["input_hash"].tolist() == [district.fingerprint for district in districts]
    again = run_batch(tmp_path / "out" / table["folder"][1] / "run.toml", tmp_path / "again")
    assert again["folder"][0] == table["folder"][1]


def test_a_plugin_brings_its_own_command_and_district_to_the_workers(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from parkpermit.experiments.batch import Command, register_command, register_district\n"
        "from parkpermit.scenarios.synthetic import grid_district\n"
        "class Scaled(Command):\n"
        "    times: int = 1\n"
        "    def row(self, summary):\n"
        "        return {'scaled': self.times * summary['settings']['choice']['mode_scale']}\n"
        "register_command('scaled', Scaled)\n"
        "register_district('tiny', lambda scale: grid_district(2, 2, settings={'choice.mode_scale': scale}))"
    )
    batch = solves({"district.scale": [0.25, 0.5], "times": [4]}, "tiny")
    batch |= {"command": "scaled", "plugins": [tmp_path / "mine.py"]}
    assert run_batch(batch, tmp_path / "out", jobs=2)["scaled"].tolist() == [1, 2]


def test_keys_for_cells_are_checked_first_and_a_factor_counts_once(tmp_path):
    batch = solves({"demand.all.users.factor": [1.0, 1.5]})
    table = run_batch(batch, tmp_path / "out", settings={"lots.all.fee.factor": 2})
    changed = case("corner").with_settings({"demand.all.users.factor": 1.5, "lots.all.fee.factor": 2})
    assert table["input_hash"][1] == changed.fingerprint
    again = run_batch(tmp_path / "out" / table["folder"][1] / "run.toml", tmp_path / "again")
    assert again["input_hash"][0] == changed.fingerprint
    with pytest.raises(InputError, match=r"grid\.lots\.nowhere\.fee: no row"):
        run_batch(solves({"lots.nowhere.fee": [1]}), tmp_path / "never")


def test_the_optimum_is_a_policy_and_social_welfare_a_column(tmp_path):
    answers = json.loads((DATA / "block" / "expected-extensions.json").read_text())[2:4]
    table = run_batch(solves({"policy": ["permits", "optimum"]}, case("block")), tmp_path)
    assert table["social_welfare"].tolist() == pytest.approx([a["social_welfare"] for a in answers], abs=0.01)
    row = run_batch(solves({"optimum": [True]}, case("block")) | {"command": "compare"}, tmp_path).iloc[0]
    assert row["permits.efficiency"] == pytest.approx(table["social_welfare"][0] / table["social_welfare"][1])


def test_a_search_over_designs_is_checked_first_and_gives_its_design(tmp_path):
    options = {"policy": "booking", "objective": "revenue", "budget": 5, "verify": False}
    batch = {"scenario": CORNER, "command": "optimize", "options": options}
    table = run_batch(batch, tmp_path, settings={"vary": "policy.booking_fee=1:9"})
    assert 1 <= table["design.policy.booking_fee"][0] <= 9
    with pytest.raises(InputError, match="reversed"):
        run_batch(batch, tmp_path, settings={"vary": "policy.booking_fee=9:1"})

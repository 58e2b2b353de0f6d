import json
import shutil
import signal
import subprocess
import sys

import pandas as pd
import pytest

from parkpermit.experiments.cli import main
from parkpermit.scenarios import load
from parkpermit.solvers import solve
from tests.cases import expected
from tests.experiments.running import CORNER, PARKPERMIT, process_of, started, steered_batch

QUICK = ["--formulation", "reduced"]
SEARCH = ["--method", "exchange", "--no-verify"]
COMMANDS = {
    "check": [],
    "solve": QUICK,
    "compare": QUICK,
    "optimize": SEARCH,
    "frontier": ["--points", "3", "--budget", "10"],
    "sweep": ["--over", "policy.permits=80:100:10"],
}
WRITERS = [command for command in COMMANDS if command != "check"]


@pytest.fixture
def run(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")

    def run(*words):
        code = main(list(map(str, words)))
        return code, *capsys.readouterr()

    return run


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def edited(folder, **replacements):
    """A copy of the corner scenario, with `links=(old, new)` and so on."""
    shutil.copytree(CORNER, folder / "s")
    for table, (old, new) in replacements.items():
        path = folder / "s" / f"{table}.csv"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))
    return folder / "s"


def small_overflow(folder):
    """71 public spaces for 120 visitors."""
    return edited(folder, lots=("far,overflow,,", "far,overflow,1,"))


def test_solve_gives_a_separate_solvers_answer(run, tmp_path):
    out = tmp_path / "my 结果"
    code, printed, _ = run("solve", CORNER, "--policy", "booking", "--json", "--out", out)
    summary = strict_json(printed)
    assert (code, summary["formulation"], summary["permit_price"]) == (0, "convex", None)
    assert summary["welfare"] == pytest.approx(expected("corner", "booking")["welfare"], abs=0.05)
    assert {"classes.csv", "links.csv", "lots.csv", "summary.json"} <= {path.name for path in out.iterdir()}


@pytest.mark.parametrize("command", WRITERS)
def test_json_is_the_saved_summary_and_nothing_else(run, tmp_path, command):
    plugin, out = tmp_path / "noisy.py", tmp_path / "out"
    plugin.write_text(f"print('noise from {command}')")
    words = [*COMMANDS[command], "--plugin", plugin, "--solver-log", "--no-report"]
    code, printed, errors = run(command, CORNER, *words, "--json", "--out", out)
    assert code == 0
    assert strict_json(printed) == strict_json((out / "summary.json").read_text())
    assert "noise" in errors


@pytest.mark.parametrize("command", COMMANDS)
def test_names_stay_text_and_lines_fit(run, command):
    name = "[bold]a[/b] {x} \\u001b[31m"
    code, printed, _ = run(
        command, CORNER, *COMMANDS[command], "--set", f'name="{name}"', "--set", "currency=[/]"
    )
    assert code == 0
    assert "\x1b" not in printed
    assert ("[/]" if command == "frontier" else "[bold]a[/b] {x} \\x1b[31m") in printed
    assert max(map(len, printed.splitlines())) <= 80


@pytest.mark.parametrize("command", WRITERS)
def test_bad_input_writes_nothing(run, tmp_path, command):
    code, printed, errors = run(
        command, CORNER, *COMMANDS[command], "--set", "policy.kynd=1", "--out", tmp_path / "o"
    )
    assert (code, printed, list(tmp_path.iterdir())) == (2, "", [])
    assert "did you mean 'policy.kind'" in errors


@pytest.mark.parametrize(
    ("words", "exit_code", "cause"),
    [
        (["solve"], 2, "Missing argument"),
        (["solve", CORNER, "--set", "permits"], 2, "KEY=VALUE"),
        (["solve", CORNER, "--tolerance", "nan"], 2, "above 0"),
        (["solve", CORNER, "--report"], 2, "add --out"),
        (["solve", CORNER, "--plugin", "absent.py"], 2, "absent.py cannot be read"),
        (["optimize", CORNER, "--limit", "carless=200:"], 2, "at least"),
        (["optimize", CORNER, "--budget", "0"], 2, "budget is 0"),
        (["sweep", CORNER, "--over", "policy.permits"], 2, "START:STOP:STEP"),
        (["sweep", CORNER, "--over", "policy.permits=1", "--over", "search.eta=1"], 2, "parkpermit run"),
        (["solve", CORNER, "--set", "groups.external.modes=booked"], 3, "No equilibrium"),
        (["compare", CORNER, "--set", "groups.external.modes=booked"], 3, "No equilibrium"),
        (["solve", CORNER, "--solver", "no-such-solver"], 4, "no-such-solver"),
        (["solve", CORNER, *QUICK, "--solver-option", "max_iter=1"], 4, "newton"),
        (["compare", CORNER, *QUICK, "--time-limit", "1e-9"], 4, "time"),
    ],
)
def test_exit_codes(run, words, exit_code, cause):
    code, printed, errors = run(*words)
    assert (code, printed) == (exit_code, "")
    assert cause in errors


@pytest.mark.parametrize("out", ["s", "file", "file/below", "x" * 300])
def test_an_unusable_folder_is_refused_before_the_work(run, tmp_path, monkeypatch, out):
    scenario = edited(tmp_path)
    (tmp_path / "file").touch()
    monkeypatch.setattr("parkpermit.surrogate.optimize", lambda *_, **__: pytest.fail("the search began"))
    code, _, errors = run("optimize", scenario, "--out", tmp_path / out)
    assert code == 2
    assert str(tmp_path) in errors


def test_check_lists_every_problem_at_once(run, tmp_path):
    scenario = edited(
        tmp_path, links=("home,a,road,20", "home,a,road,-20"), lots=("kerb,street", "kerb,stret")
    )
    code, _, errors = run("check", scenario, "--set", "equity.measure=jini")
    assert code == 2
    assert all(words in errors for words in ("links.csv line 2", "lots.csv line 3", "did you mean 'gini'"))


def test_check_lists_a_missing_route_beside_an_unknown_measure(run, tmp_path):
    code, _, errors = run(
        "check", edited(tmp_path, links=("home,stop,walk,8,,\n", "")), "--set", "equity.measure=jini"
    )
    assert code == 2
    assert all(words in errors for words in ("demand.csv line 2: no route", "did you mean 'gini'"))


def test_check_says_which_policies_have_an_equilibrium(run, tmp_path):
    scenario = small_overflow(tmp_path)
    code, printed, _ = run("check", scenario, "--set", "policy.booking_fee=5", "--json")
    found = strict_json(printed)["policies"]
    assert code == 0
    assert [found[policy].get("cause") for policy in found] == ["no_equilibrium", "no_equilibrium", None]
    assert run("check", scenario, "--policy", "none")[0] == 3


def test_partial_results_are_written_and_exit_5(run, tmp_path):
    code, printed, errors = run(
        "compare", small_overflow(tmp_path), *QUICK, "--out", tmp_path / "c", "--no-report"
    )
    assert (code, "2 of 3 policies gave no result" in errors) == (5, True)
    assert (tmp_path / "c" / "permits" / "links.csv").exists()
    code, printed, errors = run("sweep", CORNER, "--over", "policy.permits=100,999", "--json")
    assert (code, [step["status"] for step in strict_json(printed)["steps"]]) == (5, ["converged", "failed"])


def test_each_notice_comes_once(run):
    _, printed, errors = run("compare", CORNER, *QUICK, "--set", "policy.permits=0")
    assert errors.count("was scaled to policy.permits = 0") == errors.count("No permits are issued") == 1
    assert "Notice" not in printed


@pytest.mark.parametrize("command", ["solve", "frontier"])
def test_a_report_does_not_outlive_its_numbers(run, tmp_path, command):
    assert run(command, CORNER, *COMMANDS[command], "--out", tmp_path, "--report")[0] == 0
    assert {".html", ".tex", ".pdf", ".png"} <= {path.suffix for path in tmp_path.rglob("*")}
    assert run(command, CORNER, *COMMANDS[command], "--out", tmp_path, "--no-report")[0] == 0
    assert {path.suffix for path in tmp_path.rglob("*")} == {".csv", ".json"}


def test_a_report_that_fails_does_not_cost_the_numbers(run, tmp_path, monkeypatch):
    monkeypatch.setattr("parkpermit.experiments.reports.page.report_of", lambda *_: 1 / 0)
    code, _, errors = run("compare", CORNER, *QUICK, "--out", tmp_path)
    assert (code, "ZeroDivisionError" in errors, (tmp_path / "comparison.csv").exists()) == (1, True, True)


def test_a_search_keeps_its_limits_and_its_demand_table_gives_its_value(run, tmp_path):
    scenario, out = edited(tmp_path), tmp_path / "out"
    words = ["--limit", "carless=20:25", "--checkpoint", tmp_path / "c.json", "--no-report", "--json"]
    code, printed, _ = run("optimize", scenario, *SEARCH, *words, "--out", out)
    assert (code, (tmp_path / "c.json").exists()) == (0, True)
    assert 20 <= pd.read_csv(out / "demand.csv")["permits"][0] <= 25
    shutil.copy(out / "demand.csv", scenario)
    assert solve(load(scenario), "reduced").gini == pytest.approx(strict_json(printed)["value"], abs=1e-6)


def test_a_plugin_reaches_a_searchs_workers(run, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import numpy as np\nfrom parkpermit.models import register_measure\n"
        "register_measure('spread', lambda people: np.ptp(people.values))"
    )
    words = [
        "--plugin",
        tmp_path / "mine.py",
        "--set",
        "equity.measure=spread",
        "--method",
        "ga",
        "--budget",
        8,
    ]
    code, _, _ = run(
        "optimize", CORNER, *words, "--jobs", 2, "--no-verify", "--no-report", "--out", tmp_path / "o"
    )
    internal = pd.read_csv(tmp_path / "o" / "classes.csv").query("group != 'external'")["cost"]
    history = pd.read_csv(tmp_path / "o" / "history.csv")
    assert (code, set(history["status"])) == (0, {"ok"})
    assert history["value"].min() == pytest.approx(internal.max() - internal.min())


def test_a_broken_plugin_is_named_with_its_line(run, tmp_path):
    (tmp_path / "mine.py").write_text("x = 1\nimport nothing_of_the_kind\n")
    code, _, errors = run("check", CORNER, "--plugin", tmp_path / "mine.py")
    assert (code, "mine.py line 2: ModuleNotFoundError" in errors) == (2, True)


def test_running_out_of_memory_is_said_in_words(run, monkeypatch):
    monkeypatch.setattr("parkpermit.experiments.solving.solve", lambda *_, **how: bytearray(sys.maxsize))
    code, _, errors = run("solve", CORNER)
    assert (code, "Out of memory" in errors) == (4, True)


@pytest.mark.parametrize(("ending", "exit_code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_an_interrupt_leaves_no_traceback_and_no_files(tmp_path, ending, exit_code):
    _, control = steered_batch(tmp_path)
    (control / "wait-1").touch()
    words = [
        "--plugin",
        tmp_path / "mine.py",
        "--set",
        "equity.measure=steered",
        "--set",
        "equity.aversion=1",
    ]
    with started(*PARKPERMIT, "solve", CORNER, *QUICK, *words, "--out", tmp_path / "out") as process:
        process_of(control, 1)
        process.send_signal(ending)
        errors = process.communicate(timeout=60)[1]
    assert (process.returncode, "Traceback" in errors) == (exit_code, False)
    assert not (tmp_path / "out").exists()
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("command", ["solve", "compare"])
def test_a_closed_pipe_loses_nothing(tmp_path, command):
    with started(*PARKPERMIT, command, CORNER, *QUICK, "--no-report", "--out", tmp_path) as process:
        process.stdout.close()
        assert "Error" not in process.stderr.read()
    assert (tmp_path / "summary.json").exists()


@pytest.mark.parametrize(
    ("words", "unwanted"),
    [
        (["--help"], "numpy pandas pydantic rich"),
        (["--version"], "numpy pandas pydantic rich"),
        (
            ["solve", CORNER, *QUICK, "--out", "out"],
            "pyomo casadi sklearn matplotlib jinja2 joblib dask rich scipy.optimize scipy.stats openpyxl",
        ),
    ],
)
def test_nothing_heavy_is_imported_without_need(tmp_path, words, unwanted):
    script = "import sys\nfrom parkpermit.experiments.cli import main\nassert not main()\nprint(*sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", script, *words], text=True, cwd=tmp_path)
    assert not set(printed.splitlines()[-1].split()) & set(unwanted.split())


def test_a_users_own_files_are_kept_and_removals_are_told(tmp_path, capsys):
    (tmp_path / "history.csv").write_text("mine")
    for command, options in (("optimize", SEARCH), ("optimize", SEARCH), ("solve", QUICK), ("solve", QUICK)):
        assert main([command, str(CORNER), *options, "--no-report", "--out", str(tmp_path)]) == 0
    assert [(p.name, p.read_text()) for p in tmp_path.glob("*kept*")] == [("history-kept-1.csv", "mine")]
    assert "removed: allocations.csv" in capsys.readouterr().err

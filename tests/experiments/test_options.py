"""What every command and analysis shares: files of settings, lists of policies, resuming, and refusals."""

import signal
import sys

import pandas as pd
import pytest

import parkpermit as pp
from parkpermit import storage
from parkpermit.experiments import solving
from parkpermit.experiments.batch.plan import read_plan
from parkpermit.experiments.study.command import parse_options
from tests.cases import case, expected
from tests.experiments.running import CORNER, started


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.parametrize(
    "command",
    [
        "check",
        "solve --solver newton",
        "compare --solver newton",
        "sweep --over policy.permits=90,100",
        "uncertainty --vary policy.permits=90:100 --draws 2",
        "optimize --method exchange --budget 3 --no-verify",
        "table --formulation reduced",
    ],
)
def test_a_file_of_settings_is_the_same_as_setting_its_keys(run, tmp_path, command):
    (tmp_path / "one.toml").write_text("[choice]\nmode_scale = 0.9\n[policy]\nbooking_fee = 1")
    (tmp_path / "two.toml").write_text("[choice]\nmode_scale = 0.3")
    name, *more = command.split()
    laid = run(name, CORNER, *more, "--with", "one.toml", "--with", "two.toml")[1]
    by_keys = run(name, CORNER, *more, "--set", "choice.mode_scale=0.3", "--set", "policy.booking_fee=1")[1]
    assert laid["input_hash"] == by_keys["input_hash"] != run(name, CORNER, *more)[1]["input_hash"]


def test_a_batch_lays_files_for_all_runs_and_by_its_grid_and_repeats_without_them(run, tmp_path):
    (tmp_path / "all.toml").write_text("[policy]\nkind = 'booking'\nbooking_fee = 1")
    (tmp_path / "dear.toml").write_text("[policy]\nbooking_fee = 7")
    (tmp_path / "late.toml").write_text("[choice]\nmode_scale = 0.3")
    (tmp_path / "b.toml").write_text(
        f"scenario = '{CORNER}'\ncommand = 'solve'\nwith = 'all.toml'\n"
        "[options]\nsolver = 'newton'\n[grid]\nwith = ['', 'dear.toml']"
    )
    rows = run("run", "b.toml", "--out", "out", "--with", "late.toml")[1]["runs"]
    common = {"policy.kind": "booking", "choice.mode_scale": 0.3}
    wanted = [case("corner").with_settings(common | {"policy.booking_fee": fee}) for fee in (1, 7)]
    assert [row["input_hash"] for row in rows] == [one.fingerprint for one in wanted]
    (tmp_path / "dear.toml").unlink()
    assert pp.run_batch(f"out/{rows[1]['folder']}/run.toml", "again")["folder"][0] == rows[1]["folder"]


@pytest.mark.parametrize(
    "words",
    [
        "solve yu2025 --policy none --policy permits",
        "solve yu2025 --out a --out=b",
        "compare yu2025 --report --no-report",
        "sweep yu2025 --over policy.permits=1,2 --tolerance 1 --tolerance 2",
        "import osm a.osm --out b --radius 5 --radius 6",
        "init here --from day --from yu2025",
    ],
)
def test_an_option_with_two_values_is_an_error(run, words, tmp_path):
    code, _, errors = run(*words.split())
    assert (code, "are both given; keep one" in errors, names_in(tmp_path)) == (2, True, [])


def test_the_same_value_twice_is_no_error_and_a_key_set_twice_gets_a_notice(run, capsys):
    twice = "--solver newton --solver=newton --tolerance 0.01 --tolerance 1e-2 --gap 1e-5"
    code, summary, errors = run("solve", CORNER, *twice.split(), *["--set=policy.permits=" + n for n in "89"])
    assert (code, summary["settings"]["policy"]["permits"]) == (0, 9)
    assert "policy.permits is set to 8 and then to 9" in errors
    with pytest.raises(SystemExit):
        parse_options(["--budget", "5", "--budget", "6"])


def test_a_comparison_takes_any_list_of_policies_and_workers(run):
    code, summary, _ = run("compare", CORNER, "--policy", "permits,none", "--solver", "newton", "--jobs", 2)
    assert (code, list(summary["table"]), summary["verdict"]) == (0, ["permits", "none"], "permits")
    assert summary["table"]["permits"]["welfare"] == pytest.approx(expected("corner", "permits")["welfare"])
    assert "did you mean 'permits'" in run("compare", CORNER, "--policy", "permit")[2]


def test_a_sweep_resumes_without_solving_and_workers_agree(tmp_path, monkeypatch):
    def swept(values, **how):
        return pp.sweep(case("corner"), "policy.permits", values, **how)

    first = swept([80, 100], checkpoint=tmp_path, jobs=2)
    solved, solve = [], solving.solve
    monkeypatch.setattr(solving, "solve", lambda one, **how: solved.append(one) or solve(one, **how))
    second = swept([80, 90, 100], checkpoint=tmp_path)
    second.save(tmp_path)
    assert [one.total_permits for one in solved] == [90]
    assert second.table.iloc[[0, 2]].reset_index(drop=True).equals(first.table)
    fresh = swept([80, 90, 100])
    assert second.table["welfare"].tolist() == pytest.approx(fresh.table["welfare"].tolist(), abs=1e-3)
    assert second.verdict == fresh.verdict
    assert second.steps[0].lots["parked"].tolist() == pytest.approx(fresh.steps[0].lots["parked"], abs=1e-3)
    solved.clear()
    swept(
        [80], checkpoint=tmp_path, functions=pp.CostFunctions(lambda flow, roads: roads.minutes + flow / 99)
    )
    assert len(solved) == 1


@pytest.mark.parametrize(
    "analysis",
    [
        pp.compare,
        pp.optimize,
        lambda model: pp.sweep(model, "policy.permits", [1]),
        lambda model: pp.calibrate(model, "counts.csv", "choice.mode_scale"),
        lambda model: pp.uncertainty(model, "choice.mode_scale=1:2"),
        lambda model: pp.run_batch({"scenario": model, "command": "solve"}, "never"),
    ],
)
def test_a_pyomo_model_is_pointed_to_variants(analysis):
    with pytest.raises(pp.InputError, match="register_variant"):
        analysis(pp.build(case("corner")))


def test_a_key_that_moves_nothing_gets_a_notice_alone_or_among_others():
    def notices(*vary):
        found = pp.uncertainty(case("block"), vary, draws=4, policies="none")
        return [notice for notice in found.notices if "No result moves" in notice]

    unread, read = "choice.cruise_scale=1:2", "lots.deck.fee=1:3"
    assert "with choice.cruise_scale, so" in notices(unread)[0]
    (several,) = notices(read, unread, "policy.booking_fee=1:2")
    assert [key in several for key in ("cruise_scale", "booking_fee", "deck")] == [True, True, False]
    assert notices(read, "choice.mode_scale=0.3:0.31") == []
    assert "moves no result" in pp.sweep(case("block"), "choice.cruise_scale", [1, 2]).notices[0]


@pytest.mark.parametrize("given", ["--set {key}=0.5", "--with half.toml"])
def test_a_factor_that_is_set_and_varied_counts_once(run, tmp_path, given):
    key = "demand.external.users.factor"
    (tmp_path / "half.toml").write_text(f"'{key}' = 0.5")
    truth = pp.solve(case("corner").with_settings({key: 1.2}), "reduced")
    counts = truth.lots[["lot"]].assign(measure="present", value=truth.lots["present"], error=1)
    counts.to_csv("counts.csv", index=False)
    given = given.format(key=key).split()
    _, fit, errors = run("calibrate", CORNER, "--observed", "counts.csv", "--free", key, *given)
    assert fit["estimates"][key] == pytest.approx(1.2, abs=1e-4) and "the two would multiply" in errors
    step = run("sweep", CORNER, "--over", f"{key}=1.2", *given)[1]["steps"][0]
    assert step["input_hash"] == truth.scenario.fingerprint


def test_a_factor_that_is_set_and_varied_in_python_or_a_batch(tmp_path, caplog):
    key = "lots.kerb.fee.factor"
    doubled = case("corner").with_settings({key: 2}).with_settings({"policy.permits": 90})
    pp.sweep(case("corner"), key, [1], formulation="reduced")
    assert "multiply" not in caplog.text
    pp.sweep(doubled, key, [1], formulation="reduced")
    assert "the two factors multiply" in caplog.text
    assert "the two factors multiply" in " ".join(pp.uncertainty(doubled, f"{key}=1:2", draws=2).notices)

    def run_names(**options):
        options |= {"vary": f"{key}=0.5:1.1", "objective": "max:total_cost"}
        plan = read_plan({"scenario": CORNER, "command": "optimize", "options": options}, {}, lambda _: None)
        assert key not in plan.choices({})
        return plan.names

    assert run_names(**{key: 2}) == run_names() and "its set value is left out" in caplog.text


def fitted(value, error, measure="occupancy"):
    row = {"measure": measure, "value": value, "error": error}
    row |= {"mode": "transit"} if measure == "share" else {"lot": "deck"}
    return pp.calibrate(case("corner"), pd.DataFrame([row], index=[7]), "lots.deck.fee", budget=1)


def test_per_cent_is_read_with_its_sign():
    assert fitted("62 %", "5%").fit[["value", "error"]].to_numpy().tolist() == [[0.62, 0.05]]
    assert "above 1, which is 100%" in " ".join(fitted(1.05, 0.05).notices)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ((1.5, 0.5, "share"), "1.5 is far above 1"),
        ((0.62, 5), "column 'error': 5 is the whole range"),
        ((62, 5), "as in 62%"),
        ((30, "5%", "present"), "only a share or an occupancy"),
    ],
)
def test_per_cent_without_its_sign_is_refused(row, words):
    with pytest.raises(pp.InputError, match=words):
        fitted(*row)


@pytest.mark.parametrize("others", [0, 1])
def test_a_fit_on_a_plateau_is_told_to_start_elsewhere(others):
    share = {"measure": "share", "value": 0.006, "error": 0.002, "group": "car_owner", "mode": "transit"}
    count = {"measure": "flow", "value": 1340, "error": 60, "from": "o2", "to": "A3"}
    observed = pd.DataFrame([share, count][: 1 + others]).assign(policy="none")
    fit = pp.calibrate(pp.load("yu2025", {"choice.mode_scale": 3}), observed, "choice.mode_scale")
    assert fit.values["choice.mode_scale"] > 1 and "start from elsewhere" in " ".join(fit.notices)


def test_a_result_that_lands_while_another_is_being_made_counts_as_an_earlier_one(tmp_path, monkeypatch):
    fit = fitted(0.6, 0.05)
    bands = pp.uncertainty(case("corner"), "lots.deck.fee=1:3", draws=2, policies="none")

    def meanwhile(slow, quick, out):
        write = type(slow).write
        with monkeypatch.context() as patch:
            patch.setattr(type(slow), "write", lambda self, folder: (quick.save(out), write(self, folder)))
            slow.save(out)

    with pytest.raises(pp.InputError, match="holds a calibration"):
        meanwhile(bands, fit, tmp_path / "one")
    meanwhile(fit, bands, tmp_path / "two")
    fit.save(tmp_path / "alone")
    assert len({tuple(sorted(names_in(tmp_path / name))) for name in ("one", "two", "alone")}) == 1


@pytest.mark.skipif(sys.platform == "win32", reason="it needs the locks of folders")
def test_what_a_killed_save_left_is_swept_up_but_not_a_save_in_hand(tmp_path):
    script = (
        "import os, sys\nfrom parkpermit.storage import staged_folder\n"
        "with staged_folder(sys.argv[1]) as folder:\n (folder / 'half').touch(); os.kill(os.getpid(), 9)"
    )
    with started(sys.executable, "-c", script, tmp_path) as process:
        assert process.wait(60) == -signal.SIGKILL
    assert len(names_in(tmp_path)) == 1
    with storage.staged_folder(tmp_path) as slow:
        (slow / "slow").touch()
        with storage.staged_folder(tmp_path) as quick:
            (quick / "quick").touch()
    assert names_in(tmp_path) == ["quick", "slow"]


def test_a_registered_quantity_is_everywhere():
    pp.register_quantity(
        "deck", lambda r: r.lots.set_index("lot")["parked"]["deck"], "At the deck", sense="max"
    )
    pp.register_quantity("broken", lambda result: 1 / 0)
    corner = case("corner")
    result = pp.solve(corner, "reduced")
    cars = result.lots.set_index("lot")["parked"]["deck"]
    assert (result.summary()["deck"], result.summary()["broken"]) == (cars, None)
    assert "ZeroDivisionError" in result.undefined["broken"]
    compared = pp.compare(corner, "reduced")
    assert compared.table.loc["deck", "permits"] == pytest.approx(cars, abs=1e-3)
    assert "At the deck" in compared.formatted().index
    assert pp.sweep(corner, "policy.permits", [100]).table["deck"][0] == pytest.approx(cars, abs=1e-3)
    bands = pp.uncertainty(corner, "lots.deck.fee=1:3", draws=2)
    columns = list(bands.draws)
    assert columns.index("street_occupancy") < columns.index("reason") < columns.index("deck")
    assert "deck" in set(bands.bands["measure"]) & set(bands.wins["measure"])
    best = pp.optimize(corner, "deck", vary="lots.deck.fee=1:20", require="deck>=1", budget=6, verify=False)
    assert best.design["lots.deck.fee"] < 12 and best.value > cars
    with pytest.raises(pp.InputError, match="no built-in column"):
        pp.register_quantity("welfare", len)

"""The executor, and the user's own code in workers and in the names of stored work."""

import os
import subprocess
import sys
import threading
from functools import partial

import joblib
import numpy as np
import pytest

import parkpermit as pp
from parkpermit.notices import announce
from parkpermit.registries import code_digest
from tests.cases import case
from tests.experiments.running import CORNER


def test_workers_know_what_is_registered_and_hand_back_values_notices_and_errors(caplog):
    pp.register_measure("seven", lambda people: 7.0)
    pp.register_quantity("twice", lambda result: 2 * result.equity)
    pp.register_measure("locked", partial(lambda lock, people: 0.0, threading.Lock()))
    scenario = case("corner", equity__measure="seven")

    def work(permits):
        announce([f"at {permits}"])
        result = pp.solve(scenario.with_settings({"policy.permits": permits}), "reduced")
        return result.summary()["twice"], result.scenario.total_permits, os.getpid()

    with pp.Executor(jobs=2) as executor:
        found = executor.map(work, [90, 80, 70])
        with pytest.raises(pp.InputError, match="9000 permits are more"):
            executor.map(work, [9000])
        with pytest.raises(pp.SolverError, match="worker died"):
            executor.map(os._exit, [1])
    assert [each[:2] for each in found] == [(14, 90), (14, 80), (14, 70)]
    assert os.getpid() not in [each[2] for each in found]
    assert "at 80" in caplog.messages and "will not know 'locked'" in caplog.text


def test_there_are_never_more_workers_than_usable_cores(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 1)
    with pp.Executor(jobs=4) as executor:
        assert len(set(executor.map(lambda _: os.getpid(), range(8)))) == 1


def defined(source, **names):
    exec(source, names := {"__name__": "mine", "np": np, **names})
    return names["f"]


@pytest.mark.parametrize(
    "source",
    [
        "def f(x): return x * N",
        "K = N\ndef f(x): return x * K",
        "def g(): return N\ndef f(x): return [g() for _ in x]",
        "W = np.arange(3.0) + N\ndef f(x): return W @ x",
        "def f(x, k=N): return x * k",
        "f = (lambda k: lambda x: x * k)(N)",
        "import functools\nf = functools.partial(pow, exp=N)",
        "import functools\n@functools.cache\ndef g(): return N\ndef f(x): return g()",
        "class C:\n def __call__(self, x): return N\nf = C()",
        "class C:\n def g(self): return self.k\nc = C(); c.k = N; f = c.g",
        "import pandas\nT = pandas.DataFrame({'a': [N]})\ndef f(x): return T.a.sum()",
    ],
)
def test_the_mark_of_a_function_follows_all_that_it_reads(source):
    one, same, other = (code_digest(defined(source.replace("N", n))) for n in "223")
    assert one == same != other


BATCH = {"scenario": CORNER, "command": "solve", "options": {"solver": "newton", "equity.measure": "mine"}}


def test_a_plugin_imports_its_neighbours_and_their_change_is_changed_input(tmp_path):
    code, out = tmp_path / "code", tmp_path / "out"
    (code / "parts").mkdir(parents=True)
    (code / "parts" / "level.py").write_text("LEVEL = 1")
    (code / "helper.py").write_text("def mine(people):\n from parts.level import LEVEL\n return LEVEL")
    (code / "plugin.py").write_text(
        "import parkpermit as pp, helper\npp.register_measure('mine', helper.mine)"
    )
    batch = BATCH | {"plugins": [code / "plugin.py"]}
    assert pp.run_batch(batch, out)["equity"].tolist() == [1]
    (code / "parts" / "level.py").write_text("LEVEL = 2")
    assert pp.run_batch(batch, out)["equity"].tolist() == [2]
    (code / "parts" / "level.py").write_text("LEVEL = 3")
    table = pp.run_batch(batch, out, jobs=2)
    code.rename(tmp_path / "gone")
    again = pp.run_batch(out / table["folder"][0] / "run.toml", tmp_path / "again")
    assert (table["equity"][0], again["equity"][0], again["folder"][0]) == (3, 3, table["folder"][0])


def test_a_measure_of_the_calling_script_is_input_too(tmp_path):
    def run(level):
        (tmp_path / "helper.py").write_text(f"def level(): return {level}")
        script = (
            "import helper, parkpermit as pp\npp.register_measure('mine', lambda people: helper.level())\n"
            f"print(pp.run_batch({BATCH!r}, 'out')['equity'][0])"
        )
        done = subprocess.run([sys.executable, "-Bc", script], cwd=tmp_path, capture_output=True, text=True)
        return float(done.stdout), "already done" in done.stderr

    assert [run(1), run(1), run(2)] == [(1, False), (1, True), (2, False)]


def test_only_code_that_a_run_reads_changes_its_name(tmp_path):
    def folder():
        return pp.run_batch(BATCH, tmp_path)["folder"][0]

    pp.register_measure("mine", lambda people: 1)
    first = folder()
    pp.register_measure("another", lambda people: 2)
    assert folder() == first
    pp.register_quantity("answer", lambda result: 42)
    assert pp.run_batch(BATCH, tmp_path)["answer"].tolist() == [42]

"""Against a real `dask scheduler` and `dask worker` processes, all on the loopback address."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from parkpermit import register_quantity
from parkpermit.execution import cluster
from parkpermit.experiments import run_batch, sweep, uncertainty
from parkpermit.scenarios import InputError
from tests.cases import case
from tests.experiments.running import PARKPERMIT, process_of, results_in, started, steered_batch, until

pytest.importorskip("distributed")
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def dask(tmp_path):
    """Starts a Dask command in an empty folder of its own."""
    with ExitStack() as stack:
        home = tmp_path / "elsewhere"
        home.mkdir()
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        where = {"cwd": home, "env": os.environ | {"TMPDIR": str(home)}}
        yield lambda *words: stack.enter_context(
            started(sys.executable, "-m", "dask", *words, *LOCAL, **quiet, **where)
        )


def test_a_batch_outlives_a_worker_and_resumes_after_the_scheduler(tmp_path, dask):
    (batch, control), out, contact = steered_batch(tmp_path), tmp_path / "out", tmp_path / "scheduler.json"
    scheduler = dask("scheduler", "--port", 0, "--scheduler-file", contact)
    until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
    address = json.loads(contact.read_text())["address"]
    workers = [dask("worker", address, "--nthreads", 1, "--no-nanny") for _ in range(2)]
    command = [*PARKPERMIT, "run", batch, "--out", out, "--scheduler", address]

    (control / "wait-3").touch()
    with started(*command) as process:
        victim = process_of(control, 3)
        assert victim in [worker.pid for worker in workers]
        plugin = (tmp_path / "mine.py").rename(tmp_path / "hidden.py")  # the workers must not need it
        os.kill(victim, signal.SIGKILL)
        (control / "wait-3").unlink()
        errors = process.communicate(timeout=120)[1]
    assert (process.returncode, "Traceback" in errors) == (0, False), errors
    assert len(list(control.glob("began-3-*"))) == 2
    plugin.rename(tmp_path / "mine.py")
    run_batch(batch, tmp_path / "here")
    assert results_in(out).equals(results_in(tmp_path / "here"))
    tables = [
        {p.relative_to(o): p.read_bytes() for p in o.glob("runs/*/*.csv")} for o in (out, tmp_path / "here")
    ]
    assert len(tables[0]) == 6 * 5  # runs, and their tables
    assert tables[0] == tables[1]

    draws = [
        uncertainty(case("corner"), "choice.mode_scale=0.2:1", draws=2, scheduler=where).draws
        for where in (address, None)
    ]
    assert draws[0].equals(draws[1])
    register_quantity("twice", lambda result: 2 * result.revenue)
    swept = sweep(case("corner"), "policy.permits", [90, 100], scheduler=address, checkpoint=tmp_path / "s")
    assert swept.table["twice"].tolist() == (2 * swept.table["revenue"]).tolist()
    assert json.loads(next(tmp_path.glob("s/runs/*/run.json")).read_text())["row"]["twice"]

    batch.write_text(batch.read_text().replace("1:6:1", "1:7:1"))
    (control / "wait-7").touch()
    with started(*command) as process:
        process_of(control, 7)
        scheduler.kill()
        errors = process.communicate(timeout=120)[1]
    assert (process.returncode, "Traceback" in errors) == (4, False), errors
    assert "scheduler was lost" in errors
    assert results_in(out)["status"].tolist() == ["converged"] * 6 + ["pending"]


def test_a_scheduler_that_does_not_answer_is_bad_input(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_TO_CONNECT", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and never listening
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            run_batch(
                steered_batch(tmp_path)[0], tmp_path / "out", scheduler=f"127.0.0.1:{ours.getsockname()[1]}"
            )
    assert not (tmp_path / "out").exists()

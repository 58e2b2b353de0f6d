"""What the tests of commands and batches share: real processes, and a plugin that they can steer."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import pandas as pd

from tests.cases import DATA

CORNER = str(DATA / "corner")
PARKPERMIT = [sys.executable, "-m", "parkpermit.experiments.cli"]
TIMES = ["seconds", "run_seconds", "search_seconds"]

# The measure's value is its aversion, so each run of a grid over that can be told apart. Files in the
# control folder say which runs must wait or die, and each run leaves word of the process that it is in.
STEERED = """
import os, time
from pathlib import Path
from parkpermit.models import register_measure

def steered(people):
    control, run = Path({control!r}), int(people.aversion)
    (control / f"began-{{run}}-{{os.getpid()}}").touch()
    if (control / f"die-{{run}}").exists():
        os._exit(1)
    while (control / f"wait-{{run}}").exists():
        time.sleep(0.02)
    return people.aversion

register_measure("steered", steered)
"""


def steered_batch(folder, runs=6):
    """Gives the batch file and its control folder."""
    control = folder / "control"
    control.mkdir()
    (folder / "mine.py").write_text(STEERED.format(control=str(control)))
    (folder / "batch.toml").write_text(
        f"scenario = '{CORNER}'\ncommand = 'solve'\nplugins = ['mine.py']\n"
        "[options]\nformulation = 'reduced'\nequity.measure = 'steered'\n"
        f"[grid]\nequity.aversion = '1:{runs}:1'\n"
    )
    return folder / "batch.toml", control


def process_of(control, run):
    """Waits until that run has begun."""
    return int(until(lambda: list(control.glob(f"began-{run}-*")))[0].name.split("-")[-1])


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


@contextmanager
def started(*command, **options):
    """A process in a group of its own, of which nothing outlives the block."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    with subprocess.Popen(
        list(map(str, command)),
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell ignores it
        **options,
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def results_in(out):
    """runs.csv as text, less the times."""
    return pd.read_csv(out / "runs.csv", dtype=str).drop(columns=TIMES, errors="ignore")


def stamps(out):
    return {path: path.stat().st_mtime_ns for path in out.glob("runs/*/*")}

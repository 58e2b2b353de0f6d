import errno
import json
import os
import threading
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from parkpermit.scenarios import InputError
from parkpermit.scenarios.guards import refuse_scenario_folder
from parkpermit.scenarios.reading.files import read_table
from parkpermit.storage import (
    result_folder,
    staged_folder,
    write_json,
    write_table,
    write_text,
)
from tests.cases import case

FILES = ("summary.json", "links.csv", "permits/summary.json", "permits/lots.csv")
FULL_DISK = OSError(errno.ENOSPC, "No space left on device")


def publish(out, text):
    with staged_folder(out) as staging:
        for name in FILES:
            write_text(staging / name, text)


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_text() for path in folder.rglob("*") if path.is_file()
    }


def failing_at(step, real, error, after):
    calls = count()

    def call(*arguments):
        now = next(calls) == step
        if now and not after:
            raise error
        result = real(*arguments)
        if now:
            raise error
        return result

    return call


@pytest.mark.parametrize(
    ("owner", "name", "error", "after", "steps"),
    [
        (os, "fsync", FULL_DISK, False, 4),
        (Path, "replace", FULL_DISK, False, 12),
        (Path, "replace", KeyboardInterrupt(), False, 12),
        (Path, "replace", KeyboardInterrupt(), True, 12),
    ],
)
def test_a_failure_at_any_step_leaves_the_earlier_results(
    tmp_path, monkeypatch, owner, name, error, after, steps
):
    out = tmp_path / "结果 a"
    publish(out, "old")
    (out / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    for step in range(steps):
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, failing_at(step, getattr(owner, name), error, after))
            with pytest.raises(InputError if error is FULL_DISK else KeyboardInterrupt) as caught:
                publish(out, "new")
        assert contents(tmp_path) == before and ".parkpermit" not in str(caught.value)
    publish(out, "new")
    assert contents(out) == dict.fromkeys(FILES, "new") | {"notes.txt": "mine"}
    assert not list(tmp_path.rglob(".*"))


def test_a_failure_makes_no_folder(tmp_path):
    with pytest.raises(KeyboardInterrupt), staged_folder(tmp_path / "a" / "b") as staging:
        write_text(staging / "links.csv", "half")
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_runs_at_once_never_mix_their_files(tmp_path):
    for attempt in range(10):
        out, start = tmp_path / str(attempt), threading.Barrier(4)

        def run(text, out=out, start=start):
            with staged_folder(out) as staging:
                for number in range(20):
                    (staging / f"{number}.csv").write_text(text)
                start.wait()

        runs = [threading.Thread(target=run, args=(text,)) for text in "abcd"]
        for thread in runs:
            thread.start()
        for thread in runs:
            thread.join()
        assert len(contents(out)) == 20 and len(set(contents(out).values())) == 1


def test_inputs_are_never_overwritten(corner, tmp_path):
    before = contents(corner)
    with pytest.raises(InputError, match="holds a scenario"):
        refuse_scenario_folder(corner)
    with pytest.raises(InputError, match="already holds"):
        case("grid").save(corner)
    with pytest.raises(InputError, match="is a file"):
        publish(corner / "links.csv" / "below", "new")
    assert contents(corner) == before
    (corner / "scenario.toml").unlink()
    with pytest.raises(InputError, match="no earlier result"):
        refuse_scenario_folder(corner)
    publish(tmp_path / "results", "old")
    refuse_scenario_folder(tmp_path / "results")


def test_formulas_stay_text_and_numbers_stay_exact(tmp_path):
    names = ["=1+1", "+a", "-a", "@a", "'=a", "'a", "-1", "a,b", "路"]
    write_table(pd.DataFrame({"=name": names, "x": -1 / 3}), tmp_path / "t.csv")
    lines = (tmp_path / "t.csv").read_text(encoding="utf-8-sig").splitlines()
    assert [line.split(",")[0] for line in lines[:8]] == [
        "'=name",
        "'=1+1",
        "'+a",
        "'-a",
        "'@a",
        "''=a",
        "'a",
        "-1",
    ]
    back = read_table(tmp_path / "t.csv")
    assert back["=name"].tolist() == names and float(back["x"].iloc[0]) == -1 / 3


def test_json_is_standard(tmp_path):
    write_json(tmp_path / "s.json", {"a": np.float64("nan"), "b": np.arange(2), "c": (np.int64(1), np.True_)})
    assert json.loads((tmp_path / "s.json").read_text()) == {"a": None, "b": [0, 1], "c": [1, True]}


def test_a_scenario_that_an_earlier_result_wrote_outlives_it(tmp_path):
    with result_folder(tmp_path / "fit") as staging:
        for name in ("estimates.csv", "scenario/scenario.toml", "scenario/links.csv"):
            write_text(staging / name, "earlier")
    with result_folder(tmp_path / "fit") as staging:
        write_text(staging / "summary.json", "{}")
    assert (tmp_path / "fit/scenario/links.csv").exists()
    assert not (tmp_path / "fit/estimates.csv").exists()

"""What format 1 stored still opens. The files are as that release wrote them."""

import shutil

import pytest

from parkpermit.experiments import run_batch
from parkpermit.scenarios import load
from parkpermit.solvers import solve
from parkpermit.surrogate import optimize
from tests.cases import DATA, assert_expected, expected


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(DATA / "format-1", tmp_path / "stored")


def test_a_scenario(stored):
    assert_expected(solve(load(stored / "scenario"), "reduced"), "corner")


def test_a_checkpoint_is_resumed(stored):
    how = {"checkpoint": stored / "checkpoint.json", "verify": False, "extras": False}
    found = optimize(load(stored / "scenario"), method="exchange", budget=4, **how)
    assert "4 of the 4 evaluations came from the checkpoint." in found.notices


def test_a_finished_batch_is_not_run_again(stored, monkeypatch):
    monkeypatch.delattr("parkpermit.experiments.batch.local.perform")
    runs = run_batch(stored / "batch.toml", stored / "out")
    assert runs["permit_price"].tolist() == pytest.approx(
        [expected("corner", "permits")["permit_price"]], abs=1e-5
    )

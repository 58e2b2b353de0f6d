import json

import pandas as pd
import pytest

from parkpermit.errors import InputError
from parkpermit.solvers.allocation import AllocationModel
from tests.cases import case
from tests.surrogate.small import district, search


@pytest.fixture
def solves(monkeypatch):
    """The allocations solved so far. Ctrl-C is pressed when there are `solves.interrupt_at` of them."""

    class Log(list):
        interrupt_at = None

    log, solved = Log(), AllocationModel.evaluate

    def logged(model, permits):
        if len(log) == log.interrupt_at:
            log.interrupt_at = None
            raise KeyboardInterrupt
        log.append(tuple(permits))
        return solved(model, permits)

    monkeypatch.setattr(AllocationModel, "evaluate", logged)
    return log


@pytest.mark.parametrize(("method", "stop"), [("kriging", 47), ("rbf", 7), ("ga", 40), ("exchange", 6)])
def test_a_resumed_search_equals_an_unbroken_one_and_redoes_nothing(method, stop, solves, tmp_path):
    scenario, path = district(0, users=60), tmp_path / "search.json"
    unbroken, needed = search(scenario, method=method, budget=65), list(solves)
    solves.clear()
    solves.interrupt_at = stop
    with pytest.raises(KeyboardInterrupt):
        search(scenario, method=method, budget=65, checkpoint=path)
    assert len(json.loads(path.read_text())["evaluations"]) == stop
    resumed = search(scenario, method=method, budget=65, checkpoint=path)
    pd.testing.assert_frame_equal(resumed.history, unbroken.history, check_exact=True)
    assert solves == needed


@pytest.mark.parametrize(
    ("settings", "options"),
    [({"search__eta": 3}, {}), ({"equity__measure": "kolm"}, {}), ({}, {"objective": "welfare"})],
)
def test_stale_results_are_not_reused(settings, options, tmp_path):
    search(case("corner"), budget=5, checkpoint=tmp_path / "c")
    again = search(case("corner", **settings), budget=5, checkpoint=tmp_path / "c", **options)
    assert again.history.equals(search(case("corner", **settings), budget=5, **options).history)
    assert "starts afresh" in again.notices[0]


def test_an_objective_whose_data_changed_is_stale_too(tmp_path):
    weights = [1.0]

    def objective(result):
        return weights[0] * result.revenue

    first = search(case("corner"), objective, budget=8, checkpoint=tmp_path / "c")
    assert "8 of the 8" in search(case("corner"), objective, budget=8, checkpoint=tmp_path / "c").notices[0]
    weights[0] = 2.0
    assert search(case("corner"), objective, budget=8, checkpoint=tmp_path / "c").value == 2 * first.value


def test_a_damaged_file_is_not_read_and_other_files_are_not_touched(tmp_path):
    path = tmp_path / "c"
    first, text = search(case("corner"), budget=5, checkpoint=path), path.read_text()
    for length in (0, 9, len(text) // 2):
        path.write_text(text[:length])
        again = search(case("corner"), budget=5, checkpoint=path)
        assert again.history.equals(first.history) and "damaged" in again.notices[0]
    for content, message in (
        (text.replace('"format": 1', '"format": 2'), "upgrade"),
        ("my notes", "not a checkpoint"),
        ('{"kind": "other"}', "not a checkpoint"),
    ):
        path.write_text(content)
        with pytest.raises(InputError, match=message):
            search(case("corner"), budget=5, checkpoint=path)
        assert path.read_text() == content
    with pytest.raises(InputError, match="name a file"):
        search(case("corner"), checkpoint=tmp_path)

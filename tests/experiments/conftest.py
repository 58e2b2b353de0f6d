import json

import pytest

from parkpermit import registries
from parkpermit.execution import plugins
from parkpermit.experiments.cli import main


@pytest.fixture(autouse=True)
def no_registration_outlives_its_test():
    """Nor does one of another folder's tests reach these, where it would be a column of every summary."""

    def forget_all():
        plugins.activate(())
        for place in registries.registered():
            registries.forget(place)

    before = registries.registered()
    forget_all()
    yield
    forget_all()
    registries.restore(before)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Gives the exit code, the summary and standard error."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        code, (printed, errors) = main([*map(str, words), "--json"]), capsys.readouterr()
        return code, json.loads(printed or "null"), errors

    return run

import shutil

import pytest

from tests.cases import DATA


@pytest.fixture
def corner(tmp_path):
    """A copy of the corner scenario to spoil."""
    return shutil.copytree(DATA / "corner", tmp_path / "corner")


@pytest.fixture
def edit():
    def replace(path, old, new):
        text = path.read_text(encoding="utf-8")
        assert old in text
        path.write_text(text.replace(old, new), encoding="utf-8")

    return replace

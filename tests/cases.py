"""Where the tests find their scenarios and the answers of a separate solver."""

import json
import os
from pathlib import Path

import pytest

from parkpermit.scenarios import load

DATA = Path(__file__).parent / "data"
CASES = ("corner", "grid", "grid-mixed")
POLICIES = ("none", "booking", "permits")


def case(name, **settings):
    """A test scenario. In a setting's name `__` stands for the dot: `policy__kind="none"`."""
    return load(DATA / name, {key.replace("__", "."): value for key, value in settings.items()})


def expected(name, policy):
    return json.loads((DATA / name / "expected.json").read_text())[policy]


def public_data(relative):
    """A file that we may not ship, under $PARKPERMIT_DATA; the test is skipped without it."""
    root = os.environ.get("PARKPERMIT_DATA")
    if not root or not (Path(root) / relative).exists():
        pytest.skip(f"set PARKPERMIT_DATA to a folder that holds {relative}")
    return Path(root) / relative

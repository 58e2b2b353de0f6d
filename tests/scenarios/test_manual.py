"""The page on the format leaves out no setting and no column."""

import re
from pathlib import Path

from parkpermit.scenarios.schema import ALL_TABLES
from parkpermit.scenarios.settings import SECTIONS, Group, Settings

PAGE = (Path(__file__).parents[2] / "docs" / "scenarios.md").read_text("utf-8")


def first_cells(text):
    return {name for cell in re.findall(r"^\| ([^|]*)", text, re.M) for name in re.findall(r"`(.*?)`", cell)}


def test_every_setting_has_a_row():
    sections = SECTIONS | {"groups.NAME": Group}
    keys = {f"{name}.{key}" for name, section in sections.items() for key in section.model_fields}
    keys |= set(Settings.model_fields) - {"groups", *SECTIONS}
    listed = first_cells(PAGE[PAGE.index("## Settings") : PAGE.index("## Tables")])
    assert {key.removesuffix(".MODE") for key in listed} == keys


def test_every_column_has_a_row():
    for table, columns in ALL_TABLES.items():
        section = PAGE.split(f"### {table}.csv")[1].split("\n#")[0]
        assert first_cells(section) == {column.name for column in columns}

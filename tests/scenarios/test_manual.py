"""The page on the format leaves out no setting and no column."""

import re
from pathlib import Path

from parkpermit.scenarios.rules import Rule
from parkpermit.scenarios.schema import ALL_TABLES
from parkpermit.scenarios.settings import NAMED_SECTIONS, SECTIONS, Settings

PAGE = (Path(__file__).parents[2] / "docs" / "scenarios.md").read_text("utf-8")


def first_cells(text):
    return {name for cell in re.findall(r"^\| ([^|]*)", text, re.M) for name in re.findall(r"`(.*?)`", cell)}


def test_every_setting_has_a_row():
    sections = SECTIONS | {
        f"{name}.NAME": section for name, section in NAMED_SECTIONS.items() if name != "rules"
    }
    keys = {f"{name}.{key}" for name, section in sections.items() for key in section.model_fields}
    keys |= set(Settings.model_fields) - {*NAMED_SECTIONS, *SECTIONS}
    listed = first_cells(PAGE[PAGE.index("## Settings") : PAGE.index("## Tables")]) - {"[rules.NAME]"}
    assert {re.sub(r"\.(MODE|NAME)$", "", key) for key in listed} == keys | set(Rule.model_fields)


def test_every_column_has_a_row():
    for table, columns in ALL_TABLES.items():
        section = PAGE.split(f"### {table}.csv")[1].split("\n#")[0]
        assert first_cells(section) == {column.name for column in columns}

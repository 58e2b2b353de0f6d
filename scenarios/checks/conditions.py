"""Whether a rule's conditions name things that the scenario has."""

import numpy as np

from parkpermit.errors import some_of, suggest
from parkpermit.scenarios.checks.subject import Subject
from parkpermit.scenarios.day import period_named
from parkpermit.scenarios.matching import cells_among, is_a_name
from parkpermit.scenarios.named_columns import condition_home
from parkpermit.scenarios.reading.log import quoted
from parkpermit.scenarios.rules import (
    COLUMN_OF_CONDITION,
    CONDITION_KEYS,
    FLAG_CONDITIONS,
    LISTED_CONDITIONS,
    TABLE_OF,
    Rule,
    Value,
)
from parkpermit.scenarios.schema import LINK_MODES, LOT_KINDS, TABLES_BY_FORMAT
from parkpermit.scenarios.settings import OUTSIDE, WITHOUT_HOLDERS


def check_conditions(subject: Subject, name: str, rule: Rule) -> None:
    if TABLES_BY_FORMAT[subject.settings.format].keys() - subject.tables.keys():
        return  # a table could not be read, which is told already
    for part in CONDITION_KEYS:
        key = f"rules.{name}.{part}"
        on = "trip" if part == "given_to" else rule.on
        errors = len(subject.log.errors)
        for condition, values in getattr(rule, part).items():
            if part == "given_to" and condition in ("mode", "period"):
                subject.error(key, f"people are given theirs before they choose a {condition}; take it out")
            else:
                _check_condition(subject, key, on, condition, values)
        # The model, which knows the routes, tells of a `where` that bites nobody.
        if part != "where" and len(subject.log.errors) == errors:
            _note_if_never_met(subject, key, on, getattr(rule, part))
    if any("holder" in getattr(rule, part) for part in CONDITION_KEYS):
        _check_holders(subject, name, rule)


def _check_holders(subject: Subject, name: str, rule: Rule) -> None:
    if not rule.policy:
        choices = some_of(["permits", "assigned", *subject.settings.policies])
        subject.error(
            f"rules.{name}",
            f"it names holder, and not every policy has holders; add policy = with one or more of: {choices}",
        )
    elif without := [policy for policy in rule.policy if policy in WITHOUT_HOLDERS]:
        subject.notice(f"the rule {quoted(name)} names holder, and nobody is one under {some_of(without)}")


def _check_condition(subject: Subject, key: str, on: str, name: str, values: tuple[Value, ...]) -> None:
    home = condition_home(subject.tables, on, name)
    if home == "listed":
        for value in values if name != "hours_over" else ():
            if fault := _fault_of_listed(subject, name, value):
                subject.error(key, fault)
    elif home is None or (label := subject.tables[home].label(name)) is None:
        subject.error(
            key, f"{quoted(name)} is no condition on a {on}; {_remedy_for_name(subject, key, on, name)}"
        )
    else:
        table = subject.tables[home]
        for value in values:
            if is_a_name(value) and not cells_among(table, label, (value,)).any():
                texts = subject.words(home, label)
                subject.error(
                    key,
                    f"no row of {table.source.name} has {quoted(value)} in the column {quoted(label)}; "
                    + (suggest(str(value), texts) if texts else "fill the column in"),
                )


def _remedy_for_name(subject: Subject, key: str, on: str, name: str) -> str:
    for other in () if key.endswith(".given_to") else TABLE_OF:
        home = condition_home(subject.tables, other, name)
        if home == "listed" or (home and subject.tables[home].label(name) is not None):
            return f'it is one of a rule with on = "{other}"'
    headers = [str(label) for table in (TABLE_OF[on], "demand") for label in subject.tables[table].frame]
    return suggest(name, dict.fromkeys([*LISTED_CONDITIONS[on], *headers]))


def _fault_of_listed(subject: Subject, name: str, value: Value) -> str | None:
    if name in FLAG_CONDITIONS:
        return None if isinstance(value, bool) else f"{name} cannot be {quoted(value)}; write true or false"
    what, known = _known_values(subject, name)
    text = period_named(str(value), known) if name == "period" else str(value)
    if text in known:
        return None
    if name == "mode" and text in _known_values(subject, "link_mode")[1]:
        remedy = f'for the mode of a link, write link_mode = "{text}"'
    elif name == "mode" and text in subject.settings.nests:
        remedy = f"list the nest's modes: {some_of(subject.settings.nests[text].modes)}"
    else:
        remedy = suggest(text, known) if known else f"the scenario lists no {name}s, so take it out"
    return f"{quoted(value)} is not {what}; {remedy}"


def _known_values(subject: Subject, name: str) -> tuple[str, list[str]]:
    settings, words = subject.settings, subject.words
    match name:
        case "group":
            return "a group", list(settings.groups)
        case "mode":
            return "a mode of travel", [*settings.travel_modes, OUTSIDE]
        case "period":
            return "a period", words("periods", "period")
        case "lot":
            return "a lot", words("lots", "lot")
        case "kind":
            return "a kind of lot", list(dict.fromkeys([*LOT_KINDS, *words("lots", "kind")]))
        case "link_mode":
            return "a mode of links", list(dict.fromkeys([*LINK_MODES, *words("links", "mode")]))
        case "origin" | "destination":
            return f"the {name} of any trip", words("demand", name)
    return f"the {'start' if name == 'from' else 'end'} of any link", words("links", name)


def _note_if_never_met(subject: Subject, key: str, on: str, conditions: dict[str, tuple[Value, ...]]) -> None:
    met: dict[str, np.ndarray] = {}
    for name, values in conditions.items():
        home = condition_home(subject.tables, on, name)
        table, column = COLUMN_OF_CONDITION.get(name, (None, name)) if home == "listed" else (home, name)
        if table and column != "permits":  # which is scaled later
            held = subject.tables[table]
            met[table] = met.get(table, True) & cells_among(held, held.label(column) or column, values)
    for table in (table for table, rows in met.items() if not rows.any()):
        subject.notice(f"{key} never holds, since no row of {table} meets all of it; check its values")

"""Whether each rule makes sense: its keys, the limit that it shares, and the columns of its numbers."""

import numpy as np

from parkpermit.errors import some_of, suggest
from parkpermit.scenarios.checks.conditions import check_conditions
from parkpermit.scenarios.checks.subject import Subject
from parkpermit.scenarios.named_columns import NumberColumn, number_columns
from parkpermit.scenarios.reading.log import InputLog, quoted
from parkpermit.scenarios.reading.sizes import LARGEST_NUMBER
from parkpermit.scenarios.rules import ALL_THAT_IS_GIVEN, KEYS_OF_SORT, MARKET_KEYS, TABLE_OF, Rule

_KEYS_OF_ANY = ("on", "where", "unless", "policy")
_POLICY_OF_MARKET = {"permits": "permits", "shared_spaces": "booking"}


def check_rules(subject: Subject) -> None:
    for name, rule in subject.settings.rules.items():
        if _has_one_sort(subject, name, rule):
            _check_keys(subject, name, rule)
            if rule.sort == "limit":
                _check_limit(subject, name, rule)
            if rule.sort == "takes_from":
                _check_takes_from(subject, name, rule)
        check_conditions(subject, name, rule)
    for named in number_columns(subject.settings):
        if named.table in subject.tables:
            _check_number_column(subject, named)


def _has_one_sort(subject: Subject, name: str, rule: Rule) -> bool:
    if not rule.sorts:
        subject.error(
            f"rules.{name}",
            "the rule does nothing; give it ban = true, a cost, a delay, a limit or takes_from",
        )
    elif len(rule.sorts) > 1:
        subject.error(
            f"rules.{name}",
            f"a rule is of one sort, and this has {' and '.join(rule.sorts)}; write a rule for each",
        )
    return len(rule.sorts) == 1


def _check_keys(subject: Subject, name: str, rule: Rule) -> None:
    for key in rule.as_dict():
        if key in (*_KEYS_OF_ANY, *rule.own_keys):
            continue
        if key not in MARKET_KEYS:
            sorts = " or ".join(sort for sort, keys in KEYS_OF_SORT.items() if key in keys)
            subject.error(f"rules.{name}.{key}", f"it goes with {sorts}, not with {rule.sort}; take it out")
        elif rule.sort != "limit":
            subject.error(f"rules.{name}.{key}", f"it goes with limit, not with {rule.sort}; take it out")
        elif rule.price is not None:
            subject.error(f"rules.{name}.{key}", 'only a market has it; set price = "paid", or take it out')
    if rule.sort == "delay" and rule.capacity is None:
        subject.error(
            f"rules.{name}.capacity",
            "it is missing, and a delay needs it; give the load per hour at which that delay is reached",
        )


def _check_limit(subject: Subject, name: str, rule: Rule) -> None:
    key = f"rules.{name}"
    if rule.price is None:
        subject.error(
            f"{key}.price", 'it is missing, and a limit needs it; write "paid", "shadow" or "queue"'
        )
    elif rule.limit == ALL_THAT_IS_GIVEN and rule.price != "paid":
        subject.error(f"{key}.limit", 'only a market gives anything; set price = "paid", or give a number')
    if rule.price == "queue" and rule.span == "day":
        subject.error(f"{key}.span", "a queue's limit is per hour; take span out, or choose another price")
    if rule.ceiling is not None and rule.floor > rule.ceiling:
        subject.error(
            f"{key}.floor",
            f"the floor of {rule.floor:g} is above the ceiling of {rule.ceiling:g}; "
            "lower the floor or raise the ceiling",
        )
    if rule.given and not _is_shared(rule):
        subject.error(
            f"{key}.given",
            f"it needs one limit for all, and the column {quoted(rule.limit)} gives each {rule.on} its own; "
            'make the limit a number or "given"',
        )
    if not rule.given and (rule.given_to or rule.limit == ALL_THAT_IS_GIVEN):
        limit = ", so its limit is 0" if rule.limit == ALL_THAT_IS_GIVEN else ""
        subject.notice(f"the rule {quoted(name)} gives nobody anything{limit}; set {key}.given")


def _is_shared(rule: Rule) -> bool:
    return rule.limit is not None and "limit" not in rule.number_columns()


def _check_takes_from(subject: Subject, name: str, rule: Rule) -> None:
    key = f"rules.{name}.takes_from"
    rules = subject.settings.rules
    source = str(rule.takes_from)
    if source in rules:
        policies = rules[source].policy
        if not _is_shared(rules[source]):
            subject.error(
                key, f'{quoted(source)} has no shared limit; name a rule whose limit is a number or "given"'
            )
            return
    elif source in _POLICY_OF_MARKET:
        policies = (_POLICY_OF_MARKET[source],)
    else:
        shared = [other for other in rules if _is_shared(rules[other])]
        subject.error(
            key, f"there is no rule {quoted(source)}; {suggest(source, [*shared, *_POLICY_OF_MARKET])}"
        )
        return
    if policies and not (rule.policy and set(rule.policy) <= set(policies)):
        listed = ", ".join(f'"{policy}"' for policy in policies)
        subject.error(
            key, f"{quoted(source)} exists only under {some_of(policies)}; write policy = [{listed}] here too"
        )


def _check_number_column(subject: Subject, named: NumberColumn) -> None:
    table = subject.tables[named.table]
    label = table.label(named.column)
    if label is None:
        _explain_missing_column(subject, named)
        return
    values = table.array(label)
    if values.dtype != float:
        subject.error(named.key, f"the column {quoted(label)} holds no numbers; name one that does")
        return
    faults = InputLog()

    def flag(bad: np.ndarray, why: str) -> None:
        faults.flag(table.source, label, bad, lambda row: f"{values[row]:g} {why}, or leave it blank")

    flag(np.abs(values) > LARGEST_NUMBER, f"is too large; give at most {LARGEST_NUMBER:g}")
    if named.kind == "positive":
        flag(values < 1 / LARGEST_NUMBER, "must be above 0; correct it")
    elif named.kind != "number":
        flag(values < 0, "is negative; give 0 or more")
    subject.log.errors += [named.blamed_for(fault) for fault in faults.errors]


def _explain_missing_column(subject: Subject, named: NumberColumn) -> None:
    table = subject.tables[named.table]
    others = [subject.tables[name] for name in TABLE_OF.values() if name in subject.tables]
    elsewhere = [other.source.name for other in others if other.label(named.column) is not None]
    headers = [
        str(label) for label in table.frame if label not in table.typed or table.array(label).dtype == float
    ]
    headers += [ALL_THAT_IS_GIVEN] if named.key.endswith(".limit") else []
    remedy = (
        f"add it there, since that of {elsewhere[0]} cannot be used here"
        if elsewhere
        else suggest(named.column, headers)
    )
    subject.error(named.key, f"{table.source.name} has no column {quoted(named.column)}; {remedy}")

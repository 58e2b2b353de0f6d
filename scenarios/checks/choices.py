"""The checks of the user's own names, modes and nests, and of choosing when to arrive."""

import re
from collections.abc import Collection
from difflib import get_close_matches

import numpy as np

from parkpermit.errors import some_of
from parkpermit.scenarios.checks.subject import Subject
from parkpermit.scenarios.reading.log import quoted
from parkpermit.scenarios.schema import LINK_MODES, LOT_KINDS
from parkpermit.scenarios.settings import BUILT_IN_POLICIES, MODES, OUTSIDE, Group, TravelMode

_COLUMNS_OF_CLASSES = (
    *("origin", "destination", "group", "holder", "users", "cost", "benefit", "logsum"),
    *("row", "period", "until", "surplus"),
)
_TAKEN: dict[str, dict[str, Collection[str]]] = {
    "modes": {"a built-in mode": (*MODES, OUTSIDE), "a column of classes.csv": _COLUMNS_OF_CLASSES},
    "nests": {},
    "policies": {"a built-in policy": BUILT_IN_POLICIES, "a column of a comparison": ("measure",)},
    "rules": {
        "a built-in market": ("permits", "shared_spaces"),
        "a source of revenue": ("fares", "tolls", "fees"),
    },
    "variants": {},
}


def check_names(subject: Subject) -> None:
    for section, taken in _TAKEN.items():
        for name in getattr(subject.settings, section):
            key = f"{section}.{name}"
            if not name or re.search(r"[.,;=]", name):
                subject.error(
                    key, "a name cannot be blank or hold . , ; or =, since keys use those; rename it"
                )
            elif section in ("modes", "policies") and re.search(r"\s", name):
                subject.error(key, f"the name must be one word; call it {quoted('_'.join(name.split()))}")
            for what in (what for what, names in taken.items() if name.lower() in names):
                subject.error(key, f"{quoted(name)} is {what}; choose another name, such as 'my_{name}'")


def check_choices(subject: Subject) -> None:
    settings = subject.settings
    shifting = {name: group for name, group in settings.groups.items() if group.shift_hours > 0}
    if subject.circles_among_lots:
        keys = [f"{section}.{name}" for section in ("modes", "nests") for name in getattr(settings, section)]
        for key in [*keys, *(f"groups.{name}.shift_hours" for name in shifting)]:
            remedy = 'set cruising = "direct" under [choice]'
            if key.startswith("nests."):  # which `attach` writes unasked
                remedy += ", or do without nests: --set 'nests={}'"
            subject.error(key, f"circling drivers are not modelled with this; {remedy}")
        if settings.choice.lot_size is not None:
            subject.notice(
                'choice.lot_size has no effect on circling drivers; set choice.cruising = "direct"'
            )
    for name, mode in settings.modes.items():
        _check_mode(subject, name, mode)
    _check_nests(subject)
    for name, group in settings.groups.items():
        if name in shifting:
            _check_shift(subject, name, group)
        elif group.early_cost is not None or group.late_cost is not None:
            subject.notice(
                f"the group {quoted(name)} always arrives when it wishes, so early_cost and late_cost play "
                f"no part; set groups.{name}.shift_hours"
            )


def _check_mode(subject: Subject, name: str, mode: TravelMode) -> None:
    key = f"modes.{name}"
    if not mode.links:
        subject.error(f"{key}.links", 'it lists no mode of links; give at least one, such as ["road"]')
    if mode.lots and not mode.onward:
        subject.error(f"{key}.onward", 'it lists no way on from the lot; give at least one, such as ["walk"]')
    if not mode.lots and mode.onward not in ((), TravelMode().onward):
        subject.error(f"{key}.onward", "a mode with no lots goes all the way; name its lots, or take it out")
    if not any(name in group.modes for group in subject.settings.groups.values()):
        subject.notice(f"no group has the mode {quoted(name)}; add it to a group's modes")
    for part, table, column, built_in in (
        ("links", "links", "mode", LINK_MODES),
        ("onward", "links", "mode", LINK_MODES),
        ("lots", "lots", "kind", LOT_KINDS),
    ):
        present = subject.words(table, column)
        for word in getattr(mode, part):
            if table not in subject.tables or word in (*present, *built_in):
                continue
            absent = f"no row of {table} has the {column} {quoted(word)}"
            if near := get_close_matches(word, [*present, *built_in], n=1, cutoff=0.7):
                subject.error(f"{key}.{part}", f"{absent}; did you mean '{near[0]}'?")
            else:
                subject.notice(f"{key}.{part}: {absent}, so the mode cannot use it")


def _check_nests(subject: Subject) -> None:
    nest_of: dict[str, str] = {}
    for name, nest in subject.settings.nests.items():
        for mode in nest.modes:
            if mode == OUTSIDE:
                subject.error(f"nests.{name}.modes", "'outside' is in no nest; take it out")
            elif nest_of.setdefault(mode, name) != name:
                subject.error(
                    f"nests.{name}.modes",
                    f"{quoted(mode)} is in the nest {quoted(nest_of[mode])} too; keep it in one of them",
                )


def _check_shift(subject: Subject, name: str, group: Group) -> None:
    for cost, when in (("early_cost", "early"), ("late_cost", "late")):
        if getattr(group, cost) is None:
            subject.error(
                f"groups.{name}.{cost}",
                f"it is missing, and shift_hours needs it; set what it costs to be an hour {when}",
            )
    periods, demand = subject.words("periods", "period"), subject.tables.get("demand")
    if subject.log.errors or demand is None:
        return
    if len(periods) < 2:
        subject.notice(
            f"groups.{name}.shift_hours has no effect, since the scenario has one period; "
            "write format = 2, and list the periods in periods.csv"
        )
        return
    hours = subject.tables["periods"].array("hours")
    steps = (hours[:-1] + hours[1:]) / 2  # from each midpoint to the next
    nearest = dict(zip(periods, np.minimum([np.inf, *steps], [*steps, np.inf]), strict=True))
    wished = {period or periods[0] for period in demand.array("period")[demand.array("group") == name]}
    least = min((nearest[period] for period in wished), default=0)
    if group.shift_hours < least - 1e-9:
        subject.notice(
            f"groups.{name}.shift_hours = {group.shift_hours:g} reaches no other period from "
            f"{some_of(quoted(period) for period in periods if period in wished)}, since it counts between "
            f"midpoints; raise it to {least:g} or more, or use shorter periods"
        )

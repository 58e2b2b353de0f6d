"""The checks of groups, permits and the words of tables, and of settings that something needs."""

from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from parkpermit.errors import InputError, some_of, suggest
from parkpermit.scenarios.checks.subject import Subject
from parkpermit.scenarios.permits import internal_rows, permit_room, permits_issued
from parkpermit.scenarios.reading.cells import clean_name
from parkpermit.scenarios.reading.columns import Table
from parkpermit.scenarios.reading.log import InputLog, quoted
from parkpermit.scenarios.schema import LINK_MODES, LOT_KINDS, PUBLIC_KINDS
from parkpermit.scenarios.settings import OUTSIDE, Group, Settings, TravelMode, parse_settings
from parkpermit.scenarios.validation import check_known


def check_words(given: object, tables: Mapping[str, Table], log: InputLog) -> None:
    """A link's mode and a lot's kind are built in or named by a mode, even if other settings are wrong."""
    own = given.get("modes", {}) if isinstance(given, Mapping) else getattr(given, "modes", {})
    try:
        modes = [TravelMode.model_validate(mode) for mode in own.values()]
    except (ValidationError, AttributeError):
        return  # what is wrong with the modes themselves is told already
    words = {
        ("links", "mode"): [*LINK_MODES, *(word for mode in modes for word in (*mode.links, *mode.onward))],
        ("lots", "kind"): [*LOT_KINDS, *(word for mode in modes for word in mode.lots)],
    }
    for (name, column), known in words.items():
        if name in tables:
            _check_words(tables[name], column, list(dict.fromkeys(known)), log)


def _check_words(table: Table, column: str, known: list[str], log: InputLog) -> None:
    codes, words = table.factorized(column)

    def why(row: int) -> str:
        remedy = suggest(words[codes[row]], known)
        if not remedy.endswith("?"):
            remedy += ", or declare a [modes.NAME] that uses it"
        return f"{quoted(words[codes[row]])} is not known; {remedy}"

    log.flag(table.source, column, ~np.isin(words, [*known, ""])[codes], why)


def check_groups(
    demand: Table, permits: NDArray[np.float64], given: object, log: InputLog
) -> NDArray[np.int64] | None:
    """The demand's groups and permits, even if other settings are wrong. Gives the rows' room for them."""
    groups = given.get("groups") if isinstance(given, Mapping) else getattr(given, "groups", None)
    if isinstance(given, Mapping | Settings) and groups and isinstance(groups, Mapping):
        names = [clean_name(str(name)) for name in groups]
        check_known(demand, "group", names, "a group of the settings", log)
        with suppress(InputError):  # what is wrong with the groups themselves is told already
            known = (
                given
                if isinstance(given, Settings)
                else parse_settings({"groups": groups, "modes": given.get("modes", {})})
            )
            room = permit_room(demand.frame, known)
            check_permits(demand, permits, room, known, log)
            return room
    return None


def check_permits(
    demand: Table, permits: NDArray, room: NDArray[np.int64], settings: Settings, log: InputLog
) -> None:
    over = permits > room
    if not over.any():
        return
    groups, users = demand.frame["group"], demand.frame["users"]

    def why(row: int) -> str:
        if not settings.groups[groups[row]].internal:
            return f"the group {quoted(groups[row])} is external, and cannot hold permits; leave it blank"
        return f"{permits[row]:.0f} holders are more than its {users[row]:g} users; give {room[row]} or fewer"

    log.flag(demand.source, "permits", over & groups.isin(settings.groups) & users.notna(), why)


def check_needs(subject: Subject) -> None:
    """Settings that may be left out only while nothing uses them."""
    settings, tables = subject.settings, subject.tables

    def need(key: str, reason: str) -> None:
        section, name = key.split(".")
        if getattr(getattr(settings, section), name) is None:
            subject.error(key, f"it is missing, and {reason}; set {name} under [{section}]")

    circling = settings.choice.cruising == "circling"
    several_periods = len(subject.words("periods", "period")) > 1
    if subject.circles_among_lots and several_periods:
        subject.log.errors.append(
            f"{tables['periods'].source.place(1)} starts a second period, and circling drivers are modelled "
            f'for one only ({subject.place("choice.cruising")}); set cruising = "direct" under [choice]'
        )
        circling = False  # so that nobody is asked for the settings of a model that they cannot use
    if "booking" in (settings.policy.kind, settings.policy.baseline):
        for key in ("policy.booking_fee", "policy.shared_spaces"):
            need(key, "the booking policy needs it")
    search = settings.search
    if circling and "lots" in tables and search.curve is None and None in (search.eta, search.power):
        lots = tables["lots"].frame
        for row in np.flatnonzero(lots["kind"].isin(PUBLIC_KINDS) & (lots["spaces"] > 0))[:1]:
            for key in ("search.eta", "search.power"):
                need(key, f"the limited public lot {quoted(lots['lot'][row])} needs it")
    if "demand" not in tables:
        return
    demand = tables["demand"]
    without_routes = {OUTSIDE, "cruise"} if circling else {OUTSIDE}
    nest_of = {mode: nest for nest in settings.nests.values() for mode in nest.modes}

    def takes_mode_scale(group: Group) -> bool:
        chooses_period = several_periods and group.shift_hours > 0 and settings.choice.time_scale is None
        return chooses_period or len({nest_of.get(mode, mode) for mode in group.modes}) > 1

    uses: dict[str, Callable[[Group], bool]] = {
        "mode_scale": takes_mode_scale,
        "route_scale": lambda group: not without_routes.issuperset(group.modes),
        "cruise_scale": lambda group: circling and "cruise" in group.modes,
    }
    for scale, used_by in uses.items():
        groups = [name for name, group in settings.groups.items() if used_by(group)]
        if groups and getattr(settings.choice, scale) is None:
            for row in np.flatnonzero(demand.frame["group"].isin(groups) & demand.frame[scale].isna())[:1]:
                need(f"choice.{scale}", f"{demand.source.place(row)} needs it")
    for name, group in settings.groups.items():
        _check_group_needs(subject, name, group)


def _check_group_needs(subject: Subject, name: str, group: Group) -> None:
    settings, demand = subject.settings, subject.tables["demand"]
    if OUTSIDE in group.modes and group.outside_cost is None:
        blank = np.isnan(demand.array("outside_cost")) if settings.format > 1 else True
        for row in np.flatnonzero((demand.array("group") == name) & blank)[:1]:
            subject.error(
                f"groups.{name}.outside_cost",
                f"it is missing, and the people of {demand.source.place(row)} may stay away; "
                f"set outside_cost under [groups.{name}], or take 'outside' out of the group's modes",
            )
    counts_for_equity = settings.equity.basis == "income" and group.internal
    if counts_for_equity and group.income is None and name in subject.words("demand", "group"):
        subject.error(
            f"groups.{name}.income",
            f'it is missing, and equity.basis = "income" needs it; set a person\'s income for the modelled '
            f"day under [groups.{name}]",
        )


def check_prices(settings: Settings, place: Callable[[str], str], log: InputLog) -> None:
    floor, ceiling = settings.policy.price_floor, settings.policy.price_ceiling
    if ceiling is not None and floor > ceiling:
        log.errors.append(
            f"{place('policy.price_floor')}: the floor of {floor:g} is above the ceiling of {ceiling:g} "
            f"({place('policy.price_ceiling')}); lower the floor or raise the ceiling"
        )


def check_total(
    demand: Table,
    column: NDArray[np.float64],
    room: NDArray[np.int64],
    settings: Settings,
    place: Callable[[str], str],
    log: InputLog,
) -> None:
    issued, auctioned = permits_issued(column, settings.policy), settings.policy.kept_back
    if auctioned > issued:
        log.errors.append(
            f"{place('policy.auctioned')}: {auctioned} permits cannot be auctioned when {issued} exist; "
            f"auction {issued} or fewer, or raise policy.permits"
        )
    held, most = (settings.policy.permits or 0) - auctioned, int(room.sum(dtype=float))
    frame = demand.frame
    # A row that was refused for another reason leaves the number of internal people unknown.
    if held > most and frame["users"].notna().all() and frame["group"].isin(settings.groups).all():
        rows = some_of(demand.source.labels[room > 0]) or "none"
        people = frame["users"][internal_rows(frame, settings)].sum()
        whole = (
            f" who can hold one: only the whole people of each row can, and not all {people:g}"
            if people > most + 1e-6
            else ""
        )
        log.errors.append(
            f"{place('policy.permits')}: {held} permits{' that are not auctioned' if auctioned else ''} "
            f"are more than the {most} internal people{whole} "
            f"({demand.source.name} {demand.source.unit}s: {rows}); issue {most + auctioned} or fewer"
        )

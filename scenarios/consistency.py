"""The checks between the settings and the tables."""

from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from parkpermit.errors import InputError, some_of, suggest
from parkpermit.scenarios.permits import permit_room, permits_issued
from parkpermit.scenarios.reading.cells import clean_name
from parkpermit.scenarios.reading.columns import Table
from parkpermit.scenarios.reading.log import InputLog, quoted
from parkpermit.scenarios.schema import LINK_MODES, LOT_KINDS, PUBLIC_KINDS
from parkpermit.scenarios.settings import Settings, TravelMode, parse_settings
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
    codes, words = table.distinct(column)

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
    if groups and isinstance(groups, Mapping):
        names = [clean_name(str(name)) for name in groups]
        check_known(demand, "group", names, "a group of the settings", log)
        with suppress(InputError):  # what is wrong with the groups themselves is told already
            known = given if isinstance(given, Settings) else parse_settings({"groups": groups})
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


def check_needs(
    settings: Settings, tables: Mapping[str, Table], place: Callable[[str], str], log: InputLog
) -> None:
    """Settings that may be left out only while nothing uses them."""

    def need(key: str, reason: str) -> None:
        section, name = key.split(".")
        if getattr(getattr(settings, section), name) is None:
            log.errors.append(f"{place(key)}: it is missing, and {reason}; set {name} under [{section}]")

    circling = settings.choice.cruising == "circling"
    if circling and "periods" in tables and len(tables["periods"].frame) > 1:
        log.errors.append(
            f"{tables['periods'].source.place(1)} starts a second period, and circling drivers are modelled "
            f'for one only ({place("choice.cruising")}); set cruising = "direct" under [choice]'
        )
        circling = False  # so that nobody is asked for the settings of a model that they cannot use
    if settings.policy.kind == "booking":
        for key in ("policy.booking_fee", "policy.shared_spaces"):
            need(key, "the booking policy needs it")
    if circling and "lots" in tables and None in (settings.search.eta, settings.search.power):
        lots = tables["lots"].frame
        for row in np.flatnonzero(lots["kind"].isin(PUBLIC_KINDS) & (lots["spaces"] > 0))[:1]:
            for key in ("search.eta", "search.power"):
                need(key, f"the limited public lot {quoted(lots['lot'][row])} needs it")
    if "demand" not in tables:
        return
    demand = tables["demand"]
    without_routes = {"outside", "cruise"} if circling else {"outside"}
    uses: dict[str, Callable[[tuple[str, ...]], bool]] = {
        "mode_scale": lambda modes: len(modes) > 1,
        "route_scale": lambda modes: not without_routes.issuperset(modes),
        "cruise_scale": lambda modes: circling and "cruise" in modes,
    }
    for scale, used_by in uses.items():
        groups = [name for name, group in settings.groups.items() if used_by(group.modes)]
        if groups and getattr(settings.choice, scale) is None:
            for row in np.flatnonzero(demand.frame["group"].isin(groups) & demand.frame[scale].isna())[:1]:
                need(f"choice.{scale}", f"{demand.source.place(row)} needs it")
    for name, group in settings.groups.items():
        if "outside" in group.modes and group.outside_cost is None:
            blank = np.isnan(demand.array("outside_cost")) if settings.format > 1 else True
            for row in np.flatnonzero((demand.array("group") == name) & blank)[:1]:
                log.errors.append(
                    f"{place(f'groups.{name}.outside_cost')}: it is missing, and the people of "
                    f"{demand.source.place(row)} may stay away; set outside_cost under [groups.{name}], "
                    "or take 'outside' out of the group's modes"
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
        log.errors.append(
            f"{place('policy.permits')}: {held} permits{' that are not auctioned' if auctioned else ''} "
            f"are more than the {most} internal people "
            f"({demand.source.name} {demand.source.unit}s: {rows}); issue {most + auctioned} or fewer"
        )

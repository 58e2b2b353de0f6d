"""The checks that span cells, within a table and between tables. They hold whatever the settings are."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from parkpermit.errors import some_of, suggest
from parkpermit.scenarios.reading.columns import Table
from parkpermit.scenarios.reading.files import header_key
from parkpermit.scenarios.reading.log import InputLog, quoted
from parkpermit.scenarios.schema import ADDED_IN_FORMAT_2

# Looking for a near name takes time in proportion to the names.
_MOST_NAMES_TO_SEARCH = 5000


def link_nodes(links: pd.DataFrame) -> pd.Index:
    """The nodes that links touch, in the order in which they first appear."""
    return pd.Index(pd.unique(links[["from", "to"]].to_numpy(dtype=object).ravel()))


def check_tables(tables: Mapping[str, Table], version: int, log: InputLog) -> None:
    """What must hold whatever the settings are. A table that could not be read is passed over."""
    if "links" in tables and tables["links"].frame.empty:
        log.errors.append(f"{tables['links'].source.name} has no rows; a scenario needs at least one link")
    for name, column in (("lots", "lot"), ("nodes", "node")):
        if name in tables:
            check_unique(tables[name], column, log)
    if "demand" in tables:
        _check_trips(tables["demand"], tables.get("lots"), version, log)
    if "links" not in tables or tables["links"].frame.empty:
        return
    _check_links(tables["links"], log)
    nodes = link_nodes(tables["links"].frame)
    for name, column in (("lots", "lot"), ("demand", "origin"), ("demand", "destination")):
        if name in tables:
            check_known(tables[name], column, nodes, f"a node of {tables['links'].source.name}", log)
    if "nodes" in tables:
        _check_listed_nodes(tables["nodes"], nodes, log)
    if {"nodes", "demand", "lots"} <= tables.keys():
        _note_dead_ends(tables, log)
    if version > 1 and {"demand", "lots"} <= tables.keys():
        _check_owners(tables["lots"], tables["demand"], nodes, log)


def note_format_2(tables: Mapping[str, Table], unused: Mapping[str, pd.DataFrame], log: InputLog) -> None:
    """Of a format 1 scenario: the columns and tables that would have a meaning in format 2."""
    found = [
        f"the column '{column.name}' of {table.source.name}"
        for name, table in tables.items()
        for column in ADDED_IN_FORMAT_2.get(name, ())
        if column.name in map(header_key, table.frame.columns)
    ]
    found += [frame.attrs.get("file", f"the table {name}") for name, frame in unused.items()]
    if found:
        log.notices.append(
            f"this is a format 1 scenario, so the model does not use {some_of(found)}; "
            f"to switch {'them' if len(found) > 1 else 'it'} on, write format = 2 at the top of scenario.toml"
        )


def _check_owners(lots: Table, demand: Table, nodes: pd.Index, log: InputLog) -> None:
    owners, destinations = lots.frame["owner"], demand.frame["destination"].unique()
    strangers = ~owners.isin(destinations) & (owners != "")
    # A place that people walk to is a destination, even while no demand row goes there.
    idle = strangers & owners.isin(nodes) & ~owners.isin(lots.frame["lot"])
    what = f"a destination of {demand.source.name}"
    check_known(lots, "owner", [*destinations, *owners[idle]], what, log)
    for row in np.flatnonzero(idle)[:1]:
        log.notices.append(
            f"{lots.source.place(row)}: no trip ends at the owner {quoted(owners[row])}, "
            f"so everybody is a guest of {quoted(lots.frame['lot'][row])}"
        )
    for row in np.flatnonzero((owners != "") & ~lots.frame["kind"].isin(["booked", ""]))[:1]:
        log.notices.append(
            f"{lots.source.place(row)}: a public lot is open to all, so its owner plays no part; "
            f"make {quoted(lots.frame['lot'][row])} a booked lot to keep it for the owner's people"
        )


def check_unique(table: Table, column: str, log: InputLog) -> None:
    names = table.frame[column]

    def why(row: int) -> str:
        first = table.source.place(int(np.argmax(names == names[row])))
        return f"{quoted(names[row])} is repeated from {first}; keep one row for it"

    log.flag(table.source, column, names.duplicated() & (names != ""), why)


def check_known(table: Table, column: str, known: Collection[str], what: str, log: InputLog) -> None:
    names = table.frame[column]

    def why(row: int) -> str:
        remedy = (
            suggest(names[row], known) if 0 < len(known) <= _MOST_NAMES_TO_SEARCH else "check its spelling"
        )
        return f"{quoted(names[row])} is not {what}; {remedy}"

    log.flag(table.source, column, ~names.isin(known) & (names != ""), why)


def _check_links(links: Table, log: InputLog) -> None:
    frame = links.frame
    loops = (frame["from"] == frame["to"]) & (frame["from"] != "")
    log.flag(links.source, "to", loops, "the link ends where it starts; remove it, or add a node midway")


def _check_trips(demand: Table, lots: Table | None, version: int, log: InputLog) -> None:
    frame = demand.frame
    same = (frame["origin"] == frame["destination"]) & (frame["origin"] != "")
    log.flag(demand.source, "destination", same, "it is the same as the origin; remove the row")
    for end in ("origin", "destination"):
        at_lot = frame[end].isin(lots.frame["lot"] if lots else []) & (frame[end] != "")
        log.flag(
            demand.source, end, at_lot, "it is a lot; give the place a node of its own, and link the two"
        )
    stay = ["period", "until"] if version > 1 else []
    repeats = np.flatnonzero(frame.duplicated(["origin", "destination", "group", *stay]))
    if len(repeats):
        group, origin, destination = (
            quoted(frame[name][repeats[0]]) for name in ("group", "origin", "destination")
        )
        log.notices.append(
            f"{demand.source.place(repeats[0])}: {len(repeats):,} row(s) repeat an earlier origin, "
            f"destination{', stay' if stay else ''} and group, "
            f"as {group} from {origin} to {destination} does; the users of every row count"
        )


def _check_listed_nodes(listed: Table, nodes: pd.Index, log: InputLog) -> None:
    frame = listed.frame
    stray = ~frame["node"].isin(nodes) & (frame["node"] != "")
    if not stray.any():
        return
    if nodes.isin(frame["node"]).all() or (frame["through"] & frame["cruising"])[stray].all():
        names = some_of(map(quoted, frame["node"][stray]))
        log.notices.append(f"{listed.source.name} lists nodes that no link touches: {names}")
    else:  # a misspelt name would leave the real node without its rule
        check_known(listed, "node", nodes, "a node of any link", log)


def _note_dead_ends(tables: Mapping[str, Table], log: InputLog) -> None:
    """A misspelt name in a link makes a new node, and the link then leads nowhere."""
    links, demand = tables["links"].frame, tables["demand"].frame
    named = (
        tables["nodes"].frame["node"],
        tables["lots"].frame["lot"],
        demand["origin"],
        demand["destination"],
    )
    known = pd.concat([names.drop_duplicates() for names in named])
    for end, other, verb in (("to", "from", "leaves"), ("from", "to", "enters")):
        rows = np.flatnonzero(~links[end].isin(links[other]) & ~links[end].isin(known))
        if len(rows):
            log.notices.append(
                f"{tables['links'].source.place(rows[0])}: no link {verb} and no other table names "
                f"{some_of(map(quoted, links[end][rows].unique()))}, a dead end; check the spelling"
            )

"""From a road network to a parking study: joins lots and places to the roads by their coordinates."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from parkpermit.errors import some_of
from parkpermit.scenarios.importers.geometry import METRES_A_MINUTE, WALKING_KMH, distances
from parkpermit.scenarios.importers.road_map import RoadMap
from parkpermit.scenarios.reading import sizes
from parkpermit.scenarios.reading.columns import Column, Table, parse_table, read_columns
from parkpermit.scenarios.reading.log import InputLog, Source, quoted
from parkpermit.scenarios.scenario import Scenario
from parkpermit.scenarios.schema import PUBLIC_KINDS, TABLES, X_NAMES, Y_NAMES
from parkpermit.scenarios.settings import override
from parkpermit.scenarios.validation import check_unique

TableLike = pd.DataFrame | str | Path

DETOUR = 1.3  # a walk's length over the straight line
ACCESS_KMH = 15.0  # driving between a junction and a lot or an origin
_STARTING_SEARCH = {"search.eta": 2.0, "search.power": 3.0}
_POSITION = (
    Column("x", "number", required=True, aliases=X_NAMES),
    Column("y", "number", required=True, aliases=Y_NAMES),
)
_COLUMNS = {
    "lots": (
        Column("lot", "name", required=True, aliases=("name", "id")),
        *TABLES["lots"][1:],
        *_POSITION,
        Column("walk_limit", "positive", hint="leave it blank for the common limit"),
    ),
    "destinations": (
        Column("destination", "name", required=True, aliases=("name", "node", "id")),
        *_POSITION,
    ),
    "origins": (Column("origin", "name", required=True, aliases=("name", "node", "id")), *_POSITION),
    "links": TABLES["links"],
    "demand": TABLES["demand"],
}
_PLACES = {"lots": "lot", "destinations": "destination", "origins": "origin"}


def attach(
    network: Scenario,
    lots: TableLike,
    destinations: TableLike,
    *,
    origins: TableLike | None = None,
    demand: TableLike | None = None,
    links: TableLike | None = None,
    settings: Mapping[str, object] | None = None,
    walk_limit: float = 500,
    cruising_radius: float | None = None,
    road_limit: float = 1000,
    coordinates: str | None = None,
) -> Scenario:
    """The network with lots, walk links and a cruising zone.

    Tables are files or DataFrames, and distances are metres.
    Each lot and origin is joined to its nearest junction, at most `road_limit` away, and each lot to the
    destinations within `walk_limit`. Drivers may circle within `cruising_radius` (by default the walking
    limit) of a destination, and at the public lots. `demand` and `links` are added to the network's own, and
    `settings` overrides dotted keys. `coordinates` is their unit: degree, metre, foot, km or mile.
    """
    radius = walk_limit if cruising_radius is None else cruising_radius
    log = InputLog()
    for option, metres in (
        ("walk-limit", walk_limit),
        ("cruising-radius", radius),
        ("road-limit", road_limit),
    ):
        if not 0 <= metres < math.inf:
            log.errors.append(f"--{option} is {metres}; give metres, 0 or more")
    given = {"lots": lots, "destinations": destinations, "origins": origins, "links": links, "demand": demand}
    tables = {}
    for name, table in given.items():
        with log.gathering():
            tables[name] = _parsed(table, _COLUMNS[name], name, log)
    _check_places(tables, network.nodes["node"], log)
    with log.gathering():
        roads = RoadMap.of(network, coordinates, log)
    log.raise_errors()

    if tables["lots"].frame["spaces"].isna().all():
        log.notices.append(f"{tables['lots'].source.name} gives no spaces, so no lot has a limit")
    new_lots, places, homes = (tables[name].frame for name in _PLACES)
    lot_roads, home_roads = (
        roads.join(tables[name], _PLACES[name], road_limit, log) for name in ("lots", "origins")
    )
    roads.join(tables["destinations"], "destination", road_limit + walk_limit, log)
    log.raise_errors()
    walks = _walks(new_lots, tables["destinations"], roads, walk_limit, log)
    public = new_lots["kind"].isin(PUBLIC_KINDS)
    # Only a lot that can be full sends its visitors on.
    exits = _reversed(lot_roads[public & new_lots["spaces"].notna()])
    drives = pd.concat([lot_roads, exits, home_roads, _reversed(home_roads)], ignore_index=True)
    made = pd.concat(
        [_timed(drives, "road", ACCESS_KMH), _timed(walks, "walk", WALKING_KMH)], ignore_index=True
    )

    nodes = network.nodes
    zone = roads.near(places, radius) | nodes["node"].isin(lot_roads["from"][public])
    nodes["cruising"] = zone | (nodes["cruising"] & (len(network.lots) > 0))
    nodes = _stack(
        nodes,
        _as_nodes(new_lots, "lot", through=True, cruising=public),
        _as_nodes(places, "destination", through=False, cruising=False),
        _as_nodes(homes, "origin", through=False, cruising=False),
    )
    log.notices.append(
        f"joined {len(new_lots):,} lots to junctions at most {lot_roads['metres'].max():,.0f} m away, "
        f"made {len(walks):,} walk links, and marked {zone.sum():,} junctions as the cruising zone"
    )
    data = _settings(network, settings or {}, new_lots, log)
    lot_table = Table(new_lots.drop(columns=["x", "y", "walk_limit"]), tables["lots"].source)
    combined: dict[str, Table | pd.DataFrame] = {
        "links": _extended(_stack(network.links, made), tables["links"], "links", log),
        "lots": _extended(network.lots, lot_table, "lots", log),
        "demand": _extended(_through_traffic(network, data), tables["demand"], "demand", log),
        "nodes": nodes,
    }
    return Scenario._assemble(data, combined, log)


def _parsed(table: TableLike | None, columns: Sequence[Column], name: str, log: InputLog) -> Table:
    if isinstance(table, str | Path):
        table = read_columns(table, columns, log)
    return parse_table(pd.DataFrame() if table is None else table, columns, name, log)


def _check_places(tables: Mapping[str, Table], taken: pd.Series, log: InputLog) -> None:
    for name, column in _PLACES.items():
        if name not in tables:
            continue
        table, names = tables[name], tables[name].frame[column]
        if names.empty and name != "origins":
            log.errors.append(f"{table.source.name} has no rows; list at least one {column}")
        check_unique(table, column, log)
        why = "a node or another place has this name already; give it a name of its own"
        log.flag(table.source, column, names.isin(taken) & (names != ""), why)
        taken = pd.concat([taken, names])


def _walks(lots: pd.DataFrame, places: Table, roads: RoadMap, limit: float, log: InputLog) -> pd.DataFrame:
    from scipy.spatial import KDTree

    starts, ends = roads.locate(lots), roads.locate(places.frame)
    reach, tree = lots["walk_limit"].fillna(limit).to_numpy(), KDTree(ends)
    counts = tree.query_ball_point(starts, reach, return_length=True)
    sizes.refuse_above(int(counts.sum()), sizes.ROWS["links"], "walk links", "the study")
    lot = np.repeat(np.arange(len(lots)), counts)
    place = np.concatenate(tree.query_ball_point(starts, reach, return_sorted=True)).astype(int)
    nearest = KDTree(starts).query(ends)[0]

    def why(row: int) -> str:
        return (
            f"no lot is within the walking limit of {quoted(places.frame['destination'][row])}, the nearest "
            f"being {nearest[row]:,.0f} m away; raise --walk-limit, add a lot, or check the coordinates"
        )

    unserved = ~np.isin(np.arange(len(ends)), place)
    if unserved.all():
        log.flag(places.source, "destination", unserved, why)
        log.raise_errors()
    log.notices += [f"{places.source.place(row)}: {why(row)}" for row in np.flatnonzero(unserved)[:10]]
    if not counts.all():
        idle = some_of(lots["lot"][counts == 0])
        log.notices.append(
            f"no destination is within the walking limit of these lots, which stay empty: {idle}"
        )
    names = {"from": lots["lot"].to_numpy()[lot], "to": places.frame["destination"].to_numpy()[place]}
    return pd.DataFrame(names).assign(metres=DETOUR * distances(starts[lot], ends[place]))


def _reversed(links: pd.DataFrame) -> pd.DataFrame:
    return links.rename(columns={"from": "to", "to": "from"})


def _timed(links: pd.DataFrame, mode: str, kmh: float) -> pd.DataFrame:
    return links.assign(mode=mode, minutes=links["metres"] / (kmh * METRES_A_MINUTE["km/h"]))


def _as_nodes(places: pd.DataFrame, column: str, **flags: Any) -> pd.DataFrame:
    return places[[column, "x", "y"]].rename(columns={column: "node"}).assign(**flags)


def _stack(*frames: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)


def _extended(own: pd.DataFrame, added: Table, name: str, log: InputLog) -> Table:
    """The network's rows and then the user's, which keep their line numbers for messages."""
    frame = parse_table(_stack(own, added.frame), TABLES[name], name, log).frame
    labels = pd.Index(["(one of the network's)"] * len(own) + list(added.source.labels))
    if added.frame.empty:
        return Table(frame, Source(name, "row", frame.index))
    return Table(frame, Source(added.source.name, added.source.unit, labels))


def _settings(
    network: Scenario, changes: Mapping[str, object], lots: pd.DataFrame, log: InputLog
) -> dict[str, Any]:
    starting: dict[str, object] = {}
    if network.settings.search.eta is None and (lots["kind"].isin(PUBLIC_KINDS) & (lots["spaces"] > 0)).any():
        starting |= _STARTING_SEARCH
    if network.lots.empty:  # on real streets the sum over all cyclic routes is seldom finite
        starting["choice.cruise_prior"] = "random_walk"
    if unset := [f"{key} = {value}" for key, value in starting.items() if key not in changes]:
        log.notices.append(f"set {', '.join(unset)} as a start; change what does not fit the study")
    return override(network.settings.as_dict(), starting | dict(changes))


def _through_traffic(network: Scenario, settings: Mapping[str, Any]) -> pd.DataFrame:
    """The network's own demand, which keeps its route scale where the study sets another."""
    demand, scale = network.demand, network.settings.choice.route_scale
    choice = settings.get("choice")
    if scale is not None and isinstance(choice, Mapping) and choice.get("route_scale") != scale:
        demand["route_scale"] = demand["route_scale"].fillna(scale)
    return demand

"""From a road network to a parking study: joins lots and places to the roads by their coordinates."""

import datetime
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from parkpermit.errors import InputError
from parkpermit.progress import stage
from parkpermit.scenarios.cell_keys import split_keys
from parkpermit.scenarios.folders import load, locate
from parkpermit.scenarios.importers.attaching import inputs
from parkpermit.scenarios.importers.attaching.inputs import SettingsLike, TableLike, gives
from parkpermit.scenarios.importers.attaching.links import Parking, join_lots, join_origins, transit_links
from parkpermit.scenarios.importers.attaching.road_map import RoadMap
from parkpermit.scenarios.importers.osm import Town
from parkpermit.scenarios.importers.osm.town import PATHS_FILE
from parkpermit.scenarios.importers.traffic import check_amounts
from parkpermit.scenarios.reading.columns import Table, parse_table
from parkpermit.scenarios.reading.files import find_table
from parkpermit.scenarios.reading.log import InputLog, Source
from parkpermit.scenarios.scenario import Scenario
from parkpermit.scenarios.schema import ALL_TABLES, TABLES_BY_FORMAT
from parkpermit.scenarios.settings import Settings, override, parse_settings, stated_format

_STARTING_SEARCH = {"search.eta": 2.0, "search.power": 3.0}


def attach(
    network: Scenario | Town | str | Path,
    lots: TableLike,
    destinations: TableLike,
    *,
    origins: TableLike | None = None,
    demand: TableLike | None = None,
    links: TableLike | None = None,
    settings: SettingsLike | Sequence[SettingsLike] | None = None,
    walk_limit: float = 500,
    cruising_radius: float | None = None,
    road_limit: float = 1000,
    coordinates: str | None = None,
    paths: TableLike | None = None,
    periods: TableLike | None = None,
    lot_periods: TableLike | None = None,
    gtfs: str | Path | None = None,
    date: str | datetime.date | None = None,
    depart: str | None = None,
    fare: float | None = None,
) -> Scenario:
    """Turn a road network into a parking study. Tables are files or DataFrames, and distances are metres.

    The study has direct cruising, unless `settings` give `choice.cruising` or `choice.cruise_prior`, or
    `cruising_radius` is given.

    Args:
        network: The roads: a scenario, what `import_osm` returns, or the folder of either.
        lots: The columns of lots.csv with `x` and `y` (or `lon` and `lat`), and optionally `walk_limit`.
        destinations: `destination`, `x` and `y`.
        origins: `origin`, `x` and `y`, for trips that do not start at a node of the network.
        demand: Rows to add to the network's demand.
        links: Links to add, such as transit.
        settings: Laid over the network's: a TOML file, a mapping of dotted keys, or a list of these.
        walk_limit: The longest walk from a lot: along the paths if there are any, else in a straight line.
        cruising_radius: How far from a destination drivers circle; by default the walking limit.
        road_limit: How far a lot or an origin may be from a junction before it is taken for a mistake.
        coordinates: The unit of x and y: degree, metre, foot, km or mile. By default it is inferred.
        paths: The lines along which walks and entrances are measured; by default the network's own.
        periods: The periods of the day. Giving them makes the study format 2.
        lot_periods: The spaces and hourly fees that lots have in single periods.
        gtfs: A GTFS feed, from which to add a transit link from each origin to each destination.
        date: The day of the timetable to use, as YYYY-MM-DD.
        depart: When people leave their origins, as HH:MM-HH:MM.
        fare: What a journey by transit costs.

    Returns:
        The study, to solve or to save.

    Raises:
        InputError: If a table or the feed cannot be used, or a place lies off the map.
    """
    log = InputLog()
    network, paths = _opened(network, paths, log)
    changes, place = inputs.read_changes(settings, log)
    changes, cells = split_keys(changes)
    if periods is not None or lot_periods is not None:
        changes.setdefault("format", 2)
    version = stated_format({"format": network.settings.format} | changes)
    if version != network.settings.format:
        network = network.with_settings({"format": version})
    limits = {"walk-limit": walk_limit, "cruising-radius": cruising_radius or 0, "road-limit": road_limit}
    check_amounts(limits, "metres", log)
    timetable = inputs.timetable_of(gtfs, date, depart, fare, log)
    given = {"lots": lots, "destinations": destinations, "origins": origins, "links": links, "demand": demand}
    given |= {"periods": periods, "lot_periods": lot_periods, "paths": paths}
    with stage("Reading the places and paths"):
        tables = inputs.read_tables(given, version, network.nodes["node"], log)
        with log.gathering():
            lines = None if paths is None or log.errors else tables["paths"]
            roads = RoadMap.of(network, coordinates, lines, log)
        log.raise_errors()

    with stage("Joining the lots to roads and destinations"):
        roads.check_on_map(tables["origins"], "origin", road_limit, log)
        roads.check_on_map(tables["destinations"], "destination", road_limit + walk_limit, log)
        parking = join_lots(tables["lots"], tables["destinations"], roads, walk_limit, road_limit, log)
        made = parking.links(join_origins(tables["origins"].frame, roads, log))
    circling = cruising_radius is not None or gives(changes, "choice.cruise_prior")
    data = _settings(network, changes, circling, parking, log)
    radius = walk_limit if cruising_radius is None else cruising_radius
    nodes = _nodes(network, tables, parking, roads, radius, _circles(data), log)
    if timetable:
        with stage("Finding the journeys by transit"):
            starts = _transit_origins(nodes, tables, parse_settings(data, place))
            made = _stack(
                made, transit_links(starts, tables["destinations"].frame, roads, timetable, fare, log)
            )

    new_lots = parking.lots.frame.drop(columns=["x", "y", "walk_limit"])
    left_out = tables["lots"].frame["lot"][~tables["lots"].frame["lot"].isin(new_lots["lot"])]
    hours = tables["lot_periods"].as_given()
    tables["lot_periods"] = parse_table(
        hours[~hours["lot"].isin(left_out)], ALL_TABLES["lot_periods"], "lot_periods", log
    )
    tables["lots"] = Table(new_lots, parking.lots.source)
    own = {
        "links": _stack(network.links, made),
        "lots": network.lots,
        "demand": _through_traffic(network, data),
    }
    own |= {"lot_periods": network.lot_periods}
    combined = {name: _extended(frame, tables[name], name, version, log) for name, frame in own.items()}
    day = network.periods if periods is None else tables["periods"]
    if periods is not None and len(tables["periods"].frame) > 1:
        log.note_count(
            network.column("demand", "period") == "",
            "the network's own {n} demand row(s) name no period, so they travel in the first alone; "
            "for traffic in the others, add rows with a period to the demand",
        )
    return Scenario._assemble(data, {**combined, "nodes": nodes, "periods": day}, log, place, cells=cells)


def _opened(network: object, paths: TableLike | None, log: InputLog) -> tuple[Scenario, TableLike | None]:
    own: TableLike | None = None
    if isinstance(network, Town):
        own, network = network.paths, network.network
    elif isinstance(network, str | Path):
        with stage("Reading the network"):
            own, network = find_table(locate(network), Path(PATHS_FILE).stem), load(network)
    if not isinstance(network, Scenario):
        raise InputError(f"the network must be a scenario, a town or a folder, not {type(network).__name__}")
    if paths is None and own is None and "osm_id" in network.links:
        log.notices.append(
            "the network came without its paths, so walks are straight lines that see no river or railway; "
            f"give the folder that `import osm` wrote, or its {PATHS_FILE} as --paths"
        )
    return network, own if paths is None else paths


def _settings(
    network: Scenario, changes: Mapping[str, object], circling: bool, parking: Parking, log: InputLog
) -> dict[str, Any]:
    """Circling's starting values are written under direct cruising too, so that the two can be compared."""
    starting: dict[str, object] = {}
    if network.settings.search.eta is None and (parking.public & (parking.lots.frame["spaces"] > 0)).any():
        starting |= _STARTING_SEARCH
    if network.lots.empty:  # on real streets the sum over all cyclic routes is seldom finite
        starting["choice.cruise_prior"] = "random_walk"
    data = override(override(network.settings.as_dict(), starting), changes)
    if not gives(changes, "choice.cruising"):
        data = override(data, {"choice.cruising": "circling" if circling else "direct"})
    unset = [f"{key} = {value}" for key, value in starting.items() if not gives(changes, key)]
    if unset and _circles(data):
        log.notices.append(f"set {', '.join(unset)} as a start; change what does not fit the study")
    return data


def _circles(settings: Mapping[str, Any]) -> bool:
    return str(settings["choice"].get("cruising")).strip().lower() != "direct"


def _nodes(
    network: Scenario,
    tables: Mapping[str, Table],
    parking: Parking,
    roads: RoadMap,
    radius: float,
    circling: bool,
    log: InputLog,
) -> pd.DataFrame:
    nodes, places = network.nodes, tables["destinations"].frame
    zone = roads.near(places, radius) | parking.circuits(roads)
    zone |= nodes["node"].isin(parking.entrances["from"][parking.public])
    nodes["cruising"] = zone | (nodes["cruising"] & (len(network.lots) > 0))
    added = _stack(
        _as_nodes(parking.lots.frame, "lot", through=True, cruising=parking.public),
        _as_nodes(places, "destination", through=False, cruising=False),
        _as_nodes(tables["origins"].frame, "origin", through=False, cruising=False),
    )
    if {"lon", "lat"} <= set(nodes) and roads.unit == "degree":
        added = added.assign(lon=added["x"], lat=added["y"])
    cruising = (
        f"marked {zone.sum():,} junctions as the cruising zone" if circling else "chose direct cruising"
    )
    log.notices.append(
        f"joined {len(parking.entrances):,} lots to junctions at most "
        f"{parking.entrances['metres'].max():,.0f} m away, made {len(parking.walks):,} walk links, "
        f"and {cruising}"
    )
    return _stack(nodes, added)


def _transit_origins(nodes: pd.DataFrame, tables: Mapping[str, Table], settings: Settings) -> pd.DataFrame:
    """The listed origins, and the nodes at which people start who may take transit."""
    demand = tables["demand"].frame
    riders = [name for name, group in settings.groups.items() if "transit" in group.modes]
    starts = pd.concat([tables["origins"].frame["origin"], demand["origin"][demand["group"].isin(riders)]])
    return nodes[nodes["node"].isin(starts)].dropna(subset=["x", "y"])


def _as_nodes(places: pd.DataFrame, column: str, **flags: Any) -> pd.DataFrame:
    return places[[column, "x", "y"]].rename(columns={column: "node"}).assign(**flags)


def _stack(*frames: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)


def _extended(own: pd.DataFrame, added: Table, name: str, version: int, log: InputLog) -> Table:
    """The network's rows and then the user's, which keep their line numbers for messages."""
    columns = (ALL_TABLES | TABLES_BY_FORMAT[version])[name]
    table = parse_table(_stack(own, added.frame), columns, name, log)
    labels = pd.Index(["(one of the network's)"] * len(own) + list(added.source.labels))
    source = Source(added.source.name, added.source.unit, labels)
    return Table(table.frame, table.source if added.frame.empty else source, table.typed)


def _through_traffic(network: Scenario, settings: Mapping[str, Any]) -> pd.DataFrame:
    """The network's own demand, which keeps its route scale where the study sets another."""
    demand, scale = network.demand, network.settings.choice.route_scale
    choice = settings.get("choice")
    if scale is not None and isinstance(choice, Mapping) and choice.get("route_scale") != scale:
        demand["route_scale"] = demand["route_scale"].fillna(scale)
    return demand

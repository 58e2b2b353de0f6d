"""From a road network to a parking study: joins lots and places to the roads by their coordinates."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd

from parkpermit.errors import InputError, some_of
from parkpermit.progress import stage
from parkpermit.scenarios.cell_keys import split_keys
from parkpermit.scenarios.dotted import override
from parkpermit.scenarios.folders import load, locate
from parkpermit.scenarios.importers.attaching import defaults, inputs, modes, transit
from parkpermit.scenarios.importers.attaching.gates import Approaches
from parkpermit.scenarios.importers.attaching.homes import Grouping, group_people
from parkpermit.scenarios.importers.attaching.inputs import SettingsLike, TableLike, gives
from parkpermit.scenarios.importers.attaching.links import Parking, join_lots, join_origins
from parkpermit.scenarios.importers.attaching.people import read_people
from parkpermit.scenarios.importers.attaching.road_map import RoadMap
from parkpermit.scenarios.importers.osm import Town
from parkpermit.scenarios.importers.osm.town import PATHS_FILE
from parkpermit.scenarios.importers.traffic import check_amounts
from parkpermit.scenarios.reading.columns import Table, parse_table
from parkpermit.scenarios.reading.files import find_table
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.scenarios.scenario import Scenario
from parkpermit.scenarios.schema import ALL_TABLES, TABLES_BY_FORMAT
from parkpermit.scenarios.settings import Settings, parse_settings, stated_format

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
    gtfs: str | Path | Sequence[str | Path] | None = None,
    date: str | datetime.date | None = None,
    depart: str | None = None,
    fare: float | None = None,
    people: TableLike | None = None,
    most_origins: int = 100,
    home_limit: float = 200_000,
    beyond_speed: float = 50,
    walking: bool = False,
    cycling: bool = False,
    park_and_ride: bool = False,
    running_cost: float | None = None,
) -> Scenario:
    """Turn a road network into a parking study. Tables are files or DataFrames, and distances are metres.

    The study has direct cruising, unless `settings` give `choice.cruising` or `choice.cruise_prior`, or
    `cruising_radius` is given. Where the settings are silent it gets a car nest, lot sizes, a rule for
    `maxstay` and scales per minute.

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
        gtfs: A GTFS feed or a list of them, for a transit link from each origin to each destination.
        date: The day of the timetable to use, as YYYY-MM-DD.
        depart: When people leave their origins, as HH:MM-HH:MM.
        fare: What a journey by transit costs.
        people: People or zones with `x` and `y`, and demand's columns but `origin`. They are grouped into
            origins, and their positions are not kept.
        most_origins: Into how many origins `people` may be grouped.
        home_limit: How far from the map one of `people` may live before it is taken for a mistake.
        beyond_speed: The km/h of the drive from a home beyond the map to its edge.
        walking: Add the mode `walking`, all the way from the origin.
        cycling: Add the mode `cycling`.
        park_and_ride: Add the mode `park_ride`, from the distant lots that are marked `park_ride`.
        running_cost: What a kilometre of driving costs.

    Returns:
        The study, to solve or to save.

    Raises:
        InputError: If a table or the feed cannot be used, or a place lies off the map.
    """
    log = InputLog()
    network, paths = _opened(network, paths, log)
    changes, place = inputs.read_changes(settings, log)
    changes, cells = split_keys(changes)
    changes, refused = defaults.split_refusals(changes)
    if periods is not None or lot_periods is not None:
        changes.setdefault("format", 2)
    version = stated_format({"format": network.settings.format} | changes)
    if version != network.settings.format:
        network = network.with_settings({"format": version})
    limits = {"walk-limit": walk_limit, "cruising-radius": cruising_radius or 0, "road-limit": road_limit}
    check_amounts(limits | {"home-limit": home_limit}, "metres", log)
    check_amounts({"running-cost": running_cost or 0}, "the money for a kilometre", log)
    grouping = _grouping(most_origins, road_limit, home_limit, beyond_speed, log)
    journeys = transit.journeys_of(gtfs, date, depart, fare, log)
    options = {"walking": walking, "cycling": cycling, modes.PARK_RIDE: park_and_ride}
    asked = [mode for mode, wanted in options.items() if wanted]
    given = {"lots": lots, "destinations": destinations, "origins": origins, "links": links, "demand": demand}
    given |= {"periods": periods, "lot_periods": lot_periods, "paths": paths}
    with stage("Reading the places and paths"):
        tables = inputs.read_tables(given, version, network.nodes["node"], log)
        with log.gathering():
            lines = None if paths is None or log.errors else tables["paths"]
            roads = RoadMap.of(network, coordinates, lines, log)
        with log.gathering():
            data = _given_settings(network, changes, cruising_radius is not None)
            study = parse_settings(defaults.with_car_nest(modes.declared(data, asked), refused), place)
        log.raise_errors()
    groups = [name for name, group in study.groups.items() if not _is_through_traffic(name, network, study)]
    study = _changed(study, modes.offered(study, asked, groups, log))
    travelling = {*network.column("demand", "group"), *tables["demand"].frame["group"]}
    through = [name for name in study.groups if name in travelling and name not in groups]
    study = _changed(study, modes.running_cost(study, running_cost, through))
    places = tables["destinations"].frame

    with stage("Joining the lots to roads and destinations"):
        roads.check_on_map(tables["origins"], "origin", road_limit, log)
        roads.check_on_map(tables["destinations"], "destination", road_limit + walk_limit, log)
        near, remote = modes.split_park_and_ride(
            tables["lots"], places, roads, walk_limit, study, park_and_ride
        )
        parking = join_lots(
            near, tables["destinations"], tables["links"].frame, roads, walk_limit, road_limit, log
        )
        made = parking.links(join_origins(tables["origins"].frame, roads, log))
        if len(remote.frame):
            made = _stack(made, modes.join_park_and_ride(remote, roads, road_limit, log))
    radius = walk_limit if cruising_radius is None else cruising_radius
    nodes = _nodes(network, tables, parking, roads, radius, study.choice.cruising != "direct", log)
    nodes = _stack(nodes, _as_nodes(remote.frame, "lot", through=True, cruising=False))
    starts = _starts(nodes, tables, study)

    if people is not None:
        with stage("Grouping the people into origins"):
            listed = read_people(people, study, groups, tables["destinations"], log)
            log.raise_errors()
            view = Approaches(roads, network.links, places)
            homes = group_people(listed, view, study, grouping, set(nodes["node"]), log)
        nodes = _stack(nodes, _as_nodes(homes.origins, "origin", through=False, cruising=False))
        made, starts = _stack(made, homes.links), _stack(starts, homes.starts)
        tables["demand"] = _together(tables["demand"], homes.demand)
    with stage("Measuring the trips on foot and by bicycle"):
        made = _stack(made, *modes.own_power_links(asked, starts, places, roads, log))
    hours = None
    if journeys:
        with stage("Finding the journeys by transit"):
            starts = _stack(starts, _as_nodes(remote.frame, "lot"))
            rides, hours = transit.transit_links(starts, places, roads, journeys, log)
            made = _stack(made, transit.without_mere_walks(rides, made, remote.frame["lot"], study, log))
    _check_rides(remote, _stack(made, tables["links"].frame), log)
    if {"lon", "lat"} <= set(nodes) and roads.unit == "degree":
        added = ~nodes["node"].isin(network.nodes["node"])
        nodes = nodes.assign(
            lon=nodes["lon"].mask(added, nodes["x"]), lat=nodes["lat"].mask(added, nodes["y"])
        )

    study = _changed(study, _starting_values(network, changes, parking, study, log))
    study = _changed(study, defaults.scales(study, network, changes, tables["demand"].frame, log))
    study = _changed(study, defaults.lot_size(study, refused))
    day = network.periods if periods is None else tables["periods"].frame
    combined = _combined(network, tables, _together(parking.lots, remote), made, study, log)
    combined["links"] = defaults.with_kilometres(combined["links"], nodes, roads, log)
    study = _changed(study, defaults.maxstay(study, refused, combined["lots"], day, log))
    transit.check_served(combined["demand"], combined["links"].frame, study, hours, log)
    if periods is not None and len(day) > 1:
        log.note_count(
            network.column("demand", "period") == "",
            "the network's own {n} demand row(s) name no period, so they travel in the first alone; "
            "for traffic in the others, add rows with a period to the demand",
        )
    whole = {**combined, "nodes": nodes, "periods": day if periods is None else tables["periods"]}
    return Scenario._assemble(study, whole, log, place, cells=cells)


def _grouping(most: int, road_limit: float, home_limit: float, speed: float, log: InputLog) -> Grouping:
    if not isinstance(most, Integral) or most < 1:
        log.errors.append(f"--most-origins is {most!r}; give a whole number, 1 or more")
    check_amounts({"beyond-speed": speed}, "km/h", log)
    if speed == 0:
        log.errors.append("--beyond-speed is 0; give a speed in km/h, such as 50")
    return Grouping(most, road_limit, home_limit, speed)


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


def _given_settings(network: Scenario, changes: Mapping[str, object], has_radius: bool) -> dict[str, Any]:
    data = override(network.settings.as_dict(), changes)
    if gives(changes, "choice.cruising"):
        return data
    circling = has_radius or gives(changes, "choice.cruise_prior")
    return override(data, {"choice.cruising": "circling" if circling else "direct"})


def _changed(settings: Settings, changes: Mapping[str, object]) -> Settings:
    return parse_settings(override(settings.as_dict(), changes)) if changes else settings


def _is_through_traffic(group: str, network: Scenario, study: Settings) -> bool:
    return group in network.settings.groups and study.groups[group].modes == ("drive",)


def _starting_values(
    network: Scenario, changes: Mapping[str, object], parking: Parking, study: Settings, log: InputLog
) -> dict[str, object]:
    """Circling's. They are written under direct cruising too, so that the two can be compared."""
    starting: dict[str, object] = {}
    if network.settings.search.eta is None and (parking.public & (parking.lots.frame["spaces"] > 0)).any():
        starting |= _STARTING_SEARCH
    if network.lots.empty:  # on real streets the sum over all cyclic routes is seldom finite
        starting["choice.cruise_prior"] = "random_walk"
    unset = {key: value for key, value in starting.items() if not gives(changes, key)}
    if unset and study.choice.cruising != "direct":
        listed = ", ".join(f"{key} = {value}" for key, value in unset.items())
        log.notices.append(f"set {listed} as a start; change what does not fit the study")
    return unset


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
    cruising = (
        f"marked {zone.sum():,} junctions as the cruising zone" if circling else "chose direct cruising"
    )
    log.notices.append(
        f"joined {len(parking.entrances):,} lots to junctions at most "
        f"{parking.entrances['metres'].max():,.0f} m away, made {len(parking.walks):,} walk links, "
        f"and {cruising}"
    )
    return _stack(nodes, added)


def _starts(nodes: pd.DataFrame, tables: Mapping[str, Table], settings: Settings) -> pd.DataFrame:
    """The listed origins, and the nodes at which people start who may travel without a car."""
    demand = tables["demand"].frame
    carless = {name for name, mode in settings.travel_modes.items() if "road" not in mode.links}
    able = [name for name, group in settings.groups.items() if carless.intersection(group.modes)]
    starts = pd.concat([tables["origins"].frame["origin"], demand["origin"][demand["group"].isin(able)]])
    return nodes.loc[nodes["node"].isin(starts), ["node", "x", "y"]].dropna()


def _check_rides(lots: Table, links: pd.DataFrame, log: InputLog) -> None:
    idle = ~lots.frame["lot"].isin(links["from"][links["mode"] == "transit"])
    if idle.any():
        log.notices.append(
            f"no transit leads on from these lots, which stay empty: {some_of(lots.frame['lot'][idle])}; "
            "give a --gtfs that serves them, or transit --links"
        )


def _as_nodes(places: pd.DataFrame, column: str, **flags: Any) -> pd.DataFrame:
    return places[[column, "x", "y"]].rename(columns={column: "node"}).assign(**flags)


def _stack(*frames: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)


def _together(one: Table, other: Table) -> Table:
    """The rows of both, which keep their places for messages."""
    if one.frame.empty or other.frame.empty:
        return other if one.frame.empty else one
    source = replace(one.source, labels=one.source.labels.append(other.source.labels))
    if one.source.name != other.source.name:
        places = [table.source.place(row) for table in (one, other) for row in range(len(table.frame))]
        source = replace(source, name="the demand", unit="from", labels=pd.Index(places))
    return Table(_stack(one.frame, other.frame), source, one.typed)


def _combined(
    network: Scenario,
    tables: Mapping[str, Table],
    lots: Table,
    made: pd.DataFrame,
    study: Settings,
    log: InputLog,
) -> dict[str, Table]:
    """The network's tables with what was given and made. `lots` are those of the given ones that stay."""
    given_lots, hours = tables["lots"].frame["lot"], tables["lot_periods"].as_given()
    hours = hours[~hours["lot"].isin(given_lots[~given_lots.isin(lots.frame["lot"])])]
    added = {
        "links": tables["links"],
        "lots": Table(lots.frame.drop(columns=["x", "y", "walk_limit"]), lots.source),
        "demand": tables["demand"],
        "lot_periods": parse_table(hours, ALL_TABLES["lot_periods"], "lot_periods", log),
    }
    own = {
        "links": _stack(network.links, made),
        "lots": network.lots,
        "demand": defaults.own_demand(network, study),
        "lot_periods": network.lot_periods,
    }
    if study.choice.lot_size == "lot_size":
        own["lots"] = defaults.with_sizes(Table(own["lots"], lots.source), own["lot_periods"]).frame
        added["lots"] = defaults.with_sizes(added["lots"], added["lot_periods"].frame)
    return {name: _extended(frame, added[name], name, study.format, log) for name, frame in own.items()}


def _extended(own: pd.DataFrame, added: Table, name: str, version: int, log: InputLog) -> Table:
    """The network's rows and then the user's, which keep their line numbers for messages."""
    columns = (ALL_TABLES | TABLES_BY_FORMAT[version])[name]
    table = parse_table(_stack(own, added.frame), columns, name, log)
    labels = pd.Index(["(one of the network's)"] * len(own) + list(added.source.labels))
    source = replace(added.source, labels=labels)
    return Table(table.frame, table.source if added.frame.empty else source, table.typed)

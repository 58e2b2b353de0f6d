"""Imports a network of the Transportation Networks for Research collection."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from parkpermit.scenarios.importers.geometry import median_ratio, unit_named
from parkpermit.scenarios.importers.tntp.files import TntpFile, node_names, read_links, read_nodes, read_trips
from parkpermit.scenarios.importers.traffic import (
    check_amounts,
    tell_dropped,
    toll_minutes,
    traffic_scenario,
)
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.scenarios.scenario import Scenario
from parkpermit.scenarios.validation import link_nodes

_MINUTES = {"minute": 1.0, "hour": 60.0, "second": 1 / 60}


def import_tntp(
    net: str | Path,
    trips: str | Path | None = None,
    nodes: str | Path | None = None,
    *,
    toll_weight: float | None = None,
    distance_weight: float | None = None,
    time_unit: str | None = None,
) -> Scenario:
    """Through traffic on a TNTP network. The scenario's `notices` say what was read, converted and dropped.

    Args:
        net: The file of links, NAME_net.tntp.
        trips: The trip table. Without it the scenario has no demand.
        nodes: Coordinates, as a TNTP node file, GeoJSON points, or a table of node, x and y.
        toll_weight: Minutes of fare for a unit of toll; by default the file's <TOLL FACTOR>, or else 0.
        distance_weight: Minutes of fare for a unit of length; by default its <DISTANCE FACTOR>, or else 0.
        time_unit: `minute` (the default), `hour` or `second`.
    """
    log = InputLog()
    weights = {"toll-weight": toll_weight or 0, "distance-weight": distance_weight or 0}
    check_amounts(weights, "minutes per unit", log)
    demand = pd.DataFrame({"origin": [], "destination": [], "users": []})
    places = pd.DataFrame({"node": [], "x": [], "y": []})
    if nodes is not None:
        with log.gathering():
            own = InputLog(notices=log.notices)
            places = read_nodes(Path(nodes), own)
            own.raise_errors()
    with log.gathering():
        if trips is None:
            log.notices.append("no trip table was given (--trips), so the scenario has no demand yet")
        else:
            trip_file = TntpFile.read(Path(trips), log)
            demand = read_trips(trip_file)
            trip_file.compare("TOTAL OD FLOW", demand["users"].sum(), log, tolerance=1e-5)
    with log.gathering():
        file = TntpFile.read(Path(net), log)
        rows = read_links(file, log).frame
    log.raise_errors()

    rows = rows.assign(**{end: node_names(rows[end]) for end in ("from", "to")})
    names = sorted({*link_nodes(rows), *places["node"]}, key=int)
    log.notices.append(f"read {len(rows):,} links and {demand['users'].sum():,.2f} trips")
    file.compare("NUMBER OF LINKS", len(rows), log)
    file.compare("NUMBER OF NODES", len(link_nodes(rows)), log)
    node_table = places.set_index("node").reindex(names).rename_axis("node").reset_index()
    node_table["through"] = np.array(names, dtype=int) >= (file.number("FIRST THRU NODE") or 0)

    links = _convert(rows, file, _minutes_per_unit(rows, time_unit, log), log)
    toll_weight = file.number("TOLL FACTOR") if toll_weight is None else toll_weight
    distance_weight = file.number("DISTANCE FACTOR") if distance_weight is None else distance_weight
    links["fare"] = toll_minutes(links["toll"], toll_weight, log) + (distance_weight or 0) * links["length"]
    if distance_weight:
        log.notices.append(f"converted lengths to fares, at {distance_weight:g} minutes a unit")
    name = re.sub(r"_net(work)?(?![a-z]).*", "", Path(net).stem, flags=re.IGNORECASE)
    return traffic_scenario(name, links, node_table, demand, log)


def _minutes_per_unit(rows: pd.DataFrame, time_unit: str | None, log: InputLog) -> float:
    if time_unit is not None:
        unit = unit_named(time_unit, list(_MINUTES), "--time-unit")
        log.notices.append(f"read free-flow times as {unit}s")
        return _MINUTES[unit]
    # The format states no units. Lengths over times that look like mph or km/h give hours away.
    if 15 < median_ratio(rows["length"], rows["time"]) < 130 and rows["time"].median() < 0.5:
        log.notices.append(
            "read free-flow times as minutes, but they look like hours; if so, give --time-unit hour"
        )
    elif rows["time"].median() > 60:
        log.notices.append(
            "read free-flow times as minutes, but most links take over an hour; see --time-unit"
        )
    return 1.0


def _convert(rows: pd.DataFrame, file: TntpFile, minutes_per_unit: float, log: InputLog) -> pd.DataFrame:
    capacity = rows["capacity"]
    if "per lane" in file.tags.get("ORIGINAL HEADER", "").lower() and rows["lanes"].notna().any():
        capacity = capacity * rows["lanes"].fillna(1)
        log.notices.append("multiplied capacities by lanes, as the file's header says that they are per lane")
    endless = rows["endless"]
    log.note_count(
        endless & (rows["length"] == 0),
        "gave 0 minutes to {n} link(s) of no length and no finite time",
    )
    # With no capacity, the first car makes the time infinite, unless the link's time cannot grow at all.
    steady = (rows["time"] == 0) | (rows["b"] == 0)
    closed = (endless & (rows["length"] > 0)) | ((capacity == 0) & ~steady)
    tell_dropped(
        log,
        closed,
        "that are closed by a capacity of 0 or an infinite time",
        "give them both, or remove their rows",
    )
    log.note_count(
        (capacity == 0) & ~closed, "kept {n} link(s) of capacity 0 and constant time as uncongested"
    )
    links = pd.DataFrame(
        {
            "from": rows["from"],
            "to": rows["to"],
            "mode": "road",
            "minutes": rows["time"] * minutes_per_unit,
            "capacity": capacity.where(capacity > 0),
            "bpr_alpha": rows["b"],
            "bpr_power": rows["power"],
            "length": rows["length"],
            "toll": rows["toll"],
        }
    )
    return links[~closed].copy()

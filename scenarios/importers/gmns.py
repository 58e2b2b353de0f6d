"""Imports a network in the General Modeling Network Specification, or as osm2gmns and DTALite write it."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from parkpermit.errors import InputError, suggest
from parkpermit.scenarios.importers import gmns_links, gmns_zones
from parkpermit.scenarios.importers.gmns_units import link_metres
from parkpermit.scenarios.importers.traffic import check_weight, toll_minutes, traffic_scenario
from parkpermit.scenarios.reading.columns import Column, Table, parse_table, read_columns
from parkpermit.scenarios.reading.files import find_table, header_key
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.scenarios.scenario import Scenario
from parkpermit.scenarios.schema import X_NAMES, Y_NAMES
from parkpermit.scenarios.validation import check_known, check_unique

# The names of ten letters are what a shapefile leaves of the specification's.
_TABLES = {
    "node": (
        Column("node_id", "name", required=True),
        Column("x", "number", aliases=X_NAMES),
        Column("y", "number", aliases=Y_NAMES),
        Column("node_type", "name"),
        Column("zone_id", "name"),
    ),
    "link": (
        Column("link_id", "name"),
        Column("from_node_id", "name", required=True, aliases=("from_node_",)),
        Column("to_node_id", "name", required=True),
        Column("directed", "flag", blank=True),
        Column("dir_flag", "number"),
        Column("length", "amount"),
        Column("free_speed", "amount"),
        Column("speed_unit", "choice", choices=("mph", "km/h")),
        Column("capacity", "amount"),
        Column("lanes", "amount"),
        Column("toll", "amount", blank=0),
        Column("facility_type", "name", aliases=("facility_t", "link_type_name")),
        Column("allowed_uses", "name", aliases=("allowed_us",)),
        Column("vdf_alpha", "amount", aliases=("vdf_alpha1",)),
        Column("vdf_beta", "amount", aliases=("vdf_beta1",)),
        Column("vdf_cap", "amount", aliases=("vdf_cap1",)),
    ),
    "config": (
        Column("dataset_name", "name"),
        Column("long_length", "name"),
        Column("short_length", "name"),
        Column("speed", "name"),
    ),
    "use_group": (Column("use_group", "name", required=True), Column("uses", "name")),
    "demand": (
        Column(
            "origin",
            "name",
            required=True,
            aliases=("o_zone_id", "orig_taz", "from_zone_id", "o_node_id", "orig_node"),
        ),
        Column(
            "destination",
            "name",
            required=True,
            aliases=("d_zone_id", "dest_taz", "to_zone_id", "d_node_id", "dest_node"),
        ),
        Column("volume", "amount", required=True, aliases=("total", "trips", "demand", "flow", "users")),
    ),
}
_CAPACITIES = ("lane", "link")


def import_gmns(
    folder: str | Path,
    demand: str | Path | None = None,
    *,
    length_unit: str | None = None,
    speed_unit: str | None = None,
    capacity_per: str | None = None,
    toll_weight: float | None = None,
    through_zones: bool | None = None,
) -> Scenario:
    """Through traffic on a GMNS network. The scenario's `notices` say what was read, converted and dropped.

    `demand` defaults to the folder's demand.csv. The other options overrule what the files state or imply:
    the units, whether a capacity is per `lane` or per `link`, and whether routes may pass through zones.
    """
    check_weight("--toll-weight", toll_weight)
    if capacity_per is not None and capacity_per not in _CAPACITIES:
        raise InputError(
            f"--capacity-per '{capacity_per}' is not known; {suggest(capacity_per, _CAPACITIES)}"
        )
    folder, log = Path(folder), InputLog()
    cells, tables = {}, {}
    for name, columns in _TABLES.items():
        with log.gathering():
            path = Path(demand) if name == "demand" and demand is not None else find_table(folder, name)
            if path is None and name in ("node", "link"):
                raise InputError(f"{folder} holds no {name}.csv; give the folder with node.csv and link.csv")
            cells[name] = _read(path, columns, log) if path else pd.DataFrame()
            tables[name] = parse_table(cells[name], columns, name, log)
    if "config" in tables and len(tables["config"].frame) > 1:
        log.errors.append(f"{tables['config'].source.place(1)}: a second row of settings; keep only one")
    if "node" in tables and "link" in tables:
        _check_network(tables["node"], tables["link"], log)
    log.raise_errors()

    nodes, rows, trips = (tables[name].frame for name in ("node", "link", "demand"))
    log.notices.append(
        f"read {len(rows):,} links, {len(nodes):,} nodes and {trips['volume'].sum():,.2f} trips"
    )
    config = tables["config"].frame.iloc[0] if len(tables["config"].frame) else pd.Series(dtype=object)
    modes = gmns_links.modes_of(rows, tables["use_group"].frame, log)
    speeds, metres = link_metres(tables["link"], nodes, modes, config, length_unit, speed_unit, log)
    links = pd.DataFrame(
        {
            "from": rows["from_node_id"],
            "to": rows["to_node_id"],
            "mode": modes,
            "minutes": gmns_links.minutes_of(rows, modes, metres, speeds, log),
            "capacity": gmns_links.capacities_of(rows, modes, capacity_per, log),
            "fare": toll_minutes(rows["toll"].where(modes == "road", 0), toll_weight, log),
            "bpr_alpha": rows["vdf_alpha"],
            "bpr_power": rows["vdf_beta"],
            "link_id": rows["link_id"],
            "facility_type": rows["facility_type"],
            "metres": metres,
        }
    )
    links = gmns_links.directed_links(links, rows, cells["link"], log)
    by_node = not any(("zone" in key or "taz" in key) for key in map(header_key, cells["demand"].columns))
    by_node &= any("node" in header_key(label) for label in cells["demand"].columns)
    links, nodes, trips = gmns_zones.place_trips(links, nodes, tables["demand"], by_node, through_zones, log)
    return traffic_scenario(config.get("dataset_name") or folder.resolve().name, links, nodes, trips, log)


def _read(path: Path, columns: Sequence[Column], log: InputLog) -> pd.DataFrame:
    cells = read_columns(path, columns, log)
    identifiers = {name for c in columns if c.kind == "name" for name in (c.name, *c.aliases)}
    for position, label in enumerate(cells.columns):
        key, column = header_key(label), cells.iloc[:, position]
        column = column.mask(column.isin(["NaN", "nan", "NULL"]), "")  # the specification's missing values
        if key in ("lanes", "free_speed"):
            column = gmns_links.least_listed(column, key, log)
        if key == "free_speed":  # OpenStreetMap's tag, unconverted: "25 mph"
            parts = column.str.extract(r"^(.*?)\s*(mph|km/h)?$", flags=re.DOTALL)
            column, cells["speed_unit"] = column.mask(parts[1].notna(), parts[0]), parts[1].fillna("")
        elif key in identifiers and key.endswith(("_id", "_", "taz", "node")):
            # Tools that hold a column with blanks as floats write zone 7 as 7.0.
            column = column.str.replace(r"^([0-9]+)\.0+$", r"\1", regex=True)
        cells.isetitem(position, column.array)
    return cells


def _check_network(nodes: Table, links: Table, log: InputLog) -> None:
    check_unique(nodes, "node_id", log)
    if links.frame.empty:
        log.errors.append(f"{links.source.name} has no rows; a network needs at least one link")
    for end in ("from_node_id", "to_node_id"):
        check_known(links, end, pd.Index(nodes.frame["node_id"]), f"a node of {nodes.source.name}", log)

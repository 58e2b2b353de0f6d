"""Imports a network in the General Modeling Network Specification, or as osm2gmns and DTALite write it."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from parkpermit.errors import InputError, suggest
from parkpermit.scenarios.importers.gmns import links as gmns_links
from parkpermit.scenarios.importers.gmns import zones as gmns_zones
from parkpermit.scenarios.importers.gmns.tables import TABLES, position_of, read_cells, unchecked
from parkpermit.scenarios.importers.gmns.trips import read_trips
from parkpermit.scenarios.importers.gmns.units import link_metres
from parkpermit.scenarios.importers.traffic import check_amounts, toll_minutes, traffic_scenario
from parkpermit.scenarios.reading.columns import Table, parse_table
from parkpermit.scenarios.reading.files import find_table, header_key
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.scenarios.scenario import Scenario
from parkpermit.scenarios.validation import check_known, check_unique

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

    Args:
        folder: Holds node.csv and link.csv.
        demand: The trips, as a list of pairs, a square matrix or an OMX file (`FILE.omx:MATRIX` chooses one
            of several). By default the folder's demand.csv.
        length_unit: `metre`, `km`, `foot` or `mile`, in place of what the files state or imply.
        speed_unit: `km/h`, `mph` or `m/s`, likewise.
        capacity_per: `lane` or `link`: what the column `capacity` refers to.
        toll_weight: Minutes of fare for a unit of toll. Without it tolls are dropped.
        through_zones: Whether routes may pass through the nodes that stand for zones.
    """
    if capacity_per is not None and capacity_per not in _CAPACITIES:
        raise InputError(
            f"--capacity-per '{capacity_per}' is not known; {suggest(capacity_per, _CAPACITIES)}"
        )
    folder, log = Path(folder), InputLog()
    check_amounts({"toll-weight": toll_weight or 0}, "minutes per unit", log)
    cells, tables = {}, {}
    for name, columns in TABLES.items():
        with log.gathering():
            path = find_table(folder, name)
            if path is None and name in ("node", "link"):
                raise InputError(f"{folder} holds no {name}.csv; give the folder with node.csv and link.csv")
            cells[name] = read_cells(path, columns, log) if path else pd.DataFrame()
            if name != "link":
                tables[name] = parse_table(cells[name], columns, name, log)
    with log.gathering():
        tables["demand"], by_node = read_trips(folder, demand, log)
    if "config" in tables and len(tables["config"].frame) > 1:
        log.errors.append(f"{tables['config'].source.place(1)}: a second row of settings; keep only one")
    if "link" in cells and {"node", "use_group", "use_definition"} <= set(tables):
        with log.gathering():
            tables["link"], modes = _links(cells["link"], tables, capacity_per, toll_weight, log)
    log.raise_errors()

    nodes, rows, trips = (tables[name].frame for name in ("node", "link", "demand"))
    nodes = nodes[[column.name for column in TABLES["node"]]].rename(columns={"x_coord": "x", "y_coord": "y"})
    from_aequilibrae = any(tables["use_definition"].frame["mode_id"])
    log.notices.insert(
        0, f"read {len(rows):,} links, {len(nodes):,} nodes and {trips['volume'].sum():,.2f} trips"
    )
    config = tables["config"].frame.iloc[0] if len(tables["config"].frame) else pd.Series(dtype=object)
    speeds, metres = link_metres(tables["link"], nodes, modes, config, length_unit, speed_unit, log)
    links = pd.DataFrame(
        {
            "from": rows["from_node_id"],
            "to": rows["to_node_id"],
            "mode": modes,
            "minutes": gmns_links.minutes_of(rows, modes, metres, speeds, log),
            "capacity": gmns_links.capacities_of(rows, modes, capacity_per, from_aequilibrae, log),
            "fare": toll_minutes(rows["toll"].where(modes == "road", 0), toll_weight, log),
            "bpr_alpha": rows["vdf_alpha"],
            "bpr_power": rows["vdf_beta"],
            "link_id": rows["link_id"],
            "facility_type": rows["facility_type"],
            "metres": metres,
        }
    )
    links = gmns_links.directed_links(links, rows, cells["link"], log)
    links, nodes, trips = gmns_zones.place_trips(links, nodes, tables["demand"], by_node, through_zones, log)
    return traffic_scenario(config.get("dataset_name") or folder.resolve().name, links, nodes, trips, log)


def _links(
    cells: pd.DataFrame,
    tables: dict[str, Table],
    capacity_per: str | None,
    toll_weight: float | None,
    log: InputLog,
) -> tuple[Table, pd.Series]:
    """The links and their modes. A first reading finds which cells are used, and only those are checked."""
    links, nodes = unchecked(cells, TABLES["link"]), tables["node"]
    rows = links.frame
    if rows.empty:
        raise InputError(f"{links.source.name} has no rows; a network needs at least one link")
    modes = gmns_links.modes_of(rows, tables["use_group"].frame, tables["use_definition"].frame, log)
    rows["vdf_fftt"] = gmns_links.stated_minutes(rows, modes)
    kept, road, untimed = modes != "", modes == "road", rows["vdf_fftt"].isna()
    by_capacity = road & (~(rows["vdf_cap"] > 0) | (capacity_per is not None))
    used = {
        "directed": kept,
        "dir_flag": kept & ("directed" not in map(header_key, cells.columns)),
        "length": kept & untimed,
        "free_speed": road & untimed,
        "speed_unit": road & untimed,
        "capacity": by_capacity,
        "lanes": by_capacity & (rows["capacity"] > 0) & (capacity_per != "link"),
        "toll": road & (toll_weight is not None),
    }
    checked = cells.copy()
    for column in TABLES["link"]:
        if column.kind != "name" and (at := position_of(cells, column)) is not None:
            checked.isetitem(at, cells.iloc[:, at].where(used.get(column.name, road).to_numpy(), "").array)
        if column.name == "toll" and toll_weight is None and at is not None:  # to count OpenStreetMap's yes
            rows["toll"] = rows["toll"].mask(
                cells.iloc[:, at].str.lower().isin(["yes", "true"]).to_numpy(), 1
            )
    parse_table(checked[kept.to_numpy()], TABLES["link"], "link", log)
    check_unique(nodes, "node_id", log)
    in_use = Table(rows[kept].reset_index(drop=True), replace(links.source, labels=cells.index[kept]))
    for end in ("from_node_id", "to_node_id"):
        check_known(in_use, end, pd.Index(nodes.frame["node_id"]), f"a node of {nodes.source.name}", log)
    return links, modes

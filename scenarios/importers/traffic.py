"""What the importers share: checks of their options, and the way to a scenario of through traffic."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from parkpermit.errors import InputError, some_of
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.scenarios.scenario import Scenario
from parkpermit.scenarios.validation import link_nodes

GROUP = "traffic"


def check_amounts(amounts: Mapping[str, object], what: str, log: InputLog) -> None:
    for option, amount in amounts.items():
        if not (isinstance(amount, Real) and 0 <= float(amount) < math.inf):
            log.errors.append(f"--{option} is {amount!r}; give {what}, 0 or more")


def tell_dropped(log: InputLog, lost: pd.Series, why: str, remedy: str) -> None:
    """Links that are left out get a notice, or an error if they are most of the network."""
    if lost.sum() > len(lost) / 2:
        raise InputError(f"{lost.sum():,} of {len(lost):,} links would be dropped as links {why}; {remedy}")
    log.note_count(lost, f"dropped {{n}} link(s) {why}")


def toll_minutes(toll: pd.Series, weight: float | None, log: InputLog) -> pd.Series:
    """Imported costs are in minutes, so a toll counts only at a stated rate of exchange."""
    if weight is None:
        log.note_count(
            toll > 0,
            "dropped the tolls of {n} link(s); --toll-weight gives minutes per unit of toll",
        )
    else:
        log.note_count(
            toll > 0, f"converted the tolls of {{n}} link(s) to fares, at {weight:g} minutes a unit"
        )
    return toll * (weight or 0.0)


def traffic_scenario(
    name: str, links: pd.DataFrame, nodes: pd.DataFrame, trips: pd.DataFrame, log: InputLog
) -> Scenario:
    """`nodes` has node, x, y and through; `trips` has origin, destination and users."""
    log.raise_errors()
    loops = links["from"] == links["to"]
    tell_dropped(log, loops, "that end where they start", "check the columns of their nodes")
    links = links[~loops].reset_index(drop=True)
    if not (links["mode"] == "road").any():
        raise InputError(f"{name} has no link that cars may use; check that it is a road network")
    touched = nodes["node"].isin(link_nodes(links))
    log.note_count(~touched, "dropped {n} node(s) that no link touches")
    nodes = nodes[touched].reset_index(drop=True)
    if nodes["x"].notna().any():
        log.note_count(nodes["x"].isna() | nodes["y"].isna(), "{n} node(s) have no coordinates")
    log.note_count(~nodes["through"], "{n} node(s) are zones, which no route may pass through")
    demand = _usable_trips(links, nodes, trips, log)
    counted = f"{demand['users'].sum():,.2f} trips in {len(demand):,} demand rows"
    log.notices.append(
        f"imported {len(links):,} links, {len(nodes):,} nodes and {counted if len(demand) else 'no trips'}"
    )
    settings = {
        "name": name,
        "groups": {GROUP: {"value_of_time": 60, "internal": False, "modes": ["drive"]}},
        "choice": {"route_scale": 1},
    }
    tables = {"links": links, "lots": None, "demand": demand.assign(group=GROUP), "nodes": nodes}
    return Scenario._assemble(settings, tables, log)


def _usable_trips(
    links: pd.DataFrame, nodes: pd.DataFrame, trips: pd.DataFrame, log: InputLog
) -> pd.DataFrame:
    def drop(trips: pd.DataFrame, lost: ArrayLike, why: str) -> pd.DataFrame:
        gone = trips[np.asarray(lost)]
        if len(gone):
            first = some_of((f"{o} to {d}" for o, d in gone[["origin", "destination"]][:3].to_numpy()), 3)
            log.notices.append(
                f"dropped {gone['users'].sum():,.2f} trips in {len(gone):,} pair(s) {why} (such as {first})"
            )
        return trips[~np.asarray(lost)]

    trips = trips[trips["users"] > 0]
    repeated = trips.duplicated(["origin", "destination"])
    if repeated.any():
        log.note_count(repeated, "added {n} repeated entries of the trip table to their first")
        trips = trips.groupby(["origin", "destination"], sort=False, as_index=False)[["users"]].sum()
    trips = drop(trips, trips["origin"] == trips["destination"], "that stay within a zone")
    cut_off = ~_reachable(links[links["mode"] == "road"], nodes, trips)
    if trips["users"][cut_off].sum() > trips["users"].sum() / 2:
        origin, destination = trips[["origin", "destination"]][cut_off].iloc[0]
        raise InputError(
            f"most trips have no route (such as {origin} to {destination}); check that the trip table "
            "belongs to this network, and that two-way roads have a link each way"
            + ("" if nodes["through"].all() else " (GMNS zones that are also junctions need --through-zones)")
        )
    return drop(trips, cut_off, "that no road joins").reset_index(drop=True)


def _reachable(roads: pd.DataFrame, nodes: pd.DataFrame, trips: pd.DataFrame) -> NDArray[np.bool_]:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    names, size = pd.Index(nodes["node"]), len(nodes)
    # Links enter a copy of each zone, which no link leaves.
    arrival = np.arange(size) + size * ~nodes["through"].to_numpy(dtype=bool)
    ends = (names.get_indexer(roads["from"]), arrival[names.get_indexer(roads["to"])])
    graph = csr_array((np.ones(len(roads)), ends), shape=(2 * size, 2 * size))
    origins, destinations = names.get_indexer(trips["origin"]), names.get_indexer(trips["destination"])
    reachable = np.zeros(len(trips), dtype=bool)
    for origin, rows in pd.Series(origins).groupby(origins).indices.items():
        if origin != -1:
            before = breadth_first_order(graph, origin)[1]
            reachable[rows] = before[arrival[destinations[rows]]] >= 0
    return reachable & (destinations >= 0)

"""Finds the node at which each zone's trips start and end. GMNS leaves that to each data set."""

import numpy as np
import pandas as pd

from parkpermit.scenarios.reading.columns import Table
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.scenarios.validation import check_known, link_nodes

_ENDS = ("origin", "destination")


def place_trips(
    links: pd.DataFrame,
    nodes: pd.DataFrame,
    demand: Table,
    by_node: bool,
    through_zones: bool | None,
    log: InputLog,
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Links, nodes and trips in the scenario's terms.

    A zone is its marked centroid, or its only road node, or else a new centroid joined to all its nodes.
    """
    trips = demand.frame[[*_ENDS, "volume"]].rename(columns={"volume": "users"})
    if trips.empty:
        log.notices.append("found no trips (demand.csv, or --demand), so the scenario has no demand yet")
    zones = pd.unique(trips[list(_ENDS)].to_numpy(dtype=object).ravel())
    nodes = nodes.rename(columns={"node_id": "node"})
    nodes["centroid"] = nodes["node_type"].str.lower().str.contains("centroid")
    if by_node:
        nodes["zone_id"] = nodes["node"]
    elif len(zones):
        _prefer_namesakes(nodes, zones, links, log)
    known = [zone for zone in nodes["zone_id"].unique() if zone != ""]
    for end in _ENDS:
        check_known(demand, end, known, "a zone or node of node.csv", log)

    members = nodes[
        nodes["zone_id"].isin(zones) & nodes["node"].isin(link_nodes(links[links["mode"] == "road"]))
    ]
    members = members[members["centroid"] | ~members.groupby("zone_id")["centroid"].transform("any")]
    several = members["zone_id"].duplicated(keep=False)
    members = members.assign(centre=members["node"].mask(several, "zone " + members["zone_id"]))
    centre_of = dict(zip(members["zone_id"], members["centre"], strict=True))
    # A zone off the roads gets a name that no node has, so that its trips are dropped and counted.
    centre_of = {zone: centre_of.get(zone, f"zone {zone}") for zone in zones}
    trips = trips.assign(**{end: trips[end].map(centre_of) for end in _ENDS})

    closed = nodes["centroid"] | (nodes["node"].isin(members["centre"]) & (through_zones is False))
    nodes = nodes[["node", "x", "y"]].assign(through=~closed | bool(through_zones))
    if several.any():
        joints = members[several]
        centres = joints.groupby("centre", sort=False)[["x", "y"]].mean().rename_axis("node").reset_index()
        log.notices.append(
            f"made a centroid for {len(centres):,} zone(s) of several nodes, 0 minutes from each"
        )
        nodes = pd.concat([nodes, centres.assign(through=False)], ignore_index=True)
        outward = pd.DataFrame(
            {"from": joints["centre"], "to": joints["node"], "mode": "road", "minutes": 0.0}
        )
        links = pd.concat(
            [links, outward, outward.rename(columns={"from": "to", "to": "from"})], ignore_index=True
        )
    return links, nodes, trips


def _prefer_namesakes(nodes: pd.DataFrame, zones: np.ndarray, links: pd.DataFrame, log: InputLog) -> None:
    """Where the data set numbers its zones' own nodes as the zones, those nodes alone stand for them."""
    namesake, own_zone = nodes["node"].isin(zones), nodes["node"] == nodes["zone_id"]
    if (nodes["zone_id"] != "").any() and (own_zone & namesake).sum() <= len(zones) / 2:
        return
    log.note_count(namesake, "{n} zone(s) start and end their trips at the node with the zone's number")
    numbered = nodes["node"][namesake | own_zone]
    # Centroids hang off the network, while junctions that serve as zones are joined to each other.
    joined = links["from"].isin(numbered) & links["to"].isin(numbered)
    if own_zone.any() and links["from"][joined].nunique() <= 0.1 * len(numbered):
        nodes["centroid"] |= namesake | own_zone
    others = nodes["zone_id"].mask(nodes["zone_id"].isin(nodes["node"][namesake]), "")
    nodes["zone_id"] = nodes["node"].where(namesake, others)

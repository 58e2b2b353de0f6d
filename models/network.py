"""A scenario's tables as arrays. Nodes, links, lots and demand rows keep the input's order."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from parkpermit.errors import some_of
from parkpermit.models.arrays import Flags, Floats, Ints
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.settings import MODES

TRANSIT, BOOKED, CRUISE, DRIVE = range(len(MODES))


@dataclass(frozen=True, eq=False)
class Lots:
    node: Ints
    booked: Flags
    spaces: Floats  # infinite without a limit
    fee: Floats
    search_minutes: Floats

    @property
    def closed(self) -> Flags:
        return self.spaces == 0

    @property
    def limited(self) -> Flags:
        return np.isfinite(self.spaces) & ~self.closed


@dataclass(frozen=True, eq=False)
class Links:
    tail: Ints
    head: Ints
    road: Flags
    walk: Flags
    open: Flags  # false for the links of a closed lot
    minutes: Floats
    capacity: Floats  # NaN where the link is not congested
    alpha: Floats
    power: Floats
    money: Floats  # the fare, and on a parking link the lot's fee
    visited_lot: Ints  # the lot that the link enters, or -1
    parked_lot: Ints  # the lot that a walk link leaves, or -1


@dataclass(frozen=True, eq=False)
class Rows:
    origin: Ints
    destination: Ints
    users: Floats
    internal: Flags
    value_of_time: Floats
    modes: Flags  # [row, mode]: the modes of the row's group
    mode_scale: Floats
    route_scale: Floats
    cruise_scale: Floats


@dataclass(frozen=True, eq=False)
class Network:
    names: list[str]
    through: Flags
    cruising: Flags
    lot_at: Ints  # for each node, its lot or -1
    links: Links
    lots: Lots
    rows: Rows

    def named(self, nodes: Ints) -> str:
        """Nodes for a message."""
        return some_of(f"'{self.names[node]}'" for node in nodes)

    def link_minutes(self, road_minutes: Floats, search_minutes: Floats) -> Floats:
        """Each link's own time, plus the visit's where it enters a lot."""
        return road_minutes + np.append(search_minutes, 0.0)[self.links.visited_lot]


def compile_network(scenario: Scenario) -> Network:
    nodes = scenario.nodes
    index = pd.Index(nodes["node"])
    lots = _lots(scenario, index)
    lot_at = np.full(len(index), -1)
    lot_at[lots.node] = np.arange(len(lots.node))
    return Network(
        names=index.tolist(),
        through=nodes["through"].to_numpy(bool),
        cruising=nodes["cruising"].to_numpy(bool),
        lot_at=lot_at,
        links=_links(scenario, index, lots, lot_at),
        lots=lots,
        rows=_rows(scenario, index),
    )


def _numbers(table: pd.DataFrame, column: str, blank: float | None = None) -> Floats:
    values = table[column].to_numpy(float, na_value=np.nan)
    return values if blank is None else np.where(np.isnan(values), blank, values)


def _lots(scenario: Scenario, index: pd.Index) -> Lots:
    table = scenario.lots
    return Lots(
        node=index.get_indexer(pd.Index(table["lot"])),
        booked=table["kind"].to_numpy(object) == "booked",
        spaces=_numbers(table, "spaces", np.inf),
        fee=_numbers(table, "fee"),
        search_minutes=_numbers(table, "search_minutes"),
    )


def _links(scenario: Scenario, index: pd.Index, lots: Lots, lot_at: Ints) -> Links:
    table, roads = scenario.links, scenario.settings.roads
    tail, head = (index.get_indexer(pd.Index(table[end])) for end in ("from", "to"))
    mode = table["mode"].to_numpy(object)
    road, walk = mode == "road", mode == "walk"
    closed = np.append(lots.closed, False)[lot_at]
    parked_lot = np.where(walk, lot_at[tail], -1)
    return Links(
        tail=tail,
        head=head,
        road=road,
        walk=walk,
        open=~(closed[tail] | closed[head]),
        minutes=_numbers(table, "minutes"),
        capacity=np.where(road, _numbers(table, "capacity"), np.nan),
        alpha=_numbers(table, "bpr_alpha", roads.bpr_alpha),
        power=_numbers(table, "bpr_power", roads.bpr_power),
        money=_numbers(table, "fare") + np.append(lots.fee, 0.0)[parked_lot],
        visited_lot=lot_at[head],
        parked_lot=parked_lot,
    )


def _rows(scenario: Scenario, index: pd.Index) -> Rows:
    table, choice = scenario.demand, scenario.settings.choice
    group_of, names = pd.factorize(table["group"])
    groups = [scenario.settings.groups[name] for name in names]
    modes = np.array([[mode in group.modes for mode in MODES] for group in groups], bool)
    return Rows(
        origin=index.get_indexer(pd.Index(table["origin"])),
        destination=index.get_indexer(pd.Index(table["destination"])),
        users=_numbers(table, "users"),
        internal=np.array([group.internal for group in groups], bool)[group_of],
        value_of_time=np.array([group.value_of_time for group in groups], float)[group_of],
        modes=modes.reshape(-1, len(MODES))[group_of],
        # A group with one mode needs no mode scale, and any value gives it the same logsum.
        mode_scale=_numbers(table, "mode_scale", choice.mode_scale or 1.0),
        route_scale=_numbers(table, "route_scale", choice.route_scale),
        cruise_scale=_numbers(table, "cruise_scale", choice.cruise_scale),
    )

"""A scenario's tables as arrays. Nodes, links, lots and demand rows keep the input's order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from parkpermit.errors import some_of
from parkpermit.models.arrays import Flags, Floats, Ints
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.settings import MODES, Mode

ALL_MODES: tuple[Mode, ...] = (*MODES, "outside")
TRANSIT, BOOKED, CRUISE, DRIVE, OUTSIDE = range(len(ALL_MODES))


@dataclass(frozen=True, eq=False)
class Lots:
    node: Ints
    booked: Flags
    spaces: Floats  # infinite without a limit
    period_spaces: Floats  # [period, lot]
    fee: Floats
    period_fee: Floats  # [period, lot]: the hourly fee times the period's hours
    search_minutes: Floats
    owner: Ints  # a node, or -1
    permit_rate: Floats

    @property
    def closed(self) -> Flags:
        """All day."""
        return self.spaces == 0

    @property
    def limited(self) -> Flags:
        return np.isfinite(self.spaces) & ~self.closed

    def stay_fee(self, lot: Ints, arrival: Ints, until: Ints) -> Floats:
        return self.fee[lot] + _over_stay(self.period_fee, lot, arrival, until)

    def open_for(self, lot: Ints, arrival: Ints, until: Ints) -> Flags:
        return _over_stay(self.period_spaces == 0, lot, arrival, until) == 0


@dataclass(frozen=True, eq=False)
class Links:
    tail: Ints
    head: Ints
    road: Flags
    walk: Flags
    open: Flags  # false for the links of a closed lot
    minutes: Floats
    weight: Floats  # of a minute on the link
    capacity: Floats  # for an hour; NaN where the link is not congested
    alpha: Floats
    power: Floats
    fare: Floats
    permit_rate: Floats
    visited_lot: Ints  # the lot that the link enters, or -1
    parked_lot: Ints  # the lot that a walk link leaves, or -1


@dataclass(frozen=True, eq=False)
class Rows:
    origin: Ints
    destination: Ints
    arrival: Ints  # a period
    until: Ints  # the last period of the stay
    users: Floats
    internal: Flags
    value_of_time: Floats
    modes: Flags  # [row, mode]: the modes of the row's group
    mode_penalty: Floats  # [row, mode]
    outside_cost: Floats
    mode_scale: Floats
    lot_scale: Floats
    route_scale: Floats
    cruise_scale: Floats


@dataclass(frozen=True, eq=False)
class Network:
    index: pd.Index  # the nodes' names
    through: Flags
    cruising: Flags
    lot_at: Ints  # for each node, its lot or -1
    links: Links
    lots: Lots
    rows: Rows
    periods: tuple[str, ...]  # one without a name, if the scenario lists none
    hours: Floats
    direct: bool  # whether cruising drivers go straight to a lot, or circle
    search_weight: float

    @cached_property
    def names(self) -> list[str]:
        return self.index.tolist()

    def named(self, nodes: Ints) -> str:
        """Nodes for a message."""
        return some_of(f"'{self.names[node]}'" for node in nodes)

    def during(self, period: int) -> str:
        """A period for a message; nothing where there is only one."""
        return f" in period '{self.periods[period]}'" if len(self.periods) > 1 and period >= 0 else ""

    def weighted_minutes(self, link_minutes: Floats, search_minutes: Floats) -> Floats:
        """Each link's own time, plus the visit's where it enters a lot, as people feel them."""
        visit = np.append(search_minutes, 0.0)[self.links.visited_lot]
        return self.links.weight * link_minutes + self.search_weight * visit


def compile_network(scenario: Scenario, like: tuple[Scenario, Network] | None = None) -> Network:
    """`like` is an earlier scenario with its network, which spares looking up the links' ends again."""
    column, choice, day = scenario.column, scenario.settings.choice, scenario.day
    if like and scenario.same_table(like[0], "links") and scenario.same_table(like[0], "nodes"):
        index, known = like[1].index, like[1].links
        ends = known.tail, known.head, known.road, known.walk
    else:
        index, mode = pd.Index(column("nodes", "node"), dtype="object"), column("links", "mode")
        tail, head = (_nodes(index, column("links", end)) for end in ("from", "to"))
        ends = tail, head, mode == "road", mode == "walk"
    lots = _lots(scenario, index)
    lot_at = np.full(len(index), -1)
    lot_at[lots.node] = np.arange(len(lots.node))
    return Network(
        index=index,
        through=column("nodes", "through").astype(bool),
        cruising=column("nodes", "cruising").astype(bool),
        lot_at=lot_at,
        links=_links(scenario, *ends, lots, lot_at),
        lots=lots,
        rows=_rows(scenario, index),
        periods=day.names,
        hours=day.hours,
        direct=choice.cruising == "direct",
        search_weight=choice.search_weight,
    )


def _over_stay(by_period: Floats | Flags, lot: Ints, arrival: Ints, until: Ints) -> Floats:
    so_far = np.vstack([np.zeros(by_period.shape[1]), np.cumsum(by_period, axis=0)])
    return so_far[until + 1, lot] - so_far[arrival, lot]


def _nodes(index: pd.Index, names: np.ndarray) -> Ints:
    return index.get_indexer(pd.Index(names, dtype="object"))


def _numbers(scenario: Scenario, table: str, column: str, blank: float | Floats | None = None) -> Floats:
    values = scenario.column(table, column).astype(float)
    return values if blank is None else np.where(np.isnan(values), blank, values)


def _lots(scenario: Scenario, index: pd.Index) -> Lots:
    day, booked = scenario.day, scenario.column("lots", "kind") == "booked"
    spaces, most = _numbers(scenario, "lots", "spaces", np.inf), day.spaces.max(axis=0)
    return Lots(
        node=_nodes(index, scenario.column("lots", "lot")),
        booked=booked,
        spaces=np.where((spaces == 0) | (most == 0), most, spaces),
        period_spaces=day.spaces,
        fee=_numbers(scenario, "lots", "fee"),
        period_fee=day.hourly_fee * day.hours[:, None],
        search_minutes=_numbers(scenario, "lots", "search_minutes"),
        owner=_nodes(index, scenario.column("lots", "owner")),
        permit_rate=_numbers(scenario, "lots", "permit_rate", booked.astype(float)),
    )


def _links(
    scenario: Scenario, tail: Ints, head: Ints, road: Flags, walk: Flags, lots: Lots, lot_at: Ints
) -> Links:
    settings, closed = scenario.settings, np.append(lots.closed, False)[lot_at]
    return Links(
        tail=tail,
        head=head,
        road=road,
        walk=walk,
        open=~(closed[tail] | closed[head]),
        minutes=_numbers(scenario, "links", "minutes"),
        weight=np.where(walk, settings.choice.walk_weight, 1.0),
        capacity=np.where(road, _numbers(scenario, "links", "capacity"), np.nan),
        alpha=_numbers(scenario, "links", "bpr_alpha", settings.roads.bpr_alpha),
        power=_numbers(scenario, "links", "bpr_power", settings.roads.bpr_power),
        fare=_numbers(scenario, "links", "fare"),
        permit_rate=_numbers(scenario, "links", "permit_rate", 0.0),
        visited_lot=lot_at[head],
        parked_lot=np.where(walk, lot_at[tail], -1),
    )


def _rows(scenario: Scenario, index: pd.Index) -> Rows:
    choice = scenario.settings.choice
    group_of, names = pd.factorize(scenario.column("demand", "group"))
    groups = [scenario.settings.groups[name] for name in names]
    modes = np.array([[mode in group.modes for mode in ALL_MODES] for group in groups], bool)
    penalty = np.array([[group.mode_penalty.get(mode, 0.0) for mode in ALL_MODES] for group in groups])
    outside_cost = np.array([group.outside_cost or 0.0 for group in groups])[group_of]
    route_scale = _numbers(scenario, "demand", "route_scale", choice.route_scale)
    return Rows(
        origin=_nodes(index, scenario.column("demand", "origin")),
        destination=_nodes(index, scenario.column("demand", "destination")),
        arrival=scenario.day.arrival,
        until=scenario.day.until,
        users=_numbers(scenario, "demand", "users"),
        internal=np.array([group.internal for group in groups], bool)[group_of],
        value_of_time=np.array([group.value_of_time for group in groups], float)[group_of],
        modes=modes.reshape(-1, len(ALL_MODES))[group_of],
        mode_penalty=penalty.reshape(-1, len(ALL_MODES))[group_of],
        outside_cost=_numbers(scenario, "demand", "outside_cost", outside_cost),
        # A group with one mode needs no mode scale, and any value gives it the same logsum.
        mode_scale=_numbers(scenario, "demand", "mode_scale", choice.mode_scale or 1.0),
        lot_scale=np.full(len(group_of), choice.lot_scale)
        if choice.lot_scale and choice.cruising == "direct"
        else route_scale,
        route_scale=route_scale,
        cruise_scale=_numbers(scenario, "demand", "cruise_scale", choice.cruise_scale),
    )

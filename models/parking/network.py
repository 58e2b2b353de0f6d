"""A scenario's tables as arrays. Nodes, links, lots and demand rows keep the input's order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from parkpermit.errors import some_of
from parkpermit.models.arrays import Flags, Floats, Ints
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.conditions import matches, numbers
from parkpermit.scenarios.settings import MODES, OUTSIDE, Settings, TravelMode

STANDARD_SIZE = 100  # of the lot whose size term is 0


@dataclass(frozen=True, eq=False)
class Modes:
    """The built-in modes, `outside`, and then the scenario's own."""

    names: tuple[str, ...]
    links: Flags  # [mode, link]: those that it uses from the origin
    lots: Flags  # [mode, lot]: where it parks
    onward: Flags  # [mode, link]: those that it may take out of a lot
    occupancy: Floats
    by_vehicle: Flags  # whether it uses roads
    picks_lot: Flags  # whether its lot is chosen before setting out
    circles: Flags  # whether it looks for a lot on the way, as in the paper
    stays_away: Flags
    nest: Ints  # a place in `nest_names`, or -1
    nest_names: tuple[str, ...]

    def named(self, name: str) -> int:
        return self.names.index(name)


@dataclass(frozen=True, eq=False)
class Lots:
    node: Ints
    booked: Flags  # every other kind is searched
    spaces: Floats  # infinite without a limit
    size: Floats  # the N of its size term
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
    parked_lot: Ints  # the lot in which those who take the link have parked, or -1


@dataclass(frozen=True, eq=False)
class Rows:
    origin: Ints
    destination: Ints
    arrival: Ints  # a period
    until: Ints  # the last period of the stay
    stays_on: Flags  # whether `until` was given; if not, the stay is the period of arrival, whichever that is
    users: Floats
    internal: Flags
    value_of_time: Floats
    modes: Flags  # [row, mode]: the modes of the row's group
    mode_penalty: Floats  # [row, mode]
    outside_cost: Floats
    shift_hours: Floats
    early_cost: Floats
    late_cost: Floats
    income: Floats
    # Scales are per unit of currency.
    mode_scale: Floats
    time_scale: Floats
    nest_scale: Floats  # [row, nest]
    lot_scale: Floats
    route_scale: Floats
    cruise_scale: Floats


@dataclass(frozen=True, eq=False)
class Network:
    scenario: Scenario
    index: pd.Index  # the nodes' names
    through: Flags
    cruising: Flags
    lot_at: Ints  # for each node, its lot or -1
    links: Links
    lots: Lots
    modes: Modes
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

    def who(self, rows: Ints) -> str:
        """Demand rows for a message."""
        groups, names = self.scenario.column("demand", "group"), self.names
        trips = (
            f"'{groups[row]}' from '{names[self.rows.origin[row]]}' to '{names[self.rows.destination[row]]}' "
            f"({self.scenario.place('demand', int(row))})"
            for row in rows[:3]
        )
        return ", ".join(trips) + (f" and {len(rows) - 3:,} more rows" if len(rows) > 3 else "")

    @cached_property
    def midpoints(self) -> Floats:
        """Of the periods, in hours from the start of the day."""
        return np.cumsum(self.hours) - self.hours / 2

    @property
    def period_capacity(self) -> Floats:
        """[period, link]."""
        return np.outer(self.hours, self.links.capacity)

    def stay_hours(self, arrival: Ints, until: Ints) -> Floats:
        ends = np.append(0.0, np.cumsum(self.hours))
        return ends[until + 1] - ends[arrival]

    def during(self, period: int) -> str:
        """A period for a message; nothing where there is only one."""
        return f" in period '{self.periods[period]}'" if len(self.periods) > 1 and period >= 0 else ""

    def weighted_minutes(self, link_minutes: Floats, search_minutes: Floats) -> Floats:
        """Each link's own time, plus the visit's where it enters a lot, as people feel them."""
        visit = np.append(search_minutes, 0.0)[self.links.visited_lot]
        return self.links.weight * link_minutes + self.search_weight * visit


def mode_names(settings: Settings) -> tuple[str, ...]:
    return (*MODES, OUTSIDE, *settings.modes)


def compile_network(scenario: Scenario, like: Network | None = None) -> Network:
    """`like` is an earlier scenario's network, which spares looking up the links' ends again."""
    column, choice, day = scenario.column, scenario.settings.choice, scenario.day
    if like and scenario.same_table(like.scenario, "links") and scenario.same_table(like.scenario, "nodes"):
        index, tail, head = like.index, like.links.tail, like.links.head
    else:
        index = pd.Index(column("nodes", "node"), dtype="object")
        tail, head = (_nodes(index, column("links", end)) for end in ("from", "to"))
    lots = _lots(scenario, index)
    lot_at = np.full(len(index), -1)
    lot_at[lots.node] = np.arange(len(lots.node))
    modes = _modes(scenario)
    return Network(
        scenario=scenario,
        index=index,
        through=column("nodes", "through").astype(bool),
        cruising=column("nodes", "cruising").astype(bool),
        lot_at=lot_at,
        links=_links(scenario, tail, head, lots, lot_at),
        lots=lots,
        modes=modes,
        rows=_rows(scenario, index, modes),
        periods=day.names,
        hours=day.hours,
        direct=choice.cruising == "direct",
        search_weight=choice.search_weight,
    )


def _modes(scenario: Scenario) -> Modes:
    settings, names = scenario.settings, mode_names(scenario.settings)
    travel: dict[str, TravelMode] = settings.travel_modes
    nowhere = travel["drive"].model_copy(update={"links": (), "onward": ()})
    rows = [travel.get(name, nowhere) for name in names]

    def among(table: str, column: str, key: str) -> Flags:
        found = {
            words: matches(scenario, table, column, words) for words in {getattr(row, key) for row in rows}
        }
        return np.array([found[getattr(row, key)] for row in rows])

    parks = np.array([bool(row.lots) for row in rows])
    circles = (np.array(names) == "cruise") & (settings.choice.cruising != "direct")
    nest_of = {mode: number for number, nest in enumerate(settings.nests.values()) for mode in nest.modes}
    return Modes(
        names=names,
        links=among("links", "mode", "links"),
        lots=among("lots", "kind", "lots"),
        onward=among("links", "mode", "onward"),
        occupancy=np.array([row.occupancy for row in rows]),
        by_vehicle=np.array(["road" in row.links for row in rows]),
        picks_lot=parks & ~circles,
        circles=circles,
        stays_away=np.array(names) == OUTSIDE,
        nest=np.array([nest_of.get(name, -1) for name in names]),
        nest_names=tuple(settings.nests),
    )


def _over_stay(by_period: Floats | Flags, lot: Ints, arrival: Ints, until: Ints) -> Floats:
    so_far = np.vstack([np.zeros(by_period.shape[1]), np.cumsum(by_period, axis=0)])
    return so_far[until + 1, lot] - so_far[arrival, lot]


def _nodes(index: pd.Index, names: np.ndarray) -> Ints:
    if len(index) < 500 and len(names) < 2000:  # where pandas spends its time on preparing
        number = {name: place for place, name in enumerate(index.to_numpy())}
        return np.array([number.get(name, -1) for name in names], np.intp)
    return index.get_indexer(pd.Index(names, dtype="object"))


def _numbers(scenario: Scenario, table: str, column: str, blank: float | Floats | None = None) -> Floats:
    values = scenario.column(table, column).astype(float)
    return values if blank is None else np.where(np.isnan(values), blank, values)


def _lots(scenario: Scenario, index: pd.Index) -> Lots:
    day, booked = scenario.day, scenario.column("lots", "kind") == "booked"
    spaces, most = _numbers(scenario, "lots", "spaces", np.inf), day.spaces.max(axis=0)
    spaces = np.where((spaces == 0) | (most == 0), most, spaces)
    return Lots(
        node=_nodes(index, scenario.column("lots", "lot")),
        booked=booked,
        spaces=spaces,
        size=_sizes(scenario, spaces),
        period_spaces=day.spaces,
        fee=_numbers(scenario, "lots", "fee"),
        period_fee=day.hourly_fee * day.hours[:, None],
        search_minutes=_numbers(scenario, "lots", "search_minutes"),
        owner=_nodes(index, scenario.column("lots", "owner")),
        permit_rate=_numbers(scenario, "lots", "permit_rate", booked.astype(float)),
    )


def _sizes(scenario: Scenario, spaces: Floats) -> Floats:
    """Under direct cruising each space is an alternative, so cutting a lot in two changes nothing."""
    choice = scenario.settings.choice
    size = numbers(scenario, "lots", choice.lot_size) if choice.lot_size else spaces
    sized = np.isfinite(size) & (size > 0) & (choice.cruising == "direct")
    return np.where(sized, size, STANDARD_SIZE)


def _links(scenario: Scenario, tail: Ints, head: Ints, lots: Lots, lot_at: Ints) -> Links:
    settings, closed = scenario.settings, np.append(lots.closed, False)[lot_at]
    road, walk = (matches(scenario, "links", "mode", [mode]) for mode in ("road", "walk"))
    # A circling driver leaves a lot by road without having parked; nobody else enters one but to park.
    parks = walk | (settings.choice.cruising == "direct")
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
        parked_lot=np.where(parks, lot_at[tail], -1),
    )


def _rows(scenario: Scenario, index: pd.Index, modes: Modes) -> Rows:
    settings, choice = scenario.settings, scenario.settings.choice
    group_of, names = pd.factorize(scenario.column("demand", "group"))
    groups = [settings.groups[name] for name in names]

    def by_group(key: str, blank: float = 0.0) -> Floats:
        values = (getattr(group, key) for group in groups)
        return np.array([blank if value is None else value for value in values], float)[group_of]

    def by_mode(values: list[list[float]]) -> Floats:
        return np.reshape(values, (len(groups), len(modes.names)))[group_of]

    def scale(given: float | None, default: Floats) -> Floats:
        return default if given is None else given * per_currency

    value_of_time = by_group("value_of_time")
    per_currency = 60 / value_of_time if choice.scales_per == "minute" else np.ones(len(group_of))
    # A group with one mode needs no mode scale, and any value gives it the same logsum.
    mode_scale = _numbers(scenario, "demand", "mode_scale", choice.mode_scale or 1.0) * per_currency
    route_scale = _numbers(scenario, "demand", "route_scale", choice.route_scale) * per_currency
    has_lot_scale = choice.cruising == "direct" or not len(scenario.column("lots", "lot"))
    lot_scale = scale(choice.lot_scale if has_lot_scale else None, route_scale)
    nest_scales = [scale(nest.scale, lot_scale) for nest in settings.nests.values()]
    return Rows(
        origin=_nodes(index, scenario.column("demand", "origin")),
        destination=_nodes(index, scenario.column("demand", "destination")),
        arrival=scenario.day.arrival,
        until=scenario.day.until,
        stays_on=scenario.column("demand", "until") != "",
        users=_numbers(scenario, "demand", "users"),
        internal=by_group("internal") > 0,
        value_of_time=value_of_time,
        modes=by_mode([[mode in group.modes for mode in modes.names] for group in groups]) > 0,
        mode_penalty=by_mode(
            [[group.mode_penalty.get(mode, 0.0) for mode in modes.names] for group in groups]
        ),
        outside_cost=_numbers(scenario, "demand", "outside_cost", by_group("outside_cost")),
        shift_hours=by_group("shift_hours"),
        early_cost=by_group("early_cost"),
        late_cost=by_group("late_cost"),
        income=by_group("income", np.nan),
        mode_scale=mode_scale,
        time_scale=scale(choice.time_scale, mode_scale),
        nest_scale=np.reshape(nest_scales, (len(nest_scales), len(group_of))).T,
        lot_scale=lot_scale,
        route_scale=route_scale,
        cruise_scale=_numbers(scenario, "demand", "cruise_scale", choice.cruise_scale) * per_currency,
    )

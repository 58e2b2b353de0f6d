"""The roads, the lots and a policy's rules as the general model's costs, delays and limits."""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from parkpermit.models.arrays import Flags, Floats, Ints, ranges
from parkpermit.models.equilibrium.curves import Curve, Power
from parkpermit.models.equilibrium.delays import Delays
from parkpermit.models.equilibrium.ledger import TOLLS
from parkpermit.models.equilibrium.limits import Limits
from parkpermit.models.equilibrium.resources import Entries, Resources, matrix_of
from parkpermit.models.parking.bans import Bans, has_own_limits
from parkpermit.models.parking.biting import NONE, Bite, Steps, amount, bite, column, hold
from parkpermit.models.parking.charges import fixed_costs
from parkpermit.models.parking.network import Network
from parkpermit.models.parking.policies import Policy
from parkpermit.models.parking.times import CostFunctions, PublicLots, Roads, road_curve, search_curve
from parkpermit.scenarios.rules import ALL_THAT_IS_GIVEN, TABLE_OF, Rule
from parkpermit.scenarios.settings import OPTIMUM

# The resources that are no rule's.
ROAD, SEARCH, SPACES = "road", "search", "spaces"


@dataclass(frozen=True, eq=False)
class Places:
    """What each resource is, when and where."""

    name: NDArray[np.object_]  # ROAD, SEARCH or SPACES; or else that of its rule
    of_rule: Flags
    period: Ints  # NONE for a limit that spans the day
    table: NDArray[np.object_]  # "links", "lots" or "demand"; "" for one that is shared
    position: Ints  # in that table, or NONE

    def take(self, chosen: Ints | slice) -> "Places":
        return Places(*(getattr(self, part.name)[chosen] for part in fields(self)))

    def built_in(self, name: str) -> Ints:
        return np.flatnonzero((self.name == name) & ~self.of_rule)

    def rule(self, name: str) -> Ints:
        return np.flatnonzero((self.name == name) & self.of_rule)


class Compiled(NamedTuple):
    resources: Resources
    limits: Limits
    places: Places
    biting: frozenset[str]  # the rules that bite somebody


def compile_resources(
    network: Network, policy: Policy, bans: Bans, legs: Steps, users: Floats, functions: CostFunctions
) -> Compiled:
    bites = {name: bite(network, rule, legs) for name, rule in policy.rules.items() if not rule.ban}
    table = _Table(network, legs, tolled=policy.kind == OPTIMUM)
    roads, searched = table.add_roads(functions), table.add_searches(functions)
    for name, rule in policy.of_sort("delay").items():
        table.add_delay(name, rule, bites[name])
    table.add_spaces(searched)
    for name, rule in policy.of_sort("limit").items():
        if name not in bans.closed and not (table.tolled and rule.ceiling is not None):
            takers = [other for other, taker in policy.rules.items() if name in (other, taker.takes_from)]
            table.add_limit(name, rule, [(policy.rules[taker].on, bites[taker]) for taker in takers])
    costs = fixed_costs(network, policy, legs, bites, roads, searched.lots)
    uses, faces = (matrix_of(part, table.count, len(legs.row)) for part in (table.uses, table.faces))
    delays = Delays(table.curves, np.concatenate(table.weights))
    return Compiled(
        Resources(delays, uses, faces, costs, table.per_minute, table.relative_value),
        _stacked(table.limits).for_people(users),
        Places(
            *(np.concatenate([getattr(one, part.name) for one in table.places]) for part in fields(Places))
        ),
        frozenset(name for name, bitten in bites.items() if len(bitten.at)) | bans.in_effect,
    )


def given_by(network: Network, rule: Rule) -> Floats:
    """[row, holder]: what each person is given in the rule's market."""
    rows = len(network.rows.users)
    row, holder = np.divmod(np.arange(2 * rows), 2)
    nowhere = np.full(2 * rows, NONE)
    people = Steps(row, holder == 1, nowhere, nowhere, nowhere, nowhere, nowhere, np.ones(2 * rows, bool))
    each = (
        np.nan_to_num(column(network, "demand", rule.given))[row]
        if isinstance(rule.given, str)
        else rule.given
    )
    return (each * hold(network, "trip", rule.given_to, people)).reshape(rows, 2)


class _Searched(NamedTuple):
    lots: Ints
    never_fills: Flags  # for each of them: whether its search time has a pole at or below its spaces


class _Table:
    """Resources, a block at a time: first the delays, and then the limits."""

    def __init__(self, network: Network, legs: Steps, tolled: bool) -> None:
        self.network, self.legs, self.tolled, self.count = network, legs, tolled, 0
        self.uses, self.faces, self.places = list[Entries](), list[Entries](), list[Places]()
        self.curves, self.weights, self.limits = list[Curve](), list[Floats](), list[Limits]()
        rows, self._periods = network.rows, len(network.periods)
        drives = rows.modes[:, network.modes.by_vehicle].any(axis=1) & (rows.users > 0)
        values = rows.value_of_time[drives] if drives.any() else np.array([60.0])
        self.per_minute = float(np.sqrt(values.min() * values.max())) / 60
        self.relative_value = rows.value_of_time[legs.row] / (60 * self.per_minute)
        parks = np.flatnonzero(legs.lot >= 0)
        self._parked = Bite(parks, legs.take(parks), 1 / network.modes.occupancy[legs.mode[parks]])

    def add_roads(self, functions: CostFunctions) -> Ints:
        """Returns the links that have a capacity."""
        network, links, legs = self.network, self.network.links, self.legs
        congested = np.flatnonzero(np.isfinite(links.capacity))
        period, link = self._in_every_period(congested)
        capacity = links.capacity[link] * network.hours[period]
        roads = Roads(links.minutes[link], capacity, links.alpha[link], links.power[link])
        number = self._add_delays(
            ROAD, "links", period, link, road_curve(roads, network.scenario.settings, functions)
        )
        resource = number[legs.period, legs.link]
        at = np.flatnonzero(resource >= 0)
        self.uses.append(Entries(resource[at], at, 1 / network.modes.occupancy[legs.mode[at]]))
        self.faces.append(Entries(resource[at], at, self.relative_value[at]))
        return congested

    def add_searches(self, functions: CostFunctions) -> _Searched:
        network = self.network
        lots = self.network.lots
        legs = self.legs
        settings = self.network.scenario.settings
        searched = np.flatnonzero(lots.limited & ~lots.booked)
        period, lot = self._in_every_period(searched)
        search = settings.search
        public = PublicLots(
            lots.search_minutes[lot], lots.spaces[lot], search.eta or 0.0, search.power or 0.0
        )
        curve = search_curve(public, settings, functions)
        number = self._add_delays(SEARCH, "lots", period, lot, curve, network.search_weight)
        # A circling driver searches on each visit. Otherwise only arrivals search, and all who stay count.
        where = legs.lot if network.direct else np.append(network.links.visited_lot, NONE)[legs.link]
        resource = number[legs.period, where]
        at = np.flatnonzero(resource >= 0)
        self.faces.append(Entries(resource[at], at, self.relative_value[at]))
        if network.direct:
            self.uses.append(_entries(number, self._parked.steps.lot, self._parked, whole_stay=True))
        else:
            self.uses.append(Entries(resource[at], at, np.ones(len(at))))
        return _Searched(searched, (curve.pole <= curve.size)[: len(searched)])

    def add_delay(self, name: str, rule: Rule, bitten: Bite) -> None:
        network, table = self.network, TABLE_OF[rule.on]
        # A load is shared unless each place has its own capacity.
        own = isinstance(rule.capacity, str)
        where = bitten.steps.position(table) if own else np.full(len(bitten.at), NONE)
        period, position = self._in_every_period(np.unique(where))
        ones = np.ones(len(period))
        capacity = (
            column(network, table, str(rule.capacity))[position]
            if own
            else np.full(len(period), rule.capacity)
        )
        suffered = self.relative_value[bitten.at]
        if isinstance(rule.delay, str):  # each place loses its own multiple of one curve
            rise, suffered = ones, suffered * amount(network, rule.on, rule.delay, bitten.steps)
        else:
            rise = np.full(len(period), rule.delay, float)
        curve = Power(capacity * network.hours[period], 0 * ones, rise, rule.power * ones)
        number = self._add_delays(name, table if own else "", period, position, curve, of_rule=True)
        self.uses.append(_entries(number, where, bitten))
        self.faces.append(_entries(number, where, bitten._replace(rate=suffered)))

    def add_spaces(self, searched: _Searched) -> None:
        spaces = self.network.lots.period_spaces
        priced = np.isfinite(spaces) & (spaces > 0)
        priced[:, searched.lots[searched.never_fills]] = False
        period, lot = np.nonzero(priced)
        number = self._add(SPACES, "lots", period, lot, of_rule=False)
        self.limits.append(self._shadow_limits(spaces[priced]))
        entries = _entries(number, self._parked.steps.lot, self._parked, whole_stay=True)
        self.uses.append(entries)
        self.faces.append(entries)

    def add_limit(self, name: str, rule: Rule, takers: list[tuple[str, Bite]]) -> None:
        """`takers` are the rule itself, and those that take from it."""
        network, own, table = self.network, has_own_limits(rule), TABLE_OF[rule.on]
        positions = np.unique(takers[0][1].steps.position(table)) if own else np.array([NONE])
        if own and rule.ceiling is None:
            positions = positions[column(network, table, str(rule.limit))[positions] > 0]
        period, position = self._in_every_period(positions)
        if rule.span == "day":
            period, position = np.full(len(positions), NONE), positions
        number = self._add(name, table if own else "", period, position, of_rule=True)
        size = column(network, table, str(rule.limit))[position] if own else np.zeros(len(period))
        if not isinstance(rule.limit, str):
            size += rule.limit or 0.0
        limits = self._priced(name, rule, size * network.hours[period] if rule.price == "queue" else size)
        self.limits.append(limits)
        for on, bitten in takers:
            where = bitten.steps.position(table) if own else np.full(len(bitten.at), NONE)
            whole_stay = on == "lot" and rule.price != "queue" and rule.span != "day"
            entries = _entries(number, where, bitten, whole_stay)
            self.uses.append(entries)
            waits = entries._replace(amount=self.relative_value[entries.leg])
            self.faces.append(waits if limits.queue.any() else entries)

    def _shadow_limits(self, size: Floats) -> Limits:
        """Under the optimum every price is money that is paid."""
        no = np.zeros(len(size), bool)
        return Limits(
            size=size,
            floor=np.zeros(len(size)),
            ceiling=np.full(len(size), np.inf),
            paid=no | self.tolled,
            queue=no,
            market=no,
            source=np.full(len(size), TOLLS, object),
            given=sparse.csr_array((len(size), 2 * len(self.network.rows.users))),
            is_all_given=no,
        )

    def _priced(self, name: str, rule: Rule, size: Floats) -> Limits:
        limits, every = self._shadow_limits(size), np.ones(len(size), bool)
        if rule.price == "queue":
            return replace(limits, queue=every & (not self.tolled))
        if rule.price == "shadow":
            return replace(limits, market=every & (not has_own_limits(rule)))
        given = sparse.csr_array(given_by(self.network, rule).reshape(1, -1))
        return replace(
            limits,
            floor=every * (0.0 if self.tolled else rule.floor),
            ceiling=np.full(len(size), np.inf if rule.ceiling is None else rule.ceiling),
            paid=every,
            market=every,
            source=np.full(len(size), name, object),
            given=given[np.zeros(len(size), np.intp)],
            is_all_given=every & (rule.limit == ALL_THAT_IS_GIVEN),
        )

    def _in_every_period(self, positions: Ints) -> tuple[Ints, Ints]:
        return np.repeat(np.arange(self._periods), len(positions)), np.tile(positions, self._periods)

    def _add_delays(
        self,
        name: str,
        table: str,
        period: Ints,
        position: Ints,
        curve: Curve,
        weight: float = 1.0,
        of_rule: bool = False,
    ) -> Ints:
        self.curves.append(curve)
        self.weights.append(np.full(len(period), weight))
        return self._add(name, table, period, position, of_rule)

    def _add(self, name: str, table: str, period: Ints, position: Ints, of_rule: bool) -> Ints:
        """Returns each one's number by [period, position], and -1 elsewhere. NONE is the last position."""
        count, network = len(period), self.network
        labels = np.full(count, name, object), np.full(count, of_rule), period, np.full(count, table, object)
        self.places.append(Places(*labels, position))
        length = {
            "links": len(network.links.tail),
            "lots": len(network.lots.node),
            "demand": len(network.rows.users),
        }
        number = np.full((self._periods, length.get(table, 0) + 1), -1)
        numbers = self.count + np.arange(count)
        if (period == NONE).any():
            number[:, position] = numbers
        else:
            number[period, position] = numbers
        self.count += count
        return number


def _entries(number: Ints, where: Ints, bitten: Bite, whole_stay: bool = False) -> Entries:
    """The rates at resources numbered by [period, where]: on arrival, or in every period of the stay."""
    steps = bitten.steps
    has_any = number.max(axis=0)[where] >= 0
    counted = np.flatnonzero(has_any & (bitten.rate != 0)) if whole_stay else np.arange(len(where))
    length = (steps.until - steps.period + 1)[counted] if whole_stay else np.ones(len(counted), np.intp)
    each = np.repeat(counted, length)
    resource = number[ranges(steps.period[counted], length), where[each]]
    each = each[resource >= 0]
    return Entries(resource[resource >= 0], bitten.at[each], bitten.rate[each])


def _stacked(parts: list[Limits]) -> Limits:
    columns = {part.name: [getattr(one, part.name) for one in parts] for part in fields(Limits)}
    given = sparse.vstack(columns.pop("given"), format="csr")
    return Limits(given=given, **{name: np.concatenate(arrays) for name, arrays in columns.items()})

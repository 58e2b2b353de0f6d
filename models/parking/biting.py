"""Whom a rule bites, and how hard."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from parkpermit.models.arrays import Flags, Floats, Ints
from parkpermit.models.parking.network import Network
from parkpermit.scenarios.conditions import home_of, matches, numbers
from parkpermit.scenarios.rules import COLUMN_OF_CONDITION, TABLE_OF, Rule, Value

NONE = -1  # for a link, a lot or a mode

_OF_A_PLACE = ("lot", "kind", "guest", "hours_over", "from", "to", "link_mode")

Conditions = Mapping[str, tuple[Value, ...]]


class Steps(NamedTuple):
    """Somebody on a step of their way, one entry each. Where several share it, any one stands for all."""

    row: Ints
    holder: Flags
    mode: Ints  # NONE on a step that leaves the mode open
    period: Ints  # of arrival
    until: Ints
    link: Ints  # the link that they take, which after a lot is the onward link
    lot: Ints  # where they have parked, if they take its onward link
    is_trip: Flags  # whether the step settles both mode and period

    def take(self, chosen: Ints | Flags | slice) -> Self:
        return type(self)._make(column[chosen] for column in self)

    def along(self, network: Network, link: Ints) -> Self:
        """The same people, each on a link."""
        return self._replace(link=link, lot=network.links.parked_lot[link], is_trip=np.zeros(len(link), bool))

    def position(self, table: str) -> Ints:
        return {"demand": self.row, "lots": self.lot, "links": self.link}[table]

    def vehicle_share(self, network: Network, on: str) -> Floats:
        """How much of a vehicle a person is, in a lot or on a road; elsewhere they count whole."""
        if on == "trip":
            return np.ones(len(self.row))
        share = 1 / network.modes.occupancy[self.mode]
        return share if on == "lot" else np.where(network.links.road[self.link], share, 1.0)


def joined(*parts: Steps) -> Steps:
    return Steps._make(map(np.concatenate, zip(*parts, strict=True)))


class Bite(NamedTuple):
    at: Ints  # among the steps
    steps: Steps
    rate: Floats  # how much a person counts there


def bite(network: Network, rule: Rule, steps: Steps) -> Bite:
    at = np.flatnonzero({"trip": steps.is_trip, "lot": steps.lot >= 0, "link": steps.link >= 0}[rule.on])
    steps = steps.take(at)
    bitten = hold(network, rule.on, rule.where, steps)
    if rule.unless:
        bitten &= ~hold(network, rule.on, rule.unless, steps)
    for key in rule.number_columns().keys() & {"cost", "rate", "delay", "capacity", "limit"}:
        bitten &= ~np.isnan(amount(network, rule.on, getattr(rule, key), steps))
    if not bitten.all():
        at, steps = at[bitten], steps.take(bitten)
    return Bite(at, steps, amount(network, rule.on, rule.rate, steps) * steps.vehicle_share(network, rule.on))


def amount(network: Network, on: str, value: float | str | None, steps: Steps) -> Floats:
    """A rule's number at each step; NaN where it is a blank cell."""
    if not isinstance(value, str):
        return np.full(len(steps.row), value, float)
    return column(network, TABLE_OF[on], value)[steps.position(TABLE_OF[on])]


def column(network: Network, table: str, name: str) -> Floats:
    if (table, name) == ("lots", "permit_rate"):
        return network.lots.permit_rate  # whose default goes by the lot's kind
    return numbers(network.scenario, table, name)


def hold(network: Network, on: str, conditions: Conditions, steps: Steps) -> Flags:
    """Whether all of them hold."""
    holds = np.ones(len(steps.row), bool)
    for name, values in conditions.items():
        holds &= _holds(network, on, name, values, steps)
    return holds


def told_apart(network: Network, rule: Rule, people: Steps) -> list[Flags]:
    """Tests of who people are. Those who agree in all of them are bitten alike, wherever they go."""
    personal = [
        {name: values for name, values in conditions.items() if not _is_of_a_place(network, rule.on, name)}
        for conditions in (rule.where, rule.unless)
    ]
    return [hold(network, rule.on, conditions, people) for conditions in personal if conditions]


def names_holders(rule: Rule) -> bool:
    return "holder" in rule.where or "holder" in rule.unless


def are_guests(network: Network, row: Ints, lot: Ints) -> Flags:
    """For pairs of a demand row and a lot: whether the lot is booked, and not the row's own."""
    owner = network.lots.owner[lot]
    own = network.rows.internal[row] & ((owner < 0) | (owner == network.rows.destination[row]))
    return network.lots.booked[lot] & ~own


def _is_of_a_place(network: Network, on: str, name: str) -> bool:
    home = home_of(network.scenario, on, name)
    return name in _OF_A_PLACE if home == "listed" else home != "demand"


def _holds(network: Network, on: str, name: str, values: tuple[Value, ...], steps: Steps) -> Flags:
    scenario, home = network.scenario, home_of(network.scenario, on, name)
    if home != "listed" or name in COLUMN_OF_CONDITION:
        table, label = COLUMN_OF_CONDITION[name] if home == "listed" else (home, name)
        return matches(scenario, table, label, values)[steps.position(table)]
    if name == "mode":
        return np.isin(network.modes.names, values)[steps.mode]
    if name == "period":
        listed = matches(scenario, "periods", "period", values)
        return listed[steps.period] if len(listed) else np.zeros(len(steps.row), bool)
    if name == "hours_over":
        allowed = amount(network, on, values[0], steps)
        return network.stay_hours(steps.period, steps.until) > allowed + 1e-9
    if name == "guest":
        flag = are_guests(network, steps.row, steps.lot)
    else:
        flag = steps.holder if name == "holder" else network.rows.internal[steps.row]
    return np.where(flag, True in values, False in values)

"""The costs that no flow changes: free-flowing time, fares and fees, schedule delay, and rules' costs."""

from collections.abc import Mapping

import numpy as np

from parkpermit.models.arrays import Flags, Floats, Ints
from parkpermit.models.equilibrium.costs import Account, Cost
from parkpermit.models.equilibrium.ledger import TOLLS
from parkpermit.models.parking.biting import Bite, Steps, amount
from parkpermit.models.parking.network import Network
from parkpermit.models.parking.policies import BOOKING_FEE, Policy
from parkpermit.scenarios.settings import OPTIMUM

FARES, FEES = "fares", "fees"
SOURCES = (FARES, TOLLS, FEES)  # of revenue, before those of rules


def fixed_costs(
    network: Network, policy: Policy, legs: Steps, bites: Mapping[str, Bite], roads: Ints, searched: Ints
) -> list[Cost]:
    """`roads` and `searched` are the links and lots whose minutes are a delay's."""
    costs = [
        _time(network, legs, roads, searched),
        *_fares_and_fees(network, legs),
        *_of_trips(network, legs),
    ]
    for name, rule in policy.of_sort("cost").items():
        bitten = bites[name]
        each = amount(network, rule.on, rule.cost, bitten.steps) * bitten.rate
        costs.append(Cost(name, rule.account, bitten.at, each, FEES if name == BOOKING_FEE else name))
    if policy.kind == OPTIMUM:  # they are transfers, which would only distort its choices
        return [
            cost._replace(amount=0 * cost.amount) if cost.account == "revenue" else cost for cost in costs
        ]
    return costs


def _time(network: Network, legs: Steps, roads: Ints, searched: Ints) -> Cost:
    on_links, in_lots = network.links.minutes.copy(), network.lots.search_minutes.copy()
    on_links[roads] = in_lots[searched] = 0.0
    minutes = np.append(network.weighted_minutes(on_links, in_lots), 0.0)[legs.link]
    return Cost("time", "loss", slice(None), network.rows.value_of_time[legs.row] / 60 * minutes)


def _fares_and_fees(network: Network, legs: Steps) -> list[Cost]:
    links, per_person = network.links, 1 / network.modes.occupancy
    charged = np.append(links.fare != 0, False)[legs.link]
    on_road = np.append(links.road, False)[legs.link]
    tolled, riding, parked = (
        np.flatnonzero(where) for where in (charged & on_road, charged & ~on_road, legs.lot >= 0)
    )
    fee = network.lots.stay_fee(legs.lot[parked], legs.period[parked], legs.until[parked])
    return [
        Cost(FARES, "revenue", riding, links.fare[legs.link[riding]]),
        Cost(TOLLS, "revenue", tolled, links.fare[legs.link[tolled]] * per_person[legs.mode[tolled]]),
        Cost(FEES, "revenue", parked, fee * per_person[legs.mode[parked]]),
    ]


def _of_trips(network: Network, legs: Steps) -> list[Cost]:
    at = np.flatnonzero(legs.is_trip)
    rows, row, mode = network.rows, legs.row[at], legs.mode[at]
    hours_late = network.midpoints[legs.period[at]] - network.midpoints[rows.arrival[row]]
    off_time = np.where(hours_late > 0, rows.late_cost[row], -rows.early_cost[row]) * hours_late

    def cost(name: str, account: Account, each: Floats, where: Flags) -> Cost:
        return Cost(name, account, at[where], each[where])

    return [
        cost("outside_cost", "loss", rows.outside_cost[row], network.modes.stays_away[mode]),
        cost("early_or_late", "loss", off_time, hours_late != 0),
        cost("mode_penalty", "taste", rows.mode_penalty[row, mode], np.ones(len(at), bool)),
    ]

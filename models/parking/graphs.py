"""Which links each mode may use on the way to its target."""

import numpy as np

from parkpermit.models.arrays import Flags, Ints
from parkpermit.models.equilibrium.routes import Graphs
from parkpermit.models.parking.network import Network


def graphs_of(network: Network, mode: Ints, allowed: Flags, sharp: Flags) -> Graphs:
    """One graph for each entry: a mode, the links that no rule bans, and whether its scale is infinite."""
    links, lots, modes = network.links, network.lots, network.modes
    leaves_lot, enters_lot = network.lot_at[links.tail] >= 0, links.visited_lot >= 0
    own = modes.links[mode]
    on_the_way = own & ~leaves_lot & ~enters_lot
    last = np.where(modes.picks_lot[mode, None], own & ~leaves_lot, on_the_way)
    all_routes = sharp | (modes.by_vehicle[mode] & (network.scenario.settings.choice.routes == "all"))
    may_circle = np.repeat(all_routes[:, None], len(links.tail), axis=1)
    money = np.tile(links.fare, (len(mode), 1))

    for graph in np.flatnonzero(modes.circles[mode]):
        is_open_to_it = np.append(modes.lots[mode[graph]], False)
        on_the_way[graph] = own[graph] & (~enters_lot | is_open_to_it[links.visited_lot])
        last[graph] = modes.onward[mode[graph]] & is_open_to_it[links.parked_lot]
        may_circle[graph] = own[graph] & network.cruising[links.tail] & network.cruising[links.head]
        money[graph] += last[graph] * np.append(lots.fee + lots.period_fee[0], 0.0)[links.parked_lot]
    return Graphs(
        tail=links.tail,
        head=links.head,
        minutes=network.weighted_minutes(links.minutes, lots.search_minutes),
        money=money,
        on_the_way=on_the_way & network.through[links.head] & links.open & allowed,
        last=last & links.open & allowed,
        may_circle=may_circle,
        nodes=len(network.through),
    )

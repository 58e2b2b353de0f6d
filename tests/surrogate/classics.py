"""Problems of tolls and network design with known answers. Routes are Wardrop's, and a minute costs 1.

Hearn and Ramana's nine nodes are as in MacMPEC's tap-09 (github.com/blegat/MacMPEC.jl). Harker and Friesz's
sixteen links are as in github.com/davidrey123/CNDP.
"""

import pandas as pd

from parkpermit import Scenario, optimize

# fmt: off
NINE_NODES = pd.DataFrame(
    [(1, 5, 5, 12), (1, 6, 6, 18), (2, 5, 3, 35), (2, 6, 9, 35), (5, 6, 9, 20), (6, 5, 4, 11),
     (5, 7, 2, 11), (5, 9, 8, 26), (6, 8, 6, 33), (6, 9, 7, 32), (9, 7, 4, 26), (9, 8, 8, 30),
     (7, 8, 2, 19), (8, 7, 4, 36), (7, 3, 3, 25), (7, 4, 6, 24), (8, 3, 8, 39), (8, 4, 6, 43)],
    columns=["from", "to", "minutes", "capacity"],
)
# A link takes minutes + b * (flow / capacity) ** 4, and a unit of capacity costs `price`.
SIXTEEN_LINKS = pd.DataFrame(
    [(1, 6, 1, 10, 3, 2), (1, 3, 2, 5, 10, 3), (6, 1, 3, 3, 9, 5), (6, 3, 4, 20, 4, 4),
     (6, 4, 5, 50, 3, 9), (3, 1, 2, 20, 2, 1), (3, 6, 1, 10, 1, 4), (3, 5, 1, 1, 10, 3),
     (4, 6, 2, 8, 45, 2), (4, 5, 3, 3, 3, 5), (4, 2, 9, 2, 2, 6), (5, 3, 4, 10, 6, 8),
     (5, 4, 4, 25, 44, 5), (5, 2, 2, 33, 20, 3), (2, 4, 5, 5, 1, 6), (2, 5, 6, 1, 4.5, 1)],
    columns=["from", "to", "minutes", "b", "capacity", "price"],
)
# fmt: on
NINE_NODES_TRIPS = [(1, 3, 10), (1, 4, 20), (2, 3, 30), (2, 4, 40)]


def roads(links, trips):
    settings = {
        "format": 2,
        "groups": {"driver": {"value_of_time": 60, "internal": False, "modes": ["drive"]}},
        "choice": {"route_scale": "inf"},
        "roads": {"bpr_alpha": 0.15, "bpr_power": 4},
        "policy": {"kind": "none"},
        "rules": {"toll": {"on": "link", "cost": "charge"}},
    }
    demand = pd.DataFrame(trips, columns=["origin", "destination", "users"]).assign(group="driver")
    return Scenario(settings, links.assign(mode="road", charge=0.0), demand)


def total_time(result):
    return result.total_cost - result.revenue


def descend(scenario, objective, vary, **options):
    return optimize(
        scenario, objective, "gradient", vary=vary, **{"verify": False, "extras": False} | options
    )


def single_toll(**options):
    return descend(roads(NINE_NODES, NINE_NODES_TRIPS), total_time, "links.5>7.charge=0:20", **options)


def tap_09(**options):
    scenario = roads(NINE_NODES, NINE_NODES_TRIPS)
    return descend(
        scenario, lambda result: result.links["minutes"].sum(), "links.each.charge=0:20", **options
    )


def harker_friesz(trips, **options):
    """With so many trips one way and twice as many back, each link may gain twice that much capacity."""
    links = SIXTEEN_LINKS

    def time_and_building(result):
        return (
            result.total_cost
            + (result.scenario.column("links", "capacity") - links["capacity"]) @ links["price"]
        )

    scenario = roads(
        links.assign(bpr_alpha=links["b"] / links["minutes"]), [(1, 2, trips), (2, 1, 2 * trips)]
    )
    vary = {
        f"links.{tail}>{head}.capacity": (capacity, capacity + 2 * trips)
        for tail, head, capacity in zip(links["from"], links["to"], links["capacity"], strict=True)
    }
    return descend(scenario, time_and_building, vary, **options)


def three_tolls(folder, **options):
    """MacMPEC's siouxfls, whose objective is 0.23 times the revenue."""
    links, demand = (pd.read_csv(folder / f"{name}.csv") for name in ("links", "demand"))
    tolled = links.loc[links["toll_max"] > 0, ["from", "to", "toll_min", "toll_max"]]
    vary = {
        f"links.{tail}>{head}.charge": (low, high) for tail, head, low, high in tolled.itertuples(index=False)
    }
    return descend(roads(links, demand.itertuples(index=False)), "revenue", vary, **options)

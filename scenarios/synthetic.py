"""Seeded synthetic districts on a street grid, for tests, benchmarks and trying things out."""

from collections.abc import Mapping
from itertools import product
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd

from parkpermit.scenarios.scenario import Scenario
from parkpermit.scenarios.synthetic_days import random_day
from parkpermit.scenarios.synthetic_rules import random_rules

__all__ = ["grid_district", "random_day", "random_district", "random_rules"]

_GROUP_MODES = {
    "carless": ["transit"],
    "car_owner": ["transit", "booked", "cruise"],
    "external": ["booked", "cruise"],
    "traffic": ["drive"],
}


def grid_district(
    columns: int,
    rows: int,
    origins: int = 2,
    sites: int = 2,
    *,
    seed: int = 0,
    users: float = 60.0,
    spaces_per_driver: float = 0.6,
    settings: Mapping[str, Any] | None = None,
) -> Scenario:
    """A synthetic district on a grid of streets, under the `permits` policy.

    Drivers cruise within five blocks of the grid's corner, where the sites are.

    Args:
        columns: Junctions from west to east.
        rows: Junctions from south to north.
        origins: How many places people come from.
        sites: How many campuses there are, and how many shops.
        seed: The same seed gives the same district.
        users: The mean size of a demand row.
        spaces_per_driver: Scales the size of the lots.
        settings: Dotted keys to lay over the district's own settings.
    """
    rng = np.random.default_rng(seed)
    corners = list(product(range(columns), range(rows)))
    zone = [f"n{x}_{y}" for x, y in corners if max(x, y) < 5]
    nodes = [(f"n{x}_{y}", x, y, True, max(x, y) < 5) for x, y in corners]
    crowd = users * origins
    links: list[tuple[Any, ...]] = []
    for (x, y), (dx, dy) in product(corners, ((1, 0), (0, 1), (-1, 0), (0, -1))):
        if 0 <= x + dx < columns and 0 <= y + dy < rows:
            capacity = round(crowd * sites * rng.uniform(0.4, 1.2))
            links.append((f"n{x}_{y}", f"n{x + dx}_{y + dy}", "road", rng.uniform(1, 3), capacity, 0))

    lots: list[tuple[Any, ...]] = [("far", "overflow", np.nan, 15.0, 0.0)]
    links.append((zone[0], "far", "road", 12, np.nan, 0))
    for site in range(sites):
        for kind, share in (("booked", 2.0), ("street", 0.3), ("garage", 0.7)):
            lot, (way_in, way_out) = f"{kind}{site}", rng.choice(zone, 2)
            spaces = max(1, round(crowd * spaces_per_driver * share * rng.uniform(0.7, 1.3)))
            lots.append(
                (lot, kind, spaces, 0 if kind == "booked" else rng.integers(5, 20), rng.uniform(1, 3))
            )
            links += [(way_in, lot, "road", 0.5, np.nan, 0), (lot, way_out, "road", 1.0, np.nan, 0)]
    for site, sort in product(range(sites), ("campus", "shop")):
        place = f"{sort}{site}"
        near = [lot for lot, *_ in lots[1:] if lot.lstrip(ascii_lowercase) == str(site) or rng.random() < 0.5]
        links += [(lot, place, "walk", rng.uniform(2, 10), np.nan, 0) for lot in near]
        links += [
            ("far", place, "walk", 25, np.nan, 0),
            ("centre", place, "walk", rng.uniform(3, 9), np.nan, 0),
        ]

    demand = []
    links.append((zone[-1], "exit", "road", 1.0, np.nan, 0))
    for home in (f"home{number}" for number in range(origins)):
        for x, y in rng.choice(corners, 2):
            links.append((home, f"n{x}_{y}", "road", rng.uniform(8, 15), round(3 * users * sites), 0))
        links.append((home, "centre", "transit", rng.uniform(30, 50) + columns + rows, np.nan, 3))
        trips = [("exit", "traffic")]
        for site in range(sites):
            trips += [
                (f"campus{site}", "carless"),
                (f"campus{site}", "car_owner"),
                (f"shop{site}", "external"),
            ]
        for place, group in trips:
            people = max(1, round(users * rng.uniform(0.5, 1.5)))
            demand.append((home, place, group, people, rng.integers(people + 1) if "campus" in place else 0))

    return Scenario(
        _settings(round(0.3 * crowd * sites)),
        pd.DataFrame(links, columns=["from", "to", "mode", "minutes", "capacity", "fare"]),
        pd.DataFrame(demand, columns=["origin", "destination", "group", "users", "permits"]),
        pd.DataFrame(lots, columns=["lot", "kind", "spaces", "fee", "search_minutes"]),
        pd.DataFrame(nodes, columns=["node", "x", "y", "through", "cruising"]),
    ).with_settings(settings or {})


def random_district(seed: int, scales: tuple[float, float] = (0.05, 20.0)) -> Scenario:
    """A small synthetic district with everything drawn at random. It may have no equilibrium.

    That includes its streets, policy, prior and scales, tight or slack lots, and two or three values of time.

    Args:
        seed: The same seed gives the same district.
        scales: The range from which the logit scales are drawn.
    """
    rng = np.random.default_rng([seed, 1])
    mode, route, cruise = np.exp(rng.uniform(np.log(scales[0]), np.log(scales[1]), 3)).tolist()
    owner = float(rng.uniform(18, 40))
    external = owner if rng.random() < 0.4 else float(rng.uniform(15, 70))
    settings = {
        "groups.car_owner.value_of_time": owner,
        "groups.traffic.value_of_time": owner,
        "groups.external.value_of_time": external,
        "choice.mode_scale": mode,
        "choice.route_scale": route,
        "choice.cruise_scale": cruise,
        "choice.cruise_prior": str(rng.choice(["paths", "random_walk"])),
        "choice.routes": str(rng.choice(["efficient", "all"], p=[0.8, 0.2])),
        "policy.kind": str(rng.choice(["none", "booking", "permits"], p=[0.2, 0.2, 0.6])),
        "policy.holders_may_cruise": bool(rng.random() < 0.2),
    }
    columns, rows, origins, sites = rng.integers([2, 2, 1, 1], [6, 5, 4, 4]).tolist()
    spaces, users = float(rng.choice([0.3, 0.6, 1.5])), float(np.exp(rng.uniform(np.log(10), np.log(400))))
    return grid_district(
        columns, rows, origins, sites, seed=seed, users=users, spaces_per_driver=spaces, settings=settings
    )


def _settings(shared_spaces: int) -> dict[str, Any]:
    return {
        "name": "synthetic",
        "groups": {
            name: {
                "value_of_time": 15 if name == "carless" else 20,
                "internal": name in ("carless", "car_owner"),
                "modes": modes,
            }
            for name, modes in _GROUP_MODES.items()
        },
        "choice": {"mode_scale": 0.3, "route_scale": 1.0, "cruise_scale": 1.0, "cruise_prior": "random_walk"},
        "search": {"eta": 2.0, "power": 3.0},
        "policy": {"kind": "permits", "booking_fee": 12, "shared_spaces": shared_spaces},
    }

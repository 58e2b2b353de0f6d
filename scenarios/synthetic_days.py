"""Small seeded scenarios of format 2, in which every rule of the model turns up in some mixture."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from parkpermit.scenarios.scenario import Scenario
from parkpermit.scenarios.validation import link_nodes

Rows = list[dict[str, Any]]
_PERIODS = ("morning", "midday", "afternoon", "evening")
_SITES = ("office", "flats")


def random_day(seed: int, scales: tuple[float, float] = (0.2, 2.0), periods: int | None = None) -> Scenario:
    """A synthetic block under direct cruising, with its day, its lots and its market drawn at random.

    The settings of every policy are there, so `policy.kind` can be changed; with one period, so can
    `choice.cruising`. About one in ten has no overflow lot, and may have no equilibrium.

    Args:
        seed: The same seed gives the same scenario.
        scales: The least and the greatest logit scale, per unit of currency.
        periods: How many periods the day has, from 1 to 4. By default that is drawn too.
    """
    rng = np.random.default_rng([seed, 2])
    names = _PERIODS[: periods or rng.choice([1, 2, 3, 4], p=[0.25, 0.3, 0.3, 0.15])]
    crowd = float(np.exp(rng.uniform(np.log(15), np.log(200))))
    demand = pd.DataFrame(_demand(rng, names, crowd))
    lots = _lots(rng, crowd)
    settings = _settings(rng, scales, crowd, int(demand["permits"].sum()))
    links = pd.DataFrame(_links(rng, lots, crowd))
    return Scenario(
        settings | {"name": f"synthetic day {seed}"},
        links,
        demand,
        pd.DataFrame(lots),
        pd.DataFrame({"node": link_nodes(links)}),
        periods=pd.DataFrame({"period": names, "hours": rng.choice([0.5, 1, 2, 3], len(names))}),
        lot_periods=pd.DataFrame(_lot_periods(rng, lots, names)),
    )


def _sometimes(rng: np.random.Generator, chance: float, low: float, high: float) -> float | None:
    return round(rng.uniform(low, high), 2) if rng.random() < chance else None


def _demand(rng: np.random.Generator, names: tuple[str, ...], crowd: float) -> Rows:
    trips = [("office", "staff"), ("flats", "staff"), ("shops", "visitor")]
    extras = [*trips, ("office", "carless"), ("office", "visitor"), ("shops", "staff"), ("exit", "traffic")]
    rows = []
    for place, group in trips + [extras[pick] for pick in rng.integers(len(extras), size=len(names) + 1)]:
        arrival = rng.integers(len(names))
        users = round(crowd * rng.uniform(0.3, 1.5), rng.integers(2))
        rows.append(
            {
                "origin": rng.choice(["north", "south"]),
                "destination": place,
                "group": group,
                "users": users,
                "permits": rng.integers(int(users) + 1) if group in ("staff", "carless") else 0,
                "period": names[arrival],
                "until": names[rng.integers(arrival, len(names))],
                "outside_cost": _sometimes(rng, 0.15, 15, 45),
                "route_scale": _sometimes(rng, 0.1, 0.5, 2),
            }
        )
    return rows


def _lots(rng: np.random.Generator, crowd: float) -> Rows:
    kinds = ["booked"] * rng.integers(1, 4) + ["street", "garage"][: rng.integers(1, 3)]
    plenty = rng.choice([0.3, 0.7, 1.5])
    lots: Rows = []
    for number, kind in enumerate(kinds):
        booked = kind == "booked"
        spaces = max(2, round(crowd * plenty * rng.uniform(0.3, 1.3)))
        lots.append(
            {
                "lot": f"{kind}{number}",
                "kind": kind,
                "spaces": None if rng.random() < 0.08 else spaces,
                "fee": _sometimes(rng, 0.2 if booked else 0.7, 1, 6),
                "hourly_fee": _sometimes(rng, 0.35, 0.2, 1.5),
                "search_minutes": round(rng.uniform(0, 3), 2),
                "owner": rng.choice(_SITES) if booked and rng.random() < 0.6 else None,
                "permit_rate": _sometimes(rng, 0.2, 0.3, 2 if booked else 1),
            }
        )
    if rng.random() < 0.9:
        lots.append({"lot": "far", "kind": "overflow", "spaces": None, "fee": round(rng.uniform(2, 8), 2)})
    return lots


def _lot_periods(rng: np.random.Generator, lots: Rows, names: tuple[str, ...]) -> Rows:
    rows = []
    for lot, period in product(lots, names):
        if lot["kind"] != "overflow" and rng.random() < 0.2:
            fewer = round(lot["spaces"] * rng.uniform(0.4, 1.2)) if lot["spaces"] else None
            spaces = [0, None, fewer if lot["kind"] == "booked" else None][rng.integers(3)]
            fee = _sometimes(rng, 0.5, 0, 2)
            rows.append({"lot": lot["lot"], "period": period, "spaces": spaces, "hourly_fee": fee})
    return rows


def _links(rng: np.random.Generator, lots: Rows, crowd: float) -> Rows:
    rows: Rows = []
    tolled = 0.2 * (rng.random() < 0.35)

    def link(tail: str, head: str, mode: str, low: float, high: float, **more: object) -> None:
        rows.append({"from": tail, "to": head, "mode": mode, "minutes": rng.uniform(low, high), **more})

    def road(tail: str, head: str, low: float, high: float) -> None:
        capacity = round(crowd * rng.uniform(0.7, 2.5)) if rng.random() < 0.7 else None
        fare, rate = _sometimes(rng, 0.1, 0.2, 2), _sometimes(rng, tolled, 0.1, 0.6)
        link(tail, head, "road", low, high, capacity=capacity, fare=fare, permit_rate=rate)

    ring = [f"j{number}" for number in range(rng.integers(3, 6))]
    for here, there in zip(ring, [*ring[1:], ring[0]], strict=True):
        road(here, there, 1.5, 4)
        if rng.random() < 0.7:
            road(there, here, 1.5, 4)
    link(rng.choice(ring), "exit", "road", 1, 3)
    for home in ("north", "south"):
        for junction in rng.choice(ring, 2, replace=False):
            road(home, junction, 8, 18)
        link(home, "centre", "transit", 20, 45, fare=_sometimes(rng, 0.8, 1, 3))
    places = (*_SITES, "shops")
    for place in places:
        link("centre", place, "walk", 2, 8)
    for lot in lots:
        far = lot["kind"] == "overflow"
        for junction in rng.choice(ring, rng.integers(1, 3), replace=False):
            link(junction, lot["lot"], "road", *((6, 12) if far else (0.3, 2)))
        link(lot["lot"], rng.choice(ring), "road", 1, 2)
        sure = lot.get("owner") or rng.choice(places)
        for place in places:
            if far or place == sure or rng.random() < 0.75:
                link(lot["lot"], place, "walk", *((12, 22) if far else (1, 8)))
    return rows


def _settings(
    rng: np.random.Generator, scales: tuple[float, float], crowd: float, held: int
) -> dict[str, Any]:
    def group(internal: bool, *modes: str, stays_away: float = 0.0) -> dict[str, Any]:
        offered = [*modes, "outside"] if rng.random() < stays_away else list(modes)
        return {
            "value_of_time": shared_value or round(rng.uniform(10, 45), 1),
            "internal": internal,
            "modes": offered,
            "outside_cost": round(rng.uniform(15, 45), 1),
            "mode_penalty": {mode: _sometimes(rng, 0.2, -3, 3) for mode in offered},
        }

    shared_value = _sometimes(rng, 0.3, 12, 30)
    mode, lot, route, cruise = np.exp(rng.uniform(np.log(scales[0]), np.log(scales[1]), 4)).tolist()
    if rng.random() < 0.7:  # the order that random utility asks for
        mode, lot, route = sorted((mode, lot, route))
    floor, band = _sometimes(rng, 0.25, 0.2, 4) or 0.0, _sometimes(rng, 0.3, 0.5, 8)
    if floor and band and rng.random() < 0.4:
        band = 0.0
    issued = round(held * rng.uniform(0.2, 1)) if rng.random() < 0.6 else held
    return {
        "format": 2,
        "groups": {
            "staff": group(
                True, *(["transit"] if rng.random() < 0.8 else []), "booked", "cruise", stays_away=0.25
            ),
            "carless": group(True, "transit", stays_away=0.25),
            "visitor": group(False, "booked", "cruise", stays_away=0.6),
            "traffic": group(False, "drive", stays_away=0.25),
        },
        "choice": {
            "cruising": "direct",
            "mode_scale": mode,
            "lot_scale": lot if rng.random() < 0.75 else None,
            "route_scale": route,
            "cruise_scale": cruise,
            "cruise_prior": "random_walk",
            "routes": "all" if rng.random() < 0.15 and route > 1.5 else "efficient",
            "walk_weight": _sometimes(rng, 0.5, 1, 2.5) or 1.0,
            "search_weight": _sometimes(rng, 0.5, 1, 2) or 1.0,
        },
        "search": {"scan_minutes": _sometimes(rng, 0.6, 0.05, 0.4) or 0.1, "eta": 2.0, "power": 3.0},
        "policy": {
            "kind": str(rng.choice(["none", "booking", "permits", "optimum"], p=[0.12, 0.2, 0.5, 0.18])),
            "permits": issued,
            "auctioned": round(issued * rng.uniform(0.1, 1)) if rng.random() < 0.25 else 0,
            "permit_span": "day" if rng.random() < 0.35 else "period",
            "price_floor": floor,
            "price_ceiling": None if band is None else floor + band,
            "trade_cost": _sometimes(rng, 0.3, 0.2, 3) or 0.0,
            "holders_may_cruise": bool(rng.random() < 0.3),
            "booking_fee": round(rng.uniform(0, 8), 2),
            "shared_spaces": round(crowd * rng.uniform(0.05, 0.8)),
        },
    }

"""Builds the bundled `yu2025`, a reconstruction of the case study of Yu, Gao, Song and Du (2025).

    python tools/build_yu2025.py [--fit] [--out FOLDER]

Spaces, demand, permits, values of time, fees and cruising scales are the paper's. Its streets and times are
not published, so the district is synthetic. `--fit` estimates the three values of `Fitted` again.
"""

import argparse
import math
from collections.abc import Iterator
from itertools import pairwise, product
from pathlib import Path
from tomllib import loads
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from parkpermit import storage
from parkpermit.scenarios import Scenario
from parkpermit.solvers import solve

Link = tuple[str, str, str, float, int | None, int | None]


class Fitted(NamedTuple):
    subway_minutes: float = 60.0  # from a home station to the district, waiting included
    gate_minutes: float = 14.2  # added to a walk from a private area's lot to a workplace outside it
    mode_scale: float = 0.277


LEAST, MOST = Fitted(20, 0, 0.2), Fitted(60, 15, 1.0)

# Table 1's spaces. Then ours: position in metres, and the junctions by which cars come and go.
LOTS = {
    "NPA1_BP1": (100, 1400, 1380, "D4", None),
    "NPA1_BP2": (190, 1110, 1110, "C3", None),
    "NPA2_BP1": (860, 890, 1110, "C3", None),
    "NPA2_BP2": (580, 610, 1390, "B4", None),
    "NPA3_BP1": (220, 1110, 390, "C2", None),
    "NPA3_BP2": (80, 1400, 120, "D1", None),
    "NPA4_BP1": (300, 890, 110, "C1", None),
    "NPA4_BP2": (400, 610, 390, "B2", None),
    "NPA5_BP1": (160, 110, 390, "A2", None),
    "NPA5_BP2": (110, 390, 110, "B1", None),
    "SP1": (50, 280, 920, "A3", "B3"),
    "SP2": (70, 1920, 1250, "E4", "E3"),
    "SP3": (40, 2580, 1250, "F3", "F4"),
    "SP4": (60, 1920, 250, "E2", "E1"),
    "SP5": (80, 2580, 250, "F1", "F2"),
    "GP1": (400, 1860, 880, "E3", "E3"),
    "GP2": (500, 2360, 880, "F3", "F3"),
    "GP3": (300, 2130, 620, "E2", "E2"),
}
# Table 2, the same from either origin: users and permit holders of each group. Then our position.
DESTINATIONS = {
    "d1": ({"carless": (140, 95), "car_owner": (160, 110)}, 1250, 1250),
    "d2": ({"carless": (250, 210), "car_owner": (360, 340)}, 750, 1250),
    "d3": ({"carless": (110, 45), "car_owner": (160, 140)}, 1250, 250),
    "d4": ({"carless": (100, 90), "car_owner": (160, 120)}, 750, 250),
    "d5": ({"carless": (150, 40), "car_owner": (160, 110)}, 250, 250),
    "d6": ({"external": (250, None)}, 250, 1250),
    "d7": ({"external": (550, None)}, 2250, 1250),
    "d8": ({"external": (450, None)}, 2250, 250),
}
EPSILON = {"o1": 0.1, "o2": 1.0}
FEE = 20

JUNCTIONS = {f"{'ABCDEF'[x]}{y + 1}": (500 * x, 500 * y) for x, y in product(range(6), range(4))}
STATIONS = {"West": (500, 750), "Centre": (1250, 750)}
# The origins and the distant lot are drawn at the district's edge, not at their distance.
OUTSIDE = {"o2": (-550, 1050), "o1": (3050, 450), "DP": (2950, 1650)}
OUTSIDE |= {"o2_station": (-400, 750), "o1_station": (2900, 750)}
APPROACHES = {"o1": ("F2", "F1"), "o2": ("A3", "A4")}
PLACES = (
    JUNCTIONS
    | STATIONS
    | OUTSIDE
    | {name: lot[1:3] for name, lot in LOTS.items()}
    | {name: place[1:] for name, place in DESTINATIONS.items()}
)
WALKING_LIMIT = 900  # metres in a straight line
WALKING_SPEED = 80 / 1.25  # metres of straight line a minute

SETTINGS = """\
# A reconstruction of the case study in Yu, Gao, Song and Du (2025), "Equitable tradable parking permit
# scheme for shared nonpublic parking management", doi:10.1016/j.tra.2025.104419 (CC BY 4.0).
# From the paper: spaces, demand, permits, values of time, fees and the cruising scales in demand.csv.
# Synthetic: the streets, every time and fare, and the other scales.
format = 1
name = "yu2025 (reconstruction)"
currency = "CNY"

[groups.carless]  # the paper's Group (1)
value_of_time = 15  # per hour
internal = true  # works in a private area, so may hold a permit and counts for equity
modes = ["transit"]

[groups.car_owner]  # the paper's Group (2)
value_of_time = 20
internal = true
modes = ["transit", "booked", "cruise"]

[groups.external]
value_of_time = 20
internal = false
modes = ["booked", "cruise"]

[choice]  # logit scales, per CNY
mode_scale = {mode_scale}
route_scale = 1.0
cruise_scale = 1.0
cruise_prior = "random_walk"

[roads]
bpr_alpha = 0.15
bpr_power = 4

[search]  # a visit to a public lot takes search_minutes * (1 + eta * occupancy ** power)
eta = 2.0
power = 3.0

[policy]
kind = "permits"  # or "none", "booking"
permits = 2600
booking_fee = {fee}  # this and the next are for "booking"
shared_spaces = 600
"""


def roads() -> Iterator[Link]:
    for (one, (x, y)), (other, there) in product(JUNCTIONS.items(), repeat=2):
        if math.dist((x, y), there) == 500:
            main = y in (500, 1000) if y == there[1] else x in (0, 1000, 2500)
            yield (one, other, "road", 0.8, 1200, None) if main else (one, other, "road", 1.2, 700, None)
    for origin, (first, second) in APPROACHES.items():
        yield origin, first, "road", 16, 1500, None
        yield origin, second, "road", 18, 1000, None
    for lot, (*_, way_in, way_out) in LOTS.items():
        yield way_in, lot, "road", 0.6, None, None
        if way_out:
            yield lot, way_out, "road", 0.6, None, None
    yield "F4", "DP", "road", 10, None, None


def subway(minutes: float) -> Iterator[Link]:
    for origin, line in (("o1", ["Centre", "West"]), ("o2", ["West", "Centre"])):
        yield origin, f"{origin}_station", "walk", 8, None, None
        yield f"{origin}_station", line[0], "transit", minutes, None, 7
        for one, other in pairwise(line):
            yield one, other, "transit", 2, None, None


def walks(gate_minutes: float) -> Iterator[Link]:
    for place, (groups, *_) in DESTINATIONS.items():
        outside = "external" in groups
        for start in [*LOTS, *([] if outside else STATIONS)]:
            metres = math.dist(PLACES[start], PLACES[place])
            if metres <= WALKING_LIMIT:
                gate = gate_minutes if outside and start.startswith("NPA") else 0
                yield start, place, "walk", round(metres / WALKING_SPEED, 1) + gate, None, None
        yield "DP", place, "walk", 30, None, None


def tables(fitted: Fitted) -> dict[str, pd.DataFrame]:
    kinds = {"NP": ("booked", None, 2), "SP": ("street", FEE, 2), "GP": ("garage", FEE, 3)}
    lots = [(lot, kinds[lot[:2]][0], spaces, *kinds[lot[:2]][1:]) for lot, (spaces, *_) in LOTS.items()]
    demand = [
        (origin, place, group, users, permits, None if group == "carless" else epsilon)
        for (origin, epsilon), (place, (groups, *_)) in product(EPSILON.items(), DESTINATIONS.items())
        for group, (users, permits) in groups.items()
    ]
    frames = {
        "links": pd.DataFrame(
            [*roads(), *subway(fitted.subway_minutes), *walks(fitted.gate_minutes)],
            columns=["from", "to", "mode", "minutes", "capacity", "fare"],
        ),
        "lots": pd.DataFrame(
            [*lots, ("DP", "overflow", None, FEE, 0)],
            columns=["lot", "kind", "spaces", "fee", "search_minutes"],
        ),
        "demand": pd.DataFrame(
            demand, columns=["origin", "destination", "group", "users", "permits", "cruise_scale"]
        ),
        "nodes": pd.DataFrame([(node, *at) for node, at in PLACES.items()], columns=["node", "x", "y"]),
    }
    whole = dict.fromkeys(["capacity", "fare", "spaces", "fee", "permits"], "Int64")
    return {name: f.astype({c: t for c, t in whole.items() if c in f}) for name, f in frames.items()}


def settings(fitted: Fitted) -> str:
    return SETTINGS.format(mode_scale=fitted.mode_scale, fee=FEE)


def figures(fitted: Fitted) -> dict[str, float]:
    """What Table 3 gives under permits, as far as it can be met."""
    result = solve(Scenario(loads(settings(fitted)), **tables(fitted)), "reduced")
    people = result.classes.groupby("group").sum(numeric_only=True)
    owners = people.loc["car_owner"]
    return {
        "price": result.permit_price or 0.0,
        "shared": people["booked"]["external"],
        "subway": owners["transit"] / owners["users"],
        "cruising": owners["cruise"] / owners["users"],
    }


def fit() -> Fitted:
    # Each miss is counted in units of the published figure's last digit.
    published, digit = np.array([11.96, 647, 0.021, 0.002]), np.array([0.01, 1, 0.001, 0.001])
    best = least_squares(
        lambda values: (list(figures(Fitted(*values.tolist())).values()) - published) / digit,
        np.add(LEAST, MOST) / 2,
        bounds=(LEAST, MOST),
        x_scale=np.subtract(MOST, LEAST),
        diff_step=1e-3,
        max_nfev=60,
    )
    return Fitted(*(round(value, places) for value, places in zip(best.x.tolist(), (2, 1, 3), strict=True)))


def write(fitted: Fitted, folder: Path) -> None:
    storage.write_text(folder / "scenario.toml", settings(fitted))
    for name, frame in tables(fitted).items():
        storage.write_table(frame.round(2), folder / f"{name}.csv")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Build the bundled yu2025 reconstruction.")
    parser.add_argument("--fit", action="store_true", help="estimate the fitted values again")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "scenarios/bundled/yu2025")
    options = parser.parse_args()
    values = fit() if options.fit else Fitted()
    write(values, options.out)
    print(values, {name: round(float(value), 4) for name, value in figures(values).items()})

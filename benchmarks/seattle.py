"""A forecast of real behaviour: Seattle's kerbs are fitted in 2016, and priced as in 2017.

    python -m benchmarks.seattle [--only-defaults] [--jobs 2]

It reads $PARKPERMIT_DATA/data/seattle/before_after.csv, as docs/validation.md lays out.
"""

import argparse
import logging
import os
import time
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import print_table
from parkpermit.execution.executor import Executor
from parkpermit.experiments import calibrate
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.importers.attaching.defaults import SCALES_PER_MINUTE
from parkpermit.solvers import solve

# All of these were fixed before any forecast was made. In alphabetical order, every other zone is held out.
HELD_OUT = ("Belltown South", "CommercialCore Retail", "DennyTriangle North")
SCALES = [(mode, mode * times) for mode, times in product((0.01, 0.02, 0.04, 0.08), (1, 2, 4))]
DEFAULTS = SCALES_PER_MINUTE["mode_scale"], SCALES_PER_MINUTE["lot_scale"]
VALUE_OF_TIME, STAY_HOURS, SHARE_WHO_PARK = 20.0, 1.5, 0.5
CELL_METRES, FARTHEST_METRES, DETOUR, METRES_A_MINUTE = 200, 400, 1.3, 80
EMPTIEST, FULLEST = 0.01, 0.9  # paid time can be 0, and can exceed the spaces, but the model's cars cannot

Scales = tuple[float, float]


def kerbs(faces: pd.DataFrame, scales: Scales) -> tuple[Scenario, pd.Series]:
    """One time band in 2016, and its cars. People go to the cells of a grid, and park or stay away."""
    lot = "face " + faces["key"].astype(str)
    cars = faces["occ_2016"].clip(lower=EMPTIEST) * faces["spaces"]
    metres = 111_200 * np.column_stack([faces["lon"] * np.cos(np.radians(faces["lat"].mean())), faces["lat"]])
    cells, cell_of = np.unique(metres // CELL_METRES, axis=0, return_inverse=True)
    places = np.array([f"cell {number}" for number in range(len(cells))])
    distance = np.linalg.norm(metres[:, None] - (cells + 0.5) * CELL_METRES, axis=2)
    near, place = np.nonzero(distance <= FARTHEST_METRES)
    walks = {"from": lot.to_numpy()[near], "to": places[place], "mode": "walk"}
    links = [
        pd.DataFrame({"from": "home", "to": lot, "mode": "road", "minutes": 0.0}),
        pd.DataFrame(walks | {"minutes": DETOUR * distance[near, place] / METRES_A_MINUTE}),
    ]
    lots = {"lot": lot, "kind": "street", "fee": STAY_HOURS * faces["rate_2016"], "constant": 0.0}
    lots |= {"spaces": np.maximum(faces["spaces"], np.ceil(cars / FULLEST)), "size": faces["spaces"]}
    users = np.bincount(cell_of.ravel(), cars) / SHARE_WHO_PARK
    # The constants make up for any outside cost, so it only sets where the fit starts.
    visitor = {"value_of_time": VALUE_OF_TIME, "internal": False, "modes": ["cruise", "outside"]}
    choice = {"cruising": "direct", "scales_per": "minute", "lot_size": "size", "route_scale": 1.0}
    settings = {
        "format": 2,
        "groups": {"visitor": visitor | {"outside_cost": 0.0}},
        "choice": choice | {"mode_scale": scales[0], "lot_scale": scales[1]},
        "policy": {"kind": "none"},
        "rules": {"constant": {"on": "lot", "cost": "constant", "account": "taste"}},
    }
    demand = pd.DataFrame({"origin": "home", "destination": places, "group": "visitor", "users": users})
    return Scenario(settings, pd.concat(links, ignore_index=True), demand, pd.DataFrame(lots)), cars


def forecast(faces: pd.DataFrame, scales: Scales) -> pd.DataFrame:
    """The change in each face's occupancy, in points, with what the fit came to."""
    logging.getLogger("parkpermit").setLevel(logging.ERROR)
    scenario, cars = kerbs(faces, scales)
    counts = {"measure": "present", "lot": scenario.lots["lot"], "value": cars.to_numpy()}
    began = time.process_time()
    fit = calibrate(
        scenario, pd.DataFrame(counts).assign(error=0.05 * faces["spaces"].to_numpy()), ["lots.each.constant"]
    )
    seconds, before = time.process_time() - began, fit.results["none"]
    repriced = fit.scenario.lots.assign(fee=STAY_HOURS * faces["rate_2017"].to_numpy())
    after = solve(fit.scenario.replace(lots=repriced), "reduced", start=before)
    in_points = 100 / faces["spaces"].to_numpy()
    return faces[[]].assign(
        change=in_points * (after.lots["present"] - before.lots["present"]).to_numpy(),
        misfit=in_points * (before.lots["present"].to_numpy() - cars.to_numpy()),
        elasticity=before.fee_elasticity,
        seconds=seconds,
    )


def by_zone_and_band(data: pd.DataFrame, by_face: pd.Series) -> pd.Series:
    groups = [data["zone"], data["band"]]
    return (by_face * data["spaces"]).groupby(groups).sum() / data["spaces"].groupby(groups).sum()


def misses(data: pd.DataFrame, change: pd.Series | float, held_out: pd.Series, trend: bool) -> pd.Series:
    """For each face. The trend is the mean miss of the zones and bands that are not held out."""
    miss = 100 * (data["occ_2017"] - data["occ_2016"]) - change
    return miss - by_zone_and_band(data[~held_out], miss[~held_out]).mean() if trend else miss


def root_mean_square(values: pd.Series) -> float:
    return float(np.sqrt((values**2).mean()))


def error(data: pd.DataFrame, miss: pd.Series, counted: pd.Series) -> float:
    return root_mean_square(by_zone_and_band(data[counted], miss[counted]))


def chosen(data: pd.DataFrame, changes: dict[Scales, pd.Series], held_out: pd.Series) -> Scales:
    return min(
        changes, key=lambda scales: error(data, misses(data, changes[scales], held_out, True), ~held_out)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only-defaults", action="store_true", help="choose no scales: a short run")
    parser.add_argument("--jobs", type=int, default=1)
    given = parser.parse_args()
    root = Path(os.environ.get("PARKPERMIT_DATA", "."))
    paths = [folder / "seattle" / "before_after.csv" for folder in (root / "data", root)]
    if not (path := next((path for path in paths if path.exists()), None)):
        parser.error("set PARKPERMIT_DATA to a folder that holds data/seattle/before_after.csv")
    data = pd.read_csv(path)
    tried = list(dict.fromkeys([DEFAULTS, *([] if given.only_defaults else SCALES)]))
    runs = list(product(tried, data["band"].unique()))
    with Executor(given.jobs) as executor:
        bands = executor.map(lambda run: forecast(data[data["band"] == run[1]], run[0]), runs)
    found = {
        scales: pd.concat(
            band for run, band in zip(runs, bands, strict=True) if run[0] == scales
        ).sort_index()
        for scales in tried
    }
    changes, held_out = {scales: one["change"] for scales, one in found.items()}, data["zone"].isin(HELD_OUT)

    def fitted(scales: Scales) -> list[object]:
        one, miss = found[scales], misses(data, changes[scales], held_out, True)
        figures = one["elasticity"].mean(), error(data, miss, ~held_out), error(data, miss, held_out)
        return [*scales, *(f"{x:.2f}" for x in (*figures, one["misfit"].abs().max(), one["seconds"].mean()))]

    header = ["mode_scale", "lot_scale", "fee elasticity", "error with a trend, other zones", "held out"]
    print_table([*header, "worst miss in 2016", "seconds a fit"], map(fitted, sorted(tried)))

    def scored(label: str, change_for, trend: bool) -> list[object]:
        """On the fixed split; and with each zone held out in turn."""
        miss = misses(data, change_for(held_out), held_out, trend)
        zones = (data["zone"] == zone for zone in data["zone"].unique())
        in_turn = pd.concat(misses(data, change_for(zone), zone, trend)[zone] for zone in zones)
        figures = (
            error(data, miss, held_out),
            error(data, miss, held_out & (data["rate_2017"] != data["rate_2016"])),
            root_mean_square(miss[held_out]),
            root_mean_square(by_zone_and_band(data, in_turn.sort_index())),
        )
        return [label + ", with the trend" if trend else label, *(f"{figure:.2f}" for figure in figures)]

    forecasts = {
        "No change": lambda held: 0.0,
        "Chosen scales {:g} and {:g}".format(*chosen(data, changes, held_out)): (
            lambda held: changes[chosen(data, changes, held)]
        ),
        "Default scales {:g} and {:g}".format(*DEFAULTS): lambda held: changes[DEFAULTS],
    }
    print("\nRoot mean square errors of the change in occupancy, in points.\n")
    print_table(
        [
            "forecast",
            "held-out zones and bands",
            "those repriced",
            "held-out faces",
            "each zone held out in turn",
        ],
        (
            scored(label, change_for, trend)
            for label, change_for in forecasts.items()
            for trend in (False, True)
        ),
    )


if __name__ == "__main__":
    main()

"""Public networks, imported and solved, beside their published flows.

    python -m benchmarks.validation [DATA_FOLDER]

The folder (by default $PARKPERMIT_DATA/data) holds tntp/ and gmns/lima/, as docs/validation.md lays out.
"""

import logging
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import print_table, use_one_core, verdict
from parkpermit.scenarios import ParkPermitError, Scenario, import_gmns, import_tntp
from parkpermit.solvers import solve

WEIGHTS = {"ChicagoSketch": {"toll_weight": 0.02, "distance_weight": 0.04}}
# The network, its routes, its scale per minute, and the largest relative difference allowed on any link.
RUNS = (
    ("SiouxFalls", "efficient", 1, None),
    ("SiouxFalls", "efficient", 50, None),
    ("SiouxFalls", "all", 1, None),
    ("SiouxFalls", "all", 5, None),
    ("SiouxFalls", "all", 50, 0.005),
    ("Anaheim", "efficient", 1, None),
    ("Anaheim", "all", 5, None),
    ("Anaheim", "all", 50, None),
    ("ChicagoSketch", "efficient", 1, None),
    ("ChicagoSketch", "efficient", 5, None),
    ("ChicagoSketch", "all", 50, None),
)
HEADER = (
    "network",
    "routes",
    "scale",
    "against",
    "residual",
    "flow differs",
    "largest",
    "total cost",
    "target",
)


def published(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Each link's flow and cost in a NAME_flow.tntp, which lists the links in the network's order."""
    return tuple(np.loadtxt(path, skiprows=1, usecols=(2, 3), unpack=True))


def total_cost(scenario: Scenario, flow: np.ndarray) -> float:
    links, roads = scenario.links, scenario.settings.roads
    load = np.nan_to_num(flow / links["capacity"]) ** links["bpr_power"].fillna(roads.bpr_power)
    return float(
        flow @ (links["minutes"] * (1 + links["bpr_alpha"].fillna(roads.bpr_alpha) * load) + links["fare"])
    )


def compared(
    scenario: Scenario, against: str, theirs: np.ndarray | None, target: float | None = None
) -> tuple:
    choice = scenario.settings.choice
    start = (scenario.settings.name, choice.routes, f"{choice.route_scale:g}", against)
    try:
        result = solve(scenario, "reduced")
    except ParkPermitError as error:
        return (*start, f"exit {error.exit_code}", "", "", "", "" if target is None else verdict(False))
    if theirs is None:
        return (*start, f"{result.residual:.0e}", "", "", "", "")
    ours = result.links["flow"].to_numpy()
    gap = np.abs(ours - theirs)
    worst = (gap / np.maximum(theirs, 1)).max()
    return (
        *start,
        f"{result.residual:.0e}",
        f"{100 * gap.sum() / theirs.sum():.2f}%",
        f"{gap.max():,.1f}",
        f"{total_cost(scenario, ours) / total_cost(scenario, theirs) - 1:+.2%}",
        ""
        if target is None
        else f"{worst:.1e} of a link's flow, {target:g} allowed: {verdict(worst <= target)}",
    )


def rows(data: Path) -> Iterator[tuple]:
    def network(name: str, routes: str, scale: float) -> Scenario:
        files = (data / f"tntp/{name}_{part}.tntp" for part in ("net", "trips"))
        scenario = import_tntp(*files, **WEIGHTS.get(name, {}))
        return scenario.with_settings({"choice.routes": routes, "choice.route_scale": scale})

    if (logit := data / "tntp/SiouxFalls_logit_scale1.csv").exists():
        yield compared(
            network("SiouxFalls", "all", 1), "ngev-mte", pd.read_csv(logit)["flow"].to_numpy(), 1e-5
        )
    for name in ("SiouxFalls", "Anaheim"):
        if (dial := data / f"tntp/{name}_dial_scale1.csv").exists():
            yield compared(
                network(name, "efficient", 1), "tap-sue", pd.read_csv(dial)["flow"].to_numpy(), 1e-4
            )
    for name, routes, scale, target in RUNS:
        flow = published(data / f"tntp/{name}_flow.tntp")[0]
        yield compared(network(name, routes, scale), "user equilibrium", flow, target)
    lima = import_gmns(data / "gmns/lima", length_unit="foot")
    if (sample := data / "gmns/lima/linkflow.csv").exists():
        theirs = pd.read_csv(sample)["matrix_tot"].fillna(0).to_numpy()  # in the order of link.csv
        for scale in (1, 50):
            yield compared(lima.with_settings({"choice.route_scale": scale}), "AequilibraE", theirs)
    else:
        yield compared(lima, "nothing", None)


def main() -> None:
    data = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(os.environ.get("PARKPERMIT_DATA", ""), "data")
    if not (data / "tntp").is_dir():
        sys.exit(f"{data} holds no tntp/ folder; see docs/validation.md for where to get the networks")
    use_one_core()
    logging.getLogger("parkpermit").setLevel(logging.ERROR)
    print_table(HEADER, rows(data))


if __name__ == "__main__":
    main()

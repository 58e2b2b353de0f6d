"""Two other assignment tools, run on through traffic. Each returns its seconds and link flows."""

import contextlib
import io
import os
import sys
import time
import warnings
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd

from parkpermit.scenarios import Scenario


def ngev_mte(clone: Path, scenario: Scenario, exact: np.ndarray, accuracy: float) -> tuple[float, np.ndarray]:
    """Partial linearisation at a logit scale of 1, stopped as soon as every flow is within `accuracy`."""
    sys.path.insert(0, str(clone))
    # The path is not enough for its `core`, which loses to our own folder of that name.
    sys.modules["core"] = package = ModuleType("core")
    package.__path__ = [str(clone / "core")]
    vars(np).update(int=int, float=float)  # it was written for NumPy 1
    from core.assignment_models import Primal
    from core.graph import Graph
    from core.loading_models import LogitMCA
    from core.optimizers import LineSearch

    links, demand = scenario.links, scenario.demand
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        graph = Graph()
        graph.build_graph(
            pd.DataFrame({"node_id": sorted(scenario.nodes["node"].astype(int)), "x": 0, "y": 0}),
            links[["from", "to", "minutes", "capacity"]].astype(float).reset_index(names="link_id"),
        )
        graph.set_od_flows(demand[["origin", "destination"]].astype(int).assign(flow=demand["users"]))
        began = time.perf_counter()
        graph.compute_shortest_paths()
        assignment = Primal(
            graph,
            line_search=LineSearch("PL", 1e-3),
            beta=[0.15, 4.0],
            threshold=[accuracy, 1.0, 1.0, 1.0],
            m_min=0,
            m_max=500,
            ref_data={"flow": exact, "cost": links["minutes"]},
        )
        assignment.solve(LogitMCA(graph, syntax="Logit", theta=1.0))
    return time.perf_counter() - began, assignment.X[max(assignment.X)]


def aequilibrae(scenario: Scenario, gap: float) -> tuple[float, np.ndarray]:
    """Bi-conjugate Frank-Wolfe to a user equilibrium."""
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    warnings.simplefilter("ignore")
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    links, demand = scenario.links, scenario.demand
    origin, destination = (demand[end].astype(int).to_numpy() for end in ("origin", "destination"))
    zones = np.union1d(origin, destination)
    graph = Graph()
    graph.network = links[["capacity", "bpr_alpha", "bpr_power"]].assign(
        link_id=np.arange(len(links)) + 1,
        a_node=links["from"].astype(int),
        b_node=links["to"].astype(int),
        direction=1,
        minutes=links["minutes"].clip(lower=1e-6),  # it refuses zero
    )
    trips = AequilibraeMatrix()
    trips.create_empty(zones=len(zones), matrix_names=["trips"], memory_only=True)
    trips.index[:] = zones
    trips.matrices[:] = 0
    trips.matrices[np.searchsorted(zones, origin), np.searchsorted(zones, destination), 0] = demand["users"]
    trips.computational_view(["trips"])

    began = time.perf_counter()
    graph.prepare_graph(zones)
    graph.set_graph("minutes")
    graph.set_blocked_centroid_flows(not scenario.nodes["through"].all())
    assignment = TrafficAssignment()
    assignment.set_classes([TrafficClass("cars", graph, trips)])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "bpr_alpha", "beta": "bpr_power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("minutes")
    assignment.set_algorithm("bfw")
    assignment.set_cores(1)
    assignment.max_iter, assignment.rgap_target = 5000, gap
    assignment.execute()
    seconds = time.perf_counter() - began
    if assignment.assignment.rgap > gap:
        raise RuntimeError(f"AequilibraE stopped at a gap of {assignment.assignment.rgap:g}")
    return seconds, assignment.results()["PCE_tot"].sort_index().to_numpy()

"""What every formulation has: the flows, and the linear constraints among them.

Numbers in brackets are equations of Yu, Gao, Song and Du (2025). The indices are described in `layout`.
"""

from collections import defaultdict
from typing import Any

import pyomo.environ as pyo

from parkpermit.models.formulations import Kind, Model
from parkpermit.models.formulations.layout import Key, Layout
from parkpermit.models.problem import Problem

__all__ = ["add_flow_conservation", "add_limits", "arc_flows", "flow_model"]

# Added to every flow under a logarithm. Solvers let a variable pass its bound, Ipopt by 1e-8.
TRACE = 2e-8


def flow_model(problem: Problem) -> Model:
    """A model of the flows alone, with no objective.

    mode_flow[row, class, mode]       q: the people of a class who take a mode
    lot_flow[row, "booked", lot]      the row's people who book a lot
    route_flow[trip, from, to]        x: the people on a link, of one mode, target, value of time and scale
    link_flow[from, to]               everyone on a link
    visits[lot], parked[lot]          sums of link flows
    """
    model = pyo.ConcreteModel(problem.scenario.settings.name)
    model.formulation_kind = Kind.PROGRAM
    model.layout = layout = Layout(problem)
    for name in ("points", "arcs", "links", "delays"):
        model.add_component(name, pyo.Set(initialize=list(getattr(layout, name)), dimen=None))
    model.lots = pyo.Set(initialize=layout.lots, dimen=1)
    model.limited_lots = pyo.Set(initialize=list(layout.spaces), dimen=1)
    for family in ("mode_flow", "lot_flow", "route_flow"):
        keys = pyo.Set(
            initialize=[key for key, arc in layout.arcs.items() if arc.family == family], dimen=None
        )
        model.add_component(family, pyo.Var(keys, within=pyo.NonNegativeReals))
    _add_link_flows(model)
    _add_lot_use(model)
    # For each delay, at the loads of the last solve: its exact minutes, and how far its curve fell short.
    model.last_minutes = pyo.Param(model.delays, mutable=True, initialize=0.0)
    model.curve_error = pyo.Param(model.delays, mutable=True, initialize=0.0)
    return model


def arc_flows(model: Model) -> dict[Key, Any]:
    """The variable of every arc."""
    return {**dict(model.route_flow.items()), **dict(model.lot_flow.items()), **dict(model.mode_flow.items())}


def load_of(model: Model, delay: Key) -> Any:
    return model.link_flow[delay[1:]] if delay[0] == "road" else model.visits[delay[1]]


def bookings(model: Model) -> Any:
    """The bookings that count against the policy's limit."""
    return sum(flow for key, flow in model.lot_flow.items() if model.layout.arcs[key].in_market)


def split(flow: dict[Key, Any], arcs: list[Key]) -> tuple[list[Any], Any]:
    """The flows that leave a point and their total, as they stand under logarithms."""
    parts = [flow[arc] + TRACE for arc in arcs]
    return parts, sum(flow[arc] for arc in arcs) + TRACE * len(arcs)


def add_flow_conservation(model: Model) -> None:
    """At each point, those who leave are those who start there or arrive (11, A5):

    sum of x over arcs out - sum of x over arcs in = people who start here
    """
    flow, points = arc_flows(model), model.layout.points

    def conserved(_: Model, *key: str) -> Any:
        point = points[key]
        return sum(flow[a] for a in point.arcs_out) - sum(flow[a] for a in point.arcs_in) == point.arrivals

    model.flow_conservation = pyo.Constraint(model.points, rule=conserved)


def add_limits(model: Model) -> None:
    """parked[lot] <= spaces (27, 28), and bookings <= permits or shared spaces (A27)."""
    layout = model.layout
    model.lot_limit = pyo.Constraint(
        model.limited_lots, rule=lambda m, lot: m.parked[lot] <= layout.spaces[lot]
    )
    if layout.has_market:
        model.add_component(
            layout.market, pyo.Constraint(expr=bookings(model) <= layout.problem.policy.limit)
        )


def _add_link_flows(model: Model) -> None:
    """link_flow[i, j] = the sum of x over the arcs on that link (18). It is fixed at 0 if there are none."""
    on_link = defaultdict(list)
    for key, flow in arc_flows(model).items():
        on_link[model.layout.arcs[key].link].append(flow)
    model.link_flow = pyo.Var(model.links)
    model.link_total = pyo.Constraint(
        model.links,
        rule=lambda m, *link: (
            m.link_flow[link] == sum(on_link[link]) if link in on_link else pyo.Constraint.Skip
        ),
    )
    for link in model.links:
        if link not in on_link:
            model.link_flow[link].fix(0.0)


def _add_lot_use(model: Model) -> None:
    """visits[lot] = the flow on the links into it;  parked[lot] = the flow on the walks out of it."""
    layout = model.layout
    links = layout.problem.network.links
    for name, lot_of_link in (("visits", links.visited_lot), ("parked", links.parked_lot)):
        totals: dict[str, Any] = dict.fromkeys(layout.lots, 0.0)
        for link, lot in zip(layout.links, lot_of_link.tolist(), strict=True):
            if lot >= 0:
                totals[layout.lots[lot]] += model.link_flow[link]
        model.add_component(name, pyo.Expression(model.lots, initialize=totals))

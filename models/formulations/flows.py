"""What every formulation has: the flows, and the linear constraints among them.

Numbers in brackets are equations of Yu, Gao, Song and Du (2025). The sets are described in `sets`, and the
`Param`s in `parameters`. [t] stands for a period, where the day has several.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from parkpermit.models.arrays import Ints
from parkpermit.models.formulations.components import arc_flows, set_of, weighted
from parkpermit.models.formulations.costs import add_rules_to_read
from parkpermit.models.formulations.delays import add_corrections, add_rooms, add_rule_delays
from parkpermit.models.formulations.kinds import Key, Kind, Model
from parkpermit.models.formulations.layout import ModelIndex
from parkpermit.models.formulations.limits import add_limit, add_use
from parkpermit.models.formulations.parameters import add_parameters, class_size
from parkpermit.models.formulations.sets import add_sets
from parkpermit.models.parking.problem import Problem

__all__ = ["add_flow_conservation", "add_limits", "arc_flows", "flow_model"]

# Added to every flow under a logarithm. Solvers let a variable pass its bound, Ipopt by 1e-8.
TRACE = 2e-8


def flow_model(problem: Problem) -> Model:
    """A model of the sets, the `Param`s and the flows, with no objective.

        mode_flow[row, class, mode]        q: the people of a class who take a mode
        nest_flow, period_flow             likewise, where there are nests of modes or a choice of period
        lot_flow[row, mode, lot]           the row's people who pick a lot before they set out
        route_flow[commodity, from, to]    x: those on a link, of one mode, target, value of time and scale
        link_flow[from, to, [t]]           the vehicles on a road, and the people on any other link
        visits, parked, present[lot, [t]]  the cars that enter a lot, that park there, and that stand there
        permits_used[[t]]                  or guests_present, or rule_NAME_used: what counts against a limit

    Args:
        problem: The compiled scenario, as a formulation's builder is given it.
    """
    model = pyo.ConcreteModel(problem.scenario.settings.name)
    model.formulation_kind = Kind.PROGRAM
    model.layout = ModelIndex(problem)
    add_sets(model)
    add_parameters(model)
    for choice in model.layout.choices:
        arcs = model.component(f"{choice}_choices")
        model.add_component(f"{choice}_flow", pyo.Var(arcs, within=pyo.NonNegativeReals))
    _add_link_flows(model)
    _add_lot_use(model)
    for family in model.layout.rule_limits.values():
        add_use(model, family)
    add_rule_delays(model)
    add_rules_to_read(model)
    add_corrections(model)
    return model


def entering(model: Model, flow: Mapping[Key, Any], key: Key) -> Any:
    """The people who come to a point. A class's start there; the others come by an earlier choice."""
    point = model.layout.points[key]
    return class_size(model, key) if point.choice == "mode" else sum(flow[arc] for arc in point.arcs_in)


class Split(NamedTuple):
    """The flows that leave a point and their total, as they stand under logarithms."""

    parts: list[Any]
    total: Any


def split(flow: dict[Key, Any], arcs: list[Key]) -> Split:
    return Split([flow[arc] + TRACE for arc in arcs], sum(flow[arc] for arc in arcs) + TRACE * len(arcs))


def add_flow_conservation(model: Model) -> None:
    """At each point, those who leave are those who come (11, A5):

        a class        sum over modes of mode_flow = holders, or users - holders
        a nest         sum over lots of lot_flow = the mode's mode_flow, over the row's classes
        a route node   sum of route_flow out = sum of route_flow in + those who set out from there

    Args:
        model: A model that began as `flow_model`.
    """
    flow, points = arc_flows(model), model.layout.points

    def conserved(m: Model, who: str, where: str) -> Any:
        leaving = sum(flow[arc] for arc in points[who, where].arcs_out)
        coming = entering(m, flow, (who, where))
        return leaving == coming if points[who, where].choice == "mode" else leaving - coming == 0

    model.flow_conservation = pyo.Constraint(model.points, rule=conserved)


def add_limits(model: Model) -> None:
    """The lots' spaces, the limits of the policy's rules, and the room that is left below each pole.

    Args:
        model: A model that began as `flow_model`.
    """
    for family in model.layout.limit_families:
        add_limit(model, family)
    add_rooms(model)


def _add_link_flows(model: Model) -> None:
    """link_flow = the sum of x over the arcs on that link (18), a person on a road being 1 / occupancy.

    It is fixed at 0 if there are none.
    """
    on_link, links = defaultdict(list), getattr(model, "link_periods", model.links)
    share = model.layout.problem.link_share.tolist()
    for key, flow in arc_flows(model).items():
        arc = model.layout.arcs[key]
        if arc.link:
            on_link[arc.link].append(share[arc.leg] * flow)
    model.link_flow = pyo.Var(links)
    model.link_total = pyo.Constraint(links)
    for link in links:
        if link in on_link:
            model.link_total[link] = model.link_flow[link] == sum(on_link[link])
        else:
            model.link_flow[link].fix(0.0)


def _add_lot_use(model: Model) -> None:
    """visits = the flow on the links into a lot;  parked = the flow on the onward links, less passengers.

    present = those who parked in this period, and those who stay on from earlier ones.
    """
    layout, flow = model.layout, arc_flows(model)
    links, lots = layout.problem.network.links, getattr(model, "lot_periods", model.lots)
    visits, parked = _on_links_of(model, links.visited_lot), _on_links_of(model, links.parked_lot)
    _count_cars(model, visits, layout.problem.visited_lot)
    _count_cars(model, parked, layout.problem.legs.lot)
    model.visits = pyo.Expression(lots, rule=lambda _, *lot: visits[lot])
    model.parked = pyo.Expression(lots, rule=lambda _, *lot: parked[lot])
    if len(layout.names.periods) == 1:
        model.present = pyo.Expression(lots, rule=lambda m, lot: m.parked[lot])
        return
    stays = {lot: limit.takes for lot, limit in layout.spaces.limits.items()}
    stays |= {lot: layout.delays[key].adds for lot, key in layout.delays_of(layout.searches).items()}
    model.present = pyo.Expression(set_of(stays, 2), rule=lambda _, lot, t: weighted(flow, stays[lot, t]))


def _on_links_of(model: Model, lot_of_link: Ints) -> dict[Key, Any]:
    """For each lot and period, the flow on its links."""
    names = model.layout.names
    totals: dict[Key, Any] = dict.fromkeys(model.layout.lots, 0.0)
    for link in np.flatnonzero(lot_of_link >= 0):
        for t in names.periods:
            totals[names.lots[lot_of_link[link]], *t] += model.link_flow[*names.links[link], *t]
    return totals


def _count_cars(model: Model, totals: dict[Key, Any], lot_of_leg: Ints) -> None:
    """Takes the passengers out of flows that count people."""
    layout, problem, flow = model.layout, model.layout.problem, arc_flows(model)
    cars = 1 / problem.network.modes.occupancy[problem.legs.mode]
    passengers = np.where(lot_of_leg >= 0, problem.link_share - cars, 0.0).tolist()
    for key, arc in layout.arcs.items():
        if passengers[arc.leg]:
            when = layout.names.periods[problem.legs.period[arc.leg]]
            totals[layout.names.lots[lot_of_leg[arc.leg]], *when] -= passengers[arc.leg] * flow[key]

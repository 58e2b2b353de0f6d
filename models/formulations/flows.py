"""What every formulation has: the flows, and the linear constraints among them.

Numbers in brackets are equations of Yu, Gao, Song and Du (2025). The sets are described in `sets`, and the
`Param`s in `parameters`. [t] stands for a period, where the day has several.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkpermit.models.formulations.kinds import Key, Kind, Model
from parkpermit.models.formulations.layout import ModelIndex
from parkpermit.models.formulations.parameters import add_parameters, in_period
from parkpermit.models.formulations.sets import add_sets, per_market, set_of
from parkpermit.models.parking.problem import Problem

__all__ = ["add_flow_conservation", "add_limits", "arc_flows", "flow_model"]

# Added to every flow under a logarithm. Solvers let a variable pass its bound, Ipopt by 1e-8.
TRACE = 2e-8


def flow_model(problem: Problem) -> Model:
    """A model of the sets, the `Param`s and the flows, with no objective.

        mode_flow[row, class, mode]        q: the people of a class who take a mode
        lot_flow[row, mode, lot]           the row's people who book a lot, or cruise straight to it
        route_flow[commodity, from, to]    x: those on a link, of one mode, target, value of time and scale
        link_flow[from, to, [t]]           everyone on a link
        visits, parked, present[lot, [t]]  the cars that enter a lot, that park there, and that stand there
        permits_used[[t]]                  or guests_present: what counts against the policy's limit

    Args:
        problem: The compiled scenario, as a formulation's builder is given it.
    """
    model = pyo.ConcreteModel(problem.scenario.settings.name)
    model.formulation_kind = Kind.PROGRAM
    model.layout = ModelIndex(problem)
    add_sets(model)
    add_parameters(model)
    model.mode_flow = pyo.Var(model.mode_choices, within=pyo.NonNegativeReals)
    model.lot_flow = pyo.Var(model.lot_choices, within=pyo.NonNegativeReals)
    model.route_flow = pyo.Var(model.route_choices, within=pyo.NonNegativeReals)
    _add_link_flows(model)
    _add_lot_use(model)
    _add_market_use(model)
    # For each delay, at the loads of the last solve: its exact minutes, and how far its curve fell short.
    model.last_minutes = pyo.Param(model.delays, mutable=True, initialize=0.0)
    model.curve_error = pyo.Param(model.delays, mutable=True, initialize=0.0)
    if problem.policy.tolled:
        model.slope_error = pyo.Param(model.delays, mutable=True, initialize=0.0)
    return model


def arc_flows(model: Model) -> dict[Key, Any]:
    """The variable of every arc, by the arc's key.

    Args:
        model: A model that began as `flow_model`.
    """
    return {**dict(model.route_flow.items()), **dict(model.lot_flow.items()), **dict(model.mode_flow.items())}


def weighted(flow: Mapping[Key, Any], coefficients: Mapping[Key, float]) -> Any:
    """A row of one of the three matrices, times the flows."""
    return sum(amount * flow[arc] for arc, amount in coefficients.items())


def load_of(model: Model, delay: Key) -> Any:
    """What a road's or a search's time depends on."""
    if delay[0] == "road":
        return model.link_flow[delay[1:]]
    return (model.present if model.layout.problem.network.direct else model.visits)[delay[1:]]


def entering(model: Model, flow: Mapping[Key, Any], point: Key) -> Any:
    """The people who come to a point. A class's start there; the others come by an earlier choice."""
    if model.layout.points[point].choice != "mode":
        return sum(flow[arc] for arc in model.layout.points[point].arcs_in)
    row, status = point
    holders = model.holders[row] if model.layout.problem.policy.tradable and row in model.holders else 0
    return holders if status == "holder" else model.users[row] - holders


def split(flow: dict[Key, Any], arcs: list[Key]) -> tuple[list[Any], Any]:
    """The flows that leave a point and their total, as they stand under logarithms."""
    parts = [flow[arc] + TRACE for arc in arcs]
    return parts, sum(flow[arc] for arc in arcs) + TRACE * len(arcs)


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
        leaving, coming = (
            sum(flow[arc] for arc in points[who, where].arcs_out),
            entering(m, flow, (who, where)),
        )
        return leaving == coming if points[who, where].choice == "mode" else leaving - coming == 0

    model.flow_conservation = pyo.Constraint(model.points, rule=conserved)


def add_limits(model: Model) -> None:
    """The lots' spaces, the policy's markets, and under direct cruising the spaces that stay vacant.

    Args:
        model: A model that began as `flow_model`.
    """
    add_lot_limits(model)
    add_market_limits(model)
    if model.layout.problem.network.direct:
        add_vacancies(model)


def add_lot_limits(model: Model) -> None:
    """present[lot, [t]] <= spaces (27, 28)."""
    model.lot_limit = pyo.Constraint(
        model.limited_lots, rule=lambda m, *lot: m.present[lot] <= in_period(m, "spaces", *lot)
    )


def add_market_limits(model: Model) -> None:
    """permits_used - operator_sales + operator_purchases <= permits (A27), and likewise for guests."""
    layout = model.layout
    if not layout.markets:
        return
    add_operator(model)
    if 0 < layout.problem.policy.floor < layout.problem.policy.ceiling:
        model.operator_purchases = per_market(model, pyo.Var, within=pyo.NonNegativeReals)
    size = model.component(layout.market.size)

    def cleared(t: str | None) -> Any:
        return net_demand(model, t) == size if has_set_price(model) else net_demand(model, t) <= size

    model.add_component(layout.market.limit, per_market(model, pyo.Constraint, cleared))


def add_operator(model: Model) -> None:
    """The operator sells any number of permits at the ceiling. Where that is the floor too, it also buys."""
    if np.isfinite(model.layout.problem.policy.ceiling):
        domain = pyo.Reals if has_set_price(model) else pyo.NonNegativeReals
        model.operator_sales = per_market(model, pyo.Var, within=domain)


def has_set_price(model: Model) -> bool:
    return bool(model.layout.problem.policy.floor == model.layout.problem.policy.ceiling)


def traded(model: Model, name: str, t: str | None) -> Any:
    """`operator_sales` or `operator_purchases` in a market; 0 where the rules allow none."""
    return 0 if model.component(name) is None else model.component(name)[t]


def net_demand(model: Model, t: str | None) -> Any:
    use = model.component(model.layout.market.use)[t]
    return use - traded(model, "operator_sales", t) + traded(model, "operator_purchases", t)


def add_vacancies(model: Model) -> None:
    """present + vacant = spaces, in each public lot. The bound on `vacant` keeps a solver off the pole."""
    model.vacant = pyo.Var(model.searched_lots, within=pyo.NonNegativeReals)
    model.vacancy = pyo.Constraint(
        model.searched_lots, rule=lambda m, lot, *t: m.present[lot, *t] + m.vacant[lot, *t] == m.spaces[lot]
    )


def add_exposures(model: Model) -> None:
    """exposure[delay] = the sum of x * the value of a minute, over those who suffer the delay."""
    flow, layout = arc_flows(model), model.layout
    model.exposure = pyo.Var(model.delays)
    model.exposure_total = pyo.Constraint(model.delays)
    for key, delay in layout.delays.items():
        by_group = defaultdict(list)
        for arc, weight in delay.suffers.items():
            by_group[layout.arcs[arc].group].append(weight * flow[arc])
        felt = sum(model.value_of_time[group] / 60 * sum(people) for group, people in by_group.items())
        model.exposure_total[key] = model.exposure[key] == felt


def _add_link_flows(model: Model) -> None:
    """link_flow = the sum of x over the arcs on that link (18). It is fixed at 0 if there are none."""
    on_link, links = defaultdict(list), getattr(model, "link_periods", model.links)
    for key, flow in arc_flows(model).items():
        on_link[model.layout.arcs[key].link].append(flow)
    model.link_flow = pyo.Var(links)
    model.link_total = pyo.Constraint(links)
    for link in links:
        if link in on_link:
            model.link_total[link] = model.link_flow[link] == sum(on_link[link])
        else:
            model.link_flow[link].fix(0.0)


def _add_lot_use(model: Model) -> None:
    """visits = the flow on the links into a lot;  parked = the flow on the walks out of it.

    present = those who parked in this period, and those who stay on from earlier ones.
    """
    layout, flow = model.layout, arc_flows(model)
    links, lots = layout.problem.network.links, getattr(model, "lot_periods", model.lots)
    for name, lot_of_link in (("visits", links.visited_lot), ("parked", links.parked_lot)):
        totals: dict[Key, Any] = dict.fromkeys(layout.lots, 0.0)
        for link in np.flatnonzero(lot_of_link >= 0):
            for t in layout.names.periods:
                totals[layout.names.lots[lot_of_link[link]], *t] += model.link_flow[
                    *layout.names.links[link], *t
                ]
        model.add_component(name, pyo.Expression(lots, rule=lambda _, *lot, totals=totals: totals[lot]))
    if len(layout.names.periods) == 1:
        model.present = pyo.Expression(lots, rule=lambda m, lot: m.parked[lot])
        return
    stays = {lot: limit.takes for lot, limit in layout.lot_limits.items()}
    stays |= {lot: delay.adds for lot, delay in layout.delays_of("search").items()}
    model.present = pyo.Expression(set_of(stays, 2), rule=lambda _, lot, t: weighted(flow, stays[lot, t]))


def _add_market_use(model: Model) -> None:
    """permits_used = the sum of x * the permits that each arc takes. Under booking, each guest takes one."""
    layout, flow = model.layout, arc_flows(model)
    if layout.markets:
        use = per_market(model, pyo.Var)
        model.add_component(layout.market.use, use)
        model.market_total = per_market(
            model, pyo.Constraint, lambda t: use[t] == weighted(flow, layout.markets[t].takes)
        )

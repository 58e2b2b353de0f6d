"""Numbers into and out of a Pyomo model: its start, its corrections and its answer."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkpermit.models.arrays import Floats, totals
from parkpermit.models.formulations import Kind, Model
from parkpermit.models.formulations.flows import TRACE, arc_flows
from parkpermit.models.formulations.layout import Key
from parkpermit.models.solution import Solution


def start_at_free_flow(model: Model) -> None:
    """Everyone chooses as if roads and lots were empty and every price were 0."""
    start_at(model, np.zeros(model.layout.problem.resources.count))


def start_at(model: Model, levels: Floats) -> None:
    """Sets every variable from the choices that people make at these loads and prices."""
    layout = model.layout
    problem, chain = layout.problem, layout.problem.chain
    levels, loading = problem.with_finite_costs(problem.bounded(levels), problem.load)
    flow = loading.flows(problem.arrivals)
    loads = levels[problem.resources.loads]
    correct_at(model, loads)

    passing = totals(chain.tail, flow, chain.states)
    given = problem.solution_at(levels, problem.resources.link_flow(chain.by_leg(flow)))
    prices, limits = levels[problem.resources.prices], problem.limits
    arcs = {key: arc.number for key, arc in layout.arcs.items()}
    points = {key: point.number for key, point in layout.points.items()}
    _assign(arc_flows(model), arcs, flow)
    _assign(model.link_flow, {key: number for number, key in enumerate(layout.links)}, given.link_flow)
    _assign(model.component("point_flow"), points, passing)
    _assign(model.component("logsum"), points, loading.logsum)
    _assign(model.component("minutes"), layout.delays, problem.delays.minutes(loads))
    _assign(
        model.component("lot_price"),
        {layout.lots[lot]: n for n, lot in enumerate(limits.lot) if lot >= 0},
        prices,
    )
    _assign(model.component(layout.market_price), {None: 0}, prices[limits.market])
    share = (flow + TRACE) / totals(chain.tail, flow + TRACE, chain.states)[chain.tail]
    reduced_cost = np.log(share / np.maximum(loading.chance, 1e-300)) / chain.scale[chain.tail]
    _assign(model.component("reduced_cost"), arcs, np.maximum(reduced_cost, 0.0))


def start_from_convex(model: Model, convex: Model) -> None:
    """Sets every variable from a solved `convex` model of the same problem."""
    start_at(model, solution_of(convex).levels)
    if model.component("reduced_cost") is None:
        return
    # A flow as small as TRACE has a reduced cost that only the convex program's own duals account for.
    flow = arc_flows(model)
    for arc, solved in arc_flows(convex).items():
        flow[arc].value = max(solved.value, 1e-14)
    for point, logsum in model.logsum.items():
        logsum.value = convex.dual.get(convex.flow_conservation[point], logsum.value)
    for arc, reduced_cost in model.reduced_cost.items():
        reduced_cost.value = 0.0
        reduced_cost.value = abs(pyo.value(model.dual_feasibility[arc].body))


def correct_at(model: Model, loads: Floats) -> None:
    """Makes the model's costs exact at these loads, one for each of the problem's delays."""
    layout = model.layout
    minutes = layout.problem.delays.minutes(loads).tolist()
    for delay, number in layout.delays.items():
        curve = layout.curves[delay]
        model.last_minutes[delay] = minutes[number]
        if not curve.exact:
            model.curve_error[delay] = minutes[number] - curve.minutes(float(loads[number]))


def needs_corrections(model: Model) -> bool:
    """Whether the model's costs are exact only at the loads at which it was last corrected."""
    mixed = model.formulation_kind is Kind.PROGRAM and not model.layout.problem.resources.symmetric
    return any(mixed or not curve.exact for curve in model.layout.curves.values())


def solution_of(model: Model) -> Solution:
    """The model's flows, and its prices: variables where it has them, and else the limits' duals."""
    layout = model.layout

    def price(variable: str, limit: str, key: str | None) -> float:
        if model.component(variable) is not None:
            return _number(model.component(variable)[key].value)
        if model.component(limit) is None or model.component("dual") is None:
            return np.nan
        return -_number(model.dual.get(model.component(limit)[key]))

    problem = layout.problem
    flow = np.array([_number(model.link_flow[link].value) for link in layout.links])
    visits = totals(problem.network.links.visited_lot + 1, flow, len(layout.lots) + 1)[1:]
    prices = [
        (price(layout.market_price, layout.market, None) if layout.has_market else 0.0)
        if lot < 0
        else (price("lot_price", "lot_limit", layout.lots[lot]) if layout.lots[lot] in layout.spaces else 0.0)
        for lot in problem.limits.lot
    ]
    return Solution(flow, np.concatenate([flow[problem.delays.links], visits[problem.delays.lots], prices]))


def size_of(model: Model) -> dict[str, int]:
    return {
        "variables": sum(not variable.fixed for variable in model.component_data_objects(pyo.Var)),
        "constraints": sum(1 for _ in model.component_data_objects(pyo.Constraint, active=True)),
    }


def _number(value: float | None) -> float:
    return np.nan if value is None else float(value)


def _assign(variables: Any, position: Mapping[Key, int] | Mapping[Any, int], values: Floats) -> None:
    listed = values.tolist()
    for key, variable in () if variables is None else variables.items():
        if not variable.fixed:
            variable.set_value(listed[position[key]], skip_validation=True)

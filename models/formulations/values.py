"""Numbers into and out of a Pyomo model: its start, its corrections and its answer."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.indexed_component import normalize_index

from parkpermit.models.arrays import Floats, totals
from parkpermit.models.formulations.flows import TRACE, arc_flows, has_set_price
from parkpermit.models.formulations.kinds import Kind, Model
from parkpermit.models.parking.solution import Solution

_FULLEST = 1 - 1e-12  # of a lot under direct cruising, so that its effective load stays finite


def start_at_free_flow(model: Model) -> None:
    """Everyone chooses as if roads and lots were empty and every price were at its floor."""
    start_at(model, np.zeros(model.layout.problem.resources.count))


def start_at(model: Model, unknowns: Floats, tolls: Floats | None = None) -> None:
    """Sets every variable from people's choices at these loads and prices, and the optimum's tolls."""
    layout, problem = model.layout, model.layout.problem
    chain, resources, delays = problem.chain, problem.resources, problem.delays
    unknowns = problem.bounded(unknowns)
    if tolls is None and problem.policy.tolled:  # as if all who add to a load suffered it alike
        tolls = (
            resources.worth * delays.load(unknowns[resources.loads]) * delays.slope(unknowns[resources.loads])
        )
    unknowns, loading = problem.with_finite_costs(unknowns, lambda at: problem.load(at, tolls))
    flow, loads = loading.flows(problem.arrivals), unknowns[resources.loads]
    leg_flow = chain.by_leg(flow)
    correct_at(model, loads)

    def assign(name: str, parts: Mapping[Any, Any], values: Floats) -> None:
        _assign(model.component(name), {key: values[part.number] for key, part in parts.items()})

    link_flow = problem.solution_at(unknowns, resources.link_flow(leg_flow)).link_flow
    _assign(arc_flows(model), {key: flow[arc.number] for key, arc in layout.arcs.items()})
    _assign(model.link_flow, dict(zip(layout.links, link_flow, strict=True)))
    assign("point_flow", layout.points, totals(chain.tail, flow, chain.states))
    assign("logsum", layout.points, loading.logsum)
    if model.component("expected_cost") is not None:  # the allocation is a decision
        outlay = resources.leg_cost(delays.minutes(loads), unknowns[resources.prices] * problem.limits.paid)
        assign("expected_cost", layout.points, loading.expected(outlay))
        _assign(model.holders, {row: layout.points[row, "holder"].arrivals for row in model.holders})
    share = (flow + TRACE) / totals(chain.tail, flow + TRACE, chain.states)[chain.tail]
    reduced_cost = np.log(share / np.maximum(loading.chance, 1e-300)) / chain.scale[chain.tail]
    assign("reduced_cost", layout.arcs, np.maximum(reduced_cost, 0.0))

    assign("minutes", layout.delays, delays.minutes(loads))
    assign("vacant", layout.delays_of("search"), delays.size - delays.load(loads))
    if tolls is not None:
        assign("exposure", layout.delays, resources.suffers @ leg_flow)
        assign("toll", layout.delays, tolls)

    use = resources.uses @ leg_flow
    excess = use - np.append(delays.size, problem.limits.size)
    assign("lot_price", layout.lot_limits, unknowns)
    assign(layout.market.price, layout.markets, unknowns)
    assign(layout.market.use, layout.markets, use)
    assign("operator_sales", layout.markets, excess if has_set_price(model) else np.maximum(excess, 0.0))
    assign("operator_purchases", layout.markets, np.maximum(-excess, 0.0))


def start_from_convex(model: Model, convex: Model) -> None:
    """Sets every variable from a solved `convex` model of the same problem."""
    solved = solution_of(convex)
    start_at(model, solved.unknowns, solved.tolls)
    if model.component("reduced_cost") is None:
        return
    # A flow as small as TRACE has a reduced cost that only the convex program's own duals account for.
    _assign(arc_flows(model), {arc: max(theirs.value, 1e-14) for arc, theirs in arc_flows(convex).items()})
    conserved = convex.flow_conservation.items()
    _assign(model.logsum, {point: convex.dual[row] for point, row in conserved if row in convex.dual})
    _assign(model.reduced_cost, dict.fromkeys(model.reduced_cost, 0.0))
    _assign(
        model.reduced_cost, {arc: abs(pyo.value(row.body)) for arc, row in model.dual_feasibility.items()}
    )


def correct_at(model: Model, loads: Floats) -> None:
    """Makes the model's costs exact at these effective loads, one for each of the problem's delays."""
    delays, tolled = model.layout.problem.delays, model.layout.problem.policy.tolled
    minutes, slopes = delays.minutes(loads).tolist(), delays.slope(loads).tolist() if tolled else []
    for key, (number, curve, *_) in model.layout.delays.items():
        model.last_minutes[key] = minutes[number]
        if curve and not curve.exact:
            load = float(loads[number])
            error = minutes[number] - curve.minutes(load)
            if tolled:  # a toll is a slope, so that must be exact too
                model.slope_error[key] = tilt = slopes[number] - curve.slope(load)
                error -= tilt * load
            model.curve_error[key] = error


def needs_corrections(model: Model) -> bool:
    """Whether the model's costs are exact only at the loads at which it was last corrected."""
    layout, problem = model.layout, model.layout.problem
    has_potential = problem.resources.symmetric or problem.policy.tolled
    mixed = model.formulation_kind is Kind.PROGRAM and not has_potential
    return any(mixed or (delay.curve and not delay.curve.exact) for delay in layout.delays.values())


def solution_of(model: Model) -> Solution:
    """The model's flows, and its prices: variables where it has them, and else the limits' duals."""
    layout, problem = model.layout, model.layout.problem
    resources, delays = problem.resources, problem.delays
    link_flow = np.array([_number(model.link_flow[link].value) for link in layout.links])
    on_roads = link_flow.reshape(len(problem.network.periods), -1)[:, delays.links].ravel()
    unknowns = np.concatenate([on_roads, _effective_loads(model, link_flow), problem.limits.floor])
    for variable, constraint, limits in (
        ("lot_price", "lot_limit", layout.lot_limits),
        (layout.market.price, layout.market.limit, layout.markets),
    ):
        for key, limit in limits.items():
            unknowns[limit.number] = _price(model, variable, constraint, key)
    if not problem.policy.tolled:
        return Solution(link_flow, unknowns)
    with np.errstate(all="ignore"):
        return Solution(link_flow, unknowns, resources.marginal_tolls(unknowns, _leg_flow(model)))


def dual_of(model: Model, constraint: str, key: Any) -> float:
    """NaN if there is none. Asking Pyomo for a row that its user deleted would make that row again."""
    rows, duals = model.component(constraint), model.component("dual")
    key = normalize_index(key)
    return np.nan if rows is None or duals is None or key not in rows else _number(duals.get(rows[key]))


def size_of(model: Model) -> dict[str, int]:
    return {
        "variables": sum(not variable.fixed for variable in model.component_data_objects(pyo.Var)),
        "constraints": sum(1 for _ in model.component_data_objects(pyo.Constraint, active=True)),
    }


def _effective_loads(model: Model, link_flow: Floats) -> Floats:
    """Read from a lot's search time or vacant spaces, which keep their digits near the pole."""
    problem = model.layout.problem
    network, delays = problem.network, problem.delays
    if not network.direct:
        return totals(network.links.visited_lot + 1, link_flow, len(network.lots.node) + 1)[1:][delays.lots]
    unknowns = delays.effective_at(
        np.minimum(problem.resources.adds @ _leg_flow(model), _FULLEST * delays.size)
    )
    for lot, delay in model.layout.delays_of("search").items():
        spaces, (least, scan) = delays.size[delay.number], model.layout.search_times(("search", *lot))
        if model.component("search_minutes") is not None:
            unknowns[delay.number] = spaces * (_number(model.search_minutes[lot].value) - least) / scan
        elif model.component("vacant") is not None:
            vacant = np.maximum(_number(model.vacant[lot].value), (1 - _FULLEST) * spaces)
            unknowns[delay.number] = spaces * (spaces / vacant - 1)
    return unknowns[delays.in_lots]


def _leg_flow(model: Model) -> Floats:
    chain, arcs = model.layout.problem.chain, model.layout.arcs
    flow = np.zeros(len(chain.tail))
    for key, variable in arc_flows(model).items():
        flow[arcs[key].number] = _number(variable.value)
    return chain.by_leg(flow)


def _price(model: Model, variable: str, constraint: str, key: Any) -> float:
    if model.component(variable) is not None:
        return _number(model.component(variable)[key].value)
    return -dual_of(model, constraint, key)


def _number(value: float | None) -> float:
    return np.nan if value is None else float(value)


def _assign(variables: Any, values: Mapping[Any, Any]) -> None:
    for key, value in () if variables is None else values.items():
        if not variables[key].fixed:
            variables[key].set_value(float(value), skip_validation=True)

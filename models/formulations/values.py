"""Numbers into and out of a Pyomo model: its start, its corrections and its answer."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.indexed_component import normalize_index

from parkpermit.models.arrays import Floats, totals
from parkpermit.models.equilibrium.ledger import Ledger
from parkpermit.models.formulations.components import arc_flows, entry, has
from parkpermit.models.formulations.curves import Pole
from parkpermit.models.formulations.delays import pole_terms
from parkpermit.models.formulations.flows import TRACE
from parkpermit.models.formulations.kinds import Key, Kind, Model
from parkpermit.models.formulations.layout import Limit
from parkpermit.models.parking.solution import Solution

_FULLEST = 1 - 1e-12  # of a pole, so that the effective load stays finite
_DUST = 1e-9  # of all the people: what an interior-point solver leaves on an arc that nobody takes


def start_at_free_flow(model: Model) -> None:
    """Everyone chooses as if roads and lots were empty and every price were at its floor."""
    start_at(model, np.zeros(model.layout.problem.resources.count))


def start_at(
    model: Model, unknowns: Floats, tolls: Floats | None = None, shares: Floats | None = None
) -> None:
    """Sets every variable from people's choices at these loads and prices, and the optimum's tolls.

    `shares` say how people split where a scale is infinite.
    """
    layout, problem = model.layout, model.layout.problem
    chain, resources, delays = problem.chain, problem.resources, problem.delays
    unknowns = problem.bounded(unknowns)
    if tolls is None and problem.tolled:  # as if all who add to a load suffered it alike
        loads = unknowns[resources.loads]
        tolls = resources.worth * delays.load(loads) * delays.slope(loads)
    unknowns, loading = problem.with_finite_costs(unknowns, lambda at: problem.load(at, tolls, shares=shares))
    flow = loading.flows(problem.arrivals)
    leg_flow = chain.by_leg(flow)
    correct_at(model, unknowns)

    def assign(name: str, parts: Mapping[Any, Any], values: Floats) -> None:
        _assign(model.component(name), {key: values[part.number] for key, part in parts.items()})

    link_flow = problem.solution_at(unknowns, problem.link_flow(leg_flow)).link_flow
    _assign(arc_flows(model), {key: flow[arc.number] for key, arc in layout.arcs.items()})
    _assign(model.link_flow, dict(zip(layout.links, link_flow, strict=True)))
    assign("point_flow", layout.points, totals(chain.tail, flow, chain.states))
    assign("logsum", layout.points, loading.logsum)
    if has(model, "expected_cost"):  # each class's cost is stated
        outlay = Ledger(problem, unknowns, tolls, loading, leg_flow).leg_outlay
        assign("expected_cost", layout.points, loading.expected(outlay))
    if has(model, "holders") and model.holders.ctype is pyo.Var:
        _assign(model.holders, {row: layout.points[row, "holder"].arrivals for row in model.holders})
    share = (flow + TRACE) / totals(chain.tail, flow + TRACE, chain.states)[chain.tail]
    in_logit = np.log(share / np.maximum(loading.chance, 1e-300)) / chain.arc_scale
    assign("reduced_cost", layout.arcs, np.maximum(np.where(chain.sharp_arcs, loading.regret, in_logit), 0.0))
    if tolls is not None:
        assign("exposure", layout.delays, resources.suffers @ leg_flow)
        assign("toll", layout.delays, tolls)
    _start_delays(model, unknowns[resources.loads])
    _start_limits(model, unknowns, resources.uses @ leg_flow)


def _start_delays(model: Model, effective: Floats) -> None:
    delays = model.layout.problem.delays
    minutes, load = delays.minutes(effective), delays.load(effective)
    for delay in model.layout.delays.values():
        names, number = delay.names, delay.number
        _put(model, names.minutes, delay.place, minutes[number])
        _put(model, names.load, delay.place, load[number])
        if isinstance(delay.curve, Pole):
            _put(model, names.room, delay.place, delays.pole[number] - load[number])


def _start_limits(model: Model, unknowns: Floats, use: Floats) -> None:
    for family in model.layout.limit_families:
        for place, limit in family.limits.items():
            excess = use[limit.number] - limit.size
            _put(model, limit.names.price, place, unknowns[limit.number] / limit.unit)
            _put(model, limit.names.use, place, use[limit.number])
            _put(model, limit.names.sales, place, excess if family.has_set_price else max(excess, 0.0))
            _put(model, limit.names.purchases, place, max(-excess, 0.0))


def start_from_convex(model: Model, convex: Model) -> None:
    """Sets every variable from a solved `convex` model of the same problem."""
    solved = solution_of(convex)
    start_at(model, solved.unknowns, solved.tolls, solved.shares)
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


def correct_at(model: Model, unknowns: Floats) -> None:
    """Makes the model's costs exact at these effective loads and queues, which are the problem's unknowns."""
    layout, problem = model.layout, model.layout.problem
    delays, loads = problem.delays, unknowns[problem.resources.loads]
    minutes = delays.minutes(loads).tolist()
    slopes = delays.slope(loads) / delays.effective_per_load(loads)  # in the effective load
    for key, delay in layout.delays.items():
        curve, load, slope = delay.curve, float(loads[delay.number]), float(slopes[delay.number])
        model.last_minutes[key] = exact = minutes[delay.number]
        if curve.exact:
            continue
        if isinstance(curve, Pole):
            # The tangent; but that of an empty place may be flat, and hold nobody off
            rise = max(slope * curve.pole, 1e-9 * curve.rise) if load else curve.rise
            model.slope_error[key] = rise - curve.rise
            model.curve_error[key] = exact - curve.least - rise * load / curve.pole
        elif problem.tolled:  # a toll is a slope, so that must be exact too
            model.slope_error[key] = tilt = slope - curve.slope(load)
            model.curve_error[key] = exact - curve.minutes(load) - tilt * load
        else:
            model.curve_error[key] = exact - curve.minutes(load)
    for queue in layout.queues:
        model.last_queue[queue.names.limit, *queue.place] = (
            max(float(unknowns[queue.number]), 0.0) / queue.unit
        )


def needs_corrections(model: Model) -> bool:
    """Whether the model's costs are exact only at the loads at which it was last corrected."""
    layout, problem = model.layout, model.layout.problem
    has_potential = problem.resources.symmetric or problem.tolled
    if model.formulation_kind is Kind.PROGRAM and not has_potential and (layout.delays or layout.queues):
        return True
    return not all(delay.curve.exact for delay in layout.delays.values())


def solution_of(model: Model) -> Solution:
    """The model's flows, and its prices: variables where it has them, and else the limits' duals."""
    layout, problem = model.layout, model.layout.problem
    link_flow = np.array([_number(model.link_flow[link].value) for link in layout.links])
    flow = flows_of(model)
    leg_flow = problem.chain.by_leg(flow)
    with np.errstate(all="ignore"):
        unknowns = np.append(_effective_loads(model, leg_flow), problem.limits.floor)
        for limit in layout.limits:
            unknowns[limit.number] = limit.unit * _price(model, limit)
        tolls = (
            problem.resources.marginal_tolls(unknowns, np.maximum(leg_flow, 0.0)) if problem.tolled else None
        )
    shares = np.where(flow > _DUST * problem.users.sum(), flow, 0.0) if problem.chain.is_sharp else None
    return Solution(link_flow, unknowns, tolls, shares)


def flows_of(model: Model) -> Floats:
    """On each of the chain's arcs."""
    flow, arcs = np.zeros(len(model.layout.problem.chain.tail)), model.layout.arcs
    for key, variable in arc_flows(model).items():
        flow[arcs[key].number] = _number(variable.value)
    return flow


def dual_of(model: Model, constraint: str, key: Any) -> float:
    """NaN if there is none. Asking Pyomo for a row that its user deleted would make that row again."""
    rows, duals = model.component(constraint), model.component("dual")
    key = normalize_index(key or None)
    return np.nan if rows is None or duals is None or key not in rows else _number(duals.get(rows[key]))


def counts_of(model: Model) -> dict[str, int]:
    return {
        "variables": sum(not variable.fixed for variable in model.component_data_objects(pyo.Var)),
        "constraints": sum(1 for _ in model.component_data_objects(pyo.Constraint, active=True)),
    }


def _effective_loads(model: Model, leg_flow: Floats) -> Floats:
    """Near a pole they are read from the minutes or from the room that is left, which keep their digits."""
    problem = model.layout.problem
    loads = problem.resources.adds @ leg_flow
    effective = problem.delays.effective_at(np.minimum(loads, _FULLEST * problem.delays.pole))
    for key, delay in model.layout.poles.items():
        least, rise, pole = map(pyo.value, pole_terms(model, key))
        if has(model, delay.names.minutes):
            minutes = _number(entry(model, delay.names.minutes, delay.place).value)
            effective[delay.number] = pole * (minutes - least) / rise
        elif has(model, delay.names.room):
            room = np.maximum(
                _number(entry(model, delay.names.room, delay.place).value), (1 - _FULLEST) * pole
            )
            effective[delay.number] = pole * (pole / room - 1)
    return effective


def _price(model: Model, limit: Limit) -> float:
    if has(model, limit.names.price):
        return _number(entry(model, limit.names.price, limit.place).value)
    return -dual_of(model, limit.names.limit, limit.place) / limit.dual_per_price


def _number(value: float | None) -> float:
    return np.nan if value is None else float(value)


def _assign(variables: Any, values: Mapping[Any, Any]) -> None:
    for key, value in () if variables is None else values.items():
        if not variables[key].fixed:
            variables[key].set_value(float(value), skip_validation=True)


def _put(model: Model, name: str, place: Key, value: float) -> None:
    """If the model has such a variable."""
    if has(model, name) and model.component(name).ctype is pyo.Var:
        _assign(model.component(name), {place or None: value})

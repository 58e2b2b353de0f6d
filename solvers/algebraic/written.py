"""A model solved as its user wrote it: what they changed, and its answer in the terms of the usual tables."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.base.indexed_component import normalize_index
from pyomo.core.expr.visitor import identify_variables, replace_expressions
from pyomo.mpec import Complementarity

from parkpermit.errors import InputError, SolverError, some_of
from parkpermit.models.arrays import Floats, totals
from parkpermit.models.equilibrium.loading import Loading
from parkpermit.models.equilibrium.prices import settle_prices
from parkpermit.models.formulations import Kind, Model, formulate
from parkpermit.models.formulations.components import arc_flows, entry
from parkpermit.models.formulations.original import original_of
from parkpermit.models.formulations.values import dual_of, solution_of
from parkpermit.models.parking.problem import Problem
from parkpermit.models.parking.solution import Choices, Solution
from parkpermit.solvers.algebraic.backends.smoothing import active
from parkpermit.solvers.algebraic.optimality import slopes_along
from parkpermit.solvers.equilibrium import Equilibrium

_LEAST_FLOW = 1e-12  # keeps the shares defined at a point that nobody passes


@dataclass(frozen=True)
class Changes:
    parts: list[Any]  # added or altered, and still in force
    names: list[str]  # of their components, and of those that were deactivated or removed

    @classmethod
    def of(cls, model: Model) -> Self:
        added, altered = original_of(model).changes(model)
        names = list(dict.fromkeys(name.partition("[")[0] for name in altered))
        parts = original_of(model).unlike(model)
        names += [part.parent_component().name for part in added if hasattr(part, "parent_component")]
        return cls(parts, list(dict.fromkeys(names)))

    def of_type(self, kind: type) -> list[Any]:
        return [part for part in self.parts if getattr(part, "ctype", None) is kind]

    def keep_the_gap(self, model: Model) -> bool:
        return model.formulation_kind is Kind.GAP and not self.of_type(pyo.Objective)


def prepare(model: Model, changes: Changes) -> None:
    """Refuses a model whose answer would be arbitrary, and gives the others a place for their duals."""
    if not active(model, pyo.Objective):
        if (spare := _freedom(model)) > 0:
            raise SolverError(
                f"The model has no objective, and {spare:,} more free variables than equations and "
                "complementarity conditions, so any answer would be one of many. Give it an objective, or "
                "fix a variable (a price, say) for each condition that you deactivated."
            )
    elif model.component("dual") is None:
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    if changes.names and changes.keep_the_gap(model):
        # A gap of 0 stands for a fixed number of conditions, so it settles no further variable.
        built = formulate(model.layout.problem, original_of(model).formulation)
        if (spare := _freedom(model) - _freedom(built)) > 0:
            raise SolverError(
                f"The model has {spare:,} more free variables than its equations and a duality gap of 0 can "
                "settle, so any answer would be one of many. Add an equation for each, or make the change "
                "in formulation 'complementarity'."
            )
    if any(flow.fixed and (flow.value or 0.0) < 0 for flow in arc_flows(model).values()):
        raise InputError("A flow is fixed below 0. Fix it at 0 or more.")


def duals_of(model: Model, constraints: Iterable[Any]) -> dict[str, float]:
    """A model with no objective has none: its prices are variables."""
    if not active(model, pyo.Objective) or model.component("dual") is None:
        return {}
    return {row.name: float(model.dual.get(row, 0.0)) for row in constraints}


def solution_as_written(model: Model, changes: Changes) -> Solution:
    problem, solution = model.layout.problem, solution_of(model)
    flow, logsum = np.zeros(len(problem.chain.tail)), np.zeros(problem.chain.states)
    for key, variable in arc_flows(model).items():
        flow[model.layout.arcs[key].number] = max(variable.value or 0.0, 0.0)
    # In a program the prices and logsums are duals. A limit that is not in force has a price of 0.
    is_program = model.formulation_kind is Kind.PROGRAM
    sense = int(active(model, pyo.Objective)[0].sense) if is_program and active(model, pyo.Objective) else 1
    for key, point in model.layout.points.items():
        logsum[point.number] = (
            sense * dual_of(model, "flow_conservation", key) if is_program else model.logsum[key].value
        )
    unknowns, logsum = np.nan_to_num(solution.unknowns), np.nan_to_num(logsum)
    unknowns[problem.resources.prices] *= sense
    for rewritten in _rewritten(model, changes):
        is_logsum = rewritten.row.parent_component().name == "flow_conservation"
        (logsum if is_logsum else unknowns)[rewritten.number] *= rewritten.slope
    unknowns[problem.resources.loads] = np.maximum(unknowns[problem.resources.loads], 0.0)
    return replace(
        problem.solution_at(unknowns, solution.link_flow, solution.tolls),
        choices=Choices(flow, logsum),
        variables={part.name: part.value for part in changes.of_type(pyo.Var)},
        duals=duals_of(model, changes.of_type(pyo.Constraint)),
    )


def equilibrium_of(solution: Solution, model: Model) -> Equilibrium:
    """People need not choose by the scenario's logit here, so the accounts get the model's own shares."""
    assert solution.choices is not None
    problem = model.layout.problem
    chain, (flow, logsum) = problem.chain, solution.choices
    passing = totals(chain.tail, flow, chain.states)
    users = np.nan_to_num(problem.at_classes(passing))
    if np.abs(users - problem.users).max() > 1e-4:  # the allocation, or the demand, is a decision
        problem = replace(problem, users=np.where(users > 1e-6, users, 0.0))
    loading = _loading(problem, flow, logsum)
    return Equilibrium(
        problem, solution, solution.unknowns, loading, flow, chain.by_leg(flow), solution.added_residual
    )


def notices(found: Equilibrium, model: Model, changes: Changes, tolerance: float) -> Iterator[str]:
    changed = f" ({some_of(changes.names)})" if changes.names else ""
    yield (
        f"This is the answer of a changed model{changed}, checked against its own constraints and "
        "first-order optimality only. Flows, prices and logsums are the model's. Costs, revenue and "
        "occupancy count the scenario's times, fees and spaces, and no term that you added."
    )
    if unclear := [rewritten.row.name for rewritten in _rewritten(model, changes) if not rewritten.is_exact]:
        yield (
            f"You stated {some_of(unclear)} in terms of your own, so its price or logsum is that of one "
            "unit of its bound. The accounts are right only if that unit is a permit, a car or a person."
        )
    if model.formulation_kind is Kind.PROGRAM and not _is_in_currency(model, changes):
        yield (
            "Prices and logsums are duals of your own objective, in its units. They, the surplus, and "
            "whatever counts the permit price mean what they usually do only if it is a cost in currency."
        )
    if whole := [one.name for one in changes.of_type(pyo.Var) if not (one.fixed or one.is_continuous())]:
        yield (
            f"The whole numbers ({some_of(whole)}) are the solver's choice, and the check held them as they "
            "are. They are proven best only if the solver's own status, in the statistics, says so."
        )
    problem, families = found.problem, model.layout.limit_families
    limits = {name for family in families for name in (family.names.limit, family.names.price)}
    if limits.isdisjoint(changes.names) and not problem.chain.is_sharp:
        prices = found.unknowns[problem.resources.prices]
        usual = settle_prices(problem, prices, problem.resources.takes @ found.leg_flow, tolerance)
        if not np.allclose(usual, prices, rtol=1e-4, atol=tolerance):
            named = f" The usual rule gives a market price of {usual[problem.limits.market].sum():.6g}."
            yield (
                "Other prices would give the same flows, as when there are as many permits as spaces. "
                "These are the solver's choice, and so are the costs and equity that count them."
            ) + (named if problem.limits.market.any() else "")


def _freedom(model: Model) -> int:
    """The free variables, less the equations and complementarity conditions."""
    conditions, rows = active(model, Complementarity), active(model, pyo.Constraint)
    sides = [row.body for row in rows] + [side for pair in conditions for side in pair._args]
    unknowns = ComponentSet(one for side in sides for one in identify_variables(side, include_fixed=False))
    return len(unknowns) - sum(row.equality for row in rows) - len(conditions)


class _Rewritten(NamedTuple):
    row: Any
    number: int  # of its limit or point
    slope: float  # of the row in what it counts: permits, cars or people
    is_exact: bool  # or else the row counts something of its own, and the slope is only a sign


def _rewritten(model: Model, changes: Changes) -> Iterator[_Rewritten]:
    """The rows of a program whose duals are prices or logsums, where the user has written them anew.

    `100 - used >= 0` and `used / 100 <= 1` are the same market as `used <= 100`, with other duals.
    """
    layout, flow = model.layout, arc_flows(model)
    limits = {(limit.names.limit, normalize_index(limit.place or None)): limit for limit in layout.limits}
    for row in changes.of_type(pyo.Constraint) if model.formulation_kind is Kind.PROGRAM else ():
        name, key = row.parent_component().name, row.index()
        if name == "flow_conservation" and key in layout.points:
            part = layout.points[key]
            counted = sum(flow[arc] for arc in part.arcs_out)
        elif (name, key) in limits:
            part = limits[name, key]
            counted = entry(model, part.names.use, part.place)
        else:
            continue
        slopes = slopes_along(row, counted)
        if slopes.any() and np.allclose(slopes, slopes[0], atol=0):
            yield _Rewritten(row, part.number, slopes[0], True)
        else:
            rise = slopes.sum() or slopes_along(row, sum([*flow.values(), *model.link_flow.values()])).sum()
            yield _Rewritten(row, part.number, -1.0 if rise < 0 else 1.0, False)


def _is_in_currency(model: Model, changes: Changes) -> bool:
    """Whether the objective is the package's, or a `potential` that still rises by 1 with a cost of 1."""
    goals, costs = changes.of_type(pyo.Objective), model.component("fixed_costs")
    if not goals:
        return True
    if goals[0].name != "potential" or costs is None:
        return False
    dearer = replace_expressions(goals[0].expr, {id(costs): costs.expr + 1})
    return bool(abs(int(goals[0].sense) * (pyo.value(dearer) - pyo.value(goals[0])) - 1) < 1e-4)


def _loading(problem: Problem, flow: Floats, logsum: Floats) -> Loading:
    """The logit that has these shares, and these logsums for the classes: cost = -ln(share) / scale."""
    chain = problem.chain
    flow = np.maximum(flow, _LEAST_FLOW)
    cost = -np.log(flow / totals(chain.tail, flow, chain.states)[chain.tail]) / chain.scale[chain.tail]
    at_classes = problem.at_states(problem.at_classes(logsum))  # no arc leads to a class to cancel it
    return Loading(replace(chain, prior=cost + at_classes[chain.tail]), np.zeros(chain.legs))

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
from parkpermit.models.formulations.kinds import Key
from parkpermit.models.formulations.limits import price_of
from parkpermit.models.formulations.original import original_of
from parkpermit.models.formulations.pyomo_private import sides_of
from parkpermit.models.formulations.values import dual_of, flows_of, solution_of
from parkpermit.models.parking.problem import Problem
from parkpermit.models.parking.solution import Solution, WrittenChoices
from parkpermit.solvers.algebraic.backends.smoothing import active
from parkpermit.solvers.algebraic.bookkeeping import Doubts
from parkpermit.solvers.algebraic.optimality import slopes_along
from parkpermit.solvers.equilibrium import Equilibrium

_LEAST_FLOW = 1e-12  # keeps the shares defined at a point that nobody passes
_DEFINE_LOGSUMS = ("chances_sum_to_one", "cheapest_choice", "dual_feasibility", "logsum")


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
    for stem in set(model.layout.stems.values()) & set(changes.names):
        if getattr(model.component(stem), "ctype", None) is pyo.Expression:
            raise InputError(
                f"{stem} is only there to be read, so changing it has no effect. Change the rule."
            )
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
    flow = np.maximum(np.nan_to_num(flows_of(model)), 0.0)
    logsum = np.zeros(problem.chain.states)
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
        problem.solution_at(unknowns, solution.link_flow, solution.tolls, solution.shares),
        choices=WrittenChoices(flow, logsum),
        variables={part.name: part.value for part in changes.of_type(pyo.Var)},
        duals=duals_of(model, changes.of_type(pyo.Constraint)),
    )


def with_own_choices(solution: Solution, model: Model) -> Equilibrium:
    """People need not choose by the scenario's logit here, so the accounts get the model's own shares."""
    assert solution.choices is not None
    problem = model.layout.problem
    chain, (flow, logsum) = problem.chain, solution.choices
    passing = totals(chain.tail, flow, chain.states)
    users = np.nan_to_num(problem.at_classes(passing))
    if np.abs(users - problem.users).max() > 1e-4:  # the allocation, or the demand, is a decision
        problem = replace(problem, users=np.where(users > 1e-6, users, 0.0))
    loading = _loading(problem, flow, logsum, solution.shares)
    return Equilibrium(
        problem, solution, solution.unknowns, loading, flow, chain.by_leg(flow), solution.added_residual
    )


def notices(found: Equilibrium, model: Model, changes: Changes, tolerance: float) -> Iterator[str]:
    changed = f" ({some_of(changes.names)})" if changes.names else ""
    yield (
        f"This is the answer of a changed model{changed}, checked against its own constraints and "
        "first-order optimality only. Minutes and occupancy go by the scenario's curves and spaces."
    )
    if whole := [one.name for one in changes.of_type(pyo.Var) if not (one.fixed or one.is_continuous())]:
        yield (
            f"The whole numbers ({some_of(whole)}) are the solver's choice, and the check held them as they "
            "are. They are proven best only if the solver's own status, in the statistics, says so."
        )
    problem, families = found.problem, model.layout.limit_families
    limits = {name for family in families for name in (family.names.limit, family.names.price)}
    is_read = not np.isnan(found.accounts.prices).any()
    if is_read and limits.isdisjoint(changes.names):
        prices = found.unknowns[problem.resources.prices]
        loading = None
        if problem.chain.is_sharp:
            loading = problem.load(found.unknowns, found.solution.tolls, shares=found.solution.shares)
        usual = settle_prices(problem, prices, found.accounts.used, tolerance, loading=loading)
        if not np.allclose(usual, prices, rtol=1e-4, atol=tolerance):
            named = f" The usual rule gives a market price of {usual[problem.limits.market].sum():.6g}."
            yield (
                "Other prices would give the same flows, as when there are as many permits as spaces. "
                "These are the solver's choice, and so are the costs and equity that count them."
            ) + (named if problem.limits.market.any() else "")


def doubts_of(model: Model, changes: Changes) -> Doubts:
    """Prices and logsums mean what they usually do while the rows that define them stand."""
    layout, is_program = model.layout, model.formulation_kind is Kind.PROGRAM
    unclear = {rewritten.row.name for rewritten in _rewritten(model, changes) if not rewritten.is_exact}
    other_units = None
    if is_program and not _is_in_currency(model):
        other_units = (
            "prices and logsums are duals of your own objective, which is not known to be a cost in currency"
        )

    def doubt(name: str, key: Key) -> str | None:
        rows, index = model.component(name), normalize_index(key or None)
        if rows is None or index not in rows or not rows[index].active:
            return f"{name} is not in force, and what you put in its place is not known"
        if rows[index].name in unclear:
            return f"{name} is stated in terms of your own, so the unit of its dual is not known"
        return other_units

    prices = {}
    for limit in layout.limits:
        is_given = not is_program and bool(price_of(model, limit).value)
        if not is_given and (reason := doubt(limit.names.limit, limit.place)):
            prices[limit.row] = reason
    if is_program:
        logsums = next(filter(None, (doubt("flow_conservation", key) for key in layout.points)), None)
    else:
        defining = [name for name in _DEFINE_LOGSUMS if name in changes.names]
        logsums = f"{defining[0]} was changed, so the logsums may mean something else" if defining else None
    return Doubts(prices, logsums, _operators_costs(model) if is_program else None)


def _operators_costs(model: Model) -> str | None:
    """A term in the user's own decisions, such as the cost of building, is in no traveller's logsum."""
    added = original_of(model).changes(model).added
    decisions = ComponentSet(added)
    for row in added:
        if getattr(row, "ctype", None) is pyo.Constraint and row.equality:  # it only names a sum of flows
            decisions -= ComponentSet(identify_variables(row.body))
    in_objective = [one for goal in active(model, pyo.Objective) for one in identify_variables(goal.expr)]
    own = [one.parent_component().name for one in in_objective if one in decisions]
    if not own:
        return None
    return (
        f"the objective has terms in your own {some_of(dict.fromkeys(own))}, and who pays those is not known"
    )


def _freedom(model: Model) -> int:
    """The free variables, less the equations and complementarity conditions."""
    conditions, rows = active(model, Complementarity), active(model, pyo.Constraint)
    sides = [row.body for row in rows] + [side for pair in conditions for side in sides_of(pair)]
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


def _is_in_currency(model: Model) -> bool:
    """Whether the objective is the package's, or one that still rises by 1 with a fixed cost of 1."""
    goals, costs = active(model, pyo.Objective), model.component("fixed_costs")
    if costs is None or not goals:
        return not any(part.ctype is pyo.Objective for part in original_of(model).unlike(model))
    dearer = replace_expressions(goals[0].expr, {id(costs): costs.expr + 1})
    return bool(abs(int(goals[0].sense) * (pyo.value(dearer) - pyo.value(goals[0])) - 1) < 1e-4)


def _loading(problem: Problem, flow: Floats, logsum: Floats, shares: Floats | None) -> Loading:
    """The logit that has these shares, and these logsums for the classes: cost = -ln(share) / scale."""
    chain = problem.chain
    flow = np.maximum(flow, _LEAST_FLOW)
    cost = -np.log(flow / totals(chain.tail, flow, chain.states)[chain.tail]) / chain.scale[chain.tail]
    at_classes = problem.at_states(problem.at_classes(logsum))  # no arc leads to a class to cancel it
    return Loading(replace(chain, prior=cost + at_classes[chain.tail]), np.zeros(chain.legs), shares=shares)

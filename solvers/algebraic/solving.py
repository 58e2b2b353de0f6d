"""From a Pyomo model to an answer that meets its own constraints, or to the reason why there is none."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from parkpermit.errors import SolverError, some_of
from parkpermit.models.arrays import Floats
from parkpermit.models.formulations import MOST_FLOWS, Model, follow_parameters, formulate, recorded
from parkpermit.models.formulations.original import is_changed_by_hand, original_of
from parkpermit.models.formulations.values import counts_of, start_at
from parkpermit.models.parking.problem import Problem
from parkpermit.models.parking.solution import Bookkeeping, Solution
from parkpermit.models.variants import named
from parkpermit.solvers.algebraic import written
from parkpermit.solvers.algebraic.backends.backend import Attempt, Backend, Ending
from parkpermit.solvers.algebraic.backends.discovery import with_backend
from parkpermit.solvers.algebraic.backends.smoothing import smoothed
from parkpermit.solvers.algebraic.bookkeeping import account_of, books_as_written, books_of_tolls
from parkpermit.solvers.algebraic.changed import added_constraints, can_be_checked
from parkpermit.solvers.algebraic.criteria import AsWritten, Criterion, Exact
from parkpermit.solvers.algebraic.optimality import Miss
from parkpermit.solvers.algebraic.rounds import Effort
from parkpermit.solvers.algebraic.starts import try_starts
from parkpermit.solvers.check import Equilibrium, check
from parkpermit.solvers.settings import SolverSettings


class Start(NamedTuple):
    unknowns: Floats
    shares: Floats | None  # where a scale is infinite


def solve_formulation(
    problem: Problem, formulation: str, settings: SolverSettings, start: Start | None
) -> Solution:
    """The last point reached: the caller checks that it is an equilibrium."""
    effort, model = Effort(settings), formulate(problem, formulation)
    if start is not None:
        start_at(model, start.unknowns, shares=start.shares)
    own = [] if formulation in MOST_FLOWS else [f"formulation '{formulation}'"]
    report = _solve(model, effort, Exact(settings), start is not None, own)
    return replace(Exact(settings).solution(model), **report)


def solve_variant(
    problem: Problem, formulation: str, settings: SolverSettings, start: Start | None
) -> Equilibrium:
    """Builds the model anew, with the edits of its scenario's variants."""
    model = recorded(problem, formulation, "given")
    if start is not None:
        start_at(model, start.unknowns, shares=start.shares)
    return _solved(model, settings, as_written=not can_be_checked(model), by_hand=False)


def solve_model(model: Model, settings: SolverSettings, as_written: bool = False) -> Equilibrium:
    """Solves a model from `build`, from its own values, and leaves the answer and the duals in it."""
    follow_parameters(model)
    by_hand = is_changed_by_hand(model)
    if model.layout.problem.scenario.settings.variants and not by_hand:
        as_written = as_written or not can_be_checked(model)
    return _solved(model, settings, as_written, by_hand)


def _solved(model: Model, settings: SolverSettings, as_written: bool, by_hand: bool) -> Equilibrium:
    found = (_as_written if as_written else _exactly)(model, settings)
    books, scenario = found.solution.books, found.problem.scenario
    if scenario.settings.variants:
        found = replace(found, notices=(*_of_variants(model), *found.notices))
        books = books or Bookkeeping()
    elif not found.solution.changed or (books and books.is_the_scenarios):
        by_hand = False
    return replace(found, solution=replace(found.solution, books=books, by_hand=by_hand))


def _of_variants(model: Model) -> Iterator[str]:
    problem = model.layout.problem
    yield (
        f"The scenario has the {named(problem.scenario)}, so it is solved as the Pyomo model "
        f"'{original_of(model).formulation}' with that edit, and never by 'reduced'."
    )
    if problem.tolled:
        yield "The optimum puts no toll on what a variant adds, so this need not be its own optimum."


def _exactly(model: Model, settings: SolverSettings) -> Equilibrium:
    """Checked against the scenario, with the duals of any added constraints as tolls."""
    account, exact = account_of(model), Exact(settings, added_constraints(model))
    added = list(dict.fromkeys(part.parent_component().name for part in exact.added))
    given = original_of(model).has_new_start(model)
    report = _solve(model, Effort(settings), exact, given, _own_formulation(model) + added)
    solution = replace(exact.solution(model), duals=written.duals_of(model, exact.added), **report)
    found = check(model.layout.problem, solution, settings.tolerance, str(settings.name), settings.gap)
    if not exact.added:
        return found
    return replace(found, solution=replace(found.solution, books=books_of_tolls(found, account)))


def _as_written(model: Model, settings: SolverSettings) -> Equilibrium:
    account, changes = account_of(model), written.Changes.of(model)
    given = original_of(model).has_new_start(model)
    written.prepare(model, changes)
    own = _own_formulation(model) + changes.names or ["the model"]
    report = _solve(model, Effort(settings), AsWritten(changes.keep_the_gap(model)), given, own)
    found = written.with_own_choices(replace(written.solution_as_written(model, changes), **report), model)
    books = books_as_written(found, written.doubts_of(model, changes), account, own, settings.tolerance)
    found = replace(found, solution=replace(found.solution, books=books))
    return replace(found, notices=tuple(written.notices(found, model, changes, settings.tolerance)))


def _own_formulation(model: Model) -> list[str]:
    formulation = original_of(model).formulation
    return [] if formulation in MOST_FLOWS else [f"formulation '{formulation}'"]


def _solve(
    model: Model, effort: Effort, criterion: Criterion, given: bool, own: Sequence[str]
) -> dict[str, Any]:
    """The solution's statistics and notices. `own` names what the user wrote, for the advice in an error."""
    if not model.layout.arcs:  # nobody travels
        return {"statistics": {"variables": 0, "constraints": 0, "iterations": 0}}

    def work(backend: Backend) -> dict[str, Any]:
        with smoothed(model) as solvable:
            start = try_starts(solvable, backend, effort, criterion, given)
            miss = criterion.own_miss(solvable) if effort.last.answered else None
            size, tolerance = counts_of(solvable), effort.settings.tolerance
            failed = miss is None or miss.size > tolerance
            # Where the user wrote nothing, the check that follows can say more of what went wrong.
            if failed and (
                own or effort.last.ending is Ending.NO_ANSWER or criterion.residual(solvable) <= tolerance
            ):
                raise SolverError(_failure(backend, effort.last, miss, own))
        statistics = {**size, "iterations": effort.iterations, **start, "solver_runs": effort.runs}
        statistics |= {"solver_status": effort.last.status, "solver_source": backend.source}
        if miss and isinstance(criterion, AsWritten):
            return {"statistics": statistics, "notices": backend.notices, "added_residual": miss.size}
        return {"statistics": statistics, "notices": backend.notices}

    return with_backend(str(effort.settings.name), work)


def _failure(backend: Backend, run: Attempt, miss: Miss | None, own: Sequence[str]) -> str:
    found = {
        Ending.INFEASIBLE: "found no point that meets the model's constraints",
        Ending.OVERDETERMINED: "found more equations than free variables: too few degrees of freedom",
        Ending.UNBOUNDED: "found the objective unbounded",
        Ending.NO_ANSWER: "gave no answer",
    }.get(run.ending) or f"ended at a point that misses {miss.what if miss else ''}"
    if miss and run.ending is Ending.STOPPED:  # where it finished, the size is only that of a compromise
        found += f", with a residual of {miss.size:.3g}"
    return f"Solver '{backend.name}' {found} (its own status: {run.status}). {_advice(run, own)}."


def _advice(run: Attempt, own: Sequence[str]) -> str:
    status, yours = run.status.lower(), some_of(own)
    if "option" in status:
        return "Check the solver options that you gave"
    if not run.finished and any(word in status for word in ("limit", "max", "exceeded")):
        more = "Allow it more iterations or time"
        return f"{more}; if that does not help, look for a contradiction in {yours}" if own else more
    if not own:
        return "Check your solver options, or try another solver or formulation 'reduced'"
    if run.ending is Ending.OVERDETERMINED:
        return f"Deactivate one equation for each that is added, and for each fixed variable, in {yours}"
    if run.ending is Ending.UNBOUNDED:
        return f"Bound the variables, and check the objective's sense, in {yours}"
    if run.ending is Ending.NO_ANSWER:
        return f"Give every variable in {yours} a start at which the model can be evaluated"
    return (
        f"Look for a contradiction in {yours}, and loosen it: everybody must travel, and a fixed price "
        "cannot also clear its market. A model that is not convex may only need a better start"
    )

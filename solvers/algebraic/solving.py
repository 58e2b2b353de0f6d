"""From a Pyomo model to an answer that meets its own constraints, or to the reason why there is none."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from parkpermit.errors import SolverError, some_of
from parkpermit.models.arrays import Floats
from parkpermit.models.formulations import MOST_FLOWS, Model, follow_parameters, formulate
from parkpermit.models.formulations.original import original_of
from parkpermit.models.formulations.values import counts_of, start_at
from parkpermit.models.parking.problem import Problem
from parkpermit.models.parking.solution import Solution
from parkpermit.solvers.algebraic import written
from parkpermit.solvers.algebraic.backends.backend import Backend, Outcome, Run
from parkpermit.solvers.algebraic.backends.discovery import with_backend
from parkpermit.solvers.algebraic.backends.smoothing import smoothed
from parkpermit.solvers.algebraic.changed import added_constraints
from parkpermit.solvers.algebraic.criteria import AsWritten, Criterion, Exact
from parkpermit.solvers.algebraic.optimality import Miss
from parkpermit.solvers.algebraic.rounds import Effort
from parkpermit.solvers.algebraic.starts import try_starts
from parkpermit.solvers.check import Equilibrium, check
from parkpermit.solvers.settings import SolverSettings


def solve_formulation(
    problem: Problem, formulation: str, settings: SolverSettings, start: Floats | None
) -> Solution:
    """The last point reached: the caller checks that it is an equilibrium. `start` has the unknowns."""
    effort, model = Effort(settings), formulate(problem, formulation)
    if start is not None:
        start_at(model, start)
    own = [] if formulation in MOST_FLOWS else [f"formulation '{formulation}'"]
    report = _solve(model, effort, Exact(), start is not None, own)
    return replace(Exact().solution(model), **report)


def solve_model(model: Model, settings: SolverSettings, as_written: bool = False) -> Equilibrium:
    """Solves a model from `build`, from its own values, and leaves the answer and the duals in it."""
    follow_parameters(model)
    original, effort = original_of(model), Effort(settings)
    given = original.has_new_start(model)
    own = [] if original.formulation in MOST_FLOWS else [f"formulation '{original.formulation}'"]
    if as_written:
        changes = written.Changes.of(model)
        written.prepare(model, changes)
        criterion = AsWritten(changes.keep_the_gap(model))
        report = _solve(model, effort, criterion, given, own + changes.names or ["the model"])
        solution = replace(written.solution_as_written(model, changes), **report)
        found = written.equilibrium_of(solution, model)
        return replace(found, notices=tuple(written.notices(found, model, changes, settings.tolerance)))
    exact = Exact(added_constraints(model))
    added = list(dict.fromkeys(part.parent_component().name for part in exact.added))
    report = _solve(model, effort, exact, given, own + added)
    solution = replace(exact.solution(model), duals=written.duals_of(model, exact.added), **report)
    return check(model.layout.problem, solution, settings.tolerance, str(settings.name))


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
                own or effort.last.outcome is Outcome.NO_ANSWER or criterion.residual(solvable) <= tolerance
            ):
                raise SolverError(_failure(backend, effort.last, miss, own))
        statistics = {**size, "iterations": effort.iterations, **start, "solver_runs": effort.runs}
        statistics |= {"solver_status": effort.last.status, "solver_source": backend.source}
        if miss and isinstance(criterion, AsWritten):
            return {"statistics": statistics, "notices": backend.notices, "added_residual": miss.size}
        return {"statistics": statistics, "notices": backend.notices}

    return with_backend(str(effort.settings.name), work)


def _failure(backend: Backend, run: Run, miss: Miss | None, own: Sequence[str]) -> str:
    found = {
        Outcome.INFEASIBLE: "found no point that meets the model's constraints",
        Outcome.OVERDETERMINED: "found more equations than free variables: too few degrees of freedom",
        Outcome.UNBOUNDED: "found the objective unbounded",
        Outcome.NO_ANSWER: "gave no answer",
    }.get(run.outcome) or f"ended at a point that misses {miss.what if miss else ''}"
    if miss and run.outcome is Outcome.STOPPED:  # where it finished, the size is only that of a compromise
        found += f", with a residual of {miss.size:.3g}"
    return f"Solver '{backend.name}' {found} (its own status: {run.status}). {_advice(run, own)}."


def _advice(run: Run, own: Sequence[str]) -> str:
    status, yours = run.status.lower(), some_of(own)
    if "option" in status:
        return "Check the solver options that you gave"
    if not run.finished and any(word in status for word in ("limit", "max", "exceeded")):
        more = "Allow it more iterations or time"
        return f"{more}; if that does not help, look for a contradiction in {yours}" if own else more
    if not own:
        return "Check your solver options, or try another solver or formulation 'reduced'"
    if run.outcome is Outcome.OVERDETERMINED:
        return f"Deactivate one equation for each that is added, and for each fixed variable, in {yours}"
    if run.outcome is Outcome.UNBOUNDED:
        return f"Bound the variables, and check the objective's sense, in {yours}"
    if run.outcome is Outcome.NO_ANSWER:
        return f"Give every variable in {yours} a start at which the model can be evaluated"
    return (
        f"Look for a contradiction in {yours}, and loosen it: everybody must travel, and a fixed price "
        "cannot also clear its market. A model that is not convex may only need a better start"
    )

"""One equilibrium by any formulation, and beside it the one with no sharing, from which gains are counted."""

from dataclasses import replace

from parkpermit.errors import InputError, NoEquilibriumError, SolverError
from parkpermit.models.accounts import Baseline
from parkpermit.models.formulations import REDUCED
from parkpermit.models.problem import Problem, compile_problem
from parkpermit.notices import announce
from parkpermit.progress import stage
from parkpermit.scenarios.schema import ALL_TABLES
from parkpermit.solvers.check import check
from parkpermit.solvers.equilibrium import Equilibrium
from parkpermit.solvers.newton.run import solve_reduced
from parkpermit.solvers.settings import NEWTON, SolverSettings

UNDEFINED = "Benefits and welfare are undefined: {}"


def equilibrium_of(
    problem: Problem, formulation: str, settings: SolverSettings, start: Equilibrium | None = None
) -> Equilibrium:
    if formulation == REDUCED:
        solution = solve_reduced(problem, settings, start)
    else:
        from parkpermit.solvers.algebraic.solving import solve_formulation

        unknowns = None if start is None else problem.unknowns_like(start.problem, start.unknowns)
        solution = solve_formulation(problem, formulation, settings, unknowns)
    return check(problem, solution, settings.tolerance, str(settings.name))


def with_baseline(
    equilibrium: Equilibrium, formulation: str, settings: SolverSettings, earlier: Equilibrium | None = None
) -> Equilibrium:
    """An `earlier` equilibrium hands on its baseline, if only the policy has changed since."""
    if (
        earlier
        and not _is_unshared(equilibrium)
        and _same_without_sharing(equilibrium.problem, earlier.problem)
    ):
        return replace(equilibrium, baseline=earlier.baseline)
    return replace(equilibrium, baseline=_LazyBaseline(equilibrium, formulation, settings))


class _LazyBaseline:
    """Solved when it is first asked for: fitting a model to counts never does."""

    def __init__(self, near: Equilibrium, formulation: str, settings: SolverSettings) -> None:
        self._state: Equilibrium | Baseline | str = near
        # Every formulation gives the same one, so the quickest is tried first.
        self._attempts = [(REDUCED, SolverSettings(NEWTON, tolerance=settings.tolerance))]
        self._attempts += [(formulation, settings)] * (formulation != REDUCED)

    def __call__(self) -> Baseline | str:
        if isinstance(self._state, Equilibrium):
            with stage("Solving without sharing, to count the gains"):
                self._state = self._solve(self._state)
            announce([UNDEFINED.format(self._state)] * isinstance(self._state, str))
        return self._state

    def _solve(self, near: Equilibrium) -> Baseline | str:
        if _is_unshared(near):
            return near.accounts.as_baseline()
        like = near.problem
        try:
            scenario = like.scenario.with_settings({"policy.kind": "none"})
            unshared = compile_problem(scenario, like.delays.functions, like=like)
        except (NoEquilibriumError, InputError) as error:
            return f"the scenario has no equilibrium without sharing. {error}"
        for formulation, settings in self._attempts:
            try:
                start = near if formulation == REDUCED else None
                return equilibrium_of(unshared, formulation, settings, start).accounts.as_baseline()
            except SolverError as error:
                reason = f"the scenario could not be solved without sharing. {error}"
        return reason


def _is_unshared(equilibrium: Equilibrium) -> bool:
    return equilibrium.problem.policy.kind == "none" and not equilibrium.solution.changed


def _same_without_sharing(one: Problem, other: Problem) -> bool:
    ours, theirs = (p.scenario.settings.model_dump(exclude={"policy", "equity"}) for p in (one, other))
    return (
        ours == theirs
        and one.delays.functions == other.delays.functions
        and all(one.scenario.same_table(other.scenario, name) for name in ALL_TABLES)
    )

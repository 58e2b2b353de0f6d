"""One equilibrium by any formulation, and beside it the baseline, from which gains are counted."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from parkpermit.errors import InputError, NoEquilibriumError, SolverError
from parkpermit.models.arrays import Ints
from parkpermit.models.formulations import REDUCED
from parkpermit.models.parking.accounts import Baseline
from parkpermit.models.parking.compiling import compile_problem
from parkpermit.models.parking.policies import policy_of
from parkpermit.models.parking.problem import Problem
from parkpermit.notices import announce, unannounced
from parkpermit.progress import stage
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.schema import ALL_TABLES
from parkpermit.solvers.check import check
from parkpermit.solvers.equilibrium import Equilibrium, Reference
from parkpermit.solvers.newton.reduced import solve_reduced
from parkpermit.solvers.settings import NEWTON, SolverSettings, paired_for

UNDEFINED = "Benefits and welfare are undefined: {}"
_BY_HAND = (
    "the model was changed by hand, so its baseline would be another model. Make the change with "
    "register_variant, which repeats it in the baseline."
)


def equilibrium_of(
    problem: Problem, formulation: str, settings: SolverSettings, start: Equilibrium | None = None
) -> Equilibrium:
    """By the formulation of the scenario's variants, if it has any and `reduced` was asked for."""
    formulation, settings = paired_for(problem.scenario, formulation, settings)
    if formulation == REDUCED:
        solution = solve_reduced(problem, settings, start)
    else:
        from parkpermit.solvers.algebraic.solving import Start, solve_formulation, solve_variant

        near = None
        if start is not None:
            same_arcs = np.array_equal(start.problem.chain.head, problem.chain.head)
            shares = start.solution.shares if same_arcs else None
            near = Start(problem.unknowns_like(start.problem, start.unknowns), shares)
        if problem.scenario.settings.variants:
            return solve_variant(problem, formulation, settings, near)
        solution = solve_formulation(problem, formulation, settings, near)
    return check(problem, solution, settings.tolerance, str(settings.name), settings.gap)


def with_baseline(
    equilibrium: Equilibrium,
    formulation: str,
    settings: SolverSettings,
    earlier: Equilibrium | None = None,
    against: Scenario | Equilibrium | None = None,
) -> Equilibrium:
    """An `earlier` equilibrium hands on its baseline, if that is still the same."""
    if equilibrium.solution.by_hand:
        return replace(equilibrium, baseline=Reference(_BY_HAND))
    baseline = _LazyBaseline(equilibrium, formulation, settings, against)
    before = earlier.baseline if earlier else None
    if isinstance(before, _LazyBaseline) and not baseline.is_solved and before.identity_matches(baseline):
        baseline.share(before)
    return replace(equilibrium, baseline=baseline)


class _Solving:
    """An equilibrium that is solved when it is first asked for: fitting a model to counts never does."""

    def __init__(
        self, near: Equilibrium, against: Scenario | None, attempts: list[tuple[str, SolverSettings]]
    ) -> None:
        self.found: Equilibrium | str | None = None
        self._near: Equilibrium | None = near
        self._against, self._attempts = against, attempts

    def __call__(self) -> Equilibrium | str:
        if self.found is None:
            with stage("Solving the baseline, to count the gains"):
                self.found, self._near = self._solve(), None
            if isinstance(self.found, str):
                announce([UNDEFINED.format(self.found)])
        return self.found

    def _solve(self) -> Equilibrium | str:
        assert self._near
        like = self._near.problem
        kind = like.scenario.settings.policy.baseline
        what = "without sharing" if kind == "none" else f"under its baseline, policy '{kind}'"
        try:
            with unannounced():
                scenario = self._against or like.scenario.with_settings({"policy.kind": kind})
            problem = compile_problem(scenario, like.functions, like=like)
        except (NoEquilibriumError, InputError) as error:
            if self._against:
                return f"the scenario that it is measured against has no equilibrium. {error}"
            return f"the scenario has no equilibrium {what}. {error}"
        for formulation, settings in self._attempts:
            try:
                return equilibrium_of(
                    problem, formulation, settings, self._near if formulation == REDUCED else None
                )
            except (SolverError, NoEquilibriumError, InputError) as error:
                whose = (
                    "that it is measured against could not be solved"
                    if self._against
                    else f"could not be solved {what}"
                )
                reason = f"the scenario {whose}. {error}"
        return reason


class _LazyBaseline(Reference):
    def __init__(
        self,
        own: Equilibrium,
        formulation: str,
        settings: SolverSettings,
        against: Scenario | Equilibrium | None,
    ) -> None:
        scenario = own.problem.scenario
        self.against = against.problem.scenario if isinstance(against, Equilibrium) else against
        self._rows = None if self.against is None else matching_rows(scenario, self.against)
        self._scenario, self._functions = scenario, own.problem.functions
        # Every formulation gives the same one, so the quickest is tried first.
        attempts = [(REDUCED, SolverSettings(NEWTON, tolerance=settings.tolerance, gap=settings.gap))]
        if against is None and scenario.settings.variants:
            attempts = [(formulation, settings)]
        elif formulation != REDUCED:
            attempts.append((formulation, settings))
        self._solving, self._accounts = _Solving(own, self.against, attempts), list[Baseline]()
        policy = scenario.settings.policy
        is_its_own = self.against == scenario if self.against else policy.kind == policy.baseline
        self._is_own = is_its_own and not (isinstance(against, Equilibrium) and against.solution.by_hand)
        if isinstance(against, Equilibrium):
            self._solving.found = against
        elif is_its_own:
            self._solving.found = own

    @property
    def is_solved(self) -> bool:
        return self._solving.found is not None

    def __call__(self) -> Baseline | str:
        found = self._solving()
        if isinstance(found, str):
            return found
        if not self._accounts:
            accounts = found.accounts.as_baseline()._replace(is_own=self._is_own)
            self._accounts.append(accounts if self._rows is None else accounts.of_rows(self._rows))
        return self._accounts[0]

    def equilibrium(self) -> Equilibrium | None:
        found = self._solving()
        return None if isinstance(found, str) else found

    def share(self, other: "_LazyBaseline") -> None:
        self._solving = other._solving

    def identity_matches(self, other: "_LazyBaseline") -> bool:
        if self._functions != other._functions or self.against != other.against:
            return False
        ours, theirs = self._scenario, other._scenario
        return self.against is not None or (
            _what_the_baseline_reads(ours) == _what_the_baseline_reads(theirs)
            and all(ours.same_table(theirs, name) for name in ALL_TABLES)
        )


def _what_the_baseline_reads(scenario: Scenario) -> list[Any]:
    settings = scenario.settings
    policy = policy_of(scenario, settings.policy.baseline)
    allocation = None
    if policy.has_holders or settings.rules:
        allocation = scenario.permits.tobytes(), settings.policy.auctioned and settings.policy.kind
    return [policy, allocation, settings.model_dump(exclude={"policy", "equity", "rules", "report"})]


def matching_rows(scenario: Scenario, against: Scenario) -> Ints:
    """For each demand row, the row of the other scenario that has the same people."""

    def rows_of(one: Scenario) -> dict[tuple[str, ...], list[int]]:
        periods, rows = np.array(one.day.names, object), defaultdict(list)
        names = (one.column("demand", name) for name in ("origin", "destination", "group"))
        keys = list(zip(*names, periods[one.day.arrival], periods[one.day.until], strict=True))
        for row in np.flatnonzero(one.column("demand", "users") > 0):
            rows[keys[row]].append(int(row))
        return rows

    def described(one: Scenario, row: int, key: tuple[str, ...]) -> str:
        origin, destination, group, arrival, until = key
        stay = f", {arrival} until {until}" if len(one.day.names) > 1 else ""
        return f"{one.place('demand', row)} ('{group}' from '{origin}' to '{destination}'{stay})"

    ours, theirs, faults = rows_of(scenario), rows_of(against), []
    users, other_users = (one.column("demand", "users") for one in (scenario, against))
    matched = np.zeros(len(users), np.intp)
    for key in ours | theirs:
        own, other = ours.get(key, []), theirs.get(key, [])
        faults += [f"{described(scenario, row, key)} has no match there" for row in own[len(other) :]]
        faults += [f"its {described(against, row, key)} has no match here" for row in other[len(own) :]]
        for row, twin in zip(own, other, strict=False):
            matched[row] = twin
            if abs(users[row] - other_users[twin]) > 1e-9 * users[row]:
                faults.append(
                    f"{described(scenario, row, key)} has {users[row]:g} people, "
                    f"and {other_users[twin]:g} there"
                )
    if faults:
        more = f"; and {len(faults) - 5:,} more" if len(faults) > 5 else ""
        raise InputError(
            f"Gains cannot be measured against '{against.settings.name}', which has other people: "
            f"{'; '.join(faults[:5])}{more}. Give both the same demand; people who stay away take the "
            "mode 'outside'."
        )
    return matched

"""One scenario's equilibrium as a function of its allocation: what a search evaluates."""

import time
from dataclasses import replace

import numpy as np

from parkpermit.models.arrays import Ints
from parkpermit.models.formulations import REDUCED
from parkpermit.models.parking.compiling import compile_problem, reallocated, require_known_measure
from parkpermit.models.parking.policies import policy_of
from parkpermit.models.parking.times import CostFunctions
from parkpermit.notices import unannounced
from parkpermit.scenarios import Scenario
from parkpermit.solvers.baseline import equilibrium_of, with_baseline
from parkpermit.solvers.equilibrium import Equilibrium
from parkpermit.solvers.result import Result
from parkpermit.solvers.settings import NEWTON, SolverSettings, paired_for


class AllocationModel:
    """Allocations are whole numbers over `rows`, the internal demand rows, under a policy that has holders.

    That is the scenario's own if it has any, and else `permits`. The baseline keeps the given allocation.

    Every solve starts from `reference`, the equilibrium of the scenario's own allocation, so an answer
    does not depend on which others were asked for before it, or in which process.
    """

    def __init__(
        self,
        scenario: Scenario,
        functions: CostFunctions | None = None,
        settings: SolverSettings | None = None,
        against: Scenario | None = None,
    ) -> None:
        require_known_measure(scenario)
        if not policy_of(scenario).has_holders:
            scenario = scenario.with_settings({"policy.kind": "permits"})
        self.scenario, self.total = scenario, scenario.total_permits
        newton = replace(settings or SolverSettings(), name=NEWTON)
        self.formulation, self.settings = paired_for(scenario, REDUCED, newton)
        self.problem = problem = compile_problem(scenario, functions, any_allocation=True)
        self.rows = np.flatnonzero(problem.network.rows.internal)
        self.users = problem.network.rows.users[self.rows]
        # Where holders would have no mode, nobody can be given a permit.
        self.room = np.floor(self.users).astype(int) * (problem.chain.class_state[self.rows, 1] >= 0)
        self.given = scenario.permits[self.rows]
        self.reference = with_baseline(
            equilibrium_of(problem, self.formulation, self.settings),
            self.formulation,
            self.settings,
            against=against,
        )
        with unannounced():
            self.reference.baseline()  # once, before any copy goes to another process

    def evaluate(self, permits: Ints) -> Equilibrium:
        """Raises `NoEquilibriumError` or `SolverError` for an allocation that gives no equilibrium."""
        column = np.zeros(len(self.problem.users), int)
        column[self.rows] = permits
        scenario = self.scenario.with_permits(column)
        problem = reallocated(self.problem, scenario) or compile_problem(
            scenario, self.problem.functions, any_allocation=True, like=self.problem
        )
        found = equilibrium_of(problem, self.formulation, self.settings, self.reference)
        return replace(found, baseline=self.reference.baseline)

    def result(self, permits: Ints) -> Result:
        began = time.perf_counter()
        equilibrium = self.evaluate(permits)
        return Result(equilibrium, self.formulation, self.settings, time.perf_counter() - began)

"""What is done at one draw, wherever that is."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from parkpermit.errors import ParkPermitError
from parkpermit.execution.runs import Job, Outcome, Run
from parkpermit.experiments.measures import measures_of
from parkpermit.experiments.solving import Solving, under_policy
from parkpermit.failures import CONVERGED, FAILED, failure_summary
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.settings import OPTIMUM
from parkpermit.solvers import Result


@dataclass(frozen=True, kw_only=True)
class DrawJob(Job):
    scenario: Scenario
    centre: dict[str, float]
    policies: tuple[str, ...]
    solving: Solving
    shared_keys: tuple[str, ...] = ()  # those that are drawn in the scenario `against` too

    def do(self, run: Run) -> Outcome:
        scenario, start = self.scenario.with_settings(run.choices), self._at_centre
        solve = self._solving_at(run.choices)
        results: dict[str, Result] = {}
        rows: dict[str, dict[str, Any]] = {}
        for policy in self.policies:
            try:
                # Each policy starts from the one before, and so takes over its baseline too.
                start = results[policy] = solve(under_policy(scenario, policy), start)
            except ParkPermitError as error:
                rows[policy] = failure_summary(error)
        status = FAILED if rows else CONVERGED
        rows |= {policy: {"status": CONVERGED} | _measures(one, results) for policy, one in results.items()}
        notices = dict.fromkeys(notice for result in results.values() for notice in result.notices)
        return Outcome({"status": status, "policies": rows}, list(notices))

    def _solving_at(self, draw: dict[str, float]) -> Solving:
        if self.solving.against is None:
            return self.solving
        other = self.solving.against.with_settings({key: draw[key] for key in self.shared_keys})
        return replace(self.solving, against=other)

    @cached_property
    def _at_centre(self) -> Result | None:
        """Every draw starts here, so that its digits do not depend on which draw its worker did before."""
        for policy in self.policies:
            with suppress(ParkPermitError):
                scenario = under_policy(self.scenario.with_settings(self.centre), policy)
                return self._solving_at(self.centre)(scenario)
        return None


def _measures(result: Result, results: dict[str, Result]) -> dict[str, float | None]:
    flows = {f"mode_flows.{mode}": flow for mode, flow in result.mode_flows.items()}
    return {"permit_price": result.permit_price, **measures_of(result, results.get(OPTIMUM)), **flows}

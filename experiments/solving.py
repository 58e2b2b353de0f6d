"""What the analyses share: their scenario, its policies, and how each of their solves is done."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

from parkpermit import storage
from parkpermit.errors import InputError, ParkPermitError, suggest
from parkpermit.models import CostFunctions
from parkpermit.registries import code_digest
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.reading.log import quoted
from parkpermit.scenarios.settings import BUILT_IN_POLICIES, OPTIMUM, POLICIES
from parkpermit.solvers import Result, SolverSettings, solve
from parkpermit.solvers.arguments import require_scenario


@dataclass(frozen=True)
class Solving:
    """The arguments of `solve` that are the same throughout an analysis."""

    formulation: str | None = None
    solver: str | SolverSettings | None = None
    functions: CostFunctions | None = None
    against: Scenario | None = None

    def __post_init__(self) -> None:
        if self.against is not None:
            require_scenario(self.against, "against")

    @property
    def arguments(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def __call__(self, scenario: Scenario, start: Result | None = None) -> Result:
        return solve(scenario, start=start, **self.arguments)

    def identity(self) -> tuple[list[Any], list[str]]:
        """For the names of stored work: the parts that 0.2 had too, and the others where they are in use."""
        settings = storage.plain(asdict(SolverSettings.of(self.solver)))
        gap, later = settings.pop("gap"), []
        if gap != SolverSettings.gap:
            later.append(f"gap {gap}")
        if self.functions is not None:
            later.append(f"functions {code_digest(self.functions)}")
        if self.against is not None:
            later.append(f"against {self.against.fingerprint}")
        return [self.formulation, settings], later


class SolvingInTurn:
    """Solves one scenario after another, each from the last that had a result. A failure is returned."""

    def __init__(self, solving: Solving) -> None:
        self._solving = solving
        self._last: Result | None = None

    def __call__(self, scenario: Scenario) -> Result | ParkPermitError:
        try:
            self._last = self._solving(scenario, self._last)
        except ParkPermitError as error:
            return error.with_traceback(None)
        _ = self._last.notices  # which solves the baseline here, where a worker may be doing it
        return self._last


def known_policies(scenario: Scenario) -> tuple[str, ...]:
    return (*BUILT_IN_POLICIES, *scenario.settings.policies)


def usual_policies(scenario: Scenario) -> list[str]:
    """The paper's three, and whatever others the scenario names, but for the optimum."""
    policy = scenario.settings.policy
    named = dict.fromkeys([*POLICIES, policy.baseline, policy.kind, *scenario.settings.policies])
    return [name for name in named if name != OPTIMUM]


def named_policies(scenario: Scenario, asked: Iterable[str] | str) -> list[str]:
    """In their order, each once. A text may hold several, with commas between them."""
    texts, known = [asked] if isinstance(asked, str) else asked, known_policies(scenario)
    names = [name.strip() for text in texts for name in str(text).split(",")]
    if unknown := [name for name in names if name not in known]:
        raise InputError(
            f"the policy {quoted(name)} is not known; {suggest(name, known)}" for name in unknown
        )
    return list(dict.fromkeys(names))


def under_policy(scenario: Scenario, policy: str) -> Scenario:
    """Raises `InputError` if the scenario lacks that policy's settings."""
    settings = scenario.settings.policy
    if policy == settings.kind:
        return scenario
    if policy == "permits" and settings.permits is None and scenario.demand["permits"].isna().all():
        raise InputError(
            "policy.permits: it is missing, and the permits policy needs it; set permits under [policy]"
        )
    return scenario.with_settings({"policy.kind": policy})


def policies_solved(scenario: Scenario, against: Scenario | None) -> tuple[str, str]:
    """The scenario's own policy, and that of its baseline."""
    policy = scenario.settings.policy
    return policy.kind, policy.baseline if against is None else against.settings.policy.kind

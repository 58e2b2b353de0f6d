"""The steps of a sweep that an earlier run finished."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

from parkpermit.experiments.solving import Solving
from parkpermit.scenarios import Scenario
from parkpermit.solvers import Result
from parkpermit.solvers.quantities import summarised


def _kept(name: str, convert: Callable[[Any], Any] = lambda value: value) -> Any:
    return property(lambda self: convert(self._summary[name]))


class KeptResult(Result):
    """It answers from its stored summary, and is solved again when anything else is asked of it."""

    def __init__(self, scenario: Scenario, summary: dict[str, Any], solving: Solving) -> None:
        solved = cache(partial(solving, scenario))
        vars(self).update(_scenario=scenario, _against=solving.against, _summary=summary, _solved=solved)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._solved(), name)

    scenario = property(lambda self: self._scenario)
    against = property(lambda self: self._against)
    revenue_from, prices = _kept("revenue_from"), _kept("prices")
    policy, formulation, solver = _kept("policy"), _kept("formulation"), _kept("solver")
    residual, seconds, changed = _kept("residual"), _kept("seconds"), _kept("changed_model")
    total_cost, revenue, permit_price = _kept("total_cost"), _kept("revenue"), _kept("permit_price")
    mode_flows, undefined, notices = _kept("mode_flows"), _kept("undefined"), _kept("notices", tuple)

    def quantity(self, name: str) -> float | None:
        return self._summary[name] if name in summarised() else super().quantity(name)

    def summary(self) -> dict[str, Any]:
        return dict(self._summary)

"""Warm solves that show a method the way, with finite scales in place of infinite ones."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from parkpermit.errors import SolverError
from parkpermit.models.arrays import Floats
from parkpermit.models.equity import UndefinedMeasure
from parkpermit.models.formulations import REDUCED
from parkpermit.notices import unannounced
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.dotted import dotted_keys
from parkpermit.solvers import Result, solve
from parkpermit.surrogate.designs.ranges import designed
from parkpermit.surrogate.designs.search import DesignSearch
from parkpermit.surrogate.evaluation import FAILED, OK, UNDEFINED, Evaluation, numbers_of, probe_key, score

Reader = Callable[[Result], Floats]  # gives a number for each key


class Prober:
    """Each solve starts from the one before. A resumed search therefore differs by the solves' rounding."""

    def __init__(self, search: DesignSearch) -> None:
        self._search, self._evaluator = search, search.evaluator
        self._last: Result | None = None
        self._smoothed: dict[float, Scenario] = {0.0: search.evaluator.scenario}

    @cached_property
    def typical_cost(self) -> float:
        """Of a trip, in the first design that was solved; at least a minute's."""
        scenario = self._evaluator.scenario
        totals = [each.quantities["total_cost"] for each in self._search.cache.answers if each.quantities]
        totals = [total for total in totals if math.isfinite(total)]  # a variant's may not be known
        minute = _value_of_time(scenario) / 60
        return max(totals[0] / scenario.column("demand", "users").sum(), minute) if totals else 15 * minute

    @cached_property
    def infinite_scales(self) -> list[str]:
        """The names of those that no key replaces."""
        scales = _scales(self._evaluator.scenario)
        return [
            name
            for name, values in scales.items()
            if np.isinf(values).any() and name not in self._search.domain.keys
        ]

    def __call__(self, point: Floats, readers: Mapping[str, Reader], smoothing: float = 0.0) -> Evaluation:
        key = probe_key(point, smoothing, readers)
        return self._search.cache.probe(key, lambda: self._probe(point, readers, smoothing))

    def _probe(self, point: Floats, readers: Mapping[str, Reader], smoothing: float) -> Evaluation:
        evaluator = self._evaluator
        blank = Evaluation(
            point, FAILED, smoothing=smoothing, readings={name: np.empty(0) for name in readers}
        )
        try:
            with unannounced():
                self._last = result = self.solve(point, smoothing)
                value, status, reason = score(evaluator.objective.function, result)
                if status != OK:
                    return replace(blank, status=status, reason=reason)
                quantities = numbers_of(result, evaluator.required)
                readings = {name: read(result) for name, read in readers.items()}
        except evaluator.failures as error:
            return replace(blank, reason=str(error))
        except UndefinedMeasure as why:
            return replace(blank, status=UNDEFINED, reason=str(why))
        return replace(blank, status=OK, value=value, quantities=quantities, readings=readings)

    def scenario_at(self, point: Floats, smoothing: float) -> Scenario:
        evaluator = self._evaluator
        if smoothing not in self._smoothed:
            self._smoothed[smoothing] = smoothed(evaluator.scenario, smoothing)
        return designed(self._smoothed[smoothing], evaluator.box, point, evaluator.kind)

    def solve(self, point: Floats, smoothing: float) -> Result:
        evaluator, scenario = self._evaluator, self.scenario_at(point, smoothing)
        solving = partial(
            solve,
            scenario,
            REDUCED,
            evaluator.newton,
            functions=evaluator.functions,
            against=evaluator.against,
        )
        if start := self._last or evaluator.reference:
            with suppress(SolverError):  # a start that is far off can be worse than none
                return solving(start=start)
        return solving()


def smoothed(scenario: Scenario, smoothing: float) -> Scenario:
    """With the scale 1 / `smoothing` for each infinite one, or the sharpest finite one if that is more."""
    scales = _scales(scenario)
    per_minute = scenario.settings.choice.scales_per == "minute"
    scale = (_value_of_time(scenario) / 60 if per_minute else 1.0) / smoothing
    scale = max(scale, *(values[np.isfinite(values)].max(initial=0.0) for values in scales.values()))
    infinite = [name for name, values in scales.items() if np.isinf(values).any()]
    changes: dict[str, object] = {name: scale for name in infinite if not name.startswith("demand.")}
    if any(name.endswith("route_scale") for name in infinite):
        changes["choice.routes"] = "all"  # as in Wardrop's equilibrium
    with unannounced():
        if columns := [name.removeprefix("demand.") for name in infinite if name.startswith("demand.")]:
            scenario = scenario.replace(
                demand=scenario.demand.replace(dict.fromkeys(columns, math.inf), scale)
            )
        return scenario.with_settings(changes)


def _scales(scenario: Scenario) -> dict[str, Floats]:
    settings = dotted_keys(scenario.settings.model_dump(include={"choice", "nests"}))
    scales = {name: np.array([value], float) for name, value in settings.items() if name.endswith("scale")}
    columns = ("mode_scale", "route_scale", "cruise_scale")
    return scales | {f"demand.{name}": scenario.column("demand", name) for name in columns}


def _value_of_time(scenario: Scenario) -> float:
    """Of an hour, on average over the people."""
    groups, users = scenario.settings.groups, scenario.column("demand", "users")
    values = [groups[name].value_of_time for name in scenario.column("demand", "group")]
    return float(np.average(values, weights=users))

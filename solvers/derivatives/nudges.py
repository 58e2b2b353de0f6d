"""Small steps in keys, and the problems that they give with every route held."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from parkpermit.errors import InputError
from parkpermit.models.parking.compiling import compile_problem
from parkpermit.models.parking.problem import Problem
from parkpermit.scenarios import Scenario, keys

_STEP = 1e-6  # of a key's size
_MONEY = re.compile(r"(cost|fee|fare|floor|ceiling)$|\.mode_penalty\.")
_USUAL_MINUTES = 10  # whose worth is the least size of a key in money, whatever the currency


class Nudge(NamedTuple):
    key: str
    value: float
    step: float


def nudges_for(problem: Problem, names: str | Iterable[str]) -> list[Nudge]:
    """With `each` spelt out. Raises `InputError`, with every key that has no derivative."""
    scenario, nudges, faults = problem.scenario, {}, []
    given = [names] if isinstance(names, str) else list(names) if isinstance(names, Iterable) else [names]
    if not all(isinstance(name, str) for name in given):
        raise InputError(
            "Give the keys by their dotted names, such as ['lots.each.fee', 'choice.mode_scale']."
        )
    costs = {rule.cost for rule in scenario.settings.rules.values() if isinstance(rule.cost, str)}
    for name in (name for pattern in given for name in keys.expand_each(scenario, pattern)):
        key = keys.describe(scenario, name)
        if fault := _fault(key):
            faults.append(f"{name}: {fault}")
            continue
        assert key.value is not None
        is_money = _MONEY.search(name) or name.rpartition(".")[2] in costs
        least = _USUAL_MINUTES * problem.resources.per_minute if is_money else 1.0
        size = key.value if key.positive else max(abs(key.value), least)
        nudges[name] = Nudge(name, key.value, _STEP * size)
    if faults:
        raise InputError(faults[:10])
    return list(nudges.values())


def _fault(key: keys.Key) -> str:
    if not key.smooth:
        return "it moves in whole steps, so it has no derivative; sweep over it, or compare two solves"
    if key.value is None:
        return "it has no finite value to take a derivative at; set one"
    if not key.uniform:
        return "its cells differ, so it has no one value; use `each` as its WHO, or add .factor"
    return ""


def values_after(nudges: Iterable[Nudge]) -> dict[str, float]:
    return {nudge.key: nudge.value + nudge.step for nudge in nudges}


def with_routes_held(like: Problem, scenario: Scenario) -> Problem:
    """The scenario under the policy of `like`, whose links stay the efficient ones."""
    if scenario.settings.policy.kind != like.policy.kind:
        scenario = scenario.with_settings({"policy.kind": like.policy.kind})
    return compile_problem(scenario, like.functions, like=like, hold_routes=True)

"""Which of two equilibria has more welfare. A verdict stands only under both readings of rationing."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from parkpermit.errors import some_of
from parkpermit.scenarios.tastes import differing_tastes
from parkpermit.solvers.quantities import READINGS

if TYPE_CHECKING:
    from parkpermit.solvers import Result

__all__ = [
    "BETTER",
    "DEPENDS",
    "SAME",
    "UNDEFINED",
    "WORSE",
    "Verdict",
    "in_words",
    "welfare_verdict",
    "winner",
]

BETTER, WORSE, SAME, DEPENDS, UNDEFINED = "better", "worse", "the same", "it depends", "undefined"


class Verdict(NamedTuple):
    """How one equilibrium's welfare stands against another's.

    Attributes:
        gain: In `social_welfare`, where rationing is waste.
        gain_free_rationing: In `social_welfare_free_rationing`, where it wastes nothing.
        noise: The largest gain that the solves cannot tell from none.
    """

    gain: float | None
    gain_free_rationing: float | None
    noise: float = 0.0

    @property
    def word(self) -> str:
        """`better`, `worse` or `the same` if both readings say so; else `it depends`, or `undefined`."""
        if self.gain is None or self.gain_free_rationing is None:
            return UNDEFINED
        words = {
            SAME if abs(gain) <= self.noise else BETTER if gain > 0 else WORSE
            for gain in (self.gain, self.gain_free_rationing)
        }
        return words.pop() if len(words) == 1 else DEPENDS


def welfare_verdict(result: "Result", against: "Result | None" = None) -> Verdict:
    """Sets one equilibrium's welfare against another's.

    Args:
        result: The equilibrium to judge.
        against: One that differs from it only in policy. By default, no sharing.
    """
    gains = []
    for name in READINGS:
        ours = getattr(result, name)
        theirs = 0.0 if against is None else getattr(against, name)
        gains.append(None if ours is None or theirs is None else ours - theirs)
    return Verdict(gains[0], gains[1], welfare_noise(result) + welfare_noise(against or result))


def why_no_verdict(result: "Result") -> str:
    """Why its gains, though they have values, do not say whether it beats its baseline; else empty."""
    if result.against and (tastes := differing_tastes(result.scenario, result.against)):
        return f"the scenarios differ in {some_of(tastes)}, which changes how welfare is measured"
    return ""


def welfare_noise(result: "Result") -> float:
    """A residual of one person can move a total by about one person's cost."""
    people = float(result.scenario.column("demand", "users").sum())
    money = abs(result.total_cost or 0.0) + abs(result.revenue or 0.0)
    return money * max(1e-7, result.residual / max(people, 1.0))


def most_welfare(results: Mapping[str, "Result"]) -> tuple[list[str], list[str]]:
    """The names of those with the highest social welfare: where rationing is waste, and where it is free.

    Args:
        results: Equilibria that differ only in policy, by their names. One with no welfare is left out.
    """
    known = {
        name: verdict for name, one in results.items() if (verdict := welfare_verdict(one)).word != UNDEFINED
    }

    def highest(gains: dict[str, Any]) -> list[str]:
        top = max(gains.values(), default=0.0)
        return [name for name, gain in gains.items() if gain >= top - known[name].noise]

    return (
        highest({name: verdict.gain for name, verdict in known.items()}),
        highest({name: verdict.gain_free_rationing for name, verdict in known.items()}),
    )


def winner(results: Mapping[str, "Result"]) -> str:
    """Which has most welfare under both readings; else `the same`, `it depends` or `undefined`.

    Args:
        results: Equilibria that differ only in policy, by their names.
    """
    if sum(one.social_welfare is not None for one in results.values()) < 2:
        return UNDEFINED
    waste, free = most_welfare(results)
    return DEPENDS if waste != free else waste[0] if len(waste) == 1 else SAME


def in_words(results: Mapping[str, "Result"]) -> str:
    """Which has most welfare, as a sentence.

    Args:
        results: Equilibria that differ only in policy, by their names.
    """
    waste, free = (some_of(names, 4) for names in most_welfare(results))
    if (word := winner(results)) == UNDEFINED:
        return "There is no verdict on welfare, for it has a value in fewer than two of the results."
    if word == DEPENDS:
        return (
            f"Verdict on welfare: it depends. If rationing is waste, it is highest under {waste}; "
            f"if rationing is free, under {free}."
        )
    tie = ", which are level" if word == SAME else ""
    return f"Verdict on welfare: it is highest under {waste}{tie}, whether rationing is waste or free."

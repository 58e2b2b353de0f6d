"""Which of two equilibria has more welfare. A verdict stands only under both readings of rationing."""

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from parkpermit.solvers import Result

__all__ = ["BETTER", "DEPENDS", "SAME", "UNDEFINED", "WORSE", "Verdict", "welfare_verdict"]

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
    for name in ("social_welfare", "social_welfare_free_rationing"):
        ours, theirs = getattr(result, name), 0.0 if against is None else getattr(against, name)
        gains.append(None if ours is None or theirs is None else ours - theirs)
    return Verdict(gains[0], gains[1], welfare_noise(result) + welfare_noise(against or result))


def welfare_noise(result: "Result") -> float:
    """A residual of one person can move a total by about one person's cost."""
    people = float(result.scenario.column("demand", "users").sum())
    money = abs(result.total_cost) + abs(result.revenue)
    return money * max(1e-7, result.residual / max(people, 1.0))

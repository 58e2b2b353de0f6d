"""The errors that users see. Each carries the exit code that the command line ends with."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Self


class ParkPermitError(Exception):
    """Base of every error that has a cause and a remedy to show, in place of a traceback."""

    exit_code = 1


class InputError(ParkPermitError, ValueError):
    """Bad input or usage.

    Args:
        problems: A message, or one for each thing to mend. They are kept as a tuple of that name.
    """

    exit_code = 2

    def __init__(self, problems: str | Iterable[str]) -> None:
        self.problems = (problems,) if isinstance(problems, str) else tuple(problems)
        if len(self.problems) == 1:
            super().__init__(self.problems[0])
        else:
            listed = "".join(f"\n- {problem}" for problem in self.problems)
            super().__init__(f"{len(self.problems)} problems:{listed}")

    def __reduce__(self) -> tuple[type[Self], tuple[tuple[str, ...]]]:
        return type(self), (self.problems,)


class NoEquilibriumError(ParkPermitError):
    """The input is well formed, but no flows and prices can satisfy it."""

    exit_code = 3


class SolverError(ParkPermitError):
    """The solver is missing, failed, or gave an answer that missed the tolerance."""

    exit_code = 4


def suggest(name: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else the choices."""
    choices = list(known)
    nearest = [one for one in choices if one.lower() == name.lower()] or get_close_matches(name, choices, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"use one of: {some_of(choices, 12)}"


def some_of(names: Iterable[object], most: int = 8) -> str:
    """Names for a message, cut short where there are many."""
    listed = [str(name) for name in names]
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest

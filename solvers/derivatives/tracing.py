"""The seeds of a user's function, by differences in the numbers that it reads of a result."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from parkpermit.solvers.derivatives.seeds import COLUMNS, Seeds, of_column
from parkpermit.solvers.quantities import QUANTITIES, Solved, quantity_named

_STEP = 1e-5


class _StandIn:
    """A result some of whose numbers are exchanged. It notes what is read, and whether that can be traced."""

    def __init__(self, result: Solved) -> None:
        self._result, self.scenario, self.policy = result, result.scenario, result.policy
        self._numbers: dict[str, float | None] = {}
        self._tables: dict[str, pd.DataFrame] = {}
        self._untraced = False

    def quantity(self, name: str) -> float | None:
        if name not in self._numbers:
            self._numbers[name] = self._result.quantity(name)
        return self._numbers[name]

    def __getattr__(self, name: str) -> Any:
        if name in QUANTITIES and hasattr(type(self._result), name):
            return self.quantity(name)
        if name == "mode_flows":
            return {mode: self.quantity(f"mode_flows.{mode}") for mode in self._result.mode_flows}
        if name in COLUMNS:
            return self._tables.setdefault(name, getattr(self._result, name)).copy(deep=False)
        self._untraced = True
        return getattr(self._result, name)


def traced(function: Callable[[Solved], float], result: Solved, most_calls: int) -> Seeds | None:
    """None if it reads something that has no seeds, or more cells than are worth trying one by one."""
    stand_in, value = _StandIn(result), function(result)
    try:
        if function(stand_in) != value or stand_in._untraced:
            return None
        seeds = _through_numbers(function, stand_in, most_calls)
        for table in list(stand_in._tables):
            for column in COLUMNS[table]:
                weights = _through_cells(function, stand_in, table, column, most_calls)
                if weights.any():
                    seeds += of_column(result.equilibrium.problem, table, column, weights)
    except Exception:  # the user's own code, which may need a true result
        return None
    return None if stand_in._untraced else seeds


def _through_numbers(function: Callable[[Solved], float], stand_in: _StandIn, most_calls: int) -> Seeds:
    result, numbers, seeds = stand_in._result, stand_in._numbers, Seeds()
    for name, number in [(name, number) for name, number in numbers.items() if number is not None]:
        quantity, ends = quantity_named(name, scenario=result.scenario), []
        step = _STEP * max(abs(number), 1.0)
        for moved in (number - step, number + step):
            numbers[name] = moved
            ends.append(function(stand_in))
        numbers[name] = number
        if ends[0] != ends[1]:
            own = (
                quantity.gradient(result)
                if quantity.gradient
                else traced(quantity.required, result, most_calls)
            )
            if own is None:
                raise LookupError(name)
            seeds += own * ((ends[1] - ends[0]) / (2 * step))
    return seeds


def _through_cells(
    function: Callable[[Solved], float], stand_in: _StandIn, table: str, column: str, most_calls: int
) -> np.ndarray:
    """Splits the column until it finds the cells that matter."""
    frame = stand_in._tables[table]
    cells = frame[column].to_numpy(float)
    # Unequal steps, so that no two cells cancel.
    steps = _STEP * np.maximum(np.abs(cells), 1.0) * np.random.default_rng(0).uniform(1, 2, len(cells))
    weights, calls = np.zeros(len(cells)), 0

    def rise(chosen: np.ndarray) -> float:
        ends = []
        for sign in (-1, 1):
            moved = cells.copy()
            moved[chosen] += sign * steps[chosen]
            stand_in._tables[table] = changed = frame.copy(deep=False)
            changed[column] = moved
            ends.append(function(stand_in))
        stand_in._tables[table] = frame
        return ends[1] - ends[0]

    parts = [np.flatnonzero(np.isfinite(cells))]
    while parts:
        chosen, calls = parts.pop(), calls + 2
        if not len(chosen) or not (change := rise(chosen)):
            continue
        if calls > most_calls or not np.isfinite(change):
            raise LookupError(column)
        if len(chosen) == 1:
            weights[chosen] = change / (2 * steps[chosen])
        else:
            parts += np.array_split(chosen, min(len(chosen), 16))
    return weights

"""Derivatives by differences of whole solves."""

import numpy as np

from parkpermit.scenarios import keys
from parkpermit.solvers import SolverSettings, solve
from parkpermit.solvers.quantities import QUANTITIES

FINE = SolverSettings("newton", tolerance=1e-7)


def differences(result, functions, key, step=1e-4, **how):
    """Of the second order, and on one side, so that a key may be at 0."""
    value = keys.describe(result.scenario, key).value
    step *= value or 1
    solved = (
        solve(
            result.scenario.with_settings({key: value + steps * step}), "reduced", FINE, start=result, **how
        )
        for steps in (1, 2)
    )
    values = np.array([[function(one) for function in functions] for one in (result, *solved)])
    return np.array([-3, 4, -1]) @ values / (2 * step)


def every_quantity(result):
    """But for the fee elasticity, which jumps where a free lot begins to charge."""
    names = [*(name for name in QUANTITIES if name != "fee_elasticity"), "mode_flows.transit"]
    return [name for name in names if result.quantity(name) is not None]

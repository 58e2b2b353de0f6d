"""Every private member of Pyomo's that the package uses. A test fails when Pyomo moves one."""

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

_OF_SCIP = ("_mipstart", "_pyomo_var_to_solver_var_map", "_pyomo_param_to_solver_param_map", "_obj_var")


def sides_of(condition: Any) -> tuple[Any, ...]:
    """The two expressions of a complementarity condition."""
    return tuple(condition._args)


def paired_variable_id(row: Any) -> int | None:
    """After `mpec.nl`, the id of the variable that a row complements."""
    return getattr(row, "_vid", None)


def log_of(solver: Any) -> str:
    """Of an executable's last run."""
    return solver._log or ""


def clear_log(solver: Any) -> None:
    solver._log = ""


def exit_code_of(solver: Any) -> int | None:
    return getattr(solver, "_rc", None)


def start_scip_at_all_values(solver: Any) -> bool:
    """The plug-in passes on the values of whole variables alone, so its hook for that is replaced.

    Returns whether it has that hook.
    """

    def whole_start() -> None:
        start = solver._solver_model.createOrigSol()
        for twins in (solver._pyomo_var_to_solver_var_map, solver._pyomo_param_to_solver_param_map):
            for ours, theirs in twins.items():
                start[theirs] = ours.value or 0.0
        start[solver._obj_var] = pyo.value(solver._objective, exception=False) or 0.0
        solver._solver_model.addSol(start)

    has_hook = all(hasattr(solver, part) for part in _OF_SCIP)
    if has_hook:
        solver._mipstart = whole_start
        solver.config.warmstart_discrete_vars = True
    return has_hook


def wrap_scip_model(solver: Any, wrap: Callable[[Any], Any]) -> bool:
    """Has the plug-in solve `wrap(SCIP's model)`. Returns whether it has the hook for that."""
    create = getattr(type(solver), "_create_solver_model", None)
    if create is None:
        return False

    def wrapped(*arguments: Any, **keywords: Any) -> tuple[Any, ...]:
        scip, *rest = create(solver, *arguments, **keywords)
        return wrap(scip), *rest

    solver._create_solver_model = wrapped
    return True

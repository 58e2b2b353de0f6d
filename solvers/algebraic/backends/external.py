"""Any solver that Pyomo can drive: an AMPL-style executable, or one with a plug-in of its own."""

import io
import logging
import math
import os
import re
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, redirect_stdout
from functools import cached_property
from textwrap import shorten
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.tempfiles import TempfileManager
from pyomo.opt import SolverStatus, TerminationCondition
from pyomo.opt.solver import SystemCallSolver
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from parkpermit.embedded import EMBEDDED
from parkpermit.errors import SolverError
from parkpermit.models.formulations import Model
from parkpermit.models.formulations.pyomo_private import (
    clear_log,
    exit_code_of,
    log_of,
    start_scip_at_all_values,
)
from parkpermit.solvers.algebraic.backends.backend import Attempt, Ending, ending_of
from parkpermit.solvers.algebraic.backends.scip import (
    bounded_flows,
    let_log_drain,
    scip_options,
)

_FINISHED = (
    TerminationCondition.optimal,
    TerminationCondition.locallyOptimal,
    TerminationCondition.globallyOptimal,
    TerminationCondition.feasible,
    TerminationCondition.minStepLength,
)
_BOUND_DUALS = (("ipopt_zL_out", "ipopt_zL_in"), ("ipopt_zU_out", "ipopt_zU_in"))
_COMPLAINT = re.compile(
    r"error|unknown|invalid|not a valid|cannot|can't|licen[sc]e[d ]|exception|exit:", re.I
)


class ExternalSession:
    def __init__(self, name: str, solver: Any, takes_ipopt_options: bool, model: Model) -> None:
        self.name, self.solver, self.is_ipopt, self.model = name, solver, takes_ipopt_options, model
        self.is_executable = isinstance(solver, SystemCallSolver)
        discrete = [
            variable.name
            for variable in model.component_data_objects(pyo.Var)
            if not (variable.fixed or variable.is_continuous())
        ]
        if takes_ipopt_options and discrete:  # it would relax them in silence
            raise SolverError(
                f"Solver '{name}' cannot take the discrete variable {discrete[0]}. "
                "Use another solver, such as bonmin or scip_direct."
            )
        self.defaults: dict[str, object] = {}
        if name == "scip_direct":
            self.defaults = scip_options(model, bool(discrete))
            start_scip_at_all_values(solver)
            let_log_drain(solver)
        if takes_ipopt_options:
            # A warm start needs every multiplier of the run before.
            wanted = {"dual": pyo.Suffix.IMPORT_EXPORT}
            for received, sent in _BOUND_DUALS:
                wanted |= {received: pyo.Suffix.IMPORT, sent: pyo.Suffix.EXPORT}
            for suffix, direction in wanted.items():
                if model.component(suffix) is None:
                    model.add_component(suffix, pyo.Suffix(direction=direction))

    def run(self, options: Mapping[str, object], seconds: float | None, log: bool) -> Attempt:
        limit = {} if seconds is None else {"timelimit": math.ceil(seconds)}
        if seconds is not None and self.is_ipopt:
            options = {"max_cpu_time": seconds, **options}  # the Ipopt of IDAES has no max_wall_time
        # The outer context removes the files that Pyomo leaves behind when a solver fails.
        with (
            LoggingIntercept(io.StringIO(), "pyomo", logging.WARNING),
            TempfileManager.push() as files,
            _own_stdout() if log and not self.is_executable else nullcontext(),
            bounded_flows(self.model) if self.name == "scip_direct" else nullcontext(),
        ):
            try:
                results = self._solve(
                    options={**self.defaults, **options}, tee=log, load_solutions=False, **limit
                )
            except subprocess.TimeoutExpired:
                return Attempt("time limit", None, Ending.NO_ANSWER)
            except Exception as error:  # each plug-in has errors of its own
                reason = self._complaint() or _first_words(error)
                if ending_of(reason, False, False) is not Ending.NO_ANSWER:
                    return Attempt(reason, None, ending_of(reason, False, False))
                raise SolverError(
                    f"Solver '{self.name}' failed: {reason}. {self._advice(reason)}, or use solver "
                    f"'{EMBEDDED if self.name == 'ipopt' else 'ipopt'}'."
                ) from RuntimeError(reason)
            finally:
                while TempfileManager.context() is not files:
                    TempfileManager.pop()
            has_point = len(results.solution) > 0 and len(results.solution(0).variable) > 0
            if has_point:
                results.solver.status = SolverStatus.ok  # Pyomo would refuse to load a failed run's values
                self.model.solutions.load_from(results, ignore_fixed_vars=True)
        for received, sent in _BOUND_DUALS if self.is_ipopt else ():
            self.model.component(sent).clear()
            self.model.component(sent).update(self.model.component(received))

        if self.is_ipopt and "linear solver mumps" in self._log.lower():
            # Its scaling by a matching can hang inside one iteration, after a step that blew up. An Ipopt
            # that has no MUMPS refuses the option, so it waits until the log has named the linear solver.
            self.defaults["mumps_permuting_scaling"] = 0

        condition, message = results.solver.termination_condition, results.solver.message
        status = (
            " ".join(message.replace("\\x3a", ":").split()) if isinstance(message, str) else str(condition)
        )
        counted = re.search(r"Number of Iterations\.*: *(\d+)", self._log)
        ending = ending_of(f"{status} {condition}", condition in _FINISHED, has_point)
        if ending is Ending.NO_ANSWER and (complaint := self._complaint()):
            status += f" ({complaint})"
        return Attempt(status, int(counted[1]) if counted else None, ending)

    def _solve(self, **keywords: Any) -> Any:
        dual = self.model.component("dual")
        if self.is_executable:
            clear_log(self.solver)
        elif isinstance(self.solver, PersistentSolver):
            self.solver.set_instance(self.model)
        if dual is None or self._gives_duals:
            return self.solver.solve(self.model, **keywords)
        direction, dual.direction = dual.direction, pyo.Suffix.LOCAL
        dual.clear()
        try:
            return self.solver.solve(self.model, **keywords)
        finally:
            dual.direction = direction

    @cached_property
    def _gives_duals(self) -> bool:
        """Some plug-ins fail, after all their work, when they are asked for duals that they do not have."""
        if self.is_executable or self.is_ipopt or isinstance(self.solver, PersistentSolver):
            return True
        try:
            self.solver.solve(trial_model())
        except Exception:  # each plug-in has errors of its own
            return False
        return True

    @property
    def _log(self) -> str:
        return log_of(self.solver) if self.is_executable else ""

    def _complaint(self) -> str:
        """The lines of an executable's log that say what is wrong, or else its last ones."""
        lines = list(dict.fromkeys(filter(None, map(str.strip, self._log.splitlines()))))
        telling = [line for line in lines if _COMPLAINT.search(line)]
        if "degrees of freedom" in (verdict := " ".join(line for line in lines if line.startswith("EXIT:"))):
            return verdict.rstrip(".")
        code = exit_code_of(self.solver) if self.is_executable else None
        ended = f"exit {code}" if code else ""
        said = shorten(" / ".join(telling[:3] or lines[-3:]), 500).rstrip(".")
        return ": ".join(filter(None, [ended, said]))

    def _advice(self, reason: str) -> str:
        if re.search("licen[sc]e", reason, re.IGNORECASE):
            return "Check its licence"
        if re.search("option|keyword|parameter", reason, re.IGNORECASE):
            return "Check the options that you gave it"
        if self.is_ipopt:
            return "See its log, with --solver-log"
        return "The model has exp and log: name a solver and an interface of Pyomo's that take them"


@contextmanager
def _own_stdout() -> Iterator[None]:
    """A plug-in captures the process's descriptors, and would read a log that we send to one for ever."""
    try:
        copy = os.dup(sys.stdout.fileno())
    except (AttributeError, OSError):  # it is no file, as in a notebook
        yield
        return
    with os.fdopen(copy, "w", buffering=1, errors="replace") as stream, redirect_stdout(stream):
        yield


def _first_words(error: Exception) -> str:
    """A plug-in states its reason first, and may then print a whole expression."""
    said = " ".join(re.split(r"\n\s*expr:", str(error))[0].split()) or type(error).__name__
    return (said if len(said) <= 240 else said[:240].rsplit(" ", 1)[0] + " ...").rstrip(".:")


def trial_model() -> Model:
    """A nonlinear program that any working solver finishes at once."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0.5, 9), initialize=3)
    model.cost = pyo.Objective(expr=model.x - pyo.log(model.x))
    model.floor = pyo.Constraint(expr=model.x >= 2)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model

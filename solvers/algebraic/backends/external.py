"""Any solver that Pyomo can drive: an AMPL-style executable, or one with a plug-in of its own."""

import io
import logging
import math
import re
import subprocess
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.tempfiles import TempfileManager
from pyomo.opt import SolverStatus, TerminationCondition
from pyomo.opt.solver import SystemCallSolver

from parkpermit.errors import SolverError
from parkpermit.models.formulations import Model
from parkpermit.solvers.algebraic.backends.backend import Run

_FINISHED = (
    TerminationCondition.optimal,
    TerminationCondition.locallyOptimal,
    TerminationCondition.globallyOptimal,
    TerminationCondition.feasible,
    TerminationCondition.minStepLength,
)
_BOUND_DUALS = (("ipopt_zL_out", "ipopt_zL_in"), ("ipopt_zU_out", "ipopt_zU_in"))


class ExternalSession:
    def __init__(self, name: str, solver: Any, takes_ipopt_options: bool, model: Model) -> None:
        self.name, self.solver, self.is_ipopt, self.model = name, solver, takes_ipopt_options, model
        if takes_ipopt_options:
            # A warm start needs every multiplier of the run before.
            wanted = {"dual": pyo.Suffix.IMPORT_EXPORT}
            for received, sent in _BOUND_DUALS:
                wanted |= {received: pyo.Suffix.IMPORT, sent: pyo.Suffix.EXPORT}
            for suffix, direction in wanted.items():
                if model.component(suffix) is None:
                    model.add_component(suffix, pyo.Suffix(direction=direction))

    def run(self, options: Mapping[str, object], seconds: float | None, log: bool) -> Run:
        limit = {} if seconds is None else {"timelimit": math.ceil(seconds)}
        if seconds is not None and self.is_ipopt:
            options = {"max_cpu_time": seconds, **options}  # the Ipopt of IDAES has no max_wall_time
        complaints = io.StringIO()
        # The outer context removes the files that Pyomo leaves behind when a solver fails.
        with LoggingIntercept(complaints, "pyomo", logging.WARNING), TempfileManager.push() as files:
            try:
                results = self.solver.solve(
                    self.model, options=dict(options), tee=log, load_solutions=False, **limit
                )
            except subprocess.TimeoutExpired:
                return Run("time limit", None, False)
            except Exception as error:  # each plug-in has errors of its own
                said = _last_words(f"{complaints.getvalue()}\n{error}")
                raise SolverError(
                    f"Solver '{self.name}' failed: {said} Check its options, and that it solves nonlinear "
                    "programs; or use solver 'ipopt'."
                ) from None
            finally:
                while TempfileManager.context() is not files:
                    TempfileManager.pop()
            if len(results.solution):
                results.solver.status = SolverStatus.ok  # Pyomo would refuse to load a failed run's values
                self.model.solutions.load_from(results)
        for received, sent in _BOUND_DUALS if self.is_ipopt else ():
            self.model.component(sent).clear()
            self.model.component(sent).update(self.model.component(received))

        condition, message = results.solver.termination_condition, results.solver.message
        printed = self.solver._log if isinstance(self.solver, SystemCallSolver) else ""
        counted = re.search(r"Number of Iterations\.*: *(\d+)", printed or "")
        return Run(
            " ".join(message.replace("\\x3a", ":").split()) if isinstance(message, str) else str(condition),
            int(counted[1]) if counted else None,
            condition in _FINISHED and len(results.solution) > 0,
        )


def _last_words(text: str) -> str:
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    return " / ".join(lines[-5:])[-600:].rstrip(".") + "."

"""The options of the solver `newton`, and the iterations and time that one solve may spend."""

import sys
import time
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, PositiveInt, ValidationError

from parkpermit.errors import InputError
from parkpermit.solvers.newton.step import Iterate
from parkpermit.solvers.settings import SolverSettings


class NewtonOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)
    max_iter: PositiveInt | None = None
    jacobian: Literal["auto", "dense", "matrix-free"] = "auto"


class OutOfBudget(Exception):
    pass


class Budget:
    def __init__(self, settings: SolverSettings, iterations: int = 600) -> None:
        """`iterations` is the most, unless the options say otherwise."""
        self.settings, self.iterations = settings, 0
        self.deadline = time.monotonic() + (settings.time_limit or np.inf)
        try:
            self.options = NewtonOptions.model_validate(dict(settings.options))
        except ValidationError as error:
            raise InputError(
                f"Solver option {fault['loc'][0]}: {fault['msg']}. 'newton' takes max_iter (a whole number) "
                "and jacobian (auto, dense or matrix-free)."
                for fault in error.errors()
            ) from None
        self._most = self.options.max_iter or iterations

    def count(self, point: Iterate) -> None:
        if self.iterations >= self._most:
            raise OutOfBudget("iteration limit")
        if time.monotonic() > self.deadline:
            raise OutOfBudget("time limit")
        self.iterations += 1
        if self.settings.log:
            what = "" if point.stage.chain.routes else "  (lots and markets alone)"
            figures = f"scale {point.stage.sharpest:9.3g}  residual {point.residual:.3e}"
            print(f"newton {self.iterations:4d}  {figures}{what}", file=sys.stderr)

"""Finding solvers. `ipopt` is the IDAES binary if there is one, else one on PATH, else the embedded one."""

import io
import logging
import os
import shutil
from collections.abc import Callable
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from textwrap import shorten
from typing import Any, TypeVar

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from parkpermit.embedded import EMBEDDED, register_embedded_ipopt
from parkpermit.errors import SolverError
from parkpermit.solvers.algebraic.backends.backend import Backend
from parkpermit.solvers.algebraic.backends.embedded import EmbeddedSession, embedded_source
from parkpermit.solvers.algebraic.backends.executables import (
    SINCE_IPOPT_3_14,
    AmplSolver,
    Executable,
    executable_at,
    files_named,
    idaes_folder,
)
from parkpermit.solvers.algebraic.backends.external import ExternalSession, trial_model

Answer = TypeVar("Answer")

register_embedded_ipopt()

_OF_IDAES = ("ipopt_l1", "bonmin", "couenne")
# Solvers of nonlinear programs that a survey looks for. Any other can still be asked for by name.
_OTHERS = ("pounce", *_OF_IDAES, "knitroampl", "conopt", "snopt", "minos", "baron", "gams")
_GET_IDAES = "Install it with: pip install 'parkpermit[idaes]', and then: idaes get-extensions"
HOW_TO_GET = {"pounce": "Install it with: pip install pyomo-pounce"}
_HOW_TO_GET_OTHERS = {
    **dict.fromkeys(_OF_IDAES, _GET_IDAES),
    "scip_direct": "Install it with: pip install pyscipopt and the latest pyomo",
}


def find_backend(name: str) -> Backend:
    """Raises `SolverError` where the solver is missing or cannot run."""
    if name == "ipopt":
        return _ipopt()
    if name == EMBEDDED:
        return _embedded(name)
    if Path(name).name == name and (backend := _named(name)):
        return backend
    if Path(name).name != name or Path(name).is_file():
        path = Path(name).expanduser().absolute()
        if not (path.is_file() and os.access(path, os.X_OK)):
            raise SolverError(
                f"Solver '{name}' is not an executable file. Give the path of an AMPL-style solver. "
                f"{_found_here()}"
            )
        return _required(name, path, str(path))
    remedy = (HOW_TO_GET | _HOW_TO_GET_OTHERS).get(
        name, "If it solves nonlinear programs, put it on PATH, or give its path"
    )
    near = get_close_matches(name, ["ipopt", "newton", *HOW_TO_GET, *_HOW_TO_GET_OTHERS], n=1, cutoff=0.75)
    if near and near[0] != name:
        remedy = f"If you meant '{near[0]}', write that"
    raise SolverError(f"Solver '{name}' is not installed. {remedy}. {_found_here()}")


def with_backend(name: str, work: Callable[[Backend], Answer]) -> Answer:
    """Does the work. An Ipopt that we found, and that turns out to solve nothing at all, gives way."""
    while True:
        backend = find_backend(name)
        try:
            return work(backend)
        except SolverError:
            if name != "ipopt" or backend.open is EmbeddedSession or not (fault := _trial_fault(backend)):
                raise
            next(program for program, _ in _ipopts() if not program.fault).fault = fault


def survey() -> list[Backend]:
    """The solvers of Pyomo models that are here and run; `ipopt` comes first."""
    found = [_ipopt()]
    if found[0].open is not EmbeddedSession:
        found.append(_embedded(EMBEDDED))
    for name in _OTHERS:
        try:
            found += filter(None, [_named(name)])
        except SolverError as error:
            found[0] = replace(found[0], notices=(*found[0].notices, str(error)))
    return found


def _found_here() -> str:
    return f"Found here: {', '.join(backend.name for backend in survey())}, and newton for 'reduced'."


def _embedded(name: str) -> Backend:
    return Backend(name, embedded_source(), True, EmbeddedSession)


def _ipopts() -> list[tuple[Executable, str]]:
    return [(executable_at(path), origin) for path, origin in files_named("ipopt")]


def _ipopt() -> Backend:
    backend, faults, found = _embedded("ipopt"), [], _ipopts()
    if os.environ.get("IDAES_DATA") and "IDAES" not in (origin for _, origin in found):
        faults.append(f"IDAES_DATA is set, but there is no Ipopt in {idaes_folder()}")
    for program, origin in found:
        if not program.fault:
            backend = _ampl("ipopt", program, f"{origin}: {program.path}", is_ipopt=True)
            break
        faults.append(f"The Ipopt at {program.path} cannot run ({program.fault})")
    return replace(backend, notices=tuple(f"{why}, so another is used ({backend.source})." for why in faults))


def _trial_fault(backend: Backend) -> str | None:
    """Why it fails on a program of one variable, or None."""
    try:
        run = backend.open(trial_model()).run({}, 20, False)
    except SolverError as error:
        return str(error.__cause__ or error)
    return None if run.finished else run.status


def _named(name: str) -> Backend | None:
    """A binary of IDAES, or else whatever Pyomo has under this name."""
    for path, origin in files_named(name):
        if origin == "IDAES" or name in _OF_IDAES:
            return _required(name, path, f"{origin}: {path}")
    # Pyomo logs to standard output, at length, whenever a solver is missing.
    with LoggingIntercept(io.StringIO(), "pyomo", logging.WARNING):
        if name == "pounce" and find_spec("pyomo_pounce"):
            import pyomo_pounce  # noqa: F401  (registers it)
        try:
            solver = pyo.SolverFactory(name) if name in pyo.SolverFactory else None
            if solver is not None and solver.available(exception_flag=False):
                source = solver.executable() if hasattr(solver, "executable") else f"Pyomo's plug-in {name}"
                is_ipopt = name == "pounce" or "ipopt" in name
                session = partial(ExternalSession, name, solver, is_ipopt)
                # Pyomo's other interfaces to Ipopt may drive any version of it.
                unknown = frozenset() if name == "pounce" else SINCE_IPOPT_3_14
                return Backend(name, str(source), is_ipopt, session, unknown)
            fault = _why_unavailable(solver)
        except Exception as error:  # each plug-in has errors of its own
            solver, fault = name, str(error)
    if solver is not None:
        if program := shutil.which(name):
            raise SolverError(
                f"Solver '{name}' is at {program}, but Pyomo cannot run it: {shorten(fault, 400)} Check its "
                "installation and its licence, or use solver 'ipopt'."
            )
        return None
    return next((_required(name, path, f"{origin}: {path}") for path, origin in files_named(name)), None)


def _why_unavailable(solver: Any) -> str:
    """In Pyomo's words, which it either raises or logs."""
    with LoggingIntercept(said := io.StringIO(), "pyomo", logging.WARNING):
        if solver is not None:
            solver.available(exception_flag=True)
    return said.getvalue() or "it gives no reason."


def _required(name: str, path: Path, source: str) -> Backend:
    """A binary that the user named has no stand-in."""
    program = executable_at(path)
    if not program.starts:
        raise SolverError(
            f"Solver '{name}' cannot run: {path} gave {program.fault}. Install what it lacks, or use "
            f"solver '{EMBEDDED}', which needs no binary."
        )
    return _ampl(name, program, source, program.is_ipopt)


def _ampl(name: str, program: Executable, source: str, is_ipopt: bool) -> Backend:
    session = partial(ExternalSession, name, AmplSolver(program), is_ipopt)
    return Backend(name, source, is_ipopt, session, program.unknown_options)

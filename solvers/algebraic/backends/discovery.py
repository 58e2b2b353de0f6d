"""Finding solvers. `ipopt` is the IDAES binary if there is one, else one on PATH, else the embedded one."""

import io
import logging
import os
import shutil
import subprocess
from collections.abc import Iterator
from difflib import get_close_matches
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from parkpermit.errors import SolverError
from parkpermit.notices import announce
from parkpermit.solvers.algebraic.backends.backend import Backend
from parkpermit.solvers.algebraic.backends.embedded import EMBEDDED, EmbeddedSession, embedded_source
from parkpermit.solvers.algebraic.backends.external import ExternalSession

# Solvers of nonlinear programs that a survey looks for. Any other can still be asked for by name.
_OTHERS = ("pounce", "knitroampl", "conopt", "snopt", "minos", "bonmin", "couenne", "baron", "gams")
HOW_TO_GET = {"pounce": "Install it with: pip install pyomo-pounce"}


def find_backend(name: str) -> Backend:
    """Raises `SolverError` where the solver is missing or cannot run."""
    if name == "ipopt":
        return _ipopt()
    if name == EMBEDDED:
        return _embedded(name)
    if Path(name).name != name or (Path(name).is_file() and _plug_in(name) is None):
        return _executable(name)
    if backend := _plug_in(name):
        return backend
    remedy = HOW_TO_GET.get(name, "If it solves nonlinear programs, put it on PATH, or give its path")
    if near := get_close_matches(name, ["ipopt", "pounce", "newton"], n=1, cutoff=0.75):
        remedy = remedy if near[0] == name else f"If you meant '{near[0]}', write that"
    raise SolverError(f"Solver '{name}' is not installed. {remedy}. {_found_here()}")


def survey() -> list[Backend]:
    """The solvers of Pyomo models that are here; `ipopt` comes first."""
    ipopt = _ipopt()
    spare = [] if ipopt.open is EmbeddedSession else [_embedded(EMBEDDED)]
    return [ipopt, *spare, *filter(None, map(_plug_in, _OTHERS))]


def _found_here() -> str:
    return f"Found here: {', '.join(backend.name for backend in survey())}, and newton for 'reduced'."


def _embedded(name: str) -> Backend:
    return Backend(name, embedded_source(), True, EmbeddedSession)


def _ipopt() -> Backend:
    for path, origin in _ipopt_files():
        if _usable_ipopt(path, path.stat().st_mtime_ns):
            return _external(
                "ipopt", pyo.SolverFactory("ipopt", executable=str(path)), f"{origin}: {path}", True
            )
    return _embedded("ipopt")


def _ipopt_files() -> Iterator[tuple[Path, str]]:
    # Where `idaes get-extensions` puts its binaries: see get_data_directory in idaes/config.py.
    home, folder = ("LOCALAPPDATA", "idaes") if os.name == "nt" else ("HOME", ".idaes")
    data = os.environ.get("IDAES_DATA") or (os.environ.get(home) and Path(os.environ[home], folder))
    if data and (path := Path(data, "bin", "ipopt.exe" if os.name == "nt" else "ipopt")).is_file():
        yield path.absolute(), "IDAES"
    if on_path := shutil.which("ipopt"):
        yield Path(on_path).absolute(), "PATH"


@cache
def _usable_ipopt(path: Path, _modified: int) -> bool:
    runs, said = _probe(path)
    if not runs:
        announce([f"The Ipopt at {path} cannot run ({said}), so the next one found is used in its place."])
    return runs


def _probe(path: Path) -> tuple[bool, str]:
    """Whether the file runs when it is asked for its version, and what it says."""
    try:
        done = subprocess.run(
            [path, "-v"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=20,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, str(error)
    said = " ".join((done.stdout + done.stderr).split())[:300]
    return done.returncode == 0, f"exit {done.returncode}: {said}" if done.returncode else said


def _executable(name: str) -> Backend:
    path = Path(name).expanduser().absolute()
    if not (path.is_file() and os.access(path, os.X_OK)):
        raise SolverError(
            f"Solver '{name}' is not an executable file. Give the path of an AMPL-style solver. "
            f"{_found_here()}"
        )
    runs, said = _probe(path)
    is_ipopt = runs and any(family in said.lower() for family in ("ipopt", "pounce"))
    solver = pyo.SolverFactory("asl", executable=str(path))
    solver.options.solver = path.stem
    return _external(name, solver, str(path), is_ipopt)


def _plug_in(name: str) -> Backend | None:
    # Pyomo logs to standard output, at length, whenever a solver is missing.
    with LoggingIntercept(io.StringIO(), "pyomo", logging.WARNING):
        if name == "pounce" and find_spec("pyomo_pounce"):
            import pyomo_pounce  # noqa: F401  (registers it)
        try:
            solver = pyo.SolverFactory(name)
            if not solver.available(exception_flag=False):
                return None
            source = solver.executable() if hasattr(solver, "executable") else "a Pyomo plug-in"
        except Exception:  # each plug-in has errors of its own
            return None
    return _external(name, solver, str(source), name == "pounce" or "ipopt" in name)


def _external(name: str, solver: Any, source: str, is_ipopt: bool) -> Backend:
    return Backend(name, source, is_ipopt, partial(ExternalSession, name, solver, is_ipopt))

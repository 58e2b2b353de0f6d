"""Tells Pyomo of the embedded Ipopt. As at the front door, its code is loaded only when it is asked for."""

from importlib import import_module
from typing import Any

EMBEDDED = "ipopt_embedded"


def register_embedded_ipopt() -> None:
    from pyomo.opt import SolverFactory

    if EMBEDDED not in SolverFactory:
        SolverFactory.register(EMBEDDED, doc="The Ipopt that comes with CasADi")(_embedded_ipopt)


def _embedded_ipopt(**keywords: Any) -> Any:
    return import_module("parkpermit.solvers.algebraic.backends.embedded").EmbeddedIpopt(**keywords)

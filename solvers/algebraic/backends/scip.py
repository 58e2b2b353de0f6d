"""What SCIP needs beyond Pyomo's plug-in: our start, and leave to stop once it has the point.

It would go on to prove that no better point exists, which our check does not ask and it seldom finishes.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from parkpermit.models.formulations import Model
from parkpermit.models.formulations.flows import arc_flows
from parkpermit.models.formulations.pyomo_private import wrap_scip_model


def scip_options(model: Model, has_discrete: bool) -> dict[str, object]:
    options: dict[str, object] = {"limits/stallnodes": 500 if has_discrete else 20}
    if any(getattr(model.component(gap), "active", False) for gap in ("complementarity_gap", "duality_gap")):
        options["limits/primal"] = 1e-4  # their least value is known to be 0
    return options


@contextmanager
def bounded_flows(model: Model) -> Iterator[None]:
    """SCIP can stay for ever in a node whose relaxation is unbounded, where no limit on nodes stops it.

    Circling cars pass a link many times, so the bound is far off. The check that follows is made without it.
    """
    flows = [flow for flow in arc_flows(model).values() if flow.ub is None]
    most = 100 * max([model.layout.problem.users.sum(), *(flow.value or 0.0 for flow in flows)])
    for flow in flows:
        flow.setub(float(most))
    try:
        yield
    finally:
        for flow in flows:
            flow.setub(None)


def let_log_drain(solver: Any) -> None:
    """Pyomo reads SCIP's log from a pipe, in a thread. While SCIP holds Python's lock that thread cannot run,
    so a long log fills the pipe and both wait for ever, whatever the time limit.
    """
    wrap_scip_model(solver, _Unlocked)


class _Unlocked:
    def __init__(self, scip: Any) -> None:
        self.scip, self.optimize = scip, getattr(scip, "optimizeNogil", scip.optimize)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.scip, name)

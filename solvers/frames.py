"""An equilibrium as the three tables that users get."""

import numpy as np
import pandas as pd

from parkpermit.scenarios.settings import MODES
from parkpermit.solvers.check import Equilibrium


def links_table(equilibrium: Equilibrium) -> pd.DataFrame:
    problem, solution = equilibrium.problem, equilibrium.solution
    flow = np.maximum(solution.link_flow, 0.0)
    table = problem.scenario.links[["from", "to", "mode"]].assign(
        flow=flow, minutes=_times(equilibrium)[0], vc=flow / problem.network.links.capacity
    )
    return table if solution.link_toll is None else table.assign(toll=solution.link_toll)


def lots_table(equilibrium: Equilibrium) -> pd.DataFrame:
    problem = equilibrium.problem
    lots = problem.network.lots
    settled = problem.solution_at(equilibrium.levels, np.maximum(equilibrium.solution.link_flow, 0.0))
    parked = problem.parked(settled.link_flow)
    return problem.scenario.lots[["lot", "kind"]].assign(
        visits=settled.visits,
        parked=parked,
        occupancy=parked / np.where(lots.limited, lots.spaces, np.nan),
        search_minutes=_times(equilibrium)[1],
        shadow_price=np.where(lots.closed, np.nan, settled.lot_price),
    )


def classes_table(equilibrium: Equilibrium) -> pd.DataFrame:
    accounts = equilibrium.accounts
    row, second = np.nonzero(accounts.users[:, ::-1] > 0)
    classes = row, 1 - second  # a row's holders come first
    keys = equilibrium.problem.scenario.demand[["origin", "destination", "group"]].iloc[row]
    return keys.reset_index(drop=True).assign(
        holder=classes[1] == 1,
        users=accounts.users[classes],
        **dict(zip(MODES, accounts.mode_users[classes].T, strict=True)),
        cost=accounts.cost[classes],
        benefit=np.nan if isinstance(accounts.baseline, str) else accounts.benefit[classes],
        logsum=accounts.logsum[classes],
        row=row,
    )


def _times(equilibrium: Equilibrium) -> tuple[np.ndarray, np.ndarray]:
    resources = equilibrium.problem.resources
    return resources.times(resources.delays.minutes(equilibrium.levels[resources.loads]))

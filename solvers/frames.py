"""An equilibrium as the tables that users get. Links and lots are repeated for each period in turn."""

import numpy as np
import pandas as pd

from parkpermit.models.arrays import Floats, Ints, totals
from parkpermit.models.network import OUTSIDE
from parkpermit.scenarios.settings import MODES
from parkpermit.solvers.equilibrium import Equilibrium


def links_table(equilibrium: Equilibrium) -> pd.DataFrame:
    problem, solution, network = equilibrium.problem, equilibrium.solution, equilibrium.problem.network
    flow = np.maximum(solution.link_flow, 0.0)
    columns = {
        "flow": flow,
        "minutes": problem.resources.times(equilibrium.unknowns)[0],
        "vc": flow / np.outer(network.hours, network.links.capacity).ravel(),
        **({} if solution.link_toll is None else {"toll": solution.link_toll}),
    }
    table = _by_period(equilibrium, "links", ["from", "to", "mode"], columns)
    return (
        table
        if solution.tolls is None
        else table.assign(toll=table.get("toll", 0) + _tolls(equilibrium)[0].ravel())
    )


def lots_table(equilibrium: Equilibrium) -> pd.DataFrame:
    problem, solution, network = equilibrium.problem, equilibrium.solution, equilibrium.problem.network
    spaces, limits, links = network.lots.period_spaces, problem.limits, network.links
    flow = np.maximum(solution.link_flow, 0.0).reshape(len(spaces), -1)

    def by_lot(lot: Ints) -> Floats:
        return np.array([totals(lot + 1, period, spaces.shape[1] + 1)[1:] for period in flow])

    parked = by_lot(links.parked_lot)
    present = parked if len(spaces) == 1 else np.maximum(problem.resources.present(equilibrium.leg_flow), 0.0)
    price = np.where(network.lots.closed, np.nan, np.zeros(spaces.shape))
    price[limits.period[~limits.market], limits.lot[~limits.market]] = equilibrium.accounts.prices[
        ~limits.market
    ]
    columns = {
        "visits": by_lot(links.visited_lot),
        "parked": parked,
        "occupancy": present / np.where(np.isfinite(spaces) & (spaces > 0), spaces, np.nan),
        "search_minutes": problem.resources.times(equilibrium.unknowns)[1],
        "shadow_price": price,
    }
    table = _by_period(equilibrium, "lots", ["lot", "kind"], columns).assign(present=present.ravel())
    return table if solution.tolls is None else table.assign(toll=_tolls(equilibrium)[1].ravel())


def classes_table(equilibrium: Equilibrium, gains: bool = True) -> pd.DataFrame:
    """Without `gains`, benefit and surplus are left blank, and the baseline is not solved."""
    accounts, network = equilibrium.accounts, equilibrium.problem.network
    row, second = np.nonzero(accounts.users[:, ::-1] > 0)
    classes = row, 1 - second  # a row's holders come first
    gains = gains and not isinstance(accounts.baseline, str)
    people, periods = accounts.mode_users[classes], np.array(network.periods, object)
    return pd.DataFrame(
        {
            **{
                key: equilibrium.problem.scenario.column("demand", key)[row]
                for key in ("origin", "destination", "group")
            },
            "holder": classes[1] == 1,
            "users": accounts.users[classes],
            **dict(zip(MODES, people.T, strict=False)),
            "cost": accounts.cost[classes],
            "benefit": accounts.benefit[classes] if gains else np.nan,
            "logsum": accounts.logsum[classes],
            "row": row,
            "period": periods[network.rows.arrival[row]],
            "until": periods[network.rows.until[row]],
            "outside": people[:, OUTSIDE],
            "surplus": accounts.surplus[classes] if gains else np.nan,
        }
    )


def markets_table(equilibrium: Equilibrium) -> pd.DataFrame:
    """A market that spans the day has no period."""
    problem, market = equilibrium.problem, equilibrium.problem.limits.market
    return pd.DataFrame(
        {
            "period": np.array([*problem.network.periods, ""], object)[problem.limits.period[market]],
            "price": equilibrium.accounts.prices[market],
            "used": (problem.resources.takes @ equilibrium.leg_flow)[market],
            "limit": problem.limits.size[market],
        }
    )


def _by_period(
    equilibrium: Equilibrium, table: str, keys: list[str], columns: dict[str, Floats]
) -> pd.DataFrame:
    scenario, periods = equilibrium.problem.scenario, np.array(equilibrium.problem.network.periods, object)
    return pd.DataFrame(
        {
            **{key: np.tile(scenario.column(table, key), len(periods)) for key in keys},
            **{name: values.ravel() for name, values in columns.items()},
            "period": np.repeat(periods, len(scenario.column(table, keys[0]))),
        }
    )


def _tolls(equilibrium: Equilibrium) -> tuple[Floats, Floats]:
    network, tolls = equilibrium.problem.network, equilibrium.solution.tolls
    assert tolls is not None
    return equilibrium.problem.resources.spread_out(
        tolls, np.zeros(len(network.links.tail)), np.zeros(len(network.lots.node))
    )

"""An equilibrium as the tables that users get. Links and lots are repeated for each period in turn."""

import numpy as np
import pandas as pd

from parkpermit.models.arrays import Floats, Ints
from parkpermit.models.parking.alternatives import chooses_period
from parkpermit.models.parking.policies import SHARED_SPACES
from parkpermit.models.parking.resources import ROAD, SEARCH, SPACES
from parkpermit.scenarios.settings import MODES, OUTSIDE
from parkpermit.solvers.equilibrium import Equilibrium


def links_table(equilibrium: Equilibrium) -> pd.DataFrame:
    problem, solution, network = equilibrium.problem, equilibrium.solution, equilibrium.problem.network
    flow = np.maximum(solution.link_flow, 0.0)
    columns = {
        "flow": flow,
        "minutes": problem.times(equilibrium.unknowns)[0],
        "vc": flow / network.period_capacity.ravel(),
        **({} if solution.link_toll is None else {"toll": solution.link_toll}),
    }
    table = _by_period(equilibrium, "links", ["from", "to", "mode"], columns)
    return (
        table
        if solution.tolls is None
        else table.assign(toll=table.get("toll", 0) + _tolls(equilibrium, ROAD, "links").ravel())
    )


def lots_table(equilibrium: Equilibrium) -> pd.DataFrame:
    problem, solution, network = equilibrium.problem, equilibrium.solution, equilibrium.problem.network
    spaces, flow = network.lots.period_spaces, np.maximum(equilibrium.leg_flow, 0.0)
    present = problem.cars_in_lots(flow, problem.legs.lot, whole_stay=True)
    known = np.append(equilibrium.unknowns[problem.resources.loads], equilibrium.accounts.prices)
    price = problem.spread_out(known, SPACES, np.where(network.lots.closed, np.nan, 0.0))
    columns = {
        "visits": problem.cars_in_lots(flow, problem.visited_lot),
        "parked": problem.cars_in_lots(flow, problem.legs.lot),
        "occupancy": present / np.where(np.isfinite(spaces) & (spaces > 0), spaces, np.nan),
        "search_minutes": problem.times(equilibrium.unknowns)[1],
        "shadow_price": price,
    }
    table = _by_period(equilibrium, "lots", ["lot", "kind"], columns).assign(present=present.ravel())
    return table if solution.tolls is None else table.assign(toll=_tolls(equilibrium, SEARCH, "lots").ravel())


def classes_table(equilibrium: Equilibrium) -> pd.DataFrame:
    accounts, network = equilibrium.accounts, equilibrium.problem.network
    row, second = np.nonzero(accounts.users[:, ::-1] > 0)
    classes = row, 1 - second  # a row's holders come first
    gains = not isinstance(accounts.baseline, str)
    people = dict(zip(network.modes.names, accounts.mode_users[classes].T, strict=True))
    periods = np.array(network.periods, object)
    return pd.DataFrame(
        {
            **{
                key: equilibrium.problem.scenario.column("demand", key)[row]
                for key in ("origin", "destination", "group")
            },
            "holder": classes[1] == 1,
            "users": accounts.users[classes],
            **{mode: people.pop(mode) for mode in MODES},
            "cost": accounts.cost[classes],
            "benefit": accounts.benefit[classes] if gains else np.nan,
            "logsum": accounts.logsum[classes],
            "row": row,
            "period": periods[network.rows.arrival[row]],
            "until": periods[network.rows.until[row]],
            OUTSIDE: people.pop(OUTSIDE),
            "surplus": accounts.surplus[classes] if gains else np.nan,
            **people,
        }
    )


def limits_table(equilibrium: Equilibrium) -> pd.DataFrame:
    """The limits of rules. One that spans the day has no period, and one that is shared has no place."""
    problem, accounts, limits = equilibrium.problem, equilibrium.accounts, equilibrium.problem.limits
    ruled = np.flatnonzero(problem.limit_places.of_rule)
    places = problem.limit_places.take(ruled)

    def cells(table: str, column: str) -> np.ndarray:
        names = np.append(problem.scenario.column(table, column).astype(object), "")
        return names[np.where(places.table == table, places.position, -1)]

    price = np.where(limits.queue, accounts.prices / problem.resources.per_minute, accounts.prices)
    return pd.DataFrame(
        {
            "rule": places.name,
            "period": _periods(equilibrium, places.period),
            "lot": cells("lots", "lot"),
            "from": cells("links", "from"),
            "to": cells("links", "to"),
            "price": price[ruled],
            "used": accounts.used[ruled],
            "limit": limits.size[ruled],
            "sort": np.select([limits.paid, limits.queue], ["paid", "queue"], "shadow")[ruled].astype(object),
            "row": pd.Series(places.position, dtype="Int64").where(places.table == "demand"),
        }
    )


def markets_table(limits: pd.DataFrame) -> pd.DataFrame:
    """The rows of `limits_table` that are paid for and shared by all, and the shared spaces."""
    shared = (limits["lot"] + limits["from"] == "") & limits["row"].isna()
    is_market = (shared & (limits["sort"] == "paid")) | (limits["rule"] == SHARED_SPACES)
    return limits.loc[is_market, ["period", "price", "used", "limit", "rule"]].reset_index(drop=True)


def arrivals_table(equilibrium: Equilibrium) -> pd.DataFrame:
    """Of the classes that choose their period."""
    problem, legs = equilibrium.problem, equilibrium.problem.legs
    chooses = chooses_period(problem.network)[:, None] & (problem.users > 0)
    trip = np.flatnonzero(legs.is_trip & chooses[legs.row, legs.holder.astype(int)])
    trip = trip[np.lexsort((legs.period[trip], legs.mode[trip], ~legs.holder[trip], legs.row[trip]))]
    return pd.DataFrame(
        {
            "row": legs.row[trip],
            "holder": legs.holder[trip],
            "mode": np.array(problem.network.modes.names, object)[legs.mode[trip]],
            "period": _periods(equilibrium, legs.period[trip]),
            "people": np.maximum(equilibrium.leg_flow[trip], 0.0),
        }
    )


def _periods(equilibrium: Equilibrium, period: Ints) -> np.ndarray:
    return np.array([*equilibrium.problem.network.periods, ""], object)[period]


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


def _tolls(equilibrium: Equilibrium, name: str, table: str) -> Floats:
    """Under the optimum, for a vehicle: the toll of the road or search, and of rules' delays there."""
    problem, tolls = equilibrium.problem, equilibrium.solution.tolls
    assert tolls is not None
    places = problem.places.take(problem.resources.loads)
    count = len(problem.network.links.tail if table == "links" else problem.network.lots.node)
    spread = problem.spread_out(tolls, name, np.zeros(count))
    ruled = places.of_rule & (places.table == table)
    np.add.at(spread, (places.period[ruled], places.position[ruled]), tolls[ruled])
    return spread

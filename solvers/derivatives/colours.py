"""What each of many keys for cells does to the primitives, from one compilation for each *colour*.

A colour is a set of keys for one column that share no lot, link or demand row. All of them are nudged
together, and each change is put down to the key of the place where it happens.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from parkpermit.errors import ParkPermitError
from parkpermit.models.arrays import Floats, Ints
from parkpermit.models.equilibrium.ledger import Ledger
from parkpermit.models.parking.problem import Problem
from parkpermit.scenarios import Scenario, keys
from parkpermit.solvers.derivatives.linear import Primitives, supply
from parkpermit.solvers.derivatives.nudges import Nudge, with_routes_held
from parkpermit.solvers.equilibrium import Equilibrium

_NOBODY = -1


class Colour(NamedTuple):
    table: str  # "lots", "links" or "demand"
    nudges: list[Nudge]
    owner: Ints  # for each row of the table, a place in `nudges`; with one more entry, for no row


class _Untraced(Exception):
    """A change that belongs to no one key."""


def colours_of(scenario: Scenario, nudges: Sequence[Nudge]) -> Iterator[Colour]:
    """Leaves out settings, periods, and the columns in which a rule looks for certain values."""
    rules = scenario.settings.rules.values()
    conditions = {name.lower() for rule in rules for name in (*rule.where, *rule.unless, *rule.given_to)}
    by_column: dict[tuple[str, str], list[Colour]] = defaultdict(list)
    for nudge in (nudge for nudge in nudges if keys.is_cell_key(nudge.key)):
        table, column, rows = keys.places(scenario, nudge.key)
        if table == "periods" or column.lower() in conditions:
            continue
        colours = by_column[table, column]
        colour = next((colour for colour in colours if (colour.owner[rows] == _NOBODY).all()), None)
        if colour is None:
            length = len(scenario.column(table, {"lots": "lot", "links": "from", "demand": "users"}[table]))
            colours.append(colour := Colour(table, [], np.full(length + 1, _NOBODY)))
        colour.owner[rows] = len(colour.nudges)
        colour.nudges.append(nudge)
    for colours in by_column.values():
        yield from colours


def slopes_of(found: Equilibrium, scenario: Scenario, colour: Colour) -> Primitives | None:
    """`scenario` has the nudges. Each part has a row for each key; None if they must go one by one."""
    try:
        changed = with_routes_held(found.problem, scenario)
        return _slopes(found, changed, colour) if _same_shape(found.problem, changed) else None
    except (ParkPermitError, _Untraced):
        return None


def _same_shape(one: Problem, other: Problem) -> bool:
    def parts(problem: Problem) -> list[np.ndarray]:
        chain, limits = problem.chain, problem.limits
        of_routes = chain.scale[: chain.first_upper_state]
        return [*problem.legs, of_routes, problem.resource_ids, limits.floor, limits.ceiling]

    same_units = one.resources.per_minute == other.resources.per_minute
    same_routes = one.chain.routes is other.chain.routes
    return same_units and same_routes and all(map(np.array_equal, parts(one), parts(other)))


def _slopes(found: Equilibrium, changed: Problem, colour: Colour) -> Primitives:
    problem, unknowns, before = found.problem, found.unknowns, found.accounts
    after = Ledger(changed, unknowns, None, found.loading, found.leg_flow)
    leg_key, resource_key, class_key = _owners(problem, colour)
    per_unit = np.array([1 / ((nudge.value + nudge.step) - nudge.value) for nudge in colour.nudges])

    def by_key(owner: Ints, change: Floats, place: Ints | None = None, size: int = 0) -> sparse.csr_array:
        at = np.flatnonzero(change)
        if (owner[at] == _NOBODY).any():
            raise _Untraced
        cells = owner[at], at if place is None else place[at]
        shape = len(per_unit), len(change) if place is None else size
        return sparse.csr_array((change[at] * per_unit[owner[at]], cells), shape)

    loads, count, limits = problem.resources.loads, problem.resources.count, problem.limits
    minutes = np.zeros(count)
    minutes[loads] = changed.delays.minutes(unknowns[loads]) - problem.delays.minutes(unknowns[loads])
    more_supply = supply(changed, unknowns) - supply(problem, unknowns)
    all_given = np.flatnonzero(limits.is_all_given)
    more_supply[len(problem.delays) + all_given] = 0.0
    given = sparse.coo_array(
        changed.limits.given[all_given] * changed.users.ravel()
        - limits.given[all_given] * problem.users.ravel()
    )
    used = (changed.resources.uses - problem.resources.uses).tocoo()
    excess = (
        by_key(leg_key[used.col], used.data * found.leg_flow[used.col], used.row, count)
        - by_key(resource_key, more_supply)
        - by_key(class_key[given.col], given.data, len(problem.delays) + all_given[given.row], count)
    )
    cost = changed.leg_cost(unknowns) - problem.leg_cost(unknowns)
    cost[problem.chain.upper_legs] += _as_costs(found, changed)
    return Primitives(
        cost=by_key(leg_key, cost),
        outlay=by_key(leg_key, after.leg_outlay - before.leg_outlay),
        payment=by_key(leg_key, after.leg_payment - before.leg_payment),
        rationing=by_key(leg_key, after.leg_rationing - before.leg_rationing),
        excess=excess,
        minutes=by_key(resource_key, minutes),
        users=by_key(class_key, (changed.users - problem.users).ravel()),
        endowment=by_key(class_key, (after.endowment - before.endowment).ravel()),
    )


def _as_costs(found: Equilibrium, changed: Problem) -> Floats:
    """The changes in priors and scales above the routes. A sharper scale makes each regret the dearer."""
    chain, arcs = found.problem.chain, found.problem.chain.upper_arcs
    dearer = changed.chain.prior[arcs] - chain.prior[arcs]
    if not np.array_equal(changed.chain.scale, chain.scale):
        dearer += (changed.chain.arc_scale[arcs] / chain.arc_scale[arcs] - 1) * found.loading.regret[arcs]
    return dearer


def _owners(problem: Problem, colour: Colour) -> tuple[Ints, Ints, Ints]:
    """The key of each leg, of each resource and of each class."""
    legs, places, owner = problem.legs, problem.places, colour.owner
    resource_key = np.where(places.table == colour.table, owner.take(places.position, mode="wrap"), _NOBODY)
    class_key = np.full(problem.users.size, _NOBODY)
    if colour.table == "links":
        return owner[legs.link], resource_key, class_key
    if colour.table == "lots":
        parked, visited = owner[legs.lot], owner[problem.visited_lot]
        is_clear = (parked == _NOBODY) | (visited == _NOBODY)
        return np.where(is_clear, np.maximum(parked, visited), _NOBODY), resource_key, class_key
    leg_key = owner[legs.row]
    leg_key[: problem.chain.upper_legs.start] = _NOBODY  # rows share their routes
    return leg_key, resource_key, np.repeat(owner[:-1], 2)

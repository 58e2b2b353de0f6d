"""People who have no way to go: a missing link, or the rules that leave them none."""

from copy import copy
from dataclasses import replace

import numpy as np

from parkpermit.errors import InputError, NoEquilibriumError, some_of
from parkpermit.models.arrays import Flags
from parkpermit.models.graphs import reached_from
from parkpermit.models.parking.alternatives import find_alternatives, onward_links
from parkpermit.models.parking.bans import Bans
from parkpermit.models.parking.biting import NONE, Steps
from parkpermit.models.parking.graphs import graphs_of
from parkpermit.models.parking.network import Network
from parkpermit.models.parking.policies import HOLDERS_DO_NOT_CRUISE
from parkpermit.models.parking.problem import Problem

_MOST_ROWS_EXPLAINED = 20


def require_routes(problem: Problem, bans: Bans) -> None:
    """Missing links and a user's rules are faults of the input. A built-in policy just has no equilibrium."""
    stranded = (problem.users > 0) & (problem.chain.class_state < 0)
    if not stranded.any():
        return
    network, policy = problem.network, problem.policy

    def freed_without(names: set[str]) -> Flags:
        """The stranded classes that would have a way, were these rules lifted."""
        rows = replace(network.rows, users=network.rows.users * stranded.any(axis=1))
        fewer = copy(bans)
        fewer.rules = {name: rule for name, rule in bans.rules.items() if name not in names}
        trips = find_alternatives(replace(network, rows=rows), policy, fewer, stranded).trips
        freed = np.zeros(stranded.shape, bool)
        freed[trips.row, trips.holder.astype(int)] = True
        return freed & stranded

    own = set(bans.rules) - policy.built_in
    unlinked = stranded & ~freed_without(set(bans.rules))
    by_own_rules = freed_without(own) if own else np.zeros(stranded.shape, bool)
    closed_by_policy = freed_without(set(bans.rules) - {HOLDERS_DO_NOT_CRUISE})
    broken = np.flatnonzero((unlinked | (stranded & ~closed_by_policy)).any(axis=1))
    problems = [_no_route(problem, int(row), unlinked[row].any()) for row in broken[:_MOST_ROWS_EXPLAINED]]
    if len(broken) > len(problems):
        problems.append(f"{len(broken) - len(problems):,} more demand rows have no route.")
    if by_own_rules.any():
        alone = [name for name in sorted(own) if freed_without({name}).any()]
        culprits = alone or sorted(own & bans.in_effect)
        problems.append(
            f"{'Rule' if len(culprits) == 1 else 'Rules'} {some_of(map(repr, culprits))} "
            f"{'leaves' if len(culprits) == 1 else 'leave'} {problem.users[by_own_rules].sum():,.6g} people "
            f"no way to go under policy '{policy.kind}': "
            f"{network.who(np.flatnonzero(by_own_rules.any(axis=1)))}. Narrow the rule with where or unless, "
            "or give those people another mode, such as 'outside'."
        )
    if problems:
        raise InputError(problems)
    stuck = np.flatnonzero(stranded.any(axis=1))
    raise NoEquilibriumError(
        f"No equilibrium: {problem.users[stranded].sum():,.6g} more spaces are needed. The drivers to "
        f"{network.named(np.unique(network.rows.destination[stuck]))}, who are {network.who(stuck)}, have no "
        f"way but booking or buying a permit, which policy '{policy.kind}' closes to them. Give them another "
        "mode with a route, or a policy under which they may."
    )


def _no_route(problem: Problem, row: int, unlinked: bool) -> str:
    network, rows, modes = problem.network, problem.network.rows, problem.network.modes
    reasons = [
        "its permit holders may not cruise (see policy.holders_may_cruise)"
        if modes.names[mode] == "cruise" and not unlinked
        else f"by {modes.names[mode]}, "
        + (_where_it_breaks(network, int(mode), row) or "the policy closes its way")
        for mode in np.flatnonzero(rows.modes[row] & ~modes.stays_away)
    ]
    closed = " (a lot with 0 spaces is closed)" if (network.lots.period_spaces == 0).any() else ""
    return (
        f"{problem.scenario.place('demand', row)}: no route from '{network.names[rows.origin[row]]}' to "
        f"'{network.names[rows.destination[row]]}': {'; '.join(reasons)}{closed}. "
        "Add the missing link (links are one-way), give the group another mode, or remove the row."
    )


def _where_it_breaks(network: Network, mode: int, row: int) -> str | None:
    """None if the row has a route, rules aside."""
    links, names, modes, rows = network.links, network.names, network.modes, network.rows
    targets = rows.destination[[row]]
    if modes.picks_lot[mode]:
        trip = Steps._make(
            np.array([x]) for x in (row, False, mode, rows.arrival[row], rows.until[row], NONE, NONE, True)
        )
        onward = onward_links(network, trip)[1]
        if not len(onward):
            written = network.scenario.settings.travel_modes[modes.names[mode]]
            sort = "public" if modes.names[mode] == "cruise" else " or ".join(written.lots)
            stay = " for the whole stay" if len(network.periods) > 1 else ""
            return (
                f"no open {sort} lot has a {' or '.join(written.onward)} link to '{names[targets[0]]}'{stay}"
            )
        targets = links.tail[onward]
    graphs = graphs_of(network, np.array([mode]), links.open[None], sharp=np.array([False]))
    usable = graphs.toward(0, targets).any(axis=0)
    tail, head, target = links.tail[usable], links.head[usable], targets[0]
    if not np.isin(targets, head).any():
        sort = "walk link from an open public lot" if modes.circles[mode] else "link of that mode"
        return f"no {sort} enters '{names[target]}'"
    ahead = np.flatnonzero(reached_from(network.rows.origin[[row]], tail, head, len(names)))
    if np.isin(targets, ahead).any():
        return None
    behind = np.flatnonzero(reached_from(targets[:1], head, tail, len(names)))
    return (
        f"one gets only as far as {network.named(ahead)}, and "
        f"'{names[target]}' is reached only from {network.named(behind[behind != target])}"
    )

"""Too few spaces, permits or slots for those who have no other choice, found before any solver starts."""

import numpy as np

from parkpermit.errors import NoEquilibriumError, some_of
from parkpermit.models.arrays import totals
from parkpermit.models.equilibrium.scarcity import Fit, Shortfall, needs_of
from parkpermit.models.parking.policies import HOLDERS_DO_NOT_CRUISE
from parkpermit.models.parking.problem import Problem
from parkpermit.models.parking.resources import ROAD

_MOST_PERIODS_TRIED_ALONE = 24


def require_enough_room(problem: Problem, hint: str = "") -> None:
    """Everyone must fit, and with room to spare for every alternative: a logit never gives one no flow."""
    needs = problem.derived("needs", lambda: needs_of(problem))
    if needs is None or (fit := Fit(problem, needs)).has_room():
        return
    if whole := fit.shortfall(np.ones(len(needs.scarce), bool)):
        # Each period is tried alone too, so that the message can say which of them lack how much.
        periods = len(problem.network.periods)
        alone = range(periods if 1 < periods <= _MOST_PERIODS_TRIED_ALONE else 0)
        found = {period: fit.shortfall(problem.places.period[needs.scarce] == period) for period in alone}
        raise _too_few(problem, {period: one for period, one in found.items() if one} or {-1: whole}, hint)
    if exact := fit.exact_fill():
        raise NoEquilibriumError(
            f"No equilibrium: among {_who(problem, exact)}, those with no other choice exactly fill "
            f"{_names(problem, exact)}, and no finite price or search time keeps the rest out. "
            f"{_remedy(problem, exact, hint)}"
        )


def _too_few(problem: Problem, lacking: dict[int, Shortfall], hint: str) -> NoEquilibriumError:
    during = problem.network.during
    worst, *others = sorted(lacking, key=lambda period: -lacking[period].people)
    more = "".join(f", and {lacking[period].people:,.6g}{during(period)}" for period in others)
    short = lacking[worst]
    what = (
        "people find no room"
        if _own_rules(problem, short) or _on_roads(problem, short)
        else "more spaces are needed"
    )
    return NoEquilibriumError(
        f"No equilibrium: {short.people:,.6g} {what}{during(worst)}{more}. {_who(problem, short)} have no "
        f"other mode, and can use only {_names(problem, short)}. {_remedy(problem, short, hint)}"
    )


def _who(problem: Problem, short: Shortfall) -> str:
    network = problem.network
    by_node = totals(
        network.rows.destination, (problem.users * short.classes).sum(axis=1), len(network.names)
    )
    places = some_of(f"'{network.names[node]}' ({by_node[node]:,.6g})" for node in np.flatnonzero(by_node))
    return f"{by_node.sum():,.6g} drivers to {places}"


def _names(problem: Problem, short: Shortfall) -> str:
    size = np.append(problem.delays.pole, problem.limits.size)
    return some_of(f"{problem.name(int(resource))} ({size[resource]:,.6g})" for resource in short.resources)


def _own_rules(problem: Problem, short: Shortfall) -> list[str]:
    places = problem.places.take(short.resources)
    return [
        name for name in dict.fromkeys(places.name[places.of_rule]) if name not in problem.policy.built_in
    ]


def _on_roads(problem: Problem, short: Shortfall) -> bool:
    return bool(np.isin(short.resources, problem.built_in(ROAD)).any())


def _remedy(problem: Problem, short: Shortfall, hint: str) -> str:
    network, rules = problem.network, _own_rules(problem, short)
    if queues := [name for name in rules if problem.policy.rules[name].price == "queue"]:
        return (
            f"They cannot all pass the queue of rule {some_of(map(repr, queues))} within their window: raise "
            "its limit, which is per hour, widen groups.NAME.shift_hours, add periods, or give them another "
            "mode."
        )
    if rules:
        named = some_of(map(repr, rules))
        return f"Raise the limit of rule {named}, give it a ceiling, or give them another mode."
    if _on_roads(problem, short):
        return "The roads' curve has a pole at their capacity: raise that, or choose a curve without one."
    would_cruise = network.rows.modes[:, network.modes.named("cruise")]
    if HOLDERS_DO_NOT_CRUISE in problem.policy.built_in and (short.classes[:, 1] & would_cruise).any():
        return (
            "Permit holders may not cruise, so those without transit must book, and cannot sell. Give "
            "them transit, or set policy.holders_may_cruise = true; or add spaces where those are short."
        )
    usual = "Add spaces or permits, an overflow lot with no limit, or another mode."
    return f"{hint} Or else: {usual}" if hint else usual

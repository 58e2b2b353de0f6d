"""The keys of a model's components, made from the user's own names.

Keys that would repeat, such as those of parallel links, end in 1, 2, ... in the input's order. Only a day of
several periods has a period in any key.
"""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from parkpermit.models.arrays import Ints
from parkpermit.models.formulations.kinds import Key
from parkpermit.models.parking.problem import Problem

CLASSES = ("non_holder", "holder")


class Names:
    def __init__(self, problem: Problem) -> None:
        self._problem, network = problem, problem.network
        nodes, rows, demand = network.names, network.rows, problem.scenario.demand
        ends = zip(network.links.tail.tolist(), network.links.head.tolist(), strict=True)
        self.links = distinct((nodes[tail], nodes[head]) for tail, head in ends)
        self.lots = [nodes[node] for node in network.lots.node]
        self.periods: list[Key] = [(name,) for name in network.periods] if len(network.periods) > 1 else [()]
        self.groups: list[str] = demand["group"].tolist()  # of each row
        trips = demand["group"] + " " + demand["origin"] + " to " + demand["destination"]
        self.rows = _labels(
            trip + self._during(*stay) for trip, *stay in zip(trips, rows.arrival, rows.until, strict=True)
        )

    def arcs(self, numbers: Ints) -> list[tuple[str, Key]]:
        """For these arcs of the chain: the choice that each belongs to, and its key."""
        chain, routes = self._problem.chain, self._problem.chain.routes
        assert routes
        commodity = self._commodities(chain.tail[numbers[numbers < chain.nests.arcs.start]])
        legs, named = chain.legs, []
        for arc in numbers.tolist():
            leg = chain.leg[arc]
            if arc < chain.nests.arcs.start:
                named.append(
                    ("route", (commodity[routes.commodity[chain.tail[arc]]], *self.links[legs.link[leg]]))
                )
                continue
            row, mode = self.rows[legs.row[leg]], self._problem.network.modes.names[legs.mode[leg]]
            if arc < chain.nests.arcs.stop:
                named.append(("lot", (row, mode, self.links[legs.link[leg]][0])))
            else:
                named.append(("mode", (row, CLASSES[legs.holder[leg]], mode)))
        return list(zip((choice for choice, _ in named), distinct(key for _, key in named), strict=True))

    def _commodities(self, states: Ints) -> dict[int, str]:
        """Those of these states. A label has the value of time and the scale only where it needs them."""
        chain, nodes = self._problem.chain, self._problem.network.names
        assert chain.routes
        numbers, first = np.unique(chain.routes.commodity[states], return_index=True)
        mode, target, value, period = (column[numbers] for column in chain.routes.commodities)
        trips = [
            f"{self._problem.network.modes.names[m]} to {nodes[j]}{self._during(t, t)}"
            for m, j, t in zip(mode, target, period, strict=True)
        ]
        shared = Counter(trips)
        labels = _labels(
            trip if shared[trip] == 1 else f"{trip} vot {vot:g} scale {scale:g}"
            for trip, vot, scale in zip(trips, value, chain.scale[states[first]], strict=True)
        )
        return dict(zip(numbers.tolist(), labels, strict=True))

    def _during(self, arrival: int, until: int) -> str:
        periods = self._problem.network.periods
        if len(periods) == 1:
            return ""
        return f" in {periods[arrival]}" + f" until {periods[until]}" * int(until > arrival)


def distinct(keys: Iterable[Key]) -> list[Key]:
    listed = list(keys)
    repeats, seen = Counter(listed), Counter[Key]()
    for position, key in enumerate(listed):
        if repeats[key] > 1:
            seen[key] += 1
            listed[position] = (*key, seen[key])
    return listed


def _labels(texts: Iterable[str]) -> list[str]:
    return [" #".join(map(str, key)) for key in distinct((text,) for text in texts)]

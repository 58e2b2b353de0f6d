"""The keys of a model's components, made from the user's own names.

Keys that would repeat, such as those of parallel links, end in 1, 2, ... in the input's order. Only a day of
several periods has a period in any key.
"""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from parkpermit.models.arrays import Ints
from parkpermit.models.formulations.kinds import Key
from parkpermit.models.parking.alternatives import chooses_period
from parkpermit.models.parking.biting import NONE
from parkpermit.models.parking.problem import Problem

CLASSES = ("non_holder", "holder")


class ArcName(NamedTuple):
    layer: str  # of the chain, or "route"
    point: Key
    choice: str  # what the arc is: a "mode", "nest", "period", "lot" or "route"
    key: Key


class Names:
    def __init__(self, problem: Problem) -> None:
        self._problem, network = problem, problem.network
        nodes, rows, demand = network.names, network.rows, problem.scenario.demand
        ends = zip(network.links.tail.tolist(), network.links.head.tolist(), strict=True)
        self.links = numbered((nodes[tail], nodes[head]) for tail, head in ends)
        self.lots = [nodes[node] for node in network.lots.node]
        self.periods: list[Key] = [(name,) for name in network.periods] if len(network.periods) > 1 else [()]
        self.groups: list[str] = demand["group"].tolist()  # of each row
        trips = demand["group"] + " " + demand["origin"] + " to " + demand["destination"]
        self.rows = _labels(
            trip + self._during(*stay) for trip, *stay in zip(trips, rows.arrival, rows.until, strict=True)
        )
        self._may_shift = chooses_period(network)

    def place(self, resource: int) -> Key:
        """Where and when a delay or a limit is. It is empty for one that is shared, and spans the day."""
        places = self._problem.places
        table, position, period = places.table[resource], places.position[resource], places.period[resource]
        when = () if period == NONE else self.periods[period]
        if table == "links":
            return (*self.links[position], *when)
        if table:
            return ((self.lots if table == "lots" else self.rows)[position], *when)
        return when

    def arcs(self, numbers: Ints) -> list[ArcName]:
        """For a sorted selection of the chain's arcs."""
        chain = self._problem.chain
        named = self._on_routes(numbers[numbers < chain.upper_arcs.start])
        for layer in chain.layers:
            in_layer = numbers[(layer.arcs.start <= numbers) & (numbers < layer.arcs.stop)]
            if layer.name == "lot":
                named += self._to_lots(in_layer)
            else:
                named += [self._of_a_class(layer.name, leg) for leg in chain.leg[in_layer]]
        keys = numbered(arc.key for arc in named)
        return [arc._replace(key=key) for arc, key in zip(named, keys, strict=True)]

    def _on_routes(self, arcs: Ints) -> list[ArcName]:
        chain, routes = self._problem.chain, self._problem.chain.routes
        assert routes
        label = self._commodities(arcs)
        commodities, links = routes.commodity[chain.tail[arcs]], self._problem.legs.link[chain.leg[arcs]]
        keys = [
            (label[commodity], *self.links[link]) for commodity, link in zip(commodities, links, strict=True)
        ]
        return [ArcName("route", key[:2], "route", key) for key in keys]

    def _to_lots(self, arcs: Ints) -> list[ArcName]:
        """Holders and others share a choice of lot, unless a rule tells them apart."""
        problem, chain = self._problem, self._problem.chain
        legs, modes = problem.legs, problem.network.modes.names
        leg_at = dict(zip(chain.tail[arcs], chain.leg[arcs], strict=True))
        shared = {state: (self._arriving(leg), modes[legs.mode[leg]]) for state, leg in leg_at.items()}
        repeats, named = Counter(shared.values()), []
        for state, leg in zip(chain.tail[arcs], chain.leg[arcs], strict=True):
            who, mode = shared[state]
            if repeats[who, mode] > 1:
                who = f"{who}, {CLASSES[int(legs.holder[leg])]}"
            named.append(ArcName("lot", (who, mode), "lot", (who, mode, self.lots[legs.lot[leg]])))
        return named

    def _of_a_class(self, layer: str, leg: int) -> ArcName:
        """Whichever step chooses a mode, its key is (row, class, mode)."""
        legs, modes, nest = self._problem.legs, self._problem.network.modes, self._problem.leg_nest[leg]
        row, status = self.rows[legs.row[leg]], CLASSES[int(legs.holder[leg])]
        nest_name = "" if nest == NONE else modes.nest_names[nest]
        if nest_name in modes.names:
            nest_name = f"nest {nest_name}"
        if layer == "nest":
            who = self._arriving(leg)
            key: Key = (who, status, modes.names[legs.mode[leg]])
            return ArcName(layer, (f"{who}, {status}", nest_name), "mode", key)
        branch = nest_name or modes.names[legs.mode[leg]]
        if layer == "period":
            key = (row, status, branch, *self.periods[legs.period[leg]])
            return ArcName(layer, (f"{row}, {status}", branch), "period", key)
        return ArcName(layer, (row, status), "nest" if nest_name else "mode", (row, status, branch))

    def _arriving(self, leg: int) -> str:
        """The leg's row, with the period that its people chose if they have a choice."""
        legs = self._problem.legs
        row, period = legs.row[leg], self._problem.network.periods[legs.period[leg]]
        return f"{self.rows[row]}, arriving {period}" if self._may_shift[row] else self.rows[row]

    def _commodities(self, arcs: Ints) -> dict[int, str]:
        """Those of these arcs. A label has only as many details as it needs to differ from the others."""
        chain, network, legs = self._problem.chain, self._problem.network, self._problem.legs
        assert chain.routes
        numbers, first = np.unique(chain.routes.commodity[chain.tail[arcs]], return_index=True)
        labels, values, examples = [], [], []
        for number, arc in zip(numbers, arcs[first], strict=True):
            leg = chain.leg[arc]
            row, period, target = legs.row[leg], legs.period[leg], chain.routes.commodities.target[number]
            mode = network.modes.names[legs.mode[leg]]
            labels.append(f"{mode} to {network.names[target]}{self._during(period, period)}")
            values.append(f" vot {network.rows.value_of_time[row]:g} scale {chain.arc_scale[arc]:g}")
            examples.append(f", as {self.rows[row]}, {CLASSES[int(legs.holder[leg])]}")
        for details in (values, examples):
            repeats = Counter(labels)
            labels = [
                label + detail if repeats[label] > 1 else label
                for label, detail in zip(labels, details, strict=True)
            ]
        return dict(zip(numbers.tolist(), _labels(labels), strict=True))

    def _during(self, arrival: int, until: int) -> str:
        periods = self._problem.network.periods
        if len(periods) == 1:
            return ""
        stay = f" until {periods[until]}" if until > arrival else ""
        return f" in {periods[arrival]}{stay}"


def numbered(keys: Iterable[Key]) -> list[Key]:
    """The keys, with a number after each one that repeats."""
    listed = list(keys)
    repeats, seen = Counter(listed), Counter[Key]()
    for position, key in enumerate(listed):
        if repeats[key] > 1:
            seen[key] += 1
            listed[position] = (*key, seen[key])
    return listed


def _labels(texts: Iterable[str]) -> list[str]:
    return [" #".join(map(str, key)) for key in numbered((text,) for text in texts)]

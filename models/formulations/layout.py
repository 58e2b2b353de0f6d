"""What a Pyomo model is indexed by: the part of the chain that is used, and the rows of its matrices.

A *point* is a place of choice, and an *arc* is one of its alternatives:

    layer    point                                    arc
    mode     ("car_owner home to office", "holder")   ("car_owner home to office", "holder", "transit")
    lot      ("car_owner home to office", "booked")   ("car_owner home to office", "booked", "staff")
    route    ("cruise to shop", "a")                  ("cruise to shop", "a", "kerb")

Nests of modes and windows of periods are further layers, where a scenario has them.
"""

from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from parkpermit.models.formulations import families
from parkpermit.models.formulations.curves import Form, Pole, forms_of
from parkpermit.models.formulations.families import DelayNames, LimitNames
from parkpermit.models.formulations.kinds import Key
from parkpermit.models.formulations.names import Names
from parkpermit.models.parking.problem import Problem
from parkpermit.models.parking.resources import ROAD, SEARCH

# The set of each layer's points. The first three are in every model.
POINT_SETS = {
    "mode": "classes",
    "lot": "nests",
    "route": "route_nodes",
    "nest": "mode_nests",
    "period": "windows",
}
_ALWAYS = ("mode", "lot", "route")


class Arc(NamedTuple):
    number: int  # in the chain
    leg: int
    choice: str  # what it is: a "mode", "nest", "period", "lot" or "route"
    tail: Key
    head: Key | None  # None at the end of the trip
    link: Key | None
    group: str  # one whose value of time its people have


class ChoicePoint(NamedTuple):
    number: int  # in the chain
    choice: str  # its layer
    scale: float
    arrivals: float  # the people who start here
    arcs_in: list[Key]
    arcs_out: list[Key]

    @property
    def is_sharp(self) -> bool:
        return self.scale == np.inf


class Delay(NamedTuple):
    """Its key is ("road", *place), ("search", *place) or ("rule", name, *place)."""

    number: int  # among the problem's resources
    names: DelayNames
    place: Key
    curve: Form
    adds: dict[Key, float]  # what each arc adds to the load
    suffers: dict[Key, float]  # the weight of one of its minutes on each arc


class Limit(NamedTuple):
    number: int  # among the problem's resources
    row: int  # among its limits
    names: LimitNames
    place: Key
    size: float
    takes: dict[Key, float]  # what each arc takes from it
    bears: dict[Key, float]  # what a unit of its price costs on each arc
    unit: float  # of its price, in the problem's unknown: a queue's price is in minutes

    @property
    def dual_per_price(self) -> float:
        """In a program, a queue's dual is its minutes at the highest value for each unit taken."""
        return max(self.bears[arc] / amount for arc, amount in self.takes.items())


class LimitFamily(NamedTuple):
    """The lots' spaces, or the limits of one rule."""

    names: LimitNames
    rule: str | None
    floor: float
    ceiling: float
    limits: dict[Key, Limit]  # by place

    @property
    def has_set_price(self) -> bool:
        return self.floor == self.ceiling


class ModelIndex:
    """`model.layout`. It holds no Pyomo component, so that the clones of a model can share it."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.names = problem, Names(problem)
        periods = self.names.periods
        # Each for every period in turn, as in a solution.
        self.links = [(*link, *period) for period in periods for link in self.names.links]
        self.lots = [(lot, *period) for period in periods for lot in self.names.lots]
        self.stems = families.stems_of(problem.policy.rules)
        self.points: dict[Key, ChoicePoint] = {}
        self.arcs: dict[Key, Arc] = {}
        self._add_arcs()
        layers = {point.choice for point in self.points.values()}
        self.choices = [choice for choice in POINT_SETS if choice in _ALWAYS or choice in layers]
        self.searches = families.searches("present" if problem.network.direct else "visits")
        self.delays = self._delays()
        self.spaces = LimitFamily(families.LOTS, None, 0.0, np.inf, {})
        self.rule_limits: dict[str, LimitFamily] = {}
        self._add_limits()

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @property
    def limit_families(self) -> list[LimitFamily]:
        return [self.spaces, *self.rule_limits.values()]

    @property
    def limits(self) -> list[Limit]:
        return [limit for family in self.limit_families for limit in family.limits.values()]

    @property
    def queues(self) -> list[Limit]:
        is_queue = self.problem.limits.queue
        return [limit for limit in self.limits if is_queue[limit.row]]

    @property
    def delay_families(self) -> list[DelayNames]:
        return list(
            dict.fromkeys([families.ROADS, self.searches, *(one.names for one in self.delays.values())])
        )

    @property
    def poles(self) -> dict[Key, Delay]:
        return {key: delay for key, delay in self.delays.items() if isinstance(delay.curve, Pole)}

    def points_of(self, choice: str) -> list[Key]:
        return [key for key, point in self.points.items() if point.choice == choice]

    def arcs_of(self, choice: str) -> list[Key]:
        return [key for key, arc in self.arcs.items() if arc.choice == choice]

    def delays_of(self, family: DelayNames) -> dict[Key, Key]:
        """The keys of its delays, by place."""
        return {delay.place: key for key, delay in self.delays.items() if delay.names == family}

    def _add_arcs(self) -> None:
        problem, chain = self.problem, self.problem.chain
        live = np.flatnonzero(problem.live_arcs)
        named = dict(zip(live.tolist(), self.names.arcs(live), strict=True))
        point_at = {int(chain.tail[number]): name for number, name in named.items()}
        for state, name in point_at.items():
            scale, arrivals = float(chain.scale[state]), float(problem.arrivals[state])
            self.points[name.point] = ChoicePoint(state, name.layer, scale, arrivals, [], [])
        link_period, row = problem.link_period.tolist(), problem.legs.row.tolist()
        for number, name in named.items():
            leg, onward = int(chain.leg[number]), point_at.get(int(chain.head[number]))
            self.arcs[name.key] = Arc(
                number=number,
                leg=leg,
                choice=name.choice,
                tail=name.point,
                head=onward.point if onward else None,
                link=self.links[link_period[leg]] if link_period[leg] >= 0 else None,
                group=self.names.groups[row[leg]],
            )
            self.points[name.point].arcs_out.append(name.key)
            if onward:
                self.points[onward.point].arcs_in.append(name.key)

    def _delays(self) -> dict[Key, Delay]:
        """Those that somebody suffers: the others change no choice."""
        problem, places = self.problem, self.problem.places
        value_of_a_minute = problem.network.rows.value_of_time[problem.legs.row] / 60
        weights = csr_array(problem.resources.suffers / value_of_a_minute)
        weights.data = weights.data.round(12)
        adds, suffers = self._by_arc(problem.resources.adds), self._by_arc(weights)
        met = [number for number, arcs in enumerate(suffers) if arcs]
        built_in, delays = {ROAD: families.ROADS, SEARCH: self.searches}, {}
        for number, curve in zip(met, forms_of(problem.delays, met), strict=True):
            name, place = places.name[number], self.names.place(number)
            if places.of_rule[number]:
                key, names = ("rule", name, *place), families.of_delay_rule(self.stems[name])
            else:
                key, names = (name, *place), built_in[name]
            delays[key] = Delay(number, names, place, curve, adds[number], suffers[number])
        return delays

    def _add_limits(self) -> None:
        """Those that somebody takes from, but for needless queues: the others' prices are at their floors."""
        problem, limits, resources = self.problem, self.problem.limits, self.problem.resources
        takes, bears = self._by_arc(resources.takes), self._by_arc(resources.bears)
        for row, number in enumerate(range(resources.prices.start, resources.count)):
            if not takes[row] or (limits.queue[row] and limits.ceiling[row] == 0):
                continue
            family, rule = self.spaces, problem.places.name[number]
            if problem.places.of_rule[number]:
                names = families.of_limit_rule(rule, self.stems[rule])
                new = LimitFamily(names, rule, float(limits.floor[row]), float(limits.ceiling[row]), {})
                family = self.rule_limits.setdefault(rule, new)
            place = self.names.place(number)
            unit = resources.per_minute if limits.queue[row] else 1.0
            borne = {arc: unit * amount for arc, amount in bears[row].items()}
            size = float(limits.size[row])
            family.limits[place] = Limit(number, row, family.names, place, size, takes[row], borne, unit)

    def _by_arc(self, matrix: csr_array) -> list[dict[Key, float]]:
        """The rows of a matrix over the legs, each as its coefficients on our arcs."""
        keys = list(self.arcs)
        ours = matrix[:, [arc.leg for arc in self.arcs.values()]].sorted_indices()
        arcs, amounts, ends = ours.indices.tolist(), ours.data.tolist(), ours.indptr.tolist()
        return [{keys[arcs[at]]: amounts[at] for at in range(start, stop)} for start, stop in pairwise(ends)]

"""What a Pyomo model is indexed by: the part of the chain that is used, and the rows of its three matrices.

A *point* is a place of choice, and an *arc* is a point with one of its alternatives:

    choice   point                                    arc
    mode     ("car_owner home to office", "holder")   ("car_owner home to office", "holder", "transit")
    lot      ("car_owner home to office", "booked")   ("car_owner home to office", "booked", "staff")
    route    ("cruise to shop", "a")                  ("cruise to shop", "a", "kerb")
"""

from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from parkpermit.models.formulations.curves import Curve, curves_of
from parkpermit.models.formulations.kinds import Key
from parkpermit.models.formulations.names import Names
from parkpermit.models.parking.problem import Problem


class Arc(NamedTuple):
    number: int  # in the chain
    choice: str  # "mode", "lot" or "route"
    tail: Key
    head: Key | None  # None at the end of the trip
    link: Key | None
    group: str  # one whose value of time its people have


class ChoicePoint(NamedTuple):
    number: int  # in the chain
    choice: str
    scale: float
    arrivals: float  # the people who start here
    arcs_in: list[Key]
    arcs_out: list[Key]


class Delay(NamedTuple):
    """A congested road, ("road", from, to), or the search in a public lot, ("search", lot)."""

    number: int  # among the problem's resources
    curve: Curve | None  # None for a search under direct cruising, which has a closed form
    adds: dict[Key, float]  # what each arc adds to the load
    suffers: dict[Key, float]  # the weight of one of its minutes on each arc


class Limit(NamedTuple):
    """A lot's spaces, or a market."""

    number: int  # among the problem's resources
    takes: dict[Key, float]  # what each arc takes from it


class Market(NamedTuple):
    """The names of a market's components."""

    limit: str
    price: str
    use: str
    size: str


PERMITS = Market("permit_market", "permit_price", "permits_used", "permits")
BOOKINGS = Market("booking_market", "booking_shadow_price", "guests_present", "shared_spaces")


class ModelIndex:
    """`model.layout`. It holds no Pyomo component, so that the clones of a model can share it."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.names = problem, Names(problem)
        periods = self.names.periods
        # Each for every period in turn, as in a solution.
        self.links = [(*link, *period) for period in periods for link in self.names.links]
        self.lots = [(lot, *period) for period in periods for lot in self.names.lots]
        self.points: dict[Key, ChoicePoint] = {}
        self.arcs: dict[Key, Arc] = {}
        self._add_arcs()
        self.delays = self._delays()
        self.market = PERMITS if problem.policy.tradable else BOOKINGS
        self.lot_limits: dict[Key, Limit] = {}
        self.markets: dict[str | None, Limit] = {}  # by period; None where there is only one
        self._add_limits()

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def points_of(self, choice: str) -> list[Key]:
        return [key for key, point in self.points.items() if point.choice == choice]

    def arcs_of(self, choice: str) -> list[Key]:
        return [key for key, arc in self.arcs.items() if arc.choice == choice]

    def delays_of(self, sort: str) -> dict[Key, Delay]:
        """Those of "road" or of "search", by link or by lot."""
        return {key[1:]: delay for key, delay in self.delays.items() if key[0] == sort}

    def search_times(self, delay: Key) -> tuple[float, float]:
        """Under direct cruising: the minutes of a search in the empty lot, and those lost on each car."""
        delays = self.problem.delays
        position = self.delays[delay].number - delays.in_lots.start
        return float(delays.public_lots.search_minutes[position]), delays.scan_minutes

    def _add_arcs(self) -> None:
        problem, groups = self.problem, self.names.groups
        chain, live = problem.chain, np.flatnonzero(problem.live_arcs)
        named = dict(zip(live.tolist(), self.names.arcs(live), strict=True))
        point_at = {int(chain.tail[number]): (choice, key[:2]) for number, (choice, key) in named.items()}
        for state, (choice, key) in point_at.items():
            scale, arrivals = float(chain.scale[state]), float(problem.arrivals[state])
            self.points[key] = ChoicePoint(state, choice, scale, arrivals, [], [])

        # Groups with the same value of time share their routes.
        with_value = dict(zip(problem.network.rows.value_of_time[::-1], groups[::-1], strict=True))
        links, legs = [*self.links, None], chain.legs
        for number, (choice, key) in named.items():
            leg, (_, head) = chain.leg[number], point_at.get(int(chain.head[number]), ("", None))
            group = with_value[legs.value_of_time[leg]] if choice == "route" else groups[legs.row[leg]]
            self.arcs[key] = Arc(
                number, choice, key[:2], head, links[problem.resources.link_period[leg]], group
            )
            self.points[key[:2]].arcs_out.append(key)
            if head:
                self.points[head].arcs_in.append(key)

    def _delays(self) -> dict[Key, Delay]:
        """Those that somebody suffers: the others change no choice."""
        problem, names = self.problem, self.names
        delays, resources = problem.delays, problem.resources
        keys = [("road", *names.links[link], *period) for period in names.periods for link in delays.links]
        keys += [("search", names.lots[lot], *period) for period in names.periods for lot in delays.lots]
        weights = csr_array(resources.suffers * (60 / problem.chain.legs.value_of_time))
        weights.data = weights.data.round(12)
        adds, suffers = self._by_arc(resources.adds), self._by_arc(weights)
        met = [number for number, arcs in enumerate(suffers) if arcs]
        curved = [number for number in met if not delays.poles.start <= number < delays.poles.stop]
        curves = dict(zip(curved, curves_of(problem, curved), strict=True))
        return {keys[n]: Delay(n, curves.get(n), adds[n], suffers[n]) for n in met}

    def _add_limits(self) -> None:
        """Those that somebody takes from: the others' prices are at their floors."""
        problem, names = self.problem, self.names
        rows = zip(
            problem.limits.lot, problem.limits.period, self._by_arc(problem.resources.takes), strict=True
        )
        for number, (lot, period, takes) in enumerate(rows, problem.resources.prices.start):
            when = names.periods[period] if period >= 0 else ()
            if takes and lot >= 0:
                self.lot_limits[names.lots[lot], *when] = Limit(number, takes)
            elif takes:
                self.markets[when[0] if when else None] = Limit(number, takes)

    def _by_arc(self, matrix: csr_array) -> list[dict[Key, float]]:
        """The rows of a matrix over the legs, each as its coefficients on our arcs."""
        keys = list(self.arcs)
        ours = matrix[:, self.problem.chain.leg[[arc.number for arc in self.arcs.values()]]].sorted_indices()
        arcs, amounts, ends = ours.indices.tolist(), ours.data.tolist(), ours.indptr.tolist()
        return [{keys[arcs[at]]: amounts[at] for at in range(start, stop)} for start, stop in pairwise(ends)]

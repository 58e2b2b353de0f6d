"""Prices that flows barely depend on, and that a residual in people therefore cannot fix.

Where people fill some limits almost exactly and the logits are sharp, a range of prices moves under a
thousandth of a person, and each solver stops somewhere else in it. The exact equilibrium is where the few
who spill over those limits balance the few who are drawn in. Both are found without cancellation here.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array

from parkpermit.models.arrays import Flags, Floats, Ints, alike_rows, totals
from parkpermit.models.equilibrium.cycles import EndlessCircling
from parkpermit.models.equilibrium.game import Game
from parkpermit.models.equilibrium.loading import Loading
from parkpermit.models.equilibrium.prices import full_limits, noticed, settle_prices
from parkpermit.models.graphs import refilled
from parkpermit.models.parking.policies import PERMITS, SHARED_SPACES
from parkpermit.models.parking.problem import Problem
from parkpermit.models.parking.resources import SPACES
from parkpermit.solvers.equilibrium import Equilibrium
from parkpermit.solvers.uniqueness import loose_flows

_FLAT = 0.05  # people: the variance of use along a direction of prices
_FEW_ENTRIES, _MOST_ENTRIES = 50_000, 30_000_000  # states, or arcs, times full limits
_MOST_TO_COMBINE, _MOST_SWEEPS, _MOST_BALANCINGS = 4, 12, 3
_TINY = 1e-300


def settled_prices(found: Equilibrium, tolerance: float) -> list[tuple[Floats, tuple[str, ...]]]:
    """Prices to report and their notices, the best first. The caller takes the first that it can check."""
    problem, loading, toll = found.problem, found.loading, found.solution.link_toll
    flow, prices = found.arc_flow, found.unknowns[problem.resources.prices]
    if problem.chain.is_sharp:
        use = problem.resources.takes @ found.leg_flow
        settled = settle_prices(problem, prices, use, tolerance, loading=loading)
        notices = tuple(loose_flows(found, tolerance))
        return [(settled, notices), (prices, notices)]
    game: Game = problem
    if problem.separable and toll is None and len(problem.upper_limits) == len(prices):
        flow, (game, loading) = flow[problem.chain.upper_arcs], problem.upper_at(loading)
    flat, tried = FlatPrices(game, prices, loading, flow, tolerance), []
    with np.errstate(all="ignore"):
        for _ in range(1 + _MOST_BALANCINGS):  # a move can show further directions
            flat = flat.at(settle_prices(game, flat.prices, flat.use, tolerance, flat.may_tie))
            tried.append((flat.prices, tuple(_notices(problem, flat, toll))))
            if not len(flat.directions) or (
                len(tried) > 1 and np.allclose(tried[-2][0], flat.prices, 1e-6, 0)
            ):
                break
            flat = flat.at(flat.balanced())
    return tried[::-1]


def _notices(problem: Problem, flat: "FlatPrices", toll: Floats | None) -> Iterator[str]:
    if (loose := flat.loose()).any():
        yield (
            f"Flows barely depend on {_named(problem, loose)}: people fill limits almost exactly. "
            "One person or space more could move these prices far, and with them costs and equity."
        )
    if toll is not None and flat.is_loose(problem.per_person(toll)):
        yield (
            "Other tolls would give the same flows, as when an added constraint repeats a limit or "
            "closes a link. These tolls are one choice of many, and so may be prices, costs and equity."
        )


def _named(problem: Problem, chosen: Flags) -> str:
    places = problem.limit_places.take(np.flatnonzero(chosen))
    built_in = {PERMITS: "the permit price", SHARED_SPACES: "the shadow price of a shared space"}
    names = [
        built_in.get(name, f"the price of rule '{name}'")
        for name in dict.fromkeys(places.name[places.of_rule])
    ]
    if len(lots := np.unique(places.position[places.built_in(SPACES)])):
        names.append(f"the shadow prices of {problem.network.named(problem.network.lots.node[lots])}")
    return " and ".join(names)


class FlatPrices:
    """`directions` has a line of whole numbers, one for each limit, for each way that prices can drift."""

    def __init__(self, game: Game, prices: Floats, loading: Loading, flow: Floats, tolerance: float) -> None:
        self._game, self.prices, self._loading, self._tolerance = game, prices, loading, tolerance
        self._flow = np.maximum(flow, 0.0)  # rounding leaves some just below 0
        self._unit = 1 / loading.chain.scale[1:].max(initial=_TINY)
        self.use = game.resources.takes @ game.chain.by_leg(flow)
        self._full = full_limits(game, self.use, tolerance)
        self.may_tie = len(self._full) * game.chain.states > _MOST_ENTRIES  # too large to look into here
        if self.may_tie:
            self._full = self._full[:0]
        self.directions = self._flat_directions()

    def at(self, prices: Floats) -> "FlatPrices":
        if np.array_equal(prices, self.prices):
            return self
        try:
            loading = self._load(prices)
        except EndlessCircling:
            return self
        return FlatPrices(self._game, prices, loading, loading.flows(self._game.arrivals), self._tolerance)

    def balanced(self) -> Floats:
        """The prices, moved along each direction to where its limits clear exactly."""
        prices, lines, limits = self.prices, list(self.directions), self._game.limits
        if len(lines) <= _MOST_TO_COMBINE:
            lines += [
                one + sign * other for one, other in combinations(self.directions, 2) for sign in (1, -1)
            ]
        for _ in range(_MOST_SWEEPS if len(lines) > 1 else 1):
            before = prices
            for line in filter(self._is_noticed, lines):
                prices = np.clip(prices + self._root(prices, line) * line, limits.floor, limits.ceiling)
            if np.allclose(prices, before, rtol=0, atol=1e-6 * self._unit):
                break
        return prices

    def loose(self) -> Flags:
        """The prices that can move far and shift hardly anybody."""
        loose = np.zeros(len(self.prices), bool)
        for line in self.directions:
            if self._flow @ self._spill(self._loading, line)[1] ** 2 < self._tolerance:
                loose |= line != 0
        return loose

    def _load(self, prices: Floats) -> Loading:
        cost = self._loading.cost + (prices - self.prices) @ self._game.resources.bears
        return Loading(self._loading.chain, cost, self._loading)

    def _is_noticed(self, line: Ints) -> bool:
        """Where nobody can spill, the range is exact, and `settle_prices` has the rule for it."""
        return bool(line[self._full] @ noticed(self._game, self._full) @ line[self._full] > 1e-9)

    @cached_property
    def _takes(self) -> csr_array:
        """[arc, full limit]."""
        game, full = self._game, self._full
        return game.derived(
            "full limits by arc", lambda: game.resources.takes[full].T.tocsr()[game.chain.leg], full.tobytes()
        )

    @cached_property
    def _ahead(self) -> Floats:
        """[state, full limit]: the expected use from there on."""
        chain, takes, count = self._game.chain, self._takes, len(self._full)
        arc = np.repeat(np.arange(len(chain.tail)), np.diff(takes.indptr))
        here = totals(
            chain.tail[arc] * count + takes.indices,
            self._loading.chance[arc] * takes.data,
            chain.states * count,
        )
        return self._loading.accumulate(here.reshape(chain.states, count))

    @cached_property
    def _surprise(self) -> Floats:
        """[arc, full limit]: the change in expected use on taking the arc, times the root of its flow."""
        chain, ahead = self._game.chain, self._ahead
        return np.sqrt(self._flow)[:, None] * (self._takes.toarray() + ahead[chain.head] - ahead[chain.tail])

    def _covariance(self) -> Floats:
        """The square of `_surprise`, far more cheaply, but with cancellation."""
        chain, takes, ahead = self._game.chain, self._takes, self._ahead
        if len(self._full) * len(self._flow) <= _FEW_ENTRIES:
            return self._surprise.T @ self._surprise
        arc = np.repeat(np.arange(len(chain.tail)), np.diff(takes.indptr))
        weighted = refilled(takes, takes.data * self._flow[arc])
        at_heads = csr_array((weighted.data, (takes.indices, chain.head[arc])), ahead.shape[::-1]) @ ahead
        starting = self._game.arrivals > 0
        at_starts = ahead[starting].T @ (self._game.arrivals[starting, None] * ahead[starting])
        example, sort = self._game.derived("alike arcs", lambda: alike_rows(takes), self._full.tobytes())
        alike = takes[example].toarray()
        return (
            alike.T @ (totals(sort, self._flow, len(example))[:, None] * alike)
            + at_heads
            + at_heads.T
            - at_starts
        )

    def _flat_directions(self) -> Ints:
        none = np.zeros((0, len(self.prices)), int)
        covariance = self._covariance() if len(self._full) else np.zeros((0, 0))
        flat_count = (np.linalg.eigvalsh(covariance) < _FLAT).sum()
        if not flat_count:
            return none
        self.may_tie = True
        exact_ties = (np.linalg.eigvalsh(noticed(self._game, self._full)) < 1e-9).sum()
        if flat_count <= exact_ties or len(self._full) * len(self._flow) > _MOST_ENTRIES:
            return none
        _, deviations, vectors = np.linalg.svd(np.linalg.qr(self._surprise, "r"))
        deviations = np.append(deviations, np.zeros(len(vectors) - len(deviations)))
        # A sum of flat directions can be far flatter still, so each step down gets a basis of its own.
        flat = np.flatnonzero(deviations**2 < _FLAT)
        steps = [at for at in flat if at == flat[0] or deviations[at] < 0.3 * deviations[at - 1]]
        found = [line for at in steps for line in _whole_basis(vectors[at:])]
        whole = np.unique(np.reshape(found, (-1, len(vectors))), axis=0)
        whole = whole[((whole @ covariance) * whole).sum(axis=1) < _FLAT * np.abs(whole).sum(axis=1)]
        directions = np.zeros((len(whole), len(self.prices)), int)
        directions[:, self._full] = whole
        return directions[[self._is_noticed(line) for line in directions]]

    def _spill(self, loading: Loading, line: Ints) -> tuple[float, Floats]:
        """The excess of use along a line is the first of these, plus the arcs' flows times the second.

        The second is 0 on the arcs that nearly everybody takes, so the rest keep their relative accuracy.
        """
        game, chain = self._game, self._game.chain
        use = line @ game.resources.takes
        usual = np.round(loading.expected(use))
        surplus = float(game.arrivals @ usual - line @ game.limits.size)
        return round(surplus, 9), use[chain.leg] + usual[chain.head] - usual[chain.tail]

    def _root(self, prices: Floats, line: Ints) -> float:
        """How far to move along a line, with every price within its bounds."""

        def imbalance(step: float) -> float:
            try:
                loading = self._load(prices + step * line)
            except EndlessCircling:
                return np.nan
            surplus, spill = self._spill(loading, line)
            flow = np.maximum(loading.flows(self._game.arrivals), 0.0) * self._game.live_arcs
            terms = np.append(spill * flow, surplus)
            return float(np.log(terms[terms > 0].sum() + _TINY) - np.log(_TINY - terms[terms < 0].sum()))

        sign, unit, limits = np.sign(imbalance(0.0)), self._unit, self._game.limits
        if abs(sign) != 1:
            return 0.0
        room = np.where(sign * line < 0, prices - limits.floor, limits.ceiling - prices)[line != 0]
        near, room = 0.0, room / np.abs(line[line != 0])
        for far in np.minimum(unit * 4.0 ** np.arange(-3, 8), room.min(initial=np.inf)):
            left = sign * imbalance(sign * far)
            if left < 0:
                from scipy.optimize import brentq

                return float(brentq(imbalance, sign * near, sign * far, xtol=1e-9 * unit, disp=False))
            if not left > 0 or far == near:  # both sides have underflowed, or a price has reached its bound
                return sign * (far if left == 0 or far == near else near)
            near = far
        return 0.0

    def is_loose(self, toll: Floats) -> bool:
        """Whether a toll on the legs could be traded against the prices."""
        chain, largest = self._game.chain, np.abs(toll).max(initial=0.0)
        if largest < 1e-4 * self._unit:
            return False
        paid = toll / largest
        ahead = self._loading.expected(paid)
        surprise = np.sqrt(self._flow) * (paid[chain.leg] + ahead[chain.head] - ahead[chain.tail])
        left = surprise - self._surprise @ np.linalg.lstsq(self._surprise, surprise, rcond=1e-9)[0]
        return bool(left @ left < self._tolerance)


def _whole_basis(vectors: Floats) -> Floats:
    """By echelon form, in which the directions along which prices drift are whole numbers."""
    basis = vectors.copy()
    for row in range(len(basis)):
        pivot = np.abs(basis[row]).argmax()
        own = basis[row] / basis[row, pivot]
        basis -= np.outer(basis[:, pivot], own)
        basis[row] = own
    return np.round(basis)

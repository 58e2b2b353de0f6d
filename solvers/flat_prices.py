"""Prices that flows barely depend on, and that a residual in people therefore cannot fix.

Where people fill some limits almost exactly and the logits are sharp, a range of prices moves under a
thousandth of a person, and each solver stops somewhere else in it. The exact equilibrium is where the few
who spill over those limits balance the few who are drawn in. Both are found without cancellation here.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from parkpermit.models.arrays import Flags, Floats, Ints
from parkpermit.models.choice.cycles import EndlessCircling
from parkpermit.models.choice.loading import Loading
from parkpermit.models.problem import Problem

_FLAT = 0.05  # people: the variance of use along a direction of prices
_MOST_ENTRIES = 30_000_000  # arcs times full limits
_MOST_TO_COMBINE, _MOST_SWEEPS = 4, 12
_TINY = 1e-300


class FlatPrices:
    """`directions` has a line of whole numbers, one for each resource, for each way that prices can drift."""

    def __init__(
        self,
        problem: Problem,
        levels: Floats,
        loading: Loading,
        flow: Floats,
        toll: Floats | None,
        tolerance: float,
    ) -> None:
        self._problem, self._levels, self._toll = problem, levels, toll
        self._loading, self._tolerance = loading, tolerance
        self._flow = np.maximum(flow, 0.0)  # rounding leaves some just below 0
        resources = problem.resources
        slack = problem.limits - resources.use(flow)[resources.prices]
        self._full = resources.prices.start + np.flatnonzero(slack <= tolerance)
        if len(self._full) * len(flow) > _MOST_ENTRIES:
            self._full = self._full[:0]
        self._surprise = self._surprises()
        self.directions = self._flat_directions()

    def balanced(self) -> Floats:
        """The levels, moved along each direction to where its limits clear exactly."""
        levels, lines = self._levels, list(self.directions)
        if len(lines) <= _MOST_TO_COMBINE:
            lines += [
                one + sign * other for one, other in combinations(self.directions, 2) for sign in (1, -1)
            ]
        for _ in range(_MOST_SWEEPS if len(lines) > 1 else 1):
            before = levels
            for line in lines:
                levels = np.maximum(levels + self._root(levels, line) * line, 0.0)
            if np.allclose(levels, before, rtol=0, atol=1e-6 / self._loading.scale.max()):
                break
        return levels

    def notices(self) -> Iterator[str]:
        problem = self._problem
        loose = np.zeros(problem.resources.count, bool)
        for line in self.directions:
            spill = self._spill(self._loading, line)[1]
            # Where nobody can spill, the range is exact, and `settle_prices` has the rule for it.
            if spill[problem.live_arcs].any() and self._flow @ spill**2 < self._tolerance:
                loose |= line != 0
        if loose.any():
            yield (
                f"Flows barely depend on {self._named(loose)}: people fill limits almost exactly. "
                "One person or space more could move these prices far, and with them costs and equity."
            )
        if self._toll is not None and self._toll_is_loose(self._toll):
            yield (
                "Other tolls would give the same flows, as when an added constraint repeats a limit or "
                "closes a link. These tolls are one choice of many, and so may be prices, costs and equity."
            )

    def _named(self, chosen: Flags) -> str:
        problem, resources = self._problem, self._problem.resources
        lots = resources.limited_lots[chosen[resources.prices][: len(resources.limited_lots)]]
        market = "the permit price" if problem.policy.tradable else "the shadow price of a shared space"
        names = [market] if resources.has_market and chosen[-1] else []
        if len(lots):
            names.append(f"the shadow prices of {problem.network.named(problem.network.lots.node[lots])}")
        return " and ".join(names)

    def _surprises(self) -> Floats:
        """[arc, full limit]: the change in expected use on taking the arc, times the root of its flow."""
        chain, resources = self._problem.chain, self._problem.resources
        if not len(self._full):
            return np.zeros((len(self._flow), 0))
        uses = resources.of_item[2, chain.item][:, None] == self._full
        arc, limit = np.nonzero(uses)
        ahead = np.zeros((chain.states, len(self._full)))
        np.add.at(ahead, (chain.tail[arc], limit), self._loading.chance[arc])
        self._loading.accumulate(ahead)
        return np.sqrt(self._flow)[:, None] * (uses + ahead[chain.head] - ahead[chain.tail])

    def _flat_directions(self) -> Ints:
        covariance = self._surprise.T @ self._surprise
        if not (np.linalg.eigvalsh(covariance) < _FLAT).any():
            return np.zeros((0, self._problem.resources.count), int)
        _, deviations, vectors = np.linalg.svd(np.linalg.qr(self._surprise, "r"))
        deviations = np.append(deviations, np.zeros(len(vectors) - len(deviations)))
        # A sum of flat directions can be far flatter still, so each step down gets a basis of its own.
        flat = np.flatnonzero(deviations**2 < _FLAT)
        steps = [at for at in flat if at == flat[0] or deviations[at] < 0.3 * deviations[at - 1]]
        found = [line for at in steps for line in _whole_basis(vectors[at:])]
        whole = np.unique(np.reshape(found, (-1, len(vectors))), axis=0)
        whole = whole[((whole @ covariance) * whole).sum(axis=1) < _FLAT * np.abs(whole).sum(axis=1)]
        directions = np.zeros((len(whole), self._problem.resources.count), int)
        directions[:, self._full] = whole
        return directions

    def _spill(self, loading: Loading, line: Ints) -> tuple[float, Floats]:
        """The excess of use along a line is the first of these, plus the arcs' flows times the second.

        The second is 0 on the arcs that nearly everybody takes, so the rest keep their relative accuracy.
        """
        problem, chain = self._problem, self._problem.chain
        use = np.append(line, 0.0)[problem.resources.of_item[2, chain.item]]
        usual = np.round(loading.expected(use))
        surplus = float(problem.arrivals @ usual - line[problem.resources.prices] @ problem.limits)
        return round(surplus, 9), use + usual[chain.head] - usual[chain.tail]

    def _root(self, levels: Floats, line: Ints) -> float:
        """How far to move along a line, with no price below 0."""

        def imbalance(step: float) -> float:
            try:
                loading = self._problem.load(levels + step * line, self._toll)
            except EndlessCircling:
                return np.nan
            surplus, spill = self._spill(loading, line)
            flow = np.maximum(loading.flows(self._problem.arrivals), 0.0) * self._problem.live_arcs
            terms = np.append(spill * flow, surplus)
            return float(np.log(terms[terms > 0].sum() + _TINY) - np.log(_TINY - terms[terms < 0].sum()))

        sign, unit = np.sign(imbalance(0.0)), 1 / self._loading.scale.max()
        if abs(sign) != 1:
            return 0.0
        near, room = 0.0, levels[sign * line < 0] / np.abs(line[sign * line < 0])
        for far in np.minimum(unit * 4.0 ** np.arange(-3, 8), room.min(initial=np.inf)):
            left = sign * imbalance(sign * far)
            if left < 0:
                from scipy.optimize import brentq

                return float(brentq(imbalance, sign * near, sign * far, xtol=1e-9 * unit, disp=False))
            if not left > 0 or far == near:  # both sides have underflowed, or a price has reached 0
                return sign * (far if left == 0 or far == near else near)
            near = far
        return 0.0

    def _toll_is_loose(self, toll: Floats) -> bool:
        chain, largest = self._problem.chain, np.abs(toll).max(initial=0.0)
        if largest * self._loading.scale.max() < 1e-4:
            return False
        paid = np.append(toll / largest, [0.0, 0.0])[chain.item]
        ahead = self._loading.expected(paid)
        surprise = np.sqrt(self._flow) * (paid + ahead[chain.head] - ahead[chain.tail])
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

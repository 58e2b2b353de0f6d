"""Fees that hold lots at a target occupancy, or at the end of their range that comes nearest to it.

The spaces that are free beyond the target are the slope, in the fees, of a potential that is convex, or
nearly so. Its minimum is the answer, so the fees are found by the same descent as the best ones.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from parkpermit.errors import InputError, some_of
from parkpermit.models.arrays import Flags, Floats
from parkpermit.notices import unannounced
from parkpermit.scenarios import Scenario
from parkpermit.solvers import Result
from parkpermit.solvers.quantities import by_period
from parkpermit.surrogate.cache import INITIAL
from parkpermit.surrogate.designs.box import Box
from parkpermit.surrogate.designs.probes import Prober
from parkpermit.surrogate.designs.search import DesignSearch
from parkpermit.surrogate.driver import Findings
from parkpermit.surrogate.evaluation import OK
from parkpermit.surrogate.methods.descent import Descent, OutOfSolves, Sample

_CLOSE = 1e-3  # in occupancy: a fee that misses by more is named
_CONVERGED = 1e-5
_FIRST_STEP = 0.05  # of a trip's cost


class Target:
    """An occupancy to reach, and the lots and periods that each key prices."""

    def __init__(self, scenario: Scenario, box: Box, occupancy: float) -> None:
        self.occupancy, self._box = occupancy, box
        lowest = box.named(box.lower)
        with unannounced():
            self._lowest = _fees(scenario.with_settings(lowest))
            raised = (lowest | {key: high} for key, high in box.named(box.upper).items())
            self._rise = np.array([_fees(scenario.with_settings(each)) - self._lowest for each in raised])
        if others := _named(box, ~(self._rise > 0).any(axis=(1, 2))):
            raise InputError(
                f"{others}: this raises no lot's fee. Vary keys such as lots.each:public.fee or "
                "lot_periods.each:street.hourly_fee."
            )
        twice = (self._rise > 0).sum(axis=0) > 1
        if overlapping := _named(box, (self._rise[:, twice] > 0).any(axis=1)):
            raise InputError(f"{overlapping} price the same lot in the same period; vary only one of them.")
        spaces = np.nan_to_num(scenario.day.spaces, posinf=0.0)
        self._spaces = np.where(self._rise > 0, spaces, 0.0)  # [key, period, lot]
        self.applies = self._spaces.any(axis=(1, 2))
        if not self.applies.any():
            raise InputError("None of these lots is open and has a limit, so none has an occupancy.")
        self.spaces = self._spaces.sum(axis=2).max(axis=1)
        self.span = self._rise.max(axis=(1, 2))  # what the whole of each key's range costs a car

    def reached(self, result: Result) -> Floats:
        """For each key: cars over spaces in its lots, in the fullest of its periods."""
        cars = (self._spaces * np.nan_to_num(by_period(result, "occupancy"))).sum(axis=2)
        by_key = (cars / np.maximum(self._spaces.sum(axis=2), 1.0)).max(axis=1)
        return np.where(self.applies, by_key, self.occupancy)

    def misses(self, fees: Floats, reached: Floats) -> Floats:
        """By how much each key is off the target, where its range would let it come nearer."""
        over, place = reached - self.occupancy, self._box.to_unit(fees)
        held = np.where(over > 0, place > 1 - 1e-9, place < 1e-9)
        return np.where(held, 0.0, np.abs(over))

    def largest_miss(self, result: Result) -> float:
        above_lowest = _fees(result.scenario) - self._lowest
        place = (above_lowest * (self._rise > 0)).sum(axis=(1, 2)) / self._rise.sum(axis=(1, 2))
        return float(self.misses(self._box.from_unit(place), self.reached(result)).max())

    def notices(self, fees: Floats, reached: Floats) -> Iterator[str]:
        box, off = self._box, reached - self.occupancy
        unsettled = self.misses(fees, reached) > _CLOSE
        on_target = self.applies & (np.abs(off) <= _CLOSE)
        yield f"{on_target.sum()} of the {box.size} fees hold their lots at {self.occupancy:.4g} full."
        for keys, what in (
            (~unsettled & (off < -_CLOSE), "These lots are emptier even at the lowest fee"),
            (~unsettled & (off > _CLOSE), "These lots are fuller even at the highest fee"),
            (~self.applies, "These lots are closed or have no limit, and keep their fee"),
            (unsettled, "These fees did not settle, and miss the target; a larger --budget may help"),
        ):
            if keys.any():
                yield f"{what}: {_named(box, keys)}."


def _fees(scenario: Scenario) -> Floats:
    """[period, lot]: what a car pays to stay for that period."""
    return scenario.column("lots", "fee") + scenario.day.hours[:, None] * scenario.day.hourly_fee


def _named(box: Box, keys: Flags | np.bool_) -> str:
    return some_of(np.array(box.keys)[keys], 3)


def search_by_occupancy(target: Target, search: DesignSearch) -> Findings:
    cache = search.cache
    cache.evaluate([search.nearest_to_own], INITIAL)
    evaluate_fees_for(target, search)
    search.require_an_answer()
    notices = target.notices(cache.best.point, target.reached(cache.result_of(cache.best)))
    return Findings(notices=list(notices), local=True)


def evaluate_fees_for(target: Target, search: DesignSearch) -> None:
    """Finds the fees that meet the target, and adds them to the search's answers."""
    cache, box, prober = search.cache, search.domain, Prober(search)
    tried: list[tuple[float, Floats]] = [(np.inf, search.nearest_to_own)]  # each largest miss, with its fees
    lowest: list[Sample] = []

    def sample(unit: Floats, weigh: bool = True) -> Sample | None:
        if cache.left <= 1 or tried[-1][0] < _CONVERGED:
            raise OutOfSolves
        fees = np.clip(box.from_unit(unit), box.lower, box.upper)
        probe = prober(fees, {"reached": target.reached})
        if probe.status != OK or not probe.readings:
            return None
        tried.append((target.misses(fees, probe.readings["reached"]).max(), fees))
        slope = (target.occupancy - probe.readings["reached"]) * target.spaces * target.span
        # The potential is known only through its slope, by the trapezoid rule from its lowest point so far.
        potential = (
            lowest[-1].loss + (lowest[-1].slope + slope) @ (unit - lowest[-1].point) / 2 if lowest else 0.0
        )
        weights = target.spaces * target.span**2
        found = Sample(unit, potential, slope, np.empty(0), np.empty((0, box.size)), weights)
        if not lowest or potential < lowest[-1].loss:
            lowest.append(found)
        return found

    with suppress(OutOfSolves):
        if first := sample(box.to_unit(search.nearest_to_own)):
            noise = 1e-2 * _CONVERGED**2 * prober.typical_cost
            reach = _FIRST_STEP * prober.typical_cost / target.span.max()
            Descent(sample, first, np.empty(0), noise, 0.0).run(reach, tries=2, smooth=True)
    _, fees = min(tried, key=lambda each: each[0])
    cache.evaluate(box.repair(fees, finer=100))

"""Descents from several starts, each through ever sharper logits where a scale is infinite.

At an infinite scale an unused route has no slope, and a descent stops at the first kink. A gentle logit
feels every route, so each start first descends there, and then follows that optimum as the scale grows.
"""

from collections.abc import Iterator
from functools import partial
from itertools import chain, cycle, repeat

import numpy as np

from parkpermit.errors import InputError, some_of
from parkpermit.models.arrays import Flags, Floats
from parkpermit.scenarios import Scenario
from parkpermit.surrogate.cache import INITIAL
from parkpermit.surrogate.designs.box import Box
from parkpermit.surrogate.designs.probes import Prober
from parkpermit.surrogate.designs.search import DesignSearch
from parkpermit.surrogate.driver import Findings
from parkpermit.surrogate.evaluation import OK, Evaluation
from parkpermit.surrogate.methods.descent import Descent, OutOfSolves, Sample
from parkpermit.surrogate.methods.gradient.slopes import LOSS, WEIGHTS, DesignSlopes
from parkpermit.surrogate.methods.occupancy import Target, evaluate_fees_for
from parkpermit.surrogate.methods.sampling import symmetric_latin_hypercube

BUDGET = 2000
FEW_KEYS = 30  # up to so many, it takes several starts and descends until nothing is left
_STARTS = 6
_USUAL_OCCUPANCY, _AMPLE_BUDGET = 0.85, 500
# Smoothing, as a share of a trip's cost. Starts differ in it, since each level merges other optima.
_FIRST_SMOOTHING, _LEAST_SMOOTHING = (0.1, 0.3, 0.03), 2e-8
_SHARPENING = (2, 2.5, 4, 5, 10)  # in turn, and then the last; a long first step loses lightly used routes
_FIRST_REACH, _FIRST_REACH_AMONG_KINKS = 0.1, 0.004  # of the ranges
_NOISE = 1e-10  # of the objective
_MARGIN = 1e-6  # it aims this far inside a requirement, so that a fresh solve finds it met too
_FOR_THE_ANSWER = 2  # solves that are kept back from the budget


def search_by_gradient(search: DesignSearch) -> Findings:
    if why_not := why_no_gradient(search.evaluator.scenario, search.domain, bool(search.evaluator.allocate)):
        raise InputError(f"Method 'gradient' {why_not}, or use --method kriging.")
    return _GradientSearch(search).run()


def why_no_gradient(scenario: Scenario, box: Box, allocates: bool) -> str:
    """With a remedy; empty where the method applies."""
    if whole := [key for key, smooth in zip(box.keys, box.smooth, strict=True) if not smooth]:
        return (
            f"needs keys that take real numbers, and {some_of(whole)} can only move in whole steps. Fix such "
            "keys with --set"
        )
    if allocates:
        return "cannot follow an allocation that is optimised at each design. Leave out --allocate"
    if scenario.settings.variants:
        return "has no derivatives of a model that a variant changes. State the change as a rule"
    return ""


class _GradientSearch:
    def __init__(self, search: DesignSearch) -> None:
        self._search, self._cache, self._box = search, search.cache, search.domain
        self._prober = Prober(search)
        self._few = self._box.size <= FEW_KEYS
        # A threshold of 0 may be the least that there is, as for a price.
        self._margins = np.array([_MARGIN if each.threshold else 0.0 for each in self._cache.requirements])
        self._own = self._box.to_unit(search.nearest_to_own)
        self._cut_short = False

    def run(self) -> Findings:
        settings = self._search.settings
        self._cache.evaluate([self._search.nearest_to_own], INITIAL)
        wanted = settings.starts or (_STARTS if self._few else 1)
        others = symmetric_latin_hypercube(
            wanted - 1, self._box.size, np.random.default_rng([settings.seed, 0])
        )
        ends = []
        for start, first_smoothing in zip([self._first_start(), *others], cycle(_FIRST_SMOOTHING)):
            if self._cache.left <= _FOR_THE_ANSWER:
                self._cut_short = True
                break
            if end := self._follow(start, first_smoothing):
                ends.append(self._answer(end))
        if not ends and not self._cut_short:
            self._require_slopes()
        return Findings(notices=list(self._notices(ends)), local=True)

    def _first_start(self) -> Floats:
        """The scenario's own design; or for many fees, those that cities would set, if they are better.

        From far away, a descent among so many filling lots can stop short of that simple rule.
        """
        if self._few or self._prober.infinite_scales or self._cache.left < _AMPLE_BUDGET:
            return self._own
        try:
            target = Target(self._search.evaluator.scenario, self._box, _USUAL_OCCUPANCY)
        except InputError:  # not all keys are fees
            return self._own
        evaluate_fees_for(target, self._search)
        return self._box.to_unit(self._cache.best.point)

    def _follow(self, point: Floats, first_smoothing: float) -> Sample | None:
        """The end of one start's descents; None if it has no value at any smoothing."""
        ends: dict[float, Sample] = {}  # by level of smoothing
        levels = self._levels(first_smoothing)
        reach = _FIRST_REACH if levels[0] else _FIRST_REACH_AMONG_KINKS
        for level in levels:
            spare = self._cache.left - _FOR_THE_ANSWER
            solves = spare if level == levels[-1] else spare // 2  # so that every level gets some
            sampler = partial(self._sample, level * self._prober.typical_cost, self._cache.left - solves)
            try:
                samples = [sampler(each, not ends) for each in (point, *_foreseen(ends, level))]
            except OutOfSolves:
                break
            first = min(filter(None, samples), key=lambda each: each.rank, default=None)
            if first is None and ends:
                break  # too sharp to solve
            if first is None:
                continue  # so gentle that routes loop without end
            noise = _NOISE * (abs(first.loss) or np.abs(first.slope).sum())
            descent = Descent(sampler, first, self._margins, noise, 1e-7 if self._few else 1e-4)
            tries = 0 if ends else 2 if level or len(self._margins) else 1
            ends[level] = end = descent.run(reach, tries, smooth=level > 0)
            if samples[0] and self._is_sharp_enough(ends, samples[0], noise):
                break
            moved, point = float(np.abs(end.point - point).max()), end.point
            reach = min(_FIRST_REACH, max(moved, level) / 10)
        return ends[min(ends)] if ends else None

    def _levels(self, first: float) -> list[float]:
        if not self._prober.infinite_scales:
            return [0.0]
        levels = [first]
        for ratio in chain(_SHARPENING, repeat(_SHARPENING[-1])):
            if levels[-1] / ratio < _LEAST_SMOOTHING:
                break
            levels.append(levels[-1] / ratio)
        return levels

    def _is_sharp_enough(self, ends: dict[float, Sample], unmoved: Sample, noise: float) -> bool:
        """Whether the loss has settled, or is settling above that of an earlier start's answer.

        `unmoved` is the end before the last, at the last one's smoothing.
        """
        if len(ends) <= len(_SHARPENING):
            return False
        *_, before, last = ends.values()
        change = max(abs(last.loss - each.loss) for each in (before, unmoved))
        return change < 1000 * noise or last.loss - self._cache.loss(self._cache.best) > 3 * change

    def _sample(self, smoothing: float, kept_back: int, unit: Floats, weigh: bool) -> Sample | None:
        if self._cache.left <= kept_back:
            self._cut_short = True
            raise OutOfSolves
        box, requirements = self._box, self._cache.requirements
        point = np.clip(box.from_unit(unit), box.lower, box.upper)
        at_design = DesignSlopes(
            self._search.evaluator, point, partial(self._prober.scenario_at, smoothing=smoothing)
        )
        probe = self._prober(point, at_design.readers(weigh), smoothing)
        if probe.status != OK or not probe.readings:
            return None
        responses = self._cache.responses(probe)
        slopes = [
            probe.readings[LOSS],
            *(each.slope * probe.readings[each.quantity] for each in requirements),
        ]
        in_cube = np.array(slopes) * box.width
        if not (np.isfinite(responses).all() and np.isfinite(in_cube).all()):
            return None
        weights = probe.readings[WEIGHTS] * box.width if weigh else None
        return Sample(unit, responses[0], in_cube[0], responses[1:], in_cube[1:], weights)

    def _answer(self, end: Sample) -> Evaluation:
        """The end, rounded and solved afresh in the scenario itself. It keeps more digits if they matter."""
        cache, box = self._cache, self._box
        point = box.from_unit(np.where(self._idle, self._own, end.point))
        answers = []
        for finer in (1, 10_000):
            rounded = box.repair(point, finer)[0]
            cache.evaluate([rounded])
            answers.append(cache.aside(rounded))
            if cache.loss(answers[0]) <= end.loss + 100 * _NOISE * abs(end.loss):
                break
        return min(answers, key=cache.loss)

    @property
    def _idle(self) -> Flags:
        """The keys on which nothing has depended, at any design so far."""
        readings = (each.readings for each in self._cache.history if each.status == OK)
        probes = [each for each in readings if each and LOSS in each]
        moves = np.zeros(self._box.size, bool)
        for name in (LOSS, *self._search.evaluator.required):
            steepest = np.abs([each[name] for each in probes]).max(axis=0) * self._box.width
            moves |= steepest > 1e-12 * steepest.max()
        return ~moves

    def _require_slopes(self) -> None:
        """Where designs can be solved and probes cannot, the method is to blame, and not the scenario."""
        if self._cache.meets(self._cache.best):
            last = self._cache.history[-1]
            raise InputError(
                f"Method 'gradient' found slopes at none of its starts. {last.reason} Use --method kriging."
            )

    def _notices(self, ends: list[Evaluation]) -> Iterator[str]:
        cache, settings = self._cache, self._search.settings
        if self._cut_short:
            yield (
                f"The budget of {cache.budget} solves cut the search short, so a nearby design may be "
                "better. Raise --budget; with a checkpoint, the search then goes on."
            )
        if not ends:
            return
        least = cache.loss(cache.best)
        agreeing = sum(cache.loss(each) <= least + 1e-6 * abs(least) for each in ends)
        starts = (
            f"{agreeing} of {len(ends)} starts reached it" if len(ends) > 1 else "it comes from one start"
        )
        what = "The answer is local" if self._cut_short else "This design is a local optimum"
        yield f"{what}, checked by a fresh solve; {starts}. More --starts may find a better one."
        if scales := self._prober.infinite_scales:
            sharpest = 1 / min(
                each.smoothing for each in cache.history if each.smoothing and each.status == OK
            )
            yield (
                f"There are no derivatives at an infinite scale ({some_of(scales)}). Those of a logit stood "
                f"in for them, at scales that grew to {sharpest:.2g} per unit of currency. The answer itself "
                "was solved at the infinite scale."
            )
        if idle := [key for key, idle in zip(self._box.keys, self._idle, strict=True) if idle]:
            yield (
                f"At every design tried, nothing that is sought or required depended on {some_of(idle)}, "
                "which therefore stayed as given, or as near as the range allows."
            )
        if settings.jobs != 1 or settings.scheduler:
            yield "Method 'gradient' starts each solve from the one before, so it used no workers."


def _foreseen(ends: dict[float, Sample], level: float) -> list[Floats]:
    """Where the optimum will be, if it goes on moving in proportion to the smoothing; given two ends."""
    if len(ends) < 2:
        return []
    *_, before, last = ends
    move = (ends[last].point - ends[before].point) * (level - last) / (last - before)
    return [np.clip(ends[last].point + move, 0, 1)]

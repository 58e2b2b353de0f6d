"""Derivatives of any numbers of a result in any real keys.

Keys for cells go *backward*: one linear solve for each number, however many keys there are. Settings, and
numbers that have no seeds, go *forward*: one linear solve for each key, however many numbers there are.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd
from scipy import sparse

from parkpermit.errors import InputError, ParkPermitError, SolverError
from parkpermit.models.arrays import Floats
from parkpermit.models.equity import UndefinedMeasure
from parkpermit.models.parking.accounts import Baseline
from parkpermit.models.parking.compiling import compile_problem
from parkpermit.models.parking.network import Network, compile_network
from parkpermit.models.parking.problem import Problem
from parkpermit.notices import announce, unannounced
from parkpermit.scenarios import Scenario, keys
from parkpermit.solvers.baseline import equilibrium_of, with_baseline
from parkpermit.solvers.check import measure
from parkpermit.solvers.derivatives.colours import Colour, colours_of, slopes_of
from parkpermit.solvers.derivatives.linear import Jump, linearised
from parkpermit.solvers.derivatives.nudges import Nudge, nudges_for, values_after, with_routes_held
from parkpermit.solvers.derivatives.seeds import Seeds
from parkpermit.solvers.derivatives.tracing import traced
from parkpermit.solvers.equilibrium import Equilibrium, Reference
from parkpermit.solvers.newton.reduced import solve_reduced
from parkpermit.solvers.quantities import Solved, quantity_named
from parkpermit.solvers.settings import NEWTON, SolverSettings

Reader = Callable[[Solved], Floats]
Setter = Callable[[dict[str, float]], Scenario]

_CALLS_FOR_A_KEY = 40  # of a user's function, which take about as long as one step forward
_STEEP = 100  # an elasticity beyond which a second step must show that there is no jump
_MOST_KEPT_ARCS = 2_000_000  # in the steps forward that are kept for further quantities
_LONGER_STEP, _FINE = 100, 1e-7  # for whole solves: the step in nudges, and the tolerance


def gradient(
    result: Solved, quantity: str | Callable[[Solved], float], names: "str | Iterable[str] | Slopes"
) -> pd.Series:
    if reason := why_no_derivatives(result.equilibrium):
        raise InputError(f"There are no derivatives {reason}. Compare two solves, or sweep over the key.")
    slopes = names if isinstance(names, Slopes) else slopes_in(result, names)
    label, value = _function_of(result, quantity)
    own = quantity_named(quantity, scenario=result.scenario).gradient if isinstance(quantity, str) else None

    def seeds() -> list[Seeds] | None:
        found = own(result) if own else traced(value, result, _CALLS_FOR_A_KEY * len(slopes.nudges))
        return None if found is None else [found]

    try:
        value(result)
        row = slopes.jacobian(result, lambda moved: np.array([value(moved)]), seeds)[0]
    except UndefinedMeasure as reason:
        raise InputError(f"{label} has no derivative here: {reason}.") from None
    return pd.Series(row, pd.Index([nudge.key for nudge in slopes.nudges], name="key"), name=label)


def elasticity(result: Solved, quantity: str | Callable[[Solved], float], key: str) -> float | None:
    if not isinstance(key, str) or len(keys.expand_each(result.scenario, key)) != 1:
        raise InputError(
            "An elasticity is in one key. For many cells together use a factor: lots.all.fee.factor."
        )
    described = keys.describe(result.scenario, key)
    has_none = why_no_derivatives(result.equilibrium) or not described.smooth
    if has_none and described.value and not result.equilibrium.solution.by_hand:
        return _arc_elasticity(result, quantity, described)
    slope = gradient(result, quantity, key)
    level = _function_of(result, quantity)[1](result)
    return float(slope.iloc[0] * slopes_in(result, key).nudges[0].value / level) if level else None


def _arc_elasticity(result: Solved, quantity: str | Callable[[Solved], float], key: keys.Key) -> float | None:
    """From a whole solve with 1% more of the key, or with 1 more of a whole number if that is larger."""
    assert key.value
    if not (key.uniform and (key.smooth or key.whole)):
        raise InputError(f"{key.name} stands for cells that differ, or that are rounded. Name one of them.")
    raised = key.value + max(round(key.value / 100), 1) if key.whole else 1.01 * key.value
    found, (label, value) = result.equilibrium, _function_of(result, quantity)
    with unannounced():
        scenario = result.scenario.with_settings({key.name: raised})
        problem = compile_problem(scenario, found.problem.functions, like=found.problem)
    how = result.formulation, result.solver_settings
    moved = with_baseline(equilibrium_of(problem, *how, found), *how, found, result.against)
    try:
        before, after = value(result), value(replace(result, equilibrium=moved))
    except UndefinedMeasure as reason:
        raise InputError(f"{label} has no elasticity here: {reason}.") from None
    announce([f"There is no derivative here, so the elasticity is that of raising {key.name} to {raised:g}."])
    return float((after / before - 1) / (raised / key.value - 1)) if before else None


def why_no_derivatives(found: Equilibrium) -> str:
    """Empty where there are some."""
    if found.problem.scenario.settings.variants:
        return "with a variant"
    if found.solution.changed:
        return "of a model that was changed"
    return "at an infinite scale" if found.problem.chain.is_sharp else ""


def _function_of(
    result: Solved, quantity: str | Callable[[Solved], float]
) -> tuple[str, Callable[[Solved], float]]:
    if isinstance(quantity, str):
        return quantity, quantity_named(quantity, scenario=result.scenario).required
    if not callable(quantity):
        raise InputError(
            f"{quantity!r} is no quantity; give a name, or a function from a result to a number."
        )

    def value(solved: Solved) -> float:
        number = quantity(solved)
        if not isinstance(number, Real) or not np.isfinite(float(number)):
            raise UndefinedMeasure(f"it gave {number!r:.40}, which is no finite number")
        return float(number)

    return getattr(quantity, "__name__", "The function"), value


def slopes_in(result: Solved, names: str | Iterable[str]) -> "Slopes":
    """Those of the last keys are kept, for further quantities."""
    found = result.equilibrium
    given = tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)
    kept = vars(found)
    if kept.get("slopes", [None])[0] != given:
        kept["slopes"] = given, Slopes(found, nudges_for(found.problem, given))
    return kept["slopes"][1]


class Slopes:
    """The derivatives of one equilibrium, and of its baseline, in some keys.

    `setter` gives the scenario with some keys at other values; by default its own `with_settings` does.
    """

    def __init__(self, found: Equilibrium, nudges: Sequence[Nudge], setter: Setter | None = None) -> None:
        stretch = np.random.default_rng(0).uniform(1, 1.5, len(nudges))  # so that no two keys cancel
        self.nudges = [
            nudge._replace(step=nudge.step * by) for nudge, by in zip(nudges, stretch.tolist(), strict=True)
        ]
        self._scenario = found.problem.scenario
        self._set = setter or self._scenario.with_settings
        self._place = {nudge.key: at for at, nudge in enumerate(nudges)}
        self._linear = linearised(found)
        self._found = self._linear.found
        self._nudged: dict[tuple[Nudge, ...], Network] = {}
        self._moved: dict[Nudge | None, Equilibrium] = {}
        self._matrices: dict[bool, list[sparse.csr_array | None]] = {}

    def jacobian(self, result: Solved, read: Reader, seeds: Callable[[], Iterable[Seeds] | None]) -> Floats:
        """[number, key]. `seeds` gives those of each number that is `read`, or None to go forward."""
        with unannounced():
            result = replace(result, equilibrium=self._found)
            here = read(result)
            jacobian = np.full((len(here), len(self.nudges)), np.nan)
            each = None if self._found.problem.tolled or not self._colours else seeds()
            if each is not None:
                jacobian[:] = [self._backward(one) for one in each]
                done = np.isfinite(jacobian).all(axis=0)
                for colour in self._colours:
                    nudges = [nudge for nudge in colour.nudges if done[self._place[nudge.key]]]
                    for nudge, slope in self._direct(result, read, here, nudges):
                        jacobian[:, self._place[nudge.key]] += slope
            for place in np.flatnonzero(~np.isfinite(jacobian).all(axis=0)):
                jacobian[:, place] = self._forward(result, read, self.nudges[place])
        return jacobian

    @cached_property
    def _colours(self) -> list[Colour]:
        return list(colours_of(self._scenario, self.nudges))

    def _backward(self, seeds: Seeds) -> Floats:
        """NaN for the keys that must go forward."""
        slopes = self._through(self._found, seeds)
        if seeds.baseline and (before := self._baseline):
            slopes += np.nan if why_no_derivatives(before) else self._through(before, seeds.baseline)
        elif self._found.baseline.against:
            slopes[self._on_people] = np.nan
        return slopes

    def _through(self, found: Equilibrium, seeds: Seeds) -> Floats:
        slopes, is_own = np.full(len(self.nudges), np.nan), found is self._found
        if found.problem.tolled or not np.isfinite(seeds.cost + seeds.logsum).all():
            return slopes
        if is_own not in self._matrices:
            self._matrices[is_own] = [self._matrix(found, colour) for colour in self._colours]
        adjoint = np.concatenate((self._linear if is_own else linearised(found)).adjoint(seeds))
        for colour, matrix in zip(self._colours, self._matrices[is_own], strict=True):
            if matrix is not None:
                slopes[[self._place[nudge.key] for nudge in colour.nudges]] = matrix @ adjoint
        return slopes

    def _matrix(self, found: Equilibrium, colour: Colour) -> sparse.csr_array | None:
        try:
            parts = slopes_of(found, self._after(colour.nudges).scenario, colour)
        except InputError:  # some key can go no higher
            return None
        return None if parts is None else sparse.hstack(parts, format="csr")

    def _after(self, nudges: Sequence[Nudge]) -> Network:
        if tuple(nudges) not in self._nudged:
            self._nudged[tuple(nudges)] = compile_network(
                self._set(values_after(nudges)), self._found.problem.network
            )
        return self._nudged[tuple(nudges)]

    def _direct(
        self, result: Solved, read: Reader, here: Floats, nudges: Sequence[Nudge]
    ) -> Iterator[tuple[Nudge, Floats]]:
        """What the numbers read of the scenario itself, with the equilibrium held. Mostly that is nothing."""
        if not nudges:
            return
        found, network = self._found, self._after(nudges)
        held = replace(found, problem=replace(found.problem, scenario=network.scenario, network=network))
        change = read(replace(result, equilibrium=held)) - here
        if change.any() and len(nudges) == 1:
            yield nudges[0], change / nudges[0].step
        elif change.any():
            parts = min(len(nudges), 8)
            for first in range(parts):
                yield from self._direct(result, read, here, nudges[first::parts])

    def _forward(self, result: Solved, read: Reader, nudge: Nudge) -> Floats:
        """Upward, or downward where the key can go no higher."""
        faults = []
        for sign in (1, -1):
            try:
                return self._difference(result, read, nudge._replace(step=sign * nudge.step))
            except SolverError:
                raise
            except ParkPermitError as error:
                faults.append(str(error))
        raise InputError(f"{nudge.key} has no derivative at {nudge.value:g}: {faults[0]}")

    def _difference(self, result: Solved, read: Reader, nudge: Nudge) -> Floats:
        def at(steps: float) -> Floats:
            moved = self._step(nudge._replace(step=steps * nudge.step) if steps else None)
            return read(replace(result, equilibrium=moved))

        policy = self._scenario.settings.policy
        by_solves = "optimum" in (policy.kind, policy.baseline)
        steps = _LONGER_STEP if by_solves else 1
        here, next_to = at(0), at(steps)
        if not by_solves and np.abs(next_to - here).max() <= _STEEP * 1e-6 * np.abs(here).max():
            return (next_to - here) / nudge.step
        first, second = next_to - here, at(2 * steps) - next_to
        found = self._found
        size = max(np.abs(here).max(), found.problem.users.sum(), abs(found.accounts.total_cost) / 100)
        noise = (1e-8 if by_solves else 1e-12) * size
        if np.abs(second - first).max() > 0.5 * np.abs(first).max() + noise:
            raise Jump("the result jumps there")
        return (3 * first - second) / (2 * steps * nudge.step)

    def _step(self, nudge: Nudge | None) -> Equilibrium:
        """The equilibrium after a nudge. Its baseline follows when it is asked for."""
        if nudge in self._moved:
            return self._moved[nudge]
        own_linear = self._linear  # `follow` must not hold `self`, or only the collector would free the steps
        found, scenario = self._found, nudge and self._set(values_after([nudge]))

        def follow(base: Equilibrium) -> Equilibrium:
            if reason := why_no_derivatives(base):
                raise UndefinedMeasure(f"its baseline has none {reason}")
            linear = own_linear if base is found else linearised(base)
            problem = with_routes_held(base.problem, scenario) if scenario else base.problem
            if problem.tolled:
                return _solved_finely(problem, base)
            return linear.moved(problem) if scenario else linear.found

        reference = found.baseline
        if reference.against and nudge and nudge.key in (self.nudges[at].key for at in self._on_people):
            reference = Reference("the scenario that it is measured against must keep the same people")
        elif not reference.against:
            reference = _Following(found.baseline, follow)
        moved = replace(follow(found), baseline=reference)
        if len(self.nudges) * len(found.arc_flow) <= _MOST_KEPT_ARCS or nudge is None:
            self._moved[nudge] = moved
        return moved

    @cached_property
    def _baseline(self) -> Equilibrium | None:
        before = self._found.baseline.equilibrium()
        return self._found if before and before.problem is self._found.problem else before

    @cached_property
    def _on_people(self) -> list[int]:
        names = (nudge.key.removesuffix(".factor") for nudge in self.nudges)
        return [at for at, name in enumerate(names) if name.startswith("demand.") and name.endswith(".users")]


class _Following(Reference):
    def __init__(self, given: Reference, follow: Callable[[Equilibrium], Equilibrium]) -> None:
        self._given, self._follow = given, follow

    @cached_property
    def _found(self) -> Equilibrium | None:
        before = self._given.equilibrium()
        return before and self._follow(before)

    def __call__(self) -> Baseline | str:
        return self._found.accounts.as_baseline() if self._found else self._given()

    def equilibrium(self) -> Equilibrium | None:
        return self._found


def _solved_finely(problem: Problem, near: Equilibrium) -> Equilibrium:
    """The optimum's tolls move with its flows, which the linearised conditions leave out."""
    found = measure(problem, solve_reduced(problem, SolverSettings(NEWTON, tolerance=_FINE), near))
    if found is None or found.residual > 10 * _FINE:
        raise SolverError(
            "The optimum could not be solved finely enough for derivatives. Compare two solves."
        )
    return found

"""Two public optimisers on our problem, with our repair step: `pip install pySOT six pymoo`."""

import warnings
from collections.abc import Callable

import numpy as np

from parkpermit.scenarios import Scenario
from parkpermit.surrogate.allocations.evaluation import AllocationEvaluator
from parkpermit.surrogate.allocations.limits import space_of
from parkpermit.surrogate.cache import EvaluationCache
from parkpermit.surrogate.methods.sampling import initial_points
from parkpermit.surrogate.objectives import objective_of
from parkpermit.surrogate.settings import SearchSettings


class BlackBox:
    def __init__(self, scenario: Scenario, objective: str, budget: int) -> None:
        evaluator = AllocationEvaluator(scenario, objective_of(objective), SearchSettings(budget))
        self.given, self.space = evaluator.model.given, space_of(evaluator.model, [])
        self.cache = EvaluationCache(evaluator, budget)

    def loss(self, point: np.ndarray) -> float:
        repaired = self.space.repair(point)[0]
        self.cache.evaluate([repaired])
        return self.cache.loss(self.cache.aside(repaired))


def dycors(box: BlackBox, seed: int) -> None:
    space = box.space
    whole = np.ones(space.size, bool)
    run_dycors(box.loss, space.lower, space.upper, whole, box.given, box.cache.budget, seed)


def run_dycors(
    loss: Callable[[np.ndarray], float],
    lower: np.ndarray,
    upper: np.ndarray,
    whole: np.ndarray,
    given: np.ndarray | None,
    budget: int,
    seed: int,
) -> None:
    """As its manual sets it up: one point at a time, a cubic surface, and its own initial design."""
    from poap.controller import SerialController
    from pySOT.experimental_design import SymmetricLatinHypercube
    from pySOT.optimization_problems import OptimizationProblem
    from pySOT.strategy import DYCORSStrategy
    from pySOT.surrogate import RBFInterpolant

    size, problem = len(lower), OptimizationProblem()
    problem.dim, problem.lb, problem.ub = size, lower + 0.0, upper + 0.0
    problem.int_var, problem.cont_var = np.flatnonzero(whole), np.flatnonzero(~whole)
    np.random.seed(seed)
    controller = SerialController(loss)
    controller.strategy = DYCORSStrategy(
        max_evals=budget,
        opt_prob=problem,
        exp_design=SymmetricLatinHypercube(size, 2 * (size + 1)),
        surrogate=RBFInterpolant(size, problem.lb, problem.ub),
        extra_points=None if given is None else given[None] + 0.0,
        extra_vals=None if given is None else np.full((1, 1), np.nan),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        controller.run()


def genetic(box: BlackBox, seed: int) -> None:
    """Its default operators, from the same 20 points as our methods."""
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.core.repair import Repair
    from pymoo.optimize import minimize

    class Allocation(ElementwiseProblem):
        def _evaluate(self, point, out, *args, **kwargs):
            out["F"] = box.loss(point) if box.cache.left else np.inf

    class OurRepair(Repair):
        def _do(self, problem, points, **kwargs):
            return box.space.repair(points) + 0.0

    start = initial_points(box.space, box.given, seed, 20) + 0.0
    algorithm = GA(pop_size=len(start), sampling=start, repair=OurRepair(), eliminate_duplicates=True)
    problem = Allocation(n_var=box.space.size, n_obj=1, xl=box.space.lower, xu=box.space.upper)
    minimize(problem, algorithm, ("n_eval", box.cache.budget), seed=seed)


PEERS = {"pySOT-DYCORS": dycors, "pymoo-GA": genetic}

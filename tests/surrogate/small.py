"""Problems small enough to enumerate, by code that shares nothing with the searches."""

from functools import cache
from itertools import product

import numpy as np

from parkpermit.scenarios.synthetic import grid_district
from parkpermit.solvers.allocation import AllocationModel
from parkpermit.surrogate import Space, optimize


def search(scenario, *arguments, **options):
    return optimize(scenario, *arguments, **{"verify": False, "extras": False} | options)


def district(seed, users=5, **settings):
    """Four internal rows, and too few spaces, so that permits have a price."""
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    return grid_district(3, 2, 2, 1, seed=seed, users=users, spaces_per_driver=0.3, settings=settings)


@cache
def all_results(seed, holders_may_cruise):
    model = AllocationModel(district(seed, policy__holders_may_cruise=holders_may_cruise))
    points = (point for point in product(*map(range, model.room + 1)) if sum(point) == model.total)
    return {point: model.result(np.array(point)) for point in points}


def permits_of(table):
    return table.filter(like="permits_").to_numpy()


def random_space(rng, rows=5, widest=5):
    """With rows that have no choice, and blocks with limits of their own; and all of its points."""
    lower = rng.integers(0, 3, rows)
    upper = lower + rng.integers(0, widest, rows)
    block = np.unique(rng.integers(0, rng.integers(1, 4), rows), return_inverse=True)[1]
    inside = rng.integers(lower, upper + 1)
    floor, sums, ceiling = (np.bincount(block, each).astype(int) for each in (lower, inside, upper))
    least, most = rng.integers(floor, sums + 1), rng.integers(sums, ceiling + 1)
    box = np.array(list(product(*map(range, lower, upper + 1))))
    by_block = np.column_stack([box[:, block == each].sum(axis=1) for each in range(len(sums))])
    kept = (box.sum(axis=1) == inside.sum()) & ((by_block >= least) & (by_block <= most)).all(axis=1)
    return Space(lower, upper, int(inside.sum()), block, least, most), box[kept]

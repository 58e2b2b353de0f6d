"""The usual ways to hand out permits, to set beside any optimum."""

import numpy as np

from parkpermit.models.arrays import Flags, Ints
from parkpermit.scenarios.permits import apportion, name_ranks
from parkpermit.solvers.allocation import AllocationModel
from parkpermit.surrogate.allocations.space import Space
from parkpermit.surrogate.allocations.structure import has_a_car


def usual_allocations(model: AllocationModel, space: Space) -> dict[str, Ints]:
    """Each is repaired where it breaks a limit."""
    ranks = name_ranks(model.scenario.demand)[model.rows]
    drives = has_a_car(model)

    def shared(rows: Flags, total: int) -> Ints:
        return apportion(model.users * rows, total, model.room * rows, ranks)

    def first(rows: Flags) -> Ints:
        theirs = min(model.total, int(model.room[rows].sum()))
        return shared(rows, theirs) + shared(~rows, model.total - theirs)

    usual = {
        "as given": model.given,
        "pro rata": first(np.ones(space.size, bool)),
        "car owners first": first(drives),
        "carless first": first(~drives),
    }
    return {name: space.repair(permits)[0] for name, permits in usual.items()}

"""The usual rules for handing out permits, to set beside any optimum."""

import numpy as np

from parkpermit.models.arrays import Flags, Ints
from parkpermit.models.network import BOOKED, CRUISE, DRIVE
from parkpermit.scenarios.permits import apportion, name_ranks
from parkpermit.solvers.allocation import AllocationModel
from parkpermit.surrogate.space import Space


def baseline_rules(model: AllocationModel, space: Space) -> dict[str, Ints]:
    """Each rule's allocation, repaired where it breaks a limit. A car owner's group has a mode by car."""
    ranks = name_ranks(model.scenario.demand)[model.rows]
    modes = model.problem.network.rows.modes[model.rows]
    drives = modes[:, BOOKED] | modes[:, CRUISE] | modes[:, DRIVE]

    def shared(rows: Flags, total: int) -> Ints:
        return apportion(model.users * rows, total, model.room * rows, ranks)

    def first(rows: Flags) -> Ints:
        theirs = min(model.total, int(model.room[rows].sum()))
        return shared(rows, theirs) + shared(~rows, model.total - theirs)

    rules = {
        "as given": model.given,
        "pro rata": first(np.ones(space.size, bool)),
        "car owners first": first(drives),
        "carless first": first(~drives),
    }
    return {rule: space.repair(permits)[0] for rule, permits in rules.items()}

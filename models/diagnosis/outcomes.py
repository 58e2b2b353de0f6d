"""Where each class can end up, as far as the limits are concerned.

An *outcome* is a limited lot or none, together with a place in the policy's market or none. Whether
everybody fits, and whether prices can shift without anybody noticing, depends on outcomes alone.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from parkpermit.models.arrays import Flags, Floats, Ints, totals
from parkpermit.models.network import DRIVE, TRANSIT
from parkpermit.models.resources import Resources

UNLIMITED = 0  # the outcome that uses no limit


class Outcomes:
    def __init__(self, resources: Resources) -> None:
        self.resources = resources
        self._places = len(resources.limited_lots) + 1

    @cached_property
    def uses(self) -> csr_array:
        """[limit, outcome]: 1 where the outcome counts against the limit."""
        outcome = np.arange(2 * self._places)
        in_market, place = np.divmod(outcome, self._places)
        lots = len(self.resources.limited_lots)
        limit = np.append(place[place > 0] - 1, np.full(self._places, lots))
        uses = csr_array(
            (np.ones(len(limit)), (limit, np.append(outcome[place > 0], outcome[in_market > 0])))
        )
        return uses[: lots + self.resources.has_market]

    @cached_property
    def menus(self) -> tuple[Flags, Ints]:
        """The distinct sets of outcomes ([menu, outcome]), and the menu of each [row, holder]."""
        resources, chain = self.resources, self.resources.chain
        parks = np.flatnonzero(np.append(resources.network.links.parked_lot >= 0, [False, False])[chain.item])
        limit = resources.of_item[2, chain.item[parks]]
        place = np.where(limit < resources.count, limit - len(resources.delays) + 1, UNLIMITED)
        # Sets of places are kept as bits: a city has many arcs and many lots.
        marks = np.zeros((len(chain.item), -(-self._places // 8)), np.uint8)
        marks[parks, place // 8] = 1 << place % 8
        arc, row, holder, mode = chain.mode_arcs
        marks[arc[(mode == TRANSIT) | (mode == DRIVE)], 0] = 1 << UNLIMITED

        by_class = np.zeros((chain.class_state.size, 2, marks.shape[1]), np.uint8)
        in_market = (chain.item[arc] == chain.market_item).astype(int)
        places = marks[arc] | chain.leads_to(marks)[chain.head[arc]]
        np.bitwise_or.at(by_class, (2 * row + holder, in_market), places)
        keys = by_class.reshape(len(by_class), -1).view(f"V{by_class[0].size}")
        _, first, menu = np.unique(keys, return_index=True, return_inverse=True)
        menus = np.unpackbits(by_class[first], axis=2, count=self._places, bitorder="little")
        return menus.reshape(len(first), -1).astype(bool), menu.reshape(-1, 2)

    def in_use(self, users: Floats) -> tuple[Ints, Floats]:
        """The menus that somebody chooses from, and how many people do."""
        people = totals(self.menus[1].ravel(), users.ravel(), 0)
        return np.flatnonzero(people), people[people > 0]

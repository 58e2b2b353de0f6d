"""Where each class can end up, as far as the limits are concerned.

An *outcome* is a limited lot or none, together with a place in the policy's market or none. Whether
everybody fits, and whether prices can shift without anybody noticing, depends on outcomes alone.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from parkpermit.models.arrays import Flags, Floats, Ints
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
        lots = np.eye(self._places)[1:]
        in_market = np.repeat([[0.0, 1.0]] * self.resources.has_market, self._places).reshape(
            -1, 2 * self._places
        )
        return csr_array(np.vstack([np.hstack([lots, lots]), in_market]))

    @cached_property
    def menus(self) -> tuple[Flags, Ints]:
        """The distinct sets of outcomes ([menu, outcome]), and the menu of each [row, holder]."""
        resources, chain = self.resources, self.resources.chain
        parks = np.flatnonzero(np.append(resources.network.links.parked_lot >= 0, [False, False])[chain.item])
        limit = resources.of_item[2, chain.item[parks]]
        marks = np.zeros((len(chain.item), self._places), bool)
        marks[parks, np.where(limit < resources.count, limit - len(resources.delays) + 1, UNLIMITED)] = True

        arc, row, holder, mode = chain.mode_arcs
        places = chain.leads_to(marks)[chain.head[arc]]
        places[:, UNLIMITED] |= (mode == TRANSIT) | (mode == DRIVE)
        by_class = np.zeros((chain.class_state.size, 2, self._places), bool)
        np.logical_or.at(
            by_class, (2 * row + holder, (chain.item[arc] == chain.market_item).astype(int)), places
        )
        by_class = by_class.reshape(len(by_class), -1)
        packed = np.packbits(by_class, axis=1)
        _, first, menu = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True, return_inverse=True)
        return by_class[first], menu.reshape(-1, 2)

    def in_use(self, users: Floats) -> tuple[Ints, Floats]:
        """The menus that somebody chooses from, and how many people do."""
        people = np.bincount(self.menus[1].ravel(), users.ravel())
        return np.flatnonzero(people), people[people > 0]

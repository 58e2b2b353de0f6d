"""What the Jacobian at a fit says: which keys the observations fix, and how tightly."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from parkpermit.models.arrays import Floats

# A key is inert if doubling it, or thereabouts, moves the modelled values by less than this share of them.
_INERT = 1e-7
# Keys are confounded if a mixture of them has less than this share of the effect that each has alone.
_CONFOUNDED = 1e-4
_IN_A_MIXTURE = 3e-3


@dataclass(frozen=True, eq=False)
class Information:
    """The singular value decomposition of a Jacobian whose columns are scaled to length 1."""

    lengths: Floats
    inert: NDArray[np.bool_]
    left: Floats
    singular: Floats
    seen: Floats  # a row for each direction that the observations see
    unseen: Floats

    @classmethod
    def of(cls, jacobian: Floats, size: float) -> Self:
        """`size` is the length of the modelled values, in errors."""
        lengths = np.linalg.norm(jacobian, axis=0)
        inert = lengths <= _INERT * size
        lengths = np.where(inert, lengths.max() or 1.0, lengths)
        count = len(lengths)
        padded = np.vstack([np.where(inert, 0.0, jacobian / lengths), np.zeros((count, count))])
        left, singular, right = np.linalg.svd(padded, full_matrices=False)
        rank = int((singular > _CONFOUNDED).sum())
        return cls(lengths, inert, left[:-count, :rank], singular[:rank], right[:rank], right[rank:])

    @property
    def rank(self) -> int:
        return len(self.singular)

    def steadied(self) -> Floats:
        """The Jacobian, and a row for each key that holds the unseen directions still: they would drift."""
        return (
            np.vstack([(self.left * self.singular) @ self.seen, self.unseen.T @ self.unseen]) * self.lengths
        )

    def confounded(self) -> list[list[int]]:
        """Sets of keys within which one can make up for the others. An inert key is in none."""
        mixed = np.abs(self.unseen.T @ self.unseen) > _IN_A_MIXTURE**2
        members = np.flatnonzero(~self.identified & ~self.inert)
        count, labels = connected_components(mixed[np.ix_(members, members)], directed=False)
        return [members[labels == label].tolist() for label in range(count)]

    @property
    def identified(self) -> NDArray[np.bool_]:
        return np.linalg.norm(self.unseen, axis=0) < _IN_A_MIXTURE

    def covariance(self) -> Floats:
        """The inverse of J'J, with NaN for a key that is not identified.

        The others' errors still allow for whatever the confounded keys can do together.
        """
        root = self.seen.T / self.singular / self.lengths[:, None]
        return np.where(np.outer(self.identified, self.identified), root @ root.T, np.nan)

    def gain(self, misses: Floats) -> float:
        """By how much a Gauss-Newton step expects to lower chi-square."""
        return float(np.sum((self.left.T @ misses) ** 2))

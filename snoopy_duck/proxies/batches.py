"""The columns that a training step sees."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from snoopy_duck.cells.columns import Lists
from snoopy_duck.cells.vectors.encoder import Cells
from snoopy_duck.kernels import Array, offsets_of, ranges

LONGEST = 128  # values of one column


class Matrices(NamedTuple):
    """The paper's column matrices: column i is the rows `members[i]` of `vectors`."""

    vectors: Array  # float32 [values, d]
    members: Lists

    @classmethod
    def of(cls, cells: Cells, members: Lists) -> Matrices:
        used, members = compact(members)
        return cls(cells.vectors(used), members)

    def take(self, columns: Array) -> Matrices:
        used, members = compact(take(self.members, columns))
        return Matrices(self.vectors[used], members)


class Batch(NamedTuple):
    """n anchors with s positives each."""

    matrices: Matrices  # the anchors, then the positives of the first anchor, of the second, and so on
    joinability: Array  # [n, s], of the anchor to each positive; only its order within a row counts
    barred: Array  # bool [n, n + n * s]: the columns that are no negatives of the anchor


def take(lists: Lists, chosen: Array, longest: int | None = None) -> Lists:
    """Some of the lists, or their first `longest` items.

    A column's values are in the order of their hashes, so its head is a random sample, and two columns that share
    values keep the same ones.
    """
    starts, stops = lists.offsets[chosen], lists.offsets[chosen + 1]
    if longest is not None:
        stops = np.minimum(stops, starts + longest)
    return Lists(offsets_of(stops - starts), lists.items[ranges(starts, stops)])


def compact(lists: Lists) -> tuple[Array, Lists]:
    """The distinct items, and the lists as places among them."""
    used, places = np.unique(lists.items, return_inverse=True)
    return used, Lists(lists.offsets, places.astype(np.int32))

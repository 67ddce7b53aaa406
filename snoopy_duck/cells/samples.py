"""A long column is represented by the values with the least hashes. Columns that overlap keep the same ones."""

from __future__ import annotations

import numpy as np

from snoopy_duck.cells.columns import Columns, Lists
from snoopy_duck.cells.kinds.key_kinds import NAME, kinds_of
from snoopy_duck.kernels import Array, offsets_of, ranges

LONG, SAMPLE = 65_536, 8192  # values


def sampled(members: Lists) -> Lists:
    """The values that each column's embedding is made from."""
    if len(members.items) <= LONG:
        return members
    starts, sizes = members.offsets[:-1], np.diff(members.offsets)
    if sizes.max() <= LONG:
        return members
    sizes[sizes > LONG] = SAMPLE
    return Lists(offsets_of(sizes), members.items[ranges(starts, starts + sizes)])


def held(members: Lists, width: int, chosen: Array | None = None) -> Array:
    """For each of `width` values, whether a column holds it; or one of the columns that a mask chooses."""
    found = np.zeros(width, np.bool_)
    found[members.items if chosen is None else members.items[chosen.repeat(np.diff(members.offsets))]] = True
    return found


def of_names(columns: Columns) -> Array:
    """For each column, whether its values may match by nearness."""
    return kinds_of(columns.keys) == NAME

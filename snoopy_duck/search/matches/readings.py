"""Match values under a reading: without lost zeros, separators or a decoration.

As in the match step, a reading counts for a pair of columns only if it adds many matches.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from snoopy_duck.cells.blocking.blocks import Pairs, doubled
from snoopy_duck.cells.columns import Columns
from snoopy_duck.cells.hashing import lower_bound
from snoopy_duck.cells.kinds.key_kinds import DATE, KIND_BITS, NAME, Style
from snoopy_duck.cells.readings.bare import DECORATED, PADDED, RESTYLED, SEPARATED, Bare, bare_values
from snoopy_duck.kernels import Array, compiled, kernel, offsets_of, owners_of
from snoopy_duck.store.segment import Segment

READ = 1.5  # in place of a pair's cosine: above any of two values that differ, and below EQUAL
_FEWEST = 2
_MANY, _MANY_PADDED = 0.2, 0.02  # of the values that could still find a partner. Few postcodes start with a zero
_KIND = (1 << KIND_BITS) - 1
_DECIMAL_COMMA, _OPEN_MARK = int(Style.DECIMAL_COMMA), int(Style.OPEN_MARK)
_MONTH_FIRST, _OPEN_ORDER = int(Style.MONTH_FIRST), int(Style.OPEN_ORDER)


class Traits(NamedTuple):
    """What decides whether a column takes a reading. Each has an item for each column."""

    sizes: Array
    keys: Array
    readings: Array


def traits_of(segment: Segment) -> Traits:
    return Traits(segment.sizes, segment.keys, segment.bare.readings)


class Rereadings(NamedTuple):
    """Query value i may also be read as the values with the hashes `hashes[offsets[i]:offsets[i + 1]]`."""

    offsets: Array
    hashes: Array
    coded: Array  # bool, for each value: it is a code, so it may meet a lake value that is read otherwise too
    readings: Array  # for each query

    @classmethod
    def of(cls, columns: Columns) -> Rereadings:
        bare, (offsets, items), count = bare_values(columns), columns.members, len(columns.values)
        coded = np.zeros(count, np.bool_)
        if not len(bare.hash):
            return cls(np.zeros(count + 1, np.int64), bare.hash, coded, bare.readings)
        coded[items[(bare.readings & (PADDED | SEPARATED) != 0)[owners_of(offsets)]]] = True
        by_value = offsets_of(np.bincount(bare.value, minlength=count)), bare.hash[bare.value.argsort(kind="stable")]
        return cls(*by_value, coded, bare.readings)


def with_read_pairs(pairs: Pairs, hashes: Array, ours: Rereadings, segment: Segment) -> Pairs:
    """Each value's pairs, and then those that are equal once one side is read otherwise."""
    if not len(ours.hashes) and not len(segment.bare.hash):
        return pairs
    return Pairs(*_add_pairs(pairs, hashes, ours, segment.cells.hash, segment.bare))


@compiled
def takes_reading(ours: Traits, query: Any, theirs: Traits, column: Any, matched: Any, added: Any) -> bool:
    """Whether two columns that have `matched` values as they are count the `added` ones too."""
    our_key, their_key = ours.keys[query], theirs.keys[column]
    readings = np.int64(ours.readings[query] | theirs.readings[column])
    if _keeps_style(our_key, their_key) or _keeps_style(their_key, our_key):
        readings &= ~RESTYLED
    padded = readings & (SEPARATED | DECORATED) == 0 and our_key & _KIND != NAME and their_key & _KIND != NAME
    room = min(ours.sizes[query], theirs.sizes[column]) - matched
    fewest, share = 1 if readings & RESTYLED else _FEWEST, _MANY_PADDED if padded else _MANY
    return (readings != 0) & (added >= fewest) & (added >= share * room)


@compiled
def _keeps_style(key: Any, other: Any) -> bool:
    """Whether a column's proven style stands beside another column.

    It gives way where the other holds the same cells unread: 1.234 with no decimal mark known, or 01-20-45 as a code.
    """
    style, its_style = key >> KIND_BITS, other >> KIND_BITS
    if style == _DECIMAL_COMMA:
        return its_style != _OPEN_MARK
    return style == _MONTH_FIRST and other & _KIND == DATE and its_style != _OPEN_ORDER


@kernel
def _add_pairs(pairs: Pairs, hashes: Array, ours: Rereadings, theirs: Array, bare: Bare) -> tuple[Array, Array, Array]:
    offsets, end = np.zeros(len(hashes) + 1, np.int64), 0
    right, cosines = np.empty(len(pairs.right) + 64, np.int32), np.empty(len(pairs.right) + 64, np.float32)
    for i in range(len(hashes)):
        for p in range(pairs.offsets[i], pairs.offsets[i + 1]):
            right[end], cosines[end] = pairs.right[p], pairs.cosine[p]
            end += 1
        first, later = ours.offsets[i], len(pairs.right) - pairs.offsets[i + 1]
        for turn in range(1 + 2 * (ours.offsets[i + 1] - first)):
            # The value as it is among their bare ones; then each reading of it among their values, and bare ones.
            wanted = ours.hashes[first + (turn - 1) // 2] if turn else hashes[i]
            if turn and turn % 2 == 0 and not ours.coded[i]:  # Salem, OR is not Salem, MA
                continue
            among = theirs if turn % 2 else bare.hash
            at = lower_bound(among, wanted)
            while at < len(among) and among[at] == wanted:
                if end + later == len(right):
                    right, cosines = doubled(right), doubled(cosines)
                right[end], cosines[end] = at if turn % 2 else bare.value[at], READ
                end, at = end + 1, at + 1
        offsets[i + 1] = end
    return offsets, right[:end], cosines[:end]

"""Find the columns that hold a query's values under a reading: without lost zeros, separators or a decoration.

As in the match step, a reading counts for a pair of columns only if it adds many matches.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from snoopy_duck.cells.blocking.blocks import Pairs
from snoopy_duck.cells.kinds.key_kinds import DATE, KIND_BITS, NAME, Style, kinds_of
from snoopy_duck.cells.readings.bare import DECORATED, PADDED, RESTYLED, SEPARATED, Bare
from snoopy_duck.kernels import Array, offsets_of, owners_of, ranges
from snoopy_duck.search.matches.tally import MATCHED
from snoopy_duck.search.request import Queries
from snoopy_duck.search.results import Found
from snoopy_duck.store.segment import Segment

READ = 1.5  # in place of a pair's cosine: nearer than any two values that differ, and not equal
_CANDIDATES = 25  # for each query and segment, at least
_FEWEST = 2
_MANY, _MANY_PADDED = 0.2, 0.02  # of the values that could still find a partner. Few postcodes start with a zero

Count = Callable[[Pairs, int], tuple[Array, Array, Array]]  # each query's best columns: query, column, tally
Score = Callable[[Pairs, Array, Array], tuple[Array, Array]]  # of each (query, column): tally, examples


def with_readings(
    queries: Queries, ours: Bare, found: Found, pairs: Pairs, k: int, count: Count, score: Score
) -> Found:
    """One segment's scored candidates, with those that a reading adds or raises. `ours` is of the queries' columns."""
    segment, sizes = found.segment, queries.sizes
    unbeaten = np.bincount(found.query, found.merit % MATCHED == sizes[found.query], len(sizes)) >= k
    if unbeaten.all():
        return found
    left, right = _read_pairs(queries, ours, segment)
    if not len(left):
        return found
    values = len(pairs.offsets) - 1
    query, column, tally = count(_pairs(values, left, right, np.full(len(left), READ)), max(k, _CANDIDATES))
    added, readings = tally // MATCHED, ours.readings[query] | segment.bare.readings[column]
    if not ((added >= _FEWEST) | (readings >= RESTYLED)).any():
        return found
    fewest, share = _needed(queries.columns.keys[query], segment.keys[column], readings)
    # No column matches more values as it is than the best candidate does.
    best = np.zeros(len(sizes), np.int64)
    np.maximum.at(best, found.query, found.merit // MATCHED)
    least_room = np.minimum(sizes[query], segment.sizes(column)) - best[query]
    (hopeful,) = ((added >= np.maximum(fewest, share * least_room)) & ~unbeaten[query]).nonzero()
    if not len(hopeful):
        return found
    query, column, fewest, share = (facts[hopeful] for facts in (query.astype(np.int64), column, fewest, share))
    lefts, rights = np.concatenate([owners_of(pairs.offsets), left]), np.concatenate([pairs.right, right])
    both = _pairs(values, lefts, rights, np.concatenate([pairs.cosine, np.full(len(left), READ)]))
    before, (tally, examples) = score(pairs, query, column)[0] // MATCHED, score(both, query, column)
    room = np.minimum(sizes[query], segment.sizes(column)) - before
    taken = Found(segment, query, column, tally, examples).where(
        tally // MATCHED - before >= np.maximum(fewest, share * room)
    )
    if not len(taken.query) or not len(found.query):
        return taken if len(taken.query) else found
    others = found.where(~np.isin(found.query << 32 | found.column, taken.query << 32 | taken.column))
    both_found: Any = zip(others[1:], taken[1:], strict=True)
    return Found(segment, *map(np.concatenate, both_found))


def _read_pairs(queries: Queries, ours: Bare, segment: Segment) -> tuple[Array, Array]:
    """Query values and lake values that are equal once one of them is read otherwise; or both, if they are codes."""
    theirs = segment.bare
    left, at = _equal(queries.cells.hash, theirs.hash)
    lefts, rights = [left], [theirs.value[at]]
    if len(ours.hash):
        entry, right = _equal(ours.hash, segment.cells.hash)
        lefts.append(ours.value[entry])
        rights.append(right)
        # Salem, OR is not Salem, MA.
        members, coded = queries.columns.members, np.zeros(len(queries.cells.hash), np.bool_)
        coded[members.items[(ours.readings & (PADDED | SEPARATED) != 0)[owners_of(members.offsets)]]] = True
        (codes,) = coded[ours.value].nonzero()
        entry, at = _equal(ours.hash[codes], theirs.hash)
        lefts.append(ours.value[codes[entry]])
        rights.append(theirs.value[at])
    return np.concatenate(lefts), np.concatenate(rights)


def _equal(wanted: Array, hashes: Array) -> tuple[Array, Array]:
    """All pairs of places with one hash. `hashes` are sorted."""
    starts, stops = hashes.searchsorted(wanted), hashes.searchsorted(wanted, side="right")
    return np.arange(len(wanted)).repeat(stops - starts), ranges(starts, stops)


def _pairs(values: int, left: Array, right: Array, cosine: Array) -> Pairs:
    order = left.argsort(kind="stable")  # an equal value stays first
    offsets = offsets_of(np.bincount(left, minlength=values))
    return Pairs(offsets, right[order].astype(np.int32), cosine[order].astype(np.float32))


def _settled(keys: Array, others: Array) -> Array:
    """Whether a column's proven style stands beside another column.

    It gives way where the other holds the same cells unread: 1.234 with no decimal mark known, or 01-20-45 as a code.
    """
    styles = keys >> KIND_BITS
    marks = (styles == Style.DECIMAL_COMMA) & (others >> KIND_BITS != Style.OPEN_MARK)
    dated = (kinds_of(others) == DATE) & (others >> KIND_BITS != Style.OPEN_ORDER)
    return marks | ((styles == Style.MONTH_FIRST) & dated)


def _needed(our_keys: Array, their_keys: Array, readings: Array) -> tuple[Array, Array]:
    """For each pair of columns: how many matches a reading must add, as a count and as a share."""
    settled = _settled(our_keys, their_keys) | _settled(their_keys, our_keys)
    readings = np.where(settled, readings & ~np.uint8(RESTYLED), readings)
    codes = (kinds_of(our_keys) != NAME) & (kinds_of(their_keys) != NAME)
    fewest = np.where(readings & RESTYLED, 1, np.where(readings, _FEWEST, MATCHED))
    return fewest, np.where((readings & (SEPARATED | DECORATED) == 0) & codes, _MANY_PADDED, _MANY)

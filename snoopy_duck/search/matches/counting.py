"""Count, for every lake column, the query values that it matches; keep the best columns."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from snoopy_duck.cells.blocking.blocks import ABOVE_COSINES, EQUAL, Pairs
from snoopy_duck.cells.columns import Lists
from snoopy_duck.kernels import Array, compiled, kernel, prefetch
from snoopy_duck.search.matches.readings import READ, Traits, takes_reading, traits_of
from snoopy_duck.search.matches.tally import MATCHED
from snoopy_duck.store.snapshot import LiveSegment

_TILE = 1 << 14  # columns
_ENDED = 2**31 - 1
_COLUMN, _TALLY, _ORDER, _QUERY = range(4)  # of a leader
_ONLY_READ = 0  # in place of a gain


class Leaders(NamedTuple):
    """The best columns of one segment for each query."""

    query: Array
    column: Array
    tally: Array


class _Walk(NamedTuple):
    """The posting lists of one query, and how far each has been read."""

    at: Array
    stop: Array
    column: Array  # the one at `at`; past all columns once the list has ended
    value: Array  # 1 + the query value's place
    cosine: Array


class _Tile(NamedTuple):
    """A slot for each of a run of columns, zero between turns. Those of a whole lake would not stay in the cache."""

    tally: Array
    read: Array  # the query values that match only under a reading
    last: Array  # the query value that last counted for the column
    touched: Array


class _Lake(NamedTuple):
    postings: Lists
    near: Array  # for each column, whether its values may match by nearness
    posted: Array  # whether it counts; empty if all do
    order: Array
    traits: Traits


def count_postings(
    queries: Lists, near: Array, traits: Traits, pairs: Pairs, least: float, live: LiveSegment, own: Lists, k: int
) -> Leaders:
    """Walk the postings of the pairs from the cosine `least`; for a query that is not `near`, of the equal ones."""
    segment = live.segment
    k, lake = (
        min(k, len(segment.ids)),
        _Lake(segment.postings, segment.near, live.posted, segment.order, traits_of(segment)),
    )
    leaders = np.empty((4, len(near) * k), np.int64)
    found = _count(queries, near, traits, pairs, least, lake, own, k, leaders)
    return Leaders(leaders[_QUERY, :found], leaders[_COLUMN, :found], leaders[_TALLY, :found])


@compiled
def _start(values: Array, pairs: Pairs, least: float, postings: Lists, out: _Walk) -> int:
    """Gives the number of lists. A loop for each step lets the processor wait for many loads at once."""
    count = 0
    for v in range(len(values)):
        for p in range(pairs.offsets[values[v]], pairs.offsets[values[v] + 1]):
            if pairs.cosine[p] >= least:
                prefetch(postings.offsets, pairs.right[p])
                out.at[count], out.value[count], out.cosine[count] = pairs.right[p], v + 1, pairs.cosine[p]
                count += 1
    for n in range(count):
        out.at[n], out.stop[n] = postings.offsets[out.at[n]], postings.offsets[out.at[n] + 1]
    for n in range(count):
        out.column[n] = postings.items[out.at[n]] if out.at[n] < out.stop[n] else _ENDED
    return count


@compiled
def _tally(walk: _Walk, lists: int, lake: _Lake, first: int, tile: _Tile) -> int:
    """Count the columns of the tile that starts at `first`. Gives how many were touched."""
    tally, read, last, touched = tile.tally, tile.read, tile.last, tile.touched
    holders, near, count, end = lake.postings.items, lake.near, 0, first + len(tile.tally)
    for n in range(lists):
        if walk.column[n] >= end:
            continue
        at, stop, value, cosine = walk.at[n], walk.stop[n], walk.value[n], walk.cosine[n]
        gain = _ONLY_READ if cosine == READ else MATCHED + (cosine == EQUAL)
        while at < stop and holders[np.uint64(at)] < end:
            column = np.uint64(holders[np.uint64(at)])
            slot, at = column - np.uint64(first), at + 1
            # A value counts once, however many of the column's values it matches.
            if last[slot] == value or (cosine < ABOVE_COSINES and not near[column]):
                continue
            touched[np.uint64(count)] = slot
            count += last[slot] == 0
            last[slot] = value
            if gain == _ONLY_READ:
                read[slot] += 1
            else:
                tally[slot] += gain
        walk.at[n], walk.column[n] = at, holders[at] if at < stop else _ENDED
        prefetch(holders, min(at + 32, stop - 1))
    return count


@compiled
def _sift(heap: Array, first: int, size: int, at: int) -> None:
    """Move an entry down a heap that has its worst column at `first`."""
    while 2 * at + 1 < size:
        parent, child = first + at, first + 2 * at + 1
        if 2 * at + 2 < size:
            child += _is_worse(heap, child + 1, heap[_TALLY, child], heap[_ORDER, child])
        if not _is_worse(heap, child, heap[_TALLY, parent], heap[_ORDER, parent]):
            return
        for field in range(3):
            heap[field, parent], heap[field, child] = heap[field, child], heap[field, parent]
        at = child - first


@compiled
def _is_worse(heap: Array, at: int, tally: Any, order: Any) -> bool:
    return heap[_TALLY, at] < tally or (heap[_TALLY, at] == tally and heap[_ORDER, at] > order)


@compiled
def _offer(heap: Array, first: int, size: int, k: int, column: Any, tally: Any, order: Any) -> int:
    """Keep a column if it is among the best k. They are a heap once they are k. Gives their number."""
    if size == k and not _is_worse(heap, first, tally, order):
        return size
    at = first + size if size < k else first
    heap[_COLUMN, at], heap[_TALLY, at], heap[_ORDER, at] = column, tally, order
    for place in range(0 if size == k else k // 2 if size == k - 1 else -1, -1, -1):
        _sift(heap, first, k, place)
    return min(size + 1, k)


@kernel
def _count(
    queries: Lists, near: Array, traits: Traits, pairs: Pairs, least: float, lake: _Lake, own: Lists, k: int, out: Array
) -> int:
    most, width = len(pairs.right), min(len(lake.order), _TILE)
    places, facts = np.empty((2, most), np.int64), np.empty((2, most), np.int32)
    walk = _Walk(places[0], places[1], facts[0], facts[1], np.empty(most, np.float32))
    slots = np.zeros((3, width + 1), np.int32)
    tile, done = _Tile(np.zeros(width, np.int64), slots[0], slots[1], slots[2]), 0
    for q in range(len(near)):
        values = queries.items[queries.offsets[q] : queries.offsets[q + 1]]
        lists, size, floor = _start(values, pairs, least if near[q] else ABOVE_COSINES, lake.postings, walk), 0, 1
        for first in range(0, len(lake.order), width):
            count = _tally(walk, lists, lake, first, tile)
            for column in own.items[own.offsets[q] : own.offsets[q + 1]]:
                if first <= column < first + width:
                    tile.tally[column - first] = tile.read[column - first] = 0
            for t in range(count):
                slot = np.uint32(tile.touched[t])
                column, tally, added = first + slot, tile.tally[slot], np.int64(tile.read[slot])
                tile.tally[slot] = tile.read[slot] = tile.last[slot] = 0
                if tally + added * MATCHED < floor or (len(lake.posted) and not lake.posted[column]):
                    continue
                if added and takes_reading(traits, q, lake.traits, column, tally // MATCHED, added):
                    tally += added * MATCHED
                if tally >= floor:
                    size = _offer(out, done, size, k, column, tally, np.int64(lake.order[column]))
                    floor = out[_TALLY, done] if size == k else 1
        for at in range(done, done + size):
            out[_QUERY, at] = q
        done += size
    return done

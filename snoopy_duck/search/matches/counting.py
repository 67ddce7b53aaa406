"""Count, for every lake column, the query values that it matches; keep the best columns."""

from __future__ import annotations

import contextlib
from typing import Any, NamedTuple

import numpy as np

from snoopy_duck.cells.blocking.blocks import ABOVE_COSINES, EQUAL, Pairs
from snoopy_duck.cells.columns import Lists
from snoopy_duck.kernels import Array, compiled, kernel, offsets_of, owners_of, prefetch
from snoopy_duck.search.matches.tally import MATCHED
from snoopy_duck.store.snapshot import Part

_AHEAD = 8  # pairs
_COLUMN, _TALLY, _ORDER = range(3)  # of a leader


class Leaders(NamedTuple):
    """The best columns of one segment for each query."""

    query: Array
    column: Array
    tally: Array


class _Scratch(NamedTuple):
    """One slot for each column, all zero between queries: clearing only what was touched keeps a query's cost
    independent of the lake's size."""

    tally: Array
    last: Array  # the query value that last counted for the column
    touched: Array


# Not thread-local: a thread of DuckDB's is new to Python at each call.
_idle: list[_Scratch] = []


def _scratch(columns: int) -> _Scratch:
    with contextlib.suppress(IndexError):
        if len((scratch := _idle.pop()).tally) >= columns:
            return scratch
    return _Scratch(np.zeros(columns, np.int64), np.zeros(columns, np.int32), np.zeros(columns + 1, np.int32))


class _Lake(NamedTuple):
    postings: Lists
    near: Array  # for each column, whether its values may match by nearness
    posted: Array  # whether it counts; empty if all do
    order: Array


def _lake(part: Part) -> _Lake:
    return _Lake(part.segment.postings, part.segment.near, part.posted, part.segment.order)


def count_postings(queries: Lists, near: Array, pairs: Pairs, least: float, part: Part, own: Lists, k: int) -> Leaders:
    """Walk the postings of the pairs from the cosine `least`; for a query that is not `near`, of the equal ones."""
    columns, count = len(part.segment.ids), len(queries.offsets) - 1
    k = min(k, columns)
    sizes, leaders = np.zeros(count, np.int64), np.empty((3, count * k), np.int64)
    _count(queries, near, pairs, least, _lake(part), own, k, scratch := _scratch(columns), sizes, leaders)
    _idle.append(scratch)
    offsets = offsets_of(sizes)
    return Leaders(owners_of(offsets), leaders[_COLUMN, : offsets[-1]], leaders[_TALLY, : offsets[-1]])


def touched_columns(values: Array, near: bool, pairs: Pairs, least: float, part: Part) -> tuple[Array, Array]:
    """All columns that `count_postings` would rank for one query, and their tallies."""
    query, nobody = Lists(np.array([0, len(values)]), values), Lists(np.zeros(2, np.int64), values[:0])
    return count_postings(query, np.array([near]), pairs, least, part, nobody, len(part.segment.ids))[1:]


@compiled
def _tally(values: Array, pairs: Pairs, least: float, lake: _Lake, scratch: _Scratch) -> int:
    """Gives how many columns were touched."""
    tally, last, touched = scratch.tally, scratch.last, scratch.touched
    offsets, holders = lake.postings.offsets, lake.postings.items
    count, final = 0, len(pairs.right) - 1
    for v in range(len(values)):
        start, stop = pairs.offsets[values[v]], pairs.offsets[values[v] + 1]
        for p in range(start, stop):
            prefetch(offsets, pairs.right[min(p + 2 * _AHEAD, final)])
            prefetch(holders, offsets[pairs.right[min(p + _AHEAD, final)]])
            if pairs.cosine[p] < least:
                continue
            gain, by_nearness = MATCHED + (pairs.cosine[p] == EQUAL), pairs.cosine[p] < ABOVE_COSINES
            for at in range(offsets[pairs.right[p]], offsets[pairs.right[p] + 1]):
                column = np.uint32(holders[at])
                if by_nearness and not lake.near[column]:
                    continue
                if stop - start > 1:  # a value counts once, however many of the column's values it matches
                    if last[column] == v + 1:
                        continue
                    last[column] = v + 1
                touched[count] = column
                count += tally[column] == 0
                tally[column] += gain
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


@kernel
def _count(
    queries: Lists,
    near: Array,
    pairs: Pairs,
    least: float,
    lake: _Lake,
    own: Lists,
    k: int,
    out_scratch: _Scratch,
    out_sizes: Array,
    out: Array,
) -> None:
    tally, first = out_scratch.tally, 0
    for q in range(len(out_sizes)):
        values = queries.items[queries.offsets[q] : queries.offsets[q + 1]]
        count = _tally(values, pairs, least if near[q] else ABOVE_COSINES, lake, out_scratch)
        for at in range(own.offsets[q], own.offsets[q + 1]):
            tally[own.items[at]] = 0
        size, floor = 0, np.int64(1)
        for t in range(count):
            column = out_scratch.touched[t]
            score = tally[column]
            tally[column] = out_scratch.last[column] = 0
            if score < floor or (len(lake.posted) and not lake.posted[column]):
                continue
            order = np.int64(lake.order[column])
            if size == k and not _is_worse(out, first, score, order):
                continue
            at = first + size if size < k else first
            out[_COLUMN, at], out[_TALLY, at], out[_ORDER, at] = column, score, order
            unsifted = 1 if size == k else k // 2 + 1 if size == k - 1 else 0
            size = min(size + 1, k)
            for place in range(unsifted - 1, -1, -1):
                _sift(out, first, size, place)
                floor = out[_TALLY, first]
        out_sizes[q] = size
        first += size

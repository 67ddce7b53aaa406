"""Count, for every lake column, the query values that it matches; keep the best columns."""

from __future__ import annotations

import heapq
import threading
from typing import NamedTuple

import numpy as np

from snoopy_duck.cells.blocks import EQUAL, Pairs
from snoopy_duck.cells.columns import Lists
from snoopy_duck.cells.encoder import Cells, cosine
from snoopy_duck.cells.kernel import Array, compiled, in_slices, kernel, offsets_of, owners_of
from snoopy_duck.store.snapshot import Part

# A tally is one number that sorts as results do: matched values in its high half, equal values in its low half.
MATCHED = 1 << 32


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


_local = threading.local()


def _scratch(columns: int) -> _Scratch:
    scratch = getattr(_local, "scratch", None)
    if scratch is None or len(scratch.tally) < columns:
        scratch = _Scratch(np.zeros(columns, np.int64), np.zeros(columns, np.int32), np.zeros(columns + 1, np.int32))
        _local.scratch = scratch
    return scratch


def count_postings(queries: Lists, pairs: Pairs, part: Part, own: Lists, k: int) -> Leaders:
    """Walk the postings of the lake values that the value index found."""
    segment = part.segment
    k = min(k, len(segment.ids))
    count = len(queries.offsets) - 1
    sizes, columns, tallies = np.zeros(count, np.int64), np.empty(count * k, np.int64), np.empty(count * k, np.int64)
    scratch = _scratch(len(segment.ids))
    _count(queries, pairs, segment.postings, segment.order, part.alive, own, k, scratch, sizes, columns, tallies)
    offsets = offsets_of(sizes)
    return Leaders(owners_of(offsets), columns[: offsets[-1]], tallies[: offsets[-1]])


@compiled
def _tally(values: Array, pairs: Pairs, postings: Lists, scratch: _Scratch) -> tuple[int, bool]:
    """Gives how many columns were touched, and whether `last` was used."""
    tally, last, touched, holders = scratch.tally, scratch.last, scratch.touched, postings.items
    count, stamped = 0, False
    for v in range(len(values)):
        start, stop = pairs.offsets[values[v]], pairs.offsets[values[v] + 1]
        stamped |= stop - start > 1
        for p in range(start, stop):
            gain = MATCHED + (pairs.cosine[p] == EQUAL)
            for at in range(postings.offsets[pairs.right[p]], postings.offsets[pairs.right[p] + 1]):
                column = np.uint32(holders[at])
                if stop - start > 1:  # a value counts once, however many of the column's values it matches
                    if last[column] == v + 1:
                        continue
                    last[column] = v + 1
                touched[count] = column
                count += tally[column] == 0
                tally[column] += gain
    return count, stamped


@kernel
def _count(
    queries: Lists,
    pairs: Pairs,
    postings: Lists,
    order: Array,
    alive: Array,
    own: Lists,
    k: int,
    out_scratch: _Scratch,
    out_sizes: Array,
    out_columns: Array,
    out_tallies: Array,
) -> None:
    tally, end = out_scratch.tally, 0
    for q in range(len(out_sizes)):
        values = queries.items[queries.offsets[q] : queries.offsets[q + 1]]
        count, stamped = _tally(values, pairs, postings, out_scratch)
        for at in range(own.offsets[q], own.offsets[q + 1]):
            tally[own.items[at]] = 0
        best = [(np.int64(0), np.int64(0), np.int64(0))]  # a heap, whose first entry is a stand-in
        floor = np.int64(1)
        for t in range(count):
            column = out_scratch.touched[t]
            score = tally[column]
            tally[column] = 0
            if stamped:
                out_scratch.last[column] = 0
            if score >= floor and (len(alive) == 0 or alive[column]):
                entry = (score, -np.int64(order[column]), np.int64(column))
                if len(best) < k:
                    heapq.heappush(best, entry)
                elif entry > best[0]:
                    heapq.heapreplace(best, entry)
                    floor = best[0][0]
        for score, _, leader in best:
            if score:
                out_columns[end], out_tallies[end] = leader, score
                out_sizes[q] += 1
                end += 1


def count_all_pairs(queries: Lists, cells: Cells, part: Part, own: Lists, k: int, least: float) -> Leaders:
    """The reference: compare each query value with every value of the segment, using neither keys nor postings."""
    segment = part.segment
    found = []
    for q in range(len(queries.offsets) - 1):
        values = queries.items[queries.offsets[q] : queries.offsets[q + 1]]
        tallies = np.zeros(len(segment.ids), np.int64)
        for start in range(0, len(values), 64):
            _add_bits(*_match_bits(cells, values[start : start + 64], segment.cells, least), segment.members, tallies)
        tallies[own.items[own.offsets[q] : own.offsets[q + 1]]] = 0
        columns = part.living(np.flatnonzero(tallies))
        columns = columns[np.lexsort((segment.order[columns], -tallies[columns]))[:k]]
        found.append((np.full(len(columns), q), columns, tallies[columns]))
    return Leaders(*map(np.concatenate, zip(*found, strict=True)))


def _match_bits(left: Cells, values: Array, right: Cells, least: float) -> tuple[Array, Array]:
    """For each right value: a bit for each of up to 64 left values that it matches, and whether it equals one."""
    bits, equal = np.zeros(len(right.hash), np.uint64), np.zeros(len(right.hash), np.bool_)
    in_slices(lambda start, stop: _compare(left, values, right, least, start, stop, bits, equal), len(bits), 1 << 16)
    return bits, equal


@kernel
def _compare(
    left: Cells, values: Array, right: Cells, least: float, start: int, stop: int, out_bits: Array, out_equal: Array
) -> None:
    for j in range(start, stop):
        for b in range(len(values)):
            i = values[b]
            if left.guard[i] == right.guard[j]:
                equal = left.hash[i] == right.hash[j]
                if equal or (least <= 1 and cosine(left, i, right, j) >= least):
                    out_bits[j] |= np.uint64(1) << np.uint64(b)
                    out_equal[j] |= equal


@kernel
def _add_bits(bits: Array, equal: Array, members: Lists, out: Array) -> None:
    for column in range(len(out)):
        matched = np.uint64(0)
        for at in range(members.offsets[column], members.offsets[column + 1]):
            matched |= bits[members.items[at]]
            out[column] += equal[members.items[at]]
        while matched:
            matched &= matched - np.uint64(1)
            out[column] += MATCHED

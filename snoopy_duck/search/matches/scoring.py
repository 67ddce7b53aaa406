"""Score candidate columns on their values, and pick examples."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from snoopy_duck.cells.blocking.blocks import ABOVE_COSINES, EQUAL, Pairs
from snoopy_duck.cells.columns import Lists
from snoopy_duck.cells.vectors.encoder import Cells, cosine, prefetch_cell
from snoopy_duck.kernels import Array, Utf8, compiled, in_slices, kernel
from snoopy_duck.machine import threads
from snoopy_duck.search.matches.members import SIEVE_WORDS, place, sift
from snoopy_duck.search.matches.readings import READ, Traits, takes_reading, traits_of
from snoopy_duck.search.matches.tally import MATCHED
from snoopy_duck.store.segment import Segment

EXAMPLES = 3
_VALUES_AT_ONCE = 1 << 18  # of queries, in one thread's share of the candidates


class ScoredSide(NamedTuple):
    """The queries, or a segment, as the kernel sees them."""

    members: Lists
    cells: Cells
    spelled: Array
    spellings: Utf8
    traits: Traits
    near: Array  # for each column, whether its values may match by nearness


def score(
    left: ScoredSide, segment: Segment, pairs: Pairs, query: Array, column: Array, least: float, limit: int
) -> tuple[Array, Array]:
    """The tally of each (query, column), and its examples as [n, EXAMPLES, 2] spelling numbers, -1 for none.

    `pairs` gives known matches. The query values that they leave unmatched are compared with the whole column, if
    that takes at most `limit` comparisons.
    """
    theirs = segment.cells if isinstance(segment.cells, Cells) else left.cells  # which `limit` 0 leaves unread
    right = ScoredSide(segment.members, theirs, segment.spelled, segment.text, traits_of(segment), segment.near)
    tallies, examples = np.zeros(len(query), np.int64), np.empty((len(query), EXAMPLES, 2), np.int64)
    examples.fill(-1)

    def some(start: int, stop: int) -> None:
        at = slice(start, stop)
        _score(left, right, pairs, query[at], column[at], least, limit, tallies[at], examples[at])

    if len(query) * len(left.members.items) <= _VALUES_AT_ONCE:
        some(0, len(query))
    else:
        in_slices(
            some, len(query), max(min(-(-len(query) // threads()), 8), _VALUES_AT_ONCE // left.traits.sizes.max())
        )
    return tallies, examples


@compiled
def _same_spelling(left: Utf8, a: int, right: Utf8, b: int) -> bool:
    size = left.offsets[a + 1] - left.offsets[a]
    if size != right.offsets[b + 1] - right.offsets[b]:
        return False
    differences = 0
    for at in range(size):
        differences |= left.data[left.offsets[a] + at] ^ right.data[right.offsets[b] + at]
    return differences == 0


@compiled
def _pick_examples(
    left: ScoredSide, right: ScoredSide, first: int, count: int, partner: Array, near: Array, out: Array
) -> None:
    """Different values first, then equal values spelled differently, then identical spellings."""
    taken = 0
    for kind in range(3):
        for v in range(count):
            if taken == EXAMPLES:
                return
            if partner[v] >= 0 and (near[v] == EQUAL) == (kind > 0):
                a, b = left.spelled[first + v], right.spelled[partner[v]]
                if kind == 0 or _same_spelling(left.spellings, a, right.spellings, b) == (kind == 2):
                    out[taken, 0], out[taken, 1] = a, b
                    taken += 1


@kernel
def _score(
    left: ScoredSide,
    right: ScoredSide,
    pairs: Pairs,
    query: Array,
    column: Array,
    least: float,
    limit: int,
    out_tallies: Array,
    out_examples: Array,
) -> None:
    most = 0
    for q in query:
        most = max(most, left.traits.sizes[q])
    # For each query value: the lake cell that matches it best, how near that is, and one that does under a reading.
    partner, near, read = np.empty(most, np.int64), np.empty(most, np.float32), np.empty(most, np.int64)
    unmatched, sieve = np.empty(most, np.int64), np.empty(SIEVE_WORDS * most, np.uint64)
    values, lake_values, ours, theirs = left.members.items, right.members.items, left.cells, right.cells
    for n in range(len(query)):
        first, count = left.members.offsets[query[n]], left.traits.sizes[query[n]]
        start, stop = right.members.offsets[column[n]], right.members.offsets[column[n] + 1]
        mask = sift(lake_values, start, stop, count, sieve)
        loose = left.near[query[n]] and right.near[column[n]]
        waiting, floor = 0, -2.0 if loose else ABOVE_COSINES
        for v in range(count):
            i = values[first + v]
            partner[v], near[v], read[v] = -1, floor, -1
            for p in range(pairs.offsets[i], pairs.offsets[i + 1]):
                at = place(lake_values, start, stop, sieve, mask, pairs.right[p]) if pairs.cosine[p] > near[v] else -1
                if at >= 0 and pairs.cosine[p] == READ:
                    read[v] = at
                elif at >= 0:
                    partner[v], near[v] = at, pairs.cosine[p]
            if partner[v] < 0 and ours.guard[i] != ours.hash[i]:
                unmatched[waiting] = v
                waiting += 1
        if loose and 0 < waiting * (stop - start) <= limit:
            for at in range(start, stop):
                prefetch_cell(theirs, lake_values[min(at + 4, stop - 1)])
                for u in range(waiting):
                    v = unmatched[u]
                    found = cosine(ours, values[first + v], theirs, lake_values[at])
                    if found >= least and found > near[v]:
                        partner[v], near[v] = at, found
        added = 0
        for v in range(count):
            if partner[v] >= 0:
                out_tallies[n] += MATCHED + (near[v] == EQUAL)
            elif read[v] >= 0:
                added += 1
        if added and takes_reading(left.traits, query[n], right.traits, column[n], out_tallies[n] // MATCHED, added):
            out_tallies[n] += added * MATCHED
            for v in range(count):
                if near[v] != EQUAL and read[v] >= 0:
                    partner[v] = read[v]
        _pick_examples(left, right, first, count, partner, near, out_examples[n])

"""The reference: compare each query value with every value of a segment, using neither keys nor postings."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from snoopy_duck.cells.columns import Lists
from snoopy_duck.cells.vectors.encoder import Cells, cosine
from snoopy_duck.kernels import Array, in_slices, kernel, ranges, set_bits
from snoopy_duck.search.matches import verifying
from snoopy_duck.search.matches.counting import Leaders
from snoopy_duck.search.matches.lookup import Lookup
from snoopy_duck.search.matches.tally import MATCHED

_AT_ONCE, _ROWS = 64, 1 << 16  # query values, one for each bit; lake values


def count_all_pairs(lookup: Lookup, own: Lists, k: int, members: Lists | None = None) -> Leaders:
    """Each query's best columns, apart from huge ones. `members` may give a part of each query's values."""
    live, segment, cells = lookup.live, lookup.segment, lookup.queries.cells
    members = lookup.queries.columns.members if members is None else members
    found = []
    for q in range(len(members.offsets) - 1):
        values = members.items[members.offsets[q] : members.offsets[q + 1]]
        loose = (cells.guard[values] != cells.hash[values]) & lookup.near[q]
        equal = _equal_bits(cells.hash[values[~loose]], segment.cells.hash)
        tallies = np.add.reduceat((equal != 0)[segment.members.items], segment.members.offsets[:-1], dtype=np.int64)
        tallies *= MATCHED + 1
        for start in range(0, int(loose.sum()), _AT_ONCE):
            some = values[loose][start : start + _AT_ONCE]
            equal = _equal_bits(cells.hash[some], segment.cells.hash)
            _add_bits(_near_bits(lookup, some), equal, segment.members, segment.near, tallies)
        tallies[own.items[own.offsets[q] : own.offsets[q + 1]]] = tallies[segment.huge.columns] = 0
        columns = live.living(np.flatnonzero(tallies))
        columns = columns[np.lexsort((segment.order[columns], -tallies[columns]))[:k]]
        found.append((np.full(len(columns), q), columns, tallies[columns]))
    return Leaders(*map(np.concatenate, zip(*found, strict=True)))


def _equal_bits(ours: Array, theirs: Array) -> Array:
    """For each of their hashes, the bit of the one of ours that it equals. Bits repeat after 64."""
    starts, stops = theirs.searchsorted(ours), theirs.searchsorted(ours, "right")
    bits = np.zeros(len(theirs), np.uint64)
    bits[ranges(starts, stops)] = (np.uint64(1) << np.arange(len(ours), dtype=np.uint64) % _AT_ONCE).repeat(
        stops - starts
    )
    return bits


def _near_bits(lookup: Lookup, values: Array) -> Array:
    """For each lake value, a bit for each of these query values that it is near."""
    snapshot, ours, theirs, least = lookup.snapshot, lookup.queries.cells, lookup.segment.cells, lookup.least
    bits = np.zeros(len(theirs.hash), np.uint64)

    def plain(start: int, stop: int) -> None:
        _compare(ours, values, Cells(*(array[start:stop] for array in theirs)), least, bits[start:stop])

    def packed(start: int, stop: int) -> None:
        rows = verifying.rows_to_compare(lookup.probes, values, theirs, least, start, stop)  # type: ignore[arg-type]
        found = np.zeros(len(rows), np.uint64)
        again = verifying.spelled_values(lookup.segment, rows, snapshot.state.normalization)
        _compare(ours, values, snapshot.model.encoder.cells(again), least, found)
        bits[rows] = found

    compare: Callable[[int, int], None] = packed if lookup.probes else plain
    in_slices(compare, len(bits), _ROWS)
    return bits


@kernel
def _compare(left: Cells, values: Array, right: Cells, least: float, out: Array) -> None:
    for j in range(len(out)):
        for b in range(len(values)):
            if cosine(left, values[b], right, j) >= least:
                out[j] |= np.uint64(1) << np.uint64(b)


@kernel
def _add_bits(near_bits: Array, equal_bits: Array, members: Lists, near: Array, out: Array) -> None:
    for column in range(len(out)):
        nearby = equal = np.uint64(0)
        for at in range(members.offsets[column], members.offsets[column + 1]):
            nearby |= near_bits[members.items[at]]
            equal |= equal_bits[members.items[at]]
        out[column] += MATCHED * set_bits(nearby | equal if near[column] else equal) + set_bits(equal)

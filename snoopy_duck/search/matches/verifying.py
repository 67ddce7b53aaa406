"""Matches in a packed segment. Its sketches name suspects, and their vectors, made again, decide."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pyarrow as pa

from snoopy_duck.cells.blocking.blocks import ABOVE_COSINES, EQUAL, Pairs, doubled
from snoopy_duck.cells.blocking.sketches import (
    WORDS,
    Probes,
    Sketches,
    differing,
    estimate,
    line_up,
    most_differing,
    prefetch_sketch,
    spread,
)
from snoopy_duck.cells.columns import Lists
from snoopy_duck.cells.hashing import hash_strings
from snoopy_duck.cells.kinds.normalize import normalize
from snoopy_duck.cells.kinds.values import read_cells
from snoopy_duck.cells.vectors.encoder import Cells, cosine
from snoopy_duck.kernels import Array, compiled, in_halves, in_slices, kernel, offsets_of, owners_of
from snoopy_duck.search.matches.members import SIEVE_WORDS, place, sift
from snoopy_duck.search.matches.tally import distinct, parted
from snoopy_duck.store.segment import Segment
from snoopy_duck.store.snapshot import Snapshot

# How many standard deviations an estimate may lie below a match. Few pairs are right at the limit, so at the first a
# match is lost about once in a thousand, and at the second once in a billion.
LIKELY, CERTAIN = 2.5, 6.0
_RIVALS = 4  # suspects for one query value in one column
_SLICE = 4096


def suspect_from(least: float, deviations: float) -> float:
    """The least estimate at which a pair may have the cosine `least`."""
    return least - deviations * spread(least) if least <= 1 else least


def spelled_values(segment: Segment, rows: Array, version: int) -> pa.Array:
    """The values in these rows, if they are names. Most are their spellings, normalised: that is tried first."""
    spellings = segment.text.take(rows).to_arrow()
    values = normalize(spellings)
    if (hash_strings(values) == segment.cells.hash[rows]).all():
        return values
    return read_cells(spellings, version=version).values


def suspects(
    members: Lists,
    probes: Probes,
    pairs: Pairs,
    segment: Segment,
    query: Array,
    column: Array,
    least: float,
    limit: int,
    deviations: float,
) -> tuple[Array, Array]:
    """The (query value, lake value) that may decide the tallies of these (query, column), by lake value.

    They come from `pairs`, or from the whole column if that takes at most `limit` comparisons.
    """
    assert isinstance(segment.cells, Sketches)
    theirs = segment.members, segment.cells
    bounds: tuple[Any, ...] = suspect_from(least, deviations), most_differing(least, deviations + 1), limit
    parts = in_halves(
        lambda a, b: _suspects(members, probes, pairs, *theirs, query[a:b], column[a:b], *bounds),
        len(query),
        max(4, (1 << 18) // int(np.diff(members.offsets).max())),
    )
    right, left = parted(distinct(np.concatenate(parts)))
    return left, right


def true_cosines(
    snapshot: Snapshot, cells: Cells, segments: list[Segment], found: list[tuple[Array, Array]]
) -> list[Array]:
    """The true cosine of the `suspects` in each segment. A small search embeds them all in one go."""
    bounds = offsets_of(np.array([len(left) for left, _ in found]))
    left, right = map(np.concatenate, zip(*found, strict=True))
    out = np.empty(len(left), np.float32)

    def compare(start: int, stop: int) -> None:
        new, cuts = np.ones(stop - start, np.bool_), bounds.clip(start, stop) - start
        rows = right[start:stop]
        new[1:] = rows[1:] != rows[:-1]
        new[cuts[cuts < len(new)]] = True
        values = [
            spelled_values(segment, rows[a:b][new[a:b]], snapshot.state.normalization)
            for segment, (a, b) in zip(segments, itertools.pairwise(cuts), strict=True)
            if b > a
        ]
        theirs = snapshot.model.encoder.cells(pa.concat_arrays(values))
        _cosines(cells, left[start:stop], theirs, new.cumsum() - 1, out[start:stop])

    if len(left):
        in_slices(compare, len(left), _SLICE)
    return [out[a:b] for a, b in itertools.pairwise(bounds)]


def verified(pairs: Pairs, left: Array, right: Array, cosines: Array, least: float) -> Pairs:
    """The `suspects` that match, after those of `pairs` that need no vector."""
    given, near = pairs.cosine > ABOVE_COSINES, cosines >= least
    lefts = np.concatenate([owners_of(pairs.offsets)[given], left[near]])
    order = lefts.argsort(kind="stable")
    return Pairs(
        offsets_of(np.bincount(lefts, minlength=len(pairs.offsets) - 1)),
        np.concatenate([pairs.right[given], right[near]], dtype=np.int32)[order],
        np.concatenate([pairs.cosine[given], cosines[near]])[order],
    )


def rows_to_compare(probes: Probes, values: Array, sketches: Sketches, least: float, start: int, stop: int) -> Array:
    """Among some rows, all that may be near one of these query values."""
    found = np.zeros(stop - start, np.bool_)
    _screen(probes, values, sketches, suspect_from(least, CERTAIN), most_differing(least, CERTAIN), start, found)
    return np.flatnonzero(found) + start


@kernel
def _cosines(left: Cells, ours: Array, right: Cells, theirs: Array, out: Array) -> None:
    for p in range(len(out)):
        out[p] = cosine(left, ours[p], right, theirs[p])


@kernel
def _screen(left: Probes, values: Array, right: Sketches, least: float, bits: int, start: int, out: Array) -> None:
    lined_up, counts = np.empty((WORDS, len(values)), np.uint64), np.empty(len(values), np.int64)
    for v in range(len(values)):
        line_up(left, values[v], v, lined_up)
    for row in range(len(out)):
        if differing(lined_up, len(values), right, start + row, counts) <= bits:
            for v in range(len(values)):
                out[row] |= counts[v] <= bits and estimate(left, values[v], right, start + row) >= least


@compiled
def _enter(v: int, j: int, near: float, out_rows: Array, out_nears: Array) -> None:
    """Keep a value's nearest rivals, the nearest first."""
    at = _RIVALS
    while at > 0 and out_nears[v, at - 1] < near:
        at -= 1
        out_rows[v, at + 1], out_nears[v, at + 1] = out_rows[v, at], out_nears[v, at]
    out_rows[v, at], out_nears[v, at] = j, near


@kernel
def _suspects(
    ours: Lists,
    left: Probes,
    pairs: Pairs,
    theirs: Lists,
    right: Sketches,
    query: Array,
    column: Array,
    least: float,
    bits: int,
    limit: int,
) -> Array:
    """Gives `paired` (lake value, query value)."""
    most = 0
    for q in query:
        most = max(most, ours.offsets[q + 1] - ours.offsets[q])
    rows, nears = np.empty((most, _RIVALS + 1), np.int32), np.empty((most, _RIVALS + 1), np.float32)
    unmatched, found, end = np.empty(most, np.int32), np.empty(1024, np.int64), 0
    lined_up, counts = np.empty((WORDS, most), np.uint64), np.empty(most, np.int64)
    sieve = np.empty(SIEVE_WORDS * most, np.uint64)
    for n in range(len(query)):
        first, last = ours.offsets[query[n]], ours.offsets[query[n] + 1]
        start, stop, waiting = theirs.offsets[column[n]], theirs.offsets[column[n] + 1], 0
        mask = sift(theirs.items, start, stop, last - first, sieve)
        for cell in range(first, last):
            i = ours.items[cell]
            settled = left.unit[i] == 0
            for p in range(pairs.offsets[i], pairs.offsets[i + 1]):
                if not settled and pairs.cosine[p] == EQUAL:
                    settled = place(theirs.items, start, stop, sieve, mask, pairs.right[p]) >= 0
            if not settled:
                unmatched[waiting] = i
                line_up(left, i, waiting, lined_up)
                for rival in range(_RIVALS):
                    nears[waiting, rival] = -9
                waiting += 1
        if 0 < waiting * (stop - start) <= limit:
            for at in range(start, stop):
                prefetch_sketch(right, theirs.items[min(at + 16, stop - 1)])
                j = theirs.items[at]
                for v in range(waiting if differing(lined_up, waiting, right, j, counts) <= bits else 0):
                    if counts[v] <= bits:
                        _enter(v, j, estimate(left, unmatched[v], right, j), rows, nears)
        else:
            for v in range(waiting):
                for p in range(pairs.offsets[unmatched[v]], pairs.offsets[unmatched[v] + 1]):
                    j = pairs.right[p]
                    if pairs.cosine[p] < ABOVE_COSINES and place(theirs.items, start, stop, sieve, mask, j) >= 0:
                        _enter(v, j, pairs.cosine[p], rows, nears)
        while end + waiting * _RIVALS > len(found):
            found = doubled(found)
        for v in range(waiting):
            for rival in range(_RIVALS):
                if nears[v, rival] >= least:
                    found[end] = np.int64(rows[v, rival]) << 32 | unmatched[v]
                    end += 1
    return found[:end]

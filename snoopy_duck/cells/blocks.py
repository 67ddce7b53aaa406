"""Find the values near a value without comparing all pairs: only those that share a blocking key."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from snoopy_duck.cells.encoder import Cells, cosine, prefetch_cell
from snoopy_duck.cells.hashing import lower_bound
from snoopy_duck.cells.kernel import Array, compiled, in_slices, kernel, offsets_of, owners_of
from snoopy_duck.cells.keys import MOST_KEYS, MOST_VALUES, Keys

_KEY_MASK = np.uint64(0xFFFFFFFF00000000)
_AHEAD, _RECENT = 8, 2048
_VALUE_MASK = np.uint64(MOST_VALUES - 1)


class Pairs(NamedTuple):
    """Left value i matches the right values `right[offsets[i]:offsets[i + 1]]`, an equal one first."""

    offsets: Array
    right: Array  # int32
    cosine: Array  # float32; EQUAL for an equal value


EQUAL = 2.0


def block_entries(keys: Keys, first: int = 0) -> Array:
    """Keys with their values' numbers, counted from `first`. Sorted, they are the blocks.

    A block then lists first the values that its key says most about, which is where a capped scan looks.
    """
    return keys.keys | (owners_of(keys.offsets) + first).astype(np.uint64)


def find_pairs(left: Cells, keys: Keys, right: Cells, blocks: Array, least: float, budget: int) -> Pairs:
    """The pairs that are equal or have a cosine of `least`, from at most `budget` comparisons for each left value.

    `right` is sorted by hash, and `blocks` are its sorted block entries.
    """
    parts = in_slices(
        lambda start, stop: _find(left, keys, right, blocks, least, budget, start, stop), len(left.hash), 2048
    )
    counts, found, cosines = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    return Pairs(offsets_of(counts), found, cosines)


@compiled
def _candidates(keys: Keys, i: int, blocks: Array, budget: int, spans: Array, recent: Array, out: Array) -> int:
    """Fill `out` from the value's blocks: small ones whole, and the budget's rest shared among the large ones.

    `recent` remembers most of the values that an earlier block brought, to spare a second comparison.
    """
    count = 0
    for k in range(keys.offsets[i], keys.offsets[i + 1]):
        key = keys.keys[k] & _KEY_MASK
        start = lower_bound(blocks, key)
        stop = start
        while stop < len(blocks) and stop - start < budget and blocks[stop] & _KEY_MASK == key:
            stop += 1
        at = count
        while at > 0 and spans[at - 1, 1] > stop - start:
            spans[at, 0], spans[at, 1] = spans[at - 1, 0], spans[at - 1, 1]
            at -= 1
        spans[at, 0], spans[at, 1] = start, stop - start
        count += 1
    taken = 0
    for b in range(count):
        for at in range(spans[b, 0], spans[b, 0] + min(spans[b, 1], (budget - taken) // (count - b))):
            j = np.int64(blocks[at] & _VALUE_MASK)
            out[taken] = j
            taken += recent[j & (_RECENT - 1)] != i * MOST_VALUES + j
            recent[j & (_RECENT - 1)] = i * MOST_VALUES + j
    return taken


@compiled
def _doubled(array: Array) -> Array:
    larger = np.empty(2 * len(array), array.dtype)
    for i in range(len(array)):
        larger[i] = array[i]
    return larger


@kernel
def _find(
    left: Cells, keys: Keys, right: Cells, blocks: Array, least: float, budget: int, start: int, stop: int
) -> tuple[Array, Array, Array]:
    counts = np.zeros(stop - start, np.int64)
    found, cosines = np.empty(4 * budget + 4, np.int32), np.empty(4 * budget + 4, np.float32)
    spans, candidates = np.empty((MOST_KEYS, 2), np.int64), np.empty(budget, np.int32)
    recent = np.full(_RECENT, -1, np.int64)
    end = 0
    for i in range(start, stop):
        if end + budget + 1 > len(found):
            found, cosines = _doubled(found), _doubled(cosines)
        first = end
        equal = lower_bound(right.hash, left.hash[i])
        if equal < len(right.hash) and right.hash[equal] == left.hash[i]:
            found[end], cosines[end] = equal, EQUAL
            end += 1
        if least <= 1:
            count = _candidates(keys, i, blocks, budget, spans, recent, candidates)
            for c in range(min(_AHEAD, count)):
                prefetch_cell(right, candidates[c])
            for c in range(count):
                if c + _AHEAD < count:
                    prefetch_cell(right, candidates[c + _AHEAD])
                j = candidates[c]
                near = cosine(left, i, right, j)
                if near >= least:
                    seen = False
                    for p in range(first, end):
                        seen |= found[p] == j
                    if not seen:
                        found[end], cosines[end] = j, near
                        end += 1
        counts[i - start] = end - first
    return counts, found[:end], cosines[:end]

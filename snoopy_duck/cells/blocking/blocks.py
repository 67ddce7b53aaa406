"""Find the values near a value without comparing all pairs: only those that share a blocking key."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from snoopy_duck.cells.blocking.keys import MOST_KEYS, MOST_VALUES, BlockingKeys
from snoopy_duck.cells.blocking.sketches import Probes, Sketches, estimate, prefetch_sketch
from snoopy_duck.cells.hashing import lower_bound
from snoopy_duck.cells.vectors.encoder import Cells, cosine, prefetch_cell
from snoopy_duck.kernels import (
    Array,
    compiled,
    in_halves,
    in_slices,
    kernel,
    offsets_of,
    owners_of,
    prefetch,
)
from snoopy_duck.kernels.compiler import by_type

_KEY_SHIFT = np.uint64(32)
_AHEAD, _RECENT, _SLICE = 8, 2048, 2048
_MOST_BUDGETS = 16
_FEW_KEYS = 16
_DEEPEST = 1024  # entries that a packed block keeps
_BUCKET_BITS = 4  # of the number of entries in an average bucket
_NEXT, _STOP, _CREDIT = range(3)  # of an opened block: its next entry, its end, and how many more to read


class Pairs(NamedTuple):
    """Left value i matches the right values `right[offsets[i]:offsets[i + 1]]`, equal ones first."""

    offsets: Array
    right: Array  # int32
    cosine: Array  # float32; EQUAL for an equal value


EQUAL = 2.0
ABOVE_COSINES = 1.25  # a pair with more is not a match by nearness


class PackedBlocks(NamedTuple):
    """Blocks in half the space. A key's first bits choose a bucket; an entry has its next bits, then a value."""

    starts: Array  # uint32, for each bucket and for their end
    entries: Array  # uint32
    bucket_bits: int
    value_bits: int

    @classmethod
    def of(cls, starts: Array, entries: Array, values: int) -> PackedBlocks:
        return cls(starts, entries, (len(starts) - 1).bit_length() - 1, values.bit_length())


def block_entries(keys: BlockingKeys, first: int = 0) -> Array:
    """Keys with their values' numbers, counted from `first`. Sorted, they are the blocks.

    A block then lists first the values that its key says most about, which is where a capped scan looks.
    """
    return keys.keys | (owners_of(keys.offsets) + first).astype(np.uint64)


def pack_blocks(blocks: Array, values: int) -> tuple[Array, Array]:
    """The `starts` and `entries` of the same blocks, less the ends that a search would hardly reach."""
    buckets = 1 << max(len(blocks).bit_length() - _BUCKET_BITS, 1)
    out = PackedBlocks.of(np.zeros(buckets + 1, np.uint32), np.empty(len(blocks), np.uint32), values)
    _pack(blocks, out)
    return out.starts, out.entries[: out.starts[-1]]


@compiled
def _split_key(blocks: PackedBlocks, key: Any) -> tuple[Any, Any]:
    """A key's bucket, and the least entry of its block."""
    following = np.int64((key >> _KEY_SHIFT << np.uint64(blocks.bucket_bits)) & np.uint64(0xFFFFFFFF))
    return np.int64(key >> np.uint64(64 - blocks.bucket_bits)), following >> blocks.value_bits << blocks.value_bits


@kernel
def _pack(blocks: Array, out: PackedBlocks) -> None:
    end = 0
    for at in range(len(blocks)):
        if at < _DEEPEST or blocks[at] >> _KEY_SHIFT != blocks[at - _DEEPEST] >> _KEY_SHIFT:
            bucket, least = _split_key(out, blocks[at])
            out.entries[end] = least | np.int64(blocks[at] & np.uint64(MOST_VALUES - 1))
            out.starts[bucket + 1] += 1
            end += 1
    for bucket in range(1, len(out.starts)):
        out.starts[bucket] += out.starts[bucket - 1]


def find_pairs(
    left: Cells | Probes,
    keys: BlockingKeys,
    right: Cells | Sketches,
    blocks: Array | PackedBlocks,
    least: float,
    budget: int,
    reward: int = 0,
    rewarded: float | None = None,
) -> Pairs:
    """The pairs that are equal or have a cosine of `least`, from `budget` comparisons for each left value.

    Each pair, or each with the cosine `rewarded`, earns its block `reward` more, so that a value with very many
    variants is followed further, up to `_MOST_BUDGETS` times the budget. `right` is sorted by hash, and `blocks` are
    its sorted block entries. Probes and sketches give estimated cosines.
    """
    step = _SLICE * min(len(left.hash) // (len(keys.keys) + 1) + 1, 64)  # a value without keys is quickly done
    limits = least, budget, reward, least if rewarded is None else rewarded
    shared_out = in_halves if isinstance(right, Sketches) and len(keys.keys) > _FEW_KEYS else in_slices
    parts = shared_out(lambda a, b: _find(left, keys, right, blocks, *limits, a, b), len(left.hash), step)
    counts, found, cosines = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    return Pairs(offsets_of(counts), found, cosines)


@compiled
def _first_from(entries: Array, start: Any, stop: Any, least: Any) -> int:
    """The first entry of at least `least` in a stretch that holds all such at its end. It is seldom far."""
    step = 1
    while start + step < stop and entries[start + step - 1] < least:
        start += step
        step *= 2
    stop = min(start + step, stop)
    while start < stop:
        middle = (start + stop) >> 1
        start, stop = (middle + 1, stop) if entries[middle] < least else (start, middle)
    return start


def _plain_block(blocks: Array, key: Any) -> tuple[int, int]:
    least = key >> _KEY_SHIFT << _KEY_SHIFT
    start = lower_bound(blocks, least)
    return start, _first_from(blocks, start, len(blocks), least | np.uint64(0xFFFFFFFF))


def _packed_block(blocks: PackedBlocks, key: Any) -> tuple[int, int]:
    bucket, least = _split_key(blocks, key)
    stop = np.int64(blocks.starts[bucket + 1])
    start = _first_from(blocks.entries, np.int64(blocks.starts[bucket]), stop, least)
    return start, _first_from(blocks.entries, start, stop, least + (1 << blocks.value_bits))


def _plain_ahead(blocks: Array, key: Any, step: int) -> None:
    pass


def _packed_ahead(blocks: PackedBlocks, key: Any, step: int) -> None:
    """Start loading a key's place in `starts` or, in the second step, its bucket."""
    bucket = _split_key(blocks, key)[0]
    if step:
        prefetch(blocks.entries, np.int64(blocks.starts[bucket]))
    else:
        prefetch(blocks.starts, bucket)


def _plain_value(blocks: Array, at: int) -> Any:
    return np.int64(blocks[at] & np.uint64(MOST_VALUES - 1))


def _packed_value(blocks: PackedBlocks, at: int) -> Any:
    return np.int64(blocks.entries[at]) & ((1 << blocks.value_bits) - 1)


_block = by_type({np.ndarray: _plain_block, PackedBlocks: _packed_block})
_ahead = by_type({np.ndarray: _plain_ahead, PackedBlocks: _packed_ahead})
_value = by_type({np.ndarray: _plain_value, PackedBlocks: _packed_value})
_nearness = by_type({Cells: cosine.py_func, Probes: estimate.py_func})  # type: ignore[attr-defined]
_prefetch = by_type({Cells: prefetch_cell.py_func, Sketches: prefetch_sketch.py_func})  # type: ignore[attr-defined]


@compiled
def _open_blocks(keys: BlockingKeys, i: int, blocks: Any, budget: int, out: Array) -> int:
    """A row for each of the value's blocks, the smallest first. Gives their number."""
    count = 0
    for k in range(keys.offsets[i], keys.offsets[i + 1]):
        start, stop = _block(blocks, keys.keys[k])
        if stop > start:
            at, credit = count, min(stop - start, budget)
            while at > 0 and out[at - 1, _CREDIT] > credit:
                for field in range(3):
                    out[at, field] = out[at - 1, field]
                at -= 1
            out[at, _NEXT], out[at, _STOP], out[at, _CREDIT] = start, stop, credit
            count += 1
    return count


@compiled
def _candidates(i: int, blocks: Any, opened: Array, room: int, recent: Array, out: Array) -> int:
    """Fill `out` with (value, block), spending each block's credit. What small ones leave of `room`, large ones share.

    `recent` remembers most of the values that an earlier block brought, to spare a second comparison.
    """
    taken = 0
    for b in range(len(opened)):
        start = opened[b, _NEXT]
        stop = min(start + min(opened[b, _CREDIT], (room - taken) // (len(opened) - b)), opened[b, _STOP])
        for at in range(start, stop):
            j = _value(blocks, at)
            out[taken, 0], out[taken, 1] = j, b
            taken += recent[j & (_RECENT - 1)] != i * MOST_VALUES + j
            recent[j & (_RECENT - 1)] = i * MOST_VALUES + j
        opened[b, _NEXT], opened[b, _CREDIT] = stop, 0
    return taken


@compiled
def doubled(array: Array) -> Array:
    larger = np.empty(2 * len(array), array.dtype)
    for i in range(len(array)):
        larger[i] = array[i]
    return larger


@kernel
def _find(
    left: Any,
    keys: BlockingKeys,
    right: Any,
    blocks: Any,
    least: float,
    budget: int,
    reward: int,
    rewarded: float,
    start: int,
    stop: int,
) -> tuple[Array, Array, Array]:
    most = budget * _MOST_BUDGETS if reward else budget
    counts = np.zeros(stop - start, np.int64)
    found, cosines = np.empty(2 * most + 2, np.int32), np.empty(2 * most + 2, np.float32)
    rows, candidates = np.empty((MOST_KEYS, 3), np.int64), np.empty((most, 2), np.int32)
    recent = np.full(_RECENT, -1, np.int64)
    end = 0
    for i in range(start, stop):
        for step in range(2):
            soon = min(i + 2 - step, stop - 1)
            for k in range(keys.offsets[soon], keys.offsets[soon + 1]):
                _ahead(blocks, keys.keys[k], step)
        first = end
        equal = last = lower_bound(right.hash, left.hash[i])
        while last < len(right.hash) and right.hash[last] == left.hash[i]:
            last += 1
        while end + last - equal + most > len(found):
            found, cosines = doubled(found), doubled(cosines)
        for j in range(equal, last):
            found[end], cosines[end] = j, EQUAL
            end += 1
        count = spent = 0
        opened = rows[: _open_blocks(keys, i, blocks, budget, rows) if least <= 1 else 0]
        if len(opened):
            count = _candidates(i, blocks, opened, budget, recent, candidates)
        while count:
            for c in range(min(_AHEAD, count)):
                _prefetch(right, candidates[c, 0])
            for c in range(count):
                if c + _AHEAD < count:
                    _prefetch(right, candidates[c + _AHEAD, 0])
                j = candidates[c, 0]
                near = _nearness(left, i, right, j)
                if near >= least:
                    seen = False
                    for p in range(first, end):
                        seen |= found[p] == j
                    if not seen:
                        found[end], cosines[end] = j, near
                        end += 1
                        opened[candidates[c, 1], _CREDIT] += reward * (near >= rewarded)
            spent += count
            count = _candidates(i, blocks, opened, most - spent, recent, candidates)
        counts[i - start] = end - first
    return counts, found[:end], cosines[:end]

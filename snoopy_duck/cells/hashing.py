"""64-bit hashes of text, and look-ups by them. Indexes store these hashes, so the functions never change."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from snoopy_duck.kernels import Array, Utf8, compiled, in_slices, kernel, sort_in_place

SEED = np.uint64(0xCBF29CE484222325)
_ODD = np.uint64(0x9E3779B97F4A7C15)
_ODDER = np.uint64(0xD6E8FEB86659FD93)
_HALF = np.uint64(32)
_MANY = 1 << 16


@compiled
def absorb(state: Any, item: Any) -> Any:
    """The hash state after one more byte or number."""
    state = (state ^ np.uint64(item)) * _ODD
    return state ^ (state >> _HALF)


@compiled
def finish(state: Any) -> Any:
    state = state * _ODDER
    return state ^ (state >> _HALF)


@compiled
def hash_bytes(data: Array, start: int, stop: int) -> Any:
    return _hash_rest(SEED, data[start:stop])


@compiled
def _hash_rest(state: Any, data: Array) -> Any:
    for byte in data:
        state = absorb(state, byte)
    return finish(state)


@kernel
def _hash_all(text: Utf8, out: Array) -> None:
    """Each byte waits for the one before, so three strings are hashed at once for as long as all last."""
    data, offsets, last = text.data, text.offsets, len(out) - 1
    for i in range(0, len(out), 3):
        j, k = min(i + 1, last), min(i + 2, last)
        a, b, c = (
            data[offsets[i] : offsets[i + 1]],
            data[offsets[j] : offsets[j + 1]],
            data[offsets[k] : offsets[k + 1]],
        )
        x, y, z, shared = SEED, SEED, SEED, min(len(a), len(b), len(c))
        for at in range(shared):
            x, y, z = absorb(x, a[at]), absorb(y, b[at]), absorb(z, c[at])
        out[i], out[j], out[k] = _hash_rest(x, a[shared:]), _hash_rest(y, b[shared:]), _hash_rest(z, c[shared:])


def hash_strings(strings: pa.Array | list[str]) -> Array:
    """One uint64 for each string."""
    if isinstance(strings, list):
        strings = pa.array(strings, pa.large_string())
    hashes = np.empty(len(strings), np.uint64)
    text = Utf8.of(strings)
    in_slices(lambda a, b: _hash_all(Utf8(text.offsets[a : b + 1], text.data), hashes[a:b]), len(hashes), _MANY << 2)
    return hashes


@functools.cache
def blank_hash() -> np.uint64:
    """Of "", which is no value. As a constant, it would make an import wait for the compiler."""
    return hash_strings([""])[0]


def hash_order(hashes: Array) -> Array:
    """`argsort`, but quicker on many: a plain sort of the hashes' high bits, with their places in the low ones."""
    if len(hashes) < _MANY:
        return hashes.argsort()
    low = np.uint64((1 << len(hashes).bit_length()) - 1)
    order = hashes & ~low | np.arange(len(hashes), dtype=np.uint64)
    sort_in_place(order)
    ties = np.flatnonzero(order[1:] ^ order[:-1] <= low)
    ties, order = np.union1d(ties, ties + 1), (order & low).view(np.int64)
    order[ties] = order[ties][hashes[order[ties]].argsort()]
    return order


@compiled
def lower_bound(hashes: Array, wanted: Any) -> int:
    """The first place in sorted `hashes` that holds `wanted` or more.

    Hashes are spread evenly, so the search starts at a guess and gallops: few cache misses in a mapped file.
    """
    count = len(hashes)
    low, high = 0, count
    if count > 64:
        at = min(int(float(wanted) / 2.0**64 * count), count - 1)
        at = max(0, min(at + int((float(wanted) - float(hashes[at])) / 2.0**64 * count), count - 1))
        step = 8
        if hashes[at] < wanted:
            while at + step < count and hashes[at + step] < wanted:
                at += step
                step *= 4
            low, high = at + 1, min(at + step, count)
        else:
            while at - step >= 0 and hashes[at - step] >= wanted:
                at -= step
                step *= 4
            low, high = max(at - step, 0), at
    while low < high:
        middle = (low + high) >> 1
        if hashes[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return low


class HashMap(NamedTuple):
    """An open-addressing map from hashes to int32. A key of 0 marks a free slot."""

    keys: Array  # uint64, a power of two long
    items: Array  # int32

    @classmethod
    def of(cls, keys: Array, items: Array) -> HashMap:
        """Of keys that repeat, the first counts."""
        size = 1 << int(2 * len(keys) + 1).bit_length()
        table = cls(np.zeros(size, np.uint64), np.full(size, -1, np.int32))
        _fill(keys, items.astype(np.int32), table)
        return table


@compiled
def _slot(keys: Array, key: Any) -> int:
    mask = len(keys) - 1
    slot = np.int64(key >> _HALF) & mask
    while keys[slot] != 0 and keys[slot] != key:
        slot = (slot + 1) & mask
    return int(slot)


@kernel
def _fill(keys: Array, items: Array, out: HashMap) -> None:
    for i in range(len(keys)):
        slot = _slot(out.keys, keys[i])
        if out.items[slot] < 0:
            out.keys[slot] = keys[i]
            out.items[slot] = items[i]


@compiled
def look_up(table: HashMap, key: Any) -> int:
    """The key's item, or -1."""
    return table.items[_slot(table.keys, key)]

"""Blocking keys: values that may match almost always share one."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from snoopy_duck.cells.hashing import SEED, absorb, finish, hash_bytes
from snoopy_duck.cells.kinds.normalize import decode
from snoopy_duck.cells.vectors.lexicon import MONTH, PLAIN
from snoopy_duck.cells.vectors.words import Words
from snoopy_duck.kernels import Array, compiled, kernel, offsets_of

# A key is 64 bits: a hash (32), how little of the value it stands for (5), and room for the value's number (27).
VALUE_BITS = 27
MOST_VALUES = 1 << VALUE_BITS
_HEAVY_WORDS = 4
_END = 4  # letters of a word's head and tail: a typo in a long word leaves one of them whole
MOST_KEYS = 1 + 3 * _HEAVY_WORDS + 4 + 2 * _END


class BlockingKeys(NamedTuple):
    """Value i has the keys `offsets[i]:offsets[i + 1]`."""

    offsets: Array
    keys: Array  # uint64

    @classmethod
    def concatenate(cls, parts: list[BlockingKeys]) -> BlockingKeys:
        counts = np.concatenate([np.diff(part.offsets) for part in parts])
        return cls(offsets_of(counts), np.concatenate([part.keys for part in parts]))


@compiled
def _key(guard: Any, code: Any, share: float) -> Any:
    lightness = np.uint64(31 * (1 - min(share, 1.0)))
    return finish(absorb(finish(guard), code)) >> np.uint64(32) << np.uint64(32) | lightness << np.uint64(VALUE_BITS)


@compiled
def _skip_letters(data: Array, at: int, limit: int, step: int) -> int:
    """The place `_END` letters from `at` towards `limit`."""
    for _ in range(_END):
        if at != limit:
            at += step
        while at != limit and data[at] & 0xC0 == 0x80:
            at += step
    return at


@compiled
def _without_letter(data: Array, start: int, stop: int, left_out: int) -> Any:
    """The hash of a word less the letter at one place."""
    state = SEED
    for at in range(start, left_out):
        state = absorb(state, data[at])
    for at in range(left_out + decode(data, left_out)[1], stop):
        state = absorb(state, data[at])
    return finish(state)


@compiled
def _outline(words: Words, w: int) -> Any:
    """A word's first and last byte, which typos seldom touch."""
    return np.uint64(words.data[words.start[w]]) << np.uint64(8) | np.uint64(words.data[words.stop[w] - 1])


@compiled
def _heaviest(words: Words, weights: Array, i: int, guard: Any, out: Array) -> tuple[int, float]:
    """Put the value's heaviest words in `out`, in order. Gives their count and the squared weight of all words."""
    count, total = 0, 0.0
    for w in range(words.offsets[i], words.offsets[i + 1]):
        unguarded = words.kind[w] == PLAIN or (words.kind[w] == MONTH and guard == 1)
        if unguarded or words.offsets[i + 1] - words.offsets[i] == 1:
            total += weights[w] ** 2
            at = count
            while at > 0 and weights[out[at - 1]] < weights[w]:
                out[at] = out[at - 1]
                at -= 1
            out[at] = w
            count = min(count + 1, _HEAVY_WORDS)
    return count, total


@kernel
def _keys(words: Words, weights: Array, hashes: Array, guards: Array, out: BlockingKeys) -> None:
    heavy = np.empty(_HEAVY_WORDS + 1, np.int64)
    data, end = words.data, 0
    for i in range(len(hashes)):
        guard = guards[i]
        if guard != hashes[i]:
            count, total = _heaviest(words, weights, i, guard, heavy)
            if guard != 1:  # all values with these numbers
                out.keys[end] = _key(guard, guard, 0.0)
                end += 1
            for a in range(count):
                w = heavy[a]
                share = weights[w] ** 2 / total
                if a and share < 0.06:
                    break
                out.keys[end] = _key(guard, words.hash[w], share)
                end += 1
                start, stop = words.start[w], words.stop[w]
                head = _skip_letters(data, start, stop, 1)
                if head < stop and (a == 0 or share >= 0.25):
                    tail = _skip_letters(data, stop, start, -1)
                    out.keys[end] = _key(guard, hash_bytes(data, start, head), share * 0.8)
                    out.keys[end + 1] = _key(guard, hash_bytes(data, tail, stop), share * 0.8)
                    end += 2
                if a == 0 and share >= 0.7 and _skip_letters(data, head, stop, 1) == stop and stop - start > 3:
                    for at in range(start, stop):  # a short word: two that are one typo apart share one of these
                        if data[at] & 0xC0 != 0x80:
                            out.keys[end] = _key(guard, _without_letter(data, start, stop, at), share * 0.8)
                            end += 1
                for b in range(a if a < 3 else 0):  # two common words are rare together
                    other = heavy[b]
                    both = share + weights[other] ** 2 / total
                    if a == 1:
                        out.keys[end] = _key(guard, words.hash[w] + _outline(words, other), both)
                        out.keys[end + 1] = _key(guard, words.hash[other] + _outline(words, w), both)
                    else:
                        out.keys[end] = _key(guard, words.hash[w] + words.hash[other], both)
                    end += 1 + (a == 1)
        out.offsets[i + 1] = end


def keys_of(words: Words, weights: Array, hashes: Array, guards: Array) -> BlockingKeys:
    """For each value: its heaviest words, their pairs, and the parts that a typo leaves; each with the guard."""
    out = BlockingKeys(np.zeros(len(hashes) + 1, np.int64), np.empty(len(hashes) * MOST_KEYS, np.uint64))
    _keys(words, weights, hashes, guards, out)
    return BlockingKeys(out.offsets, out.keys[: out.offsets[-1]].copy())

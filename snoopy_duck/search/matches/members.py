"""Find values among the sorted members of a column. Most that are asked for are not there, and a sieve says so."""

from __future__ import annotations

import numpy as np

from snoopy_duck.kernels import Array, compiled

SIEVE_WORDS = 4  # of uint64 that `sift` needs, for each value that will be asked for


@compiled
def sift(items: Array, start: int, stop: int, asked: int, out_sieve: Array) -> int:
    """Set a bit for each item of a stretch, by its low bits. Gives the mask of the words in use.

    A stretch that is far longer than the `asked` values is not worth that, and lets all through.
    """
    words = 1
    if stop - start > 2 * SIEVE_WORDS * asked:
        out_sieve[0] = ~np.uint64(0)
        return 0
    while 4 * words < stop - start:
        words *= 2
    for word in range(words):
        out_sieve[word] = 0
    for at in range(start, stop):
        out_sieve[items[at] >> 6 & words - 1] |= np.uint64(1) << np.uint64(items[at] & 63)
    return words - 1


@compiled
def place(items: Array, start: int, stop: int, sieve: Array, mask: int, item: int) -> int:
    """Where a sorted and sifted stretch holds the item, or -1."""
    if not sieve[np.uint64(item >> 6 & mask)] >> np.uint64(item & 63) & np.uint64(1):
        return -1
    size = stop - start
    while size > 1:
        half = size >> 1
        start = start + half if items[start + half] <= item else start
        size -= half
    return start if items[start] == item else -1

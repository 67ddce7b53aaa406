"""Use all cores. Threads will do, since kernels, Arrow and NumPy release the GIL."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import pyarrow as pa

from snoopy_duck.kernels.arrays import Array
from snoopy_duck.kernels.strings import Utf8
from snoopy_duck.machine import background, threads

S = TypeVar("S")
T = TypeVar("T")

_SORTED_ALONE = 1 << 18


def in_slices(work: Callable[[int, int], T], count: int, step: int) -> list[T]:
    """`work(start, stop)` for each slice of `range(count)`, on all cores; the results in order."""
    if count <= step:
        return [work(0, count)]
    with ThreadPoolExecutor(threads()) as pool:
        return list(pool.map(lambda start: work(start, min(start + step, count)), range(0, count, step)))


def in_halves(work: Callable[[int, int], T], count: int, step: int) -> list[T]:
    """`in_slices` for work that mostly waits for memory: even a millisecond of it is worth a second thread."""
    if not 1 < count <= step:
        return in_slices(work, count, step)
    return side_by_side(lambda bounds: work(*bounds), [(0, count // 2), (count // 2, count)])


def sort_in_place(numbers: Array) -> None:
    """On up to four cores."""
    share = max(-(-len(numbers) // min(threads(), 4)), _SORTED_ALONE)
    for start in range(0, len(numbers) - share, share):
        numbers[start:].partition(share)
    in_slices(lambda start, stop: numbers[start:stop].sort(), len(numbers), share)


def taken(strings: pa.Array, rows: Array) -> pa.Array:
    """`take` of a large_string array without NULLs, on all cores."""
    text = Utf8.of(strings)
    return Utf8.concatenate(in_slices(lambda start, stop: text.take(rows[start:stop]), len(rows), 1 << 17)).to_arrow()


def side_by_side(work: Callable[[S], T], items: Sequence[S]) -> list[T]:
    """`work` on each of a few items that take a millisecond or so, the later half on a thread that is kept ready."""
    if len(items) < 2 or threads() < 2:
        return [*map(work, items)]
    half = (len(items) + 1) // 2
    later = background().submit(lambda: [*map(work, items[half:])])
    earlier = [*map(work, items[:half])]
    return earlier + ([*map(work, items[half:])] if later.cancel() else later.result())

"""Strings and lists as flat arrays, which is how kernels see them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Array = NDArray[Any]


class Utf8(NamedTuple):
    """Strings as a kernel sees them: string i is `data[offsets[i]:offsets[i + 1]]`."""

    offsets: Array  # int64
    data: Array  # uint8

    @classmethod
    def of(cls, strings: pa.Array) -> Utf8:
        """The buffers of a large_string array without NULLs, not copied."""
        _, offsets, data = strings.buffers()
        if not len(strings):
            return cls(np.zeros(1, np.int64), np.zeros(0, np.uint8))
        return cls(
            np.frombuffer(offsets, np.int64, len(strings) + 1, strings.offset * 8), np.frombuffer(data or b"", np.uint8)
        )

    def to_arrow(self) -> pa.Array:
        return pa.LargeStringArray.from_buffers(
            len(self.offsets) - 1, pa.py_buffer(self.offsets), pa.py_buffer(self.data)
        )


def offsets_of(counts: Array) -> Array:
    """Where each run starts, and the last one ends, for runs of these lengths."""
    offsets = np.zeros(len(counts) + 1, np.int64)
    counts.cumsum(out=offsets[1:])
    return offsets


def owners_of(offsets: Array) -> Array:
    """For each item, the number of the run that holds it."""
    return np.arange(len(offsets) - 1, dtype=np.int32).repeat(offsets[1:] - offsets[:-1])


def ranges(starts: Array, stops: Array) -> Array:
    """All of `range(start, stop)` for each pair, one after another."""
    offsets = offsets_of(stops - starts)
    return np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], stops - starts)

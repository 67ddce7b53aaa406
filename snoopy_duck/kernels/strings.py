"""Strings as flat arrays. For a few dozen, the methods here take a fifth of the time of a call into Arrow."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from snoopy_duck.kernels.arrays import Array
from snoopy_duck.kernels.jit import kernel

_SMALL, _LARGE = pa.string(), pa.large_string()


class Utf8(NamedTuple):
    """String i is `data[offsets[i]:offsets[i + 1]]`."""

    offsets: Array  # int64, or int32 if it is `of` a plain string array
    data: Array  # uint8

    @classmethod
    def of(cls, strings: pa.Array) -> Utf8:
        """The buffers of a string or large_string array without NULLs, not copied."""
        count, (_, offsets, data) = len(strings), strings.buffers()
        if not count:
            return cls(np.zeros(1, np.int64), np.zeros(0, np.uint8))
        kind = np.int32 if strings.type.id == _SMALL.id else np.int64
        return cls(
            np.frombuffer(offsets, kind, strings.offset + count + 1)[-count - 1 :], np.frombuffer(data or b"", np.uint8)
        )

    @classmethod
    def concatenate(cls, parts: Sequence[Utf8]) -> Utf8:
        """Of parts whose data hold their strings and no more."""
        if len(parts) == 1:
            return parts[0]
        offsets, size = [np.zeros(1, np.int64)], 0
        for part in parts:
            offsets.append(part.offsets[1:] + size)
            size += len(part.data)
        return cls(np.concatenate(offsets), np.concatenate([part.data for part in parts]))

    def take(self, rows: Array) -> Utf8:
        return Utf8(*_take(self, rows.astype(np.int64, copy=False)))

    def to_arrow(self, kind: pa.DataType = _LARGE) -> pa.Array:
        small = kind.id == _SMALL.id
        if small and len(self.data) >= 2**31:
            return self.to_arrow().cast(kind)  # it raises if they do not fit
        offsets = self.offsets.astype(np.int32 if small else np.int64, copy=False)
        return pa.Array.from_buffers(kind, len(offsets) - 1, [None, pa.py_buffer(offsets), pa.py_buffer(self.data)])


@kernel
def _take(text: Utf8, rows: Array) -> tuple[Array, Array]:
    offsets = np.zeros(len(rows) + 1, np.int64)
    for i in range(len(rows)):
        offsets[i + 1] = offsets[i] + text.offsets[rows[i] + 1] - text.offsets[rows[i]]
    data = np.empty(offsets[-1], np.uint8)
    for i in range(len(rows)):
        source, target = text.data[text.offsets[rows[i]] :], data[offsets[i] : offsets[i + 1]]
        for at in range(len(target)):
            target[at] = source[at]
    return offsets, data

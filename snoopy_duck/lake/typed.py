"""Whole numbers and dates lose their repeats by sorting, before they become text."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from snoopy_duck.kernels import Array

_LEAST_WAITING, _MOST_DISTINCT, _SLICE = 1 << 20, 1 << 22, 1 << 18
_DENSE = 8  # a batch whose range is at most so many times its length needs no sort


def sortable(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_date(kind) or pa.types.is_timestamp(kind)


class TypedSet:
    """The distinct cells of batches of one `sortable` type."""

    def __init__(self, kind: pa.DataType) -> None:
        self.type, self.repeats = kind, 0
        self._bits = pa.from_numpy_dtype(np.dtype(f"i{kind.byte_width}"))
        self._sorted: Array = np.zeros(0, f"i{kind.byte_width}")
        self._waiting: list[Array] = []

    @property
    def full(self) -> bool:
        return len(self._sorted) > _MOST_DISTINCT

    def add(self, cells: pa.Array) -> None:
        numbers = cells.drop_null().view(self._bits).to_numpy()
        if len(numbers) and (span := int(numbers.max()) - (least := int(numbers.min()))) < _DENSE * len(numbers):
            present = np.zeros(span + 1, np.bool_)
            present[numbers.astype(np.int64, copy=False) - least] = True
            numbers = (np.flatnonzero(present) + least).astype(numbers.dtype)
            self.repeats += len(cells) - cells.null_count - len(numbers)
        self._waiting.append(numbers)
        if sum(map(len, self._waiting)) > max(_LEAST_WAITING, len(self._sorted)):
            self._merge()

    def drain(self) -> Iterator[pa.Array]:
        """The distinct cells, in slices. `repeats` then counts all others."""
        self._merge()
        for start in range(0, len(self._sorted), _SLICE):
            yield pa.array(self._sorted[start : start + _SLICE]).view(self.type)

    def _merge(self) -> None:
        cells, self._waiting = np.concatenate([self._sorted, *self._waiting]), []
        cells.sort()
        new = np.ones(len(cells), np.bool_)
        np.not_equal(cells[1:], cells[:-1], out=new[1:])
        self._sorted = cells[new]
        self.repeats += len(cells) - len(self._sorted)

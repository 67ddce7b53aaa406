"""What a query's own values say: what they look like, and how many of them any column would hold by chance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.columns import Columns, Lists
from snoopy_duck.cells.distinct import numbered
from snoopy_duck.cells.text import TEXT
from snoopy_duck.kernels import Array, Utf8, offsets_of, owners_of
from snoopy_duck.search.overlaps import samples

_SAMPLE = 2048
_CODE_LENGTH = 4  # longer strings of letters do not meet by chance


class Shapes(NamedTuple):
    """An item for each query, from a sample of its values."""

    lettered: Array  # the share of values that hold a letter
    mixed: Array  # that hold a letter and a digit
    whole: Array  # that are whole numbers
    dated: Array
    length: Array  # the mean, in bytes
    spread: Array  # the standard deviation of the lengths
    words: Array  # the mean count
    least: Array  # of the whole numbers; 0 without any
    most: Array
    round: Array  # the share of values that end in 0


class Sample:
    def __init__(self, columns: Columns) -> None:
        self._offsets, self._values = samples(columns, _SAMPLE)
        self._counts = self._offsets[1:] - self._offsets[:-1]
        self._keys, self.shapes = columns.keys, self._shapes()
        # For each column: whether another may hold its values by chance.
        self.guessable = (self.shapes.lettered < 0.5) | (self.shapes.length <= _CODE_LENGTH)

    def _mean(self, of_value: Array) -> Array:
        return np.add.reduceat(of_value, self._offsets[:-1], dtype=np.float64) / self._counts

    def _shapes(self) -> Shapes:
        text = Utf8.of(self._values)
        data, starts = text.data[text.offsets[0] : text.offsets[-1]], text.offsets[:-1] - text.offsets[0]
        lengths = text.offsets[1:] - text.offsets[:-1]
        classes = np.stack([(data >= ord("0")) & (data <= ord("9")), data >= ord("a"), data == ord(" ")])
        digits, letters, spaces = np.add.reduceat(classes, starts, axis=1, dtype=np.int64)
        whole = digits == lengths
        numbers = np.zeros(len(lengths))
        numbers[whole] = self._values.filter(whole).cast(pa.float64()).to_numpy().clip(max=1e18)
        dated = (letters == 0) & (lengths >= 10) & ~whole
        dated[dated] = (data[starts[dated] + 4] == ord("-")) & (data[starts[dated] + 7] == ord("-"))
        length, most = self._mean(lengths), np.maximum.reduceat(numbers, self._offsets[:-1])
        return Shapes(
            lettered=self._mean(letters > 0),
            mixed=self._mean((letters > 0) & (digits > 0)),
            whole=self._mean(whole),
            dated=self._mean(dated),
            length=length,
            spread=np.sqrt(np.maximum(self._mean(lengths**2) - length**2, 0)),
            words=1 + self._mean(spaces),
            least=np.minimum(np.minimum.reduceat(np.where(whole, numbers, np.inf), self._offsets[:-1]), most),
            most=most,
            round=self._mean(data[starts + lengths - 1] == ord("0")),
        )

    def decoys(self) -> Columns:
        """For each column, its sample's values, each with the last character of another.

        A decoy looks like the column's values and means nothing. So a run of numbers or days holds nearly all decoys,
        and a list of 45% of all three-letter codes about half.
        """
        owner, places = owners_of(self._offsets), np.arange(len(self._values))
        others = np.where(places == self._offsets[owner], self._offsets[owner + 1], places) - 1
        starts, ends = pc.utf8_slice_codeunits(self._values, 0, -1), pc.utf8_slice_codeunits(self._values, -1)
        found = numbered(pc.binary_join_element_wise(starts, ends.take(others), pa.scalar("", TEXT)))
        owner, items = np.divmod(np.unique(owner.astype(np.int64) << 32 | found.of_spelling), 1 << 32)
        members = Lists(offsets_of(np.bincount(owner)), items.astype(np.int32))
        return Columns(found.values, members, found.values, members.items, self._keys)

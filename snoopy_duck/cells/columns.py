"""Many columns over one shared set of distinct values."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.distinct import distinct_spellings, distinct_values, pick_spellings
from snoopy_duck.cells.hashing import hash_strings
from snoopy_duck.cells.kernel import Array, kernel, offsets_of, owners_of
from snoopy_duck.cells.normalize import normalize
from snoopy_duck.cells.text import TEXT


class Lists(NamedTuple):
    """List i is `items[offsets[i]:offsets[i + 1]]`."""

    offsets: Array  # int64
    items: Array  # int32

    def transposed(self, width: int) -> Lists:
        """For each of `width` items, the lists that hold it, in order."""
        holders = owners_of(self.offsets)[_grouped(self.items, width)]
        return Lists(offsets_of(np.bincount(self.items, minlength=width)), holders)


class Columns(NamedTuple):
    """Columns that point into their distinct values, so that each value is embedded and looked up once."""

    values: pa.Array  # normalised, sorted by hash
    members: Lists  # each column's values, ascending
    spellings: pa.Array
    spelled: Array  # int32, beside `members.items`: how that column spells the value

    @classmethod
    def of(cls, value_sets: pa.Array | pa.ChunkedArray) -> Columns:
        """From lists that hold one spelling for each value, as `distinct.value_sets` makes them."""
        offsets = offsets_of(pc.list_value_length(value_sets).to_numpy())
        flat = pc.list_flatten(value_sets)
        flat = flat if flat.type == TEXT else flat.cast(TEXT)
        spellings, spelled = distinct_spellings(flat.combine_chunks() if isinstance(flat, pa.ChunkedArray) else flat)
        del flat
        distinct = distinct_values(spellings)
        items = distinct.of_spelling[spelled]
        if items.min(initial=0) < 0:
            raise ValueError("A value set holds a blank cell.")
        order = _grouped(items, len(distinct.values))
        order = order[_grouped(owners_of(offsets)[order], len(offsets) - 1)]
        return cls(distinct.values, Lists(offsets, items[order]), spellings, spelled[order])

    @classmethod
    def of_cells(cls, cells: pa.Array) -> Columns:
        """From the large_string cells of a single column."""
        cells = cells.unique() if len(cells) > 4096 else cells
        cells = cells.drop_null() if cells.null_count else cells
        values = normalize(cells)
        hashes = hash_strings(values)
        picked = pick_spellings(cells, hashes, np.array([0, len(cells)]))[1]
        picked = picked[hashes[picked].argsort()]
        members = Lists(np.array([0, len(picked)]), np.arange(len(picked), dtype=np.int32))
        return cls(values.take(picked), members, cells, picked.astype(np.int32))


@kernel
def _grouped(groups: Array, count: int) -> Array:
    """A stable argsort of numbers below `count`, by counting."""
    places = np.zeros(count + 1, np.int32)
    for group in groups:
        places[group + 1] += 1
    for group in range(count):
        places[group + 1] += places[group]
    order = np.empty(len(groups), np.int32)
    for i in range(len(groups)):
        order[places[groups[i]]] = i
        places[groups[i]] += 1
    return order

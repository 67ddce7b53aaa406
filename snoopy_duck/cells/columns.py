"""Many columns over one shared set of distinct values."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells import distinct
from snoopy_duck.cells.kinds import forms
from snoopy_duck.cells.kinds.canonical import DECIDE, asked_codes, restyled
from snoopy_duck.cells.kinds.key_kinds import KIND_BITS, Key
from snoopy_duck.cells.kinds.values import VERSION, read_cells
from snoopy_duck.cells.text import TEXT
from snoopy_duck.kernels import Array, kernel, offsets_of, owners_of

_FIRST = 4096  # cells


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
    keys: Array  # uint8: for each column, the code of its `Key`

    @classmethod
    def of(cls, value_sets: pa.Array | pa.ChunkedArray, keys: Array | None = None, version: int = VERSION) -> Columns:
        """From lists that hold one spelling for each value, and their keys, as `distinct.value_sets` makes them.

        `version` is the normalisation of the index that they are for.
        """
        offsets = offsets_of(pc.list_value_length(value_sets).to_numpy())
        flat = pc.list_flatten(value_sets)
        flat = flat if flat.type == TEXT else flat.cast(TEXT)
        flat = flat.combine_chunks() if isinstance(flat, pa.ChunkedArray) else flat
        if keys is None or version != VERSION:
            offsets, flat, *_, keys, _ = distinct.value_sets(flat, offsets, np.full(len(offsets) - 1, DECIDE), version)
        spellings, spelled = distinct.distinct_spellings(flat)
        del flat
        read, owners, read_as = read_cells(spellings, version=version), owners_of(offsets), spelled
        values = read.values
        if (styled := read.hints & forms.STYLED != 0).any():  # one spelling may be two values, in two columns
            rows = np.flatnonzero(styled[spelled])
            changed, others = restyled(spellings.take(spelled[rows]), keys[owners[rows]] >> KIND_BITS)
            read_as = spelled.copy()
            read_as[rows[changed]] = len(values) + np.arange(len(changed))
            unused = np.bincount(read_as, minlength=len(values))[: len(values)] == 0
            values = pa.concat_arrays([pc.if_else(unused, forms.text(""), values), others])
        del read
        found = distinct.numbered(values)
        items = found.of_spelling[read_as]
        if items.min(initial=0) < 0:
            raise ValueError("A value set holds a blank cell.")
        order = _grouped(items, len(found.values))
        order = order[_grouped(owners[order], len(offsets) - 1)]
        return cls(found.values, Lists(offsets, items[order]), spellings, spelled[order], np.asarray(keys, np.uint8))

    @classmethod
    def of_cells(cls, cells: pa.Array, key_kind: Key | str | None = None, version: int = VERSION) -> Columns:
        """From the large_string cells of a single column. `key_kind` overrules what is decided about it."""
        if len(cells) > _FIRST and len(cells[:_FIRST].unique()) < _FIRST:  # else they may well be distinct already
            cells = cells.unique()
        found = distinct.value_sets(cells, np.array([0, len(cells)]), asked_codes([key_kind]), version, by_hash=True)
        each = np.arange(len(found.values), dtype=np.int32)
        return cls(found.values, Lists(found.offsets, each), found.spellings, each, found.keys)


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

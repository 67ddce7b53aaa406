"""A column as the match step sees it: spellings, their values, and keys. A key is a value within a group."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.distinct import distinct_spellings, numbered
from snoopy_duck.cells.hashing import hash_strings
from snoopy_duck.cells.kinds.canonical import Canonical
from snoopy_duck.cells.text import as_text
from snoopy_duck.kernels import Array

_SPREAD = np.uint64(0x9E3779B97F4A7C15)  # odd, so that no two groups share a salt


class Written(NamedTuple):
    """A column before it is read."""

    spellings: pa.Array  # distinct
    spelling: Array  # of each cell
    groups: Array | None  # of each cell

    @classmethod
    def of(cls, cells: Any, groups: Array | None = None) -> Written:
        spellings, spelling = distinct_spellings(as_text(cells).fill_null(""))
        return cls(spellings, spelling, None if groups is None else np.asarray(groups, np.int64))


class Column(NamedTuple):
    kind: str
    spellings: pa.Array  # once in each group, sorted by key; without those that are no value
    key: Array  # of each spelling
    values: pa.Array  # distinct
    readings: pa.Array  # for each value, a spelling as it is read
    value: Array  # of each key: its row in `values`
    group: Array  # of each key
    hash: Array  # of each key, sorted
    unique: bool  # no spelling stands twice in a group


def salt(groups: Array) -> Array:
    """What a group changes in a hash. Nothing for group 0."""
    return groups.astype(np.uint64) * _SPREAD


def column_of(written: Written, read: pa.Array, canonical: Canonical) -> Column:
    """`read` is the text that each spelling is read as, and `canonical` holds its value."""
    (spellings, spelling, groups), found = written, numbered(canonical.values)
    kept = found.of_spelling[spelling] >= 0
    if groups is None:
        spelling = np.flatnonzero(found.of_spelling >= 0)
        groups = np.zeros(len(spelling), np.int64)
    else:
        kept &= groups >= 0
        spelling, groups = spelling[kept], groups[kept]
        firsts = np.unique(hash_strings(spellings)[spelling] ^ salt(groups), return_index=True)[1]
        spelling, groups = spelling[firsts], groups[firsts]
    value = found.of_spelling[spelling]
    hashes = hash_strings(found.values)[value] ^ salt(groups)
    order = np.argsort(hashes)
    opens = np.ones(len(order), np.bool_)
    opens[1:] = np.diff(hashes[order]) != 0
    firsts = order[opens]
    return Column(
        kind=canonical.key.kind,
        spellings=spellings.take(spelling[order]),
        key=np.cumsum(opens) - 1,
        values=found.values,
        readings=_one_of_each(read, found.of_spelling) if canonical.key.kind == "name" else found.values,
        value=value[firsts],
        group=groups[firsts],
        hash=hashes[firsts],
        unique=len(spelling) == int(kept.sum()),
    )


def _one_of_each(read: pa.Array, value: Array) -> pa.Array:
    """The least spelling of each value, so that row order changes nothing."""
    order = pc.sort_indices(pa.table([value, read], ["value", "read"]), [("value", "ascending"), ("read", "ascending")])
    return read.take(order.filter(np.diff(value[order], prepend=-1) > 0))


def equal_keys(left: Column, right: Column) -> Array:
    """For each left key, the equal right key, or -1."""
    if not len(right.hash):
        return np.full(len(left.hash), -1)
    rows = np.minimum(np.searchsorted(right.hash, left.hash), len(right.hash) - 1)
    return np.where(right.hash[rows] == left.hash, rows, -1)

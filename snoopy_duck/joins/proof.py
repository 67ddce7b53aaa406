"""The index holds sets of values, not rows. What it proposes about rows is proved here, on a bounded read."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections import OrderedDict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from snoopy_duck.cells.hashing import blank_hash, hash_strings
from snoopy_duck.cells.kinds.canonical import canonical
from snoopy_duck.cells.text import as_text
from snoopy_duck.errors import NoColumn
from snoopy_duck.joins.making.keys import positions
from snoopy_duck.joins.making.locate import locate
from snoopy_duck.joins.partners.match import matching
from snoopy_duck.kernels import Array
from snoopy_duck.lake import nested
from snoopy_duck.lake.limits import MIB
from snoopy_duck.lake.read import read_batches
from snoopy_duck.store.snapshot import Snapshot

MOST_ROWS, _MOST_BYTES = 500_000, 96 * MIB
_KEPT_BYTES, _KEPT_TABLES = 192 * MIB, 256
_MIX = np.uint64(0x9E3779B97F4A7C15)


class HeadColumn(NamedTuple):
    spellings: pa.Array  # distinct
    of_row: Array
    values: Array  # for each spelling, the hash of its value


class Head:
    """A table's first rows."""

    def __init__(self, table: pa.Table, whole: bool = True, notes: Sequence[str] = ()) -> None:
        self.table, self.whole, self.notes = table.slice(0, MOST_ROWS), whole and len(table) <= MOST_ROWS, notes
        self._cells: dict[str, HeadColumn] = {}
        self._repeats: dict[frozenset[str], float] = {}

    def cells(self, name: str) -> HeadColumn:
        if name not in self._cells:
            column = nested.flat_columns(self.table).get(name)
            if column is None or len(column) != len(self.table):
                raise NoColumn(f"{name!r} is gone, or lies in a list")
            found = as_text(column).fill_null("").dictionary_encode()
            values = hash_strings(canonical(found.dictionary).values)
            self._cells[name] = HeadColumn(found.dictionary, found.indices.to_numpy(), values)
        return self._cells[name]

    def values(self, name: str) -> Array:
        cells = self.cells(name)
        return cells.values[cells.of_row]

    def repeats(self, names: Sequence[str]) -> float:
        """Of the rows that have this key, the share that repeat an earlier one's."""
        if (key := frozenset(names)) not in self._repeats:
            columns = [self.values(name) for name in names]
            hashes = np.sort(_mixed(columns)[_filled(columns)])
            self._repeats[key] = np.count_nonzero(hashes[1:] == hashes[:-1]) / max(len(hashes), 1)
        return self._repeats[key]


class Proof(NamedTuple):
    keys: int  # distinct, on the left
    found: int  # of those, with a partner
    their_keys: int
    possible: int  # left keys of which each part is in its right column
    their_possible: int
    by_chance: float  # the share of the possible keys that have a partner once their parts are shuffled
    examples: list[dict[str, str]]


_heads: OrderedDict[tuple[str, ...], tuple[Head, int]] = OrderedDict()
_keeping = threading.Lock()


def head_of(snapshot: Snapshot, source: str) -> Head:
    """The latest few are kept, since the tables of one database propose the same partners."""
    found = locate(snapshot, source, lake_first=False)
    key = (snapshot.state.token, source, found.fingerprint)
    with _keeping:
        if key in _heads:
            _heads.move_to_end(key)
            return _heads[key][0]
    batches, rows, size = [], 0, 0
    with contextlib.closing(read_batches(source, options=found.options)) as stream:  # type: ignore[type-var]
        for batch in stream:
            batches.append(batch)
            rows, size = rows + len(batch), size + batch.get_total_buffer_size()
            if rows > MOST_ROWS or size > _MOST_BYTES:
                break
        head = Head(pa.Table.from_batches(batches), next(stream, None) is None, found.notes)
    with _keeping:
        _heads[key] = head, size
        while len(_heads) > _KEPT_TABLES or sum(size for _, size in _heads.values()) > _KEPT_BYTES:
            _heads.popitem(last=False)
    return head


def in_terms_of(ours: HeadColumn, theirs: HeadColumn, expected: float) -> Array:
    """For each left spelling, the hash of its partner's value, or else of its own.

    The match step runs only if equal values fall well short of the `expected` share, which a search found.
    """
    distinct = np.unique(ours.values[ours.values != blank_hash()])
    if np.count_nonzero(np.isin(distinct, theirs.values)) >= 0.9 * expected * len(distinct):
        return ours.values
    pairs, values = matching(ours.spellings, theirs.spellings).pairs, ours.values.copy()
    partners = theirs.values[positions(pairs["right_value"], theirs.spellings)]
    values[positions(pairs["left_value"], ours.spellings)] = partners
    return values


def prove(ours: Sequence[HeadColumn], theirs: Sequence[HeadColumn]) -> Proof:
    """How the keys of two tables meet. The left values are `in_terms_of` the right ones."""
    (our_rows, left), (their_rows, right) = _distinct(ours), _distinct(theirs)
    keys, their_keys = _mixed(left), _mixed(right)  # sorted
    found = np.flatnonzero(_among(keys, their_keys))

    def possible(columns: list[Array], others: Sequence[HeadColumn]) -> Array:
        held = (_among(column, np.sort(other.values)) for column, other in zip(columns, others, strict=True))
        return functools.reduce(np.logical_and, held)

    likely, chance = possible(left, theirs), 0.0
    left = [column[likely] for column in left]
    for at in range(1 if len(left) == 2 else len(left)):
        # The keys stand in the order of their hashes, so a neighbour's part is a random one.
        shuffled = _mixed([*left[:at], np.roll(left[at], 1), *left[at + 1 :]])
        chance = max(chance, np.count_nonzero(_among(shuffled, their_keys)) / max(len(shuffled), 1))

    def spelled(columns: Sequence[HeadColumn], row: int) -> str:
        return ", ".join(cells.spellings[cells.of_row[row]].as_py() for cells in columns)

    examples = [
        {"query_value": spelled(ours, our_rows[at]), "lake_value": spelled(theirs, their_rows[its])}
        for at, its in zip(found[:3], their_keys.searchsorted(keys[found[:3]]), strict=True)
    ]
    their_possible = int(possible(right, ours).sum())
    return Proof(len(keys), len(found), len(their_keys), int(likely.sum()), their_possible, chance, examples)


def translation(values: Array, start: HeadColumn, end: HeadColumn) -> pa.Array | None:
    """For each of these values of `start`, the cell of `end` in its rows, or NULL. None unless it determines one.

    Cells count as they are written, since a second spelling on either side would double the rows of a join.
    """
    rows = np.flatnonzero(start.values[start.of_row] != blank_hash())
    starts, ends = np.divmod(np.unique(start.of_row[rows].astype(np.int64) << 32 | end.of_row[rows]), 1 << 32)
    known, order = np.unique(start.values[starts], return_index=True)
    if len(known) < len(starts) or not len(known):
        return None
    places = ends[order].take(known.searchsorted(values), mode="clip")
    return end.spellings.take(pa.array(places, mask=~_among(values, known) | (end.values[places] == blank_hash())))


def _distinct(columns: Sequence[HeadColumn]) -> tuple[Array, list[Array]]:
    """A row for each distinct key, in the order of the keys' hashes, and its parts."""
    values = [cells.values[cells.of_row] for cells in columns]
    rows = np.flatnonzero(_filled(values))
    rows = rows[np.unique(_mixed(values)[rows], return_index=True)[1]]
    return rows, [column[rows] for column in values]


def _filled(columns: Sequence[Array]) -> Array:
    return functools.reduce(np.logical_and, (column != blank_hash() for column in columns))


def _mixed(columns: Sequence[Array]) -> Array:
    return functools.reduce(lambda mixed, column: mixed * _MIX + column, columns)


def _among(hashes: Array, ordered: Array) -> Array:
    if not len(ordered):
        return np.zeros(len(hashes), np.bool_)
    return ordered.take(ordered.searchsorted(hashes), mode="clip") == hashes

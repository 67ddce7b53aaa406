"""The few columns worth judging for a query. Hundreds of id columns hold all its values, so names and place choose."""

from __future__ import annotations

import functools
import threading
import weakref
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from snoopy_duck.joins.judge import naming
from snoopy_duck.joins.judge.directory import OUTSIDE, Directory, Table
from snoopy_duck.kernels import Array
from snoopy_duck.search.overlaps import Shared
from snoopy_duck.store.snapshot import Snapshot

_LEAST_SHARE, _MANY = 0.2, 20  # a candidate shares this much of either column, or this many values
_NO_WORD = 0


class Query(NamedTuple):
    table: Table
    column: str
    size: int  # distinct values
    rows: int  # cells that hold one


class Candidates(NamedTuple):
    """Pairs of a query and a lake column, by query."""

    query: Array
    column: Array
    matched: Array
    equal: Array
    promise: Array  # the rough score that chose it
    declared: Array  # bool: a database declares this key, in either direction


class Chooser:
    def __init__(self, directory: Directory) -> None:
        self.directory = directory
        self._column_words = _Hashes(len(directory.names), lambda name: _subject(directory.names[name]))
        self._table_words = _Hashes(
            len(directory.sources), lambda table: naming.table_subject(naming.split_source(directory.sources[table])[2])
        )

    def choose(
        self, number: int, query: Query, lettered: bool, column: Array, shared: Shared, count: int
    ) -> Candidates:
        """The `count` most promising of the columns that share values with the query, outside its own table."""
        directory, matched = self.directory, shared.matched
        sizes, tables = directory.sizes[column], directory.table_of[column]
        enough = (matched >= _LEAST_SHARE * np.minimum(sizes, query.size)) | (matched >= _MANY)
        declared = np.isin(column, self._declared(query), kind="sort")
        (kept,) = ((enough | declared) & (tables != query.table.number) & (tables != OUTSIDE)).nonzero()
        sizes, tables, matched = sizes[kept], tables[kept], matched[kept]

        promise = 3 * matched / query.size + np.minimum(matched / sizes, 1) + 100 * declared[kept]
        promise += (sizes >= 0.99 * directory.rows[column[kept]]) + (0.5 * np.log(matched) if lettered else 0)
        if (place := query.table.neighbourhood) != OUTSIDE:
            promise += (directory.neighbourhoods[tables] == place) * max(6 - np.log(directory.crowds[place]), 1)
        promise += self._by_name(query, column[kept], tables)
        (best,) = (promise >= (np.partition(promise, -count)[-count] if len(kept) > count else 0)).nonzero()
        best = best[np.lexsort((column[kept[best]], -promise[best]))[:count]]
        kept = kept[best]
        facts = (column[kept], shared.matched[kept], shared.equal[kept], promise[best], declared[kept])
        return Candidates(np.full(len(kept), number), *facts)

    def _by_name(self, query: Query, column: Array, tables: Array) -> Array:
        ours, our_table = _hashes(_subject(query.column)), _hashes(query.table.subject)
        theirs, their_tables = self._column_words[self.directory.name_of[column]], self._table_words[tables]
        return 2 * _agree(ours, theirs) + 2.5 * _agree(ours, their_tables) + 1.5 * _agree(our_table, theirs)

    def _declared(self, query: Query) -> list[int]:
        directory = self.directory
        return [
            column
            for source, name in directory.declared.get((query.table.source or "", query.column.lower()), ())
            if source in directory.numbers
            for column in directory.columns_of(directory.numbers[source])
            if directory.name(column).lower() == name
        ]


_choosers: weakref.WeakKeyDictionary[Snapshot, Chooser] = weakref.WeakKeyDictionary()
_building = threading.Lock()


def chooser_of(snapshot: Snapshot) -> Chooser:
    """One for each state of an index, since it reads the catalog and remembers names."""
    with _building:
        if snapshot not in _choosers:
            _choosers[snapshot] = Chooser(Directory(snapshot))
        return _choosers[snapshot]


def _subject(name: str) -> naming.NameWords:
    """Without the table at hand, a word of one or two letters is taken for a prefix."""
    words = naming.label(name).subject
    return words[1:] if len(words) > 1 and len(words[0]) <= 2 else words


@functools.lru_cache(1 << 12)
def _hashes(words: naming.NameWords) -> tuple[int, int, int]:
    """Of the whole subject, its last word and its first letters."""
    whole = "".join(words)
    return (hash(whole) | 2, hash(words[-1]) | 2, hash(whole[:4]) | 2) if words else (_NO_WORD,) * 3


def _agree(ours: tuple[int, int, int], theirs: Array) -> Array:
    if ours[0] == _NO_WORD:
        return np.zeros(len(theirs))
    same = theirs == ours
    return np.maximum(same[:, 0], 0.6 * (same[:, 1] | same[:, 2]))


class _Hashes:
    """`_hashes` of many names, each read when it is first needed."""

    def __init__(self, count: int, words: Callable[[int], naming.NameWords]) -> None:
        self._known, self._hashes, self._words = np.zeros(count, np.bool_), np.zeros((count, 3), np.int64), words

    def __getitem__(self, numbers: Array) -> Array:
        missing = numbers[~self._known[numbers]]
        if len(missing):
            missing = np.unique(missing)
            self._hashes[missing] = [_hashes(self._words(number)) for number in missing.tolist()]
            self._known[missing] = True
        return self._hashes[numbers]

"""The lake's tables and columns, as `suggest` needs to know them."""

from __future__ import annotations

import functools
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.joins.judge import naming
from snoopy_duck.joins.judge.naming import Label, NameWords
from snoopy_duck.kernels import Array, offsets_of
from snoopy_duck.lake.model import LIVE, ForeignKey
from snoopy_duck.search.overlaps import first_columns, stored_sketches
from snoopy_duck.store.segment import Segment
from snoopy_duck.store.snapshot import Snapshot

OUTSIDE = -1  # the number, and the neighbourhood, of a table that is not in the lake
ColumnSketches = dict[str, frozenset[int]]  # by column


@dataclass(eq=False)
class Table:
    name: str | None  # None for a frame
    source: str | None
    columns: list[str]  # indexed or not
    rows: int
    number: int = OUTSIDE
    neighbourhood: int = OUTSIDE
    foreign_keys: list[ForeignKey] = field(default_factory=list)

    @cached_property
    def subject(self) -> NameWords:
        return naming.table_subject(naming.split_source(self.source or f"{LIVE}{self.name or ''}")[2])

    @cached_property
    def _prefix(self) -> str:
        return naming.common_prefix(self.columns)

    def label(self, column: str) -> Label:
        return naming.label(column, self._prefix)

    @cached_property
    def column_words(self) -> frozenset[NameWords]:
        return frozenset(self.label(column).words for column in self.columns)

    @cached_property
    def key_subjects(self) -> frozenset[NameWords]:
        """What its columns that are named like keys identify."""
        return frozenset(label.subject or self.subject for label in map(self.label, self.columns) if label.key)


class Directory:
    """Arrays with an item for each column, numbered as in search/overlaps.py, and the tables that they belong to.

    A column of a table that has since changed or gone has the table OUTSIDE.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self._segments = [live.segment for live in snapshot.segments]
        self._starts = first_columns(snapshot)
        self._records = pc.list_flatten(snapshot.catalog["tables"]).combine_chunks()
        self._skipped = pc.list_flatten(snapshot.catalog["skipped"]).combine_chunks()
        self.sources: list[str] = self._records.field("source").to_pylist()
        self.neighbourhoods = neighbourhoods(self.sources)
        self.size = len(self.sources)
        self.table = functools.cache(self._table)
        self.sketches = functools.lru_cache(1 << 14)(self._sketches)

        def joined(arrays: list[Array], kind: type) -> Array:
            return np.concatenate([np.zeros(0, kind), *arrays])

        def labels(name: str) -> pa.Array:
            return pa.concat_arrays([pa.array([], pa.string()), *(one.labels[name] for one in self._segments)])

        self.sizes = joined([one.sizes for one in self._segments], np.int64)
        self.rows = joined([one.rows for one in self._segments], np.int64)
        names = labels("column_name").dictionary_encode()
        self.names: list[str] = names.dictionary.to_pylist()
        self.name_of = names.indices.to_numpy()
        self.table_of = self._table_numbers(labels("source"))
        for live, start in zip(snapshot.segments, self._starts, strict=False):
            self.table_of[start + np.flatnonzero(~live.alive)] = OUTSIDE
        self._columns = _Grouped(self.table_of, len(self.sources))

    def _table_numbers(self, sources: pa.Array) -> Array:
        return pc.index_in(sources, self._records.field("source")).fill_null(OUTSIDE).to_numpy().copy()

    @cached_property
    def numbers(self) -> dict[str, int]:
        """Each table's number, by its source."""
        return {source: number for number, source in enumerate(self.sources)}

    @cached_property
    def crowds(self) -> Array:
        """The number of tables in each neighbourhood."""
        return np.bincount(self.neighbourhoods)

    @cached_property
    def declared(self) -> dict[tuple[str, str], list[tuple[str, str]]]:
        """The other ends of each column's declared keys of one column, as (source, name in lower case)."""
        ends = defaultdict(list)
        if "foreign_keys" in self._records.type.names:
            keys = self._records.field("foreign_keys")
            for table, key in zip(pc.list_parent_indices(keys).to_pylist(), keys.flatten().to_pylist(), strict=True):
                if len(key["columns"]) == 1:
                    ours = self.sources[table], key["columns"][0].lower()
                    theirs = key["target"], key["target_columns"][0].lower()
                    ends[ours].append(theirs)
                    ends[theirs].append(ours)
        return ends

    @cached_property
    def _skips(self) -> _Grouped:
        return _Grouped(self._table_numbers(self._skipped.field("source")), len(self.sources))

    def name(self, column: int) -> str:
        return self.names[self.name_of[column]]

    def columns_of(self, table: int) -> Array:
        """A table's indexed columns, in order."""
        return self._columns.of(table)

    def stored(self, columns: Array) -> tuple[Segment, Array]:
        """The one segment that holds these columns, and their numbers in it."""
        number = self._starts.searchsorted(columns[0], "right") - 1
        return self._segments[number], columns - self._starts[number]

    def skipped(self, table: int) -> list[dict[str, Any]]:
        """The catalog's rows for a table's columns that are not indexed."""
        rows = (self._skipped[at].as_py() for at in self._skips.of(table).tolist())
        return [row for row in rows if row["column_name"] is not None]

    def _sketches(self, table: int) -> ColumnSketches:
        """A column that is not indexed has an empty one, unless it holds numbers."""
        columns = self.columns_of(table)
        indexed = zip(
            map(self.name, columns), stored_sketches(*self.stored(columns)) if len(columns) else [], strict=True
        )
        return dict(indexed) | {row["column_name"]: frozenset(row.get("sketch") or ()) for row in self.skipped(table)}

    def _table(self, number: int) -> Table:
        record, indexed = self._records[number].as_py(), self.columns_of(number)
        columns, rows = record.get("columns"), record.get("rows")
        if columns is None:  # format 1
            columns = [*map(self.name, indexed), *(row["column_name"] for row in self.skipped(number))]
            rows = int(self.rows[indexed].max(initial=0))
        keys = [ForeignKey(**key) for key in record.get("foreign_keys") or ()]
        return Table(
            record["name"], self.sources[number], columns, rows, number, int(self.neighbourhoods[number]), keys
        )


class _Grouped:
    """The places in an array of each table's number."""

    def __init__(self, tables: Array, count: int) -> None:
        self._order = np.argsort(tables, kind="stable")
        self._offsets = offsets_of(np.bincount(tables - OUTSIDE, minlength=count + 1))[1:]

    def of(self, table: int) -> Array:
        return self._order[self._offsets[table] : self._offsets[table + 1]]


def neighbourhoods(sources: list[str]) -> Array:
    """A number for each table, shared by those of one schema, database or folder. A lone table joins the one above."""
    places = [naming.split_source(source)[:2] for source in sources]
    for _ in range(2):
        counts = Counter(places)
        places = [
            (folder, schema) if counts[folder, schema] > 1 else (folder if schema else folder.rpartition("/")[0], "")
            for folder, schema in places
        ]
    numbers: dict[tuple[str, str], int] = {}
    return np.array([numbers.setdefault(place, len(numbers)) for place in places], np.int64)

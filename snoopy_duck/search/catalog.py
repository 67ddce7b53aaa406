"""Look things up by name: what is indexed, what is not, and where a table lives."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.columns import Columns
from snoopy_duck.cells.hashing import hash_strings
from snoopy_duck.cells.kinds.key_kinds import KINDS, Key, Style
from snoopy_duck.errors import BadArgument, NoColumn, NoTable, SnoopyError, suggest
from snoopy_duck.kernels import Array
from snoopy_duck.lake import huge
from snoopy_duck.lake.locations import canonical
from snoopy_duck.lake.model import LIVE
from snoopy_duck.search.request import Queries
from snoopy_duck.search.schemas import COLUMNS, SKIPPED
from snoopy_duck.store.segment import Segment
from snoopy_duck.store.snapshot import Snapshot


def indexed_columns(snapshot: Snapshot) -> pa.Table:
    tables = [COLUMNS.empty_table()]
    for live in snapshot.segments:
        segment, columns = live.segment, live.columns()
        labels, sizes, rows = segment.labels.take(columns), segment.sizes[columns], segment.rows[columns]
        found = {name: labels[name] for name in labels.schema.names}
        found |= {"distinct_values": sizes, "rows": rows, "uniqueness": sizes / rows}
        found["notes"] = _with_keys(found["notes"], segment.keys[columns])
        tables.append(pa.table(found, schema=COLUMNS))
    return pa.concat_tables(tables).sort_by([("table_name", "ascending"), ("source", "ascending")])


def _with_keys(notes: pa.Array, keys: Array) -> pa.Array:
    """Tell each column's key first, unless it goes without saying: plain names and numbers."""
    codes, places = np.unique(keys, return_inverse=True)
    told = pa.array([str(key) if key.notable else None for key in map(Key.of, codes)], pa.string()).take(places)
    return pc.coalesce(pc.binary_join_element_wise(told, notes, "; "), told, notes)


def with_reader_notes(columns: pa.Table) -> pa.Table:
    """Those of `indexed_columns` whose notes tell more than how they match."""
    keys = [str(Key(kind, style)) for kind in KINDS for style in Style]
    usual = pa.array([*keys, huge.NOTE, *(f"{key}; {huge.NOTE}" for key in keys)])
    return columns.filter(pc.and_not(columns["notes"].is_valid(), pc.is_in(columns["notes"], usual)))


def skipped_columns(snapshot: Snapshot) -> pa.Table:
    catalog = snapshot.catalog
    columns = [pc.struct_field(pc.list_flatten(catalog["skipped"]), name) for name in SKIPPED.names]
    failed = catalog.filter(catalog["error"].is_valid())
    kept = pc.if_else(pc.equal(failed["fingerprint"], ""), "", " (its earlier version stays indexed)")
    reasons = pc.binary_join_element_wise(failed["error"], kept, "")
    whole = [failed["name"], pa.nulls(len(failed), pa.string()), reasons, failed["uri"]]
    both = pa.concat_tables([pa.table(whole, schema=SKIPPED), pa.table(columns, schema=SKIPPED)])
    return both.sort_by([("table_name", "ascending"), ("source", "ascending")])


def own_names(table: str | None) -> list[str]:
    """The sources under which the lake may know a table that a caller named."""
    if not table:
        return []
    if table.startswith(LIVE) and table.isascii():
        return [table]
    names = [table, LIVE + table]
    # A glob over a partitioned folder reads that folder's table.
    for path in {table, re.sub(r"/[^/]*\*.*", "", table)}:
        try:
            names.append(canonical(path))
        except (SnoopyError, ValueError, OSError):  # a table's name need not be a path at all
            continue
    return [name for name in names if name.isascii() or name == name.encode(errors="replace").decode()]


def source_of(snapshot: Snapshot, table: str) -> str:
    """The source of the one table that goes by this name or source."""
    tables = pc.list_flatten(snapshot.catalog["tables"])
    names, sources = (pc.struct_field(tables, field) for field in ("name", "source"))
    found = sources.filter(pc.equal(names, table)).to_pylist()
    found = found or sources.filter(pc.is_in(sources, pa.array(own_names(table), pa.string()))).to_pylist()
    if not found:
        _explain_skip(snapshot, table, None, NoTable)
        raise NoTable(f"The index has no table {table!r}.{suggest(table, names.to_pylist())}")
    return _only(table, found)


def stored_query(snapshot: Snapshot, table: str, column: str, include_self: bool) -> Queries:
    """A column of the index as a query."""
    columns, source, vectors = stored_column(snapshot, table, column)
    return Queries.of(snapshot.model, columns, [[] if include_self else [source]], vectors)


def stored_column(snapshot: Snapshot, table: str, column: str) -> tuple[Columns, str, Array]:
    """A column of the index, its table's source, and its vector as a matrix of one row."""
    if not isinstance(table, str) or not isinstance(column, str):
        raise BadArgument(f"A table and a column are named by text, not by {table!r} and {column!r}.")
    found = _columns_of(snapshot, "table_name", table) or _columns_of(snapshot, "source", source_of(snapshot, table))
    sources = [source for segment, at in found for source in segment.labels["source"].take(at).unique().to_pylist()]
    source = _only(table, sources) if sources else table
    names: list[str] = []
    for segment, at in found:
        names = segment.labels["column_name"].take(at).to_pylist()
        if column in names:
            chosen = at[[names.index(column)]]
            columns = Columns.of(segment.value_sets(chosen), segment.keys[chosen], snapshot.state.normalization)
            return columns, source, segment.vectors[chosen]
    _explain_skip(snapshot, table, column, NoColumn)
    raise NoColumn(f"The table {table!r} has no indexed column {column!r}.{suggest(column, names)}")


def _columns_of(snapshot: Snapshot, label: str, text: str) -> list[tuple[Segment, Array]]:
    hashes = hash_strings([text])
    found = [(live.segment, live.living(live.segment.columns_of((label,), hashes)[0])) for live in snapshot.segments]
    return [(segment, np.asarray(columns)) for segment, columns in found if len(columns)]


def _only(table: str, sources: list[str]) -> str:
    if len(sources) > 1:
        raise NoTable(f"Several tables are named {table!r}. Give the source instead: {', '.join(map(repr, sources))}.")
    return sources[0]


def _explain_skip(snapshot: Snapshot, table: str, column: str | None, error: type[SnoopyError]) -> None:
    skipped = skipped_columns(snapshot)
    mine = pc.or_(pc.equal(skipped["table_name"], table), pc.equal(skipped["source"], table))
    for row in skipped.filter(mine).to_pylist():
        if row["column_name"] == column:
            what = f"The table {table!r}" if column is None else f"The column {column!r} of {table!r}"
            raise error(f"{what} is not indexed: {row['reason']}.")

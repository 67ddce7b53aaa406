"""What `suggest` is asked about: some columns of an indexed table, a file or a frame."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import os
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from snoopy_duck.cells.columns import Columns
from snoopy_duck.cells.distinct import value_sets
from snoopy_duck.cells.kinds.canonical import asked_codes
from snoopy_duck.cells.text import as_text
from snoopy_duck.errors import BadArgument, NoColumn, NoTable, SnoopyError, suggest
from snoopy_duck.joins.judge.candidates import Query, chooser_of
from snoopy_duck.joins.judge.directory import ColumnSketches, Directory, Table
from snoopy_duck.joins.making.locate import locate
from snoopy_duck.joins.making.rows import as_table
from snoopy_duck.kernels import Array, offsets_of
from snoopy_duck.lake import nested
from snoopy_duck.lake.kinds import Rules
from snoopy_duck.lake.locations import canonical
from snoopy_duck.lake.model import LakeTable
from snoopy_duck.lake.read import dataset_at, read_batches, read_column
from snoopy_duck.lake.reduce import gather, reduce_columns
from snoopy_duck.search import catalog
from snoopy_duck.search.overlaps import sketches
from snoopy_duck.search.sources import recorded_options
from snoopy_duck.store.snapshot import Snapshot

_WHOLE_BYTES, _MANY_ROWS = 64 << 20, 500_000


class Question(NamedTuple):
    queries: list[Query]  # table by table
    columns: Columns  # their values
    is_one_key: bool = False  # the caller named the columns
    frame: pa.Table | None = None  # the table's rows, unless its values come from the index
    sketches: Callable[[], ColumnSketches] = dict  # of all the frame's columns


def ask(
    snapshot: Snapshot, table: Any, columns: Any, *, notes: list[str] | None = None, encoding: str | None = None
) -> Question:
    """`table` is a frame, a path or URI, or else the name of an indexed table."""
    names = check_columns(columns)
    if not isinstance(table, str | os.PathLike):
        return about_frame(snapshot, as_table(table, "The table"), names)
    directory, name = chooser_of(snapshot).directory, os.fspath(table)
    if not encoding and (large := _large_and_unchanged(snapshot, directory, name)):
        with contextlib.suppress(NoColumn):  # the file may have a column that the index skips
            return _about_indexed(snapshot, large, names)
    try:
        frame, all_columns = _read(name, names, notes, recorded_options(snapshot, name, encoding=encoding))
    except NoTable as no_file:
        try:
            source = catalog.source_of(snapshot, name)
        except NoTable as not_indexed:
            raise NoTable(f"{no_file} {not_indexed}") from None
        return _about_indexed(snapshot, directory.table(directory.numbers[source]), names)
    source = canonical(name)
    known = directory.numbers.get(source)
    place = Table(name, source, [], 0) if known is None else directory.table(known)
    return about_frame(snapshot, frame, names, place, all_columns)


def _large_and_unchanged(snapshot: Snapshot, directory: Directory, path: str) -> Table | None:
    """The lake's table at this path, if its stored values can spare a long read."""
    with contextlib.suppress(SnoopyError, OSError, ValueError, KeyError):
        table = directory.table(directory.numbers[canonical(path)])
        if table.rows > _MANY_ROWS and not locate(snapshot, path, lake_first=False).notes:
            return table
    return None


def _read(
    source: str, names: list[str] | None, notes: list[str] | None, options: dict[str, str]
) -> tuple[pa.Table, list[str]]:
    """A file's rows, and the names of all its columns. Of a large file, only the named columns are kept."""
    batches, size = [], 0
    for batch in read_batches(source, notes=notes, options=options):
        batches.append(batch)
        size += batch.nbytes
        if names and size > _WHOLE_BYTES:
            keys = [nested.key_name(batch.schema, name, source) for name in names]
            columns = [read_column(source, key, notes=notes, options=options) for key in keys]
            if len(set(map(len, columns))) == 1:  # keys inside lists differ in length
                return pa.table(columns, names=keys), batch.schema.names
            names = None
    return pa.Table.from_batches(batches), batches[0].schema.names


def is_known(snapshot: Snapshot, name: str) -> bool:
    """Whether `ask` would find a file or an indexed table of this name."""
    for find in (lambda: dataset_at(canonical(name)), lambda: catalog.source_of(snapshot, name)):
        with contextlib.suppress(SnoopyError, OSError, ValueError):
            find()
            return True
    return False


def check_columns(columns: Any) -> list[str] | None:
    names = [columns] if isinstance(columns, str) else columns
    if names is None:
        return None
    if not isinstance(names, Sequence) or not names or not all(isinstance(name, str) for name in names):
        raise BadArgument(f"columns must be a name or a list of names, not {columns!r}.")
    if len(set(names)) < len(names):
        raise BadArgument(f"columns names a column twice: {list(names)!r}.")
    return list(names)


def about_frame(
    snapshot: Snapshot,
    frame: pa.Table,
    names: list[str] | None,
    place: Table | None = None,
    all_columns: list[str] | None = None,
) -> Question:
    """`place` has the table's name and its place in the lake. The frame may hold only some of `all_columns`."""
    place = place or Table(None, None, [], 0)
    table = dataclasses.replace(place, columns=all_columns or frame.column_names, rows=len(frame))
    owner = f"The table {table.name!r}" if table.name else "The table"
    if not len(frame):
        raise BadArgument(f"{owner} is empty, so there is nothing to join on.")
    if twice := [name for name, count in Counter(frame.column_names).items() if count > 1]:
        raise BadArgument(f"{owner} has several columns named {twice[0]!r}.")
    version, rules = snapshot.state.normalization, Rules(**snapshot.state.rules)
    reduced = functools.cache(functools.partial(_reduced, frame, table, rules))
    if names is None:
        rows = reduced().filter(reduced()["reason"].is_null())
        if not len(rows):
            reasons = "; ".join(f"{row['column_name']!r}: {row['reason']}" for row in reduced()[:5].to_pylist())
            raise NoColumn(f"{owner} has no column that the index would take for a key ({reasons}). Name one.")
        columns = Columns.of(rows["values"], rows["key"].to_numpy(), version)
        keys, filled = rows["column_name"].to_pylist(), rows["rows"].to_pylist()
    else:
        keys = [nested.key_name(frame.schema, name, owner) for name in names]
        kinds = asked_codes([rules.key_kind(table.name or "", key) for key in keys])
        columns, filled = _named_columns(frame, keys, kinds, owner, version)
    queries = [
        Query(table, *facts) for facts in zip(keys, np.diff(columns.members.offsets).tolist(), filled, strict=True)
    ]
    return Question(queries, columns, names is not None, frame, functools.cache(lambda: _sketches(reduced(), version)))


def about_stored(snapshot: Snapshot, directory: Directory, columns: Array, *, is_one_key: bool = False) -> Question:
    """Some indexed columns of one segment. Of a huge one that the caller did not name, a sample will do."""
    segment, places = directory.stored(columns)
    facts = (directory.table_of, directory.name_of, directory.sizes, directory.rows)
    queries = [
        Query(directory.table(table), directory.names[name], size, rows)
        for table, name, size, rows in zip(*(fact[columns].tolist() for fact in facts), strict=True)
    ]
    values = segment.value_sets(places) if is_one_key else segment.samples(places)
    return Question(queries, Columns.of(values, segment.keys[places], snapshot.state.normalization), is_one_key)


def _about_indexed(snapshot: Snapshot, table: Table, names: list[str] | None) -> Question:
    directory = chooser_of(snapshot).directory
    columns = directory.columns_of(table.number)
    indexed = {directory.name(column): column for column in columns}
    skipped = {row["column_name"]: row["reason"] for row in directory.skipped(table.number)}
    if not table.rows and not indexed:
        raise BadArgument(f"The table {table.name!r} is empty, so there is nothing to join on.")
    if names is None:
        if not indexed:
            raise NoColumn(f"No column of {table.name!r} is indexed. `snoopy-duck status --list skipped` says why.")
        return about_stored(snapshot, directory, columns)
    keys = [nested.same_name(name, [*indexed, *skipped]) for name in names]
    for name, key in zip(names, keys, strict=True):
        if key is None:
            raise NoColumn(f"The table {table.name!r} has no column {name!r}.{suggest(name, [*indexed, *skipped])}")
        if key not in indexed:
            raise NoColumn(
                f"The column {key!r} of {table.name!r} is not indexed: {skipped[key]}. Give the file's path."
            )
    return about_stored(snapshot, directory, np.array([indexed[key] for key in keys if key]), is_one_key=True)


def _reduced(frame: pa.Table, table: Table, rules: Rules) -> pa.Table:
    return reduce_columns(gather(LakeTable(table.name or "", "", lambda: iter(frame.to_batches())), rules), rules)


def _named_columns(
    frame: pa.Table, names: list[str], kinds: Array, owner: str, version: int
) -> tuple[Columns, list[int]]:
    """A column that the caller names is taken whatever its kind. Also gives how many cells of each hold a value."""
    flat = nested.flat_columns(frame)
    counted = [as_text(flat[name] if name in flat else frame[name]).value_counts() for name in names]
    offsets = offsets_of(np.array([len(one) for one in counted]))
    cells = pa.concat_arrays(counted)
    found = value_sets(cells.field("values"), offsets, kinds, version)
    filled = np.add.reduceat(cells.field("counts").to_numpy() * ~found.blanks, offsets[:-1]).tolist()
    if 0 in filled:
        raise BadArgument(f"{owner} has no values in the column {names[filled.index(0)]!r}.")
    return Columns.of(pa.LargeListArray.from_arrays(found.offsets, found.spellings), found.keys, version), filled


def _sketches(reduced: pa.Table, version: int) -> ColumnSketches:
    indexed = reduced["reason"].is_null().to_numpy()
    rows, others = reduced.filter(indexed), reduced.filter(~indexed).drop_columns("values").to_pylist()
    found = sketches(Columns.of(rows["values"], rows["key"].to_numpy(), version)) if len(rows) else []
    of_others = {row["column_name"]: frozenset(row.get("sketch") or ()) for row in others}
    return dict(zip(rows["column_name"].to_pylist(), found, strict=True)) | of_others

"""The rows of a table to join, from a file or a frame, in bounded memory."""

from __future__ import annotations

import contextlib
import itertools
import os
import re
import uuid
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from snoopy_duck.errors import BadArgument, Unreadable
from snoopy_duck.kernels import Array, offsets_of
from snoopy_duck.lake import nested
from snoopy_duck.lake.formats.columnar import parquet_schema
from snoopy_duck.lake.limits import MIB
from snoopy_duck.lake.locations import canonical
from snoopy_duck.lake.read import read_batches

_HELD_BYTES = 128 * MIB  # a larger table is read again for each pass
_SHELF_BYTES, _PIECE_BYTES = 256 * MIB, 32 * MIB
_KEY_ROWS = 1 << 20


class Rows:
    """A table and its key. A key that lies in a struct or a list becomes a plain column."""

    def __init__(self, table: Any, keys: Sequence[str], side: str, options: dict[str, str] | None = None) -> None:
        self.source = canonical(table) if isinstance(table, str | os.PathLike) else None
        self.name = self.source or f"The {side} table"
        self.notes: list[str] = []
        self._options = options
        held, whole = self._head() if self.source else (as_table(table, self.name), True)
        self.keys = [nested.key_name(held.schema, name, self.name) for name in keys]
        for name in self.keys:
            if held.column_names.count(name) > 1:
                raise BadArgument(f"{self.name} has several columns named {name!r}.")
        self.schema = self._with_keys(held.slice(0, 0)).schema
        known = nested.keys_of(held.schema)
        self._nested = any(len(known[name].path) > 1 for name in self.keys if name in known)
        self._held = self._with_keys(held) if whole else None

    def tables(self) -> Iterator[pa.Table]:
        """All rows, in at least one slice."""
        if self._held is not None:
            yield self._held
        else:
            yield from map(self._with_keys, self._read(None))

    def key_tables(self) -> Iterator[list[pa.ChunkedArray]]:
        """The key's columns, in at least one slice. Of a columnar file, no others are read."""
        if self._held is None and not self._nested and next(self._read(self.keys[0])).num_columns == 1:
            columns = [_evenly(self._read(name)) for name in self.keys]
            for slices in zip(*columns, strict=False):
                yield [one[name] for one, name in zip(slices, self.keys, strict=True)]
        else:
            for table in _evenly(one.select(list(dict.fromkeys(self.keys))) for one in self.tables()):
                yield [table[name] for name in self.keys]

    def changed(self) -> Unreadable:
        return Unreadable(f"{self.name} changed while it was being joined. Try again.")

    def _read(self, column: str | None) -> Iterator[pa.Table]:
        for batch in read_batches(self.name, column, notes=self.notes, options=self._options):
            yield pa.table(batch)

    def _head(self) -> tuple[pa.Table, bool]:
        """The first rows, and whether they are all."""
        tables, size = [], 0
        for table in self._read(None):
            tables.append(table)
            size += table.nbytes
            if size > _HELD_BYTES:
                break
        return pa.concat_tables(tables), size <= _HELD_BYTES

    def _with_keys(self, table: pa.Table) -> pa.Table:
        return takeable(nested.with_keys(table, self.keys, self.name))


class Shelf:
    """Rows to be picked by number. Those that would take too much memory lie in files, mapped while they are used."""

    def __init__(self, tables: Iterable[pa.Table], folder: Path) -> None:
        self._pieces: list[pa.Table | Path] = []
        self._mapped: dict[int, pa.Table] = {}
        lengths, size = [], 0
        for piece in _pieces(tables):
            self.schema = piece.schema
            lengths.append(len(piece))
            size += piece.nbytes
            if size > _SHELF_BYTES:
                path = folder / f"{uuid.uuid4().hex}.arrow"
                with pa.ipc.new_file(str(path), piece.schema) as file:
                    file.write_table(piece)
            self._pieces.append(path if size > _SHELF_BYTES else piece)
        self._starts = offsets_of(np.array(lengths))

    def __len__(self) -> int:
        return int(self._starts[-1])

    def column(self, at: int) -> pa.ChunkedArray:
        chunks = [chunk for number in range(len(self._pieces)) for chunk in self._open(number).column(at).chunks]
        return pa.chunked_array(chunks, self.schema.types[at])

    def take(self, rows: Array) -> pa.Table:
        """A row of NULLs for -1. Arrow's own `take` would first glue all pieces together."""
        piece = np.maximum(np.searchsorted(self._starts[:-1], rows, "right") - 1, 0)
        used = np.flatnonzero(np.bincount(piece, minlength=1)).tolist() or [0]
        self._mapped = {number: self._open(number) for number in used}
        places = [np.flatnonzero(piece == number) for number in used]
        taken = pa.concat_tables(
            self._mapped[number].take(pa.array(rows[at] - self._starts[number], mask=rows[at] < 0))
            for number, at in zip(used, places, strict=True)
        )
        return taken.take(np.argsort(np.concatenate(places))) if (np.diff(piece) < 0).any() else taken

    def _open(self, number: int) -> pa.Table:
        piece = self._mapped.get(number, self._pieces[number])
        return pa.ipc.open_file(pa.memory_map(str(piece))).read_all() if isinstance(piece, Path) else piece


def as_table(frame: Any, name: str) -> pa.Table:
    """An Arrow, polars or pandas frame, or a DuckDB relation. A pandas index with a name is a column."""
    try:
        if hasattr(frame, "reset_index") and hasattr(frame, "columns"):
            return pa.Table.from_pandas(frame.reset_index(drop=not any(frame.index.names)), preserve_index=False)
        frame = frame.collect() if hasattr(frame, "collect_schema") and hasattr(frame, "collect") else frame
        if hasattr(frame, "__arrow_c_stream__"):
            return frame.to_arrow() if hasattr(frame, "to_arrow") else pa.table(frame)
    except (pa.ArrowException, ValueError) as error:
        raise BadArgument(f"{name} cannot be read as Arrow: {error}") from error
    raise BadArgument(f"{name} must be a path, or an Arrow, polars or pandas frame, not {type(frame).__name__}.")


def takeable(table: pa.Table) -> pa.Table:
    """Without the layouts that Arrow's `take` lacks, and without the frame's own metadata."""
    columns = [column.cast(nested.without_views(column.type)) for column in table.columns]
    return pa.table(columns, names=table.column_names)


def is_plain_parquet(source: str, keys: Sequence[str]) -> bool:
    """Whether DuckDB's `read_parquet` would give the columns that our reader gives, with these keys among them."""
    if not source.endswith(".parquet") or re.search(r"[*?\[]|://", source) or not Path(source).is_file():
        return False
    with contextlib.suppress(Unreadable, pa.ArrowException):
        schema = parquet_schema(source)
        plain = {name for name, key in nested.keys_of(schema).items() if len(key.path) == 1}
        return plain.issuperset(keys) and next(read_batches(source)).schema.names == schema.names
    return False


def _evenly(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """In slices of one length, so that the columns of separate reads keep step."""
    tables = iter(tables)
    rest = next(tables)
    for table in itertools.chain([rest.slice(0, 0)], tables):
        rest = pa.concat_tables([rest, table])
        while len(rest) > _KEY_ROWS:
            yield rest.slice(0, _KEY_ROWS)
            rest = rest.slice(_KEY_ROWS)
    yield rest


def _pieces(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Each in one chunk."""
    waiting: list[pa.Table] = []
    size = 0
    for table in tables:
        for part in map(pa.table, table.to_batches()) if len(table) else [table]:
            if size > _PIECE_BYTES:
                yield pa.concat_tables(waiting).combine_chunks()
                waiting, size = [], 0
            waiting.append(part)
            size += part.nbytes
    yield pa.concat_tables(waiting).combine_chunks()

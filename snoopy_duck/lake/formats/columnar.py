"""Read Parquet, Arrow IPC and ORC files."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import pyarrow as pa

from snoopy_duck.lake import limits
from snoopy_duck.lake.streams import open_seekable
from snoopy_duck.lake.text.layout import column_names
from snoopy_duck.tasks import advance

_LONG = 1 << 16  # rows
_TEXTS = (pa.string(), pa.large_string(), pa.string_view())


def parquet_batches(uri: str, column: str | None = None, *, coded: bool = False) -> Iterator[pa.RecordBatch]:
    """Only `column`, if the file has one of exactly that name; else all. `coded` lets text come as dictionaries."""
    from pyarrow.parquet import ParquetFile

    with open_seekable(uri) as file:
        # Pre-buffering keeps every row group that it has read until the file is closed.
        opened = partial(ParquetFile, file, pre_buffer=False, buffer_size=limits.MIB, arrow_extensions_enabled=True)
        parquet = opened()
        if coded and parquet.metadata.num_rows > _LONG and (names := _repetitive(parquet)):
            parquet = opened(metadata=parquet.metadata, read_dictionary=names)
        schema, metadata = parquet.schema_arrow, parquet.metadata
        columns = projection(schema.names, column)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        row_bytes = max((group.total_byte_size / max(group.num_rows, 1) for group in groups), default=0)
        rows = limits.batch_rows(max(row_bytes, 8 * len(schema)))
        done = 0
        for batch in or_empty(parquet.iter_batches(rows, columns=columns, use_threads=False), schema):
            done += len(batch)
            advance(done, metadata.num_rows)
            yield batch


def _repetitive(parquet: Any) -> list[str]:
    """The columns of text that the file holds as little more than numbers into a dictionary."""
    schema, group = parquet.schema_arrow, parquet.metadata.row_group(0)
    texts = {field.name for field in schema if field.type in _TEXTS and "." not in field.name}
    return [
        chunk.path_in_schema
        for chunk in map(group.column, range(group.num_columns))
        if chunk.path_in_schema in texts and chunk.total_uncompressed_size < 2 * chunk.num_values
    ]


def parquet_schema(uri: str) -> pa.Schema:
    from pyarrow.parquet import ParquetFile

    with open_seekable(uri) as file:
        return ParquetFile(file, arrow_extensions_enabled=True).schema_arrow


def arrow_batches(uri: str) -> Iterator[pa.RecordBatch]:
    with open_seekable(uri) as file:
        start = file.read(6)
        file.seek(0)
        if start == b"ARROW1":
            reader = pa.ipc.open_file(file)
            yield from or_empty(map(reader.get_batch, range(reader.num_record_batches)), reader.schema)
        elif start.startswith(b"FEA1"):
            from pyarrow import feather

            table = feather.read_table(file)
            yield from or_empty(table.to_batches(), table.schema)
        else:
            stream = pa.ipc.open_stream(file)
            yield from or_empty(stream, stream.schema)


def orc_batches(uri: str, column: str | None = None) -> Iterator[pa.RecordBatch]:
    from pyarrow.orc import ORCFile

    with open_seekable(uri) as file:
        orc = ORCFile(file)
        columns = projection(orc.schema.names, column)
        yield from or_empty((orc.read_stripe(at, columns) for at in range(orc.nstripes)), orc.schema)


def projection(names: list[str], column: str | None) -> list[str] | None:
    """`[column]` if it is safe to ask a library for it by name; libraries take a dot as a path into nested data."""
    cleaned = column_names(names)
    if column is None or "." in column or names.count(column) != 1 or cleaned[names.index(column)] != column:
        return None
    return [column]


def or_empty(batches: Iterable[pa.RecordBatch], schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    """The batches, none too long; an empty one if there are none."""
    empty = True
    for batch in batches:
        for start in range(0, batch.num_rows, limits.BATCH_ROWS):
            empty = False
            yield batch.slice(start, limits.BATCH_ROWS)
    if empty:
        yield pa.RecordBatch.from_arrays([pa.nulls(0, field.type) for field in schema], schema=schema)

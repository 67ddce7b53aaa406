"""Read Delta Lake, Iceberg and Lance tables at their current version."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from snoopy_duck.errors import Unreadable, require
from snoopy_duck.lake import limits
from snoopy_duck.lake.find.folders import folders_for
from snoopy_duck.lake.find.iceberg_versions import METADATA, current_metadata
from snoopy_duck.lake.find.table_folders import versioned
from snoopy_duck.lake.formats.columnar import or_empty, projection
from snoopy_duck.lake.locations import CATALOG
from snoopy_duck.lake.store_options import for_library
from snoopy_duck.lake.streams import chunks


def delta_batches(uri: str, notes: list[str], column: str | None) -> Iterator[pa.RecordBatch]:
    url, options = for_library(uri)
    table = require("deltalake", "delta").DeltaTable(url, storage_options=options)
    columns = projection([field.name for field in table.schema().fields], column)
    reader = pa.RecordBatchReader.from_stream(table.scan(columns=columns))
    schema = pa.schema([(field.name, _plain(field.type)) for field in reader.schema])
    yield from or_empty(_joined(batch.cast(schema) for batch in reader), schema)


def _plain(kind: pa.DataType) -> pa.DataType:
    """Without view types, which few of Arrow's kernels take, and without "not null", which a NULL variant breaks."""
    if pa.types.is_struct(kind):
        return pa.struct([(field.name, _plain(field.type)) for field in kind])
    if pa.types.is_map(kind):
        return pa.map_(_plain(kind.key_type), _plain(kind.item_type))
    if pa.types.is_list(kind):
        return pa.list_(_plain(kind.value_type))
    return {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}.get(kind, kind)


def _joined(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The engine's batches have 8,192 rows, too few to be worth reducing one by one."""
    group, rows, size = [], 0, 0
    for batch in batches:
        group.append(batch)
        rows, size = rows + len(batch), size + batch.nbytes
        if rows >= limits.BATCH_ROWS or size >= limits.BATCH_BYTES:
            yield pa.concat_batches(group)
            group, rows, size = [], 0, 0
    if group:
        yield pa.concat_batches(group)


def iceberg_batches(uri: str, notes: list[str], column: str | None) -> Iterator[pa.RecordBatch]:
    """`uri` is a table's folder, one of its metadata files, or its place in a catalog."""
    require("pyiceberg", "iceberg")
    from pyiceberg.io.pyarrow import ArrowScan, schema_to_pyarrow
    from pyiceberg.table import DataScan

    metadata, files = _iceberg_table(uri, notes)
    scan = DataScan(metadata, files)
    if columns := projection([field.name for field in metadata.schema().fields], column):
        scan = scan.select(*columns)
    schema = schema_to_pyarrow(scan.projection(), include_field_ids=False)
    reader = ArrowScan(metadata, files, scan.projection(), scan.row_filter)
    try:
        # A file at a time: given all of them, the library reads ahead without bound.
        batches = (batch.cast(schema) for task in scan.plan_files() for batch in reader.to_record_batches([task]))
        yield from or_empty(batches, schema)
    except FileNotFoundError as error:
        raise Unreadable(f"a file of the Iceberg table, which was written at {metadata.location}, is gone") from error


def _iceberg_table(uri: str, notes: list[str]) -> tuple[Any, Any]:
    """The current metadata, and the way to the table's files."""
    from pyiceberg.table.metadata import TableMetadataUtil

    from snoopy_duck.lake.find.catalogs import load_table
    from snoopy_duck.lake.find.iceberg_files import IcebergFiles

    if uri.startswith(CATALOG):
        table = load_table(uri)
        return table.metadata, table.io
    if not METADATA.fullmatch(uri.rpartition("/")[2]):
        found = versioned(folders_for(uri), uri)
        if found is None:
            raise Unreadable("the folder is no longer an Iceberg table")
        uri = current_metadata(found[1], notes)
    # Our own file access: a table's properties could name any class, or any endpoint to send the keys to.
    return TableMetadataUtil.parse_raw(b"".join(chunks(uri)).decode()), IcebergFiles()


def lance_batches(uri: str, notes: list[str], column: str | None) -> Iterator[pa.RecordBatch]:
    import lancedb

    url, options = for_library(uri)
    with tempfile.TemporaryDirectory(prefix="snoopy-") as empty:
        database: Any = lancedb.connect(empty)  # `location` takes any folder name, where a table name would not
        table = database.open_table("table", location=url, storage_options=options)
        query = table.search().limit(None)
        if (columns := projection(table.schema.names, column)) and columns[0].isidentifier():
            query = query.select(columns)
        reader = query.to_batches(limits.batch_rows(1024))
        yield from or_empty(reader, reader.schema)

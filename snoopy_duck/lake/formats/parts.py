"""Read a folder of partitions or part files as one table."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from urllib.parse import unquote

import pyarrow as pa

from snoopy_duck.errors import Unreadable
from snoopy_duck.lake.file_types import format_in, format_of
from snoopy_duck.lake.find.folders import folders_for
from snoopy_duck.lake.find.part_names import ENGINE_PART, WAREHOUSE_PART
from snoopy_duck.lake.find.table_folders import Files, part_files, partition_keys
from snoopy_duck.lake.formats import columnar
from snoopy_duck.lake.formats.unify import conform, unified
from snoopy_duck.lake.locations import cause
from snoopy_duck.lake.model import BatchReader
from snoopy_duck.lake.streams import first_chunk
from snoopy_duck.lake.text.layout import column_names

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_MAX_NOTES = 5
_EMPTY_BYTES = 64


def part_batches(
    uri: str, kind: str, reader_of: Callable[[str, str], BatchReader], notes: list[str], column: str | None
) -> Iterator[pa.RecordBatch]:
    """Columns that only some parts have are NULL in the others. Partition keys become text columns."""
    listed = part_files(folders_for(uri), uri)
    for path, file in listed:
        if path != (shown := path.encode(errors="backslashreplace").decode()):
            raise Unreadable(f"{shown}: the path is not valid in this system's encoding; rename it")
        if file.kind == "broken":
            raise Unreadable(f"{path}: {file.problem}")
    files = [(path, file) for path, file in listed if file.size]  # Spark writes empty parts
    if not files:
        raise Unreadable("the folder has no part file with any content")
    # Athena compresses even a part without rows, which then has a size.
    files = [(path, file) for path, file in files if file.size > _EMPTY_BYTES or first_chunk(file.uri)] or files
    readers = [reader_of(file.uri, kind) for _, file in files]
    schemas = _schemas(files, readers)
    if kind in ("csv", "tsv", "text", "unknown") and _lack_headers(files, schemas):
        notes.append("no header in the part files; columns are named by position")
        lone = WAREHOUSE_PART.fullmatch(files[0][1].name) and max(map(len, schemas)) == 1  # no separator tells
        readers = [reader_of(file.uri, "hive" if lone else "headless") for _, file in files]
        schemas = _schemas(files, readers)
    schema = unified(
        [*schemas, pa.schema((key, pa.string()) for key in _partition(files[0][0]) if key not in schemas[0].names)]
    )
    if column in schema.names:
        schema = pa.schema([schema.field(column)])
    else:
        column = None
    noted = 0
    for (path, _), reader in zip(files, readers, strict=True):
        found: list[str] = []
        keys = {key: value for key, value in _partition(path).items() if key in schema.names}
        with _naming(path):
            for batch in reader(found, column):
                batch = batch.rename_columns(column_names(batch.schema.names))
                for key in keys.keys() - set(batch.schema.names):
                    batch = batch.append_column(key, pa.repeat(pa.scalar(keys[key], pa.string()), len(batch)))
                yield conform(batch, schema)
        noted += bool(found)
        notes += [f"{path}: {note}" for note in found if noted <= _MAX_NOTES]
    if noted > _MAX_NOTES:
        notes.append(f"{noted - _MAX_NOTES:,} more part file(s) had rows set aside or a guess made")


def _schemas(files: Files, readers: list[BatchReader]) -> list[pa.Schema]:
    schemas = []
    for (path, file), reader in zip(files, readers, strict=True):
        with _naming(path):
            is_parquet = format_of(file.name) == "parquet"
            schema = columnar.parquet_schema(file.uri) if is_parquet else next(reader([], None)).schema
            schemas.append(pa.schema(zip(column_names(schema.names), schema.types, strict=True)))
    return schemas


def _lack_headers(files: Files, schemas: list[pa.Schema]) -> bool:
    """Spark and Hive write no header unless told to. Headers would agree from part to part."""
    name = files[0][1].name
    names = [frozenset(schema.names) for schema in schemas]
    disagree = len(frozenset.intersection(*names)) * 2 <= len(schemas[0])
    if WAREHOUSE_PART.fullmatch(name):
        doubtful = disagree or len(files) == 1
    else:
        doubtful = disagree and bool(ENGINE_PART.fullmatch(name)) and len(set(map(len, names))) == 1
    return doubtful and not any(format_in(first_chunk(file.uri)) for _, file in files)


def _partition(path: str) -> dict[str, str | None]:
    return {unquote(key).strip(): None if value == _NO_VALUE else unquote(value) for key, value in partition_keys(path)}


@contextmanager
def _naming(path: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise Unreadable(f"{path}: {cause(error)}") from error

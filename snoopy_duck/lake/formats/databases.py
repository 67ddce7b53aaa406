"""Read DuckDB and SQLite files, without writing to them. Views are left out: they repeat tables or run foreign code."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from snoopy_duck.errors import Unreadable
from snoopy_duck.lake import held, limits
from snoopy_duck.lake.formats.columnar import or_empty, projection
from snoopy_duck.lake.formats.declared import duckdb_keys, sqlite_keys
from snoopy_duck.lake.model import BatchReader, KeyedReader
from snoopy_duck.lake.streams import first_chunk, local_database
from snoopy_duck.quoting import identifier, literal

_SQLITE_TYPES = {
    frozenset(["integer"]): ("INTEGER", pa.int64()),
    frozenset(["real"]): ("REAL", pa.float64()),
    frozenset(["integer", "real"]): ("REAL", pa.float64()),
    frozenset(["blob"]): ("BLOB", pa.large_binary()),
}


def duckdb_readers(uri: str) -> dict[str | None, BatchReader]:
    file = local_database(uri, "duckdb")
    with _duckdb(file.path) as connection:
        tables = connection.execute(
            "SELECT schema_name, table_name FROM duckdb_tables() WHERE database_name = 'lake' ORDER BY ALL"
        ).fetchall()
        parts = {("lake", schema, name): name if schema == "main" else f"{schema}.{name}" for schema, name in tables}
        keys = duckdb_keys(connection, {table: f"{uri}#{part}" for table, part in parts.items()})

    def batches(table: str, notes: list[str], column: str | None) -> Iterator[pa.RecordBatch]:
        with _duckdb(file.path) as connection:
            names = [field[0] for field in connection.execute(f"FROM {table} LIMIT 0").description]
            select = identifier(*chosen) if (chosen := projection(names, column)) else "*"
            result = connection.sql(f"SELECT {select} FROM {table}")
            reader = result.to_arrow_reader(limits.batch_rows(32 * len(names)))
            yield from or_empty(reader, reader.schema)

    return {part: KeyedReader(partial(batches, identifier(*table)), keys[table]) for table, part in parts.items()}


@contextmanager
def _duckdb(path: str) -> Iterator[Any]:
    import duckdb

    config: dict[str, Any] = {"autoinstall_known_extensions": False, "threads": 1, "arrow_large_buffer_size": True}
    with duckdb.connect(":memory:", config=config) as connection:
        try:
            connection.execute(f"ATTACH {literal(path)} AS lake (TYPE duckdb, READ_ONLY)")
        except duckdb.Error as error:
            if "onflict" not in str(error):
                raise
            raise Unreadable(held.OPEN_FOR_WRITING) from error
        connection.execute("SET enable_external_access = false")
        yield connection


def sqlite_readers(uri: str) -> dict[str | None, BatchReader]:
    file = local_database(uri, "sqlite")
    with closing(_sqlite(file.path)) as connection:
        names = [name for (name,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        shadows = {row[1] for row in connection.execute("PRAGMA table_list") if row[2] == "shadow"}
        sources = {name: f"{uri}#{name}" for name in names if name not in shadows and not name.startswith("sqlite_")}
        keys = {name: sqlite_keys(connection, name, sources) for name in sources}

    def batches(table: str, notes: list[str], column: str | None) -> Iterator[pa.RecordBatch]:
        with closing(_sqlite(file.path)) as connection:
            yield from _sqlite_batches(connection, identifier(table), notes, column)

    return {name: KeyedReader(partial(batches, name), keys[name]) for name in sorted(sources)}


def _sqlite(path: str) -> sqlite3.Connection:
    at_rest = False
    if not Path(path + "-wal").exists():
        if (size := Path(path).stat().st_size) % held.SECTOR or not size:  # SQLite would read the rest as zeros
            raise Unreadable("the file is empty, cut short, or not a SQLite database")
        # A read-only connection to a database in WAL mode would leave two files beside it.
        at_rest = first_chunk(path)[18:20] == b"\2\2"
    uri = f"{Path(path).as_uri()}?mode=ro&immutable={int(at_rest)}"
    connection = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
    connection.execute("PRAGMA trusted_schema = OFF")
    return connection


def _sqlite_batches(
    connection: sqlite3.Connection, table: str, notes: list[str], column: str | None
) -> Iterator[pa.RecordBatch]:
    """Any cell may have any type, so a first pass finds the types in use."""
    connection.execute("BEGIN")
    names = [field[0] for field in connection.execute(f"SELECT * FROM {table} LIMIT 0").description]
    names = projection(names, column) or names
    survey = ", ".join(f"group_concat(DISTINCT typeof({identifier(name)}))" for name in names)
    found = connection.execute(f"SELECT {survey} FROM {table}").fetchone()
    kinds = [frozenset((used or "").split(",")) - {"null"} for used in found]
    casts, types = zip(*(_SQLITE_TYPES.get(kind, ("TEXT", pa.large_string())) for kind in kinds), strict=True)
    schema = pa.schema(zip(names, types, strict=True))
    select = ", ".join(f"CAST({identifier(name)} AS {cast})" for name, cast in zip(names, casts, strict=True))
    connection.text_factory = bytes  # SQLite does not check that text is UTF-8
    cursor = connection.execute(f"SELECT {select} FROM {table}")
    pages = iter(partial(cursor.fetchmany, limits.batch_rows(256 * len(names))), [])
    arrays = (
        [_sqlite_array(cells, field, notes) for cells, field in zip(zip(*page, strict=True), schema, strict=True)]
        for page in pages
    )
    yield from or_empty((pa.RecordBatch.from_arrays(page, schema=schema) for page in arrays), schema)


def _sqlite_array(cells: tuple[Any, ...], field: pa.Field, notes: list[str]) -> pa.Array:
    try:
        return pa.array(cells, field.type)
    except pa.ArrowInvalid:
        notes.append(f"the column {field.name!r} has bytes that are not UTF-8; they are written as \\xNN")
        return pa.array([cell and cell.decode(errors="backslashreplace") for cell in cells], field.type)

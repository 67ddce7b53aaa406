"""The tables of a live DuckDB connection."""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Iterator
from functools import partial
from typing import Any

import pyarrow as pa

from snoopy_duck.errors import BadSource
from snoopy_duck.lake import limits
from snoopy_duck.lake.formats.columnar import or_empty
from snoopy_duck.lake.formats.declared import Qualified, duckdb_keys
from snoopy_duck.lake.locations import cause
from snoopy_duck.lake.model import LIVE, Dataset, LakeTable
from snoopy_duck.lake.read import lake_table
from snoopy_duck.quoting import identifier

_TABLES = """
    SELECT database_name, schema_name, table_name, temporary OR database_name = current_database() AS near
    FROM duckdb_tables() WHERE NOT internal ORDER BY temporary DESC, near DESC, 1, 2, 3
"""
_CELL_BYTES = 16  # a guess, which only balances the work

# Only the connection itself sees its temporary tables, and it runs one query at a time.
_lock = threading.Lock()


def live_tables(connection: Any) -> list[tuple[Dataset, LakeTable]]:
    """Each table under the shortest name that SQL knows it by, in order of name."""
    import duckdb

    found: dict[str, tuple[Dataset, LakeTable]] = {}
    names: dict[Qualified, str] = {}
    try:
        with _lock:
            for database, schema, table, near in connection.execute(_TABLES).fetchall():
                name = table if schema == "main" else f"{schema}.{table}"
                if not near or name in found:  # attached, or hidden by a temporary table
                    name = f"{database}.{schema}.{table}"
                found[name] = _describe(connection, name, identifier(database, schema, table))
                names[database, schema, table] = name
            keys = duckdb_keys(connection, {table: found[name][1].source for table, name in names.items()})
            for qualified, name in names.items():
                found[name][1].foreign_keys = keys[qualified]
    except duckdb.Error as error:
        raise BadSource(f"Cannot list the tables of the DuckDB connection: {cause(error)}") from None
    return [found[name] for name in sorted(found)]


def _describe(connection: Any, name: str, table: str) -> tuple[Dataset, LakeTable]:
    columns = [row[:2] for row in connection.execute(f"DESCRIBE {table}").fetchall()]
    names = [column for column, _ in columns]
    # A sum ignores the order of rows, and unlike XOR it notices a pair of equal ones.
    content = f"sum(hash(hash({', '.join(map(identifier, names))})))"
    rows, total = connection.execute(f"SELECT count(*), {content} FROM {table}").fetchall()[0]
    fingerprint = hashlib.blake2b(repr((columns, rows, total)).encode(), digest_size=16).hexdigest()
    uri = LIVE + name
    dataset = Dataset(name, uri, "connection", fingerprint, rows * len(columns) * _CELL_BYTES)
    return dataset, lake_table(name, uri, partial(_batches, connection, table, names))


def _batches(
    connection: Any, table: str, names: list[str], notes: list[str], column: str | None
) -> Iterator[pa.RecordBatch]:
    """A query for each range of rows, since any other query on the connection would end an open stream."""

    def fetch(query: str) -> pa.Table:
        with _lock:
            return connection.sql(query).to_arrow_table()

    step = limits.batch_rows(32 * len(names))
    filters = ["true"]
    if "rowid" not in map(str.lower, names):
        starts = fetch(f"SELECT DISTINCT rowid // {step} * {step} FROM {table} ORDER BY 1").column(0).to_pylist()
        filters = [f"rowid >= {start} AND rowid < {start + step}" for start in starts]
    batches = (batch for where in filters for batch in fetch(f"FROM {table} WHERE {where}").to_batches())
    yield from or_empty(batches, fetch(f"FROM {table} LIMIT 0").schema)

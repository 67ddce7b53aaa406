"""The snoopy_* SQL functions on a Python DuckDB connection."""

from __future__ import annotations

import json
import os
import threading
import uuid
import weakref
from collections.abc import Callable

import duckdb
import numpy as np
import pyarrow as pa

from snoopy_duck.errors import BadArgument, NoIndex
from snoopy_duck.frontends.functions import FUNCTIONS, Function, macros
from snoopy_duck.index import Index, open_index

# UDFs belong to the whole database and outlive the connection that made them, while DuckDB does not keep their
# Python objects alive. So the UDFs are module globals, and each connection's TEMP macros carry the key of its index.
_keys: weakref.WeakKeyDictionary[duckdb.DuckDBPyConnection, str] = weakref.WeakKeyDictionary()
_indexes: dict[str, Index] = {}
_registering = threading.Lock()


def register(con: duckdb.DuckDBPyConnection, index: Index | str | os.PathLike[str]) -> duckdb.DuckDBPyConnection:
    """Add the snoopy_* functions to a connection or cursor, and return it. Nothing is written to its database.

    con = snoopy_duck.register(duckdb.connect(), "snoopy-index")
    con.sql("FROM snoopy_joinable('orders.csv', 'city', k := 5)")
    """
    if not isinstance(con, duckdb.DuckDBPyConnection):
        raise BadArgument(f"register takes a connection from duckdb.connect() first, not {type(con).__name__}.")
    if isinstance(index, str | os.PathLike):
        index = open_index(index)
    elif not isinstance(index, Index):
        raise BadArgument(f"register takes an Index or its path, not {type(index).__name__}.")
    with _registering:
        try:
            _create_udfs(con)
        except duckdb.NotImplementedException:  # a rollback took the UDFs, but the connection still claims their names
            with con.cursor() as cursor:
                _create_udfs(cursor)
        if con not in _keys:
            _keys[con] = uuid.uuid4().hex
            weakref.finalize(con, _indexes.pop, _keys[con], None)
        con.execute(macros(_keys[con], f"list::FLOAT[{index.dimension}]"))
        _indexes[_keys[con]] = index
    return con


def _create_udfs(con: duckdb.DuckDBPyConnection) -> None:
    # Ask first: creating one twice raises, which would abort the caller's transaction.
    present = con.execute(
        "SELECT function_name FROM duckdb_functions() "
        "WHERE function_type = 'scalar' AND starts_with(function_name, '_snoopy_run_')"
    ).fetchall()
    for name, function in FUNCTIONS.items():
        if (f"_snoopy_run_{name}",) in present:
            continue
        con.create_function(  # type: ignore[call-overload]
            f"_snoopy_run_{name}",
            _UDFS[name],
            [con.sqltype("VARCHAR"), con.sqltype("VARCHAR[]"), con.sqltype("VARCHAR[]")],
            con.sqltype(function.sql_type),
            type="arrow",
            null_handling="special",
            side_effects=function.volatile,
        )


def _find_index(key: str) -> Index:
    if key not in _indexes:
        raise NoIndex("The connection that was registered is gone. Call snoopy_duck.register on this one.")
    return _indexes[key]


def _udf(function: Function) -> Callable[[pa.ChunkedArray, pa.ChunkedArray, pa.ChunkedArray], pa.Array]:
    nothing, kind = pa.array([], pa.string()), pa.list_(function.item)

    def call(options: pa.ChunkedArray, a: pa.ChunkedArray, b: pa.ChunkedArray) -> pa.Array:
        lists = []
        for text, *cells in zip(options.to_pylist(), a, b, strict=True):
            values = (cell.values if cell.is_valid else nothing for cell in cells)
            items = function(_find_index, json.loads(text), *values)
            if items is None:
                lists.append(pa.nulls(1, kind))
            else:
                bounds = pa.py_buffer(np.array([0, len(items)], np.int32))
                lists.append(pa.Array.from_buffers(kind, 1, [None, bounds], children=[items]))
        # This copies even one list into Arrow's memory. Freeing Python's takes the GIL, which DuckDB 1.5 may hold while
        # it waits for the thread that frees.
        return pa.concat_arrays(lists)

    return call


_UDFS = {name: _udf(function) for name, function in FUNCTIONS.items()}

"""One row for each group of right rows. The result does not depend on their order."""

from __future__ import annotations

from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.text import as_text
from snoopy_duck.joins.making.links import Groups, connect, with_room
from snoopy_duck.joins.making.rows import Rows, Shelf
from snoopy_duck.kernels import Array, owners_of

# With a leading zero it is a code.
_NUMBER = r"^[+-]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][+-]?\d{1,2})?$"
_MISSING = r"(?i)^(|-+|\.|#?n/?a|nan|null|none|\\n)$"
_MOST_FREQUENT = """
    SELECT owner, arg_min(row, (-count, cell))
    FROM (SELECT owner, cell, count(*) AS count, min(row) AS row FROM cells WHERE cell IS NOT NULL GROUP BY ALL)
    GROUP BY owner
"""


def aggregate(right: Rows, shelf: Shelf, groups: Groups, folder: Path) -> pa.Table:
    """The mean of each number outside the key, and the most frequent of other values; of those that tie, the least."""
    owners, count = owners_of(groups.offsets), len(groups.offsets) - 1
    # CSV and its like have no types, so there the cells must tell what is a number.
    untyped = right.source and not right.source.endswith(".parquet") and all(map(_is_text, shelf.schema.types))
    columns = []
    with connect(folder) as con:
        for at, name in enumerate(shelf.schema.names):
            cells = shelf.column(at).take(groups.rows)
            numbers = None if name in right.keys else _parsed(cells) if untyped else _numbers(cells)
            columns.append(
                _most_frequent(con, cells, owners, count) if numbers is None else _mean(numbers, owners, count)
            )
    return pa.table(columns, names=shelf.schema.names)


def _is_text(kind: pa.DataType) -> bool:
    return pa.types.is_string(kind) or pa.types.is_large_string(kind)


def _numbers(cells: pa.ChunkedArray) -> pa.ChunkedArray | None:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal
    return cells.cast(pa.float64(), safe=False) if any(test(cells.type) for test in tests) else None


def _parsed(cells: pa.ChunkedArray) -> pa.Array | None:
    text = pc.utf8_trim_whitespace(as_text(cells))
    text = pc.if_else(pc.match_substring_regex(text, _MISSING), None, text)
    return text.cast(pa.float64()) if pc.all(pc.match_substring_regex(text, _NUMBER)).as_py() else None


def _mean(numbers: pa.Array | pa.ChunkedArray, owners: Array, count: int) -> pa.Array:
    """NaN counts as missing. Sorting first makes the rounding the same for any order of rows."""
    values = numbers.to_numpy(zero_copy_only=False)
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    sums, sizes = (np.bincount(owners[order], weights, count) for weights in (values[order], None))
    return pa.array(sums / np.maximum(sizes, 1), mask=sizes == 0)


def _most_frequent(
    con: duckdb.DuckDBPyConnection, cells: pa.ChunkedArray, owners: Array, count: int
) -> pa.ChunkedArray:
    """DuckDB only picks the rows, so the cells keep their type."""
    con.register("cells", pa.table({"owner": owners, "cell": cells, "row": np.arange(len(owners))}))
    best = with_room(con, lambda: con.sql(_MOST_FREQUENT).to_arrow_table())
    found, rows = (column.to_numpy() for column in best.columns)
    picked = np.full(count, -1)
    picked[found] = rows
    return cells.take(pa.array(picked, mask=picked < 0))

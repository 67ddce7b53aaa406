"""The Python side of sql/suggest.sql."""

from __future__ import annotations

from typing import Any

import pyarrow as pa

from snoopy_duck.errors import BadArgument
from snoopy_duck.index import snapshot_of
from snoopy_duck.joins.judge.directory import Table
from snoopy_duck.joins.question import about_frame, check_columns, is_known
from snoopy_duck.joins.suggest import Wanted, suggest
from snoopy_duck.joins.suggestion import as_table
from snoopy_duck.lake.nested import same_name
from snoopy_duck.quoting import identifier

# With named columns, the others are fetched only from a table this small. They show whether it has copies.
_HEAD_ROWS = 50_000


def input_query(options: dict[str, Any]) -> str:
    """A query of one row, with two lists of text.

    `_snoopy_keys` has the cells of the asked columns, row by row. `_snoopy_head` has the number of the table's columns,
    their names, and the cells of its first rows.
    """
    table, names = options["table"], check_columns(options["columns"])
    if table is not None and not isinstance(table, str):
        raise BadArgument(f"A table is named by text, not by {table!r}.")
    with snapshot_of(options["index"]) as snapshot:
        if table is None or is_known(snapshot, table):
            return "SELECT NULL::VARCHAR[] AS _snoopy_keys, NULL::VARCHAR[] AS _snoopy_head"
    source = f"{options['from']} AS _snoopy_row"

    def cells(columns: str, limit: str = "") -> str:
        return f"(SELECT flatten(list([*COLUMNS(*)])) FROM (SELECT {columns} FROM {source} {limit}))"

    everything = "_snoopy_text(COLUMNS(*))"
    keys = ", ".join(f"_snoopy_text({identifier(name)}) AS c{at}" for at, name in enumerate(names or []))
    first = f"(SELECT json_keys(to_json(_snoopy_row)) FROM {source} LIMIT 1)"
    first_rows = cells(everything, f"LIMIT {_HEAD_ROWS if names else 0}")
    head = f"[len({first})::VARCHAR] || {first} || coalesce({first_rows}, [])"
    return f"SELECT {cells(keys or everything)} AS _snoopy_keys, {head} AS _snoopy_head"


def suggestions(options: dict[str, Any], keys: pa.Array, head: pa.Array) -> pa.Table:
    index, table, names = options["index"], options["table"], check_columns(options["columns"])
    wanted = Wanted(options["k"], options["min_confidence"])
    with snapshot_of(index) as snapshot:
        if not len(keys):
            if table is not None and not is_known(snapshot, table):
                raise BadArgument(f"The table {table!r} is empty, so there is nothing to join on.")
            return index.suggest(table, names, wanted.k, min_confidence=wanted.min_confidence)
        width = int(head[0].as_py())
        columns, first_rows = head[1 : 1 + width].to_pylist(), head[1 + width :]
        names = names and [same_name(name, columns) or name for name in names]
        frame = _frame(keys, names or columns)
        if len(first_rows) == width * len(frame):
            frame = _frame(first_rows, columns)
        question = about_frame(snapshot, frame, names, Table(table, None, [], 0), columns)
        return as_table(suggest(snapshot, question, wanted))


def _frame(cells: pa.Array, names: list[str]) -> pa.Table:
    return pa.table([cells[at :: len(names)] for at in range(len(names))], names=names)

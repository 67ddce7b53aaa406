"""The Python side of the macros in sql/, shared by `register` and the shell's worker."""

from __future__ import annotations

import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc

import snoopy_duck
from snoopy_duck.errors import BadArgument, NoTable
from snoopy_duck.joins.suggestion import SUGGESTIONS
from snoopy_duck.lake.model import LIVE
from snoopy_duck.quoting import identifier, literal
from snoopy_duck.search.schemas import COLUMNS, MATCHES, RESULT, SKIPPED

if TYPE_CHECKING:
    from snoopy_duck.index import Index

_MACRO_FILES = ("values", "macros", "joins", "suggest")  # each may use those before it
_SQL_TYPES = {
    pa.string(): "VARCHAR",
    pa.int32(): "INTEGER",
    pa.int64(): "BIGINT",
    pa.float32(): "FLOAT",
    pa.float64(): "DOUBLE",
}


@dataclass(frozen=True)
class Function:
    """A call from SQL: `run(options, a, b)` gives a table or the items of one list, or None for NULL."""

    item: pa.DataType
    run: Callable[[dict[str, Any], pa.Array, pa.Array], pa.Table | pa.Array | None]
    # The planner would run a call with constant arguments early, perhaps twice. But SQL cannot reuse a volatile alias.
    volatile: bool = True

    @property
    def sql_type(self) -> str:
        return _sql_type(pa.list_(self.item))

    def __call__(
        self, find_index: Callable[[str], Index], options: dict[str, Any], a: pa.Array, b: pa.Array
    ) -> pa.Array | None:
        if "index" in options:
            options["index"] = find_index(options["index"])
        found = self.run(options, a, b)
        if isinstance(found, pa.Table):
            batches = found.to_batches()
            if len(batches) == 1 and (rows := batches[0].to_struct_array()).type == self.item:
                return rows
            columns = [found[field.name].combine_chunks().cast(field.type) for field in self.item]
            return pa.StructArray.from_arrays(columns, fields=list(self.item))
        return found


def macros(index_key: str, vector: str) -> str:
    """The statements that define the snoopy_* functions, once the `_snoopy_run_*` ones exist.

    `vector` is SQL that casts `list` to FLOAT[l].
    """
    package = Path(snoopy_duck.__file__).parent
    # A wheel has the macros inside the package; a checkout has them beside it.
    folder = package / "sql" if (package / "sql").is_dir() else package.parent / "sql"
    return (
        f"CREATE OR REPLACE TEMP MACRO _snoopy_index() AS {literal(index_key)};\n"
        f"CREATE OR REPLACE TEMP MACRO _snoopy_vector(list) AS {vector};\n"
        + "".join((folder / f"{name}.sql").read_text(encoding="utf-8") for name in _MACRO_FILES)
    )


def remove_copies() -> None:
    """Delete the files behind snoopy_read now. An ordinary exit does it by itself."""
    if _copies.cache_info().currsize:
        _copies().cleanup()


@functools.cache
def _copies() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="snoopy-read-", ignore_cleanup_errors=True)


def _sql_type(kind: pa.DataType) -> str:
    if pa.types.is_list(kind):
        return _sql_type(kind.value_type) + "[]"
    if pa.types.is_struct(kind):
        return f"STRUCT({', '.join(f'{identifier(field.name)} {_sql_type(field.type)}' for field in kind)})"
    return _SQL_TYPES[kind]


def _include_self(options: dict[str, Any]) -> bool:
    value = options.pop("include_self", False)
    if not isinstance(value, bool):
        raise BadArgument(f"include_self must be true or false, not {'NULL' if value is None else repr(value)}.")
    return value


def _check_names(options: dict[str, Any], *names: str) -> None:
    for name in names:
        if not isinstance(options[name], str):
            raise BadArgument(f"{name} must be text, as snoopy_columns() lists it.")


def _embed(options: dict[str, Any], values: pa.Array, _: pa.Array) -> pa.Array | None:
    vector = options["index"].embed(values)
    return None if vector is None else pa.array(vector, pa.float32())


def _joinable(options: dict[str, Any], values: pa.Array, sql_type: pa.Array) -> pa.Table:
    index, table = options.pop("index"), options.pop("table", None)
    if len(sql_type) and sql_type[0].as_py().startswith(("FLOAT", "DOUBLE", "DECIMAL")):
        values = pc.replace_substring_regex(values, r"\.0+$|^-?nan$", "")  # as `_snoopy_text` does
    if table and table[0] == '"' and re.fullmatch(r'"([^"]|"")+"', table):
        table = table[1:-1].replace('""', '"')
    if table and table.isidentifier() and not os.path.lexists(table):
        table = LIVE + table  # spares resolving it as a path
    exclude = None if _include_self(options) else table
    return index.joinable(values, exclude=exclude, **options)


def _neighbors(options: dict[str, Any], *_: pa.Array) -> pa.Table:
    _check_names(options, "table_name", "column_name")
    index, include_self = options.pop("index"), _include_self(options)
    return index.neighbors(include_self=include_self, **options)


def _match(options: dict[str, Any], left: pa.Array, right: pa.Array) -> pa.Table:
    from snoopy_duck.joins.making.keys import match_in_sql

    index = options.pop("index", None)
    if index and index.embedder:
        options["embedder"] = index.embedder
    return match_in_sql(left, right, **options)


def _suggest(options: dict[str, Any], keys: pa.Array, head: pa.Array) -> pa.Table:
    from snoopy_duck.frontends.sql_suggest import suggestions

    return suggestions(options, keys, head)


def _suggest_input(options: dict[str, Any], *_: pa.Array) -> pa.Array:
    from snoopy_duck.frontends.sql_suggest import input_query

    return pa.array([input_query(options)])


def _read(options: dict[str, Any], *_: pa.Array) -> pa.Array:
    """A UDF has one fixed type, so a table of any shape reaches DuckDB as a temporary Parquet file."""
    import pyarrow.parquet as pq

    from snoopy_duck.joins.making.rows import is_plain_parquet
    from snoopy_duck.lake.nested import with_keys
    from snoopy_duck.lake.read import read_table

    _check_names(options, "table_name")
    index, name, keys = options["index"], options["table_name"], options.get("keys") or []
    if not isinstance(keys, list) or not all(isinstance(key, str) for key in keys):
        raise BadArgument("keys must be a list of column names.")
    if Path(name).is_absolute() and is_plain_parquet(name, keys):
        return pa.array([name])
    try:
        table = index.read(name)
    except NoTable:
        if not Path(name).is_absolute() and "://" not in name:
            raise
        table = read_table(name)  # a query's table, which need not be in the lake
    table = with_keys(table, keys, name)
    copy = Path(_copies().name, hashlib.sha256(repr((index.path, name, keys)).encode()).hexdigest() + ".parquet")
    with tempfile.NamedTemporaryFile(dir=copy.parent, delete=False) as draft:
        pq.write_table(table, draft)
    Path(draft.name).replace(copy)
    return pa.array([str(copy)])


_KEY_MATCHES = pa.schema(field.with_type(pa.list_(field.type)) if "value" in field.name else field for field in MATCHES)

FUNCTIONS = {
    "embed": Function(pa.float32(), _embed, volatile=False),
    "joinable": Function(pa.struct(RESULT), _joinable),
    "neighbors": Function(pa.struct(RESULT), _neighbors),
    "match": Function(pa.struct(MATCHES), _match),
    "match_lists": Function(pa.struct(_KEY_MATCHES), _match),
    "suggest": Function(pa.struct(SUGGESTIONS), _suggest),
    "suggest_input": Function(pa.string(), _suggest_input),
    "read": Function(pa.string(), _read),
    "columns": Function(pa.struct(COLUMNS), lambda options, *_: options["index"].columns()),
    "skipped": Function(pa.struct(SKIPPED), lambda options, *_: options["index"].skipped()),
}

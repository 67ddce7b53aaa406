"""Which right rows each left row meets. DuckDB does the work on rows; only distinct keys leave it."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import duckdb
import numpy as np
import pyarrow as pa

from snoopy_duck.cells.kinds import forms
from snoopy_duck.cells.kinds.values import read_cells
from snoopy_duck.cells.text import as_text, is_uuid
from snoopy_duck.errors import BadArgument
from snoopy_duck.joins.making.keys import DistinctKeys, KeyPairs
from snoopy_duck.joins.making.rows import Rows
from snoopy_duck.kernels import Array, offsets_of, owners_of, ranges
from snoopy_duck.machine import threads

_MOST_THREADS, _MEGABYTES_EACH = 4, 512  # past its memory, DuckDB spills to disk
_FETCH = 1 << 20
_MOST_ROWS = 2**31 - 1  # rows are numbered in 32 bits

T = TypeVar("T")


class Links(NamedTuple):
    left: DistinctKeys
    right: DistinctKeys
    pairs: KeyPairs
    left_keys: Array  # the key of each row
    right_keys: Array


class Groups(NamedTuple):
    """The sets of right rows that are partners. Group i is right key i; then come unions of keys, then no rows."""

    of_key: Array  # for each left key
    offsets: Array
    rows: Array  # ascending within a group


def connect(folder: Path) -> duckdb.DuckDBPyConnection:
    count = min(threads(), _MOST_THREADS)
    con = duckdb.connect(
        config={"threads": count, "temp_directory": str(folder), "autoinstall_known_extensions": False}
    )
    con.execute(f"SET enable_progress_bar = false; SET memory_limit = '{_MEGABYTES_EACH * max(count, 2)}MB'")
    return con


def with_room(con: duckdb.DuckDBPyConnection, work: Callable[[], T]) -> T:
    """DuckDB cannot spill everything. What does not fit our limit runs again under its own, which suits the machine."""
    try:
        return work()
    except (duckdb.OutOfMemoryException, OSError) as error:  # a stream of Arrow batches raises the latter
        if "Out of Memory" not in str(error):
            raise
    with duckdb.connect() as fresh:  # in DuckDB 1.5, RESET leaves the limit in force
        ((limit,),) = fresh.sql("SELECT current_setting('memory_limit')").fetchall()
    con.execute(f"SET memory_limit = '{limit}'")
    return work()


def equal_by_type(left: Rows, right: Rows) -> bool:
    """Whether the match step could add nothing to SQL's `=`."""

    def agree(ours: pa.DataType, theirs: pa.DataType) -> bool:
        if any(test(ours) and test(theirs) for test in (pa.types.is_integer, pa.types.is_date32, is_uuid)):
            return True
        return ours == theirs and pa.types.is_timestamp(ours) and ours.unit != "ns"

    return all(map(agree, *([rows.schema.field(name).type for name in rows.keys] for rows in (left, right))))


def link(left: Rows, right: Rows, folder: Path, *, text: bool) -> Links:
    """With the pairs that SQL's `=` gives, on the keys as they are or as text."""
    with connect(folder) as con:
        ours, left_keys = _number(con, "ours", left, text=text)
        theirs, right_keys = _number(con, "theirs", right, text=text)
        names = ", ".join(f"k{at}" for at in range(len(left.keys)))
        partner = _scatter(
            con, f"SELECT ours.rowid, theirs.rowid FROM ours JOIN theirs USING ({names})", len(ours.rows)
        )
    matched = np.flatnonzero(partner >= 0).astype(np.int32)
    return Links(ours, theirs, KeyPairs.of_equal(matched, partner[matched]), left_keys, right_keys)


def settled(links: Links) -> KeyPairs | None:
    """The pairs, if every left key that is a value stands in a unique right key. The match step would change none."""
    if (links.right.rows > 1).any():
        return None
    blank = np.zeros(len(links.left.rows), np.bool_)
    for column, start in itertools.product(links.left.columns, range(0, len(blank), _FETCH)):
        blank[start : start + _FETCH] |= read_cells(column.slice(start, _FETCH).fill_null("")).forms == forms.BLANK
    pairs = links.pairs.take(~blank[links.pairs.left])
    return pairs if len(pairs.left) == np.count_nonzero(~blank) else None


def group(links: Links) -> Groups:
    pairs, sizes = links.pairs, links.right.rows
    rows, offsets = np.argsort(links.right_keys, kind="stable").astype(np.int32), offsets_of(sizes)
    of_key = np.full(len(links.left.rows), -1, np.int32)
    of_key[pairs.left] = pairs.right
    several = pairs.take(np.flatnonzero((np.bincount(pairs.left) > 1)[pairs.left]))
    if len(several.left):
        # Left keys with the same partners share a group, which a sum of random numbers names.
        keys, opens = np.unique(several.left, return_index=True)
        marks = np.random.default_rng(0).integers(0, 2**64, len(sizes), np.uint64)
        _, firsts, union = np.unique(
            np.add.reduceat(marks[several.right], opens), return_index=True, return_inverse=True
        )
        of_key[keys] = len(sizes) + union
        members = several.take(np.isin(several.left, keys[firsts]))
        starts, stops = offsets[members.right], offsets[members.right + 1]
        more, owners = rows[ranges(starts, stops)], of_key[members.left][owners_of(offsets_of(stops - starts))]
        rows = np.append(rows, more[np.lexsort((more, owners))])
        sizes = np.append(sizes, np.bincount(owners - len(sizes)))
    of_key[of_key < 0] = len(sizes)
    return Groups(of_key, offsets_of(np.append(sizes, 0)), rows)


def _number(con: duckdb.DuckDBPyConnection, name: str, rows: Rows, *, text: bool) -> tuple[DistinctKeys, Array]:
    """Make the table `name` of the distinct keys. Gives them, and each row's place among them."""
    names = [f"k{at}" for at in range(len(rows.keys))]
    count = 0
    for at, columns in enumerate(rows.key_tables()):
        count += len(columns[0])
        if count > _MOST_ROWS:
            raise BadArgument(f"{rows.name} has more than {_MOST_ROWS:,} rows. Join it in SQL, with snoopy_match.")
        con.register("slice", pa.table(list(_texts(rows, columns)) if text else columns, names=names))
        with_room(
            con, partial(con.execute, "INSERT INTO cells FROM slice" if at else "CREATE TABLE cells AS FROM slice")
        )
    con.unregister("slice")
    with_room(con, lambda: con.execute(f"CREATE TABLE {name} AS SELECT *, count(*)::INT AS n FROM cells GROUP BY ALL"))
    same = " AND ".join(f"cells.{key} IS NOT DISTINCT FROM {name}.{key}" for key in names)
    of_row = _scatter(con, f"SELECT cells.rowid, {name}.rowid FROM cells JOIN {name} ON {same}", count)
    con.execute("DROP TABLE cells")
    *keys, counts = with_room(con, lambda: con.sql(f"FROM {name}").to_arrow_table()).columns
    return DistinctKeys([as_text(column) for column in keys] if text else keys, counts.to_numpy()), of_row


def _texts(rows: Rows, columns: list[pa.ChunkedArray]) -> Iterator[pa.Array]:
    for name, column in zip(rows.keys, columns, strict=True):
        try:
            yield as_text(column)
        except BadArgument as error:
            raise BadArgument(f"{rows.name} cannot be joined on {name!r}. {error}") from None


def _scatter(con: duckdb.DuckDBPyConnection, query: str, length: int) -> Array:
    """An array from a query's (position, number) rows, which spares DuckDB a sort. -1 where it gives none."""
    numbers = np.full(length, -1, np.int32)

    def fill() -> None:
        for batch in con.sql(query).to_arrow_reader(_FETCH):
            numbers[batch[0].to_numpy()] = batch[1].to_numpy()

    with_room(con, fill)
    return numbers

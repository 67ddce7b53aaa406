"""Let a person check a join: a report, a file of its pairs, and the join from that file once it is corrected."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.text import as_text
from snoopy_duck.errors import BadArgument, NoColumn, suggest
from snoopy_duck.joins.making.keys import DistinctKeys, KeyPairs, combined, equal_pairs, positions
from snoopy_duck.joins.making.make import Join
from snoopy_duck.joins.making.rows import Rows
from snoopy_duck.joins.making.statement import added_names
from snoopy_duck.joins.making.write import encode
from snoopy_duck.kernels import Array
from snoopy_duck.lake.read import read_table
from snoopy_duck.store.folder import Folder

_SHOWN = 5
_SIMILARITY = r"^[01]([.,]\d*)?$"  # a spreadsheet may have saved it with a comma

KeyCells = list[str | None]


class JoinReport(NamedTuple):
    """Counts are of left rows."""

    equal: int
    near: int
    unmatched: int
    repeated: int  # that have several partners
    doubtful: list[tuple[KeyCells, KeyCells, float, int]]  # the least certain pairs, with their chance and their rows
    missed: list[tuple[KeyCells, int]]  # the commonest unmatched keys, with their rows


def report(join: Join) -> JoinReport:
    left, right, pairs = join.links[:3]
    near = pairs.take(~pairs.equal)
    near = near.take(np.unique(near.left, return_index=True)[1])
    missed = np.flatnonzero(join.partners == 0)
    nearly, unmatched = int(left.rows[near.left].sum()), int(left.rows[missed].sum())
    return JoinReport(
        int(left.rows.sum()) - nearly - unmatched,
        nearly,
        unmatched,
        int(left.rows[join.partners > 1].sum()),
        [
            (_key(left, near.left[at]), _key(right, near.right[at]), near.chance[at], left.rows[near.left[at]])
            for at in _least(near.chance, left, near.left)
        ],
        [(_key(left, at), left.rows[at]) for at in missed[_least(-left.rows[missed], left, missed)]],
    )


def pairs_file(join: Join, path: str) -> bytes:
    """The content of the file: near pairs, least certain first; unmatched keys, commonest first; then equal pairs."""
    left, right, pairs = join.links[:3]
    missed = np.flatnonzero(join.partners == 0)
    lefts = np.append(pairs.left, missed)
    alone = np.arange(len(lefts)) >= len(pairs.left)

    def padded(values: Array) -> pa.Array:
        return pa.array(np.append(values, np.zeros(len(missed), values.dtype)), mask=alone)

    cells = [as_text(column.take(lefts)) for column in left.columns]
    cells += [as_text(column.take(padded(pairs.right))) for column in right.columns]
    names = _key_columns(join.left, join.right)
    kind = np.append(np.where(pairs.equal, 2, 0), np.ones(len(missed), np.int64))
    table = pa.table(
        {
            **dict(zip(names, cells, strict=True)),
            "match": pa.array(["near", "none", "equal"]).take(kind),
            "chance": padded(pairs.chance.round(3)),
            "similarity": padded(pairs.similarity),
            "rows": left.rows[lefts],
            "kind": kind,
        }
    )
    order = [("kind", "ascending"), ("chance", "ascending"), ("rows", "descending"), *((n, "ascending") for n in names)]
    stream = pa.BufferOutputStream()
    encode([table.sort_by(order).drop_columns("kind")], stream, as_csv=path.lower().endswith(".csv"))
    content = stream.getvalue().to_pybytes()
    folder, name = Folder.around(path)
    if folder.exists(name) and folder.read(name) != content:
        raise BadArgument(
            f"{path} exists, and may hold corrections. Join from it with --from-pairs, delete it, or name another file."
        )
    return content


class Corrected:
    """A file of pairs in place of the match step. A left key that it gives no partner has none."""

    def __init__(self, path: str, left: Rows, right: Rows) -> None:
        self.notes: list[str] = []
        self._path, self._table = path, read_table(path, notes=self.notes)
        self._names = _key_columns(left, right)
        for name in self._names:
            if name.strip() not in self._table.column_names:
                raise NoColumn(f"{path} has no column {name!r}.{suggest(name, self._table.column_names)}")

    def __call__(self, left: DistinctKeys, right: DistinctKeys) -> KeyPairs:
        cells = [as_text(self._table[name.strip()]) for name in self._names]
        ours, theirs = cells[: len(left.columns)], cells[len(left.columns) :]
        filled = np.any([pc.not_equal(one.fill_null(""), "").to_numpy(zero_copy_only=False) for one in theirs], axis=0)
        lefts, rights = _find(ours, left), _find(theirs, right)
        if len(unknown := np.flatnonzero(filled & (rights < 0))):
            key = [one[unknown[0]].as_py() or "" for one in theirs]
            hint = suggest(key[0], right.columns[0][:10_000].drop_null().to_pylist()) if len(key) == 1 else ""
            raise BadArgument(
                f"Row {unknown[0] + 1} of {self._path} names {show(key)}, which the right table lacks.{hint}"
            )
        if len(unknown := np.flatnonzero(filled & (lefts < 0))):
            key = [one[unknown[0]].as_py() for one in ours]
            self.notes.append(
                f"The left table lacks {len(unknown):,} of the keys in {self._path}, such as {show(key)}."
            )
        rows = np.flatnonzero(filled & (lefts >= 0))
        rows = rows[np.unique(lefts[rows] * len(right.rows) + rights[rows], return_index=True)[1]]
        equal = pc.equal(self._column("match", rows), "equal").to_numpy(zero_copy_only=False)
        text = self._column("similarity", rows)
        numbers = pc.if_else(pc.match_substring_regex(text, _SIMILARITY), text, "1")
        similarity = pc.replace_substring(numbers, ",", ".").cast(pa.float64()).to_numpy()
        return KeyPairs(lefts[rows], rights[rows], equal, similarity, np.ones(len(rows)))

    def _column(self, name: str, rows: Array) -> pa.Array:
        cells = self._table[name] if name in self._table.column_names else pa.nulls(len(self._table))
        return as_text(cells).take(rows).fill_null("")


def show(key: Sequence[str | None]) -> str:
    return ", ".join("NULL" if cell is None else repr(cell) for cell in key)


def _key_columns(left: Rows, right: Rows) -> list[str]:
    return added_names([], [*(f"left_{name}" for name in left.keys), *(f"right_{name}" for name in right.keys)], "_2")


def _key(keys: DistinctKeys, at: int) -> KeyCells:
    return [as_text(column[at : at + 1])[0].as_py() for column in keys.columns]


def _least(scores: Array, keys: DistinctKeys, which: Array) -> Array:
    """Where the lowest scores are. Ties go by the keys, which come in no fixed order."""
    columns = [scores, *(as_text(column.take(which)) for column in keys.columns)]
    table = pa.table({str(at): column for at, column in enumerate(columns)})
    return pc.sort_indices(table, [(name, "ascending") for name in table.column_names])[:_SHOWN].to_numpy()


def _find(cells: list[pa.Array], keys: DistinctKeys) -> Array:
    """Each row's place among the keys, or -1. The ' that guards a formula is no part of a key."""
    columns = []
    for ours, theirs in zip(cells, keys.columns, strict=True):
        exact, bare = positions(ours, theirs), positions(pc.replace_substring_regex(ours, "^'", ""), theirs)
        columns.append((np.where(exact < 0, bare, exact), positions(theirs, theirs)))
    rows, found = equal_pairs(*combined(columns))
    places = np.full(len(cells[0]), -1)
    places[rows] = found
    return places

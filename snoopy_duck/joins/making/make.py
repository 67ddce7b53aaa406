"""Make a join. links.py finds the rows that meet; Arrow then copies their cells, so every type stays as it was."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
import pyarrow as pa

from snoopy_duck.cells.vectors.embedder import Embedder, resolve
from snoopy_duck.errors import BadArgument
from snoopy_duck.joins.making.aggregate import aggregate
from snoopy_duck.joins.making.keys import DistinctKeys, KeyKinds, KeyPairs, key_names, match_keys, warn
from snoopy_duck.joins.making.links import equal_by_type, group, link, settled
from snoopy_duck.joins.making.rows import Rows, Shelf
from snoopy_duck.joins.making.statement import added_names
from snoopy_duck.joins.partners.match import check_strictness
from snoopy_duck.kernels import Array, offsets_of, ranges

How = Literal["left", "inner", "full", "semi", "anti"]
Many = Literal["all", "first", "aggregate"]
Matcher = Callable[[DistinctKeys, DistinctKeys], KeyPairs]

_BATCH = 1 << 17  # rows of the result in memory at a time, however much they multiply


def join(
    left: Any,
    right: Any,
    left_on: str | Sequence[str],
    right_on: str | Sequence[str] | None = None,
    *,
    how: How = "left",
    many: Many = "all",
    strictness: float | None = None,
    embedder: str | Embedder | None = None,
    key_kind: KeyKinds = None,
) -> pa.Table:
    """Join two tables on keys that may be spelled differently. A table is a path or URI, or a frame.

        join("trips.csv", "cities.parquet", ["city", "state"], ["name", "state"], many="first")

    Left rows keep their order. Where several right rows hold a partner, `many` takes them `all`, the `first`, or
    their `aggregate`. docs/joining.md has the details.
    """
    options = JoinOptions(how, many, strictness, embedder, key_kind)
    ours, theirs = key_names(left_on, right_on)
    with joining(Rows(left, ours, "left"), Rows(right, theirs, "right"), options) as made:
        warn([*made.left.notes, *made.right.notes, *made.notes])
        return pa.concat_tables(made.tables())


@dataclass(frozen=True)
class JoinOptions:
    how: How = "left"
    many: Many = "all"
    strictness: float | None = None
    embedder: str | Embedder | None = None
    key_kind: KeyKinds = None

    def __post_init__(self) -> None:
        check_strictness(self.strictness)
        resolve(self.embedder)
        for name, value, choices in (("how", self.how, get_args(How)), ("many", self.many, get_args(Many))):
            if value not in choices:
                raise BadArgument(f"{name} must be one of {', '.join(choices)}, not {value!r}.")

    @property
    def filters(self) -> bool:
        """The join adds no columns."""
        return self.how in ("semi", "anti")


@contextlib.contextmanager
def joining(left: Rows, right: Rows, options: JoinOptions, matcher: Matcher | None = None) -> Iterator[Join]:
    """`matcher` takes the place of the match step."""
    with tempfile.TemporaryDirectory(prefix="snoopy-join-", ignore_cleanup_errors=True) as folder:
        yield Join(left, right, options, matcher, Path(folder))


class Join:
    """The keys are matched at once. The rows are made as `tables` is read."""

    def __init__(self, left: Rows, right: Rows, options: JoinOptions, matcher: Matcher | None, folder: Path) -> None:
        self.left, self.right, self._options, self._folder = left, right, options, folder
        self.notes: list[str] = []
        typed = matcher is None and options.key_kind is None and equal_by_type(left, right)
        self.links = link(left, right, folder, text=not typed)
        if not typed:
            pairs = matcher(self.links.left, self.links.right) if matcher else self._match()
            self.links = self.links._replace(pairs=pairs)
        self._groups = group(self.links)
        sizes = np.diff(self._groups.offsets).astype(np.int32)
        self.partners = sizes[self._groups.of_key]  # right rows for each left key

    def __len__(self) -> int:
        of_left = np.einsum("i,i", self._copies(self.partners), self.links.left.rows, dtype=np.int64)
        return int(of_left) + len(self._lone_rows()[0])

    def tables(self) -> Iterator[pa.Table]:
        """The result in slices: at least one, so that an empty result has its columns."""
        pa.default_memory_pool().release_unused()
        shelf = None if self._options.filters else self._shelf()
        similarity = np.full(len(self.partners), np.nan)
        similarity[self.links.pairs.left] = self.links.pairs.similarity
        for left, keys, nth in self._left_rows():
            if shelf is None:
                yield left
            else:
                groups = self._groups.of_key[keys]
                rows = self._right_rows(groups, nth, self.partners[keys] > 0)
                yield self._beside(left, shelf.take(rows), self.partners[keys], similarity[keys])
        groups, nth = self._lone_rows()
        for start in range(0, len(groups), _BATCH):
            assert shelf is not None
            some = groups[start : start + _BATCH]
            left = pa.table(
                [pa.nulls(len(some), kind) for kind in self.left.schema.types], names=self.left.schema.names
            )
            right = shelf.take(self._right_rows(some, nth[start : start + _BATCH], np.ones(len(some), np.bool_)))
            yield self._beside(left, right, self.links.right.rows[some], np.full(len(some), np.nan))

    def _match(self) -> KeyPairs:
        options, (left, right) = self._options, self.links[:2]
        if options.key_kind is None and (pairs := settled(self.links)) is not None:
            return pairs
        pairs, self.notes = match_keys(left, right, options.strictness, options.embedder, options.key_kind)
        return pairs

    def _copies(self, partners: Array) -> Array:
        """How often a left row comes in the result."""
        how = self._options.how
        if how == "anti":
            return (partners == 0).astype(np.int32)
        copies = partners if self._options.many == "all" and how != "semi" else np.minimum(partners, 1)
        return np.maximum(copies, 1) if how in ("left", "full") else copies

    def _shelf(self) -> Shelf:
        shelf = Shelf(self.right.tables(), self._folder)
        if len(shelf) != len(self.links.right_keys):
            raise self.right.changed()
        if self._options.many == "aggregate":
            return Shelf([aggregate(self.right, shelf, self._groups, self._folder)], self._folder)
        return shelf

    def _left_rows(self) -> Iterator[tuple[pa.Table, Array, Array]]:
        """Slices of the result's left part, with each row's key, and which of its copies it is."""
        done = 0
        for table in self.left.tables():
            keys = self.links.left_keys[done : done + len(table)]
            done += len(table)
            if len(keys) < len(table):
                break
            copies = self._copies(self.partners[keys])
            offsets, once = offsets_of(copies), (copies == 1).all()
            table = table if once else table.combine_chunks()
            for start in range(0, max(offsets[-1], 1), _BATCH):
                places = np.arange(start, min(start + _BATCH, offsets[-1]))
                rows = places if once else np.searchsorted(offsets, places, "right") - 1
                yield table.slice(start, _BATCH) if once else table.take(rows), keys[rows], places - offsets[rows]
        if done != len(self.links.left_keys):
            raise self.left.changed()

    def _right_rows(self, groups: Array, nth: Array, matched: Array) -> Array:
        rows, groups = np.full(len(groups), -1), groups[matched]
        whole = self._options.many == "aggregate"
        rows[matched] = groups if whole else self._groups.rows[self._groups.offsets[groups] + nth[matched]]
        return rows

    def _lone_rows(self) -> tuple[Array, Array]:
        """The right rows that a full join adds, in their order: the group of each, and its place there."""
        if self._options.how != "full":
            return np.empty(0, np.int64), np.empty(0, np.int64)
        lone = np.setdiff1d(np.arange(len(self.links.right.rows)), self.links.pairs.right)
        sizes = self.links.right.rows[lone] if self._options.many == "all" else np.ones_like(lone)
        groups, nth = np.repeat(lone, sizes), ranges(np.zeros_like(sizes), sizes)
        order = np.argsort(self._groups.rows[self._groups.offsets[groups] + nth])
        return groups[order], nth[order]

    def _beside(self, left: pa.Table, right: pa.Table, counts: Array, similarity: Array) -> pa.Table:
        ours = {"row_count": pa.array(counts, pa.int64())} if self._options.many == "aggregate" else {}
        ours["similarity"] = pa.array(similarity, from_pandas=True)
        names = left.column_names + added_names(left.column_names, right.column_names, "_right")
        names += added_names(names, list(ours), "_snoopy")
        return pa.table([*left.columns, *right.columns, *ours.values()], names=names)

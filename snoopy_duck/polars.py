"""snoopy_duck for polars. Importing this module adds the `snoopy` namespace to expressions and frames.

import snoopy_duck.polars

orders.snoopy.suggest(index)
orders.snoopy.joinable(index, "city", k=5)
orders.snoopy.join(cities, left_on="city", right_on="name")

Type checkers cannot see a namespace, so each method is also a plain function.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from types import MethodType
from typing import TypeVar

import polars as pl

from snoopy_duck.cells.vectors.embedder import Embedder
from snoopy_duck.errors import BadArgument
from snoopy_duck.index import Index, open_index
from snoopy_duck.joins.making import lazy
from snoopy_duck.joins.making.keys import KeyKinds, key_names
from snoopy_duck.joins.making.make import How, JoinOptions, Many

__all__ = ["embed", "join", "joinable", "suggest"]

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)
IndexLike = Index | str | os.PathLike[str]


def embed(column: pl.Expr | str, index: IndexLike) -> pl.Expr:
    """An aggregate: the column's embedding as `Array(Float32, l)`, or null if it has no values."""
    opened = _open(index)
    dtype = pl.Array(pl.Float32, opened.dimension)

    def embed_each(lists: pl.Series) -> pl.Series:
        vectors = (None if values is None else opened.embed(values) for values in lists)
        return pl.Series([None if vector is None else vector.tolist() for vector in vectors], dtype=dtype)

    values = pl.col(column) if isinstance(column, str) else column
    return values.implode().map_batches(embed_each, return_dtype=dtype, is_elementwise=True)


def joinable(
    frame: Frame,
    index: IndexLike,
    column: str,
    k: int = 10,
    mode: str = "verified",
    tau: float | None = None,
    *,
    min_joinability: float = 0.0,
    exclude: str | None = None,
) -> Frame:
    """The top-k lake columns for a column, as `Index.joinable`. Of a lazy frame, only that column is collected."""
    values = frame.lazy().select(lazy.column(frame.lazy(), column)).unique().drop_nulls().collect().to_series()
    found = pl.DataFrame(_open(index).joinable(values, k, mode, tau, min_joinability=min_joinability, exclude=exclude))
    return found.lazy() if isinstance(frame, pl.LazyFrame) else found


def suggest(
    frame: Frame,
    index: IndexLike,
    columns: str | Sequence[str] | None = None,
    k: int = 10,
    *,
    min_confidence: float = 0.5,
) -> Frame:
    """The frame's k best joins, as `Index.suggest`. A lazy frame is collected."""
    found = pl.DataFrame(_open(index).suggest(frame, columns, k, min_confidence=min_confidence))
    return found.lazy() if isinstance(frame, pl.LazyFrame) else found


def join(
    frame: Frame,
    other: pl.DataFrame | pl.LazyFrame,
    left_on: str | Sequence[str],
    right_on: str | Sequence[str] | None = None,
    how: How = "left",
    *,
    many: Many = "all",
    strictness: float | None = None,
    embedder: str | Embedder | None = None,
    key_kind: KeyKinds = None,
    suffix: str = "_right",
) -> Frame:
    """Join each row to the rows of `other` that hold its key's best partner, as `snoopy_duck.join` does.

    Rows keep their order. Of a lazy frame, only the key is collected; the join itself stays lazy.
    """
    options = JoinOptions(how, many, strictness, embedder, key_kind)
    if not isinstance(other, pl.DataFrame | pl.LazyFrame):
        raise BadArgument(f"The table to join must be a polars DataFrame or LazyFrame, not {type(other).__name__}.")
    joined = lazy.join_plan(frame.lazy(), other.lazy(), *key_names(left_on, right_on), options, suffix)
    return joined if isinstance(frame, pl.LazyFrame) else joined.collect()


def _open(index: IndexLike) -> Index:
    return index if isinstance(index, Index) else open_index(index)


@pl.api.register_expr_namespace("snoopy")
class _ExprNamespace:
    def __init__(self, expr: pl.Expr) -> None:
        self._expr = expr

    def embed(self, index: IndexLike) -> pl.Expr:
        """See `snoopy_duck.polars.embed`."""
        return embed(self._expr, index)


@pl.api.register_dataframe_namespace("snoopy")
@pl.api.register_lazyframe_namespace("snoopy")
class _FrameNamespace:
    def __init__(self, frame: pl.DataFrame | pl.LazyFrame) -> None:
        self.joinable = MethodType(joinable, frame)
        self.suggest = MethodType(suggest, frame)
        self.join = MethodType(join, frame)

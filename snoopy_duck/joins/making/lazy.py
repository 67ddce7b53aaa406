"""A join as a polars plan. Only the distinct keys are collected."""

from __future__ import annotations

import polars as pl

from snoopy_duck.cells.text import as_text
from snoopy_duck.errors import NoColumn, suggest
from snoopy_duck.joins.making.keys import DistinctKeys, match_keys, warn
from snoopy_duck.joins.making.make import JoinOptions
from snoopy_duck.lake import nested
from snoopy_duck.machine import check_fork

_OWN = "__snoopy_"
_LINK, _SIMILARITY, _COUNT = (_OWN + name for name in ("link", "similarity", "row_count"))


def join_plan(
    left: pl.LazyFrame, right: pl.LazyFrame, left_on: list[str], right_on: list[str], options: JoinOptions, suffix: str
) -> pl.LazyFrame:
    check_fork()
    left, right = _with_keys(left, left_on), _with_keys(right, right_on)
    ours, theirs = _distinct(left, left_on), _distinct(right, right_on)
    keys = [f"{_OWN}{at}" for at in range(len(left_on))]
    sides = (DistinctKeys([as_text(side[key]) for key in keys], side[_COUNT].to_numpy()) for side in (ours, theirs))
    pairs, notes = match_keys(next(sides), next(sides), options.strictness, options.embedder, options.key_kind)
    warn(notes)
    # Both halves of the bridge hold the keys in their own types.
    link = pl.Series(_LINK, pairs.left)
    our_half = ours.select(keys)[pairs.left].with_columns(link, pl.Series(_SIMILARITY, pairs.similarity))
    their_half = theirs.select(keys)[pairs.right].with_columns(link).lazy()
    our_half = our_half.unique(_LINK, keep="first")

    left = left.with_columns(_keys(left, left_on))
    if options.filters:
        return left.join(our_half.lazy(), on=keys, how=options.how, maintain_order="left").drop(keys)
    taken = {*left.collect_schema(), *right.collect_schema()}
    partners = right.with_columns(_keys(right, right_on)).join(
        their_half, on=keys, how="left" if options.how == "full" else "inner", maintain_order="left"
    )
    # A row without a partner, which a full join keeps, is grouped by its own key.
    partners = partners.with_columns(pl.when(pl.col(_LINK).is_null()).then(pl.col(key)).alias(key) for key in keys)
    added = [pl.col(_SIMILARITY).alias(_free("similarity", taken))]
    if options.many == "first":
        partners = partners.unique([_LINK, *keys], keep="first", maintain_order=True)
    elif options.many == "aggregate":
        summaries = _summaries(right.collect_schema(), right_on)
        partners = partners.group_by(_LINK, *keys, maintain_order=True).agg(*summaries, pl.len().alias(_COUNT))
        added.insert(0, pl.col(_COUNT).fill_null(0).cast(pl.Int64).alias(_free("row_count", taken)))
    return (
        left.join(our_half.lazy(), on=keys, how="left", maintain_order="left")
        .drop(keys)
        .join(partners.drop(keys), on=_LINK, how=options.how, suffix=suffix, coalesce=True, maintain_order="left_right")
        .select(pl.exclude(_LINK, _SIMILARITY, _COUNT), *added)
    )


def column(frame: pl.LazyFrame, name: str) -> pl.Expr:
    """By position, since `pl.col` takes the names `*` and `^...$` for patterns."""
    names = frame.collect_schema().names()
    if name not in names:
        raise NoColumn(f"The frame has no column {name!r}.{suggest(str(name), names)}")
    return pl.nth(names.index(name))


def _with_keys(frame: pl.LazyFrame, names: list[str]) -> pl.LazyFrame:
    """A frame is collected only if a key lies in a struct or a list."""
    schema = frame.collect_schema()
    if all(name in schema and not schema[name].is_nested() for name in names):
        return frame
    empty = schema.to_frame().to_arrow()
    for name in names:
        nested.key_name(empty.schema, name, "The frame")
    return pl.DataFrame(nested.with_keys(frame.collect().to_arrow(), names)).lazy()


def _keys(frame: pl.LazyFrame, names: list[str]) -> list[pl.Expr]:
    return [column(frame, name).alias(f"{_OWN}{at}") for at, name in enumerate(names)]


def _distinct(frame: pl.LazyFrame, names: list[str]) -> pl.DataFrame:
    return frame.select(_keys(frame, names)).group_by(pl.all()).len(_COUNT).collect()


def _summaries(schema: pl.Schema, keys: list[str]) -> list[pl.Expr]:
    """As aggregate.py makes them."""
    return [
        pl.nth(at).cast(pl.Float64).drop_nans().sort().mean()
        if dtype.is_numeric() and name not in keys
        else pl.nth(at).drop_nulls().mode().sort().first()
        for at, (name, dtype) in enumerate(schema.items())
    ]


def _free(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_snoopy"
    return name

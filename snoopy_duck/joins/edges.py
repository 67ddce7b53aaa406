"""Guess which edges of `score` are of use. Such a file has no confidence, and may come without its index.

Joinability alone will not do: every row counter joins every other with a score of 1, and so does every yes/no column.
"""

from __future__ import annotations

import polars as pl

from snoopy_duck.joins.making.statement import JoinStep, Named, join_sql

_FEW_VALUES = 3
_HALF_EVIDENCE = 10  # this many matched values count half as much as very many
_ID_SUFFIX = r"[^a-z0-9]*(id|key|code|no|nr|num|number)$"


def as_joins(edges: pl.DataFrame) -> pl.DataFrame:
    """The columns of `suggest` that edges can fill, and those that `rank_joins` asks for."""
    doubt = _trivial_reason()
    return edges.select(
        "query_table",
        "query_source",
        "table_name",
        "source",
        "examples",
        query_columns=pl.concat_list("query_column"),
        columns=pl.concat_list("column_name"),
        copies=pl.lit([], pl.List(pl.String)),
        score="joinability",
        coverage="joinability",
        relationship=pl.when(pl.col("uniqueness") == 1).then(pl.lit("to one")).otherwise(pl.lit("to many")),
        reasons=pl.concat_list(
            pl.format("{} of {} values match", "matched", "query_distinct_values"), doubt
        ).list.drop_nulls(),
        doubtful=doubt.is_not_null(),
        usefulness=_usefulness(),
    )


def with_sql(joins: pl.DataFrame) -> pl.DataFrame:
    ends = joins.select("query_source", "query_columns", "source", "columns").rows()
    sql = [
        join_sql(Named(left), [JoinStep(left_on, Named(right), right_on)]) for left, left_on, right, right_on in ends
    ]
    return joins.with_columns(sql=pl.Series(sql, dtype=pl.String))


def _usefulness() -> pl.Expr:
    """High when much of the query matches, on many values, in a column that is a key."""
    evidence = pl.col("matched") / (pl.col("matched") + _HALF_EVIDENCE)
    return pl.col("joinability") * evidence * (1 + 2 * pl.col("uniqueness")) / 3


def _trivial_reason() -> pl.Expr:
    cell = pl.element().struct.field("lake_value")
    wordy = pl.col("examples").list.eval(cell.str.replace_all(r"(?i)\d(st|nd|rd|th)\b", "").str.contains(r"\p{L}"))
    numbers = (pl.col("examples").list.len() > 0) & (wordy.list.mean() < 0.5)
    # Long numbers that lie far apart (postcodes, product numbers) do not meet by chance, as counters do.
    smallest = pl.col("examples").list.eval(cell.cast(pl.Float64, strict=False)).list.min()
    sparse = (smallest >= pl.max_horizontal(10_000, 10 * pl.col("distinct_values"))).fill_null(False)
    # Three airport codes that are all found in a long list of airports are a real foreign key.
    lookup = (
        (pl.col("matched") > 1)
        & (pl.col("joinability") == 1)
        & (pl.col("uniqueness") >= 0.95)
        & (pl.col("distinct_values") >= 100)
    )
    return (
        pl.when(numbers & ~_named_as_key() & ~(sparse & (pl.col("joinability") >= 0.5)))
        .then(pl.lit("plain numbers, which often meet by chance"))
        .when((pl.col("matched") <= _FEW_VALUES) & ~lookup)
        .then(pl.lit("very few shared values"))
    )


def _named_as_key() -> pl.Expr:
    """`customer_id` against `customer_id`, or against `id` in a table of customers."""
    query, lake = pl.col("query_column").str.to_lowercase(), pl.col("column_name").str.to_lowercase()
    subject = query.str.replace(_ID_SUFFIX, "")
    table = pl.col("table_name").str.to_lowercase().str.replace(r"^.*[/#]", "")
    in_table = table.str.contains(subject.str.strip_suffix("y"), literal=True) & lake.str.contains("^" + _ID_SUFFIX)
    same = lake.str.replace(_ID_SUFFIX, "") == subject
    return (subject != query) & (subject.str.len_chars() >= 3) & (same | in_table)

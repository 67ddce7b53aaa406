"""A suggested join, and the table that users get."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from snoopy_duck.search.schemas import EXAMPLE

if TYPE_CHECKING:
    from snoopy_duck.joins.judge.directory import Table
    from snoopy_duck.joins.making.statement import JoinStep

_NAMES = pa.list_(pa.string())
SUGGESTIONS = pa.schema(
    [
        ("rank", pa.int32()),
        ("confidence", pa.float64()),
        ("query_table", pa.string()),
        ("query_columns", _NAMES),
        ("table_name", pa.string()),
        ("columns", _NAMES),
        ("source", pa.string()),
        ("via", _NAMES),
        ("coverage", pa.float64()),
        ("relationship", pa.string()),
        ("new_columns", _NAMES),
        ("copies", _NAMES),
        ("reasons", _NAMES),
        ("examples", pa.list_(EXAMPLE)),
        ("sql", pa.string()),
    ]
)


@dataclass(eq=False)
class Suggestion:
    query: Table
    query_columns: list[str]
    table: Table
    columns: list[str]
    confidence: float  # rounded to hundredths
    coverage: float
    relationship: str
    is_target: bool = False  # the lake's columns are the key that the query's refer to
    is_own_copy: bool = field(default=False, kw_only=True)  # the lake table holds what the query's does
    reasons: list[str] = field(default_factory=list)
    examples: list[dict[str, str]] = field(default_factory=list)
    via: list[Table] = field(default_factory=list)
    steps: list[JoinStep] = field(default_factory=list)  # all the steps of a join that has a `via`
    copies: list[Table] = field(default_factory=list)
    pair: int | None = None  # its place in `Judged`, until its reasons and examples are filled in

    @property
    def new_columns(self) -> list[str]:
        return [name for name in self.table.columns if name not in self.columns]

    @property
    def order(self) -> tuple[Any, ...]:
        """Sorts the best first. Of equally sure joins, that is the one of most use."""
        keeps_rows, adds = self.relationship.endswith("-one"), len(self.table.columns) - len(self.columns)
        use = (
            self.is_own_copy,
            not self.is_target,
            not keeps_rows,
            not adds,
            len(self.via),
            -round(self.coverage, 1),
            -adds,
        )
        return (-self.confidence, *use, -self.coverage, self.table.name, self.table.source, self.columns)

    def row(self, rank: int) -> dict[str, Any]:
        from snoopy_duck.joins.making.statement import JoinStep, Named, join_sql

        ours = Named(self.query.source, self.query.columns, self.query.name or "frame")
        steps = self.steps or [JoinStep(self.query_columns, Named(self.table.source, self.table.columns), self.columns)]
        return {
            "rank": rank,
            "confidence": self.confidence,
            "query_table": self.query.name,
            "query_columns": self.query_columns,
            "table_name": self.table.name,
            "columns": self.columns,
            "source": self.table.source,
            "via": [table.name for table in self.via],
            "coverage": self.coverage,
            "relationship": self.relationship,
            "new_columns": self.new_columns,
            "copies": [table.name for table in self.copies],
            "reasons": self.reasons,
            "examples": self.examples,
            "sql": join_sql(ours, steps, bridged=bool(self.via)),
        }


def relationship(query_is_unique: bool, target_is_unique: bool) -> str:
    return f"{'one' if query_is_unique else 'many'}-to-{'one' if target_is_unique else 'many'}"


def as_table(suggestions: list[list[Suggestion]]) -> pa.Table:
    """From each query table's suggestions, best first."""
    rows = [one.row(rank) for some in suggestions for rank, one in enumerate(some, 1)]
    return pa.Table.from_pylist(rows, schema=SUGGESTIONS)

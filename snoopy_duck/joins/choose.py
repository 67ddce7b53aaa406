"""Choose the join that `snoopy-duck join` makes when it is given no table to join with."""

from __future__ import annotations

import shlex
from typing import NamedTuple

from snoopy_duck.errors import NoTable
from snoopy_duck.joins.question import Question
from snoopy_duck.joins.suggest import CONFIDENT, Wanted, suggest
from snoopy_duck.joins.suggestion import Suggestion
from snoopy_duck.lake.model import LIVE
from snoopy_duck.search.catalog import own_names
from snoopy_duck.search.joinable import search
from snoopy_duck.search.request import Queries, Request
from snoopy_duck.store.snapshot import Snapshot

_CONSIDERED = 200  # lake columns, so that a key is found among many that tie
_LISTED = 5


class Choice(NamedTuple):
    join: Suggestion
    why: list[str]  # sentences for the user


def choose(snapshot: Snapshot, question: Question, within: str | None = None) -> Choice:
    """The most joinable column if that join is confident, else the most confident join. Refuses if there is none.

    `within` is the source of the only table that may be chosen.
    """
    (found,) = suggest(snapshot, question, Wanted(_CONSIDERED, 0, bridges=False, fold=False))
    joins = [one for one in found if not str(one.table.source).startswith(LIVE)]
    joins = [one for one in joins if (one.table.source == within if within else not one.is_own_copy)]
    if not joins:
        where = f"the index's {within}" if within else "the lake"
        raise NoTable(f"No column of {where} matches. To choose one yourself, use --with TABLE COLUMN.")
    if joins[0].confidence < CONFIDENT:
        refusal = NoTable("No confident join, so nothing was written. To force a doubtful one, add:")
        for one in joins[:_LISTED]:
            refusal.add_note(f"  {_force(one, question)}   # {_verdict(one)}")
        raise refusal
    most_joinable = () if within else _most_joinable(snapshot, question)
    usual = next((one for one in joins if (one.table.source, one.columns) == most_joinable[:2]), None)
    chosen = usual if usual and usual.confidence >= CONFIDENT else joins[0]
    why = [f"Best in the lake: {chosen.table.name}, {', '.join(map(repr, chosen.columns))}, {_verdict(chosen)}."]
    if most_joinable and chosen is not usual:
        doubt = f" ({_verdict(usual)})" if usual else ""
        why.append(
            f"Passed over {most_joinable[2]}, {most_joinable[1][0]!r}: it matches as well, but is doubtful{doubt}."
        )
    return Choice(chosen, why)


def _most_joinable(snapshot: Snapshot, question: Question) -> tuple[str, list[str], str] | tuple[()]:
    """Its source, column and table name. Of columns that tie, the nearest to a key, which repeats no row."""
    if not question.is_one_key or len(question.queries) > 1:
        return ()
    queries = Queries.of(snapshot.model, question.columns, [own_names(question.queries[0].table.source)])
    rows = [
        row
        for row in search(snapshot, queries, Request(_CONSIDERED))[1].to_pylist()
        if not row["source"].startswith(LIVE)
    ]
    best = max(rows, key=lambda row: (row["matched"], row["uniqueness"]), default=None)
    return (best["source"], [best["column_name"]], best["table_name"]) if best else ()


def _verdict(join: Suggestion) -> str:
    return f"confidence {join.confidence:.2f}: {'; '.join(join.reasons)}"


def _force(join: Suggestion, question: Question) -> str:
    """The words to add to the command."""
    ours = [] if question.is_one_key else join.query_columns
    return shlex.join([*ours, "--with", str(join.table.name), *join.columns])

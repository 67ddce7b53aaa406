"""The joins of a table that are real, best first."""

from __future__ import annotations

import itertools
import numbers
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from snoopy_duck.errors import BadArgument
from snoopy_duck.joins.bridges import bridged
from snoopy_duck.joins.composite import Asked, with_composite_keys
from snoopy_duck.joins.judge.candidates import chooser_of
from snoopy_duck.joins.judge.copies import are_copies
from snoopy_duck.joins.judge.directory import OUTSIDE, ColumnSketches, Table
from snoopy_duck.joins.judge.pairs import Judge, Judged
from snoopy_duck.joins.judge.reasons import reasons
from snoopy_duck.joins.question import Question
from snoopy_duck.joins.suggestion import Suggestion, relationship
from snoopy_duck.search.request import Request
from snoopy_duck.store.snapshot import Snapshot

CONFIDENT = 0.5
CANDIDATES = 32  # for each column, unless k or a crowd of copies calls for more
_MOST_CANDIDATES = 2048


@dataclass(frozen=True)
class Wanted:
    k: int = 10
    min_confidence: float = CONFIDENT
    bridges: bool = True
    fold: bool = True  # whether a table's near copies share its row

    def __post_init__(self) -> None:
        Request(self.k)
        least = self.min_confidence
        if isinstance(least, bool) or not isinstance(least, numbers.Real) or not 0 <= float(least) <= 1:
            raise BadArgument(f"min_confidence must be a number from 0 to 1, not {least!r}.")


def suggest(snapshot: Snapshot, question: Question, wanted: Wanted) -> list[list[Suggestion]]:
    """The suggestions for each table of the question."""
    return _Answer(snapshot, question, wanted).of_all_tables()


class _Answer:
    def __init__(self, snapshot: Snapshot, question: Question, wanted: Wanted) -> None:
        self._snapshot, self._question, self._wanted = snapshot, question, wanted
        chooser = chooser_of(snapshot)
        self._directory = chooser.directory
        self._judge = Judge(snapshot, chooser, question.queries, question.columns)

    def of_all_tables(self) -> list[list[Suggestion]]:
        queries, count = self._question.queries, max(CANDIDATES, 2 * int(self._wanted.k))
        judged = self._judge.judged(range(len(queries)), count)
        tables = [list(own) for _, own in itertools.groupby(range(len(queries)), lambda query: queries[query].table)]
        chosen = [self._of_table(own, judged, count) for own in tables]
        self._explain(judged, [one for some in chosen for one in some])
        return [sorted(some, key=lambda one: one.order) for some in chosen]

    def _of_table(self, own: list[int], judged: Judged, count: int) -> list[Suggestion]:
        pairs = range(*judged.found.query.searchsorted([own[0], own[-1] + 1]))
        asked = Asked(self._snapshot, self._question, self._judge, own)
        joins = with_composite_keys(asked, judged, self._single_columns(judged, pairs))
        chosen, folded = self._best(joins)
        crowded = np.bincount(judged.found.query[pairs] - own[0], minlength=1).max() == count < _MOST_CANDIDATES
        if crowded and len(chosen) < self._wanted.k and folded >= count // 4:  # copies took the candidates' places
            judged = self._judge.judged(own, 4 * count)
            chosen = self._of_table(own, judged, 4 * count)
            self._explain(judged, chosen)
        elif self._wanted.bridges and (
            more := bridged(asked, joins, chosen, self._wanted.k, self._wanted.min_confidence)
        ):
            chosen = self._best(chosen + more)[0]
        return chosen

    def _single_columns(self, judged: Judged, pairs: range) -> list[Suggestion]:
        directory, found, joins = self._directory, judged.found, []
        for pair in ((judged.confidence[pairs] >= self._wanted.min_confidence).nonzero()[0] + pairs.start).tolist():
            query, column = self._question.queries[found.query[pair]], found.column[pair]
            joins.append(
                Suggestion(
                    query.table,
                    [query.column],
                    directory.table(int(directory.table_of[column])),
                    [directory.name(column)],
                    float(judged.confidence[pair]),
                    float(found.matched[pair] / query.size),
                    relationship(query.size == query.rows, directory.sizes[column] == directory.rows[column]),
                    bool(judged.is_target[pair]),
                    pair=pair,
                )
            )
        return joins

    def _best(self, joins: list[Suggestion]) -> tuple[list[Suggestion], int]:
        """Up to k joins, and how many others went as copies. Each key's best join comes before any key's second."""
        own_copies = {table for table in {one.table for one in joins} if self._are_copies(joins[0].query, table)}
        for one in joins:
            if one.table in own_copies and not one.is_own_copy:
                one.confidence, one.is_target, one.is_own_copy = min(one.confidence, CONFIDENT), False, True
                one.reasons.append("a copy of this table, which adds nothing")
        kept: dict[tuple[str, ...], list[Suggestion]] = defaultdict(list)
        folded = 0
        for one in sorted(joins, key=lambda one: one.order):
            rivals = kept[tuple(one.query_columns)]
            alike = (it for it in rivals if it.via == one.via and self._are_copies(it.table, one.table))
            first = next(alike, None) if self._wanted.fold else None
            if first is not None or one.confidence < self._wanted.min_confidence:
                folded += 1
                if first is not None and one.table not in first.copies:
                    first.copies.append(one.table)
            elif len(rivals) < self._wanted.k:
                rivals.append(one)
        turns = (
            ((one.is_own_copy, place > 0), one.order, one)
            for rivals in kept.values()
            for place, one in enumerate(rivals)
        )
        return [one for *_, one in sorted(turns, key=lambda turn: turn[:2])[: self._wanted.k]], folded

    def _are_copies(self, one: Table, other: Table) -> bool:
        return one is not other and are_copies(one, other, self._sketches)

    def _sketches(self, table: Table) -> ColumnSketches:
        return self._question.sketches() if table.number == OUTSIDE else self._directory.sketches(table.number)

    def _explain(self, judged: Judged, chosen: list[Suggestion]) -> None:
        """Count the chosen pairs as a search would, and fill in their reasons and examples."""
        chosen = [one for one in chosen if one.pair is not None]
        if not chosen:
            return
        pairs, found = np.array([one.pair for one in chosen]), judged.found
        shared, examples = self._judge.overlaps.with_examples(found.query[pairs], found.column[pairs])
        signals = np.array([signal[pairs] for signal in judged.signals.values()]).T.tolist()
        coverages = shared.matched / self._judge.overlaps.queries.sizes[found.query[pairs]]
        for one, pair, coverage, its_signals, its_examples in zip(
            chosen, pairs, coverages.tolist(), signals, examples.to_pylist(), strict=True
        ):
            of = dict(zip(judged.signals, its_signals, strict=True))
            one.coverage, one.examples, one.pair = coverage, its_examples, None
            one.reasons = reasons(of, one.coverage, found.declared[pair]) + one.reasons

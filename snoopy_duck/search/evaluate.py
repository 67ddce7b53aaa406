"""Measure searches against the exact answer, with columns of the lake as queries."""

from __future__ import annotations

import functools
import itertools
import numbers
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from snoopy_duck.cells.columns import Columns
from snoopy_duck.cells.hashing import hash_strings
from snoopy_duck.cells.text import as_text
from snoopy_duck.cells.vectors.encoder import check_tau
from snoopy_duck.errors import BadArgument
from snoopy_duck.kernels import Array
from snoopy_duck.proxies.roles import EVALUATION, TRAINING, roles
from snoopy_duck.search.joinable import search
from snoopy_duck.search.request import MODES, Queries, Request
from snoopy_duck.store.snapshot import LiveSegment, Snapshot

KS = (5, 15, 25)
REPORT = pa.schema(
    [
        ("mode", pa.string()),
        ("k", pa.int64()),
        *((name, pa.float64()) for name in ("recall", "paper_recall", "ndcg", "p50_ms", "p95_ms")),
        ("queries", pa.int64()),
    ]
)
_TRIES = 10  # columns tried for each query wanted: in some lakes, few columns join with any other
_SLICE = 1 << 14


class Grade(NamedTuple):
    recall: float  # tie-aware: a column as joinable as the exact k-th is a hit
    paper_recall: float  # only the exact answer's own columns are
    ndcg: float


class EvalQuestion(NamedTuple):
    """A query column with its exact answer. Columns go by their ids."""

    id: int
    source: str  # its table, whose columns are no answers
    values: pa.Array  # a list array of one value set
    vector: Array
    answer: Array  # every column with a match, best first
    joinability: Array  # beside `answer`
    keys: Array | None = None  # beside `values`, as the index decided it

    def joinability_of(self, ids: Array) -> Array:
        order = np.argsort(self.answer)
        at = order[np.searchsorted(self.answer, ids, sorter=order).clip(max=len(order) - 1)]
        return np.where(self.answer[at] == ids, self.joinability[at], 0.0)

    def grade(self, ranking: Array, k: int) -> Grade:
        """Where fewer than k columns match at all, recall is the share of those."""
        best, found = self.joinability[:k], self.joinability_of(ranking[:k])
        discounts = 1 / np.log2(np.arange(max(len(best), len(found))) + 2)
        return Grade(
            np.count_nonzero(found >= best[-1]) / len(best),
            len(np.intersect1d(ranking[:k], self.answer[:k])) / len(best),
            float(found @ discounts[: len(found)] / (best @ discounts[: len(best)])),
        )


def draw_questions(snapshot: Snapshot, count: int, seed: int = 0, tau: float | None = None) -> Iterator[EvalQuestion]:
    """Up to `count` columns, drawn at random from those that match a column of another table."""
    for name, value, least in ("queries", count, 1), ("seed", seed, 0):
        if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
            raise BadArgument(f"{name} must be a whole number of at least {least}, not {value!r}.")
    tau = None if tau is None else check_tau(tau)
    drawn = itertools.islice(_candidates(snapshot, np.random.default_rng(seed)), _TRIES * count)
    questions = (_question(snapshot, live, column, tau) for live, column in drawn)
    return itertools.islice((question for question in questions if len(question.answer)), count)


def _candidates(snapshot: Snapshot, random: np.random.Generator) -> Iterator[tuple[LiveSegment, int]]:
    """First the columns that training set aside, then its anchors. Never those that chose its checkpoint."""
    if not snapshot.size:
        return
    living = [live.columns() for live in snapshot.segments]
    order = random.permutation(snapshot.size)
    parts, columns = np.repeat(np.arange(len(living)), [*map(len, living)])[order], np.concatenate(living)[order]
    for wanted in EVALUATION, TRAINING:
        for start in range(0, len(order), _SLICE):
            its_parts, its_columns = parts[start : start + _SLICE], columns[start : start + _SLICE]
            role = np.empty(len(its_parts), np.int64)
            for number, live in enumerate(snapshot.segments):
                here = its_parts == number
                role[here] = roles(live.segment.members, live.segment.cells.hash, its_columns[here])
            if not snapshot.model.training.get("validation"):
                role[role != EVALUATION] = TRAINING
            for at in np.flatnonzero(role == wanted):
                yield snapshot.segments[its_parts[at]], int(its_columns[at])


def _question(snapshot: Snapshot, home: LiveSegment, column: int, tau: float | None) -> EvalQuestion:
    source, values = home.segment.labels["source"][column].as_py(), home.segment.value_sets(np.array([column]))
    keys = home.segment.keys[column : column + 1]
    query = _query(snapshot, values, keys, source)
    _, answer = search(snapshot, query, Request(snapshot.size, "exact", tau))
    found = _ids(snapshot, answer), answer["joinability"].to_numpy()
    return EvalQuestion(int(home.segment.ids[column]), source, values, query.vectors[0], *found, keys)


def _query(snapshot: Snapshot, values: pa.Array, keys: Array | None, source: str) -> Queries:
    return Queries.of(snapshot.model, Columns.of(values, keys, snapshot.state.normalization), [[source]])


def ask(snapshot: Snapshot, question: EvalQuestion, request: Request) -> tuple[Array, float]:
    """The ids that a search returns, best first, and the seconds it took, embedding included."""
    began = time.perf_counter()
    _, result = search(snapshot, _query(snapshot, question.values, question.keys, question.source), request)
    seconds = time.perf_counter() - began
    return _ids(snapshot, result), seconds


def _ids(snapshot: Snapshot, result: pa.Table) -> Array:
    hashes, ids = _directory(snapshot)
    return ids[hashes.searchsorted(_name_hashes(result))]


@functools.lru_cache(1)
def _directory(snapshot: Snapshot) -> tuple[Array, Array]:
    """The sorted hashes of the living columns' names, and their ids."""
    hashes = np.concatenate([_name_hashes(live.segment.labels.take(live.columns())) for live in snapshot.segments])
    order = hashes.argsort()
    return hashes[order], np.concatenate([live.segment.ids[live.columns()] for live in snapshot.segments])[order]


def _name_hashes(rows: pa.Table | pa.RecordBatch) -> Array:
    sources, names = (hash_strings(as_text(rows[label])) for label in ("source", "column_name"))
    return sources * np.uint64(3) + names


def evaluate(
    snapshot: Snapshot,
    questions: Sequence[EvalQuestion],
    ks: Sequence[int] = KS,
    tau: float | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> pa.Table:
    """A REPORT row for each mode and k: means over the questions, and latencies."""
    rows = []
    # `exact` compares every pair whatever k is, so one run serves all.
    runs = [(mode, group) for mode in MODES for group in ([ks] if mode == "exact" else [[k] for k in ks])]
    for number, (mode, group) in enumerate(runs):
        request = Request(max(group), mode, tau)
        ask(snapshot, questions[0], request)  # loads code and pages
        answers = []
        for question in questions:
            answers.append(ask(snapshot, question, request))
            if progress:
                progress(number * len(questions) + len(answers), len(runs) * len(questions))
        latencies = 1000 * np.percentile([seconds for _, seconds in answers], [50, 95])
        for k in group:
            grades = [question.grade(ids, k) for question, (ids, _) in zip(questions, answers, strict=True)]
            rows.append([mode, k, *np.mean(grades, axis=0), *latencies, len(questions)])
    return pa.Table.from_pylist([dict(zip(REPORT.names, row, strict=True)) for row in rows], REPORT)


def similarity_by_joinability(
    snapshot: Snapshot, questions: Sequence[EvalQuestion], each: int = 25
) -> tuple[Array, Array]:
    """True joinability and embedding similarity, of each question's best columns and as many drawn at random."""
    random = np.random.default_rng(0)
    living = np.concatenate([live.segment.ids[live.columns()] for live in snapshot.segments])
    joinability, similarity = [], []
    for question in questions:
        ids = np.union1d(question.answer[:each], random.choice(living, each))
        for live in snapshot.segments:
            segment = live.segment
            columns = np.searchsorted(segment.ids, ids).clip(max=len(segment.ids) - 1)
            own = segment.columns_of(("source",), hash_strings([question.source]))[0]
            columns = np.setdiff1d(columns[segment.ids[columns] == ids], own)
            joinability.append(question.joinability_of(segment.ids[columns]))
            similarity.append(segment.vectors[columns] @ question.vector)
    return np.concatenate(joinability), np.concatenate(similarity)

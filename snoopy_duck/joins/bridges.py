"""Suggest joins through a table in which one column determines another, such as a list of states' names and codes."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from snoopy_duck.cells.columns import Columns
from snoopy_duck.cells.kinds.key_kinds import IDENTIFIER, NAME, kinds_of
from snoopy_duck.errors import SnoopyError
from snoopy_duck.joins.composite import Asked
from snoopy_duck.joins.judge.directory import Directory, Table
from snoopy_duck.joins.judge.pairs import Judge
from snoopy_duck.joins.judge.reasons import percent
from snoopy_duck.joins.making.statement import JoinStep, Named
from snoopy_duck.joins.proof import head_of, in_terms_of, translation
from snoopy_duck.joins.question import about_stored
from snoopy_duck.joins.suggestion import Suggestion, relationship
from snoopy_duck.lake.model import LIVE
from snoopy_duck.search.overlaps import Overlaps
from snoopy_duck.search.request import Queries

_DETOUR = 0.95  # what is left of the two joins' confidence, so that a direct join comes first
_MOST_BRIDGES, _MOST_EXITS, _CANDIDATES = 2, 3, 32
_LEAST_COVERAGE, _LEAST_VALUES = 0.5, 5


def bridged(asked: Asked, direct: list[Suggestion], best_k: list[Suggestion], k: int, least: float) -> list[Suggestion]:
    """Joins with tables that no `direct` one reaches. None is sought that could not come among the `best_k`."""
    directory = asked.judge.chooser.directory
    if len(best_k) >= k:
        least = max(least, min(one.confidence for one in best_k) + 0.01)
    entries = [
        (one, exits)
        for one in sorted(best_k, key=lambda one: one.order)
        if len(one.columns) == 1 and one.coverage >= _LEAST_COVERAGE and one.confidence * _DETOUR >= max(least, 0.5)
        if not (one.table.source or "").startswith(LIVE) and (exits := _exits(directory, one))
    ]
    reached = {asked.table.number, *(one.table.number for one in direct if one.confidence >= 0.5)}
    best: dict[tuple[Table, str], Suggestion] = {}
    for entry, exits in entries[:_MOST_BRIDGES]:
        with contextlib.suppress(SnoopyError):  # the direct join stands, and a bridge that cannot be read is no bridge
            for one in _through(asked, entry, exits, reached, max(least, 0.25)):
                key = one.table, one.query_columns[0]
                best[key] = min(best.get(key, one), one, key=lambda it: it.order)
    return list(best.values())


def _exits(directory: Directory, entry: Suggestion) -> list[int]:
    """The columns that the entry's may determine: a name's codes, a code's name, and keys of what it belongs to."""
    table = entry.table
    columns = {directory.name(column): column for column in directory.columns_of(table.number).tolist()}
    start = columns.pop(entry.columns[0])
    size, unique = directory.sizes[start], directory.sizes[start] == directory.rows[start]
    segment, places = directory.stored(np.array([start, *columns.values()]))
    start_kind, *kinds = kinds_of(segment.keys[places]).tolist()
    from_code = start_kind == IDENTIFIER or table.label(entry.columns[0]).key
    exits = []
    for (name, column), kind in zip(columns.items(), kinds, strict=True):
        label, share = table.label(name), directory.sizes[column] / size
        is_key = label.key or kind == IDENTIFIER or (kind == NAME and from_code)
        if not is_key or label.counter or directory.sizes[column] < _LEAST_VALUES or share > 1:
            continue
        if share >= (0.9 if unique else 0.99) or (unique and label.key):
            exits.append((-(label.key + share), column))
    return sorted(column for _, column in sorted(exits)[:_MOST_EXITS])


def _through(
    asked: Asked, entry: Suggestion, exits: list[int], reached: set[int], least: float
) -> Iterator[Suggestion]:
    snapshot, chooser, bridge = asked.snapshot, asked.judge.chooser, entry.table
    directory = chooser.directory
    onward = about_stored(snapshot, directory, np.array(exits))
    judged = Judge(snapshot, chooser, onward.queries, onward.columns).judged(range(len(exits)), _CANDIDATES)
    found, confidence = judged.found, (entry.confidence * judged.confidence * _DETOUR).round(2)
    wanted = (
        (confidence >= least) & (judged.confidence >= 0.5) & ~np.isin(directory.table_of[found.column], list(reached))
    )
    for query in np.unique(found.query[wanted]).tolist():
        start, exit_ = entry.columns[0], onward.queries[query].column
        head = head_of(snapshot, bridge.source or "")
        ours, theirs = asked.head.cells(entry.query_columns[0]), head.cells(start)
        translated = translation(in_terms_of(ours, theirs, entry.coverage), theirs, head.cells(exit_))
        if translated is None:
            continue
        pairs = np.flatnonzero(wanted & (found.query == query))
        columns = Columns.of_cells(translated, None, snapshot.state.normalization)
        if not len(columns.values):
            continue
        overlaps = Overlaps(snapshot, Queries.of(snapshot.model, columns, [[]], np.zeros((1, 0), np.float32)))
        shared, examples = overlaps.with_examples(np.zeros(len(pairs), np.int64), found.column[pairs])
        sources = dict(zip(translated.to_pylist(), range(len(translated)), strict=True))
        for pair, matched, its_examples in zip(pairs, shared.matched.tolist(), examples.to_pylist(), strict=True):
            column = found.column[pair]
            table, name = directory.table(int(directory.table_of[column])), directory.name(column)
            coverage = entry.coverage * matched / len(columns.values)
            if coverage < _LEAST_COVERAGE / 2:
                continue
            alone = entry.relationship.startswith("one") and len(columns.values) == len(translated.drop_null())
            yield Suggestion(
                entry.query,
                entry.query_columns,
                table,
                [name],
                float(confidence[pair]),
                coverage,
                relationship(alone, directory.sizes[column] == directory.rows[column]),
                reasons=[
                    f"{percent(coverage)} of the values match",
                    f"{start} determines {exit_} in {bridge.name}",
                    *head.notes,
                ],
                examples=[
                    example | {"query_value": ours.spellings[sources[example["query_value"]]].as_py()}
                    for example in its_examples
                ],
                via=[bridge],
                steps=[
                    JoinStep(entry.query_columns, Named(bridge.source, bridge.columns), [start]),
                    JoinStep([exit_], Named(table.source, table.columns), [name]),
                ],
            )

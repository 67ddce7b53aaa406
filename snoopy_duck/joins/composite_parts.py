"""Propose keys of several columns, from the index alone. Each proposal costs a read, so there are few."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from snoopy_duck.joins.judge.directory import Table
from snoopy_duck.joins.judge.naming import Label, likeness
from snoopy_duck.joins.judge.pairs import Judge, Judged
from snoopy_duck.lake.model import LIVE
from snoopy_duck.lake.nested import same_name

_CONSIDERED, _READ = 40, 6  # tables
_SIGNALS = (
    *("coverage", "either coverage", "shared beyond chance"),
    *("named", "names the target table", "query named as a key", "apart"),
)
_TELLING = 8  # values
_BOOKKEEPING = frozenset(["modified", "updated", "update", "created", "inserted", "loaded"])  # when a row was written
_MOST_PARTS = 7
_LEAST_SHARE = 0.3  # of the smaller column's values
_ALIKE = 0.7
_LEADING = 4  # a plain number is taken for a part of a key only among a table's first columns
_PERIODS = frozenset(
    ["year", "yr", "season", "quarter", "month", "week", "day", "hour", "date", "time", "period", "round"]
)


class KeyPart(NamedTuple):
    """A column of the query, and the lake column that holds its values."""

    ours: str
    theirs: str
    confidence: float  # that the two hold the same things, even if they make a poor join by themselves
    coverage: float
    alike: bool  # by name
    period: bool  # years, days and the like
    sizes: tuple[int, int] = (0, 0)  # distinct values
    rows: tuple[int, int] = (0, 0)

    @property
    def support(self) -> float:
        """The chance that it belongs to a key of two related tables, before their rows are seen."""
        return max(self.confidence, 0.97 if self.alike else 0.8 if self.period else 0.4)


class Proposal(NamedTuple):
    table: Table
    keys: list[tuple[KeyPart, ...]]  # the likeliest first
    given: bool  # by the caller or a declaration, so a key need not be unique


def proposals(judge: Judge, judged: Judged, own: Sequence[int], *, named: bool) -> list[Proposal]:
    """For the query columns `own`, which are one key if they are `named`."""
    declared = list(_declared(judge, own, named=named))
    others = _by_overlap(judge, judged, own, named=named)
    return declared + [one for one in others if all(one.table is not it.table for it in declared)]


def _declared(judge: Judge, own: Sequence[int], *, named: bool) -> Iterator[Proposal]:
    directory, ours = judge.chooser.directory, judge.queries[own[0]].table
    asked = [judge.queries[number].column for number in own]
    for key in ours.foreign_keys:
        number = directory.numbers.get(key.target, ours.number)
        if len(key.columns) < 2 or number == ours.number or key.target.startswith(LIVE):
            continue
        table = directory.table(number)
        names = zip(key.columns, key.target_columns, strict=False)
        theirs = {same_name(a, ours.columns) or a: same_name(b, table.columns) or b for a, b in names}
        if not named or set(asked) == theirs.keys():
            parts = (KeyPart(name, theirs[name], 1, 1, False, False) for name in (asked if named else theirs))
            yield Proposal(table, [tuple(parts)], given=True)


def _by_overlap(judge: Judge, judged: Judged, own: Sequence[int], *, named: bool) -> list[Proposal]:
    directory, found = judge.chooser.directory, judged.found
    pairs = np.arange(*found.query.searchsorted([own[0], own[-1] + 1]))
    columns, signals = found.column[pairs], {name: judged.signals[name][pairs] for name in _SIGNALS}
    tables = directory.table_of[columns]
    unique = directory.sizes[columns] == directory.rows[columns]
    alike, names_table = signals["named"] >= _ALIKE, signals["names the target table"] >= _ALIKE
    by_values = (
        0.9 * -np.expm1(-signals["shared beyond chance"] / _TELLING) * np.minimum(2 * signals["either coverage"], 1)
    )
    by_name = 0.85 * (alike & (signals["query named as a key"] > 0) & ~signals["apart"])
    confidence = np.max([judged.confidence[pairs], by_values, by_name], axis=0)
    # A table that one column already joins well needs no more.
    sure = judged.is_target[pairs] | (np.maximum(judged.confidence[pairs], by_values) >= 0.8)
    settled = tables[unique & sure & (signals["coverage"] >= 0.9) & (not named)]
    promise = np.maximum(confidence, 0.3 * alike) + 0.4 * names_table + 0.2 * signals["coverage"]
    hopeful = (named | (~unique & (promise >= 0.4))) & ~np.isin(tables, settled)
    order = np.argsort(-promise[hopeful], kind="stable")
    promises: dict[int, float] = {}
    for table, its_promise in zip(tables[hopeful][order].tolist(), promise[hopeful][order].tolist(), strict=True):
        if len(promises) < _CONSIDERED and not directory.sources[table].startswith(LIVE):
            promises.setdefault(table, its_promise)
    if not promises:
        return []
    confidences = dict(zip(zip(found.query[pairs].tolist(), columns.tolist(), strict=True), confidence, strict=True))
    ranked = []
    for number, choices in _parts(judge, own, list(promises), confidences, named=named).items():
        table = directory.table(number)
        keys = _given_keys(choices, len(own)) if named else _possible_keys([some[0] for some in choices])
        if keys:
            lookup = any(_may_be_unique(key, 1) and min(part.coverage for part in key) >= 0.9 for key in keys)
            merit = promises[number] + _merit(keys[0]) + 0.3 * lookup - 0.03 * math.log(table.rows + 1)
            ranked.append((-merit, table.source, Proposal(table, keys, named)))
    return [proposal for *_, proposal in sorted(ranked)[: 3 * _READ if named else _READ]]


def _parts(
    judge: Judge, own: Sequence[int], tables: list[int], confidences: dict[tuple[int, int], float], *, named: bool
) -> dict[int, list[list[KeyPart]]]:
    """For each table and each query column that it holds, the columns that do, the likeliest first."""
    directory, shapes = judge.chooser.directory, judge.shapes
    wanted = np.zeros(directory.size + 1, np.bool_)
    wanted[tables] = True
    found: dict[int, list[list[KeyPart]]] = defaultdict(list)
    for number in own:
        query = judge.queries[number]
        label = query.table.label(query.column)
        plain = shapes.lettered[number] < 0.5 and shapes.dated[number] < 0.5 and not label.key
        years = shapes.whole[number] == 1 and 1500 <= shapes.least[number] <= shapes.most[number] <= 2100
        period = bool(years or shapes.dated[number] >= 0.5 or _is_period(label))
        if not named and (not _BOOKKEEPING.isdisjoint(label.words) or (plain and (label.measure or label.counter))):
            continue
        columns, shared = judge.shared(number)
        sizes, rows = directory.sizes[columns], directory.rows[columns]
        kept = wanted[directory.table_of[columns]] & (shared.matched >= _LEAST_SHARE * np.minimum(sizes, query.size))
        kept &= named | (sizes < rows)
        choices = defaultdict(list)
        for column, matched, size, filled in (
            np.array([columns, shared.matched, sizes, rows], np.int64).T[kept].tolist()
        ):
            table, name = directory.table(int(directory.table_of[column])), directory.name(column)
            its, confidence = table.label(name), float(confidences.get((number, column), 0))
            alike = _are_alike(label, its, table)
            both_periods = period and (_is_period(its) or not plain or (years and not its.measure))
            if shapes.lettered[number] >= 0.5 and shapes.length[number] > 4 and matched >= 10:
                likely = True
            elif plain and not period:
                likely = alike and name in table.columns[:_LEADING]
            else:
                likely = alike or (both_periods and (years or not plain))
            likely = (likely or confidence >= 0.5) and _BOOKKEEPING.isdisjoint(its.words)
            if shapes.dated[number] >= 0.5 and label.words != its.words:
                likely = likely and _is_main_date(label, query.table) and _is_main_date(its, table)
            if named or likely:
                facts = confidence, matched / query.size, alike, both_periods, (query.size, size), (query.rows, filled)
                choices[table.number].append(KeyPart(query.column, name, *facts))
        for table_number, parts in choices.items():
            found[table_number].append(sorted(parts, key=lambda part: -_merit([part]) - 0.1 * part.confidence))
    return found


def _is_period(label: Label) -> bool:
    return not _PERIODS.isdisjoint(label.words)


def _is_main_date(label: Label, table: Table) -> bool:
    """It says when the row is, unlike a `start date` beside an `end date`."""
    others = (words for words in table.column_words - {label.words} if _BOOKKEEPING.isdisjoint(words))
    return _PERIODS.issuperset(label.words) or not any("date" in words for words in others)


def _are_alike(ours: Label, theirs: Label, table: Table) -> bool:
    """`name` in a table of cities is a `city`."""
    return ours.words == theirs.words or likeness(ours.subject, theirs.subject or table.subject) >= _ALIKE


def _merit(parts: Sequence[KeyPart]) -> float:
    return math.prod(part.support * (0.5 + part.coverage / 2) for part in parts)


def _may_be_unique(parts: Sequence[KeyPart], side: int) -> bool:
    """Its columns have enough values for all the rows, and none is unique by itself."""
    if any(part.sizes[side] == part.rows[side] for part in parts):
        return False
    return math.prod(part.sizes[side] for part in parts) >= 0.95 * min(part.rows[side] for part in parts)


def _is_pairing(parts: Sequence[KeyPart]) -> bool:
    return len({part.theirs for part in parts}) == len(parts)


def _possible_keys(parts: list[KeyPart]) -> list[tuple[KeyPart, ...]]:
    best = sorted(parts, key=lambda part: -_merit([part]) - part.confidence)[:_MOST_PARTS]
    parts = [part for part in parts if part in best]
    keys: Iterator[tuple[KeyPart, ...]] = itertools.chain(*(itertools.combinations(parts, width) for width in (2, 3)))
    keys = (key for key in keys if _is_pairing(key) and (_may_be_unique(key, 1) or _may_be_unique(key, 0)))
    keys = (key for key in keys if all(part.alike for part in key) or max(part.confidence for part in key) >= 0.2)
    return sorted(keys, key=lambda key: -_merit(key))


def _given_keys(choices: list[list[KeyPart]], width: int) -> list[tuple[KeyPart, ...]]:
    if len(choices) < width:
        return []
    keys = itertools.islice(itertools.product(*(some[:3] for some in choices)), 1000)
    return sorted(filter(_is_pairing, keys), key=lambda key: -_merit(key))

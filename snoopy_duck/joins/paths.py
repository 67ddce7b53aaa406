"""The most confident ways from one table to another, of up to three joins."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from snoopy_duck.errors import BadArgument
from snoopy_duck.joins.judge.candidates import chooser_of
from snoopy_duck.joins.judge.directory import OUTSIDE, Table
from snoopy_duck.joins.making.statement import JoinStep, Named, join_sql
from snoopy_duck.joins.question import Question, about_stored
from snoopy_duck.joins.suggest import Wanted, suggest
from snoopy_duck.joins.suggestion import relationship
from snoopy_duck.store.snapshot import Snapshot

_JOINS_OF_A_TABLE, _NEIGHBOURS = 60, 12


class Hop(NamedTuple):
    start: Table
    left_on: tuple[str, ...]
    end: Table
    right_on: tuple[str, ...]
    confidence: float
    unique: tuple[bool, bool]  # the key, on each side

    @property
    def relationship(self) -> str:
        return relationship(*self.unique)

    def reversed(self) -> Hop:
        return Hop(self.end, self.right_on, self.start, self.left_on, self.confidence, (self.unique[1], self.unique[0]))


class Way(NamedTuple):
    hops: tuple[Hop, ...]

    @property
    def confidence(self) -> float:
        return math.prod(hop.confidence for hop in self.hops)

    @property
    def sql(self) -> str:
        def named(table: Table) -> Named:
            return Named(table.source, table.columns)

        steps = [JoinStep(hop.left_on, named(hop.end), hop.right_on) for hop in self.hops]
        return join_sql(named(self.hops[0].start), steps, inner=True)

    @property
    def warnings(self) -> list[str]:
        return [
            f"join {number} multiplies rows, since ({', '.join(hop.right_on)}) repeats in {hop.end.name}"
            + ("" if hop.unique[0] else f", and ({', '.join(hop.left_on)}) in {hop.start.name}")
            for number, hop in enumerate(self.hops, 1)
            if not hop.unique[1]
        ]


def find_ways(snapshot: Snapshot, start: Question, goal: Question, wanted: Wanted) -> list[Way]:
    """The best first. Each join of a way has at least the wanted confidence."""
    first, last = start.queries[0].table, goal.queries[0].table
    if first.source == last.source:
        raise BadArgument(f"Both tables are {first.name!r}. Name two different ones.")
    graph, directory = _Graph(snapshot, wanted.min_confidence), chooser_of(snapshot).directory
    graph.explore(start)
    graph.explore(goal)
    for table in dict.fromkeys([*graph.neighbours(first), *graph.neighbours(last)]):
        if table.number != OUTSIDE and table.source not in (first.source, last.source):
            graph.explore(about_stored(snapshot, directory, directory.columns_of(table.number)))
    ways = sorted(map(Way, graph.walks((first.source,), last.source)), key=_order)
    ends = {_bends(way) for way in ways if len(_bends(way)) == 2 * len(way.hops)}
    # Passing a table on the key that entered it adds nothing, if the way without that table is known.
    return [way for way in ways if len(_bends(way)) == 2 * len(way.hops) or _bends(way) not in ends][: wanted.k]


def _order(way: Way) -> tuple[object, ...]:
    """A many-to-many join is real, but seldom the way that is meant."""
    merit = way.confidence * 0.8 ** sum(not any(hop.unique) for hop in way.hops)
    return -round(merit, 2), len(way.hops), [(hop.end.source, hop.left_on, hop.right_on) for hop in way.hops]


def _bends(way: Way) -> tuple[tuple[str | None, frozenset[str]], ...]:
    """The keys along a way, without those on which it both enters and leaves a table."""
    keys = [
        (table.source, frozenset(key))
        for hop in way.hops
        for table, key in ((hop.start, hop.left_on), (hop.end, hop.right_on))
    ]
    return tuple(key for key, same in itertools.groupby(keys) if len(list(same)) == 1)


class _Graph:
    """Joins between tables, by source. Each holds both ways, at the better of its two confidences."""

    def __init__(self, snapshot: Snapshot, least: float) -> None:
        self._snapshot, self._wanted = snapshot, Wanted(_JOINS_OF_A_TABLE, least, bridges=False)
        self._hops: dict[str | None, dict[object, Hop]] = defaultdict(dict)

    def explore(self, question: Question) -> None:
        for one in suggest(self._snapshot, question, self._wanted)[0]:
            unique = one.relationship.startswith("one"), one.relationship.endswith("one")
            hop = Hop(one.query, tuple(one.query_columns), one.table, tuple(one.columns), one.confidence, unique)
            for way in (hop, hop.reversed()):
                known, key = (
                    self._hops[way.start.source],
                    (way.end.source, frozenset(zip(way.left_on, way.right_on, strict=True))),
                )
                if key not in known or known[key].confidence < way.confidence:
                    known[key] = way

    def neighbours(self, table: Table) -> list[Table]:
        hops = sorted(self._hops[table.source].values(), key=lambda hop: _order(Way((hop,))))
        return list(dict.fromkeys(hop.end for hop in hops))[:_NEIGHBOURS]

    def walks(self, passed: tuple[str | None, ...], goal: str | None) -> Iterator[tuple[Hop, ...]]:
        for hop in self._hops[passed[-1]].values():
            if hop.end.source == goal:
                yield (hop,)
            elif len(passed) < 3 and hop.end.source not in passed:
                yield from ((hop, *rest) for rest in self.walks((*passed, hop.end.source), goal))

"""Judge the joins of single columns: find the candidates, gather their signals and weigh them."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from snoopy_duck.cells.columns import Columns
from snoopy_duck.joins.judge.candidates import Candidates, Chooser, Query
from snoopy_duck.joins.judge.confidence import weigh
from snoopy_duck.joins.judge.shapes import Sample
from snoopy_duck.joins.judge.signals import Signals, signals_of
from snoopy_duck.kernels import Array
from snoopy_duck.search.overlaps import Overlaps, Shared
from snoopy_duck.search.request import Queries
from snoopy_duck.store.snapshot import Snapshot


class Judged(NamedTuple):
    """An item for each pair of a query and a lake column, by query."""

    found: Candidates
    signals: Signals
    confidence: Array
    is_target: Array


class Judge:
    """For some query columns, whose values it looks up once."""

    def __init__(self, snapshot: Snapshot, chooser: Chooser, queries: list[Query], columns: Columns) -> None:
        self._snapshot, self.chooser, self.queries, self._sample = snapshot, chooser, queries, Sample(columns)
        self.shapes = self._sample.shapes
        self.overlaps = _overlaps(snapshot, columns)

    def judged(self, queries: Iterable[int], count: int) -> Judged:
        """The `count` most promising candidates of each of these queries."""
        found, signals = self.evidence(queries, count)
        return Judged(found, signals, *weigh(found, signals))

    def evidence(self, queries: Iterable[int], count: int) -> tuple[Candidates, Signals]:
        shapes, choose = self.shapes, self.chooser.choose
        chosen = [choose(at, self.queries[at], shapes.lettered[at] >= 0.5, *self.shared(at), count) for at in queries]
        found = Candidates(*map(np.concatenate, zip(*chosen, strict=True)))
        return found, signals_of(self.chooser.directory, self.queries, shapes, found, self._chance(found))

    def shared(self, query: int) -> tuple[Array, Shared]:
        """Scaled up, if the query's values are only a sample."""
        columns, shared = self.overlaps.of_query(query)
        scale = self.queries[query].size / self.overlaps.queries.sizes[query]
        return columns, shared if scale == 1 else Shared(*(np.rint(count * scale) for count in shared))

    def _chance(self, found: Candidates) -> Array:
        """For each pair, the share of the query's decoys that the column holds, at the high end of its error.

        It is 0 for a query of names.
        """
        chance, (pairs,) = np.zeros(len(found.query)), self._sample.guessable[found.query].nonzero()
        if len(pairs):
            held = self._decoys.counted(found.query[pairs], found.column[pairs]).matched
            chance[pairs] = (held + np.sqrt(held + 1)) / self._decoys.queries.sizes[found.query[pairs]]
        return chance

    @cached_property
    def _decoys(self) -> Overlaps:
        return _overlaps(self._snapshot, self._sample.decoys(), tau=0)


def _overlaps(snapshot: Snapshot, columns: Columns, tau: float | None = None) -> Overlaps:
    count = len(columns.keys)
    return Overlaps(snapshot, Queries.of(snapshot.model, columns, [[]] * count, np.zeros((count, 0), np.float32)), tau)

"""Query values, looked up in each segment once: then any column can be counted or scored."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from snoopy_duck.cells.blocking.blocks import EQUAL, Pairs, find_pairs
from snoopy_duck.cells.blocking.sketches import Probes, Sketches, probes_of
from snoopy_duck.cells.columns import Lists
from snoopy_duck.cells.samples import of_names
from snoopy_duck.kernels import Array, Utf8, side_by_side
from snoopy_duck.search.matches import verifying
from snoopy_duck.search.matches.counting import Leaders, count_postings
from snoopy_duck.search.matches.huge import count_huge
from snoopy_duck.search.matches.readings import Rereadings, Traits, with_read_pairs
from snoopy_duck.search.matches.scoring import EXAMPLES, ScoredSide, score
from snoopy_duck.search.matches.tally import MATCHED, paired
from snoopy_duck.search.request import Queries
from snoopy_duck.search.results import Hits
from snoopy_duck.store.snapshot import LiveSegment, Snapshot

# The limits that keep a `verified` query's cost nearly flat as the lake grows.
_COMPARISONS, _UP_TO_VALUES = 256, 2_000_000  # for each query value; beyond, they grow with the lake's square root
_LEAST_COMPARISONS = 48  # in one segment
_REWARD = 32  # more comparisons in a block, for each match that it has given
_WHOLE_COLUMN = 1 << 14  # comparisons for scoring one candidate on all its values
_WHOLE_COLUMN_OTHER = 1 << 26  # another embedder may match values that share no blocking key
_DOUBT = 0.25  # standard deviations by which an estimate must clear the limit to count: near misses outnumber matches
_UNLIMITED = 1 << 62
_NONE = Lists(np.zeros(2, np.int64), np.zeros(0, np.int32))  # no column is barred, for one query


class _Search(NamedTuple):
    """What the look-ups of one search share."""

    queries: Queries
    side: ScoredSide
    probes: Probes | None  # if a segment is packed
    rereadings: Rereadings | None
    least: float  # the cosine from which values match
    exact: bool  # scores have no limits


def look_up(
    snapshot: Snapshot,
    queries: Queries,
    least: float,
    *,
    exact: bool = False,
    readings: bool = False,
    earlier: list[Lookup] | None = None,
) -> list[Lookup]:
    """A Lookup for each segment. What still holds of the same search's `earlier` ones is kept."""
    columns, packed = queries.columns, any(isinstance(live.segment.cells, Sketches) for live in snapshot.segments)
    rereadings = earlier[0].rereadings if earlier else None
    if readings and not rereadings and snapshot.state.normalization > 1:
        rereadings = Rereadings.of(columns)
    traits = Traits(queries.sizes, columns.keys, rereadings.readings if rereadings else np.zeros_like(columns.keys))
    near = of_names(columns) & (least <= 1)
    side = ScoredSide(columns.members, queries.cells, columns.spelled, Utf8.of(columns.spellings), traits, near)
    search = _Search(queries, side, probes_of(queries.cells) if packed else None, rereadings, least, exact)
    if earlier and earlier[0].queries is queries:  # only the readings are new
        return [Lookup(snapshot, one.live, search, one.pairs) for one in earlier]
    return side_by_side(lambda live: Lookup(snapshot, live, search), snapshot.segments)


class Lookup:
    def __init__(self, snapshot: Snapshot, live: LiveSegment, search: _Search, pairs: Pairs | None = None) -> None:
        self.snapshot, self.live, self.segment, self._side = snapshot, live, live.segment, search.side
        self.queries, self.near, self.least = search.queries, search.side.near, search.least
        self.probes = search.probes if isinstance(live.segment.cells, Sketches) else None
        default = snapshot.model.embedder is None
        self._limit = _UNLIMITED if search.exact else _WHOLE_COLUMN if default else _WHOLE_COLUMN_OTHER
        self._deviations = verifying.CERTAIN if search.exact else verifying.LIKELY
        self._counted = verifying.suspect_from(self.least, -_DOUBT) if self.probes else self.least
        self.pairs = pairs or self._find()  # in a packed segment the cosines are estimates, and some fall short
        self.rereadings = search.rereadings
        if search.rereadings:
            self.pairs = with_read_pairs(self.pairs, self.queries.cells.hash, search.rereadings, self.segment)

    def _find(self) -> Pairs:
        queries, segment, values = self.queries, self.segment, self.snapshot.values
        in_all = _COMPARISONS * max(values / _UP_TO_VALUES, 1) ** 0.5
        budget = max(int(in_all * len(segment.cells.hash) / values), _LEAST_COMPARISONS)
        ours, least = self.probes or queries.cells, self.least if self.near.any() else EQUAL
        floor = verifying.suspect_from(least, self._deviations) if self.probes else least
        return find_pairs(ours, queries.keys, segment.cells, segment.blocks, floor, budget, _REWARD, least)

    @cached_property
    def _huge(self) -> tuple[Array, Array]:
        counts, examples = count_huge(self.queries, self.segment)
        alive = self.live.alive[self.segment.huge.columns] if len(self.live.alive) else 1
        return counts * alive * (MATCHED + 1), examples

    def count(self, own: Lists, k: int) -> Leaders:
        """Each query's best columns by the postings, outside its `own`. Huge columns have none."""
        side = self._side
        return count_postings(side.members, side.near, side.traits, self.pairs, self._counted, self.live, own, k)

    def with_huge(self, leaders: Leaders, own: Lists) -> Leaders:
        """The leaders, and the huge columns that hold any of a query's values."""
        if not len(self.segment.huge.columns):
            return leaders
        query, number = self._huge[0].nonzero()
        found = Leaders(query, self.segment.huge.columns[number], self._huge[0][query, number])
        kept = outside(own, found.query, found.column)
        return Leaders(*(np.concatenate([ours, theirs[kept]]) for ours, theirs in zip(leaders, found, strict=True)))

    def touched(self, query: int) -> tuple[Array, Array]:
        """Every living column that matches a value of one query, and a tally that may be a little off."""
        side, one = self._side, slice(query, query + 1)
        members = Lists(side.members.offsets[query : query + 2], side.members.items)
        alone = members, side.near[one], Traits(*(array[one] for array in side.traits))
        _, columns, tallies = count_postings(*alone, self.pairs, self.least, self.live, _NONE, len(self.segment.ids))
        if not len(self.segment.huge.columns):
            return columns, tallies
        (numbers,) = self._huge[0][query].nonzero()
        return np.r_[columns, self.segment.huge.columns[numbers]], np.r_[tallies, self._huge[0][query, numbers]]

    def score(self, query: Array, column: Array) -> Hits:
        """Each (query, column) with its tally and examples."""
        return score_all([self], [(query, column)])[0]

    def _suspects(self, query: Array, column: Array) -> tuple[Array, Array]:
        assert self.probes
        near = self.near[query] & self.segment.near[column]
        chosen = query[near], column[near], self.least, self._limit, self._deviations
        return verifying.suspects(self.queries.columns.members, self.probes, self.pairs, self.segment, *chosen)

    def _scored(self, query: Array, column: Array, pairs: Pairs) -> Hits:
        segment, limit = self.segment, 0 if self.probes else self._limit
        if not len(query):
            return Hits(segment, query, column, query, np.zeros((0, EXAMPLES, 2), np.int64))
        tally, examples = score(self._side, segment, pairs, query, column, self.least, limit)
        if len(segment.huge.columns):
            numbers = segment.huge.numbers(column)
            (rows,) = (numbers >= 0).nonzero()
            tally[rows], examples[rows] = (facts[query[rows], numbers[rows]] for facts in self._huge)
        return Hits(segment, query, column, tally, examples)


def score_all(lookups: list[Lookup], chosen: list[tuple[Array, Array]]) -> list[Hits]:
    """`Lookup.score` for some (query, column) in each segment."""
    chosen = [(query.astype(np.int64, copy=False), column.astype(np.int64, copy=False)) for query, column in chosen]
    pairs = [lookup.pairs for lookup in lookups]
    if packed := [n for n, one in enumerate(lookups) if one.probes and len(chosen[n][0]) and one.near.any()]:
        first, suspects = lookups[0], [lookups[n]._suspects(*chosen[n]) for n in packed]
        segments = [lookups[n].segment for n in packed]
        cosines = verifying.true_cosines(first.snapshot, first.queries.cells, segments, suspects)
        for n, (left, right), its_cosines in zip(packed, suspects, cosines, strict=True):
            pairs[n] = verifying.verified(pairs[n], left, right, its_cosines, first.least)
    return [one._scored(*its_chosen, known) for one, its_chosen, known in zip(lookups, chosen, pairs, strict=True)]


def outside(own: Lists, query: Array, column: Array) -> Array:
    """For each (query, column), whether the column is none of the query's own."""
    if not len(own.items):
        return np.ones(len(query), np.bool_)
    barred = np.sort(paired(np.arange(len(own.offsets) - 1).repeat(np.diff(own.offsets)), own.items))
    search = paired(query, column)
    return barred[barred[:-1].searchsorted(search)] != search

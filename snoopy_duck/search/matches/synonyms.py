"""Candidates for an embedder whose matches may share no word, so that no blocking key brings them."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from snoopy_duck.cells.columns import Lists
from snoopy_duck.kernels import Array, offsets_of, owners_of
from snoopy_duck.search.matches.exact import count_all_pairs
from snoopy_duck.search.matches.lookup import Lookup

_COMPARISONS = 1 << 24  # for one query, over the whole lake
_LEAST_SAMPLE = 16  # values of a query, however large the lake
_BEST = 32  # columns for each query, where no k is given


def synonyms_of(lookup: Lookup, own: Lists, k: int) -> tuple[Array, Array]:
    """The best k (query, column) for each query, from comparing some of its values with all of the segment's."""
    queries, lake_values = lookup.queries, lookup.snapshot.values
    members, cells = queries.columns.members, queries.cells
    loose = (cells.guard != cells.hash)[members.items]  # the others match only if equal
    owners = owners_of(members.offsets)[loose]
    # A column's values are in the order of their hashes, so its first ones are a random sample.
    sampled = np.arange(len(owners)) - owners.searchsorted(owners) < max(_COMPARISONS // lake_values, _LEAST_SAMPLE)
    sizes = np.bincount(owners[sampled], minlength=len(queries.sizes))
    found = count_all_pairs(lookup, own, k, Lists(offsets_of(sizes), members.items[loose][sampled]))
    return found.query.astype(np.int64), found.column


class Synonyms:
    """What `Lookup.touched` misses under such an embedder."""

    def __init__(self, lookup: Lookup) -> None:
        self._lookup = lookup

    @cached_property
    def _scored(self) -> tuple[Array, Array, Array]:
        none_barred = Lists(np.zeros(len(self._lookup.near) + 1, np.int64), np.zeros(0, np.int32))
        query, column = synonyms_of(self._lookup, none_barred, _BEST)
        return query, column, self._lookup.score(query, column).score if len(query) else query

    def touched(self, query: int) -> tuple[Array, Array]:
        """As `Lookup.touched`, with the query's best columns by meaning among them."""
        columns, tallies = self._lookup.touched(query)
        if not self._lookup.near[query] or self._lookup.snapshot.model.embedder is None:
            return columns, tallies
        asking, best, scores = self._scored
        its = slice(*asking.searchsorted([query, query + 1]))
        others = ~np.isin(columns, best[its])
        return np.r_[columns[others], best[its]], np.r_[tallies[others], scores[its]]

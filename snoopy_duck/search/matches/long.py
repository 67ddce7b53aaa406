"""Long queries of names: columns are found by equal values and by a sample, and then counted on all values."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from snoopy_duck.cells.samples import LONG, held, of_names
from snoopy_duck.kernels import Array
from snoopy_duck.proxies.model import Model
from snoopy_duck.search.matches.lookup import Lookup
from snoopy_duck.search.matches.tally import MATCHED
from snoopy_duck.search.request import Queries
from snoopy_duck.search.results import Hits


def search_long(
    model: Model,
    queries: Queries,
    looked_up: Callable[[Queries, bool, list[Lookup] | None], list[Lookup]],
    scored: Callable[[list[Lookup]], list[Hits]],
) -> list[Hits]:
    """Search again while the scores need more of the values. `looked_up` is told whether to try readings."""
    readings = bool(queries.sizes.min() <= LONG)  # else they take long, so first see if they are needed
    lookups = None
    while True:
        found = scored(lookups := looked_up(queries, readings, lookups))
        if more := completed(model, queries, found):
            queries = more
        elif readings or any((one.score // MATCHED == queries.sizes[one.query]).any() for one in found):
            return found
        else:
            readings = True


def completed(model: Model, queries: Queries, found: list[Hits] | None = None) -> Queries | None:
    """The queries with those names embedded that may raise the scores of the found columns, or else all names.

    None if they are embedded already.
    """
    columns, cells = queries.columns, queries.cells
    if len(columns.members.items) <= LONG:
        return None
    long = of_names(columns) & (queries.sizes > LONG)
    if not long.any():
        return None
    waiting = held(columns.members, len(cells.hash), long) & (cells.scales == 0)
    if found is not None and waiting.any():
        unsettled = _unsettled(queries, long, found) & waiting
        waiting = waiting if unsettled.sum() > waiting.sum() // 2 else unsettled  # spares another round
    if not waiting.any():
        return None
    cells, keys = model.encoder.encode(columns.values, waiting | (cells.guard != cells.hash), cells.scales != 0)
    return queries._replace(cells=cells, keys=keys)


def _unsettled(queries: Queries, long: Array, found: list[Hits]) -> Array:
    """For each value, whether a found column of names has none that equals it."""
    members, hashes = queries.columns.members, queries.cells.hash
    unsettled = np.zeros(len(hashes), np.bool_)
    for segment, query, column, tally, _ in found:
        open_pairs = long[query] & segment.near[column] & (tally % MATCHED < queries.sizes[query])
        for q, c in zip(query[open_pairs], column[open_pairs], strict=True):
            ours = members.items[members.offsets[q] : members.offsets[q + 1]]
            theirs = segment.cells.hash[segment.members.items[slice(*segment.members.offsets[c : c + 2])]]
            unsettled[ours] |= theirs[theirs[:-1].searchsorted(hashes[ours])] != hashes[ours]
    return unsettled

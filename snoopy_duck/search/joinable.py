"""The search itself, for one query or thousands: the same code gives both the same answers."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from snoopy_duck.cells.columns import Lists
from snoopy_duck.cells.hashing import hash_strings
from snoopy_duck.cells.samples import LONG
from snoopy_duck.cells.vectors.encoder import least_cosine
from snoopy_duck.kernels import Array, offsets_of
from snoopy_duck.lake.model import LIVE
from snoopy_duck.search import nearest
from snoopy_duck.search.matches.counting import Leaders
from snoopy_duck.search.matches.exact import count_all_pairs
from snoopy_duck.search.matches.long import completed, search_long
from snoopy_duck.search.matches.lookup import Lookup, look_up, outside, score_all
from snoopy_duck.search.matches.synonyms import synonyms_of
from snoopy_duck.search.matches.tally import paired, united
from snoopy_duck.search.request import Queries, Request
from snoopy_duck.search.results import Hits, ranked, shortlist, similarities
from snoopy_duck.search.schemas import RESULT
from snoopy_duck.store.snapshot import LiveSegment, Snapshot

_SPARE = 0.5  # of k: more candidates to score, since a count from capped blocks may be too low
_SPARE_PACKED = 1.0  # and a count from estimates may be off either way
_NEIGHBOURS = 12  # candidates from HNSW
_SPARE_VECTORS, _FEW_MORE = 0.25, 4  # of k, and on top: HNSW ranks by 8-bit vectors, so its answer is ranked again
_LIMIT_STEP = 8  # queries with the same limit share a call

_Chosen = tuple[Array, Array]  # (query, column) in one segment


def search(snapshot: Snapshot, queries: Queries, request: Request) -> tuple[Array, pa.Table]:
    """The RESULT rows of all queries, and for each row its query's number."""
    if not snapshot.size:
        return np.zeros(0, np.int64), RESULT.empty_table()
    k = min(int(request.k), snapshot.size)
    own = _own_columns(snapshot, queries.own)
    found = (_by_vector if request.mode == "vector" else _by_values)(snapshot, queries, request, own, k)
    return ranked(queries, found, k, request.min_joinability)


def _by_vector(snapshot: Snapshot, queries: Queries, request: Request, own: list[Lists], k: int) -> list[Hits]:
    # A query's limit depends on it alone.
    barred: Any = sum(one.offsets[1:] - one.offsets[:-1] for one in own)
    limits = -(-(k + int(k * _SPARE_VECTORS) + _FEW_MORE + barred) // _LIMIT_STEP) * _LIMIT_STEP
    query, ids = [], []
    for limit in set(limits.tolist()):
        (group,) = (limits == limit).nonzero()
        numbers, found_ids = nearest.nearest(snapshot, queries.vectors[group], limit, nearest.thorough(snapshot.size))
        query.append(group[numbers])
        ids.append(found_ids)
    near, found = (np.concatenate(query), np.concatenate(ids)), []
    for live, its_own in zip(snapshot.segments, own, strict=True):
        q, column = _in_segment(live, its_own, *near)
        score = np.rint(similarities(queries.vectors[q], live.segment.vectors[column]) * 1e6).astype(np.int64)
        found.append(Hits(live.segment, q, column, score))
    return found


def _by_values(snapshot: Snapshot, queries: Queries, request: Request, own: list[Lists], k: int) -> list[Hits]:
    model, exact = snapshot.model, request.mode == "exact"
    least = least_cosine(model.tau if request.tau is None else request.tau)

    def looked_up(queries: Queries, readings: bool, earlier: list[Lookup] | None = None) -> list[Lookup]:
        readings = readings and request.use_values and least <= 1
        return look_up(snapshot, queries, least, exact=exact, readings=readings, earlier=earlier)

    def scored(lookups: list[Lookup]) -> list[Hits]:
        return _exactly(lookups, own, k) if exact else _verified(lookups, request, own, k)

    if least > 1 or len(queries.columns.members.items) <= LONG:
        return scored(looked_up(queries, True))
    return search_long(model, (completed(model, queries) if exact else None) or queries, looked_up, scored)


def _exactly(lookups: list[Lookup], own: list[Lists], k: int) -> list[Hits]:
    """Comparing all pairs gives the true tallies. Only the postings can find the columns that need a reading."""
    each = list(zip(lookups, own, strict=True))
    plain = _best(lookups, [one.with_huge(count_all_pairs(one, barred, k), barred) for one, barred in each], k)
    read = _best(lookups, [one.count(barred, 2 * k) for one, barred in each], 2 * k)
    found = []
    for lookup, one, other in zip(lookups, plain, read, strict=True):
        found.append(both := lookup.score(*united((one.query, one.column), (other.query, other.column))))
        rows = paired(both.query, both.column).searchsorted(paired(one.query, one.column))
        both.score[rows] = np.maximum(both.score[rows], one.score)
    return found


def _verified(lookups: list[Lookup], request: Request, own: list[Lists], k: int) -> list[Hits]:
    """Candidates come from the value index and, where that may miss a match, from the columns' vectors."""
    snapshot, queries = lookups[0].snapshot, lookups[0].queries
    loose = _may_match_unequal(queries) & lookups[0].near
    if loose.any():
        k += int(k * (_SPARE_PACKED if any(one.probes for one in lookups) else _SPARE))
    sources: list[list[_Chosen]] = []
    if request.use_values:
        leaders = [one.with_huge(one.count(barred, k), barred) for one, barred in zip(lookups, own, strict=True)]
        sources.append([(one.query, one.column) for one in _best(lookups, leaders, k)])
        if snapshot.model.embedder is None:  # its matches share words, so vectors serve only to fill a list
            counts = np.bincount(np.concatenate([query for query, _ in sources[0]]), minlength=len(loose))
            loose &= counts < (request.k if _may_fill(snapshot, request) else 1)
        elif loose.any():
            sources.append([synonyms_of(one, barred, k) for one, barred in zip(lookups, own, strict=True)])
    else:
        loose[:] = True
    if request.use_hnsw and loose.any():
        sources.append(_neighbours(snapshot, queries, loose.nonzero()[0], own, 0 if request.use_values else 4 * k))
    return score_all(lookups, sources[0] if len(sources) == 1 else list(map(united, *sources))) if sources else []


def _may_fill(snapshot: Snapshot, request: Request) -> bool:
    """Whether a short list is worth a look at the vectors. A call into LanceDB doubles a search, and seldom adds."""
    return snapshot.size <= nearest.SCANNED_COLUMNS or (request.tau or 0) > snapshot.model.tau


def _best(lookups: list[Lookup], leaders: list[Leaders], k: int) -> list[Hits]:
    found = [Hits(lookup.segment, *one) for lookup, one in zip(lookups, leaders, strict=True)]
    return shortlist(found, k) if len(found) > 1 or len(found[0].segment.huge.columns) else found


def _neighbours(snapshot: Snapshot, queries: Queries, asking: Array, own: list[Lists], more: int) -> list[_Chosen]:
    effort = nearest.thorough(snapshot.size) if more else nearest.QUICK
    numbers, ids = nearest.nearest(snapshot, queries.vectors[asking], _NEIGHBOURS + more, effort)
    return [
        _in_segment(live, barred, asking[numbers], ids) for live, barred in zip(snapshot.segments, own, strict=True)
    ]


def _may_match_unequal(queries: Queries) -> Array:
    """For each query, whether it has a value that can match another than itself."""
    members, cells = queries.columns.members, queries.cells
    return np.logical_or.reduceat((cells.guard != cells.hash)[members.items], members.offsets[:-1])


def _own_columns(snapshot: Snapshot, own: list[list[str]]) -> list[Lists]:
    """For each segment and query, the columns that belong to the query's own table."""
    connected = any(root.uri == LIVE for root in snapshot.state.roots)
    names = list(dict.fromkeys(name for names in own for name in names if connected or not name.startswith(LIVE)))
    none = Lists(np.zeros(len(own) + 1, np.int64), np.zeros(0, np.int32))
    if not names:
        return [none] * len(snapshot.segments)
    hashes, found = hash_strings(names), []
    for live in snapshot.segments:
        holders = dict(zip(names, live.segment.columns_of(("source", "file"), hashes), strict=True))
        if not any(map(len, holders.values())):
            found.append(none)
            continue
        lists = [np.concatenate([none.items, *(holders[name] for name in its if name in holders)]) for its in own]
        found.append(Lists(offsets_of(np.array([*map(len, lists)])), np.concatenate(lists).astype(np.int32)))
    return found


def _in_segment(live: LiveSegment, own: Lists, query: Array, ids: Array) -> _Chosen:
    """The (query, column id) pairs that lie in a segment and outside the query's own table, as (query, column)."""
    known = live.segment.ids
    column = known[:-1].searchsorted(ids)
    kept = (known[column] == ids) & outside(own, query, column)
    return query[kept], column[kept]

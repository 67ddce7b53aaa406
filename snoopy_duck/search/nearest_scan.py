"""Nearest columns by comparing with each. In whole numbers, so that a batch and a single query agree to the bit."""

from __future__ import annotations

import weakref
from typing import NamedTuple

import numpy as np

from snoopy_duck.cells.vectors.encoder import dot
from snoopy_duck.kernels import Array, compiled, kernel
from snoopy_duck.store.snapshot import Snapshot
from snoopy_duck.store.tables import PLACE_BITS

_UNIT = 32_000  # the length of a vector in 16 bits; a product of two fits 32
_TIE = _UNIT**2 // 10_000  # products this close may differ by rounding alone
_TILE = 128  # columns that stay in the cache while all queries pass
_LAST = 0xFFFFFFFF
_NOTHING = np.zeros(0, np.int64)


class _Run(NamedTuple):
    """Columns of one segment, in the order in which they win ties."""

    ids: Array
    codes: Array  # int16 [columns, l]


_runs: weakref.WeakKeyDictionary[Snapshot, dict[int, list[_Run]]] = weakref.WeakKeyDictionary()


def scan(snapshot: Snapshot, first: int, vectors: Array, limit: int) -> tuple[Array, Array]:
    """(vector's number, column id) of the `limit` nearest columns, among the datasets from id `first` on."""
    known = _runs.setdefault(snapshot, {})
    if first not in known:
        known[first] = _runs_from(snapshot, first)
    runs = known[first]
    if not runs:
        return _NOTHING, _NOTHING
    codes = _coded(vectors)
    best = [_best(codes, run.codes, min(limit, len(run.ids))) for run in runs]
    ids = np.hstack([run.ids[_LAST - (keys & _LAST)] for run, keys in zip(runs, best, strict=True)])
    if ids.shape[1] <= limit:
        return np.arange(len(ids)).repeat(ids.shape[1]), ids.ravel()
    products = np.hstack(best) >> 32
    # Only their names can break a tie between segments, so those that tie with the last come too.
    queries, places = np.nonzero(products >= np.partition(products, -limit, axis=1)[:, -limit, None] - _TIE)
    return queries, ids[queries, places]


def _runs_from(snapshot: Snapshot, first: int) -> list[_Run]:
    runs = []
    for live in snapshot.segments:
        segment = live.segment
        columns = live.living(np.arange(segment.ids.searchsorted(first << PLACE_BITS), len(segment.ids)))
        columns = columns[segment.order[columns].argsort()]
        if len(columns):
            runs.append(_Run(segment.ids[columns], _coded(segment.vectors[columns])))
    return runs


def _coded(vectors: Array) -> Array:
    return np.rint(np.multiply(vectors, _UNIT, dtype=np.float32)).astype(np.int16)


@compiled
def _replace_least(heap: Array, key: np.int64) -> None:
    at, child = 0, 1
    while child < len(heap):
        child += child + 1 < len(heap) and heap[child + 1] < heap[child]
        if heap[child] >= key:
            break
        heap[at] = heap[child]
        at, child = child, 2 * child + 1
    heap[at] = key


@kernel
def _best(queries: Array, codes: Array, limit: int) -> Array:
    """For each query a heap of keys: the product in the high half, `_LAST` less the row in the low half."""
    heaps = np.full((len(queries), limit), -(1 << 62), np.int64)
    for start in range(0, len(codes), _TILE):
        for q in range(len(queries)):
            least = heaps[q, 0]
            for row in range(start, min(start + _TILE, len(codes))):
                key = np.int64(dot(queries, q, codes, row)) << 32 | (_LAST - row)
                if key > least:
                    _replace_least(heaps[q], key)
                    least = heaps[q, 0]
    return heaps

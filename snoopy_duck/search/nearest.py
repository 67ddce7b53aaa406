"""The columns whose AGM embeddings lie nearest to a query's."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from snoopy_duck.kernels import Array
from snoopy_duck.search.nearest_scan import scan
from snoopy_duck.store import tables
from snoopy_duck.store.snapshot import Snapshot

# Up to this many columns, a scan is quicker than a call into LanceDB, and misses nothing.
SCANNED_COLUMNS = 65_536
_BATCH = 64


class Effort(NamedTuple):
    ef: int  # HNSW's queue
    probes: int  # graphs searched, of a large lake's many


QUICK = Effort(24, 1)  # for extra candidates


def thorough(columns: int) -> Effort:
    """For `vector` mode, which has only these results. A larger lake has more close rivals to sort out."""
    return Effort(min(max(round(columns**0.6 / 12), 96), 512), 8)


def tuned(search: Any, limit: int, effort: Effort) -> Any:
    return search.limit(limit).ef(max(effort.ef, math.ceil(1.5 * limit))).nprobes(effort.probes).fast_search()


def nearest(snapshot: Snapshot, vectors: Array, limit: int, effort: Effort) -> tuple[Array, Array]:
    """At least the `limit` nearest that are found for each vector, as (vector's number, column id), in no order."""
    if snapshot.size <= max(SCANNED_COLUMNS, 20 * limit):
        return scan(snapshot, 0, vectors, limit)
    # LanceDB would scan the rows that HNSW does not hold yet, but that takes it milliseconds a query.
    found = [scan(snapshot, snapshot.state.hnsw_below, vectors, limit)]
    for start in range(0, len(vectors), _BATCH):
        batch = vectors[start : start + _BATCH]
        search = snapshot.table.search(list(batch) if len(batch) > 1 else batch[0], vector_column_name="vector")
        with tables.reading(snapshot.folder, tables.COLUMNS):
            rows = tuned(search.select(["_distance"]).with_row_id(True), limit, effort).to_arrow()
        numbers = rows["query_index"].to_numpy() if len(batch) > 1 else np.zeros(len(rows), np.int64)
        found.append((numbers.astype(np.int64) + start, snapshot.column_ids(rows["_rowid"].to_numpy())))
    queries, ids = map(np.concatenate, zip(*found, strict=True))
    return queries, ids

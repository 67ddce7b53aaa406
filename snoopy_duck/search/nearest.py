"""The columns whose AGM embeddings lie nearest to a query's."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from snoopy_duck.cells.kernel import Array
from snoopy_duck.store import tables
from snoopy_duck.store.snapshot import Snapshot

# Up to this many columns, one matrix product is quicker than a call into LanceDB, and misses nothing.
SCANNED_COLUMNS = 4096
_BATCH = 256


class Effort(NamedTuple):
    ef: int  # HNSW's queue
    probes: int  # graphs searched, of a large lake's many


# `vector` mode has only these results. To `verified` they are extra candidates.
THOROUGH, QUICK = Effort(128, 6), Effort(24, 1)


def tuned(search: Any, limit: int, effort: Effort) -> Any:
    return search.limit(limit).ef(max(effort.ef, math.ceil(1.5 * limit))).nprobes(effort.probes)


def nearest(snapshot: Snapshot, vectors: Array, limit: int, effort: Effort) -> tuple[Array, Array]:
    """Up to `limit` neighbours for each vector, as (vector's number, column id), in no order."""
    if snapshot.size <= max(SCANNED_COLUMNS, 20 * limit):
        return _scan(snapshot, vectors, limit)
    queries, ids = [], []
    for start in range(0, len(vectors), _BATCH):
        batch = vectors[start : start + _BATCH]
        search = snapshot.table.search(list(batch) if len(batch) > 1 else batch[0], vector_column_name="vector")
        with tables.reading(snapshot.folder, tables.COLUMNS):
            found = tuned(search.select(["_distance"]).with_row_id(True), limit, effort).to_arrow()
        ids.append(snapshot.column_ids(found["_rowid"].to_numpy()))
        numbers = found["query_index"].to_numpy() if len(batch) > 1 else np.zeros(len(found), np.int64)
        queries.append(numbers.astype(np.int64) + start)
    return np.concatenate(queries), np.concatenate(ids)


def _scan(snapshot: Snapshot, vectors: Array, limit: int) -> tuple[Array, Array]:
    """Columns as near as the last one taken come too, so that no tie is broken by chance."""
    parts = [(part.segment, part.columns()) for part in snapshot.parts]
    ids = np.concatenate([segment.ids[columns] for segment, columns in parts])
    cosines = np.hstack([(vectors @ segment.vectors.T)[:, columns] for segment, columns in parts])
    last = min(limit, len(ids))
    queries, places = np.nonzero(cosines >= np.partition(cosines, -last, axis=1)[:, -last, None] - 1e-6)
    return queries, ids[places]

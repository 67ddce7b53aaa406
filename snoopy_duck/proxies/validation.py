"""How well some proxies search, on columns that are never anchors."""

from __future__ import annotations

import numpy as np

from snoopy_duck.cells.columns import Lists
from snoopy_duck.cells.vectors.encoder import Cells
from snoopy_duck.kernels import Array
from snoopy_duck.proxies.agm import Projector
from snoopy_duck.proxies.batches import compact, take
from snoopy_duck.proxies.mining import Mined, overlaps
from snoopy_duck.proxies.model import add_to_columns, unit_rows

K = 10
_QUERIES = 256
_CELLS = 30_000  # of the columns drawn at random to search among, beside the queries' true best


class Validation:
    """A small lake inside the large one, so that a checkpoint costs a few steps and not a whole embedding."""

    def __init__(
        self, cells: Cells, members: Lists, tables: Array, candidates: Array, random: np.random.Generator
    ) -> None:
        mined = Mined(cells, members, tables, candidates, _QUERIES)
        queries = mined.anchors
        best = mined.best[queries, :K][np.arange(K) < mined.found[queries, None]]
        drawn = random.permutation(len(tables))
        drawn = drawn[np.cumsum(np.diff(members.offsets)[drawn]) <= _CELLS]
        pool = np.r_[queries, np.setdiff1d(np.r_[best, drawn], queries)]
        used, members = compact(take(members, pool))
        self.queries = len(queries)
        self._values, self._holders = (cells.codes[used], cells.scales[used]), members.transposed(len(used))
        self._own = tables[queries, None] == tables[pool]
        self._shared = np.where(self._own, 0, overlaps(members, len(queries)))

    def recall(self, proxies: Array, device: str) -> float:
        """Tie-aware Recall@K, against the numbers of equal values."""
        sums = np.zeros((self._own.shape[1], len(proxies)))
        add_to_columns(Projector(proxies, device)(*self._values), 0, self._holders, sums)
        vectors, k = unit_rows(sums), min(K, len(sums))
        cosines = np.where(self._own, -2, vectors[: self.queries] @ vectors.T)
        found = np.take_along_axis(self._shared, np.argpartition(cosines, -k)[:, -k:], axis=1)
        best = np.partition(self._shared, -k)[:, -k:]
        hits = found >= np.maximum(best.min(axis=1, keepdims=True), 1)
        return float(np.mean(hits.sum(axis=1) / np.count_nonzero(best, axis=1)))

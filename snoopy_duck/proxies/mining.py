"""Positives from the lake itself: for each anchor, the columns of other tables that share most of its values."""

from __future__ import annotations

import numpy as np

from snoopy_duck.cells.columns import Lists
from snoopy_duck.cells.vectors.encoder import Cells
from snoopy_duck.kernels import Array, in_slices, kernel
from snoopy_duck.proxies.batches import Batch, Matrices, compact, take

BEST = 25  # positives kept for each anchor
_POSTINGS = 400_000_000  # read in all, at most: in a lake of near copies, each anchor meets every column


class Mined:
    """Of the columns `candidates`, `anchors` are the first `most` that share a value with another table."""

    def __init__(self, cells: Cells, members: Lists, tables: Array, candidates: Array, most: int) -> None:
        self._cells, self._members, self._tables = cells, members, tables
        postings = members.transposed(len(cells.hash))
        candidates = candidates[:most]
        theirs = take(members, candidates)
        work = np.r_[0, np.cumsum(np.diff(postings.offsets)[theirs.items])][theirs.offsets[:-1]]
        candidates = candidates[work < _POSTINGS]
        best, shared = np.zeros((2, len(tables), BEST), np.int32)
        in_slices(
            lambda a, b: _best_overlaps(members, postings, tables, candidates[a:b], best, shared), len(candidates), 2048
        )
        self.best, self._shared, self.found = best, shared, np.count_nonzero(shared, axis=1)
        self.anchors = candidates[self.found[candidates] > 0]

    def batch(self, anchors: Array, ranks: int, random: np.random.Generator) -> Batch:
        picks = random.integers(self.found[anchors, None], size=(len(anchors), ranks))
        columns = np.r_[anchors, self.best[anchors[:, None], picks].ravel()]
        matrices = Matrices.of(self._cells, take(self._members, columns))
        shared = overlaps(matrices.members, len(anchors))
        # A column that ties with the last of the best is as good an answer, and the anchor's own table is never one.
        barred = shared >= np.maximum(self._shared[anchors, -1:], 1)
        barred |= self._tables[anchors, None] == self._tables[columns]
        return Batch(matrices, self._shared[anchors[:, None], picks], barred)


def overlaps(members: Lists, count: int) -> Array:
    """int32 [count, columns]: how many values each of the first `count` columns shares with every column."""
    used, members = compact(members)
    return _overlaps(members, members.transposed(len(used)), count)


@kernel
def _overlaps(members: Lists, postings: Lists, count: int) -> Array:
    shared = np.zeros((count, len(members.offsets) - 1), np.int32)
    for column in range(count):
        for value in members.items[members.offsets[column] : members.offsets[column + 1]]:
            for other in postings.items[postings.offsets[value] : postings.offsets[value + 1]]:
                shared[column, other] += 1
    return shared


@kernel
def _best_overlaps(
    members: Lists, postings: Lists, tables: Array, anchors: Array, out_best: Array, out_shared: Array
) -> None:
    """Fill each anchor's row with its best columns, in falling order, and the numbers of values shared."""
    counts, met = np.zeros(len(tables), np.int32), np.empty(len(tables) + 1, np.int32)
    for anchor in anchors:
        size = 0
        for value in members.items[members.offsets[anchor] : members.offsets[anchor + 1]]:
            for other in postings.items[postings.offsets[value] : postings.offsets[value + 1]]:
                met[size] = other
                size += counts[other] == 0
                counts[other] += 1
        best, shared = out_best[anchor], out_shared[anchor]
        # Ties go to the column seen first. Each anchor starts elsewhere, or the lake's first tables would win all.
        turn = np.int64(anchor) * 2654435761 % max(size, 1)
        for i in range(turn, turn + size):
            other = met[i if i < size else i - size]
            count, counts[other] = counts[other], 0
            if count > shared[BEST - 1] and tables[other] != tables[anchor]:
                at = BEST - 1
                while at and shared[at - 1] < count:
                    best[at], shared[at] = best[at - 1], shared[at - 1]
                    at -= 1
                best[at], shared[at] = other, count

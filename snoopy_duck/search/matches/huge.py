"""Count the query values that huge columns hold. These columns are few, so each is asked in turn."""

from __future__ import annotations

import numpy as np

from snoopy_duck.cells.columns import Lists
from snoopy_duck.cells.hashing import lower_bound
from snoopy_duck.kernels import Array, in_slices, kernel
from snoopy_duck.search.matches.scoring import EXAMPLES
from snoopy_duck.search.request import Queries
from snoopy_duck.store.segment import Segment

_DENSE = 32  # with fewer of their values for each of ours, a walk through both is quicker than searching
_LOOK_UPS = 1 << 18  # that make a thread worth starting


def count_huge(queries: Queries, segment: Segment) -> tuple[Array, Array]:
    """For each query and huge column: the number of equal values, and examples as `score` gives them."""
    huge, columns = segment.huge, queries.columns
    shape = len(huge.columns), len(queries.own)
    counts, examples = np.zeros(shape, np.int64), np.full((*shape, EXAMPLES, 2), -1, np.int64)

    def count(first: int, last: int) -> None:
        for n in range(first, last):
            start, stop = huge.offsets[n : n + 2]
            theirs, spelling = huge.hashes[start:stop], len(segment.spellings) + int(start)
            _count(columns.members, queries.cells.hash, columns.spelled, theirs, spelling, counts[n], examples[n])

    in_slices(count, len(huge.columns), max(_LOOK_UPS // len(columns.members.items), 1))
    return counts.T, examples.swapaxes(0, 1)


@kernel
def _count(
    members: Lists, ours: Array, spelled: Array, theirs: Array, spelling: int, out_counts: Array, out_examples: Array
) -> None:
    """`spelling` is the number of their first value's spelling."""
    for q in range(len(out_counts)):
        count, at = 0, 0
        dense = len(theirs) < _DENSE * (members.offsets[q + 1] - members.offsets[q])
        for cell in range(members.offsets[q], members.offsets[q + 1]):
            wanted = ours[members.items[cell]]
            at = at if dense else lower_bound(theirs, wanted)
            while at < len(theirs) and theirs[at] < wanted:
                at += 1
            if at < len(theirs) and theirs[at] == wanted:
                if count < EXAMPLES:
                    out_examples[q, count, 0], out_examples[q, count, 1] = spelled[cell], spelling + at
                count += 1
        out_counts[q] = count

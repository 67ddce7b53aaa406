"""Which columns train a model, which choose its checkpoint, and which are kept for evaluation.

A role follows from the column's values alone, so that training and evaluation agree without a stored list, and the
copies of a column share one.
"""

from __future__ import annotations

import numpy as np

from snoopy_duck.cells.columns import Lists
from snoopy_duck.kernels import Array, kernel

EVALUATION, TRAINING, VALIDATION = range(3)
_SHARES = np.array([EVALUATION] * 2 + [VALIDATION] + [TRAINING] * 13)


def roles(members: Lists, hashes: Array, columns: Array) -> Array:
    """The role of each of `columns`; `hashes` are those of the values that `members` lists."""
    return _SHARES[_fingerprints(members, hashes, columns) % np.uint64(len(_SHARES))]


@kernel
def _fingerprints(members: Lists, hashes: Array, columns: Array) -> Array:
    sums = np.zeros(len(columns), np.uint64)
    for i in range(len(columns)):
        for at in range(members.offsets[columns[i]], members.offsets[columns[i] + 1]):
            sums[i] += hashes[members.items[at]]
    return sums

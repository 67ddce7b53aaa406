"""The numbers that a search packs into one int64."""

from __future__ import annotations

import numpy as np

from snoopy_duck.kernels import Array

# A tally sorts as results do: matched values in its high half, equal values in its low half.
MATCHED = 1 << 32


def paired(first: Array, second: Array) -> Array:
    """Pairs of small numbers, such as (query, column), as numbers that sort as the pairs do."""
    return first.astype(np.int64) << 32 | second


def parted(pairs: Array) -> tuple[Array, Array]:
    return pairs >> 32, pairs & 0xFFFFFFFF


def distinct(pairs: Array) -> Array:
    """`np.unique`, which takes ten times as long over a few hundred."""
    pairs, new = np.sort(pairs), np.ones(len(pairs), np.bool_)
    np.not_equal(pairs[1:], pairs[:-1], out=new[1:])
    return pairs[new]


def united(*pairs: tuple[Array, Array]) -> tuple[Array, Array]:
    """The distinct pairs among several lists of them, in order."""
    return parted(distinct(np.concatenate([paired(*some) for some in pairs])))

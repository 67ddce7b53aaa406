"""The match step: each left value gets its one best partner among the right values, or none."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.blocks import block_entries, find_pairs
from snoopy_duck.cells.distinct import distinct_values
from snoopy_duck.cells.encoder import Encoder
from snoopy_duck.cells.kernel import Array, offsets_of, owners_of, ranges
from snoopy_duck.cells.text import as_text
from snoopy_duck.errors import BadArgument
from snoopy_duck.search.schemas import MATCHES

STRICTNESS = 0.5


def match(left_values: Any, right_values: Any, *, strictness: float | None = None) -> pa.Table:
    """A bridge table `left_value, right_value, similarity` in the original spellings, to join through."""
    strictness = check_strictness(strictness)
    left, right = _spellings(left_values), _spellings(right_values)
    ours, theirs = distinct_values(left), distinct_values(right)
    if not len(ours.values) or not len(theirs.values):
        return MATCHES.empty_table()
    partner, similarity = _partners(ours.values, theirs.values, strictness)
    rows = np.flatnonzero((ours.of_spelling >= 0) & (partner[ours.of_spelling] >= 0))
    values = ours.of_spelling[rows]
    order = np.argsort(theirs.of_spelling, kind="stable")
    starts, stops = (np.searchsorted(theirs.of_spelling[order], partner[values], side) for side in ("left", "right"))
    owners = owners_of(offsets_of(stops - starts))
    columns = [left.take(rows[owners]), right.take(order[ranges(starts, stops)]), similarity[values][owners]]
    return pa.table(columns, names=MATCHES.names).cast(MATCHES)


def check_strictness(strictness: Any) -> float:
    if strictness is None:
        return STRICTNESS
    if isinstance(strictness, bool) or not isinstance(strictness, numbers.Real) or not 0 <= float(strictness) <= 1:
        raise BadArgument(f"strictness must be a number from 0 to 1, not {strictness!r}.")
    return float(strictness)


def _spellings(values: Any) -> pa.Array:
    return pc.unique(as_text(values).drop_null()).sort()


def _partners(left: pa.Array, right: pa.Array, strictness: float) -> tuple[Array, Array]:
    encoder = Encoder.fit(pa.concat_arrays([left, right]))
    (ours, keys), (theirs, their_keys) = encoder.encode(left), encoder.encode(right)
    pairs = find_pairs(ours, keys, theirs, np.sort(block_entries(their_keys)), 0.4, 200)
    cosines = np.append(pairs.cosine[np.lexsort((-pairs.cosine, owners_of(pairs.offsets)))], [0, 0])
    rows = np.append(pairs.right[np.lexsort((-pairs.cosine, owners_of(pairs.offsets)))], -1)
    first, counts = pairs.offsets[:-1], np.diff(pairs.offsets)
    best, second = np.where(counts > 0, cosines[first], 0), np.where(counts > 1, cosines[first + 1], 0)
    sure = (best > 0.3 + 0.7 * strictness + 1e-5) & (best - second > 0.1)
    return np.where(sure, rows[first], -1), np.minimum(best, 1).astype(np.float64)

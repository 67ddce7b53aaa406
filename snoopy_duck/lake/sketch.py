"""A few hashes of each column that is not indexed. They tell a table's copy from its twin with other figures."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.hashing import hash_strings
from snoopy_duck.kernels import Array, offsets_of, owners_of, ranges

SKETCH = 8  # hashes
_DIGITS = 5  # significant ones: copies differ in how they round
_FRACTION = r"^-?\d+\.\d+$"


def sketches_of(values: pa.Array, offsets: Array, wanted: Array) -> pa.Array:
    """The least hashes of each wanted column's canonical values; an empty list for the others."""
    counts = np.diff(offsets) * wanted
    values, owner = values.take(ranges(offsets[:-1], offsets[:-1] + counts)), owners_of(offsets_of(counts))
    hashes = hash_strings(values)
    fractions = pc.match_substring_regex(values, _FRACTION).to_numpy(zero_copy_only=False)
    hashes[fractions] = _rounded_hashes(values.filter(fractions).cast(pa.float64()).to_numpy())
    # Of a long column, only the lowest hashes are worth sorting.
    (low,) = (hashes / 2.0**64 * counts[owner] <= 64 * SKETCH).nonzero()
    low = low[np.lexsort((hashes[low], owner[low]))]
    owner, hashes = owner[low], hashes[low]
    new = np.r_[True, (hashes[1:] != hashes[:-1]) | (owner[1:] != owner[:-1])][: len(low)]
    owner, hashes = owner[new], hashes[new]
    kept = np.arange(len(owner)) - owner.searchsorted(owner) < SKETCH
    sizes = np.bincount(owner[kept], minlength=len(counts))
    return pa.ListArray.from_arrays(offsets_of(sizes).astype(np.int32), hashes[kept].astype(np.uint32))


def _rounded_hashes(numbers: Array) -> Array:
    numbers = numbers.clip(-1e300, 1e300)
    exponents = np.floor(np.log10(np.maximum(np.abs(numbers), 1e-300)))
    digits = np.rint(numbers / 10.0 ** (exponents - _DIGITS + 1))
    mixed = (digits * 1024 + exponents).astype(np.int64).view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return (mixed ^ mixed >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)

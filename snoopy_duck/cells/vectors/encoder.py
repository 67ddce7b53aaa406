"""Values in the form in which they are compared, and the test for a match."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from snoopy_duck.cells.blocking.keys import BlockingKeys, keys_of
from snoopy_duck.cells.hashing import hash_strings
from snoopy_duck.cells.vectors import default
from snoopy_duck.cells.vectors.embedder import DEFAULT, Embedder, call
from snoopy_duck.cells.vectors.words import Words, WordWeights, guards, split
from snoopy_duck.errors import BadArgument
from snoopy_duck.kernels import Array, Utf8, compiled, in_slices, kernel, offsets_of, prefetch
from snoopy_duck.machine import threads

_SLICE = 8192  # values embedded at a time: their float vectors stay small


class Cells(NamedTuple):
    """Distinct values, ready to compare. A value's unit vector is `codes * scales`, in every mode alike."""

    hash: Array  # uint64; equal hashes mean equal values
    guard: Array  # uint64; see `words.guards`. Equal to `hash` where the value matches by equality only
    codes: Array  # int8 [values, dimension]
    scales: Array  # float32

    def vectors(self, rows: Any = slice(None)) -> Array:
        """float32 unit vectors."""
        return self.codes[rows] * self.scales[rows, None]


@dataclass(frozen=True)
class Encoder:
    """An embedder with the word weights of one lake, frozen so that adding tables never changes a stored vector."""

    weights: WordWeights
    embedder: Embedder | default.Pieces

    @classmethod
    def fit(cls, values: pa.Array, embedder: Embedder | None = None) -> Encoder:
        """Learn word weights from distinct, normalised values."""
        return cls(WordWeights.fit(values), default.load_pieces() if embedder is None else embedder)

    @property
    def name(self) -> str:
        return DEFAULT if isinstance(self.embedder, default.Pieces) else self.embedder.name

    @property
    def tau(self) -> float:
        return default.TAU if isinstance(self.embedder, default.Pieces) else check_tau(self.embedder.tau)

    def encode(
        self, values: pa.Array, named: Array | None = None, needed: Array | None = None
    ) -> tuple[Cells, BlockingKeys]:
        """The cells and blocking keys of normalised values, in their order.

        With the mask `named`, the other values match by equality only. Of these, only the `needed` are embedded: the
        rest get a scale of 0, and their codes take no memory.
        """
        named = np.ones(len(values), np.bool_) if named is None else named
        wanted = named if needed is None else named | needed
        if wanted.all():
            return self._encode_all(values, named)
        (rows,) = wanted.nonzero()
        some, keys = self._encode_all(values.take(rows), named[rows])
        hashes, counts = hash_strings(values), np.zeros(len(values), np.int64)
        codes = np.zeros((len(values), some.codes.shape[1]), np.int8)
        cells = Cells(hashes, hashes.copy(), codes, np.zeros(len(values), np.float32))
        cells.guard[rows], cells.codes[rows], cells.scales[rows] = some.guard, some.codes, some.scales
        counts[rows] = np.diff(keys.offsets)
        return cells, BlockingKeys(offsets_of(counts), keys.keys)

    def _encode_all(self, values: pa.Array, named: Array) -> tuple[Cells, BlockingKeys]:
        def encode(start: int, stop: int) -> tuple[Cells, BlockingKeys]:
            words = split(values[start:stop])
            weights = self.weights.of(words)
            cells = self._cells(values[start:stop], words, weights, named[start:stop])
            return cells, keys_of(words, weights, cells.hash, cells.guard)

        if isinstance(self.embedder, default.Pieces):
            parts = in_slices(encode, len(values), min(max(-(-len(values) // threads()), _SLICE // 8), _SLICE))
        else:  # a caller's embedder need not be thread-safe
            parts = [encode(at, at + _SLICE) for at in range(0, max(len(values), 1), _SLICE)]
        if len(parts) == 1:
            return parts[0]
        cells = Cells(*map(np.concatenate, zip(*(cells for cells, _ in parts), strict=True)))
        return cells, BlockingKeys.concatenate([keys for _, keys in parts])

    def cells(self, values: pa.Array) -> Cells:
        """The cells alone, of a few thousand names at most."""
        words = split(values)
        return self._cells(values, words, self.weights.of(words), np.ones(len(values), np.bool_))

    def _cells(self, values: pa.Array, words: Words, weights: Array, named: Array) -> Cells:
        hashes = hash_strings(values)
        guard = np.where(named, guards(words, Utf8.of(values)), hashes)
        if isinstance(self.embedder, default.Pieces):
            vectors = default.embed_words(words, weights, self.embedder)
        elif getattr(self.embedder, "names_only", False):
            answers = call(self.embedder, values.filter(guard != hashes))
            vectors = np.zeros((len(values), answers.shape[1]), np.float32)
            vectors[guard != hashes] = answers
        else:
            vectors = call(self.embedder, values)
        cells = Cells(hashes, guard, np.empty(vectors.shape, np.int8), np.empty(len(values), np.float32))
        _quantize(vectors, cells)
        return cells


@kernel
def _quantize(vectors: Array, out: Cells) -> None:
    vector = np.empty(vectors.shape[1], np.float32)
    magnitudes = vector.view(np.int32)  # floats order as their bits do, and integer loops vectorise
    for i in range(len(vectors)):
        for j in range(len(vector)):
            vector[j] = vectors[i, j]
        largest = np.int32(0)
        for j in range(len(vector)):
            largest = max(largest, np.int32(magnitudes[j] & 0x7FFFFFFF))
        peak = np.int32(largest).view(np.float32)
        if peak < 1e-30:  # no direction: equality only, but the column's embedding still sees the value
            out.guard[i] = out.hash[i]
            default.add_noise(out.hash[i], np.sqrt(len(vector)), vector)
            peak = np.float32(1)
        stretch, code = np.float32(127) / peak, out.codes[i]
        for j in range(len(vector)):
            code[j] = np.int8(np.rint(vector[j] * stretch))
        out.scales[i] = 1 / np.sqrt(dot(out.codes, i, out.codes, i))


@compiled
def dot(left: Array, i: int, right: Array, j: int) -> Any:
    total = np.int32(0)
    for d in range(left.shape[1]):
        total = np.int32(total + np.int32(left[i, d]) * np.int32(right[j, d]))
    return total


@compiled
def cosine(left: Cells, i: int, right: Cells, j: int) -> Any:
    """The cosine of two values that differ; -2 if the number rule keeps them apart."""
    if left.guard[i] != right.guard[j]:
        return np.float32(-2)
    return np.float32(dot(left.codes, i, right.codes, j)) * (left.scales[i] * right.scales[j])


@compiled
def prefetch_cell(cells: Cells, j: int) -> None:
    prefetch(cells.codes, j)
    prefetch(cells.guard, j)
    prefetch(cells.scales, j)


def least_cosine(tau: float) -> float:
    """The cosine of unit vectors at distance `tau`; out of reach for 0, where only equal values match."""
    return 2.0 if tau == 0 else 1 - tau * tau / 2 - 1e-6  # rounding must not part two identical vectors


def check_tau(tau: Any) -> float:
    if isinstance(tau, bool) or not isinstance(tau, numbers.Real) or not 0 <= float(tau) <= 2:
        raise BadArgument(f"tau must be a distance from 0 to 2, not {tau!r}.")
    return float(tau)

"""The paper's synthetic positives: part of a column's one half, disguised, beside its other half."""

from __future__ import annotations

import numpy as np
import polars as pl
import pyarrow as pa

from snoopy_duck.cells.columns import Lists
from snoopy_duck.cells.kinds.normalize import normalize
from snoopy_duck.cells.text import TEXT
from snoopy_duck.cells.vectors.encoder import least_cosine
from snoopy_duck.kernels import Array, offsets_of, owners_of, ranges
from snoopy_duck.proxies.batches import Batch, Matrices, take
from snoopy_duck.proxies.corpus import Corpus

_JOINABILITY = 0.6, 0.9  # the range that a positive's is drawn from
_SIGMA, _GAMMA = 0.1, 0.7
_SHRINKS = 40  # by then the noise is lost in float32


class Synthesized:
    """Of the columns `candidates`, `anchors` are those with enough values to halve."""

    def __init__(self, corpus: Corpus, members: Lists, candidates: Array, tau: float, level: str) -> None:
        self._corpus, self._members, self._tau = corpus, members, tau
        self._disguise = misspell if level == "text" else perturb
        self.anchors = candidates[np.diff(members.offsets)[candidates] >= 2]

    def batch(self, anchors: Array, ranks: int, random: np.random.Generator) -> Batch:
        whole = take(self._members, anchors)
        values = whole.items[_shuffled(whole.offsets, random)]
        starts, stops = whole.offsets[:-1], whole.offsets[1:]
        middles = (starts + stops + 1) // 2  # the anchor is the half before, and the residual the half after

        parent = np.repeat(np.arange(len(anchors)), ranks)  # of each positive
        halves = (middles - starts)[parent]
        scores = -np.sort(-random.uniform(*_JOINABILITY, (len(anchors), ranks)))
        counts = np.maximum(np.rint(scores.ravel() * halves), 1).astype(np.int64)
        bounds = offsets_of(halves)
        drawn = ranges(starts[parent], middles[parent])[_shuffled(bounds, random)]
        sampled = values[drawn[ranges(bounds[:-1], bounds[:-1] + counts)]]

        # The disguised rows follow the originals. A positive is a run of each kind.
        vectors = [self._corpus.cells.vectors(values), self._disguise(self._corpus, sampled, self._tau, random)]
        disguised = len(values) + offsets_of(counts)
        runs = np.c_[disguised[:-1], middles[parent]].ravel(), np.c_[disguised[1:], stops[parent]].ravel()
        rows = np.r_[ranges(starts, middles), ranges(*runs)].astype(np.int32)
        members = Lists(offsets_of(np.r_[middles - starts, counts + (stops - middles)[parent]]), rows)
        barred = anchors[:, None] == np.r_[anchors, anchors[parent]]
        return Batch(Matrices(np.concatenate(vectors), members), (counts / halves).reshape(-1, ranks), barred)


def _shuffled(offsets: Array, random: np.random.Generator) -> Array:
    """A random order that keeps each item inside its run."""
    return np.lexsort((random.random(offsets[-1]), owners_of(offsets)))


def perturb(corpus: Corpus, values: Array, tau: float, random: np.random.Generator) -> Array:
    """Embedding-level synthesis: the values' unit vectors with Gaussian noise, shrunk until they lie within tau."""
    cells = corpus.cells
    vectors = cells.vectors(values)
    waiting = np.flatnonzero((cells.guard[values] != cells.hash[values]) & (tau > 0))  # the rest match only if equal
    noise = _SIGMA * random.standard_normal((len(waiting), vectors.shape[1]), np.float32)
    for _ in range(_SHRINKS):
        moved = vectors[waiting] + noise
        moved /= np.linalg.norm(moved, axis=1, keepdims=True)
        near = np.linalg.norm(moved - vectors[waiting], axis=1) <= tau
        vectors[waiting[near]] = moved[near]
        waiting, noise = waiting[~near], _GAMMA * noise[~near]
        if not len(waiting):
            break
    return vectors


def misspell(corpus: Corpus, values: Array, tau: float, random: np.random.Generator) -> Array:
    """Text-level synthesis: the vectors of the values after one edit each, unless the edit breaks the match."""
    text = pl.col("text")
    at = (pl.col("place") * text.str.len_chars()).cast(pl.Int64)
    head, letter = text.str.slice(0, at), text.str.slice(at, 1)
    edits = [
        head + text.str.slice(at + 1),  # drop a letter
        head + letter + text.str.slice(at),  # double one
        head + text.str.slice(at + 1, 1) + letter + text.str.slice(at + 2),  # swap two
        text.str.replace(r"^(\S+) (.+)$", "${2} ${1}"),  # move the first word to the end
        text.str.replace(r" \S+$", ""),  # drop the last word
    ]
    frame = pl.DataFrame(
        {
            "text": pl.Series(corpus.columns.values.take(values)),
            "place": random.random(len(values)),
            "edit": random.integers(len(edits), size=len(values)),
        }
    )
    edited = frame.select(pl.coalesce(pl.when(pl.col("edit") == i).then(edit) for i, edit in enumerate(edits)))
    spellings = normalize(pa.array(edited.to_series().to_arrow(), TEXT))
    cells, _ = corpus.encoder.encode(spellings)
    before, after = corpus.cells.vectors(values), cells.vectors()
    near = np.einsum("ij,ij->i", before, after) >= least_cosine(tau)
    return np.where((near & (cells.guard == corpus.cells.guard[values]))[:, None], after, before)

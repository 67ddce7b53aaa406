"""The few right values that each left value may stand for, found without comparing all pairs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from snoopy_duck.cells.blocks import block_entries, find_pairs
from snoopy_duck.cells.encoder import Cells, Encoder
from snoopy_duck.cells.hashing import SEED, absorb, finish
from snoopy_duck.cells.kernel import Array, in_slices, kernel, owners_of
from snoopy_duck.cells.keys import Keys
from snoopy_duck.cells.lexicon import PLAIN
from snoopy_duck.cells.words import Words, split
from snoopy_duck.search.match_words import AKIN, PAIRED, TOTAL, Evidence, compare, sides, with_habits

MOST_CANDIDATES = 8  # for each left value
_BUDGET, _LEAST_COSINE = 200, 0.2  # vectors compared for each left value, and how near they must be
_SHORTLIST = 24  # of those, the nearest have their words paired
_SHORT_WORD = 8  # bytes; a typo leaves a longer word's head or tail whole, and those are keys already
_LIKELY = 0.55  # the fit of the pairs that habits are learned from
_SLICE = 2048


class Candidates(NamedTuple):
    """Pairs, by left value and then by falling fit. A left value that has an equal right value has none."""

    left: Array
    right: Array
    cosine: Array
    fit: Array  # from 0 to 1: a first, rough score
    evidence: Evidence
    equal: Array  # for each left value, its equal right value or -1
    rights: int  # the number of right values


def find_candidates(left: pa.Array, right: pa.Array, equal: Array) -> Candidates:
    """For distinct, normalised values that are sorted by hash."""
    encoder = Encoder.fit(pa.concat_arrays([left, right]))
    ours, theirs = sides(split(left), split(right))
    cells, keys = encoder.encode(left)
    keys = _with_typo_keys(ours.words, keys)
    their_cells, their_keys = encoder.encode(right)
    blocks = block_entries(_with_typo_keys(theirs.words, their_keys))
    del their_keys
    blocks.sort()

    def search(start: int, stop: int) -> tuple[Array, Array, Array, Array]:
        some = Cells(*(array[start:stop] for array in cells)), Keys(keys.offsets[start : stop + 1], keys.keys)
        pairs = find_pairs(*some, their_cells, blocks, _LEAST_COSINE, _BUDGET)
        lefts = owners_of(pairs.offsets) + start
        kept = np.flatnonzero(equal[lefts] < 0)
        kept = kept[_best(lefts[kept], pairs.cosine[kept], _SHORTLIST)]
        lefts, rights, cosines = lefts[kept], pairs.right[kept], pairs.cosine[kept]
        facts = compare(ours, theirs, lefts, rights).facts
        fit = 0.7 * ((facts[..., PAIRED] + facts[..., AKIN] / 2) / facts[..., TOTAL]).mean(axis=1) + 0.3 * cosines
        kept = _best(lefts, fit, MOST_CANDIDATES)
        return lefts[kept], rights[kept], cosines[kept], fit[kept]

    lefts, rights, cosines, fit = map(np.concatenate, zip(*in_slices(search, len(left), _SLICE), strict=True))
    likely = np.flatnonzero((ranks(lefts) == 0) & (fit > _LIKELY))
    unpaired = compare(ours, theirs, lefts[likely], rights[likely]).unpaired
    habits = with_habits(ours, lefts[likely], unpaired[:, 0]), with_habits(theirs, rights[likely], unpaired[:, 1])
    return Candidates(lefts, rights, cosines, fit, compare(*habits, lefts, rights), equal, len(right))


def ranks(groups: Array) -> Array:
    """Each item's place in its run of a sorted array."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)


def _best(groups: Array, scores: Array, count: int) -> Array:
    """Where each sorted group's highest scores are, best first. Scores lie from 0 to 1."""
    order = np.argsort(groups * 2.0 - scores, kind="stable")
    return order[ranks(groups) < count]


def _with_typo_keys(words: Words, keys: Keys) -> Keys:
    short = int((np.diff(words.offsets) == 1).sum())
    out = Keys(np.zeros_like(keys.offsets), np.empty(len(keys.keys) + short * (_SHORT_WORD + 1), np.uint64))
    _add_typo_keys(words, keys, out)
    return Keys(out.offsets, out.keys[: out.offsets[-1]])


@kernel
def _add_typo_keys(words: Words, keys: Keys, out: Keys) -> None:
    """A value of one short word also gets that word, whole and less each letter: a typo leaves one in common."""
    end = 0
    for i in range(len(keys.offsets) - 1):
        for k in range(keys.offsets[i], keys.offsets[i + 1]):
            out.keys[end] = keys.keys[k]
            end += 1
        w = words.offsets[i]
        if words.offsets[i + 1] == w + 1 and words.kind[w] == PLAIN and words.stop[w] - words.start[w] <= _SHORT_WORD:
            for skipped in range(words.start[w], words.stop[w] + 1):
                state = ~SEED
                for at in range(words.start[w], words.stop[w]):
                    state = state if at == skipped else absorb(state, words.data[at])
                out.keys[end] = finish(state) >> np.uint64(32) << np.uint64(32)
                end += 1
        out.offsets[i + 1] = end

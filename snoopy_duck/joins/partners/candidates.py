"""The few right keys that each left key may stand for, found without comparing all pairs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from rapidfuzz.distance import OSA
from rapidfuzz.process import cpdist

from snoopy_duck.cells.blocking.blocks import block_entries, find_pairs
from snoopy_duck.cells.blocking.keys import BlockingKeys
from snoopy_duck.cells.kinds.values import read_cells
from snoopy_duck.cells.vectors.encoder import Cells, Encoder
from snoopy_duck.joins.partners.columns import Column, salt
from snoopy_duck.joins.partners.vocabulary import Wording, wording_of
from snoopy_duck.joins.partners.words import UNPAIRED, pair_words
from snoopy_duck.kernels import Array, in_slices, offsets_of, owners_of, ranges, sort_in_place

MOST_CANDIDATES = 8  # for each left key
_BUDGET, _LEAST_COSINE = 128, 0.05  # vectors compared for each left key, and how near they must be
_SHORTLIST, _BEHIND = 16, 0.55  # so many of those have their words paired, if this close to the nearest
_CREDIT = np.array([0, 0.5, 1, 1, 1], np.float32)  # what a word adds to the fit, by how it is paired
_SLIP_FIT = 0.75  # of two values that are one slip of the pen apart, at least
_FEWEST_LETTERS = 4  # of a value in which a slip is looked for
_SLICE = 2048
_DATED = r"(\S)\s*\([^()]*\b(?:1\d|20)\d\d\b[^()]*\)"


class SpellingCandidates(NamedTuple):
    """Pairs, by left key and then by falling fit. A left key that has an equal right key has none."""

    left: Array
    right: Array
    cosine: Array
    fit: Array  # from 0 to 1: a first, rough score
    slip: Array  # bool: one letter is added, dropped, changed or swapped
    left_states: Array  # as `pair_words` gives them
    right_states: Array


def find_candidates(left: Column, right: Column, equal: Array) -> tuple[SpellingCandidates, Wording]:
    """`equal` is each left key's equal right key, or -1."""
    wording = wording_of((left.values, right.values), (left.readings, right.readings))
    encoder = Encoder.fit(pa.concat_arrays([left.values, right.values]))
    unequal = np.flatnonzero(equal < 0)
    ours, cells, keys = _encode(encoder, left, unequal)
    theirs, their_cells, their_keys = _encode(encoder, right, np.arange(len(right.value)))
    first = np.searchsorted(ours.key, np.append(unequal, len(equal)))
    blocks = block_entries(their_keys)
    del their_keys
    sort_in_place(blocks)

    def search(start: int, stop: int) -> SpellingCandidates:
        start, stop = first[start], first[stop]
        some = Cells(*(array[start:stop] for array in cells)), BlockingKeys(keys.offsets[start : stop + 1], keys.keys)
        pairs = find_pairs(*some, their_cells, blocks, _LEAST_COSINE, _BUDGET)
        owners = owners_of(pairs.offsets) + start
        lefts, rights, cosines = ours.key[owners], theirs.key[pairs.right], pairs.cosine
        kept = np.flatnonzero(~(ours.undated[owners] & theirs.undated[pairs.right]))
        nearest = np.zeros(stop - start, np.float32)
        np.maximum.at(nearest, owners[kept] - start, cosines[kept])
        kept = kept[cosines[kept] > nearest[owners[kept] - start] - _BEHIND]
        kept = kept[_best(lefts[kept], cosines[kept], _SHORTLIST)]
        kept = kept[np.unique(lefts[kept] * len(right.value) + rights[kept], return_index=True)[1]]
        return _fitting(wording, left, right, lefts[kept], rights[kept], cosines[kept])

    return SpellingCandidates(*map(np.concatenate, zip(*in_slices(search, len(unequal), _SLICE), strict=True))), wording


class _Forms(NamedTuple):
    """The forms in which keys are looked for: as they are, and without a year in brackets."""

    key: Array  # sorted
    undated: Array  # two such forms never meet, or `Hamlet (1948)` would get `Hamlet (1996)`


def _encode(encoder: Encoder, column: Column, keys: Array) -> tuple[_Forms, Cells, BlockingKeys]:
    spellings = column.readings.take(column.value[keys])
    dated = np.flatnonzero(pc.match_substring_regex(spellings, _DATED))
    undated = read_cells(pc.replace_substring_regex(spellings.take(dated), _DATED, r"\1 ")).values
    order = np.argsort(np.append(keys, keys[dated]), kind="stable")
    forms = _Forms(np.append(keys, keys[dated])[order], order >= len(keys))
    cells, blocking = encoder.encode(pa.concat_arrays([column.values.take(column.value[keys]), undated]).take(order))
    # Keys of two groups share no block, and fail the number rule.
    salts = salt(column.group[forms.key])
    if salts.any():
        blocking.keys[:] ^= salts[owners_of(blocking.offsets)] >> np.uint64(32) << np.uint64(32)
    return forms, cells._replace(hash=column.hash[forms.key], guard=cells.guard ^ salts), blocking


def _fitting(
    wording: Wording, left: Column, right: Column, lefts: Array, rights: Array, cosines: Array
) -> SpellingCandidates:
    """Of a shortlist, the pairs whose words fit best."""
    values = left.value[lefts], right.value[rights]
    states, fit, bounds = pair_words(wording, *values), 0.3 * cosines, []
    doubtful = np.zeros(len(fit), np.bool_)
    for side, some, state in zip((wording.left, wording.right), values, states, strict=True):
        place, pair = side.places(some)
        weight = wording.vocabulary.rarity[side.word[place]]
        fit += 0.35 * np.bincount(pair, weight * _CREDIT[state], len(fit)) / np.bincount(pair, weight, len(fit))
        doubtful |= np.bincount(pair, wording.vocabulary.crowded[side.word[place]] & (state == UNPAIRED), len(fit)) > 0
        bounds.append(offsets_of(np.bincount(pair, minlength=len(fit))))
    slip = _slips(left.values.take(values[0]), right.values.take(values[1])) & ~doubtful
    fit = np.maximum(fit, slip * _SLIP_FIT).astype(np.float32)
    kept = _best(lefts, fit, MOST_CANDIDATES)
    mine, yours = (state[ranges(ends[kept], ends[kept + 1])] for state, ends in zip(states, bounds, strict=True))
    return SpellingCandidates(lefts[kept], rights[kept], cosines[kept], fit[kept], slip[kept], mine, yours)


def _slips(ours: pa.Array, theirs: pa.Array) -> Array:
    sizes = [pc.utf8_length(texts).to_numpy() for texts in (ours, theirs)]
    slip = (np.abs(sizes[0] - sizes[1]) <= 1) & (np.maximum(*sizes) >= _FEWEST_LETTERS)
    one, other = (texts.filter(slip).to_numpy(zero_copy_only=False) for texts in (ours, theirs))
    slip[slip] = cpdist(one, other, scorer=OSA.distance, score_cutoff=1) == 1
    return slip


def ranks(groups: Array) -> Array:
    """Each item's place in its run of a sorted array."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)


def _best(groups: Array, scores: Array, count: int) -> Array:
    """Where each sorted group's highest scores are, best first. Scores lie from 0 to 1."""
    order = np.argsort(groups * 2.0 - scores, kind="stable")
    return order[ranks(groups) < count]

"""Partners by meaning, for the names that spelling left unmatched.

No one distance tells a translation from a sibling. So a softmax over a name's candidates and "none of them" weighs
each pair against its rivals, and against what the two columns show as a whole.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from snoopy_duck.cells.vectors.embedder import Embedder
from snoopy_duck.joins.partners.columns import Column
from snoopy_duck.joins.partners.meaning_candidates import SOUND, MeaningCandidates, find_candidates
from snoopy_duck.kernels import Array

# From `python bench/meaning.py DATA WORK --parts fit`.
WEIGHTS = {
    "constant": -3.67,
    "known names, very near": 7.1,
    "likeness in sound": 7.27,
    "a word shared": -0.63,
    "lead": 3.7,
    "lead over other claims": 5.5,
    "lag behind another claim": -8.56,
    "taken by spelling": -3.64,
    "in two languages": -0.78,
    "share of clear translations": 6.32,
}

_CAUTION = 6.0  # at the default strictness, how many times as likely as all else a partner must be
_LEAD = 2.0  # and at any strictness, how many times as likely as the runner-up
_FAR = 1.5  # a gap beyond all that matters
_WIDEST = 0.4  # between partners, with their likeness in sound taken off
_OUTDONE = 0.08  # a pair wider than this is out if it lags as far behind another claim, or if that is near perfect
_KNOWN = 0.6  # the gap from made-up words at which a model surely knows a name
_CLEAR_GAP, _CLEAR_LEAD = 0.25, 0.15
_TRANSLATED = 0.15  # the share of clear translations from which the columns are taken to be in two languages


class Added(NamedTuple):
    left: Array  # keys
    right: Array
    similarity: Array
    chance: Array


NONE = Added(*np.zeros((2, 0), np.int64), *np.zeros((2, 0)))


def by_meaning(embedder: Embedder | None, left: Column, right: Column, taken: Array, strictness: float) -> Added:
    """`taken` has each left key's partner so far, or -1. The default embedder, None, adds none."""
    found = find_candidates(embedder, left, right, np.flatnonzero(taken < 0)) if embedder is not None else None
    return NONE if found is None else _choose(found, taken, strictness)


def _choose(found: MeaningCandidates, taken: Array, strictness: float) -> Added:
    features, allowed = evidence(found, taken)
    odds = np.exp(sum(WEIGHTS[name] * column for name, column in features.items())) * allowed
    chance = odds / (1 + odds.sum(axis=1, keepdims=True))
    best = np.arange(len(odds)), odds.argmax(axis=1)
    kept = chance[best] > _CAUTION * strictness / (1 + (_CAUTION - 1) * strictness)
    kept &= odds[best] > _LEAD * np.sort(odds, axis=1)[:, -2]
    return Added(found.left[kept], found.right[best][kept], found.cosine[best][kept], chance[best][kept])


def evidence(found: MeaningCandidates, taken: Array) -> tuple[dict[str, Array], Array]:
    """What is known of each pair, under the names of `WEIGHTS`; and whether it may be partners at all."""
    meaning, translated = found.meaning.astype(np.float64).clip(max=_FAR), _translated(found)
    foreign = min(translated / _TRANSLATED, 1)
    # Within one language, spelling has judged the letters already: Austria is no Australia.
    alike = (1 - found.sound).clip(0) * np.maximum(foreign, found.other_script)
    both = np.where(found.right >= 0, meaning - SOUND * alike, _FAR)
    claim, rival = _best_rival(both, found.right) - both, _best_rival(meaning, found.right)
    # Deutschland is no worse a claim to Germany than Германия, though it sounds less like it.
    lag = np.minimum(-claim, 3 * (meaning - rival)).clip(0, _FAR)
    sure = found.unknown.clip(max=_KNOWN) / _KNOWN * (1 - meaning / _CLEAR_GAP).clip(0) ** 2
    many = len(meaning) / (len(meaning) + 10)  # among few names, to have no rival says little
    features = {
        "constant": np.ones(meaning.shape),
        # The pair.
        "known names, very near": sure,
        "likeness in sound": alike * (1 - sure),
        "a word shared": found.shares_word,
        # Its rivals: other right names for the left one, and other left names for the right one.
        "lead": _lead_in_row(both).clip(-0.3, 0.3),
        "lead over other claims": many * claim.clip(0, 0.3),
        "lag behind another claim": lag,
        "taken by spelling": np.isin(found.right, taken[taken >= 0]),
        # The two columns.
        "in two languages": np.full(meaning.shape, foreign),
        "share of clear translations": np.full(meaning.shape, translated),
    }
    outdone = (meaning > _OUTDONE) & ((lag > _OUTDONE) | (rival < _OUTDONE / 3))
    allowed = (both < _WIDEST) & ~outdone
    # Within one language, names that share a word were for spelling to judge: Union Pacific is no Union Carbide.
    return features, allowed & (~found.shares_word | (foreign == 1))


def _translated(found: MeaningCandidates) -> float:
    """The share of the waiting names that have one clear partner, with which they share no word."""
    nearest = np.sort(found.meaning.clip(max=_FAR), axis=1)
    clear = (nearest[:, 0] < _CLEAR_GAP) & (nearest[:, 1] - nearest[:, 0] > _CLEAR_LEAD) & ~found.shares_word[:, 0]
    clear &= found.unknown[:, 0] > nearest[:, 0] + _CLEAR_LEAD
    return float(clear.sum() / (len(clear) + 5))


def _lead_in_row(gaps: Array) -> Array:
    least, second = np.sort(gaps, axis=1)[:, :2].T[..., None]
    return np.where(gaps == least, second, least) - gaps


def _best_rival(gaps: Array, right: Array) -> Array:
    """For each pair, the least gap of the other pairs with its right key; infinite if there is none."""
    order = np.lexsort((gaps.ravel(), right.ravel()))
    keys, ordered = np.r_[right.ravel()[order], -2], np.r_[gaps.ravel()[order], np.inf]
    first = keys[:-1].searchsorted(keys[:-1])
    rival = np.where(first == np.arange(len(order)), first + 1, first)
    least = np.empty(len(order))
    least[order] = np.where(keys[rival] == keys[:-1], ordered[rival], np.inf)
    return least.reshape(gaps.shape)

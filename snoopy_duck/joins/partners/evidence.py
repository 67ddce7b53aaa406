"""What speaks for and against each candidate: the pair itself, its rivals, and the two columns."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from snoopy_duck.joins.partners.candidates import MOST_CANDIDATES, find_candidates, ranks
from snoopy_duck.joins.partners.columns import Column
from snoopy_duck.joins.partners.facts import DescribedPairs, describe
from snoopy_duck.joins.partners.rules import GOOD_FIT, allowed, swap_likeness
from snoopy_duck.kernels import Array

_LONG_WORD = 6  # letters: few words so long are one slip from another by chance
_SAME_NAME = 0.25  # the weight that two names may lose, asides apart: a filler's


class Evidence(NamedTuple):
    """The candidates that the rules allow, by left key."""

    left: Array
    right: Array
    cosine: Array
    features: dict[str, Array]


def gather_evidence(left: Column, right: Column, equal: Array) -> Evidence:
    """`equal` is each left key's equal right key, or -1."""
    found, wording = find_candidates(left, right, equal)
    if not len(found.left):
        return Evidence(found.left, found.right, found.cosine, {})
    pairs = describe(found, wording, left, right)
    on_right = pc.is_in(left.values, right.values).to_numpy(zero_copy_only=False)
    kept = np.flatnonzero(allowed(pairs, on_right[left.value[found.left]]))
    features = _of_pair(pairs) | _of_rivals(pairs) | _of_columns(pairs, right, equal)
    features = {name: np.broadcast_to(x, len(found.left))[kept].astype(np.float32) for name, x in features.items()}
    return Evidence(found.left[kept], found.right[kept], found.cosine[kept], features)


def _of_pair(pairs: DescribedPairs) -> dict[str, Any]:
    ours, theirs = pairs.ours, pairs.theirs
    paired = np.maximum(ours.paired + theirs.paired, 1e-9)
    return {
        "constant": 1,
        "cosine": pairs.found.cosine,
        "weight paired": np.log1p(theirs.paired),
        "rarest word paired": np.minimum(ours.rarest_paired, theirs.rarest_paired),
        "unknown words paired": np.log1p(np.minimum(ours.unknown_paired, theirs.unknown_paired)),
        "a word of their own": theirs.own,
        "share resting on typos": (ours.typos + theirs.typos) / paired,
        "share respelt": (ours.respelt + theirs.respelt) / paired,
        "left weight lost": np.log1p(ours.lost),
        "left weight lost in asides": np.log1p(ours.lost_aside),
        "left heaviest word lost": ours.heaviest,
        "left word parts right values": ours.parting,
        "left last word paired": ours.last_paired,
        "right weight lost": np.log1p(theirs.lost),
        "right weight lost in asides": np.log1p(theirs.lost_aside),
        "right words left over": np.log1p(theirs.left_over),
        "right letter left over": theirs.letters,
        "right first word paired": theirs.first_paired,
        "asides differ": (ours.lost_aside > 0) & (theirs.lost_aside > 0),
        "swapped words alike": np.maximum(swap_likeness(pairs) - 0.4, 0),
        "swap is a habit": pairs.swap_habit,
    }


def _of_rivals(pairs: DescribedPairs) -> dict[str, Any]:
    ours, theirs, found = pairs.ours, pairs.theirs, pairs.found
    row, place = np.cumsum(pairs.best) - 1, ranks(found.left)

    def by_left(values: Array) -> Array:
        table = np.zeros((row[-1] + 1, MOST_CANDIDATES), values.dtype)
        table[row, place] = values
        return table

    def lead(scores: Array) -> Array:
        second, first = np.sort(by_left(scores))[row, -2:].T
        return scores - np.where(scores == first, second, first)

    # Right values that hold the same words of the left value, and other left values that want this right one.
    explained = by_left(ours.explained)
    rivals = sum(explained[row, other] & ours.explained == ours.explained for other in range(MOST_CANDIDATES))
    same_name = ours.lost + theirs.lost < _SAME_NAME
    slip = found.slip & ours.misspelt & (theirs.longest >= _LONG_WORD)
    claim = pairs.best * np.clip(2.5 * found.fit - 1, 0, 1)
    clear = pairs.best & (lead(found.fit) > 0.15) & (found.fit > 0.65)
    return {
        "rivals": np.log(rivals),
        "no rival": rivals == 1,
        "lead in cosine": np.clip(lead(found.cosine), -0.3, 0.3),
        "alone in the same name": same_name & (np.bincount(row, same_name)[row] == 1),
        "alone a slip away": slip & (np.bincount(row, slip)[row] == 1),
        "other claims": np.log1p(np.bincount(found.right, claim)[found.right] - claim),
        "share of clear winners": (clear.sum() + 2) / ((pairs.best & (found.fit > 0.45)).sum() + 4),
    }


def _of_columns(pairs: DescribedPairs, right: Column, equal: Array) -> dict[str, Any]:
    found, swap = pairs.found, (pairs.ours.left_over > 0) & (pairs.theirs.left_over > 0)
    good, unequal = (pairs.best & (found.fit > GOOD_FIT)).sum(), (equal < 0).sum()
    _, group, sizes = np.unique(right.group, return_inverse=True, return_counts=True)
    return {
        "odds of a good fit": np.clip(np.log((good + 5) / (unequal - good + 5)), -2.5, 2.5),
        "a slip, where they are usual": found.slip * pairs.usual(found.slip),
        "a swap, where they are usual": swap * pairs.usual(swap),
        "right values": np.log(np.clip(sizes[group[found.right]], 200, 30_000) / 1000),
        "left values for each right one": np.clip(np.log(len(equal) / len(right.value)), -2, 0),
    }

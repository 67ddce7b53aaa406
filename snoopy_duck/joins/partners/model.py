"""How likely each candidate is to be the partner: a softmax over a left key's candidates and "none of them"."""

from __future__ import annotations

import numpy as np

from snoopy_duck.joins.partners.evidence import Evidence
from snoopy_duck.kernels import Array

# From `python bench/matching.py DATA --fit`.
WEIGHTS = {
    "constant": -5.15,
    "cosine": 0.23,
    "weight paired": 2.13,
    "rarest word paired": 2.3,
    "unknown words paired": 0.36,
    "a word of their own": 0.54,
    "share resting on typos": -3.06,
    "share respelt": -1.85,
    "left weight lost": -0.96,
    "left weight lost in asides": -0.22,
    "left heaviest word lost": -0.94,
    "left word parts right values": -1.68,
    "left last word paired": 0.5,
    "right weight lost": -0.79,
    "right weight lost in asides": -0.09,
    "right words left over": -0.41,
    "right letter left over": 1.32,
    "right first word paired": 0.21,
    "asides differ": -0.59,
    "swapped words alike": 2.72,
    "swap is a habit": 1.28,
    "rivals": -0.4,
    "no rival": 0.33,
    "lead in cosine": 2.71,
    "alone in the same name": 0.71,
    "alone a slip away": 1.78,
    "other claims": -0.85,
    "share of clear winners": 1.96,
    "odds of a good fit": 0.72,
    "a slip, where they are usual": 2.55,
    "a swap, where they are usual": -0.82,
    "right values": -0.42,
    "left values for each right one": -0.85,
}

_LEAD = 2.0  # how many times as likely as the runner-up a partner must be


def choose(evidence: Evidence, strictness: float) -> tuple[Array, Array]:
    """The candidates whose chance is above `strictness` and well ahead of the runner-up's, and their chances."""
    scores = np.zeros(len(evidence.left))
    for name, feature in evidence.features.items():
        scores += WEIGHTS[name] * feature
    odds, lefts = np.exp(scores), evidence.left
    chance = odds / (1 + np.bincount(lefts, odds)[lefts])
    order = np.lexsort((-odds, lefts))
    best = np.flatnonzero(np.diff(lefts, prepend=-1))
    runner_up = np.append(odds[order][1:] * (np.diff(lefts) == 0), 0)[best]
    best = order[best]
    chosen = best[(chance[best] > strictness) & (odds[best] > _LEAD * runner_up)]
    return chosen, chance[chosen]

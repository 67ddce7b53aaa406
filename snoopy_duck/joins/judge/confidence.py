"""The fitted model: from a candidate's signals to the chance that the join is real."""

from __future__ import annotations

import functools
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from snoopy_duck.joins.judge.candidates import Candidates
from snoopy_duck.joins.judge.rules import overruled
from snoopy_duck.joins.judge.signals import Signals
from snoopy_duck.kernels import Array

WEIGHTS = Path(__file__).with_suffix(".json")  # from `python bench/suggest DATA WORK --fit`
DECLARED = 0.99  # and the most that the model claims
_LIKELY_TARGET = 0.2
_SLICE = 1024


class Forest(NamedTuple):
    """Boosted trees, each complete: node n has the children 2n + 1 and 2n + 2."""

    signals: list[str]
    splits: Array  # [trees, nodes]: which signal
    thresholds: Array  # [trees, nodes]: a larger signal goes right
    leaves: Array  # [trees, nodes + 1]: log odds, which add up

    @classmethod
    def of(cls, saved: dict[str, Any]) -> Forest:
        return cls(saved["signals"], *(np.array(saved[name]) for name in cls._fields[1:]))

    def chance(self, signals: Signals) -> Array:
        table = np.array([signals[name] for name in self.signals], np.float64).T.copy()
        odds = [self._log_odds(table[start : start + _SLICE]) for start in range(0, max(len(table), 1), _SLICE)]
        return 1 / (1 + np.exp(-np.concatenate(odds)))

    def _log_odds(self, table: Array) -> Array:
        trees, nodes = self.splits.shape
        rows, roots = np.arange(len(table))[:, None] * table.shape[1], np.arange(trees) * nodes
        node = np.zeros((len(table), trees), np.intp)
        for _ in range(nodes.bit_length()):
            at = node + roots
            node = 2 * node + 1 + (table.take(rows + self.splits.take(at)) > self.thresholds.take(at))
        return self.leaves.take(node + (roots + np.arange(trees) - nodes)).sum(axis=1)


class Weights(NamedTuple):
    real: Forest  # the chance that the join is real
    target: Forest  # if it is, the chance that the lake column is the key that the query refers to


class Verdicts(NamedTuple):
    """An item for each candidate."""

    confidence: Array
    is_target: Array  # bool: the one column that its query most likely refers to


@functools.cache
def fitted() -> Weights:
    return Weights(**{name: Forest.of(saved) for name, saved in json.loads(WEIGHTS.read_bytes()).items()})


def weigh(found: Candidates, signals: Signals, weights: Weights | None = None) -> Verdicts:
    weights = weights or fitted()
    real = overruled(weights.real.chance(signals), signals)
    real = np.where(found.declared, DECLARED, np.minimum(real, DECLARED))
    target = real * weights.target.chance(signals) + found.declared * (signals["target uniqueness"] == 1)
    order = np.lexsort((-target, found.query))
    best = order[np.flatnonzero(np.diff(found.query[order], prepend=-1))]
    best = best[(target[best] >= _LIKELY_TARGET * real[best]) & (real[best] >= 0.5)]
    # Two columns that refer to one key join each other too, but not more surely than they join that key.
    surest, is_target = np.zeros(found.query.max(initial=0) + 1), np.zeros(len(real), np.bool_)
    np.maximum.at(surest, found.query, real)
    real[best], is_target[best] = surest[found.query[best]], True
    return Verdicts(real.round(2), is_target)

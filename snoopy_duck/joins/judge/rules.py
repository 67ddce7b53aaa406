"""What overrules the trees. They learned from few kinds of lake, and these cases must hold on any."""

from __future__ import annotations

import numpy as np

from snoopy_duck.joins.judge.signals import Signals
from snoopy_duck.kernels import Array

_SURE, _WEAK, _COUNTER = 0.82, 0.45, 0.2
_SMALL_FOLDER = 30  # tables


def overruled(chance: Array, of: Signals) -> Array:
    chance = np.where(_is_weak(of), _WEAK * chance, chance)
    chance = np.where(is_proved(of) | _is_named_for_it(of) | _is_calendar(of), _SURE + (1 - _SURE) * chance, chance)
    return np.where(_is_counter(of), _COUNTER * chance, chance)


def is_proved(of: Signals) -> Array:
    """Whether the values need no help: so many names or codes lie within one column that is nearly a key."""
    within = np.maximum(
        of["coverage"] * (of["target uniqueness"] >= 0.9), of["reverse coverage"] * (of["query uniqueness"] >= 0.9)
    )
    needed = np.where(of["outside"], 15, np.where(within >= 0.85, 40, 100))
    # Neighbours that share a key also repeat each other's attributes, such as an order its customer's address.
    needed = np.where((of["shared keys"] > 0) & (of["apart"] + of["outside"] == 0), 200, needed)
    measured = of["query named as a measure"] + of["target named as a measure"] + of["values: dated"] > 0
    numbered = (of["values: length"] >= 4.5) & (of["values: spread"] < 0.6) & (of["values: round"] < 0.3) & ~measured
    keylike = (of["values: lettered"] >= 0.5) | (numbered & (of["lift"] >= 0.7))
    # A surname is near to many a full name, so near matches prove a join only between columns of one name.
    keylike &= (
        (of["equal share"] >= 0.5)
        | (of["named"] >= 0.7)
        | (of["same words"] > 0)
        | (of["lift"] >= 0.7) & (of["coverage"] >= 0.6)
    )
    return keylike & (within >= 0.6) & (of["behind in its table"] < 0.05) & (of["shared beyond chance"] >= needed)


def _is_named_for_it(of: Signals) -> Array:
    """A `customer_id` that repeats, and lies within the one leading key of a table of customers."""
    named = (of["query named as a key"] > 0) & (of["names the target table"] >= 0.9) & (of["query uniqueness"] < 1)
    alone = (of["fit behind"] <= 0.01) & (of["apart"] == 0) & ((of["namesakes"] <= 1) | (of["crowd"] <= _SMALL_FOLDER))
    # Another folder's table must be the only one of its name, or hold about the same ids; small ids fit anywhere.
    afar = (of["name behind"] < 0.5) & (of["shared"] >= 20)
    afar &= (of["namesakes"] <= 1) | ((of["shared"] >= 100) & (of["reverse coverage"] >= 0.9))
    return named & (alone | (afar & (of["apart"] > 0))) & (of["refers"] >= 0.85)


def _is_calendar(of: Signals) -> Array:
    """Days that lie within the leading key of a table of days."""
    leads = (of["target first"] > 0) & (of["target uniqueness"] == 1) & (of["target is a calendar"] > 0)
    return leads & (of["values: dated"] >= 0.9) & (of["coverage"] >= 0.9)


def _is_weak(of: Signals) -> Array:
    """A run of days in unrelated tables; or a few names of a mixed column, as of colleges called after their state."""
    unrelated = (of["apart"] + of["outside"] > 0) | (of["crowd"] > _SMALL_FOLDER)
    days = (of["values: dated"] >= 0.5) & (of["by chance"] >= 0.5) & unrelated
    unnamed = (np.maximum(of["named"], of["names the query table"]) < 0.5) & (of["same words"] == 0)
    return (days & (of["names the target table"] < 0.7)) | (
        unnamed & (of["coverage"] < 0.3) & (of["query uniqueness"] < 0.9)
    )


def _is_counter(of: Signals) -> Array:
    """Small numbers in a column named like `index` or `rank`, or without a name."""
    named = of["query named as a counter"] + of["target named as a counter"] > 0
    return named & (of["values: whole"] >= 0.9) & (of["lift"] < 0.5)

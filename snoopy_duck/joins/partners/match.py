"""The match step: each left value gets its one best partner among the right values, or none."""

from __future__ import annotations

import numbers
import warnings
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.blocking.keys import MOST_VALUES
from snoopy_duck.cells.kinds.canonical import agree
from snoopy_duck.cells.kinds.key_kinds import Style
from snoopy_duck.cells.readings.reread import reread
from snoopy_duck.cells.vectors.embedder import Embedder, resolve
from snoopy_duck.errors import BadArgument
from snoopy_duck.joins.partners.columns import Column, Written, column_of, equal_keys
from snoopy_duck.joins.partners.evidence import gather_evidence
from snoopy_duck.joins.partners.meaning import by_meaning
from snoopy_duck.joins.partners.model import choose
from snoopy_duck.kernels import Array, offsets_of, owners_of, ranges
from snoopy_duck.search.schemas import MATCHES

STRICTNESS = 0.5
PAIRS = pa.schema([*MATCHES, ("group", pa.int64()), ("equal", pa.bool_()), ("chance", pa.float64())])


class Matching(NamedTuple):
    """What the match step found."""

    pairs: pa.Table  # PAIRS, in no order: a row for each distinct (group, left spelling, right spelling) that joins
    notes: list[str]  # sentences for the user


class Partners(NamedTuple):
    """For each left key."""

    key: Array  # the right key, or -1
    equal: Array
    similarity: Array
    chance: Array


def match(
    left_values: Any,
    right_values: Any,
    *,
    strictness: float | None = None,
    embedder: str | Embedder | None = None,
    key_kind: str | None = None,
) -> pa.Table:
    """A bridge table `left_value, right_value, similarity` in the original spellings, to join through.

        match(["Denver Intl", "Chicgo"], ["Denver International Airport", "Chicago", "CHICAGO"])

    Each left value gets its one best partner, with a row for each spelling of it, or none. An equal value always
    wins. `strictness`, from 0 to 1, trades recall for precision: the default is 0.5, and 1 allows equal values only.
    An `embedder` adds partners by meaning, and `key_kind` overrules the decision of what kind of key both columns are.
    """
    pairs, notes = matching(left_values, right_values, strictness=strictness, embedder=embedder, key_kind=key_kind)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return pairs.select(MATCHES.names).sort_by([("left_value", "ascending"), ("right_value", "ascending")])


def matching(
    left: Any,
    right: Any,
    *,
    strictness: float | None = None,
    embedder: str | Embedder | None = None,
    key_kind: str | None = None,
    left_groups: Array | None = None,
    right_groups: Array | None = None,
) -> Matching:
    """The match step, with all that it knows of each pair.

    With groups, an integer for each cell, a cell is matched only within its own group; one below 0 has no partner.
    It matters whether a right cell repeats in its group, but not how often.
    """
    strictness, embedder = check_strictness(strictness), resolve(embedder)
    ours, theirs, notes = _read(Written.of(left, left_groups), Written.of(right, right_groups), strictness, key_kind)
    partners = _partners(ours, theirs, strictness)
    if strictness < 1 and ours.kind == theirs.kind == "name":
        added = by_meaning(embedder, ours, theirs, partners.key, strictness)
        partners.key[added.left], partners.similarity[added.left] = added.right, added.similarity
        partners.chance[added.left] = added.chance
    return Matching(_pairs(ours, theirs, partners), notes)


def check_strictness(strictness: Any) -> float:
    if strictness is None:
        return STRICTNESS
    if isinstance(strictness, bool) or not isinstance(strictness, numbers.Real) or not 0 <= float(strictness) <= 1:
        raise BadArgument(f"strictness must be a number from 0 to 1, not {strictness!r}.")
    return float(strictness)


def _read(left: Written, right: Written, strictness: float, key_kind: str | None) -> tuple[Column, Column, list[str]]:
    """Both columns in the reading that suits the pair."""

    def columns(one: pa.Array, other: pa.Array) -> tuple[Column, Column]:
        mine, yours, _ = agree(one, other, key_kind, key_kind)
        return column_of(left, one, mine), column_of(right, other, yours)

    def trial(one: pa.Array, other: pa.Array) -> float:
        partners = _partners(*columns(one, other), STRICTNESS)
        return float(partners.chance[partners.key >= 0].sum())

    ours, theirs, notes = agree(left.spellings, right.spellings, key_kind, key_kind)
    if all(key.kind != "date" and key.style != Style.DECIMAL_COMMA for key in (ours.key, theirs.key)):
        names = strictness < 1 and "name" in (ours.key.kind, theirs.key.kind)
        read = reread(left.spellings, right.spellings, names=names, known=(ours.values, theirs.values), trial=trial)
        if read.notes:
            return *columns(read.left, read.right), notes + read.notes
    return column_of(left, left.spellings, ours), column_of(right, right.spellings, theirs), notes


def _partners(left: Column, right: Column, strictness: float) -> Partners:
    equal = equal_keys(left, right)
    partners = Partners(equal.copy(), equal >= 0, np.ones(len(equal)), np.ones(len(equal)))
    if strictness < 1 and left.kind == right.kind == "name" and len(right.value) and not partners.equal.all():
        if len(right.value) > MOST_VALUES:
            raise BadArgument(f"The right column has {len(right.value):,} keys; the limit is {MOST_VALUES:,}.")
        found = gather_evidence(left, right, equal)
        chosen, chance = choose(found, strictness)
        keys = found.left[chosen]
        partners.key[keys], partners.chance[keys] = found.right[chosen], chance
        partners.similarity[keys] = np.minimum(found.cosine[chosen], 1)
    return partners


def _pairs(left: Column, right: Column, partners: Partners) -> pa.Table:
    """From keys back to their spellings."""
    lefts = np.flatnonzero(partners.key[left.key] >= 0)
    bounds, partner = offsets_of(np.bincount(right.key, minlength=len(right.value))), partners.key[left.key[lefts]]
    starts, stops = bounds[partner], bounds[partner + 1]
    lefts, rights = lefts[owners_of(offsets_of(stops - starts))], ranges(starts, stops)
    ours, theirs = left.spellings.take(lefts), right.spellings.take(rights)
    keys = left.key[lefts]
    facts = partners.similarity[keys], left.group[keys], partners.equal[keys], partners.chance[keys]
    pairs = pa.table([ours, theirs, *facts], names=PAIRS.names).cast(PAIRS)
    if len(right.key) == len(right.value):
        return pairs
    # Where a column is a key as it is written, two spellings of a value are two things.
    written = pc.equal(ours, theirs).to_numpy(zero_copy_only=False)
    as_written, coded = np.bincount(lefts, written)[lefts] > 0, right.kind != "name"
    if right.unique:
        return pairs.filter(written | ~(as_written | (coded & (np.bincount(lefts)[lefts] > 1))))
    both_apart = (right.kind == "identifier") & (np.bincount(left.key)[keys] > 1)
    return pairs.filter(written | ~(as_written & both_apart))

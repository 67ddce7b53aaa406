"""Choose how to read a pair of columns: a reading must add many matches, and merge no two keys of a column."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.hashing import hash_strings
from snoopy_duck.cells.kinds.values import read_cells
from snoopy_duck.cells.readings.steps import SEPARATORS, ZEROS, Reading, at_odds, code_readings, name_readings
from snoopy_duck.kernels import Array

# "Many" is at least two, and a share of the values that could still find a partner.
_FEWEST = 2
_MANY, _MANY_ON_BOTH_SIDES = 0.2, 0.5
_MANY_PADDED = 0.02  # few postcodes start with a zero
_MOST_NAMESAKES = 0.2  # of a column's names may differ in their decoration alone. They keep it
_THROUGHOUT, _MOST_TRIALS, _BETTER = 0.9, 3, 1.05

Values = Callable[[pa.Array], pa.Array]


class Reread(NamedTuple):
    """Both columns, cell for cell, as they are best read. Without notes, they are as they were."""

    left: pa.Array
    right: pa.Array
    notes: list[str]


class _Read(NamedTuple):
    reading: Reading
    cells: pa.Array
    keys: Array  # the distinct hashes of their values


def reread(
    left: pa.Array,
    right: pa.Array,
    *,
    names: bool,
    values: Values = lambda cells: read_cells(cells).values,
    known: tuple[pa.Array, pa.Array] | None = None,
    trial: Callable[[pa.Array, pa.Array], float] | None = None,
    sides: tuple[str, str] = ("left", "right"),
) -> Reread:
    """For distinct large_string cells. Those whose value both columns hold stay as they are.

    `names` allows for decorations, `values` gives each cell's value, and `known` holds those of both columns as they
    are. `trial` counts the matches of two columns, near ones too: few names may be equal even without their decoration.
    """
    ours, theirs = map(hash_strings, known or (values(left), values(right)))
    settled, taken = np.isin(ours, theirs), np.isin(theirs, ours)
    if settled.all() or taken.all() or min(len(left), len(right)) < _FEWEST:
        return Reread(left, right, [])
    lefts, rights = _reads(left, ours, settled, names, values), _reads(right, theirs, taken, names, values)
    best = _by_equality(lefts, rights)
    if trial is not None and best == (0, 0):
        best = _by_trial(lefts, rights, trial)
    one, other = lefts[best[0]], rights[best[1]]
    notes = [
        _note(side, read, cells)
        for side, read, cells in zip(sides, (one, other), (left, right), strict=True)
        if read.reading.steps
    ]
    return Reread(one.cells, other.cells, notes)


def _reads(cells: pa.Array, hashes: Array, settled: Array, names: bool, values: Values) -> list[_Read]:
    """The column as it is, and then under each reading that keeps its keys apart."""
    reads = [_Read(Reading(), cells, _distinct(hashes))]
    filled = cells.filter(hashes != hash_strings([""])[0])
    tolerated = [(reading, _MOST_NAMESAKES) for reading in name_readings(filled)] if names else []
    for reading, most in [*tolerated, *((reading, 0.0) for reading in code_readings(filled))]:
        read = reading.apply(cells)
        bare = values(read)
        blank = pc.equal(bare, "").to_numpy(zero_copy_only=False)
        new = np.where(blank, hashes, hash_strings(bare))
        order = np.argsort(new)
        clash = (np.diff(new[order]) == 0) & (np.diff(hashes[order]) != 0)
        merged = np.isin(new, new[order[1:][clash]])
        if not merged.any() or merged.mean() < most:
            kept = settled | merged | blank
            reads.append(_Read(reading, pc.if_else(kept, cells, read), _distinct(np.where(kept, hashes, new))))
    return reads


def _distinct(hashes: Array) -> Array:
    hashes = np.sort(hashes)
    return hashes[np.append(True, hashes[1:] != hashes[:-1])]


def _by_equality(lefts: list[_Read], rights: list[_Read]) -> tuple[int, int]:
    """A reading must beat each simpler one by many equal values."""

    def steps(pair: tuple[int, int]) -> int:
        return len({*lefts[pair[0]].reading.steps, *rights[pair[1]].reading.steps})

    most = min(len(lefts[0].keys), len(rights[0].keys))
    best, matched = (0, 0), 0
    for _, pairs in itertools.groupby(sorted(np.ndindex(len(lefts), len(rights)), key=steps), key=steps):
        before = matched
        for a, b in pairs:
            one, other = lefts[a].reading, rights[b].reading
            count = len(np.intersect1d(lefts[a].keys, rights[b].keys, assume_unique=True))
            share = _MANY_PADDED if one.steps + other.steps == (ZEROS,) else _MANY
            if one.numbers is not None and other.numbers is not None:
                share = _MANY_ON_BOTH_SIDES
            # Where all others agree, one code is enough to show left-out separators.
            fewest = 1 if count == most > _FEWEST and {*one.steps, *other.steps} == {SEPARATORS} else _FEWEST
            many = count - before >= max(fewest, share * (most - before)) or not (a or b)
            if many and count > matched and not at_odds(one, other):
                best, matched = (a, b), count
    return best


def _by_trial(lefts: list[_Read], rights: list[_Read], trial: Callable[[pa.Array, pa.Array], float]) -> tuple[int, int]:
    """Try the decorations that one column carries throughout, and the other does not."""

    def decorated(reads: list[_Read], others: list[_Read]) -> list[int]:
        found = [n for n, read in enumerate(reads) if read.reading.share >= _THROUGHOUT]
        shared = [other.reading for other in others if other.reading.share >= _THROUGHOUT]
        alike = [(reads[n].reading, other) for n in found for other in shared if reads[n].reading.steps == other.steps]
        barred = {step for one, other in alike if at_odds(one, other) for step in one.steps}
        return [n for n in found if barred.isdisjoint(reads[n].reading.steps)][:_MOST_TRIALS]

    pairs = [(a, 0) for a in decorated(lefts, rights)] + [(0, b) for b in decorated(rights, lefts)]
    best, matched = (0, 0), trial(lefts[0].cells, rights[0].cells) if pairs else 0
    for a, b in pairs:
        count = trial(lefts[a].cells, rights[b].cells)
        if count > _BETTER * matched + 1:
            best, matched = (a, b), count
    return best


def _note(side: str, read: _Read, cells: pa.Array) -> str:
    changed = pc.not_equal(cells, read.cells)
    before = pc.min(cells.filter(changed))
    after = read.cells[pc.index(cells, before).as_py()]
    return f"The {side} column is read {read.reading.phrase}: {before.as_py()!r} as {after.as_py()!r}."

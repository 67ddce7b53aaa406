"""What else the values of a column may be read as, for many columns at once, so that a search can look that up.

The match step weighs many readings of one pair of columns. This finds what most of them leave of a value, cheaply.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.columns import Columns
from snoopy_duck.cells.hashing import hash_strings
from snoopy_duck.cells.kinds import forms
from snoopy_duck.cells.kinds.forms import Outline, flags
from snoopy_duck.cells.kinds.key_kinds import IDENTIFIER, KIND_BITS, NAME, Key, Style, kinds_of
from snoopy_duck.cells.kinds.normalize import normalize
from snoopy_duck.cells.kinds.values import read_cells
from snoopy_duck.cells.readings.decorations import USUAL, cores, may_be_decorated
from snoopy_duck.cells.readings.steps import SEPARATORS
from snoopy_duck.kernels import Array, offsets_of, ranges

# The readings that a column allows, as bits.
PADDED, SEPARATED, DECORATED, RESTYLED = 1, 2, 4, 8

_FEWEST_ALIKE = 3  # names, before a word that they share counts as one
_MOST_WORDS = 4  # shared, at each end
_MOST_NAMESAKES = 0.2  # of a column's names may differ in their decoration alone; of its codes, none
_OTHER_STYLES = {
    Style.OPEN_ORDER: (Style.DAY_FIRST, Style.MONTH_FIRST),
    Style.MONTH_FIRST: (Style.PLAIN,),
    Style.DECIMAL_COMMA: (Style.PLAIN,),
    Style.LOCAL_DAYS: (Style.PLAIN,),
}
_RUN = 1 << 18  # cells
_SPREAD = np.uint64(0x9E3779B97F4A7C15)


class Bare(NamedTuple):
    """Value `value[i]` may be read as the value with the hash `hash[i]`."""

    hash: Array  # uint64, sorted
    value: Array  # int32
    readings: Array  # uint8, for each column

    @classmethod
    def none(cls, columns: int) -> Bare:
        return cls(np.zeros(0, np.uint64), np.zeros(0, np.int32), np.zeros(columns, np.uint8))


class _Cells(NamedTuple):
    """Some whole columns, with a text for each of their cells."""

    column: Array
    value: Array
    values: pa.Array
    text: pa.Array


def bare_values(columns: Columns) -> Bare:
    """For columns of which none is empty."""
    readings = np.zeros(len(columns.keys), np.uint8)
    hashes, values = [np.zeros(0, np.uint64)], [np.zeros(0, np.int32)]
    for reading, cells in _readings(columns):
        rows, its_hashes = _changed_apart(cells, _MOST_NAMESAKES if reading == DECORATED else 0)
        readings[cells.column[rows]] |= reading
        hashes.append(its_hashes)
        values.append(cells.value[rows])
    if len(hashes) == 1:
        return Bare(hashes[0], values[0], readings)
    hashed, value = np.concatenate(hashes), np.concatenate(values)
    order = np.lexsort((value, hashed))
    hashed, value = hashed[order], value[order]
    new = np.ones(len(order), np.bool_)
    new[1:] = (hashed[1:] != hashed[:-1]) | (value[1:] != value[:-1])
    return Bare(hashed[new], value[new], readings)


def _chosen(columns: Columns, chosen: Array, spelled: bool = False) -> Iterator[_Cells]:
    """The values, or the spellings, of the columns that a mask chooses, a bounded run of columns at a time."""
    (numbers,) = chosen.nonzero()
    if not len(numbers):
        return
    offsets, items = columns.members
    runs = [numbers]
    if len(items) > _RUN:
        runs = np.split(numbers, np.flatnonzero(np.diff(np.cumsum(np.diff(offsets)[numbers]) // _RUN)) + 1)
    for run in runs:
        starts, stops = offsets[run], offsets[run + 1]
        rows = slice(starts[0], stops[0]) if len(run) == 1 else ranges(starts, stops)
        values = columns.values.take(items[rows])
        text = columns.spellings.take(columns.spelled[rows]) if spelled else values
        yield _Cells(run.repeat(stops - starts), items[rows], values, text)


def _alike(column: Array, hashes: Array) -> Array:
    """For each cell, how many of its column have its hash."""
    salted, counts = hashes + column.astype(np.uint64) * _SPREAD, np.empty(len(hashes), np.int64)
    order = salted.argsort()
    salted = salted[order]
    counts[order] = salted.searchsorted(salted, side="right") - salted.searchsorted(salted)
    return counts


def _changed_apart(cells: _Cells, most_merged: float) -> tuple[Array, Array]:
    """The cells that a reading changes without merging them with another, in columns where it merges few."""
    hashes = hash_strings(cells.text)
    merged = _alike(cells.column, hashes) > 1
    too_many = np.bincount(cells.column, merged) > most_merged * np.bincount(cells.column)
    changed = flags(pc.not_equal(cells.text, cells.values))
    (rows,) = (changed & ~merged & ~too_many[cells.column]).nonzero()
    return rows, hashes[rows]


def _readings(columns: Columns) -> Iterator[tuple[int, _Cells]]:
    keys = {Key.of(code) for code in set(columns.keys.tolist())}
    for style in _OTHER_STYLES.keys() & {key.style for key in keys}:
        for cells in _chosen(columns, columns.keys >> KIND_BITS == style, spelled=True):
            (rows,) = Outline.of(cells.values).has(forms.DIGIT).nonzero()  # no other cell has two meanings
            for other in _OTHER_STYLES[style]:
                values = read_cells(cells.text.take(rows), other).values
                yield RESTYLED, cells._replace(text=forms.replaced(cells.values, rows, values))
    if any(key.kind == "identifier" for key in keys):
        yield from _bare_codes(columns)
    if any(key.kind == "name" for key in keys):
        yield from _bare_names(columns)


def _bare_codes(columns: Columns) -> Iterator[tuple[int, _Cells]]:
    for cells in _chosen(columns, kinds_of(columns.keys) == IDENTIFIER):
        outline = Outline.of(cells.text)
        codes = outline.has(forms.DIGIT) & ~outline.has(forms.AT)
        padded = (codes & (outline.first == ord("0"))).any()
        if padded:
            yield PADDED, cells._replace(text=_unpadded(cells.text))
        if (codes & ~outline.only(forms.DIGIT | forms.LETTER)).any():
            joined = pc.if_else(codes, SEPARATORS.apply(cells.text), cells.text)
            yield SEPARATED, cells._replace(text=joined)
            if padded:
                yield SEPARATED, cells._replace(text=_unpadded(joined))


def _unpadded(codes: pa.Array) -> pa.Array:
    bare = pc.ascii_ltrim(codes, "0")
    outline = Outline.of(bare)
    return pc.if_else((outline.first > ord("0")) & (outline.first <= ord("9")), bare, codes)


def _bare_names(columns: Columns) -> Iterator[tuple[int, _Cells]]:
    marked, alike = may_be_decorated(columns)
    if not (marked | alike).any():
        return
    names = kinds_of(columns.keys) == NAME
    decorated = np.zeros_like(names)
    for cells in _chosen(columns, names & marked, spelled=True):
        names_alone = normalize(cores(cells.text))
        cut = flags(pc.not_equal(names_alone, cells.values)) & Outline.of(names_alone).has(forms.LETTER | forms.WIDE)
        decorated |= np.bincount(cells.column, cut, len(names)) >= USUAL * np.diff(columns.members.offsets)
        if (kept := decorated[cells.column]).any():
            cells = cells._replace(text=pc.if_else(cut & kept, names_alone, cells.values))
            yield DECORATED, cells
            yield from _without_shared_words(cells, kept)
    for cells in _chosen(columns, names & alike & ~decorated):
        yield from _without_shared_words(cells, np.ones(len(cells.column), np.bool_))


def _without_shared_words(cells: _Cells, chosen: Array) -> Iterator[tuple[int, _Cells]]:
    """Take off the words that most names of a column start or end with."""
    split = pc.split_pattern(cells.text, " ")
    words, offsets = split.values, split.offsets.to_numpy().astype(np.int64)
    hashes, starts, stops = hash_strings(words), offsets[:-1].copy(), offsets[1:].copy()
    enough = np.maximum(USUAL * np.bincount(cells.column), _FEWEST_ALIKE)[cells.column]
    for bounds, step in ((stops, -1), (starts, 1)):
        (rows,) = chosen.nonzero()
        for _ in range(_MOST_WORDS):
            rows = rows[stops[rows] - starts[rows] > 1]
            rows = rows[_alike(cells.column[rows], hashes[bounds[rows] + min(step, 0)]) >= enough[rows]]
            if not len(rows):
                break
            bounds[rows] += step
    if (stops - starts).sum() < len(words):
        kept = pa.LargeListArray.from_arrays(offsets_of(stops - starts), words.take(ranges(starts, stops)))
        text = pc.binary_join(kept, forms.text(" "))
        lettered = Outline.of(text).has(forms.LETTER | forms.WIDE)
        yield DECORATED, cells._replace(text=pc.if_else(lettered, text, cells.text))

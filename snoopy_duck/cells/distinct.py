"""From cells to distinct values."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from snoopy_duck.cells.hashing import blank_hash, hash_order, hash_strings
from snoopy_duck.cells.kinds import forms
from snoopy_duck.cells.kinds.canonical import decide, read_columns
from snoopy_duck.cells.kinds.values import VERSION, Read, read_cells
from snoopy_duck.kernels import Array, Utf8, compiled, kernel, offsets_of, prefetch, taken

_AHEAD, _LONG = 16, 1 << 16


class Distinct(NamedTuple):
    """The values that some spellings stand for."""

    values: pa.Array  # normalised, sorted by hash
    of_spelling: Array  # int32: for each spelling its row in `values`, or -1 if it is blank


def distinct_spellings(cells: pa.Array) -> tuple[pa.Array, Array]:
    """Arrow's `dictionary_encode` for large_string cells without NULLs, but prefetching: far quicker on millions."""
    slots = np.zeros(1 << (len(cells) * 3 // 2).bit_length(), np.int32)
    firsts, numbers = np.empty(len(cells), np.int32), np.empty(len(cells), np.int32)
    count = _number(Utf8.of(cells), hash_strings(cells), slots, firsts, numbers)
    return cells.take(firsts[:count]), numbers


def distinct_values(spellings: pa.Array) -> Distinct:
    """Number the values of large_string cells, each cell read by itself."""
    return numbered(read_cells(spellings).values)


def numbered(values: pa.Array) -> Distinct:
    """Number the distinct ones among values, of which "" is none."""
    hashes = hash_strings(values)
    order = hash_order(hashes)
    order = order[hashes[order] != blank_hash()]
    new = np.ones(len(order), np.bool_)
    hashes = hashes[order]
    np.not_equal(hashes[1:], hashes[:-1], out=new[1:])
    of_spelling = np.full(len(values), -1, np.int32)
    of_spelling[order] = np.cumsum(new, dtype=np.int32) - 1
    return Distinct(values.take(order[new]), of_spelling)


class ValueSets(NamedTuple):
    """Columns as sets: one spelling for each value."""

    offsets: Array  # column i has the spellings `offsets[i]:offsets[i + 1]`
    spellings: pa.Array
    values: pa.Array  # beside `spellings`
    blanks: Array  # bool, for each cell
    keys: Array  # for each column, the code of its key
    forms: Array  # beside `spellings`


def value_sets(
    cells: pa.Array, offsets: Array, asked: Array, version: int = VERSION, *, by_hash: bool = False
) -> ValueSets:
    """Reduce many whole columns at once. `asked` is from `canonical.asked_codes`. `by_hash` sorts a single column."""
    cells = cells.fill_null("") if cells.null_count else cells
    read, styles = read_columns(cells, offsets, asked, version)
    # Each value's least spelling stands for it, so that row order changes nothing.
    hashes, blanks = hash_strings(read.values), read.forms == forms.BLANK
    counts, picked = _pick_by_hash(cells, hashes) if by_hash else _pick(Utf8.of(cells), hashes, offsets, blank_hash())
    if by_hash or len(picked) < len(cells):
        spellings = taken(cells, picked)
        values = spellings if read.values.equals(cells) else taken(read.values, picked)
        cells, read = spellings, Read(values, *(facts[picked] for facts in read[1:]))
    offsets = offsets_of(counts)
    return ValueSets(offsets, cells, read.values, blanks, decide(cells, read, offsets, styles, asked), read.forms)


def _pick_by_hash(cells: pa.Array, hashes: Array) -> tuple[Array, Array]:
    """`_pick` for one column, sorted. A long one that is distinct already needs only the sort."""
    if len(cells) > _LONG:
        picked = hash_order(hashes)
        if np.diff(ordered := hashes[picked]).all():
            picked = picked[ordered != blank_hash()]
            return np.array([len(picked)]), picked
    picked = least_spellings(cells, hashes)
    picked = picked[hash_order(hashes[picked])]
    return np.array([len(picked)]), picked


def without_repeats(cells: pa.Array) -> tuple[pa.Array, Array]:
    """One spelling for each value in a part of a column, and which cells are blank.

    The column's style is not known yet, so the cells that depend on it are told apart by their spelling.
    """
    cells = cells.fill_null("") if cells.null_count else cells
    read = read_cells(cells)
    hashes, styled = hash_strings(read.values), np.flatnonzero(read.hints & forms.STYLED)
    hashes[styled] = ~hash_strings(cells.take(styled))
    return cells.take(least_spellings(cells, hashes)), read.forms == forms.BLANK


def least_spellings(cells: pa.Array, hashes: Array) -> Array:
    """For each distinct hash but the blank's, the place of its least spelling."""
    return _pick(Utf8.of(cells), hashes, np.array([0, len(cells)]), blank_hash())[1]


@compiled
def _precedes(text: Utf8, a: int, b: int) -> bool:
    """Shorter first, then by bytes."""
    size, other = text.offsets[a + 1] - text.offsets[a], text.offsets[b + 1] - text.offsets[b]
    if size != other:
        return size < other
    for at in range(size):
        left, right = text.data[text.offsets[a] + at], text.data[text.offsets[b] + at]
        if left != right:
            return left < right
    return False


@kernel
def _number(text: Utf8, hashes: Array, out_slots: Array, out_firsts: Array, out_numbers: Array) -> int:
    """A slot holds 1 + the first cell with its spelling."""
    count, mask = 0, np.uint64(len(out_slots) - 1)
    for cell in range(len(hashes)):
        if cell + _AHEAD < len(hashes):
            prefetch(out_slots, np.int64(hashes[cell + _AHEAD] & mask))
            soon = max(out_slots[hashes[cell + _AHEAD // 2] & mask] - 1, 0)
            prefetch(hashes, soon)
            prefetch(text.offsets, soon)
            prefetch(out_numbers, soon)
        slot = hashes[cell] & mask
        while out_slots[slot]:
            first = out_slots[slot] - 1
            if hashes[first] == hashes[cell] and not (_precedes(text, first, cell) or _precedes(text, cell, first)):
                out_numbers[cell] = out_numbers[first]
                break
            slot = (slot + np.uint64(1)) & mask
        else:
            out_slots[slot], out_firsts[count], out_numbers[cell] = cell + 1, cell, count
            count += 1
    return count


@kernel
def _pick(text: Utf8, hashes: Array, offsets: Array, blank: np.uint64) -> tuple[Array, Array]:
    counts, picked = np.zeros(len(offsets) - 1, np.int64), np.empty(len(hashes), np.int64)
    end = 0
    for column in range(len(counts)):
        size = 4
        while size < 2 * (offsets[column + 1] - offsets[column]):
            size *= 2
        slots = np.zeros(size, np.int32)  # 1 + the value's place among this column's
        first = end
        for cell in range(offsets[column], offsets[column + 1]):
            if hashes[cell] == blank:
                continue
            slot = np.int64(hashes[cell] >> np.uint64(32)) & (size - 1)
            while slots[slot] and hashes[picked[first + slots[slot] - 1]] != hashes[cell]:
                slot = (slot + 1) & (size - 1)
            if not slots[slot]:
                picked[end] = cell
                end += 1
                slots[slot] = end - first
            elif _precedes(text, cell, picked[first + slots[slot] - 1]):
                picked[first + slots[slot] - 1] = cell
        counts[column] = end - first
    return counts, picked[:end]

"""Find the name inside a decorated cell, and the columns whose names may be decorated."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from snoopy_duck.cells.columns import Columns, Lists
from snoopy_duck.cells.hashing import hash_bytes
from snoopy_duck.cells.kinds.normalize import COLON, DOT, HASH, MINUS, SLASH, SPACE, decode, is_digit, is_letter
from snoopy_duck.kernels import Array, Utf8, compiled, kernel

USUAL = 0.5  # of a column's names must carry a decoration
_SAMPLE = 64  # names that show whether a column is worth reading
_OPENING, _CLOSING = tuple(map(ord, "([{（")), tuple(map(ord, ")]}）"))
_BREAKS, _DASHES = tuple(map(ord, ";,|:*†‡")), (MINUS, SLASH, ord("–"), ord("—"))


def cores(cells: pa.Array) -> pa.Array:
    """Each name between its numbering and the first bracket, break or footnote mark; the cell, if that is no name."""
    text = Utf8.of(cells)
    out = Utf8(np.zeros(len(cells) + 1, np.int64), np.empty(text.offsets[-1] - text.offsets[0], np.uint8))
    _cores(text, out)
    return out.to_arrow()


def may_be_decorated(columns: Columns) -> Array:
    """[2, columns]: whether most cells are more than their core, and whether many share their first or last word."""
    out = np.empty((2, len(columns.keys)), np.bool_)
    _sample(columns.members, Utf8.of(columns.values), columns.spelled, Utf8.of(columns.spellings), out)
    return out


@compiled
def _after_numbering(data: Array, start: int, stop: int) -> int:
    """Past 2., #2, 2 - or a bracket at the start."""
    at = start + 1 if data[start] == HASH else start
    if data[start] in _OPENING:
        while at < stop and data[at] not in _CLOSING:
            at += 1
        return min(at + 1, stop)
    while at < stop and is_digit(data[at]):
        at += 1
    if at == start or at + 2 >= stop:
        return start
    if data[at] in (DOT, COLON, _CLOSING[0]) or data[start] == HASH:
        return at + 1
    return at + 2 if data[at] == SPACE and data[at + 1] in (MINUS, DOT) else start


@compiled
def _core(data: Array, start: int, stop: int) -> tuple[int, int]:
    first = at = _after_numbering(data, start, stop) if stop > start else start
    lettered, numbers = False, -1  # where a last run of numbers starts
    while at < stop:
        point, width = decode(data, at)
        spaced = at > first and data[at - 1] == SPACE
        if point in _OPENING or point in _BREAKS:
            break
        if point in _DASHES:
            if spaced and at + width < stop and data[at + width] == SPACE:
                break
        elif is_digit(data[at]):
            numbers = at if spaced else numbers
        else:
            lettered, numbers = lettered or is_letter(data[at]), -1
        at += width
    return (first, numbers if at == stop and numbers > 0 else at) if lettered else (start, stop)


@kernel
def _cores(text: Utf8, out: Utf8) -> None:
    end = 0
    for i in range(len(text.offsets) - 1):
        start, stop = _core(text.data, text.offsets[i], text.offsets[i + 1])
        for at in range(start, stop):
            out.data[end] = text.data[at]
            end += 1
        out.offsets[i + 1] = end


@kernel
def _sample(members: Lists, values: Utf8, spelled: Array, spellings: Utf8, out: Array) -> None:
    """Values come in the order of their hashes, so the first are a random sample, and neighbours a random pair."""
    data = values.data
    for column in range(len(members.offsets) - 1):
        first = members.offsets[column]
        count = min(members.offsets[column + 1] - first, _SAMPLE)
        cut = heads = tails = 0
        head = tail = np.uint64(0)
        for at in range(first, first + count):
            start, stop = spellings.offsets[spelled[at]], spellings.offsets[spelled[at] + 1]
            core_start, core_stop = _core(spellings.data, start, stop)
            cut += core_stop - core_start < stop - start
            start, stop = values.offsets[members.items[at]], values.offsets[members.items[at] + 1]
            head_stop, tail_start = start, stop
            while head_stop < stop and data[head_stop] != SPACE:
                head_stop += 1
            while tail_start > start and data[tail_start - 1] != SPACE:
                tail_start -= 1
            its_head, its_tail = hash_bytes(data, start, head_stop), hash_bytes(data, tail_start, stop)
            heads, tails, head, tail = heads + (its_head == head), tails + (its_tail == tail), its_head, its_tail
        out[0, column], out[1, column] = cut >= USUAL * count, max(heads, tails) >= max(USUAL**2 * count, 2)

"""What a cell looks like, and the tools that the readers of numbers, dates and identifiers share."""

from __future__ import annotations

import string
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.hashing import HashMap, hash_bytes, hash_strings, look_up
from snoopy_duck.cells.text import TEXT
from snoopy_duck.kernels import Array, Utf8, compiled, kernel

# A cell's form. A GAP, such as NA, is a value that says nothing about its column. PADDED has leading zeros.
BLANK, GAP, WORDS, TRUTH, CODE, WHOLE, PADDED, FRACTION, MOMENT = range(9)

# What a cell tells about the style of its column, as bits. The value of a STYLED cell depends on that style.
STYLED, OPEN_ORDER, DAY_FIRST, MONTH_FIRST, POINT_MARK, COMMA_MARK, OPEN_MARK, LOCAL_MIDNIGHT, TIMED = (
    np.uint16(1 << bit) for bit in range(9)
)

# The characters that a cell holds, as bits. E counts as no other letter, since numbers have it too.
DIGIT, UPPER, LOWER, E, SPACE, DOT, COMMA, MINUS, PLUS, SLASH, COLON, AT, AMPERSAND, OTHER, WIDE, ODD = (
    np.uint16(1 << bit) for bit in range(16)
)
LETTER = UPPER | LOWER | E
_MARKS = np.full(256, OTHER)
_MARKS[0x80:] = WIDE
_MARKS[list(b"\x83\xc2\xc5\xc6\xcb\xcd\xd0\xe2\xe3\xef\\")] |= ODD  # all mojibake and invisible characters hold one
for _characters, _mark in {
    string.digits: DIGIT,
    string.ascii_uppercase: UPPER,
    string.ascii_lowercase: LOWER,
    "eE": E,
    **dict(zip(" .,-+/:@&", (SPACE, DOT, COMMA, MINUS, PLUS, SLASH, COLON, AT, AMPERSAND), strict=True)),
}.items():
    _MARKS[list(_characters.encode())] = _mark
_UNTRIMMED = int(ODD)
_LONG = 255  # bytes; a gate takes longer cells for this long


class Outline(NamedTuple):
    """Cheap facts about each cell, which spare most cells every regular expression."""

    marks: Array  # uint16
    size: Array  # bytes
    first: Array  # byte; 0 for an empty cell

    @classmethod
    def of(cls, cells: pa.Array) -> Outline:
        count = len(cells)
        out = cls(np.empty(count, np.uint16), np.empty(count, np.int64), np.empty(count, np.uint8))
        _outline(Utf8.of(cells), _MARKS, out)
        return out

    def has(self, marks: np.uint16) -> Array:
        """Whether a cell holds any of these."""
        return self.marks & marks != 0

    def only(self, marks: np.uint16) -> Array:
        return self.marks & ~marks == 0


@compiled
def _marks(data: Array, start: int, stop: int, of_byte: Array) -> Any:
    marks = np.uint16(0)
    for byte in data[start:stop]:
        marks |= of_byte[byte]
    return marks


@kernel
def _outline(text: Utf8, of_byte: Array, out: Outline) -> None:
    for i in range(len(out.marks)):
        start, stop = text.offsets[i], text.offsets[i + 1]
        out.marks[i], out.size[i] = _marks(text.data, start, stop, of_byte), stop - start
        out.first[i] = text.data[start] if stop > start else 0


class Gate(NamedTuple):
    """What the outline of a cell must be like for a reader to try it."""

    needs: tuple[np.uint16, ...]  # one of each
    allows: np.uint16
    least: int  # bytes
    most: int = _LONG
    last: bytes = bytes(range(256))


class Sorted(NamedTuple):
    """Cells after a first look."""

    marks: Array
    forms: Array  # WORDS, unless a cell is all digits or a listed word
    passed: Array  # a bit for each gate that a cell of WORDS passes
    any_passed: int
    any_marks: int  # with ODD also for space around a cell
    any_forms: int  # a bit for each form


class Sorter:
    """Sorts cells by up to eight gates and a list of words, in one pass: a short query cannot afford many."""

    def __init__(self, gates: list[Gate], words: dict[str, int]) -> None:
        marks = np.arange(1 << 16, dtype=np.uint16)
        by_marks, by_size, by_last = (np.zeros(size, np.uint8) for size in (1 << 16, _LONG + 1, 256))
        for number, gate in enumerate(gates):
            bit, fitting = np.uint8(1 << number), marks & ~gate.allows == 0
            for needed in gate.needs:
                fitting &= marks & needed != 0
            by_marks |= fitting * bit
            by_size[gate.least : gate.most + 1] |= bit
            by_last[list(gate.last)] |= bit
        listed = HashMap.of(hash_strings(list(words)), np.array(list(words.values())))
        self._tables = (_MARKS, by_marks, by_size, by_last, *listed)
        for table in self._tables:
            table.setflags(write=False)
        self._longest = max(map(len, words))

    def __call__(self, cells: pa.Array) -> Sorted:
        out = np.empty(len(cells), np.uint16), np.empty(len(cells), np.uint8), np.zeros(len(cells), np.uint8)
        return Sorted(*out, *_sort(Utf8.of(cells), *self._tables, self._longest, *out))


@kernel
def _sort(
    text: Utf8,
    of_byte: Array,
    by_marks: Array,
    by_size: Array,
    by_last: Array,
    word_hashes: Array,
    word_forms: Array,
    longest: int,
    out_marks: Array,
    out_forms: Array,
    out_passed: Array,
) -> tuple[int, int, int]:
    data, words = text.data, HashMap(word_hashes, word_forms)
    any_passed = any_marks = any_forms = 0
    for i in range(len(out_marks)):
        start, stop = text.offsets[i], text.offsets[i + 1]
        marks, form = _marks(data, start, stop, of_byte), -1
        if start == stop:
            form = BLANK
        elif marks == DIGIT:
            form = PADDED if data[start] == 48 and stop - start > 1 else WHOLE
        elif data[start] <= 32 or data[stop - 1] <= 32:
            any_marks = any_marks | _UNTRIMMED
        if form < 0 and stop - start <= longest:
            form = look_up(words, hash_bytes(data, start, stop))
        if form < 0:
            form = WORDS
            out_passed[i] = by_marks[marks] & by_size[min(stop - start, _LONG)] & by_last[data[stop - 1]]
        out_marks[i], out_forms[i] = marks, form
        any_passed, any_marks, any_forms = any_passed | out_passed[i], any_marks | marks, any_forms | 1 << form
    return any_passed, any_marks, any_forms


class Recognized(NamedTuple):
    """The cells, among some, that a reader knows."""

    known: Array  # bool for each cell
    values: pa.Array  # for each known cell, as are the others
    forms: Array | int
    hints: Array | int = 0


def fits(cells: pa.Array, pattern: str) -> Array:
    """Whether each whole cell fits a regular expression."""
    return flags(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def flags(booleans: pa.Array) -> Array:
    return booleans.to_numpy(zero_copy_only=False)


def first_of(rules: list[tuple[Array, Any]], otherwise: Any) -> Array:
    """For each row, the outcome of the first rule that holds."""
    found = otherwise
    for holds, outcome in reversed(rules):
        found = np.where(holds, outcome, found)
    return found


def replaced(cells: pa.Array, rows: Array, others: pa.Array) -> pa.Array:
    """The cells, with others in these rows."""
    if not len(rows):
        return cells
    source = np.arange(len(cells))
    source[rows] = np.arange(len(cells), len(cells) + len(rows))
    return pa.concat_arrays([cells, others]).take(source)


def glued(*parts: pa.Array | str) -> pa.Array:
    """The parts one after another, cell by cell."""
    return pc.binary_join_element_wise(*(text(part) if isinstance(part, str) else part for part in parts), text(""))


def text(constant: str) -> pa.Scalar:
    return pa.scalar(constant, TEXT)


def integers(digits: pa.Array) -> Array:
    """int64, and 0 for an empty cell."""
    return pc.ascii_lpad(digits, 1, "0").cast(pa.int64()).to_numpy()

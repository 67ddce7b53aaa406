"""The one place that decides a column's kind of key and its style, and so its values."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.kinds import forms
from snoopy_duck.cells.kinds.dates import numbers_as_days
from snoopy_duck.cells.kinds.forms import fits, replaced
from snoopy_duck.cells.kinds.key_kinds import (
    DATE,
    IDENTIFIER,
    KIND_BITS,
    NAME,
    NUMBER,
    Key,
    Style,
    kinds_of,
    overruling,
)
from snoopy_duck.cells.kinds.values import VERSION, Read, read_cells
from snoopy_duck.kernels import Array, Utf8, owners_of, taken

DECIDE = -1  # in place of a key's code: nobody has overruled
_MOST = 0.9  # of a column's values: the share that gives it a kind
_FEW_CODES, _MANY_CODES = 3, 30  # values that it takes to trust ITA, and AAPL, as codes
_FORMS = forms.MOMENT + 1


class Canonical(NamedTuple):
    values: pa.Array  # beside the cells; "" for none
    key: Key


def canonical(cells: pa.Array, key_kind: Key | str | None = None) -> Canonical:
    """The values and the key of one column of large_string cells. `key_kind` overrules the decision."""
    asked, offsets = asked_codes([key_kind]), np.array([0, len(cells)])
    read, styles = read_columns(cells, offsets, asked)
    return Canonical(read.values, Key.of(decide(cells, read, offsets, styles, asked)[0]))


def asked_codes(key_kinds: list[Key | str | None]) -> Array:
    return np.array([DECIDE if key is None else key.code for key in map(overruling, key_kinds)], np.int64)


def read_columns(cells: pa.Array, offsets: Array, asked: Array, version: int = VERSION) -> tuple[Read, Array]:
    """Read the cells of many columns, each column in its own style. Also gives the styles."""
    read = read_cells(cells, version=version)
    styles = np.maximum(asked, 0) >> KIND_BITS
    if not read.hints.any():
        return read, styles
    owners = owners_of(offsets)
    styles = np.where(styles, styles, _styles(read.hints, owners, len(styles)))
    rows = np.flatnonzero(read.hints & forms.STYLED)
    changed, values = restyled(cells.take(rows), styles[owners[rows]])
    return read._replace(values=replaced(read.values, rows[changed], values)), styles


def restyled(cells: pa.Array, styles: Array) -> tuple[Array, pa.Array]:
    """Those of these STYLED cells whose style is not the one that a cell alone is read in, and their values."""
    found, values = [np.zeros(0, np.int64)], [cells[:0]]
    for style in (Style.DAY_FIRST, Style.MONTH_FIRST, Style.DECIMAL_COMMA, Style.LOCAL_DAYS):
        if len(rows := np.flatnonzero(styles == style)):
            found.append(rows)
            values.append(read_cells(cells.take(rows), style).values)
    return np.concatenate(found), pa.concat_arrays(values)


def _styles(hints: Array, owners: Array, count: int) -> Array:
    told, rows = np.zeros(count, np.uint16), np.flatnonzero(hints)
    np.bitwise_or.at(told, owners[rows], hints[rows])
    order, mark = told & (forms.DAY_FIRST | forms.MONTH_FIRST), told & (forms.POINT_MARK | forms.COMMA_MARK)
    rules = [
        (order == forms.DAY_FIRST, Style.DAY_FIRST),
        (order == forms.MONTH_FIRST, Style.MONTH_FIRST),
        (told & forms.OPEN_ORDER != 0, Style.OPEN_ORDER),
        (told & (forms.LOCAL_MIDNIGHT | forms.TIMED) == forms.LOCAL_MIDNIGHT, Style.LOCAL_DAYS),
        (told & forms.OPEN_MARK == 0, Style.PLAIN),
        (mark == forms.COMMA_MARK, Style.DECIMAL_COMMA),
        (mark == forms.POINT_MARK, Style.DECIMAL_POINT),
    ]
    return forms.first_of(rules, Style.OPEN_MARK)


def count_forms(cell_forms: Array, offsets: Array) -> Array:
    """[columns, forms]"""
    count = len(offsets) - 1
    return np.bincount(owners_of(offsets) * _FORMS + cell_forms, minlength=count * _FORMS).reshape(count, _FORMS)


def decide(cells: pa.Array, read: Read, offsets: Array, styles: Array, asked: Array) -> Array:
    """The uint8 code of each column's key, from its distinct cells."""
    if len(asked) == 1 and asked[0] == DECIDE and (evident := _evident_kind(read)) is not None:
        return np.array([evident | styles[0] << KIND_BITS], np.uint8)
    kinds = np.where(asked == DECIDE, _kinds(cells, read, offsets), kinds_of(asked))
    return (kinds | styles << KIND_BITS).astype(np.uint8)


def _evident_kind(read: Read) -> int | None:
    """A short cut for the usual query: whole numbers, or too many words for anything but names."""
    words = read.forms == forms.WORDS
    if not words.any():
        return NUMBER if len(words) and (read.forms == forms.WHOLE).all() else None
    plain = words & (read.marks & (forms.DIGIT | forms.DOT) == 0) & (read.marks & (forms.LOWER | forms.SPACE) != 0)
    offsets = Utf8.of(read.values).offsets
    plain &= offsets[1:] - offsets[:-1] > 5
    return NAME if len(words) - np.count_nonzero(plain) < _MOST * len(words) else None


def _kinds(cells: pa.Array, read: Read, offsets: Array) -> Array:
    counts = count_forms(read.forms, offsets)
    total = counts[:, forms.WORDS :].sum(axis=1)
    enough = np.maximum(_MOST * total, 1)
    numbers = counts[:, forms.WHOLE : forms.FRACTION + 1].sum(axis=1) >= enough
    kinds = np.where(counts[:, forms.MOMENT] >= enough, DATE, np.where(numbers, NUMBER, NAME))
    kinds[numbers & (counts[:, forms.PADDED] > 0)] = IDENTIFIER
    if (dotted := (kinds == NUMBER) & (counts[:, forms.FRACTION] > 0)).any():
        kinds[_dotted_codes(cells, read, offsets, dotted)] = IDENTIFIER
    if (rest := kinds == NAME).any():
        kinds[rest & _mostly_codes(cells, read, offsets, total, rest)] = IDENTIFIER
    return kinds


def _dotted_codes(cells: pa.Array, read: Read, offsets: Array, columns: Array) -> Array:
    """Columns with zeros that no program would print: 038.9, or 250.10 beside 401.9."""
    owners, count = owners_of(offsets), len(columns)
    plain = read.marks == forms.DIGIT | forms.DOT
    signed = np.bincount(owners, (read.forms == forms.FRACTION) & ~plain, count) > 0
    rows = np.flatnonzero(plain & (columns & ~signed)[owners])
    some, owners = pc.utf8_trim_whitespace(cells.take(rows)), owners[rows]
    places = np.diff(Utf8.of(some).offsets) - pc.find_substring(some, ".").to_numpy() - 1
    fewest = np.full(count, 1 << 30)
    np.minimum.at(fewest, owners, places)
    needless = fits(some, r"0\d.*") | (forms.flags(pc.ends_with(some, "0")) & (places > fewest[owners]))
    return np.bincount(owners, needless, count) > 0


def _mostly_codes(cells: pa.Array, read: Read, offsets: Array, total: Array, columns: Array) -> Array:
    owners, marks = owners_of(offsets), read.marks
    known, words = read.forms >= forms.CODE, (read.forms == forms.WORDS) & (marks & forms.WIDE == 0)
    size, enough = np.diff(Utf8.of(read.values).offsets), np.maximum(_MOST * total, 1)
    many = total[owners]
    letters = words & (marks & ~forms.LETTER == 0)
    known |= letters & (size <= 3) & (many >= _FEW_CODES)
    known |= letters & (size <= 5) & (marks & forms.LOWER == 0) & (many >= _MANY_CODES)
    known |= words & (marks & (forms.DOT | forms.UPPER | forms.SPACE) == forms.DOT)  # hosts, files, user names
    signed = words & (marks & (forms.MINUS | forms.OTHER) != 0) & (many >= _FEW_CODES)
    known |= signed & (marks & (forms.LOWER | forms.SPACE | forms.DIGIT) == 0)  # SKU-RED, NOT_FOUND
    numbered = words & ~known & (marks & forms.DIGIT != 0)
    rows = np.flatnonzero(numbered & (columns & (np.bincount(owners, known | numbered, len(total)) >= enough))[owners])
    if len(rows):
        spaced = marks[rows] & forms.SPACE != 0
        # Words make a name of it: 31 Park Avenue, Apollo 11, 3rd.
        values = taken(read.values, rows)
        known[rows] = ~spaced | fits(values, r"([a-z]{0,3}[^a-z])*[a-z]{0,3}") if spaced.any() else True
        if (known & numbered & (marks & forms.LETTER != 0)).any():
            known[rows] &= ~fits(values, r"\d+(st|nd|rd|th)\b.*")
    return np.bincount(owners, known, len(total)) >= enough


def agree(
    left: pa.Array, right: pa.Array, left_kind: Key | str | None = None, right_kind: Key | str | None = None
) -> tuple[Canonical, Canonical, list[str]]:
    """`canonical` for two columns that are to be joined, and notes for the user.

    A column whose own cells leave its style open takes the one in which it shares most values with the other.
    """
    ours, theirs = canonical(left, left_kind), canonical(right, right_kind)
    choices = [_choices(left, ours, theirs.key), _choices(right, theirs, ours.key)]
    pairs = list(itertools.product(*choices))
    if len(pairs) == 1:
        return ours, theirs, []
    shared = [pc.sum(pc.is_in(a.values.unique(), b.values), min_count=0).as_py() for a, b in pairs]
    # Where the values cannot choose, the same spelling should at least mean the same.
    best = max(range(len(pairs)), key=lambda i: (shared[i], pairs[i][0].key.style == pairs[i][1].key.style))
    notes = []
    for side, before, after in zip(("left", "right"), (ours, theirs), pairs[best], strict=True):
        if before.key.style == Style.OPEN_ORDER != after.key.style:
            order = "day" if after.key.style == Style.DAY_FIRST else "month"
            why = "in which more of them match" if shared.count(shared[best]) == 1 else "which is a guess"
            notes.append(
                f"The {side} dates do not tell day-first from month-first. They were read {order} first, {why}."
            )
        elif before.key.kind != after.key.kind:
            notes.append(f"The {side} numbers were read as days, such as {pc.max(after.values)}.")
        elif before.key.style == Style.OPEN_MARK != after.key.style:
            notes.append(f"The {side} numbers were read with a decimal comma, as the others are.")
    return pairs[best][0], pairs[best][1], notes


def _choices(cells: pa.Array, own: Canonical, other: Key) -> list[Canonical]:
    """A column as it may be read beside another, the likeliest first."""

    def read_as(style: Style) -> Canonical:
        return Canonical(read_cells(cells, style).values, own.key._replace(style=style))

    if own.key.style == Style.OPEN_ORDER:
        orders = [read_as(Style.DAY_FIRST), read_as(Style.MONTH_FIRST)]
        if own.key.kind != "date":
            return [own, *orders]
        return orders if orders[0].values.equals(own.values) else orders[::-1]
    if own.key.style == Style.MONTH_FIRST and other.kind != "date":  # 01-20-45 may be a code after all
        return [own, read_as(Style.PLAIN)]
    if own.key.style == Style.OPEN_MARK and other.style == Style.DECIMAL_COMMA:
        return [own, read_as(Style.DECIMAL_COMMA)]
    if (own.key.kind, other.kind) == ("number", "date") and (days := numbers_as_days(own.values)) is not None:
        return [own, Canonical(days, Key("date"))]
    return [own, read_as(Style.PLAIN)] if own.key.style == Style.LOCAL_DAYS else [own]

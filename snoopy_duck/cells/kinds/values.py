"""From a cell to its value. Two cells are equal when their values are.

A value depends on its cell alone, whatever its column is taken for, so equal cells always meet. The exceptions are
the few spellings with two meanings, such as 01/02/2024 and 1.234, which follow the style of their column.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from snoopy_duck.cells.kinds import dates, forms, identifiers, numbers
from snoopy_duck.cells.kinds.forms import Gate, Recognized, Sorter, replaced
from snoopy_duck.cells.kinds.key_kinds import Style
from snoopy_duck.cells.kinds.mending import mend
from snoopy_duck.cells.kinds.normalize import normalize
from snoopy_duck.kernels import Array, Utf8, in_slices

# Of all that stored values depend on. Version 1 is `normalize` alone. An index records the one that it was built with.
VERSION = 2

# By exact case: Nan is a province, NAN an airport and Null a surname.
_PLACEHOLDERS = r"""
    NULL null (null) (NULL) <null> <NULL> [NULL] \N N/A n/a N/a n.a. #N/A #n/a #NA <NA> nan NaN -nan -NaN NaT None
    undefined #DIV/0! #VALUE! #REF! #NAME? #NUM! #NULL!
"""
_GAPS = "NA na Na NAN Nan Null NONE none nat inf -inf +inf Inf -Inf INF Infinity -Infinity infinity -infinity"
_TRUTHS = "true false True False TRUE FALSE"
_WORDS = {
    word: form
    for words, form in ((_PLACEHOLDERS, forms.BLANK), (_GAPS, forms.GAP), (_TRUTHS, forms.TRUTH))
    for word in words.split()
}
_SLICE = 1 << 15


class Read(NamedTuple):
    """Beside each cell: its value, and what it tells about its column."""

    values: pa.Array  # "" for none
    forms: Array  # uint8
    hints: Array  # uint16
    marks: Array  # uint16


def read_cells(cells: pa.Array, style: Style = Style.PLAIN, version: int = VERSION) -> Read:
    """Read large_string cells."""
    cells = cells.fill_null("") if cells.null_count else cells
    read = _read_as_names if version == 1 else partial(_read, style=style)
    if len(cells) <= _SLICE:
        return read(cells)
    parts = in_slices(lambda start, stop: read(cells[start:stop]), len(cells), _SLICE)
    values, *facts = zip(*parts, strict=True)
    return Read(pa.concat_arrays(values), *map(np.concatenate, facts))


def _read_as_names(cells: pa.Array) -> Read:
    values, nothing = normalize(cells), np.zeros(len(cells), np.uint16)
    found = np.where(np.diff(Utf8.of(values).offsets), forms.WORDS, forms.BLANK)
    return Read(values, found, nothing, nothing | forms.SPACE)


def _read(cells: pa.Array, style: Style) -> Read:
    looked = _sorter()(cells)
    if looked.any_marks & (forms.ODD | forms.AMPERSAND) and not (mended := mend(cells, looked.marks)).equals(cells):
        cells, looked = mended, _sorter()(mended)
    found, passed, hints = looked.forms, looked.passed, np.zeros(len(cells), np.uint16)
    if looked.any_marks == forms.DIGIT:
        return Read(cells, found, hints, looked.marks)
    rows, others = [], []
    if looked.any_forms & 1 << forms.BLANK:
        placeholders = ((found == forms.BLANK) & (looked.marks > 0)).nonzero()[0]
        rows, others = [placeholders], [pa.repeat(forms.text(""), len(placeholders))]
    for number, (_, read) in enumerate(_readers(style) if looked.any_passed else ()):
        if looked.any_passed >> number & 1 and len(tried := (passed & 1 << number).nonzero()[0]):
            some = read(cells if len(tried) == len(cells) else cells.take(tried))
            known = tried[some.known]
            found[known], hints[known], passed[known] = some.forms, some.hints, 0
            if len(known) == len(cells):
                return Read(some.values, found, hints, looked.marks)
            if len(known):
                rows.append(known)
                others.append(some.values)
    values = normalize(cells)
    if rows:
        values = replaced(values, np.concatenate(rows), pa.concat_arrays(others))
    offsets = Utf8.of(values).offsets
    found[offsets[1:] == offsets[:-1]] = forms.BLANK
    return Read(values, found, hints, looked.marks)


@cache
def _sorter() -> Sorter:
    return Sorter([gate for gate, _ in _readers(Style.PLAIN)], _WORDS)


@cache
def _readers(style: Style) -> list[tuple[Gate, Callable[[pa.Array], Recognized]]]:
    """Each with the cheap test that a cell must pass first. The first to know a cell has it."""
    day_first = {Style.DAY_FIRST: True, Style.MONTH_FIRST: False}.get(style)
    return [
        (dates.ISO, dates.read_iso),
        (numbers.NUMBER, partial(numbers.read_numbers, decimal_comma=style == Style.DECIMAL_COMMA)),
        (dates.DATE, partial(dates.read_dates, day_first=day_first, local_days=style == Style.LOCAL_DAYS)),
        (identifiers.PHONE, identifiers.read_phones),
        (identifiers.EMAIL, identifiers.read_emails),
        (identifiers.URL, identifiers.read_urls),
        (identifiers.UUID, identifiers.read_uuids),
        (identifiers.POSTCODE, identifiers.read_postcodes),
    ]

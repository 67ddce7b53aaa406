"""Numbers by value: digits, with a minus and a point where they need one. Leading zeros stay."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.kinds import forms
from snoopy_duck.cells.kinds.forms import Gate, Outline, Recognized, fits, flags, glued, integers, replaced, text
from snoopy_duck.kernels import Array, Utf8

_LEAD = r"[1-9]\d{0,2}"
_WITH_POINT = rf"[-+]?((\d+|{_LEAD}((,\d{{3}})+|( \d{{3}})+)|[1-9]\d?(,\d\d)+,\d{{3}})(\.\d*)?|\.\d+)"
_WITH_COMMA = rf"[-+]?(\d+|{_LEAD}((\.\d{{3}})+|( \d{{3}})+))(,\d+)?"
# 11002E122 is a code: a power of ten has a sign, or follows a point.
_SCIENTIFIC = r"[-+]?\d([.,]\d+[eE][-+]?|[eE][-+])\d{1,3}"


_SIGNS = forms.DOT | forms.COMMA | forms.MINUS | forms.PLUS | forms.SPACE
NUMBER = Gate((forms.DIGIT, _SIGNS), forms.DIGIT | forms.E | _SIGNS, 2)


def read_numbers(cells: pa.Array, decimal_comma: bool) -> Recognized:
    """`decimal_comma` says how to read 1.234 and 1,234. Any other number has one reading."""
    outline = Outline.of(cells)
    point, marked = fits(cells, _WITH_POINT), outline.has(forms.DOT | forms.COMMA)
    comma = fits(cells, _WITH_COMMA) & marked if marked.any() else marked
    powers = np.flatnonzero(outline.has(forms.E))
    powers = powers[fits(cells.take(powers), _SCIENTIFIC)] if len(powers) else powers
    known = (point | comma) & ~((outline.size == 12) & (outline.marks == forms.DIGIT | forms.PLUS))  # a phone number
    known[powers] = True
    if not known.any():
        return Recognized(known, cells[:0], forms.WHOLE)
    hints = np.select(
        [point & comma, comma, point & marked & ~flags(pc.ends_with(cells, "."))],
        [forms.STYLED | forms.OPEN_MARK, forms.COMMA_MARK, forms.POINT_MARK],
    )
    swapped = np.flatnonzero(comma & (~point | decimal_comma))
    if len(swapped):
        cells = replaced(
            cells, swapped, pc.replace_substring(pc.replace_substring(cells.take(swapped), ".", ""), ",", ".")
        )
    if len(powers):
        cells = replaced(cells, powers, _written_out(cells.take(powers)))
    values = cells.filter(known)
    for sign, mark in ((",", forms.COMMA), (" ", forms.SPACE), ("+", forms.PLUS)):
        if outline.has(mark).any():
            values = pc.replace_substring(values, sign, "")
    values = _shortest(values)
    return Recognized(known, values, np.where(_has_point(values), forms.FRACTION, forms.WHOLE), hints[known])


def _has_point(numbers: pa.Array) -> Array:
    return flags(pc.match_substring(numbers, "."))


def _shortest(numbers: pa.Array) -> pa.Array:
    odd = np.flatnonzero(flags(pc.or_(pc.starts_with(numbers, "."), pc.starts_with(numbers, "-."))))
    numbers = replaced(numbers, odd, pc.replace_substring(numbers.take(odd), ".", "0."))
    numbers = pc.if_else(_has_point(numbers), pc.ascii_rtrim(pc.ascii_rtrim(numbers, "0"), "."), numbers)
    return pc.if_else(pc.equal(numbers, text("-0")), text("0"), numbers)


def _written_out(numbers: pa.Array) -> pa.Array:
    """1.5e+03 as 1500, digit by digit, so that nothing is rounded."""
    pattern = r"(?P<sign>-?)(?P<whole>\d)[.,]?(?P<fraction>\d*)[eE]\+?(?P<power>-?\d+)"
    sign, whole, fraction, power = pc.extract_regex(numbers, pattern).flatten()
    shift = integers(power)
    before, after = (pc.binary_repeat(text("0"), np.maximum(count, 0)) for count in (-shift, shift))
    offsets, data = Utf8.of(glued(before, whole, fraction, after))
    pointed = np.insert(data[: offsets[-1]], offsets[:-1] + 1 + np.maximum(shift, 0), ord("."))
    return glued(sign, pc.ascii_ltrim(Utf8(offsets + np.arange(len(offsets)), pointed).to_arrow(), "0"))

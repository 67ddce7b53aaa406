"""Fold case, accents and punctuation: the value of a name.

Indexes store hashes of values, so any change here needs a new `values.VERSION`.
"""

from __future__ import annotations

import functools
import string
import unicodedata
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.kernels import Array, Utf8, compiled, kernel

# Letters whose accent Unicode does not split off, and signs that have an ASCII twin.
_TWINS = {
    **dict(zip("øłđħıðŧ", "oldhidt", strict=True)),
    "æ": "ae",
    "œ": "oe",
    "þ": "th",
    "⁄": "/",
    "♯": "#",
    "٫": ".",
    "٬": ",",
    "ـ": "",
    "°": " ",
    **dict.fromkeys("’‘ʼʻ´`′", "'"),
    **dict.fromkeys("‐‑‒–—―−", "-"),
    **dict.fromkeys("™®©\u200b", " "),
}
# Marks that writers leave out freely: accents, Hebrew points, Arabic vowels, variation selectors.
# Other marks (Indic and Thai vowels, Japanese voicing, the stroke of ≠) change the meaning, and stay.
_OPTIONAL_MARKS = (
    (0x300, 0x337), (0x339, 0x36F), (0x591, 0x5C7), (0x64B, 0x65F), (0x670, 0x670), (0xFE00, 0xFE0F), (0xE0100, 0xE01EF)
)  # fmt: skip

SPACE, QUOTE, PLUS, COMMA, MINUS, DOT, SLASH, COLON, HASH, STAR, ZERO, DOLLAR = map(ord, " '+,-./:#*0$")
_SIGNS = np.zeros(256, np.bool_)
_SIGNS[list(b"$%&<=>@+")] = True
_LOWER_OR_SPACE = np.isin(np.arange(256), list(f"{string.ascii_lowercase} ".encode()))


def normalize(cells: pa.Array) -> pa.Array:
    """The value of each large_string cell; "" for a cell that is NULL, blank or mere punctuation."""
    if cells.null_count:
        cells = cells.fill_null("")
    text = Utf8.of(cells)
    if text.data[text.offsets[0] : text.offsets[-1]].max(initial=0) >= 0x80:
        text = _fold(cells)
    size = int(text.offsets[-1] - text.offsets[0])
    out = Utf8(np.zeros(len(cells) + 1, np.int64), np.empty(3 * size, np.uint8))
    _punctuate(text, out)
    return Utf8(out.offsets, out.data[: out.offsets[-1]].copy()).to_arrow()


@functools.cache
def _folded(point: int) -> str:
    char = chr(point)
    if char in _TWINS:
        return _TWINS[char]
    plain = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", char).casefold())
    category = unicodedata.category(char)
    if plain != char:
        parts = "".join(part if part.isascii() else _folded(ord(part)) for part in plain)
        # 1½ is not 11/2 and 10² is not 102, while CO₂ is CO2.
        return " " + parts if category == "No" and "<sub>" not in unicodedata.decomposition(char) else parts
    if category == "Nd":
        return str(unicodedata.digit(char))
    if category == "Cf" or (category == "Mn" and any(low <= point <= high for low, high in _OPTIONAL_MARKS)):
        return ""
    if category[0] in "PZ" or category == "Cc":
        return " "
    return f" {char} " if category[0] == "S" else char


def _fold(cells: pa.Array) -> Utf8:
    """Fold case, accents and compatibility forms. Python sees each distinct character once, and no cell."""
    text = Utf8.of(cells)
    points, counts = np.unique(_wide_points(text), return_counts=True)
    folded = [_folded(point) for point in points.tolist()]
    if any(unicodedata.combining(char) for chars in folded for char in chars):  # their order may vary
        text = Utf8.of(pc.utf8_normalize(cells, "NFD"))
        points, counts = np.unique(_wide_points(text), return_counts=True)
        folded = [_folded(point) for point in points.tolist()]
    table = Utf8.of(pa.array(folded, pa.large_string()))
    size = int(text.offsets[-1] - text.offsets[0] + np.diff(table.offsets) @ counts)
    out = Utf8(np.zeros(len(cells) + 1, np.int64), np.empty(size, np.uint8))
    _replace(text, points, table, out)
    return out


@compiled
def decode(data: Array, at: int) -> tuple[int, int]:
    """The code point that starts at a byte, and its width in bytes."""
    lead = int(data[at])
    width = 1 if lead < 0xC0 else 2 if lead < 0xE0 else 3 if lead < 0xF0 else 4
    if width == 1 or at + width > len(data):
        return np.int64(lead), 1  # type: ignore[return-value]
    point = np.int64(lead) & (0xFF >> (width + 1))
    for i in range(1, width):
        point = (point << 6) | (np.int64(data[at + i]) & 0x3F)
    return min(int(point), 0x10FFFF), width


@kernel
def _wide_points(text: Utf8) -> Array:
    points = np.empty((text.offsets[-1] - text.offsets[0]) // 2 + 1, np.int32)
    count = 0
    for at in range(text.offsets[0], text.offsets[-1]):
        if text.data[at] >= 0xC0 and count < len(points):
            points[count] = decode(text.data, at)[0]
            count += 1
    return points[:count]


@kernel
def _replace(text: Utf8, points: Array, table: Utf8, out: Utf8) -> None:
    end = 0
    for i in range(len(text.offsets) - 1):
        for at in range(text.offsets[i], text.offsets[i + 1]):
            if text.data[at] < 0x80:
                out.data[end] = text.data[at]
                end += 1
            elif text.data[at] >= 0xC0:
                point = decode(text.data, at)[0]
                row, high = 0, len(points) - 1
                while row < high:
                    middle = (row + high) >> 1
                    row, high = (middle + 1, high) if points[middle] < point else (row, middle)
                for byte in range(table.offsets[row], table.offsets[row + 1]):
                    out.data[end] = table.data[byte]
                    end += 1
        out.offsets[i + 1] = end


@compiled
def is_digit(byte: Any) -> bool:
    return 48 <= byte <= 57


@compiled
def is_letter(byte: Any) -> bool:
    return 97 <= (byte | 32) <= 122 or byte >= 0x80


@compiled
def _starts_number(data: Array, at: int, stop: int) -> bool:
    return at < stop and (is_digit(data[at]) or (data[at] == DOT and at + 1 < stop and is_digit(data[at + 1])))


@compiled
def _amount_after(data: Array, at: int, stop: int) -> int:
    """Where a number starts, if only spaces and currency signs lie before it; else -1."""
    while at < stop:
        point, width = decode(data, at)
        if not (point in (SPACE, DOLLAR) or 0xA2 <= point <= 0xA5 or 0x20A0 <= point <= 0x20CF):
            break
        at += width
    return at if _starts_number(data, at, stop) else -1


@compiled
def _is_grade(data: Array, start: int, stop: int) -> bool:
    """One letter, or up to three of a to d: a mark, a rating or a blood group."""
    for at in range(start, min(stop, start + 3)):
        if not 97 <= data[at] <= (122 if stop - start == 1 else 100):
            return False
    return 0 < stop - start <= 3


@compiled
def _is_possessive(data: Array, at: int, stop: int) -> bool:
    return at + 1 < stop and data[at + 1] | 32 == ord("s") and (at + 2 == stop or data[at + 2] <= SPACE)


@compiled
def _grouped_until(data: Array, at: int, stop: int) -> int:
    """The end of a number with thousands commas, such as 1,234,567, that starts at `at`; else `at`."""
    end = at
    while end < stop and is_digit(data[end]):
        end += 1
    if end - at > 3 or data[at] == ZERO:
        return at
    while end + 1 < stop and data[end] == COMMA and is_digit(data[end + 1]):
        group = end + 1
        end = group
        while end < stop and is_digit(data[end]):
            end += 1
        if end - group != 3:
            return at
    return end


@compiled
def _without_zero_fraction(data: Array, start: int, stop: int) -> int:
    """Where a value ends once 42.0 is read as 42. 1.000 stays, since it may be a thousand."""
    first = start + 1 if stop > start and data[start] == MINUS else start
    dot = first
    while dot < stop and is_digit(data[dot]):
        dot += 1
    if dot in (first, stop) or data[dot] != DOT or (stop - dot == 4 and dot - first <= 3):
        return stop
    for at in range(dot + 1, stop):
        if data[at] != ZERO:
            return stop
    return dot


@kernel
def _punctuate(text: Utf8, out: Utf8) -> None:
    """Lower the case, keep the signs that carry meaning, and turn all other punctuation into single spaces."""
    data, end = text.data, 0
    for i in range(len(text.offsets) - 1):
        start, stop = text.offsets[i], text.offsets[i + 1]
        while stop > start and data[stop - 1] <= SPACE:
            stop -= 1
        first = word = end  # where the value, and its current word, start in the output
        gap = False
        grouped = start
        negative = -1  # where the number of a detached minus starts
        for at in range(start, stop):
            byte = np.int64(data[at])
            if _LOWER_OR_SPACE[np.uint8(byte)]:  # most bytes; a branch at the end of each word would triple their time
                letter = byte != SPACE
                parted = letter & gap & (end > first)
                out.data[np.uint64(end)] = SPACE
                out.data[np.uint64(end + parted)] = byte
                word, end, gap = end + 1 if parted else word, end + parted + letter, not letter
                continue
            before = np.int64(data[at - 1]) if at > start else np.int64(SPACE)
            after = np.int64(data[at + 1]) if at + 1 < stop else np.int64(SPACE)
            attached = end > first and not gap
            opens = not (is_letter(before) or is_digit(before))
            numeric = _starts_number(data, at + 1, stop)
            closes = not (is_letter(after) or numeric)
            alone = False
            if is_letter(byte):
                byte = byte | 32 if byte < 0x80 else byte
            elif is_digit(byte):
                if not is_digit(before) and before != DOT and before != COMMA:
                    grouped = _grouped_until(data, at, stop)
            elif (byte == COMMA and at < grouped) or (byte == QUOTE and is_letter(before) and is_letter(after)):
                continue
            elif byte == QUOTE and end > first and is_letter(out.data[end - 1]) and _is_possessive(data, at, stop):
                gap = False  # "women 's", as tokenisers write it
                continue
            elif is_digit(before) and is_digit(after) and byte in (DOT, COMMA, SLASH, COLON):
                pass
            elif byte == DOT and is_digit(after) and opens and before != DOT:
                pass  # .5, which gets its zero below
            elif byte in (MINUS, PLUS) and opens and before != byte and before != ord(")") and numeric:
                gap = True  # -5
            elif (
                byte == MINUS and opens and (end == first or after == DOLLAR) and _amount_after(data, at + 1, stop) >= 0
            ):
                negative, gap = _amount_after(data, at + 1, stop), True  # -$5 is $-5
                continue
            elif attached and ((byte == PLUS and (closes or before == PLUS)) or (byte == HASH and end - word <= 1)):
                pass  # C++, A+, C#
            elif byte in (MINUS, STAR) and attached and closes and _is_grade(out.data, word, end):
                pass  # A-, BBB-, A*
            elif byte == MINUS and before == SPACE and at + 1 == stop and _is_grade(out.data, first, end):
                gap = False  # "AB -"
            elif _SIGNS[byte]:
                gap = alone = True
            else:
                gap = True
                continue
            if (gap or at == negative) and end > first:
                out.data[end] = SPACE
                end += 1
                word = end
            if at == negative:
                out.data[end] = MINUS
                end += 1
            if byte == DOT and not is_digit(before):
                out.data[end] = ZERO
                end += 1
            out.data[end] = byte
            end += 1
            gap = alone
        if _is_grade(out.data, first, end - 2) and out.data[end - 2] == SPACE and out.data[end - 1] == PLUS:
            end -= 1  # "AB +"
            out.data[end - 1] = PLUS
        end = _without_zero_fraction(out.data, first, end)
        out.offsets[i + 1] = end

"""The words of a value, their weights, and the number rule."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from snoopy_duck.cells.hashing import SEED, HashMap, absorb, finish, hash_bytes, look_up
from snoopy_duck.cells.kinds.normalize import COLON, COMMA, DOT, MINUS, PLUS, SLASH, SPACE, decode, is_digit, is_letter
from snoopy_duck.cells.vectors.lexicon import (
    CONTRAST,
    FILLER,
    GENERIC,
    GIVEN,
    LETTER,
    MONTH,
    NAME,
    NUMBER,
    PLAIN,
    SIGN,
    Lexicon,
    lexicon,
)
from snoopy_duck.kernels import Array, Utf8, compiled, kernel

_MAX_WEIGHTED_WORDS = 200_000  # bounds the model; a word that is not among them counts as rare
_MOST_GROWTH = 7  # bytes that the lexicon may read for each byte of a value: "uk" is "united kingdom"
_ENDINGS = np.frombuffer(b"thstndrd", ">u2").astype(np.int64)

# A word can be left out of a two-word value if it weighs under 0.78 of the other, and swapped if under 0.52.
_MOST_WEIGHT = np.ones(GIVEN + 1)
_MOST_WEIGHT[[FILLER, GENERIC, CONTRAST, LETTER]] = 0.22, 0.55, 0.2, 0.2  # the last two act by turning the vector
_GIVEN_NAME, _SURNAME = 0.78, 0.92  # however common: neither stands for the person alone
_LATER = 0.85


class Words(NamedTuple):
    """Value i has the words `offsets[i]:offsets[i + 1]`, as they are read: "u s a" as "usa", "ii" and "two" as "2"."""

    offsets: Array
    start: Array  # where a word's bytes lie in `data`
    stop: Array
    hash: Array
    kind: Array
    role: Array
    data: Array


def split(values: pa.Array) -> Words:
    """Split normalised values at spaces and where letters meet digits. Scripts without spaces give letter pairs."""
    text = Utf8.of(values)
    most = int(text.offsets[-1] - text.offsets[0])
    offsets, bounds = np.zeros(len(values) + 1, np.int64), np.empty(most + 1, np.int64)
    hashes, kinds, roles = np.empty(most, np.uint64), np.empty(most, np.uint8), np.empty(most, np.uint8)
    data = np.empty(_MOST_GROWTH * most + 1, np.uint8)
    bounds[0] = 0
    _split(text, lexicon(), Words(offsets, bounds[:-1], bounds[1:], hashes, kinds, roles, data))
    count = offsets[-1]
    data[bounds[count]] = SPACE  # so that a scan may look at the byte after any word
    return Words(
        offsets,
        bounds[:count],
        bounds[1 : count + 1],
        hashes[:count],
        kinds[:count],
        roles[:count],
        data[: bounds[count] + 1],
    )


@compiled
def _unspaced(point: int) -> bool:
    """Thai, Lao, Tibetan, Myanmar, Khmer, kana and Han."""
    return (
        0xE00 <= point <= 0x109F
        or 0x1780 <= point <= 0x17FF
        or 0x3005 <= point <= 0x9FFF
        or 0x20000 <= point <= 0x3FFFF
    )


@compiled
def _is_symbol(point: int) -> bool:
    """Currencies, arrows, operators, shapes and emoji."""
    return 0xA2 <= point <= 0xB1 or point in (0xD7, 0xF7) or 0x20A0 <= point <= 0x2BFF or 0x1F000 <= point <= 0x1FAFF


@compiled
def _is_ordinal_ending(data: Array, at: int, stop: int) -> bool:
    if at + 2 > stop or (at + 2 < stop and data[at + 2] != SPACE):
        return False
    last = data[at - 1]
    ending = np.int64(data[at]) << 8 | np.int64(data[at + 1])
    return ending == _ENDINGS[0] or (49 <= last <= 51 and ending == _ENDINGS[last - 48])


@compiled
def _is_initial(data: Array, at: int, stop: int) -> bool:
    return at < stop and 97 <= data[at] <= 122 and (at + 1 == stop or data[at + 1] == SPACE)


@compiled
def _next_word(data: Array, at: int, first: int, stop: int) -> tuple[int, int, int]:
    """The end and kind of the word at `at`, and where to go on."""
    byte = data[at]
    point, width = decode(data, at)
    end = at + width
    if is_digit(byte) or (byte in (MINUS, PLUS) and end < stop and is_digit(data[end])):
        while end < stop and (is_digit(data[end]) or data[end] in (DOT, COMMA)):
            end += 1
        return end, NUMBER, end + 2 if _is_ordinal_ending(data, end, stop) else end
    if not is_letter(byte) or _is_symbol(point):
        return end, PLAIN if byte in (ord("&"), ord("@")) else SIGN, end
    if _unspaced(point):
        if end < stop:
            second, width = decode(data, end)
            if _unspaced(second):
                more = end + width < stop and _unspaced(decode(data, end + width)[0])
                return end + width, PLAIN, end if more else end + width
        return end, PLAIN, end
    if (at == first or data[at - 1] == SPACE) and _is_initial(data, at, stop):
        while _is_initial(data, end + 1, stop):
            end += 2
        return end, PLAIN, end
    while end < stop and is_letter(data[end]):
        point, width = decode(data, end)
        if _unspaced(point):
            break
        end += width
    return end, PLAIN, end


@kernel
def _split(text: Utf8, known: Lexicon, out: Words) -> None:
    """`out.start` and `out.stop` overlap in memory: a word starts where the one before it stops."""
    data, letters, count, size = text.data, out.data, 0, 0
    for i in range(len(text.offsets) - 1):
        first, stop = text.offsets[i], text.offsets[i + 1]
        at = first
        while at < stop:
            if data[at] in (SPACE, SLASH, COLON):
                at += 1
                continue
            end, kind, onward = _next_word(data, at, first, stop)
            state, start = SEED, size
            for byte in range(at, end):
                if data[byte] != SPACE:
                    state = absorb(state, data[byte])
                    letters[size] = data[byte]
                    size += 1
            code = finish(state)
            row = look_up(known.rows, code) if kind == PLAIN else -1
            initials = end - at > size - start
            if row < 0 or (initials and known.kind[known.offsets[row]] != PLAIN):  # "V. I. Lenin" holds no six
                lone = kind == PLAIN and size - start == 1 and is_letter(data[at])
                out.stop[count], out.hash[count], out.kind[count] = size, code, kind
                out.role[count] = LETTER if lone else NAME
                count += 1
            else:
                size = start
                for w in range(known.offsets[row], known.offsets[row + 1]):
                    for byte in range(known.text_offsets[w], known.text_offsets[w + 1]):
                        letters[size] = known.text[byte]
                        size += 1
                    out.stop[count], out.hash[count] = size, known.hash[w]
                    out.kind[count], out.role[count] = known.kind[w], known.role[w]
                    count += 1
            at = onward
        out.offsets[i + 1] = count


_HAN_NUMERALS = tuple(map(ord, "〇零一二三四五六七八九十百千"))


@compiled
def _numbers(words: Words, i: int) -> Any:
    """A hash of the value's numbers and signs in order, and of the months beside them; 1 if it has none."""
    numbers = months = SEED
    before = 0
    for w in range(words.offsets[i], words.offsets[i + 1]):
        kind = words.kind[w]
        if kind in (NUMBER, SIGN):
            numbers = absorb(numbers, words.hash[w])
        elif kind == MONTH:
            months = absorb(months, words.hash[w])
        elif words.data[words.start[w]] >= 0xE3:
            at = words.start[w]
            while at < words.stop[w]:
                point, width = decode(words.data, at)
                if point in _HAN_NUMERALS and (at > words.start[w] or point != before):  # letter pairs overlap
                    numbers = absorb(numbers, point)
                before = point
                at += width
    return np.uint64(1) if numbers == SEED else finish(absorb(numbers, months))


@compiled
def _is_name(text: Utf8, i: int) -> bool:
    """It has a letter, and none of the dots and dashes that only the value of an address keeps."""
    data, at, stop, lettered = text.data, text.offsets[i], text.offsets[i + 1], False
    while at < stop:
        point, width = decode(data, at)
        lettered |= is_letter(data[at]) and not _is_symbol(point)
        if point in (DOT, MINUS) and at + 1 < stop and is_letter(data[at + 1]):
            return False
        at += width
    return lettered


@kernel
def guards(words: Words, text: Utf8) -> Array:
    """The number rule: two values can match only if their guards are equal.

    The guard is 1 for a value without numbers and signs, else a hash of them in order. A value without a letter, an
    e-mail address and a URL have their own hash as their guard, and so match by equality only.
    """
    out = np.empty(len(words.offsets) - 1, np.uint64)
    for i in range(len(out)):
        out[i] = (
            _numbers(words, i) if _is_name(text, i) else hash_bytes(text.data, text.offsets[i], text.offsets[i + 1])
        )
    return out


@dataclass(frozen=True)
class WordWeights:
    """How much a word says about a value, by its role, its place and its count in a lake. An unseen word is rare."""

    counts: HashMap  # the number of values that hold a word
    total: int

    @classmethod
    def fit(cls, values: pa.Array) -> WordWeights:
        """Count words in distinct, normalised values."""
        step = 1 << 18
        found = [split(values[start : start + step]).hash.copy() for start in range(0, max(len(values), 1), step)]
        hashes, counts = np.unique(np.concatenate(found), return_counts=True)
        kept = np.argsort(-counts, kind="stable")[: min(_MAX_WEIGHTED_WORDS, int((counts > 1).sum()))]
        return cls(HashMap.of(hashes[kept], counts[kept]), len(values))

    def of(self, words: Words) -> Array:
        """A float32 weight for each word."""
        return _weigh(words, self.counts, self.total)


@compiled
def _by_frequency(count: int, total: int) -> float:
    """From 1 for a rare word down to 0.6, and lower only for a word that much of the lake holds."""
    if count <= 1:
        return 1.0
    # The added totals keep a small lake, whose counts say little, near equal weights.
    rarity = max(1 - 0.08 * np.log1p(1e4 * (count - 1) / (total + 2000)), 0.6)
    return rarity * min(1.0, 0.25 * (total + 50) / (count - 1))


@kernel
def _weigh(words: Words, counts: HashMap, total: int) -> Array:
    weights = np.empty(len(words.hash), np.float32)
    for i in range(len(words.offsets) - 1):
        place, person = 1.0, False
        for w in range(words.offsets[i], words.offsets[i + 1]):
            role = words.role[w]
            named = role in (NAME, GIVEN) and words.kind[w] == PLAIN
            if role == GIVEN or (person and named):
                weights[w] = _GIVEN_NAME if role == GIVEN else _SURNAME
            else:
                weights[w] = min(place * _by_frequency(look_up(counts, words.hash[w]), total), _MOST_WEIGHT[role])
            if named:
                # What is added to a name comes after it: "Austin, Texas" is Austin and not Texas.
                place, person = max(place * _LATER, _LATER**2), role == GIVEN
    return weights

"""The words of a value, their weights, and the number rule."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from snoopy_duck.cells.hashing import SEED, HashMap, absorb, finish, hash_bytes, hash_strings, look_up
from snoopy_duck.cells.kernel import Array, Utf8, compiled, kernel
from snoopy_duck.cells.normalize import COLON, COMMA, DOT, MINUS, PLUS, SLASH, SPACE, decode, is_digit, is_letter

# Kinds of word. NUMBER and SIGN must agree between two values for them to match; so must MONTH beside a number.
PLAIN, NUMBER, SIGN, MONTH = range(4)

_MAX_WEIGHTED_WORDS = 200_000  # bounds the model; a word that is not among them counts as rare


class Words(NamedTuple):
    """Value i has the words `offsets[i]:offsets[i + 1]`."""

    offsets: Array
    start: Array  # where a word's bytes lie in `data`; initials ("u s a") are one word with spaces inside
    stop: Array
    hash: Array  # of what it stands for: "ii", "2" and "two" share one
    kind: Array
    data: Array


class _Lexicon(NamedTuple):
    """Words that stand for a number or a month."""

    rows: HashMap
    hash: Array
    kind: Array


@functools.cache
def _lexicon() -> _Lexicon:
    ones = ["", "i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix"]
    tens = ["", "x", "xx", "xxx", "xl", "l", "lx", "lxx", "lxxx", "xc"]
    numbers = {tens[n // 10] + ones[n % 10]: n for n in range(1, 100)}
    numbers = {word: n for word, n in numbers.items() if len(word) > 1 and word != "li"}  # initials, and a name
    for names in (
        "one two three four five six seven eight nine ten eleven twelve",
        "first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth",
    ):
        numbers |= {word: n for n, word in enumerate(names.split(), 1)}
    entries = {word: (str(n), NUMBER) for word, n in numbers.items()}
    months = "january february march april may june july august september sept october november december"
    for month in months.split():
        entries |= dict.fromkeys((month, month[:3]), (month[:3], MONTH))
    return _Lexicon(
        HashMap.of(hash_strings(list(entries)), np.arange(len(entries))),
        hash_strings([meaning for meaning, _ in entries.values()]),
        np.array([kind for _, kind in entries.values()], np.uint8),
    )


def split(values: pa.Array) -> Words:
    """Split normalised values at spaces and where letters meet digits. Scripts without spaces give letter pairs."""
    text = Utf8.of(values)
    most = int(text.offsets[-1] - text.offsets[0])
    words = Words(
        np.zeros(len(values) + 1, np.int64),
        np.empty(most, np.int64),
        np.empty(most, np.int64),
        np.empty(most, np.uint64),
        np.empty(most, np.uint8),
        text.data,
    )
    _split(text, _lexicon(), *words[:5])
    count = words.offsets[-1]
    return Words(words.offsets, *(array[:count] for array in words[1:5]), text.data)  # type: ignore[call-arg]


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
        return end, NUMBER, end
    if not is_letter(byte) or 0xA2 <= point <= 0xB1 or 0x20A0 <= point <= 0x22FF:  # currencies, arrows, operators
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
def _split(
    text: Utf8,
    lexicon: _Lexicon,
    out_offsets: Array,
    out_start: Array,
    out_stop: Array,
    out_hash: Array,
    out_kind: Array,
) -> None:
    data, count = text.data, 0
    for i in range(len(text.offsets) - 1):
        first, stop = text.offsets[i], text.offsets[i + 1]
        at = first
        while at < stop:
            if data[at] in (SPACE, SLASH, COLON):
                at += 1
                continue
            end, kind, onward = _next_word(data, at, first, stop)
            state = SEED
            for byte in range(at, end):
                if data[byte] != SPACE:
                    state = absorb(state, data[byte])
            code = finish(state)
            row = look_up(lexicon.rows, code) if kind == PLAIN and data[min(at + 1, end - 1)] != SPACE else -1
            out_start[count], out_stop[count] = at, end
            out_hash[count] = lexicon.hash[row] if row >= 0 else code
            out_kind[count] = lexicon.kind[row] if row >= 0 else kind
            count += 1
            at = onward
        out_offsets[i + 1] = count


_HAN_NUMERALS = tuple(map(ord, "〇零一二三四五六七八九十百千"))


@compiled
def _guard(words: Words, i: int) -> Any:
    numbers = months = SEED
    plain = False
    for w in range(words.offsets[i], words.offsets[i + 1]):
        kind = words.kind[w]
        plain = plain or (is_letter(words.data[words.start[w]]) and kind != SIGN)
        if kind in (NUMBER, SIGN):
            numbers = absorb(numbers, words.hash[w])
        elif kind == MONTH:
            months = absorb(months, words.hash[w])
        elif words.data[words.start[w]] >= 0xE3:
            at = words.start[w]
            while at < words.stop[w]:
                point, width = decode(words.data, at)
                if point in _HAN_NUMERALS and (w == words.offsets[i] or at >= words.stop[w - 1]):
                    numbers = absorb(numbers, point)
                at += width
    if not plain:
        return np.uint64(0)
    return np.uint64(1) if numbers == SEED else finish(absorb(numbers, months))


@kernel
def guards(words: Words, text: Utf8) -> Array:
    """The number rule: two values can match only if their guards are equal.

    The guard is 1 for a value without numbers and signs, else a hash of them in order. A value without a letter has
    its own hash as its guard, and so matches by equality only.
    """
    out = np.empty(len(words.offsets) - 1, np.uint64)
    for i in range(len(out)):
        guard = _guard(words, i)
        out[i] = guard if guard != 0 else hash_bytes(text.data, text.offsets[i], text.offsets[i + 1])
    return out


@dataclass(frozen=True)
class WordWeights:
    """Inverse document frequencies over a lake's distinct values. An unseen word counts as rare."""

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


@kernel
def _weigh(words: Words, counts: HashMap, total: int) -> Array:
    weights = np.empty(len(words.hash), np.float32)
    for w in range(len(weights)):
        count = max(look_up(counts, words.hash[w]), 1)
        weights[w] = max(np.log((total + 10.0) / count), 0.2)
    return weights

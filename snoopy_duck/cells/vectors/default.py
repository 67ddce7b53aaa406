"""The default cell embedder: for each word, its hashed letters beside WordLlama's vectors; summed by weight."""

from __future__ import annotations

import functools
import importlib.util
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from safetensors.numpy import load_file

from snoopy_duck.cells.hashing import SEED, HashMap, absorb, finish, hash_strings, look_up
from snoopy_duck.cells.kinds.normalize import decode, normalize
from snoopy_duck.cells.vectors.lexicon import CONTRAST, GIVEN, LETTER, NUMBER, SIGN, lexicon
from snoopy_duck.cells.vectors.words import Words
from snoopy_duck.errors import MissingExtra
from snoopy_duck.kernels import Array, compiled, kernel

TAU = 0.65
SPELLING, MEANING = 160, 96  # dimensions
DIMENSION = SPELLING + MEANING
_SPELLING_SHARE, _GIVEN_SHARE = 0.86, 0.82  # of a word vector's squared length
_LONGEST_PIECE, _LONGEST_WORD = 24, 1024  # bytes; only the spelling sees the rest of a longer word
_SEEN = 1024  # words
_UNIT = 4096  # 1 in fixed point
_INNER = np.uint64(0x51ED270B9F3A6C85)  # tells a piece inside a word from the same letters at its start

# What each feature of a word's spelling counts. Whole numbers sum fast, and alike on every machine.
_CONSONANT, _VOWEL, _END, _PAIR, _NEAR_PAIR = 64, 46, 50, 32, 16
_PLACES = 3  # a letter's place is blurred over this many stretches of the word, so that a typo moves it little
_ODD = np.uint64(0x9E3779B97F4A7C15)

# Cosines by which a word turns a value's vector. A match needs 0.79: a middle initial may be left out but not swapped.
_INITIAL_TURN, _CONTRAST_TURN = 0.85, 0.7


class Pieces(NamedTuple):
    """WordLlama's word pieces under their normalised spellings. An index keeps its own copy."""

    rows: HashMap
    codes: Array  # int8 [pieces, MEANING]
    scales: Array  # float32 [pieces]


@functools.cache
def load_pieces() -> Pieces:
    """Read the vectors from the wordllama wheel, without importing it."""
    spec = importlib.util.find_spec("wordllama")
    if spec is None or spec.origin is None:
        raise MissingExtra("The default embedder needs the package 'wordllama'. Run: pip install wordllama")
    home = Path(spec.origin).parent
    vocabulary = json.loads((home / "tokenizers/l2_supercat_tokenizer_config.json").read_bytes())["model"]["vocab"]
    # Lower ids are more frequent, and win where two pieces differ by case or accent alone.
    tokens = sorted((token for token in vocabulary if token.lstrip("▁").isalpha()), key=vocabulary.get)
    hashes = hash_strings(normalize(pa.array([token.lstrip("▁") for token in tokens], pa.large_string())))
    hashes[[not token.startswith("▁") for token in tokens]] ^= _INNER
    kept = np.sort(np.unique(hashes, return_index=True)[1])
    weights = load_file(home / "weights/l2_supercat_256.safetensors")["embedding.weight"]
    # The vectors were trained so that their leading dimensions stand alone.
    vectors = weights[np.array([vocabulary[token] for token in tokens])[kept], :MEANING].astype(np.float32)
    scales = np.abs(vectors).max(axis=1) / 127
    codes = np.rint(vectors / scales[:, None]).astype(np.int8)
    return Pieces(HashMap.of(hashes[kept], np.arange(len(kept))), codes, scales)


@compiled
def _count(first: Any, second: Any, amount: int, out: Array) -> None:
    """Add to the signed bucket of a feature: two letters, or a letter and a number below any letter."""
    code = np.int64(finish(np.uint64(first << 21 | second) * _ODD) >> np.uint64(33))
    out[((code >> 1) * SPELLING) >> 30] += amount * (2 * (code & 1) - 1)


@compiled
def _spell(data: Array, start: int, stop: int, out: Array) -> None:
    """Count the word's letters at their rough places, its two ends, and its pairs of close letters."""
    size = 0
    for at in range(start, stop):
        size += data[at] & 0xC0 != 0x80
    for j in range(SPELLING):
        out[j] = 0
    at, older, old = start, 0, 0
    for n in range(size):
        point, width = decode(data, at)
        place = (n + 0.5) * _PLACES / size
        stretch = int(place)
        late = place - stretch
        amount = (_VOWEL if point in (97, 101, 105, 111, 117, 121) else _CONSONANT) / np.sqrt(late**2 + (1 - late) ** 2)
        _count(point, stretch, int(amount * (1 - late)), out)
        _count(point, stretch + 1, int(amount * late), out)
        if n == 0:
            _count(point, _PLACES + 1, _END, out)
        else:
            _count(old, point, _PAIR, out)
            _count(point, old, _NEAR_PAIR, out)  # two letters swapped
        if n > 1:
            _count(older, point, _NEAR_PAIR, out)  # a letter left out
        older, old = old, point
        at += width
    _count(old, _PLACES + 2, _END, out)


@kernel
def _sum_spellings(text: Array, offsets: Array) -> Array:
    total, spelling = np.zeros(SPELLING), np.empty(SPELLING, np.int32)
    for w in range(len(offsets) - 1):
        _spell(text, offsets[w], offsets[w + 1], spelling)
        for j in range(SPELLING):
            total[j] += spelling[j]
    return total


@functools.cache
def _usual_spelling() -> Array:
    """The direction that all words share through their common letters, at length `_UNIT`."""
    total = _sum_spellings(lexicon().text, lexicon().text_offsets)
    return np.rint(total * _UNIT / np.linalg.norm(total)).astype(np.int32)


@compiled
def _product(left: Array, right: Array) -> Any:
    total = np.int64(0)
    for j in range(len(left)):
        total += np.int64(left[j]) * np.int64(right[j])
    return total


class _Seen(NamedTuple):
    """Words that were just embedded, in the slots that their hashes choose. Most words come again."""

    hash: Array
    sums: Array  # int32 [slots, DIMENSION]: the word's spelling, then its meaning
    along: Array  # the part of the spelling that lies along the usual one
    lengths: Array  # [slots, 2]: of the rest of the spelling, and of the meaning


@compiled
def _sum_pieces(data: Array, start: int, stop: int, pieces: Pieces, out: Array) -> None:
    """The sum of the word's pieces, taking the longest known piece at each step."""
    for j in range(MEANING):
        out[j] = 0
    at = start
    while at < min(stop, start + _LONGEST_WORD):
        inner = _INNER if at > start or data[start] >= 0xE0 else np.uint64(0)
        state, row, onward = SEED, -1, at + decode(data, at)[1]
        for end in range(at, min(at + _LONGEST_PIECE, stop)):
            state = absorb(state, data[end])
            found = look_up(pieces.rows, finish(state) ^ inner)
            if found >= 0:
                row, onward = found, end + 1
        if row >= 0:
            step = np.int32(pieces.scales[row] * _UNIT)
            for j in range(MEANING):
                out[j] += step * np.int32(pieces.codes[row, j])
        at = onward


@compiled
def _slot_of(words: Words, w: int, pieces: Pieces, usual: Array, seen: _Seen) -> Any:
    slot = words.hash[w] % np.uint64(_SEEN)
    if seen.hash[slot] != words.hash[w]:
        spelling, meaning = seen.sums[slot, :SPELLING], seen.sums[slot, SPELLING:]
        _spell(words.data, words.start[w], words.stop[w], spelling)
        _sum_pieces(words.data, words.start[w], words.stop[w], pieces, meaning)
        along = _product(spelling, usual) / _UNIT
        seen.hash[slot], seen.along[slot] = words.hash[w], along
        seen.lengths[slot, 0] = np.sqrt(max(_product(spelling, spelling) - along * along, 1.0))
        seen.lengths[slot, 1] = np.sqrt(max(_product(meaning, meaning), 1))
    return slot


@compiled
def _add_spelling(seen: _Seen, slot: Any, usual: Array, length: float, out: Array) -> None:
    """Add the spelling less its usual part, so that unrelated words have a cosine near 0."""
    scale = np.float32(length / seen.lengths[slot, 0])
    less = np.float32(scale * seen.along[slot] / _UNIT)
    for j in range(SPELLING):
        out[j] += scale * np.float32(seen.sums[slot, j]) - less * np.float32(usual[j])


@compiled
def _add_meaning(seen: _Seen, slot: Any, length: float, out: Array) -> None:
    scale = np.float32(length / seen.lengths[slot, 1])
    for j in range(SPELLING, DIMENSION):
        out[j] += scale * np.float32(seen.sums[slot, j])


@compiled
def add_noise(seed: np.uint64, length: float, out: Array) -> None:
    """Add a vector of the given length that depends on the seed alone, and is unlike any other seed's."""
    step = np.float32(length / np.sqrt(len(out)))
    for block in range(0, len(out), 64):
        bits, part = finish(absorb(seed, block)), out[block : block + 64]
        for j in range(len(part)):
            part[j] += step if (bits >> np.uint64(j)) & np.uint64(1) else -step


@compiled
def _turn(seed: np.uint64, cosine: float, out: Array) -> None:
    """Rotate a vector by a fixed angle, in a direction that depends on the seed alone.

    Two values turned alike stay as near as they were. If one is turned their cosine shrinks by `cosine`, and by its
    square if they are turned differently, however many other words they share.
    """
    cos, sin, half = np.float32(cosine), np.float32(np.sqrt(1 - cosine * cosine)), DIMENSION // 2
    for block in range(0, half, 64):
        bits = finish(absorb(~seed, block))
        for j in range(64):
            signed = sin if (bits >> np.uint64(j)) & np.uint64(1) else -sin
            x, y = out[block + j], out[half + block + j]
            out[block + j], out[half + block + j] = cos * x - signed * y, signed * x + cos * y


@kernel
def _embed(words: Words, weights: Array, pieces: Pieces, usual: Array) -> Array:
    out = np.zeros((len(words.offsets) - 1, DIMENSION), np.float32)
    seen = _Seen(
        np.zeros(_SEEN, np.uint64), np.empty((_SEEN, DIMENSION), np.int32), np.empty(_SEEN), np.empty((_SEEN, 2))
    )
    for i in range(len(out)):
        vector, last = out[i], words.offsets[i + 1] - 1
        for w in range(words.offsets[i], last + 1):
            start, stop, weight = words.start[w], words.stop[w], weights[w]
            if words.kind[w] in (NUMBER, SIGN):
                # The guard compares numbers. At full weight they would drown the words that tell values apart.
                add_noise(words.hash[w], 0.4 * weight, vector)
            elif stop - start <= 2 or words.role[w] == CONTRAST:  # like no other word
                add_noise(words.hash[w], weight, vector)
            elif words.role[w] == GIVEN:  # by meaning, all given names are alike
                _add_spelling(
                    seen, _slot_of(words, w, pieces, usual, seen), usual, weight * np.sqrt(_GIVEN_SHARE), vector
                )
                add_noise(words.hash[w], weight * np.sqrt(1 - _GIVEN_SHARE), vector)
            else:
                slot = _slot_of(words, w, pieces, usual, seen)
                _add_spelling(seen, slot, usual, weight * np.sqrt(_SPELLING_SHARE), vector)
                _add_meaning(seen, slot, weight * np.sqrt(1 - _SPELLING_SHARE), vector)
        for w in range(words.offsets[i], last + 1):
            if words.role[w] in (CONTRAST, LETTER):
                _turn(words.hash[w], _INITIAL_TURN if words.role[w] == LETTER and w < last else _CONTRAST_TURN, vector)
    return out


def embed_words(words: Words, weights: Array, pieces: Pieces) -> Array:
    """float32 [values, DIMENSION], not yet of unit length."""
    return _embed(words, weights, pieces, _usual_spelling())

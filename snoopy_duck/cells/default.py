"""The default cell embedder: for each word, hashed letter n-grams beside WordLlama's vectors; summed by weight."""

from __future__ import annotations

import functools
import importlib.util
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from safetensors.numpy import load_file

from snoopy_duck.cells.hashing import SEED, HashMap, absorb, finish, hash_strings, look_up
from snoopy_duck.cells.kernel import Array, compiled, kernel
from snoopy_duck.cells.normalize import SPACE, decode, normalize
from snoopy_duck.cells.words import MONTH, PLAIN, Words
from snoopy_duck.errors import MissingExtra

TAU = 0.7
SPELLING, MEANING = 160, 96  # dimensions
DIMENSION = SPELLING + MEANING
_SPELLING_SHARE = 0.6  # of a word vector's squared length
_LONGEST_PIECE = 24  # bytes
_INNER = np.uint64(0x51ED270B9F3A6C85)  # tells a piece inside a word from the same letters at its start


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
def _add_spelling(letters: Array, size: int, out: Array) -> None:
    """Count the word's letter pairs and triples, its two ends included, into signed buckets."""
    older, old = np.int64(0), np.int64(SPACE)
    at = 0
    while at <= size:
        point, width = decode(letters, at) if at < size else (np.int64(SPACE), 1)
        pair = absorb(absorb(SEED, old), point)
        for gram in range(2 if older else 1):
            code = np.int64(finish(absorb(pair, older) if gram else pair) >> np.uint64(32))
            out[(code >> 1) % SPELLING] += 1.0 if code & 1 else -1.0
        older, old = old, point
        at += width


@compiled
def _add_meaning(letters: Array, size: int, pieces: Pieces, out: Array) -> None:
    """Sum the vectors of the word's pieces, taking the longest known piece at each step."""
    at = 0
    while at < size:
        state, row, onward = SEED, -1, at + decode(letters, at)[1]
        for end in range(at, min(at + _LONGEST_PIECE, size)):
            state = absorb(state, letters[end])
            found = look_up(pieces.rows, finish(state) ^ _INNER if at or letters[0] >= 0xE0 else finish(state))
            if found >= 0:
                row, onward = found, end + 1
        if row >= 0:
            scale, code = pieces.scales[row], pieces.codes[row]
            for j in range(MEANING):
                out[j] += scale * np.float32(code[j])
        at = onward


@compiled
def add_noise(seed: np.uint64, length: float, out: Array) -> None:
    """Add a vector of the given length that depends on the seed alone, and is unlike any other seed's."""
    step = np.float32(length / np.sqrt(len(out)))
    bits = seed
    for j in range(len(out)):
        if j & 63 == 0:
            bits = finish(absorb(seed, j))
        out[j] += step if (bits >> np.uint64(j & 63)) & np.uint64(1) else -step


@compiled
def _add_unit(vector: Array, length: float, out: Array) -> None:
    total = np.float32(0)
    for j in range(len(vector)):
        total += vector[j] * vector[j]
    if total > 0:
        scale = np.float32(length / np.sqrt(total))
        for j in range(len(vector)):
            out[j] += scale * vector[j]


@kernel
def embed_words(words: Words, weights: Array, pieces: Pieces) -> Array:
    """float32 [values, DIMENSION], not yet of unit length."""
    out = np.zeros((len(words.offsets) - 1, DIMENSION), np.float32)
    spelling, meaning = np.empty(SPELLING, np.float32), np.empty(MEANING, np.float32)
    letters = np.empty(256, np.uint8)
    for i in range(len(out)):
        for w in range(words.offsets[i], words.offsets[i + 1]):
            if words.kind[w] != PLAIN and words.kind[w] != MONTH:
                # The guard compares numbers. At full weight they would drown the words that tell values apart.
                add_noise(words.hash[w], 0.5 * weights[w], out[i])
                continue
            if words.stop[w] - words.start[w] > len(letters):
                letters = np.empty(words.stop[w] - words.start[w], np.uint8)
            size = 0
            for at in range(words.start[w], words.stop[w]):
                if words.data[at] != SPACE:
                    letters[size] = words.data[at]
                    size += 1
            spelling[:] = 0
            meaning[:] = 0
            _add_spelling(letters, size, spelling)
            _add_meaning(letters, size, pieces, meaning)
            _add_unit(spelling, weights[w] * np.sqrt(_SPELLING_SHARE), out[i, :SPELLING])
            _add_unit(meaning, weights[w] * np.sqrt(1 - _SPELLING_SHARE), out[i, SPELLING:])
    return out

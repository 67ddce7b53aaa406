"""The words of two columns' names, and what is known of each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.hashing import hash_strings
from snoopy_duck.cells.kinds.values import read_cells
from snoopy_duck.cells.vectors.default import load_pieces
from snoopy_duck.cells.vectors.lexicon import FILLER, GENERIC, NAME, PLAIN
from snoopy_duck.cells.vectors.words import Words, split
from snoopy_duck.kernels import Array, Utf8, offsets_of, owners_of, ranges

MOST_LETTERS = 64  # of a word that are compared
MOST_INITIALS = 5  # words that an acronym stands for
_MOST_PARTS = 3  # words that are written as one
_CROWD = 10
_ASIDE = r"(?s)(\S)(?:\s*[(\[;]|[,:]\s|\s[-–—]\s).*"

# Words that say what sort of thing a name names, beyond the lexicon's. Two lists often differ in them.
_SORTS = """
    administration agency authority board bureau commission committee council directorate ministry office organization
    secretariat service services society foundation federation trust fund alliance movement
    enterprises industries partners holding
    mall plaza shopping market building tower hall house complex pavilion coliseum amphitheater amphitheatre auditorium
    ground grounds oval ballpark campus clinic infirmary medical church cathedral chapel temple monument statue
    line railway railroad branch route
    championship championships tournament cup trophy open classic invitational masters games series stakes handicap
    division award awards prize medal election elections
    kingdom empire state states dynasty sultanate emirate khanate duchy principality colony territory people city
    channel television tv radio network journal review quarterly newspaper novel book
    king queen prince princess duke duchess count countess earl baron lord lady sir margrave emperor
    bishop archbishop cardinal priest dean pope patriarch politician
"""


class Vocabulary(NamedTuple):
    """The distinct words of both columns."""

    text: Array  # of str
    letters: Array
    head: Array  # uint64: the first bytes, the very first lowest
    last: Array  # the last byte
    role: Array
    kind: Array
    counts: Array  # [2, words]: how often each column holds it
    rarity: Array  # 1 if one value holds it, towards 0 if all of either column's do
    sound: Array  # a hash that transliterations share
    crowded: Array  # bool: one letter parts it from many right words, as in a list of call signs
    known: Array  # bool: common enough in the language to be one of WordLlama's pieces
    hash: Array


class Side(NamedTuple):
    """Value i of a column has the words `offsets[i]:offsets[i + 1]`."""

    offsets: Array
    word: Array  # its row in the vocabulary
    aside: Array  # bool: in brackets or after a comma, where it qualifies the name
    joined: Array  # [_MOST_PARTS - 1, words]: the word that it makes with the next one, or two; or -1
    initials: Array  # as `head`: its first letter and those of the next words, fillers apart

    def places(self, values: Array) -> tuple[Array, Array]:
        """Where the words of these values are, and for each the place of its value in `values`."""
        starts, stops = self.offsets[values], self.offsets[values + 1]
        return ranges(starts, stops), owners_of(offsets_of(stops - starts))


class Wording(NamedTuple):
    vocabulary: Vocabulary
    left: Side
    right: Side


def wording_of(values: tuple[pa.Array, pa.Array], spellings: tuple[pa.Array, pa.Array]) -> Wording:
    """For each column its distinct values, and a spelling of each."""
    words = split(pa.concat_arrays(values))
    hashes, firsts, word = np.unique(words.hash, return_index=True, return_inverse=True)
    word, lefts = word.astype(np.int32), len(values[0])
    middle = words.offsets[lefts]
    counts = np.stack([np.bincount(part, minlength=len(hashes)) for part in (word[:middle], word[middle:])])
    # The added sizes keep small columns, whose counts say little, near equal weights.
    commonness = np.log(np.maximum(counts, 1)) / np.log(np.array([[len(side) + 100] for side in values]))
    role, start, size = words.role[firsts], words.start[firsts], (words.stop - words.start)[firsts]
    role[(role == NAME) & np.isin(hashes, hash_strings(_SORTS.split()))] = GENERIC
    most = np.select([role == FILLER, role == GENERIC], [0.2, 0.5], 1)
    text = _runs(words, 0, 1).take(firsts)
    head = np.zeros(len(hashes), np.uint64)
    for at in range(MOST_INITIALS):
        head |= (words.data[start + np.minimum(at, size)] * (at < size)).astype(np.uint64) << np.uint64(8 * at)
    vocabulary = Vocabulary(
        pc.utf8_slice_codeunits(text, 0, MOST_LETTERS).to_numpy(zero_copy_only=False),
        pc.utf8_length(text).to_numpy(),
        head,
        words.data[start + size - 1],
        role,
        words.kind[firsts],
        counts,
        np.clip(1 - commonness.max(axis=0), 0.05, most).astype(np.float32),
        _sounds(text),
        _crowded(head, size, counts[1] > 0),
        _rows(load_pieces().rows.keys, hashes) >= 0,
        hashes,
    )
    aside, joined, initials = _asides(words, pa.concat_arrays(spellings)), _joined(words, hashes), _initials(words)
    return Wording(
        vocabulary,
        *(
            Side(offsets, word, aside, joined, initials)
            for offsets in (words.offsets[: lefts + 1], words.offsets[lefts:])
        ),
    )


def _rows(known: Array, hashes: Array) -> Array:
    """Where each hash stands in `known`, or -1."""
    return pc.index_in(hashes, pa.array(known)).fill_null(-1).to_numpy()


def _sounds(text: pa.Array) -> Array:
    """Ethylamphetamine sounds as Etilamfetamine, and Ilissiakos as Ilysiakos."""
    for spelt, said in ("ph", "f"), ("ou", "u"), ("ks", "x"):
        text = pc.replace_substring(text, spelt, said)
    offsets, data = Utf8.of(text)
    data = np.frombuffer(data[: offsets[-1]].tobytes().translate(bytes.maketrans(b"yjcqzw", b"iikksv")), np.uint8)
    heard = (data != ord("h")) & (data != np.roll(data, 1))
    heard[offsets[:-1]] = True
    return hash_strings(Utf8(offsets_of(heard)[offsets], data[heard]).to_arrow())


def _crowded(head: Array, size: Array, on_right: Array) -> Array:
    short, neighbours = np.flatnonzero(size <= MOST_INITIALS), np.zeros(len(head))
    for at in range(MOST_INITIALS):
        some = short[size[short] > at]
        alike = np.unique(head[some] | np.uint64(0xFF << 8 * at), return_inverse=True)[1]
        neighbours[some] += np.bincount(alike, on_right[some])[alike] - on_right[some]
    return neighbours >= _CROWD


def _runs(words: Words, first: int, count: int) -> pa.Array:
    """The text of each `count` words from the `first` on, written as one."""
    return Utf8(np.append(words.start, words.stop[-1:])[first::count].copy(), words.data).to_arrow()


def _following(words: Words) -> Array:
    """How many words follow each in its value."""
    return words.offsets[1:][owners_of(words.offsets)] - np.arange(len(words.hash)) - 1


def _asides(words: Words, spellings: pa.Array) -> Array:
    names = pc.replace_substring_regex(spellings, _ASIDE, r"\1")
    cut = np.flatnonzero(pc.not_equal(names, spellings))
    kept = np.maximum(np.diff(split(read_cells(names.take(cut)).values).offsets), 1)
    aside, stops = np.zeros(len(words.hash), np.bool_), words.offsets[cut + 1]
    aside[ranges(np.minimum(words.offsets[cut] + kept, stops), stops)] = True
    return aside


def _joined(words: Words, hashes: Array) -> Array:
    runs = np.zeros((_MOST_PARTS - 1, len(words.hash)), np.uint64)
    for count in range(2, _MOST_PARTS + 1):
        for first in range(min(count, len(words.hash))):
            found = hash_strings(_runs(words, first, count))
            runs[count - 2, first::count][: len(found)] = found
    joined = _rows(hashes, runs.ravel()).reshape(runs.shape)
    return np.where(np.arange(1, _MOST_PARTS)[:, None] <= _following(words), joined, -1)


def _initials(words: Words) -> Array:
    telling = np.flatnonzero((words.role != FILLER) & (words.kind == PLAIN))
    value, letter = owners_of(words.offsets)[telling], words.data[words.start[telling]].astype(np.uint64)
    packed = letter.copy()
    for at in range(1, MOST_INITIALS):
        packed[:-at] |= (letter[at:] * (value[at:] == value[:-at])) << np.uint64(8 * at)
    initials = np.zeros(len(words.hash), np.uint64)
    initials[telling] = packed
    return initials

"""Which words of two values stand for each other."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import OSA, Prefix
from rapidfuzz.process import cpdist

from snoopy_duck.cells.vectors.lexicon import CONTRAST, NAME, PLAIN
from snoopy_duck.joins.partners.vocabulary import MOST_INITIALS, MOST_LETTERS, Side, Vocabulary, Wording
from snoopy_duck.kernels import Array, offsets_of, owners_of, ranges

# How a word is paired with one of the other value. AKIN is a stem, an initial or a looser spelling; RESPELT is an
# acronym or another transliteration.
UNPAIRED, AKIN, TYPO, RESPELT, SAME = range(5)

_MOST_WORDS = 64  # of a value that are paired; any further word stays unpaired
_AT_ONCE = 1 << 20  # pairs of words


class _Open(NamedTuple):
    """One side's words in a batch of pairs."""

    side: Side
    place: Array
    pair: Array
    word: Array
    state: Array


def pair_words(wording: Wording, lefts: Array, rights: Array) -> tuple[Array, Array]:
    """How each word of the left values `lefts` is paired in `rights`, and the reverse; in the order of `places`."""
    ours, theirs = (
        np.minimum(side.offsets[values + 1] - side.offsets[values], _MOST_WORDS)
        for side, values in ((wording.left, lefts), (wording.right, rights))
    )
    cuts = np.flatnonzero(np.diff(np.cumsum(ours * theirs) // _AT_ONCE)) + 1
    parts = [_pair(wording, *some) for some in zip(np.split(lefts, cuts), np.split(rights, cuts), strict=True)]
    mine, yours = map(np.concatenate, zip(*parts, strict=True))
    return mine, yours


def _pair(wording: Wording, lefts: Array, rights: Array) -> tuple[Array, Array]:
    def opened(side: Side, values: Array) -> tuple[_Open, Array]:
        place, pair = side.places(values)
        words = _Open(side, place, pair, side.word[place], np.zeros(len(place), np.uint8))
        return words, np.flatnonzero(place - side.offsets[values][pair] < _MOST_WORDS)

    (ours, mine), (theirs, yours), words = (
        opened(wording.left, lefts),
        opened(wording.right, rights),
        wording.vocabulary,
    )
    bounds = offsets_of(np.bincount(theirs.pair[yours], minlength=len(lefts)))
    starts, stops = bounds[ours.pair[mine]], bounds[ours.pair[mine] + 1]
    a, b = np.repeat(mine, stops - starts), yours[ranges(starts, stops)]
    same = ours.word[a] == theirs.word[b]
    ours.state[a[same]] = theirs.state[b[same]] = SAME
    for one, x, other, y in ((ours, a, theirs, b), (theirs, b, ours, a)):
        free = np.flatnonzero(one.state[x] != SAME)
        _pair_runs(words, one, x[free], other, y[free])
    plain = (words.kind == PLAIN) & (words.role != CONTRAST)
    free = ((ours.state < TYPO) & plain[ours.word])[a] & ((theirs.state < TYPO) & plain[theirs.word])[b]
    a, b = a[free], b[free]
    likeness = _likeness(words, ours.word[a], theirs.word[b])
    for state in (AKIN, TYPO, RESPELT):
        ours.state[a[likeness == state]] = theirs.state[b[likeness == state]] = state
    return ours.state, theirs.state


def _pair_runs(words: Vocabulary, one: _Open, x: Array, other: _Open, y: Array) -> None:
    """Pair a word with the several that it stands for: "mirwais" with "mir wais", "dr" with "democratic republic"."""
    word, place = one.word[x], other.place[y]
    for more, joined in enumerate(other.side.joined, 1):
        hit = np.flatnonzero(joined[place] == word)
        one.state[x[hit]] = other.state[ranges(y[hit], y[hit] + more + 1)] = SAME
    size = words.letters[word]
    hit = np.flatnonzero((size > 1) & (size <= MOST_INITIALS) & (other.state[y] != SAME))
    mask = (np.uint64(1) << (8 * size[hit]).astype(np.uint64)) - np.uint64(1)
    hit = hit[other.side.initials[place[hit]] & mask == words.head[word[hit]]]
    telling = np.flatnonzero(other.side.initials[other.place]) if len(hit) else hit
    first = np.searchsorted(telling, y[hit])
    spelt, owner = telling[ranges(first, first + size[hit])], owners_of(offsets_of(size[hit]))
    unused = np.bincount(owner, other.state[spelt] == SAME, len(hit)) == 0
    one.state[x[hit[unused]]] = other.state[spelt[unused[owner]]] = RESPELT


def _likeness(words: Vocabulary, ours: Array, theirs: Array) -> Array:
    """How two words that differ are paired."""
    states, differing = np.zeros(len(ours), np.uint8), words.head[ours] ^ words.head[theirs]
    sounded = np.flatnonzero(words.sound[ours] == words.sound[theirs])
    one, other = ours[sounded], theirs[sounded]
    long_enough = np.minimum(words.letters[one], words.letters[other]) >= 5
    sounded = sounded[long_enough & ~(words.known[one] & words.known[other])]
    near = (differing & np.uint64(0xFF) == 0) | (differing & np.uint64(0xFF00) == 0)
    near = np.flatnonzero(near | (words.last[ours] == words.last[theirs]))
    ours, theirs = ours[near], theirs[near]
    one, other = words.text[ours], words.text[theirs]
    edits, stem = (cpdist(one, other, scorer=scorer, dtype=np.int32) for scorer in (OSA.distance, Prefix.similarity))
    short, long = np.sort([words.letters[ours], words.letters[theirs]], axis=0)
    comparable = (short >= 3) & (long - short <= 2) & (long <= MOST_LETTERS)
    both_real = np.all([words.known[word] | (words.role[word] != NAME) for word in (ours, theirs)], axis=0)
    # A short word with another first letter is more often another word: Gambia and Zambia.
    swapped = words.head[ours].astype(np.uint16) == words.head[theirs].astype(np.uint16).byteswap()
    slip = ((stem > 0) | (long >= 8) | swapped) & ~both_real & (long >= 4)
    typo = comparable & slip & (edits <= 1 + (short >= 10))
    akin = (comparable & (3 * edits <= long)) | (stem == short) | (stem >= 4)
    by_chance = words.crowded[ours] & (short == long)
    states[near] = np.select([by_chance, typo, akin], [UNPAIRED, TYPO, AKIN], UNPAIRED)
    states[sounded] = RESPELT
    return states

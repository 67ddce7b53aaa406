"""What each value of a pair has in common with the other, and what it has left over."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from snoopy_duck.cells.hashing import hash_strings
from snoopy_duck.cells.vectors.lexicon import CONTRAST, FILLER, GENERIC, GIVEN, LETTER, MONTH, NAME, NUMBER, PLAIN
from snoopy_duck.joins.partners.candidates import SpellingCandidates, ranks
from snoopy_duck.joins.partners.columns import Column
from snoopy_duck.joins.partners.vocabulary import Side, Vocabulary, Wording
from snoopy_duck.joins.partners.words import AKIN, RESPELT, SAME, TYPO, UNPAIRED
from snoopy_duck.kernels import Array, owners_of

_LIKELY = 0.55  # the fit of the pairs that habits are learned from
_HABIT = 0.5  # a word that is left out so often tells nothing
_WAYS = """
    st avenue road boulevard drive dr lane highway parkway square court ct place pl way close crescent terrace grove
    gardens mews row circle trail
"""


class Facts(NamedTuple):
    """For each pair, of the words of one of its values. A weight is a sum of rarities."""

    words: Array
    weight: Array
    longest: Array  # the letters of its longest word
    opening: Array  # the first byte
    # The paired words.
    shared: Array  # their count, fillers apart
    paired: Array
    rarest_paired: Array
    unknown_paired: Array  # the weight of those that are no common words of the language
    own: Array  # bool: one of those is long, and in one right value only
    typos: Array
    respelt: Array
    explained: Array  # uint64: a bit for each, fillers and numbers apart
    first_paired: Array  # bool, of the words that are no fillers and no asides
    last_paired: Array
    # The others.
    differing: Array  # uint64: a bit for each
    misspelt: Array  # bool: one that is not the same is no common word, and so may hold a typo
    akin: Array
    left_over: Array  # the count of the unpaired, fillers apart
    lost: Array  # their weight, less what is habit
    lost_aside: Array
    heaviest: Array
    heaviest_word: Array  # -1 for none
    parting: Array  # the most that one of them parts right values: see `_parting`
    # Whether there is one of a role.
    names: Array
    names_aside: Array
    code_aside: Array  # two letters at the very end, as a state's
    ways: Array  # "Street" or "Avenue", in a value with a number
    contrasts: Array
    letters: Array
    codes: Array
    given_names: Array


class DescribedPairs(NamedTuple):
    """Candidates with their facts."""

    found: SpellingCandidates
    words: Vocabulary
    ours: Facts
    theirs: Facts
    best: Array  # bool: fits its left key best
    likely: Array  # bool: and well enough to learn from
    swap_habit: Array  # bool: other likely pairs swap the same two words

    def usual(self, marked: Array) -> float:
        """The share of the likely pairs that are marked. A few pairs show nothing."""
        return float((marked & self.likely).sum() / (self.likely.sum() + 5))


def describe(found: SpellingCandidates, wording: Wording, left: Column, right: Column) -> DescribedPairs:
    words, best, parting = wording.vocabulary, ranks(found.left) == 0, _parting(wording)
    likely = best & (found.fit > _LIKELY)
    ours = _facts(words, wording.left, left.value[found.left], found.left_states, likely, parting)
    theirs = _facts(words, wording.right, right.value[found.right], found.right_states, likely, parting)
    swap = np.unique(ours.heaviest_word * np.int64(len(words.hash) + 1) + theirs.heaviest_word, return_inverse=True)[1]
    habit = (np.bincount(swap, likely)[swap] - likely >= 3) & (
        np.minimum(ours.heaviest_word, theirs.heaviest_word) >= 0
    )
    return DescribedPairs(found, words, ours, theirs, best, likely, habit)


def _parting(wording: Wording) -> Array:
    """For each word, the share of its right values that differ from another right value in this word alone.

    The right values are taken to be different things, so they show which words tell things apart.
    """
    words, offsets = wording.vocabulary, wording.right.offsets
    word = wording.right.word[offsets[0] :]
    code = words.hash[word] * (words.role[word] != FILLER)
    rest = np.add.reduceat(code, offsets[:-1] - offsets[0])[owners_of(offsets)] - code
    alike = pc.dictionary_encode(rest).indices.to_numpy()
    parted = (np.bincount(alike)[alike] > 1) & (rest != 0) & (code != 0)
    return (np.bincount(word, parted, len(words.hash)) / (words.counts[1] + 1)).astype(np.float32)


def _facts(words: Vocabulary, side: Side, values: Array, state: Array, likely: Array, parting: Array) -> Facts:
    place, pair = side.places(values)
    word, aside, at = side.word[place], side.aside[place], place - side.offsets[values][pair]
    starts = np.flatnonzero(at == 0)
    role, kind, weight, size = words.role[word], words.kind[word], words.rarity[word], words.letters[word]
    way = _among(words, _WAYS)[word]
    role[:-1][way[1:] & (at[1:] > 0) & (role[:-1] == GENERIC)] = NAME  # Station Road
    role[way & (at == 0) & (role == GENERIC)] = NAME  # D.R. Congo
    paired, unpaired, unknown = state >= TYPO, state == UNPAIRED, ~words.known[word] & (kind == PLAIN)

    def total(amounts: Array) -> Array:
        return np.add.reduceat(amounts, starts, dtype=np.float32)

    def most(amounts: Array) -> Array:
        return np.maximum.reduceat(amounts, starts)

    def bits(marked: Array) -> Array:
        return np.bitwise_or.reduceat(marked.astype(np.uint64) << at.astype(np.uint64), starts)

    # The other column may leave a word out as a habit, as one does with "Airport". Once is no habit.
    seen, dropped = (np.bincount(word[likely[pair] & some], minlength=len(words.role)) for some in (True, unpaired))
    needed = (1 - np.maximum(dropped - 1, 0) / (seen + 3)).astype(np.float32)[word]
    lost, named = weight * needed * unpaired, ((role == NAME) | (role == GIVEN)) & unpaired & (needed > _HABIT)
    heaviest, numbered, in_name = most(lost), most(kind == NUMBER)[pair], (role != FILLER) & ~aside
    # The lexicon reads NE as a direction, and CO and MT as whole words.
    state_code = aside & (at == most(at)[pair]) & ((size == 2) | _among(words, "company mount")[word])
    return Facts(
        words=most(at) + 1,
        weight=total(weight),
        longest=most(size),
        opening=words.head[word[starts]].astype(np.uint8),
        shared=total(paired & (role != FILLER)),
        paired=total(weight * paired),
        rarest_paired=most(weight * paired),
        unknown_paired=total(weight * (paired & unknown)),
        own=most(paired & unknown & (size > 4) & (words.counts[1, word] <= 1)),
        typos=total(weight * (state == TYPO)),
        respelt=total(weight * (state == RESPELT)),
        explained=bits(paired & (role != FILLER) & ((kind == PLAIN) | (kind == MONTH))),
        first_paired=most(in_name * (2 * (at.max() - at) + ~unpaired)) % 2 == 1,
        last_paired=most(in_name * (2 * at + ~unpaired)) % 2 == 1,
        differing=bits(~paired),
        misspelt=most((state != SAME) & unknown & (role == NAME)),
        akin=total(weight * (state == AKIN)),
        left_over=total(unpaired & (role != FILLER)),
        lost=total(lost * ~aside),
        lost_aside=total(lost * aside),
        heaviest=heaviest,
        heaviest_word=most(np.where(unpaired & (lost == heaviest[pair]), word, -1)),
        parting=most(unpaired * parting[word]),
        names=most(named & ~aside),
        names_aside=most(named & aside),
        code_aside=most(~paired & state_code),
        ways=most(~paired & numbered & way),
        contrasts=most(~paired & (role == CONTRAST) & ~state_code),
        letters=most(unpaired & (role == LETTER)),
        codes=most(~paired & ((numbered & (size <= 3)) | (kind == MONTH)) | (unpaired & (role == LETTER))),
        # Mary is not Mark, but Mohamed is Mohammed.
        given_names=most((role == GIVEN) & (unpaired | ((state == AKIN) & (size <= 5)))),
    )


def _among(words: Vocabulary, some: str) -> Array:
    return np.isin(words.hash, hash_strings(some.split()))

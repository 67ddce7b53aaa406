"""For each name that spelling left unmatched, the right names nearest to it in meaning and in sound."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.hashing import hash_strings
from snoopy_duck.cells.kinds.normalize import normalize
from snoopy_duck.cells.text import TEXT
from snoopy_duck.cells.vectors.default import SPELLING
from snoopy_duck.cells.vectors.embedder import Embedder, spread, unit_vectors
from snoopy_duck.cells.vectors.encoder import Encoder
from snoopy_duck.cells.vectors.lexicon import NUMBER, SIGN
from snoopy_duck.cells.vectors.words import Words, guards, split
from snoopy_duck.joins.partners.columns import Column, salt
from snoopy_duck.kernels import Array, Utf8, offsets_of, owners_of, ranges

CANDIDATES = 6
SOUND = 0.7  # its weight beside meaning, in a gap
_PRODUCTS = 1 << 22  # held at a time
# Made-up words. A model puts all the names that it does not know close together, and close to these.
_DECOYS = (
    "kalumba,tiravo,nokuri,banseli,morvani,chakoto,welanu,sundiri,garmek,oshani,pelukan,zhorin,"
    "dravik,hunnersby,marlotte,quenby,yatomi,ibanzu,lesketh,avaro"
)


class Names(NamedTuple):
    """Keys of a column that can match by nearness, sorted by group."""

    key: Array
    group: Array
    guard: Array
    words: Words
    meaning: Array  # float32 unit vectors, from the embedder
    sound: Array  # float32 unit vectors, of the spelling in Latin letters
    latin: Array  # bool: it is written in them


class MeaningCandidates(NamedTuple):
    """[left keys, CANDIDATES], nearest first. Gaps are 0 between equal vectors, and about 1 between unrelated ones."""

    left: Array  # [left keys]
    right: Array  # keys; -1 for none
    cosine: Array
    meaning: Array  # the gap; infinite for none
    sound: Array
    unknown: Array  # the gap from the pair to the made-up words
    shares_word: Array
    other_script: Array  # one of the two is in Latin letters, and the other is not


def find_candidates(embedder: Embedder, left: Column, right: Column, waiting: Array) -> MeaningCandidates | None:
    """For the left keys `waiting`, within their groups and under the number rule. None if nothing can match."""
    rights = np.flatnonzero(np.isin(right.group, left.group[waiting]))
    ours = _names(embedder, left, waiting[np.isin(left.group[waiting], right.group)])
    if ours is None or (theirs := _names(embedder, right, rights)) is None:
        return None
    scale = 2 / spread(embedder) ** 2
    rows = _nearest(ours, theirs, scale)
    decoys = unit_vectors(embedder, pa.array(_DECOYS.split(","), TEXT)).T
    mine, yours = ((side.meaning @ decoys).max(axis=1) for side in (ours, theirs))
    cosine = np.stack([np.einsum("ij,ij->i", ours.meaning, theirs.meaning[one]) for one in rows.T], axis=1)
    sound = np.stack([np.einsum("ij,ij->i", ours.sound, theirs.sound[one]) for one in rows.T], axis=1)
    return MeaningCandidates(
        ours.key,
        np.where(rows >= 0, theirs.key[rows], -1),
        cosine.clip(max=1),
        np.where(rows >= 0, scale * (1 - cosine).clip(0), np.inf),
        1 - sound,
        scale * (1 - (mine[:, None] + yours[rows]) / 2).clip(0),
        _share_a_word(ours.words, theirs.words, rows),
        ours.latin[:, None] != theirs.latin[rows],
    )


def _names(embedder: Embedder, column: Column, keys: Array) -> Names | None:
    from anyascii import anyascii

    guard = guards(split(column.values), Utf8.of(column.values))
    keys = keys[(guard != hash_strings(column.values))[column.value[keys]]]
    if not len(keys):
        return None
    used, of_key = np.unique(column.value[keys], return_inverse=True)
    values = column.values.take(used)
    meaning = unit_vectors(embedder, values)
    # Аргентина and アルゼンチン sound like Argentina, which helps where the model knows a name only faintly.
    latin = normalize(pa.array([anyascii(value) for value in values.to_pylist()], TEXT))
    sound = Encoder.fit(latin[:0]).encode(latin)[0].vectors()[:, :SPELLING]
    sound /= np.linalg.norm(sound, axis=1, keepdims=True).clip(1e-9)
    order = np.argsort(column.group[keys], kind="stable")
    order = order[np.asarray(meaning.any(axis=1))[of_key[order]]]  # a zero vector matches by equality only
    keys, rows = keys[order], of_key[order]
    values = values.take(rows)
    in_latin = pc.match_substring_regex(values, r"\p{Latin}").to_numpy(zero_copy_only=False)
    names = Names(keys, column.group[keys], guard[used][rows], split(values), meaning[rows], sound[rows], in_latin)
    return names if len(keys) else None


def _nearest(left: Names, right: Names, scale: float) -> Array:
    """[left, CANDIDATES] rows of `right`, -1 for none."""
    found = np.full((len(left.key), CANDIDATES), -1)
    starts, stops = right.group.searchsorted(left.group), right.group.searchsorted(left.group, "right")
    ours, theirs = left.guard ^ salt(left.group), right.guard ^ salt(right.group)
    first = 0
    while first < len(found):
        # Some left names, and all the right names of their groups.
        sizes = stops[first : first + 1024] - starts[first]
        last = first + max(int((sizes * np.arange(1, len(sizes) + 1) <= _PRODUCTS).sum()), 1)
        some, others = slice(first, last), slice(starts[first], stops[last - 1])
        gaps = left.meaning[some] * np.float32(-scale) @ right.meaning[others].T
        gaps -= SOUND * left.sound[some] @ right.sound[others].T
        gaps[ours[some, None] != theirs[others]] = np.inf
        for place in range(min(CANDIDATES, gaps.shape[1])):
            best = np.arange(len(gaps)), gaps.argmin(axis=1)
            found[some, place] = np.where(np.isfinite(gaps[best]), best[1] + others.start, -1)
            gaps[best] = np.inf
        first = last
    return found


def _share_a_word(left: Words, right: Words, rows: Array) -> Array:
    """Numbers aside, since every pair has the same."""
    held = (right.hash ^ salt(owners_of(right.offsets)))[~np.isin(right.kind, (NUMBER, SIGN))]
    lefts = np.repeat(np.arange(len(rows)), CANDIDATES)
    starts, stops = left.offsets[lefts], left.offsets[lefts + 1]
    pairs = owners_of(offsets_of(stops - starts))
    shared = np.isin(left.hash[ranges(starts, stops)] ^ salt(rows.ravel()[pairs]), held)
    return np.bincount(pairs, shared, rows.size).reshape(rows.shape) > 0

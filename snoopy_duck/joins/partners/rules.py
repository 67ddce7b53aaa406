"""The pairs that are never partners, however many words they share."""

from __future__ import annotations

import numpy as np
from rapidfuzz.distance import Indel
from rapidfuzz.process import cpdist

from snoopy_duck.cells.vectors.default import TAU
from snoopy_duck.cells.vectors.encoder import least_cosine
from snoopy_duck.joins.partners.facts import DescribedPairs
from snoopy_duck.kernels import Array

GOOD_FIT = 0.72
_SOME, _FEW, _MANY = 3, 5, 10  # pairs
_LONG_LIST = 3000  # words, among which one that stands once is rare indeed
_LEAST_TYPO, _SURE_TYPO = 0.55, 0.72  # cosines of values that share nothing but a misspelt word
_USUAL = 0.3  # of the likely pairs
_ALIKE = 0.7
_LONG = 9  # letters of a word that names one thing


def swap_likeness(pairs: DescribedPairs) -> Array:
    """From 0 to 1: how alike in spelling the heaviest words left over on both sides are."""
    ours, theirs, likeness = pairs.ours.heaviest_word, pairs.theirs.heaviest_word, np.zeros(len(pairs.best))
    rows = np.flatnonzero(np.minimum(ours, theirs) >= 0)
    one, other = pairs.words.text[ours[rows]], pairs.words.text[theirs[rows]]
    likeness[rows] = cpdist(one, other, scorer=Indel.normalized_similarity)
    return likeness


def allowed(pairs: DescribedPairs, spelt_right: Array) -> Array:
    """`spelt_right` marks the pairs whose left value is a right value too, in another group."""
    ours, theirs, found = pairs.ours, pairs.theirs, pairs.found
    # A column full of typos vouches for one more, but Gambia is no slip for Zambia, nor Iraq for Iran.
    typo = found.slip & ours.misspelt & (pairs.usual(found.slip) > _USUAL)
    changed = (ours.longest == theirs.longest) & (ours.words + theirs.words == 2)
    typo &= ~(changed & (ours.longest < _LONG) & (ours.opening != theirs.opening))
    typo &= ~(changed & (ours.longest < 5) & ~theirs.misspelt)
    related = (ours.explained > 0) | (ours.differing | theirs.differing == 0)
    related &= (ours.typos + theirs.typos < ours.paired + theirs.paired) | (found.cosine >= _LEAST_TYPO)  # Iran, Iraq
    if (pairs.best & (found.fit > GOOD_FIT)).sum() < _FEW:
        related &= _close(pairs)
    doubted = spelt_right & (found.slip | (ours.typos + ours.akin > 0))
    # A right value that has the very words leaves no chance to one that lacks some: D.R. Congo is not Congo.
    very = ours.left_over + theirs.left_over + ours.typos + ours.akin + theirs.akin == 0
    doubted |= (ours.left_over > 0) & ~typo & (np.bincount(found.left, very | typo)[found.left] > 0)
    return ~_siblings(pairs) & ~doubted & (typo | (related & ~_two_names(pairs) & ~_part_of(pairs)))


def _close(pairs: DescribedPairs) -> Array:
    """All that is taken where nothing shows that the two columns spell things differently."""
    ours, theirs, cosine = pairs.ours, pairs.theirs, pairs.found.cosine
    sure = (ours.typos + theirs.typos < ours.paired + theirs.paired) | (cosine > _SURE_TYPO)
    shared = np.minimum(ours.shared, theirs.shared)
    qualified = (ours.lost + theirs.lost == 0) & (shared >= 2)
    return ((ours.left_over + theirs.left_over == 0) & sure) | qualified | (shared >= 3) | (cosine >= least_cosine(TAU))


def _siblings(pairs: DescribedPairs) -> Array:
    """North and South Korea; Group A and B; Mary and Mark Smith; 31 Park Avenue and Street; Salem, OR and MA."""
    ours, theirs = pairs.ours, pairs.theirs
    roles = "contrasts", "codes", "given_names", "ways", "code_aside"
    siblings = np.any([getattr(ours, role) & getattr(theirs, role) for role in roles], axis=0)
    # B. Novak and Peter Novak.
    initial = (ours.letters & (theirs.names | theirs.names_aside)) | (theirs.letters & (ours.names | ours.names_aside))
    in_place = (ours.differing == theirs.differing) | ~(ours.first_paired | theirs.first_paired)
    return siblings | (initial & in_place) | (initial & (np.minimum(ours.shared, theirs.shared) < 2))


def _vouched(pairs: DescribedPairs, differing: Array) -> Array:
    """Where many pairs differ so, yet share a word that is theirs alone, the columns know things by two names."""
    renamed = differing & pairs.theirs.own
    enough = _SOME if pairs.words.counts[1].sum() >= _LONG_LIST else _MANY
    return renamed & ((renamed & pairs.likely).sum() >= enough)


def _two_names(pairs: DescribedPairs) -> Array:
    """Each has a rare word that the other lacks: Union Pacific and Union Carbide."""
    ours, theirs = pairs.ours, pairs.theirs
    swapped, in_place = ours.names & theirs.names, ours.differing == theirs.differing
    swapped &= (in_place | (np.minimum(ours.unknown_paired, theirs.unknown_paired) == 0)) & ~_vouched(pairs, swapped)
    swapped |= ours.names_aside & theirs.names_aside & in_place
    long = np.minimum(pairs.words.letters[ours.heaviest_word], pairs.words.letters[theirs.heaviest_word]) > 5
    return swapped & ~pairs.swap_habit & ~(long & (swap_likeness(pairs) > _ALIKE))


def _part_of(pairs: DescribedPairs) -> Array:
    """Virginia and West Virginia. Guinea and Guinea-Bissau, unless one column's names are longer as a rule."""
    ours, theirs = pairs.ours, pairs.theirs
    part = (ours.contrasts | theirs.contrasts) & ~(ours.names | theirs.names | ours.names_aside | theirs.names_aside)
    for short, long in (ours, theirs), (theirs, ours):
        if pairs.usual(long.names & (short.left_over == 0)) < _USUAL:
            head = long.names & (short.words == 1) & (short.longest < _LONG)
            part |= head & ~_vouched(pairs, head)
    return part

import itertools
import random

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from snoopy_duck.cells.kinds.normalize import normalize
from snoopy_duck.cells.vectors.default import DIMENSION, TAU
from snoopy_duck.cells.vectors.encoder import Encoder, least_cosine
from snoopy_duck.cells.vectors.words import split


def values(cells):
    return normalize(pa.array(cells, pa.large_string()))


def matches(left, right, lake=None):
    """Which left cells match which right cells, with word weights from `lake`, else from the right cells."""
    encoder = Encoder.fit(values(lake or right))
    ours, theirs = (encoder.encode(values(cells))[0] for cells in (left, right))
    near = ours.vectors() @ theirs.vectors().T >= least_cosine(TAU)
    return (near & (ours.guard[:, None] == theirs.guard)) | (ours.hash[:, None] == theirs.hash)


@pytest.mark.parametrize(
    "pair",
    [
        "Chicago|Chicgo",
        "Philadelphia|Philadelpia",
        "Microsoft|Micorsoft",
        "San Francisco|San Fransisco",
        "Санкт-Петербург|Санкт-Петербур",
        "Smith, John|John Smith",
        "Mike Jordan|Michael Jordan",
        "John F. Kennedy|John Kennedy",
        "Heathrow|Heathrow Airport",
        "Denver Intl|Denver International Airport",
        "Apple|Apple Inc.",
        "St. Louis|Saint Louis",
        "123 N Main St|123 North Main Street",
        "U.S.A.|United States",
        "Johnson & Johnson|Johnson and Johnson",
        "Rocky II|Rocky 2",
        "3rd Avenue|Third Ave",
        "5 June 2010|Jun 5, 2010",
        "Lasix 40mg|LASIX 40 MG",
        "北京首都国际机场|北京首都国际机场站",
    ],
)
def test_variants_match_in_a_tiny_lake(pair):
    left, right = pair.split("|")
    assert matches([left], [right]).all()


@pytest.mark.parametrize(
    "pair",
    [
        "North Korea|South Korea",
        "Virginia|West Virginia",
        "Niger|Nigeria",
        "Austria|Australia",
        "Slovakia|Slovenia",
        "Iran|Iraq",
        "US|UK",
        "World Aquatics Championships Men's Freestyle Relay|World Aquatics Championships Women's Freestyle Relay",
        "Group A|Group B",
        "FIFA World Cup qualification Group A|FIFA World Cup qualification Group B",
        "Henry I|Henry V",
        "Henry I of England|Henry V of England",
        "Henry II|Henry III",
        "June 5|July 5",
        "LA 40 TABLET|LA 80 TABLET",
        "SKU 10432|SKU 10423",
        "N123AB|N123AC",
        "Leahy|Frank Leahy",
        "Andrew Pattison|Adam Pattison",
        "Boston College|Boston University",
        "C|C++",
        "A+|A-",
        "Hotel ★★★|Hotel ★★★★",
        "北京市第一中学|北京市第二中学",
        "1 2|1/2",
        "2nd|2 3",
    ],
)
def test_siblings_do_not_match(pair):
    left, right = pair.split("|")
    assert not matches([left], [right]).any()
    assert not matches([left], [right], lake=[left, right]).any()


def test_other_people_with_the_same_names_do_not_match():
    given_names = ["Adam", "Andrew", "Maria", "Priya", "Wei", "Olga", "Kwame", "Fatima", "Lars", "Yuki"]
    surnames = ["Smith", "Garcia", "Patel", "Chen", "Ivanova", "Mensah", "Khan", "Larsen", "Sato", "Okafor", "Rossi"]
    people = [" ".join(pair) for pair in itertools.product(given_names, surnames)]
    random.Random(0).shuffle(people)
    assert not matches(people[:40], people[40:]).any()


def test_a_word_that_most_of_the_lake_holds_counts_little():
    lake = [f"{''.join(letters)}ton Lighthouse" for letters in itertools.product("bcdfghklm", "aeiou", "lmnrs")]
    assert matches(["Pemaquid"], ["Pemaquid Lighthouse"], lake).all()
    assert not matches(["Pemaquid"], ["Pemaquid Lighthouse"]).any()


def test_words_are_read_through_the_lexicon():
    words = split(values(["U.K. 21st Intl", "V. I. Lenin", "東京都"]))
    read = [words.data[start:stop].tobytes().decode() for start, stop in zip(words.start, words.stop, strict=True)]
    assert read == ["united", "kingdom", "21", "international", "vi", "lenin", "東京", "京都"]
    assert words.offsets.tolist() == [0, 4, 6, 8]


@settings(derandomize=True, deadline=None, max_examples=100, database=None)
@given(st.lists(st.text(max_size=30) | st.sampled_from(["uk", "uae", "&", "x" * 3000]), min_size=1, max_size=10))
def test_any_text_gets_a_unit_vector_of_its_own(cells):
    encoder = Encoder.fit(values(cells))
    vectors = encoder.encode(values(cells))[0].vectors()
    assert vectors.shape == (len(cells), DIMENSION)
    np.testing.assert_allclose(np.linalg.norm(vectors, axis=1), 1, atol=1e-5)
    np.testing.assert_array_equal(encoder.encode(values(cells[::-1]))[0].vectors()[::-1], vectors)

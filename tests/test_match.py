import itertools
import random

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from snoopy_duck import match
from snoopy_duck.cells.kinds.normalize import normalize
from snoopy_duck.errors import BadArgument
from snoopy_duck.joins.partners.match import matching
from snoopy_duck.search.schemas import MATCHES

pytestmark = pytest.mark.filterwarnings("ignore:The (left|right) column is read")

_rng = random.Random(0)
TOWNS = sorted(
    {"".join(_rng.choice("bdgklmprtv") + _rng.choice("aeiou") for _ in range(4)).title() for _ in range(300)}
)


def pairs(left, right, **options):
    return [(row["left_value"], row["right_value"]) for row in match(left, right, **options).to_pylist()]


def test_a_row_for_each_spelling_of_the_one_partner():
    found = match(
        ["Paris", "PARIS ", "Paris", "Chicgo", "Oslo", None, " "], ["paris", "Paris", "Chicago", None, ""] * 2
    )
    assert found.schema == MATCHES
    assert [tuple(row.values()) for row in found.to_pylist()] == [
        ("Chicgo", "Chicago", pytest.approx(0.85, abs=0.1)),
        ("PARIS ", "Paris", 1),
        ("PARIS ", "paris", 1),
        ("Paris", "Paris", 1),
        ("Paris", "paris", 1),
    ]


def test_an_equal_value_beats_one_with_the_same_vector():
    assert pairs(["John Smith"], ["Smith, John", "JOHN SMITH"]) == [("John Smith", "JOHN SMITH")]


@pytest.mark.parametrize("strictness", [0, 0.5])
@pytest.mark.parametrize(
    ("value", "rivals"),
    [
        ("Springfield", ["Springfield County", "Springfield Township"]),
        ("J. Smith", ["John Smith", "Jane Smith"]),
        ("Acme", ["Acme Inc", "Acme Ltd"]),
    ],
)
def test_an_ambiguous_value_gets_no_partner(value, rivals, strictness):
    assert pairs([value], rivals[:1], strictness=strictness) == [(value, rivals[0])]
    assert pairs([value], rivals, strictness=strictness) == []


@pytest.mark.parametrize(
    "pair",
    [
        "Boston|Bostn",
        "Berlin|Berlni",
        "Москва|Масква",
        "Wal-Mart|Walmart",
        "Smith, John|John Smith",
        "Denver Intl|Denver International Airport",
        "N. Korea|North Korea",
        "Rocky II|Rocky 2",
        "北京首都国际机场|北京首都机场",
    ],
)
def test_variants_match_both_ways(pair):
    one, other = pair.split("|")
    assert pairs([one], [other, "Lisbon"]) == [(one, other)]
    assert pairs([other], [one, "Lisbon"]) == [(other, one)]


@pytest.mark.parametrize(
    "pair",
    [
        "North Korea|South Korea",
        "Virginia|West Virginia",
        "Niger|Nigeria",
        "Gambia|Zambia",
        "Iran|Iraq",
        "US|UK",
        "Men's 100m Freestyle|Women's 100m Freestyle",
        "World Cup Group A|World Cup Group B",
        "Henry I|Henry V",
        "June 5|July 5",
        "LA 40 TABLET|LA 80 TABLET",
        "SKU-AB-1|SKU-AC-1",
        "Andrew Pattison|Adam Pattison",
        "Mary Smith|Mark Smith",
        "Store 12|Warehouse 12",
    ],
)
def test_siblings_never_match_even_where_all_else_does(pair):
    one, other = pair.split("|")
    assert pairs([one], [other], strictness=0) == []
    found = dict(pairs([one, *TOWNS], [other, *(f"{town} Airport" for town in TOWNS)]))
    assert one not in found
    assert len(found) > 0.95 * len(TOWNS)


def test_an_extra_word_needs_the_columns_to_vouch_for_it():
    assert pairs(["Samoa", *TOWNS], ["American Samoa", *TOWNS]) == [(town, town) for town in TOWNS]
    assert pairs(TOWNS, [f"Greater {town}" for town in TOWNS]) == [(town, f"Greater {town}") for town in TOWNS]


def test_whole_numbers_match_by_equality_only():
    assert pairs(pa.array([42, 10432, -5]), ["42.0", "10423", "5", "No. 10432"]) == [("42", "42.0")]


def test_stricter_gives_a_subset_and_1_gives_equal_values():
    left = [
        *TOWNS[:10],
        *(town[:-2] + town[-1] for town in TOWNS[10:100]),
        *(f"{town} Mill" for town in TOWNS[100:140]),
    ]
    found = [set(pairs(left, TOWNS, strictness=level)) for level in (0, 0.5, 0.9, 1)]
    assert all(strict <= loose for loose, strict in itertools.pairwise(found))
    assert len(found[1]) > 80
    assert found[-1] == {(town, town) for town in TOWNS[:10]}


@pytest.mark.parametrize("strictness", [-0.1, 2, float("nan"), "high", True])
def test_a_bad_strictness_is_refused(strictness):
    with pytest.raises(BadArgument, match="strictness must"):
        match(["a"], ["a"], strictness=strictness)


@pytest.mark.parametrize(
    ("left", "right"), [([], ["a"]), (["a"], []), ([None], [None]), (["--"], ["--"]), (["a"], ["z"])]
)
def test_nothing_to_match_gives_no_rows(left, right):
    assert match(left, right) == MATCHES.empty_table()


def test_long_values_and_many_slices():
    long = " ".join(TOWNS[:100])
    names = [f"{one} {other}" for one, other in itertools.combinations(TOWNS[:80], 2)]
    assert pairs([long + " Inc"], [long, "x" * 5000]) == [(long + " Inc", long)]
    assert pairs([f"{name} Ltd" for name in names], names) == [(f"{name} Ltd", name) for name in names]


cells = st.lists(st.text(max_size=12) | st.lists(st.sampled_from([*TOWNS[:5], "of", "N", "2", "&"])).map(" ".join))


@settings(max_examples=60)
@given(cells, cells, st.randoms())
def test_order_and_repeats_change_nothing_and_equal_values_win(left, right, rng):
    def value(cell):
        return normalize(pa.array([cell], pa.large_string()))[0].as_py()

    right = right + left[::2]
    found = match(left, right)
    assert match(rng.sample(left * 2, 2 * len(left)), right[::-1]) == found
    partners = {}
    for row in found.to_pylist():
        assert 0 < row["similarity"] <= 1
        partners.setdefault(row["left_value"], set()).add(value(row["right_value"]))
    assert all(len(values) == 1 for values in partners.values())
    assert all(partners[cell] == {value(cell)} for cell in left[::2] if value(cell))


def test_a_lone_typo_finds_its_word_beside_longer_values_that_hold_it():
    right = ["Philadelphia", "New Philadelphia", "Philadelphia Mills", "Philadelphia Heights", *TOWNS]
    assert pairs(["Philadelpia"], right) == [("Philadelpia", "Philadelphia")]


def test_a_lone_typo_finds_its_word_in_a_long_list():
    right = ["Philadelphia", "New Philadelphia", *map(" ".join, itertools.combinations(TOWNS[:250], 2))]
    assert ("Philadelpia", "Philadelphia") in pairs(["Philadelpia", *right[2:5]], right)


def test_a_typo_is_not_looked_for_in_a_name_that_another_group_holds():
    right, groups = ["Springfield", "Springfeld"], {"left_groups": [0], "right_groups": [0, 1]}
    assert not matching(["Springfeld"], right, **groups).pairs


def test_a_name_is_matched_within_its_group():
    left = ["Springfeld", "Springfield", "Salem", "Portland", "Portland"]
    right = ["Springfield", "SPRINGFIELD", "Salem", "Portland"]
    found = matching(left, right, left_groups=[7, 9, 7, -1, 8], right_groups=[7, 9, 9, -1]).pairs
    assert sorted((row["group"], row["left_value"], row["right_value"], row["equal"]) for row in found.to_pylist()) == [
        (7, "Springfeld", "Springfield", False),
        (9, "Springfield", "SPRINGFIELD", True),
    ]

"""Matches by meaning, with a dictionary in place of a model."""

import zlib

import numpy as np
import pytest
from lakes import names, write_csv

import snoopy_duck
from snoopy_duck.joins.partners import meaning_candidates
from snoopy_duck.joins.partners.match import matching
from snoopy_duck.search.matches import synonyms

GERMANY = ["Deutschland", "Германия", "ドイツ"]


class Dictionary:
    """Values with one meaning lie close together; all others lie at right angles."""

    name, tau = "dictionary", 0.3

    def __init__(self, meanings, noise=0.1):
        self.meanings, self.noise, self.seen = {a.lower(): b.lower() for a, b in meanings.items()}, noise, []

    def embed(self, values):
        def direction(text):
            return np.random.default_rng(zlib.crc32(text.encode())).normal(size=64)

        self.seen += values
        return [direction(self.meanings.get(one, one)) + self.noise * direction(f"!{one}") for one in values]


def pairs(left, right, embedder, **options):
    found = snoopy_duck.match(left, right, embedder=embedder, **options)
    return dict(zip(found["left_value"].to_pylist(), found["right_value"].to_pylist(), strict=True))


def translations(count):
    words = names(2 * count)
    return dict(zip(words[:count], words[count:], strict=True))


def test_meaning_adds_to_spelling_and_never_overrules_it():
    embedder = Dictionary(dict.fromkeys([*GERMANY, "France"], "Germany"))
    left, right = [*GERMANY, "Philadelpia", "Peru"], ["Germany", "Philadelphia", "Spain"]
    assert pairs(left, right, embedder) == {**dict.fromkeys(GERMANY, "Germany"), "Philadelpia": "Philadelphia"}
    assert pairs(["FRANCE"], ["France", "Germany"], embedder) == {"FRANCE": "France"}
    assert pairs(left, right, embedder, strictness=1) == {}
    assert pairs(left, [], embedder) == pairs([], right, embedder) == {}


def test_a_sibling_does_not_stand_in_for_a_missing_partner():
    class Siblings(Dictionary):
        def embed(self, values):
            shared = Dictionary({value: family.get(value, value) for value in values}, 0).embed(values)
            return np.array(super().embed(values)) + 2 * np.array(shared)  # a cosine of 0.8 within a family

    truth = translations(40)
    family = {name.lower(): f"family {n // 2}" for n, pair in enumerate(truth.items()) for name in pair}
    kept = dict(list(truth.items())[::2])
    assert pairs(list(truth), list(kept.values()), Siblings(truth)) == kept


def test_within_one_language_spelling_judges_names_that_share_a_word():
    embedder = Dictionary({"Union Pacific": "Union Carbide", "Guinea Bissau": "Guinea"})
    assert pairs(["Union Pacific", "Guinea-Bissau"], ["Union Carbide", "Guinea"], embedder) == {}


def test_the_number_rule_holds():
    embedder = Dictionary({"Gleis 2": "Platform 2", "Gleis 3": "Platform 2"})
    assert pairs(["Gleis 2", "Gleis 3"], ["Platform 2", "Main Hall"], embedder) == {"Gleis 2": "Platform 2"}


@pytest.mark.parametrize(
    "cells", [["ITA", "FRA", "DEU", "ESP"], ["17", "18", "19", "20"], [f"2024-01-0{n}" for n in "1234"]]
)
def test_identifiers_numbers_and_dates_never_reach_the_embedder(cells):
    embedder = Dictionary({})
    assert pairs(cells, cells[:3], embedder) == {cell: cell for cell in cells[:3]}
    assert embedder.seen == []


def test_nor_do_those_among_names():
    embedder = Dictionary({})
    pairs(["Lisbon", "Osaka", "1984", "ann@example.com"], ["Nairobi", "Toronto", "2024-01-01"], embedder)
    assert "lisbon" in embedder.seen
    assert not {"1984", "ann@example.com", "2024-01-01"} & set(embedder.seen)


@pytest.mark.parametrize("products", [1, 50, 1 << 22])
def test_a_name_is_matched_within_its_group(products, monkeypatch):
    monkeypatch.setattr(meaning_candidates, "_PRODUCTS", products)
    truth, rng = translations(60), np.random.default_rng(0)
    ours = rng.integers(7, size=60)
    theirs = np.where(np.arange(60) % 4, ours, ours + 1)
    found = matching(
        list(truth), list(truth.values()), embedder=Dictionary(truth), left_groups=ours, right_groups=theirs
    )
    expected = {(*pair, group) for n, (pair, group) in enumerate(zip(truth.items(), ours, strict=True)) if n % 4}
    assert {
        tuple(row.values()) for row in found.pairs.select(["left_value", "right_value", "group"]).to_pylist()
    } == expected


@pytest.mark.parametrize("comparisons", [1, 1 << 24])
def test_verified_finds_a_column_that_shares_no_word(tmp_path, monkeypatch, comparisons):
    """The column is long, so its embedding is no nearer to the query's than those of the hundred others."""
    monkeypatch.setattr(synonyms, "_COMPARISONS", comparisons)
    words = names(3000)
    truth = dict(zip(words[:20], words[20:40], strict=True))
    write_csv(tmp_path / "lake/long.csv", name=words[20:2000])
    write_csv(tmp_path / "lake/others.csv", **{f"c{n}": [*words[2000 + n :: 100][:9], words[0]] for n in range(100)})
    index = snoopy_duck.build_index(tmp_path / "lake", tmp_path / "index", embedder=Dictionary(truth), steps=0)
    found = index.joinable(list(truth), k=3)
    assert (found["table_name"][0].as_py(), found["joinability"][0].as_py()) == ("long.csv", 1)
    assert found == index.joinable(list(truth), k=3, mode="exact")

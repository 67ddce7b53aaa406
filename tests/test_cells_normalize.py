import unicodedata

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from snoopy_duck.cells.kinds.normalize import normalize

seeded = settings(derandomize=True, deadline=None, max_examples=150, database=None)
any_text = st.lists(st.text(max_size=12) | st.text("abs015 '+-,./:#*$€()&é", max_size=10), max_size=20)


def values(cells):
    result = normalize(pa.array(cells, pa.large_string()))
    result.validate(full=True)
    return result.to_pylist()


@pytest.mark.parametrize(
    "spellings",
    [
        ["São Paulo", "SAO  PAULO", " sao-paulo\t", "Sa\u0303o\u00a0Paulo"],
        ["Straße", "STRASSE"],
        ["Łódź", "Lodz"],
        ["İstanbul", "istanbul"],
        ["ΟΔΌΣ", "οδος"],
        ["Women's", "WOMEN’S", "womens", "Women 's"],
        ["42", "42.0", " 42 ", "４２", "٤٢"],
        ["1,234,567", "1234567"],
        ["-5", "−5", "- 5"],
        ["-$5", "$-5"],
        [".5", "0.5"],
        ["AB+", "ab +"],
        ["O-", "O −"],
        ["Al-Ahly", "Al- Ahly", "Al Ahly"],
        ["SKU-10432", "sku_10432", "SKU #10432"],
        ["ｶﾞｽ", "ガス"],
    ],
)
def test_spellings_of_one_value(spellings):
    assert len(set(values(spellings))) == 1


@pytest.mark.parametrize(
    "cells",
    [
        ["C", "C#", "C++"],
        ["A", "A+", "A-", "A*"],
        ["BBB (stable)", "BBB- (stable)"],
        ["5", "-5", "$5", "€5", "-€5", "5%", "<5"],
        ["1.5", "15", "1,5", "1/5", "1 5"],
        ["1½", "11/2"],
        ["10²", "102"],
        ["1.000", "1"],
        ["007", "7"],
        ["x = y", "x ≠ y"],
        ["カス", "ガス"],
        ["कल", "काल"],
    ],
)
def test_signs_that_carry_meaning_stay(cells):
    assert len(set(values(cells))) == len(cells)


def test_blank_cells_are_no_values_but_na_is():
    assert values([None, "", " \t\n", "\u200b", "--", "?", "NA"]) == [""] * 6 + ["na"]


@seeded
@given(any_text)
def test_a_value_is_its_own_value(cells):
    assert values(values(cells)) == values(cells)


@seeded
@given(any_text, st.sampled_from(["NFC", "NFD"]))
def test_unicode_form_changes_nothing(cells, form):
    assert values([unicodedata.normalize(form, cell) for cell in cells]) == values(cells)


@seeded
@given(any_text)
def test_case_and_spacing_change_nothing(cells):
    assert values([f" {cell.upper().replace(' ', '  ')} " for cell in cells]) == values(cells)


@seeded
@given(any_text)
def test_a_value_does_not_depend_on_its_neighbours(cells):
    assert [values([cell])[0] for cell in cells] == values(cells)
    assert normalize(pa.array(["é", *cells], pa.large_string())[1:]).to_pylist() == values(cells)


def test_every_character_gives_valid_and_settled_text():
    cells = [
        f"a{chr(point)}b" for point in range(0x20000) if unicodedata.category(chr(point)) not in ("Cs", "Cn", "Co")
    ]
    once = values(cells)
    assert values(once) == once

"""The spellings of one key have one value, and different keys stay apart."""

import datetime as dt
import html
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from snoopy_duck.cells.columns import Columns
from snoopy_duck.cells.kinds.canonical import agree, canonical
from snoopy_duck.cells.kinds.key_kinds import Key, Style
from snoopy_duck.cells.kinds.values import read_cells
from snoopy_duck.cells.text import as_text

quick = settings(max_examples=25)


def several(keys):
    return st.lists(keys, min_size=1, max_size=12, unique=True)


def values(cells):
    found = canonical(as_text(cells)).values
    found.validate(full=True)
    return found.to_pylist()


def assert_one_value_each(keys, *spellings):
    first, *others = (values([spell(key) for key in keys]) for spell in spellings)
    assert len(set(first) - {""}) == len(keys)
    assert others == [first] * len(others)


@quick
@given(several(st.dates(dt.date(1950, 1, 1), dt.date(2049, 12, 31))))
def test_days(days):
    days = list({*days, dt.date(2024, 1, 31)})  # which tells the order
    patterns = (
        "%F",
        "%d/%m/%Y",
        "%-m/%-d/%y",
        "%d.%m.%y",
        "%m-%d-%y",
        "%Y/%-m/%-d",
        "%d-%b-%y",
        "%A, %B %-d, %Y",
        "%FT00:00Z",
    )
    assert_one_value_each(days, lambda day: day, *(lambda day, p=p: day.strftime(p) for p in patterns))


@quick
@given(several(st.datetimes(dt.datetime(1900, 1, 1), dt.datetime(2200, 1, 1))), st.integers(-48, 56))
def test_instants(moments, quarters):
    zone = dt.timezone(dt.timedelta(minutes=15 * quarters))
    assert_one_value_each(
        list({*moments, dt.datetime(2024, 1, 31, 10, 1)}),
        lambda moment: moment,
        lambda moment: moment.replace(tzinfo=dt.UTC).astimezone(zone).isoformat(),
        lambda moment: moment.strftime("%m/%d/%Y %-I:%M:%S.%f %p"),
        lambda moment: moment.strftime("%a, %d %b %Y %T,%f GMT"),
    )


@quick
@given(several(st.integers(-(10**20), 10**20).map(lambda n: Decimal(n).scaleb(-4))))
def test_numbers(numbers):
    assert_one_value_each(
        numbers,
        lambda number: number,
        "{:.7f}".format,
        "{:+,.4f}".format,
        "{:.24e}".format,
        lambda number: f"{number:,.4f}".translate(str.maketrans(",.", ".,")),
    )


@quick
@given(several(st.from_regex(r"[a-c][a-c._+-]{0,3}@[a-c]{1,2}[.-]example\.(com|org)", fullmatch=True)))
def test_email_addresses(addresses):
    assert_one_value_each(addresses, str, str.upper, "mailto:{}".format, " <{}>\u200b".format)


@quick
@given(several(st.from_regex(r"[a-c]{2}([.-][a-c]{2})?\.example(/[aA1][-_./][aA1])?", fullmatch=True)))
def test_urls(urls):
    assert_one_value_each(urls, str, "www.{}".format, "https://{}/".format, "HTTP://WWW.{}".format)


@quick
@given(several(st.integers(2 * 10**9, 10**10 - 1)))
def test_phone_numbers(numbers):
    patterns = "{}{}{}", "{}-{}-{}", "({}) {}-{}", "{}.{}.{}", "+1 {} {} {}", "+1{}{}{}"
    assert_one_value_each(numbers, *(lambda n, p=p: p.format(str(n)[:3], str(n)[3:6], str(n)[6:]) for p in patterns))


@quick
@given(several(st.uuids()))
def test_uuids(ids):
    assert_one_value_each(ids, str, lambda one: one, lambda one: one.hex.upper(), lambda one: one.urn, "{{{}}}".format)


@quick
@given(several(st.from_regex(r"[A-Z]{1,2}[0-9][0-9A-Z]? [0-9][A-Z]{2}", fullmatch=True)))
def test_postcodes(codes):
    assert_one_value_each(codes, str, str.lower, lambda code: code.replace(" ", ""))


@quick
@given(several(st.from_regex(r"[0-3][0-9]-[0-3][0-9]-24", fullmatch=True)))
def test_codes_that_look_like_dates_stay_apart(codes):
    assert len(set(values(codes))) == len(codes)


@pytest.mark.parametrize("name", ["Zürich", "São Paulo", "Łódź", "L’Aquila – Città", "Москва", "東京都", "Smith & Søn"])
def test_broken_text_is_mended(name):
    broken = [
        name.encode().decode("latin-1"),
        name.encode().decode("latin-1").encode().decode("latin-1"),
        html.escape(html.escape(name)),
        name.encode("ascii", "xmlcharrefreplace").decode(),
        f"\ufeff{name[0]}\u00ad\u200b{name[1:]}",
    ]
    assert values(broken) == values([name]) * len(broken)


@pytest.mark.parametrize("name", ["NÃO SEI", "CAFÉ™", "R&D;", "Jan 25-28", "1.2.10", "Nan", "Null", "NAN"])
def test_sound_text_is_left_alone(name):
    assert values([name]) == read_cells(as_text([name]), version=1).values.to_pylist()


PIECES = ["01", "2", "13", "2024", "000", "jan", "a", "E", "com", "www", "NULL", "Ã¼", "&amp;", *"./-,:@+ T(é\u200b"]
cells = st.lists(
    st.lists(st.sampled_from(PIECES), max_size=7).map("".join) | st.text(max_size=6), min_size=1, max_size=10
)


@settings(max_examples=60)
@given(cells)
def test_a_cell_read_alone_has_the_value_that_it_has_among_others(cells):
    together = read_cells(as_text(["é", *cells])[1:]).values.to_pylist()
    assert [read_cells(as_text([cell])).values[0].as_py() for cell in cells] == together


@settings(max_examples=60)
@given(cells)
def test_a_query_is_read_as_an_indexed_column_is(cells):
    query = Columns.of_cells(as_text(cells))
    stored = Columns.of(pa.LargeListArray.from_arrays([0, len(cells), len(cells)], as_text(cells[::-1])))
    assert (query.values, query.keys[0]) == (stored.values, stored.keys[0])
    assert query.spellings.take(query.spelled) == stored.spellings.take(stored.spelled)


@pytest.mark.parametrize("cell", ["01/02/2024", "1.234", "250.10", "jo@example.com", "SKU-1", "2024-01-31 00:00+01"])
@pytest.mark.parametrize("others", [["13/01/2024"], ["1,5"], ["Oslo", "Bergen"], ["1", "2"], ["2024-01-31 10:00"]])
def test_equal_cells_meet_whatever_their_columns_are_taken_for(cell, others):
    short, mixed, _ = agree(as_text([cell]), as_text([cell, *others]))
    assert short.values[0] == mixed.values[0]


def test_one_spelling_is_two_days_in_two_columns():
    sets = pa.array([["01/02/2024", "31/01/2024"], ["01/02/2024", "01/31/2024"]], pa.large_list(pa.large_string()))
    columns = Columns.of(sets)
    found = [sorted(part) for part in np.split(columns.values.take(columns.members.items).to_numpy(False), 2)]
    assert found == [["2024-01-31", "2024-02-01"], ["2024-01-02", "2024-01-31"]]


@pytest.mark.parametrize(
    ("cells", "key"),
    [
        (["Oslo", "Apollo 11", "31 Park Avenue"], Key("name")),
        (["USA", "UK"], Key("name")),
        (["1st", "2nd", "3rd"], Key("name")),
        (["ITA", "FRA", "NA", "USA"], Key("identifier")),
        (["SKU 10432", "I21.9"], Key("identifier")),
        (["SKU-RED", "SKU-BLUE", "NOT_FOUND"], Key("identifier")),
        (["038.9", "401.9"], Key("identifier")),
        (["1.5", "2.0", "2.25", "NaN"], Key("number")),
        (["1,234", "5,678"], Key("number", Style.OPEN_MARK)),
        (["1.234", "5,6"], Key("number", Style.DECIMAL_COMMA)),
        (["13/01/2024", "01/13/2024", "01/02/2024"], Key("date", Style.OPEN_ORDER)),
        (["2024-01-31 00:00+01", "2024-07-31 00:00+02"], Key("date", Style.LOCAL_DAYS)),
    ],
)
def test_kinds(cells, key):
    assert canonical(as_text(cells)).key == key

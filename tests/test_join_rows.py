"""`snoopy_duck.join`, and its agreement with plain DuckDB, polars and SQL."""

import datetime

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shop
from hypothesis import given, settings
from hypothesis import strategies as st

import snoopy_duck
import snoopy_duck.polars
from snoopy_duck.errors import BadArgument, NoColumn, Unreadable
from snoopy_duck.joins.making import links, make, rows
from snoopy_duck.joins.making.make import join
from snoopy_duck.joins.making.statement import JoinStep, Named, join_sql

PLACES = pa.table(
    {
        "name": ["Springfield", "Springfield", "Springdale", "Portland", "Portland", "Charleston", "Niger", "Nigeria"],
        "state": ["Illinois", "Missouri", "Arkansas", "Oregon", "Maine", "West Virginia", "Virginia", "Oregon"],
        "n": range(8),
    }
)
REDUCED = {
    "all": "FROM r",
    "first": "FROM r QUALIFY m = min(m) OVER (PARTITION BY a, b)",
    "aggregate": "SELECT a, b, avg(m) AS m, min(m) AS first, count(*) AS row_count FROM r GROUP BY a, b",
}


@pytest.fixture(scope="module")
def con(index):
    return snoopy_duck.register(shop.connect(), index)


def cells(table):
    return [tuple(row.values()) for row in table.to_pylist()]


def keyed(keys, number, kind):
    a = pa.array([key[0] for key in keys], pa.int64()).cast(kind)
    b = pa.array([key[1] for key in keys], pa.int8())
    return pa.table({"a": a, "b": b, number: pa.array(range(len(keys)), pa.int64())})


two_columns = st.lists(st.tuples(st.sampled_from([None, 1, 2, 3]), st.sampled_from([None, 1, 1, 2])), max_size=9)


@pytest.mark.parametrize("many", ["all", "first", "aggregate"])
@pytest.mark.parametrize("how", ["left", "inner", "full", "semi", "anti"])
@settings(max_examples=5)
@given(two_columns, two_columns, st.sampled_from([pa.int64(), pa.string()]))
def test_equal_keys_join_as_in_plain_duckdb(con, how, many, ours, theirs, kind):
    left, right = keyed([*ours, (1, 1), (None, 1)], "n", kind), keyed([*theirs, (1, 1), (None, 1), (1, 1)], "m", kind)
    con.register("l", left)
    con.register("r", right)
    columns, order = "l.*, r.a, r.b, m", "n NULLS LAST, m"
    if how in ("semi", "anti"):
        columns, order = "l.*", "n"
    elif many == "aggregate":
        columns, order = columns + ", coalesce(row_count, 0)", "n NULLS LAST, first"
    query = f"SELECT {columns} FROM l {how} JOIN ({REDUCED[many]}) r ON l.a = r.a AND l.b = r.b ORDER BY {order}"
    expected = con.sql(query).fetchall()
    joined = join(left, right, ["a", "b"], how=how, many=many)
    assert [row[: len(expected[0])] for row in cells(joined)] == expected
    assert (
        pl.DataFrame(left).snoopy.join(pl.DataFrame(right), ["a", "b"], how=how, many=many).to_dicts()
        == joined.to_pylist()
    )


spellings = st.lists(
    st.sampled_from([None, "", "Oslo", "OSLO", "oslo ", "Chicago", "Chicgo", "Lima", "42"]), max_size=12
)


@settings(max_examples=20)
@given(spellings, spellings, st.sampled_from([["key"], ["key", "odd"]]))
def test_the_rows_are_those_of_a_sql_join_through_the_bridge(con, tmp_path_factory, ours, theirs, key):
    """With limits so low that files are streamed, and the right rows lie on disk in several pieces."""
    folder = tmp_path_factory.mktemp("streamed")
    for name, keys in (("l", ours), ("r", theirs)):
        n = pa.array(range(len(keys)), pa.int64())
        table = pa.table({"key": pa.array(keys, pa.string()), "odd": n.to_numpy() % 2, name: n})
        pq.write_table(table, folder / f"{name}.parquet")
    with pytest.MonkeyPatch.context() as patch:
        for name, limit in {"_HELD_BYTES": 0, "_SHELF_BYTES": 100, "_PIECE_BYTES": 0, "_KEY_ROWS": 4}.items():
            patch.setattr(rows, name, limit)
        patch.setattr("snoopy_duck.lake.limits.BATCH_ROWS", 3)
        patch.setattr(make, "_BATCH", 2)
        joined = join(folder / "l.parquet", folder / "r.parquet", key)
    left, right = (Named(str(folder / f"{name}.parquet"), ["key", "odd", name]) for name in "lr")
    expected = con.sql(join_sql(left, [JoinStep(key, right, key)]) + " ORDER BY 3, 6").to_arrow_table()
    assert joined.to_pylist() == expected.to_pylist()


@pytest.mark.parametrize(
    ("key", "partner"),
    [
        (("Springfeld", "Missouri"), 1),
        (("PORTLAND", "maine"), 4),
        (("Portland", "Oregn"), 3),
        (("Sprngfield", "Ilinois"), 0),
        (("Springfield", "Arkansas"), None),
        (("Charleston", "Virginia"), None),
        (("Niger", "Oregon"), None),
        (("Portland", None), None),
    ],
)
def test_a_name_is_matched_among_the_rows_that_agree_on_the_rest(key, partner):
    left = pa.table({"city": [key[0], "Portland"], "st": [key[1], "Oregon"]})
    assert join(left, PLACES, ["city", "st"], ["name", "state"])["n"].to_pylist() == [partner, 3]


def test_an_abbreviation_is_matched_though_another_group_holds_it():
    right = pa.table({"city": ["Saint Charles", "St Charles"], "st": ["MO", "IL"]})
    joined = join(pa.table({"city": ["St Charles"], "st": ["MO"]}), right, ["city", "st"])
    assert joined["city_right"].to_pylist() == ["Saint Charles"]


def test_a_key_that_is_equal_as_written_wins_in_a_unique_key():
    right = pa.table({"id": ["a0Qx7Ka", "a0Qx7KA", "a0Qx7Ka"], "year": [1, 1, 2], "n": [0, 1, 2]})
    assert join(pa.table({"id": ["a0Qx7KA"], "year": [1]}), right, ["id", "year"])["n"].to_pylist() == [1]


def test_the_aggregate_does_not_depend_on_the_order_of_rows():
    day = datetime.date(2020, 1, 1)
    right = pa.table(
        {
            "k": ["Oslo", "OSLO", "Oslo", "Oslo"],
            "x": [1e16, 1.0, -1e16, 1.0],
            "tie": pa.array(["b", "a", "b", "a"]).dictionary_encode(),
            "day": [None, None, None, day],
            "tags": [["y"], ["x"], ["y"], None],
        }
    )
    results = [
        join(pa.table({"k": ["oslo"]}), right.take(order), "k", many="aggregate")
        for order in ([0, 1, 2, 3], [2, 0, 3, 1])
    ]
    assert cells(results[0]) == cells(results[1])
    assert cells(results[0].drop_columns("x")) == [("oslo", "Oslo", "a", day, ["y"], 4, 1.0)]


def test_frames_of_any_library_and_nested_keys():
    left = pl.DataFrame({"customer": [{"id": 7}, {"id": 8}], "tags": [["a"], []]})
    right = pd.DataFrame({"id": ["7"], "name": ["Ann"]}).set_index("id")
    for frame in (left, left.lazy(), left.to_arrow()):
        assert join(frame, right, "customer.id", "id")["name"].to_pylist() == ["Ann", None]
    assert left.snoopy.join(pl.DataFrame({"id": [8]}), "customer.id", "id")["id"].to_list() == [None, 8]


def test_the_bridge_of_csv_files_keeps_codes_and_casts_back(con, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "l.csv").write_text("code,day\n250.10,31/01/2024\n401.9,30/01/2024\n")
    (tmp_path / "r.csv").write_text("code,day\n250.10,2024-01-31\n401.9,2024-01-29\n")
    assert con.sql(
        "SELECT m.right_value FROM 'l.csv' l JOIN snoopy_match('l.csv', ['code', 'day'], 'r.csv', ['code', 'day']) m "
        "ON l.code = m.left_value[1] AND l.day = m.left_value[2]"
    ).fetchall() == [(["250.10", "2024-01-31"],)]


def test_the_shell_matches_several_columns(index):
    query = (
        "WITH l(c, y) AS (VALUES ('ZURICH', 1), ('Oslo', 2)), r(c, y) AS (VALUES ('Zürich', 1), ('Oslo', 1)) "
        "FROM snoopy_match('l', ['c', 'y'], 'r', ['c', 'y'])"
    )
    assert shop.shell_rows(index, [query]) == [
        [{"left_value": ["ZURICH", "1"], "right_value": ["Zürich", "1"], "similarity": 1}]
    ]


def test_names_never_clash():
    left, right = pa.table({"a": ["x"], "similarity": ["x"]}), pa.table({"A": ["x"], "a_right": ["x"]})
    assert join(left, right, "a").column_names == ["a", "similarity", "A_right_right", "a_right", "similarity_snoopy"]


def test_mistakes_are_named():
    with pytest.raises(NoColumn, match=r"right table has no column 'nme'\. Did you mean 'name'"):
        join(PLACES, PLACES, "name", "nme")
    for arguments, message in [
        ((PLACES, PLACES, ["name", "state"], "name"), "same number"),
        ((PLACES, PLACES, []), "a list of names"),
        (([1], PLACES, "name"), "must be a path"),
    ]:
        with pytest.raises(BadArgument, match=message):
            join(*arguments)


def test_a_join_that_outgrows_its_memory_limit_is_still_made(monkeypatch):
    monkeypatch.setattr(links, "_MEGABYTES_EACH", 1)
    table = pa.table({"id": range(100_000)})
    assert join(table, table, "id")["id_right"].equals(table["id"])


def test_a_file_that_changes_during_the_join_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(rows, "_HELD_BYTES", 0)
    pq.write_table(PLACES, tmp_path / "l.parquet")
    sides = rows.Rows(tmp_path / "l.parquet", ["n"], "left"), rows.Rows(PLACES, ["n"], "right")
    with make.joining(*sides, make.JoinOptions()) as joined:
        pq.write_table(PLACES.slice(1), tmp_path / "l.parquet")
        with pytest.raises(Unreadable, match="changed while"):
            list(joined.tables())
